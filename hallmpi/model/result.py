"""What a method answers."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

OK, PENDING, RUNNING = "ok", "pending", "running"
PRECISION_LOST = "beyond double precision"
DEFAULT_TARGET = 1e-3


class Data(NamedTuple):
    """An array whose unit is the energy unit to the power `power`."""

    values: np.ndarray
    power: int = 0


@dataclass
class Result:
    """The answer at one point. NaN marks a number that does not apply.

    `arrays` holds what lies behind the numbers. `state` is what a DMFT run needs to go on, in units of
    the largest hopping.
    """

    hall: float = np.nan
    hall_error: float = np.nan
    mu: float = np.nan
    mu_error: float = np.nan
    kinetic_energy: float = np.nan
    kinetic_energy_error: float = np.nan
    double_occupancy: float = np.nan
    double_occupancy_error: float = np.nan
    iterations: float = np.nan
    sweeps: float = np.nan
    mesh: float = np.nan
    sigma_mesh: float = np.nan
    status: str = OK
    warning: str = ""
    arrays: dict[str, Data] = field(default_factory=dict, repr=False)
    state: dict[str, np.ndarray] = field(default_factory=dict, repr=False)


def error_scale(hall: float) -> float:
    """Relative errors of the Hall coefficient refer to this."""
    return max(abs(hall), 1.0)
