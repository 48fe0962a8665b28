"""A table of the input that knows its place, so that every complaint names key, cause and cure."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from ..text import parse_number, plain, printable, suggestion
from .cures import cure_for, letters


def shown(value: Any) -> str:
    text = f'"{value}"' if isinstance(value, str) else str(value).lower() if isinstance(value, bool) else str(value)
    return printable(text if len(text) < 60 else text[:56] + " ...")


def as_list(value: Any) -> list[Any]:
    """A single value stands for a list of one."""
    return list(value) if isinstance(value, (list, tuple, np.ndarray)) else [value]


class InputTable:
    """`homes` says where keys that do not belong here do belong."""

    def __init__(self, values: Any, place: str, keys: Iterable[str], homes: Mapping[str, str] = {}) -> None:
        self.place = place
        if not isinstance(values, Mapping):
            raise InputError(f"{place} must be a table of keys, not {shown(values)}.")
        self.values, keys = dict(values), list(keys)
        for key in self.values:
            if key not in keys:
                raise InputError(f"{place}: unknown key `{printable(str(key))}`. {cure_for(str(key), keys, homes)}")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def error(self, key: str, value: Any, complaint: str) -> InputError:
        return InputError(f"{self.place}: {key} = {shown(value)} {complaint}")

    def require(self, key: str, example: str) -> Any:
        if key not in self.values:
            raise InputError(f"{self.place}: `{key}` is missing. Add, for example, {key} = {example}.")
        return self.values[key]

    def number(self, key: str, value: Any) -> float:
        parsed = parse_number(plain(value)) if isinstance(value, str) else value
        if isinstance(parsed, bool) or not isinstance(parsed, numbers.Real):
            raise self.error(key, value, "is not a number. Write one like 1.5, with a decimal point.")
        if not -1e100 < parsed < 1e100 or math.isnan(parsed):  # type: ignore[operator]
            raise self.error(key, value, "is not a finite number. Write an ordinary one.")
        return float(parsed) + 0.0

    def whole(self, key: str, value: Any, low: int, high: int) -> int:
        number = self.number(key, value)
        exact = value if isinstance(value, int) else int(number)
        if number != int(number) or not low <= exact <= high:
            raise self.error(key, value, f"must be a whole number from {low} to the limit of {high}.")
        return exact

    def optional_whole(self, key: str, low: int, high: int) -> int | None:
        return self.whole(key, self.values[key], low, high) if key in self else None

    def choice(self, key: str, value: Any, options: Iterable[str]) -> str:
        """Return the option meant, whatever its case and hyphens."""
        names = {letters(option): option for option in options}
        if not isinstance(value, str) or letters(value) not in names:
            raise self.error(key, value, f"is not known. {suggestion(str(value), names.values())}")
        return names[letters(value)]

    def flag(self, key: str, default: bool) -> bool:
        value = self.values.get(key, default)
        if not isinstance(value, bool):
            raise self.error(key, value, "must be true or false, without quotes.")
        return value

    def text(self, key: str, default: str) -> str:
        value = self.values.get(key, default)
        if not isinstance(value, str):
            raise self.error(key, value, "must be text. Put it in quotes.")
        if len(value) > limits.TEXT_LENGTH or "\0" in value:
            raise self.error(key, value, f"must be text of at most {limits.TEXT_LENGTH} characters, without NUL.")
        return value
