"""The four numbers that an interacting method estimates together."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..model.columns import COLUMNS
from ..model.result import Result
from ..model.units import Unit


@dataclass(frozen=True)
class Observables:
    """Values, errors or slopes. Linear algebra takes their `vector`, and `of` names its parts again.

    Checkpoints hold such vectors, so the order of the fields is part of the file format.
    """

    hall: float = 0.0
    mu: float = 0.0
    kinetic_energy: float = 0.0
    double_occupancy: float = 0.0

    @staticmethod
    def of(vector: np.ndarray) -> Observables:
        return Observables(*vector)

    @staticmethod
    def columns(**by_name: np.ndarray) -> np.ndarray:
        """Return a matrix whose rows are such vectors."""
        return np.column_stack([by_name[name] for name in OBSERVABLES])

    @property
    def vector(self) -> np.ndarray:
        return np.array([getattr(self, name) for name in OBSERVABLES], float)


OBSERVABLES = tuple(field.name for field in fields(Observables))


def observable_units(group: str) -> dict[str, Unit]:
    """Declare an array of each in this group."""
    return {f"{group}/{name}": COLUMNS[name].unit._replace(label="") for name in OBSERVABLES}


def result_of(values: np.ndarray, errors: np.ndarray) -> Result:
    numbers: dict[str, Any] = {}
    for name, value, error in zip(OBSERVABLES, values, errors, strict=True):
        numbers |= {name: float(value), f"{name}_error": float(error)}
    return Result(**numbers)
