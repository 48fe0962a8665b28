"""The tables of a DMFT result, and the errors that both solvers share."""

from __future__ import annotations

import numpy as np

from ...lattice.hall import ROUNDING_OF_A_SUM, hall_coefficient, hall_rounding
from ...model.result import Data, Result
from .equations import OBSERVABLES, Equations
from .gap import Held

POWERS = {"mu": 1, "kinetic_energy": 1, "step": 1, "largest_im_sigma": 1}
HISTORY = ("iteration", "level", "sweeps", *OBSERVABLES, "hall_error", "step", "largest_im_sigma", "settled")
# The grid's transforms leave n_k an absolute error, which matters where there are few electrons or holes. As
# found against sums in 50 digits, its mean over the zone is far smaller than its variation, which `hall` feels.
MEAN_ACCURACY, VARIATION_ACCURACY = 1e-13, 4e-12


def history_row(
    iteration: int, level: int, sweeps: int, observables: np.ndarray, error: float, step: np.ndarray, sigma: np.ndarray
) -> list[float]:
    return [iteration, level, sweeps, *observables, error, float(np.linalg.norm(step)), sigma.imag.max()]


def table(prefix: str, names: tuple[str, ...], rows: np.ndarray) -> dict[str, Data]:
    return {
        f"{prefix}/{name}": Data(column, POWERS.get(name.removesuffix("_error"), 0))
        for name, column in zip(names, rows.T, strict=True)
    }


def hall_precision(equations: Equations, zeta: np.ndarray) -> float:
    """Return the error of `hall` that double precision leaves, whatever the solver does."""
    sums, point = equations.lattice(zeta)[0], equations.point
    transforms = VARIATION_ACCURACY * abs(hall_coefficient(sums)) / min(point.n, 2 - point.n)
    frequency_sum = ROUNDING_OF_A_SUM * np.abs(equations.rule / zeta).sum()
    return float(transforms + hall_rounding(sums, point.band.curvature, frequency_sum))


def lattice_error(equations: Equations, coarser: Equations, zeta: np.ndarray, held: Held) -> np.ndarray:
    """Return the errors of the OBSERVABLES from the mesh, the frequency sum and rounding, and from holding mu."""
    fine, coarse = equations.lattice(zeta)[0], coarser.lattice(zeta)[0]
    hall, density = hall_coefficient(fine), 2 * abs(fine.occupation - coarse.occupation)
    changes = np.array([hall - hall_coefficient(coarse), 0, 2 * (fine.energy - coarse.energy), 0])
    point = equations.point
    slopes = np.array([abs(hall) + 1, 4 * (1 + point.T), point.band.width, 1]) / min(point.n, 2 - point.n)
    error = 2 * (np.abs(changes) + slopes * density) + 1e-7 * np.array([abs(hall) + 1, 1, 1, 1])
    error[0] += hall_precision(equations, zeta)
    error[1] += slopes[1] * MEAN_ACCURACY
    return error + np.array([abs(hall), 0, abs(2 * fine.energy), 0.1]) * held.relative_error + [0, held.mu_error, 0, 0]


def result(values: np.ndarray, errors: np.ndarray) -> Result:
    answer = Result()
    for name, value, error in zip(OBSERVABLES, values, errors, strict=True):
        setattr(answer, name, float(value))
        setattr(answer, f"{name}_error", float(error))
    return answer
