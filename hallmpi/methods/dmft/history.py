"""The record of a self-consistency's iterations, and tables of such records as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ...model.result import Arrays
from ...model.schema import rows
from ...model.units import ENERGY, NUMBER, Unit
from ..observables import Observables, observable_units


@dataclass(frozen=True, kw_only=True)
class Iteration(Observables):
    """One iteration's estimate of the fixed point."""

    iteration: int
    level: int  # the number of slices, or of bath sites
    sweeps: int = 0
    hall_error: float = 0.0
    step: float  # the length of Newton's
    largest_im_sigma: float  # which causality keeps negative
    settled: int  # the count of iterations at this level that belong to the answer


HISTORY = rows(
    Iteration,
    *("iteration", "level", "sweeps", "hall", "mu", "kinetic_energy", "double_occupancy"),
    *("hall_error", "step", "largest_im_sigma", "settled"),
)
ARRAYS: dict[str, Unit] = {
    **observable_units("history"),
    **{f"history/{name}": NUMBER for name in ("iteration", "level", "sweeps", "settled")},
    "history/step": ENERGY,
    "history/largest_im_sigma": ENERGY,
}


def as_arrays(group: str, kind: Any, records: Sequence[Any], suffix: str = "") -> Arrays:
    """Return an array for each field of the dataclass `kind`, with an element for each record."""
    return {
        f"{group}/{field.name}{suffix}": np.array([getattr(record, field.name) for record in records], float)
        for field in fields(kind)
    }
