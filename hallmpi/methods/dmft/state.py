"""Dataclasses of arrays and numbers, flattened to named arrays for a checkpoint.

The names of the fields are part of the file format. A field that a checkpoint lacks takes its default.
"""

from __future__ import annotations

import dataclasses
import functools
import typing
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


@functools.cache
def _fields(kind: type) -> dict[str, Any]:
    is_record = dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")
    return typing.get_type_hints(kind) if is_record else {}


def pack(value: Any, prefix: str = "") -> dict[str, np.ndarray]:
    parts: dict[Any, Any]
    if isinstance(value, list):
        parts = {"count": len(value), **dict(enumerate(value))}
    elif names := _fields(value.__class__):
        parts = {name: getattr(value, name) for name in names}
    else:
        return {prefix[:-1]: np.array(value)}
    return {key: array for name, part in parts.items() for key, array in pack(part, f"{prefix}{name}/").items()}


def unpack(kind: type[T], arrays: dict[str, np.ndarray], prefix: str = "") -> T:
    make: Any = kind
    if typing.get_origin(kind) is list:
        (item,) = typing.get_args(kind)
        return make(unpack(item, arrays, f"{prefix}{i}/") for i in range(int(arrays[f"{prefix}count"])))
    if names := _fields(make):
        stored = {key.removeprefix(prefix).split("/")[0] for key in arrays if key.startswith(prefix)}
        return make(
            **{name: unpack(part, arrays, f"{prefix}{name}/") for name, part in names.items() if name in stored}
        )
    array = arrays[prefix[:-1]]
    return make(array) if kind is not np.ndarray else typing.cast(T, np.array(array))
