"""What a method answers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .columns import Numbers, Words

DEFAULT_TARGET = 1e-3  # for the error of `hall`, relative to its `error_scale`; far below that of any approximation
UNKNOWN = 0.5  # a resistivity or the like with a larger relative error is no number
# What a calculation may raise that ends up in a status, and not in a traceback.
NUMERICAL_TROUBLE = (ArithmeticError, np.linalg.LinAlgError)

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Result(Words, Numbers):
    """The answer at one point.

    `arrays` holds what lies behind the numbers, in the units that the method declares. `state` is what the method
    needs to go on, always in units of the largest hopping.
    """

    arrays: Arrays = field(default_factory=dict, repr=False)
    state: Arrays = field(default_factory=dict, repr=False)
    n: float = field(default=math.nan, kw_only=True)  # where the point gives mu in its place

    def __post_init__(self) -> None:
        for name, value in _inverse_hall_columns(self).items():
            object.__setattr__(self, name, value)


def _inverse_hall_columns(result: Result) -> dict[str, float]:
    """Return the Hall number and B cot theta_H. They are empty where `hall_dc` may vanish, and they diverge."""
    number = 1 / result.hall_dc if result.hall_dc_error < UNKNOWN * abs(result.hall_dc) else math.nan
    number_error = result.hall_dc_error * number * number
    return {
        "hall_number": number,
        "hall_number_error": number_error,
        "cot_hall_angle": result.resistivity * number,
        # The two errors have common causes, so they just add.
        "cot_hall_angle_error": result.resistivity * number_error + result.resistivity_error * abs(number),
    }


def failure(error: Exception) -> Result:
    return Result(status=f"failed: {error}")


def error_scale(hall: float, orbitals: float = 1) -> float:
    """Relative errors of the Hall coefficient refer to this: at least that of one carrier per orbital."""
    return max(abs(hall), 1 / orbitals)


def as_arrays(group: str, kind: Any, records: Sequence[Any], suffix: str = "") -> Arrays:
    """Return an array for each field of the dataclass `kind`, with an element for each record."""
    return {
        f"{group}/{part.name}{suffix}": np.array([getattr(record, part.name) for record in records], float)
        for part in fields(kind)
    }


def joined_warnings(*warnings: str) -> str:
    return "; ".join(filter(None, warnings))
