"""The noise of a measured curve, and whether a fitted model describes it."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, fdtrc

MISFIT = "does not describe the data"
CHANCE = 1e-3  # that a true model fits so badly
# Without error bars, the noise is the scatter about a polynomial. It has at most this degree, and leaves at least so
# many degrees of freedom.
HIGHEST_DEGREE, SPARE_POINTS = 3, 2
LEAST_NOISE = 1e-3  # of the values; a table that is smoother than this was smoothed or calculated
FEW_POINTS, GROSS_MISFIT = 5, 0.2  # fewer points show no scatter, so only this share of the values counts as a misfit
USUAL_NOISE = 0.02  # stands for the scatter of so few points, when they are weighed against another curve


def _size(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2))) or 1.0


def scatter(T: np.ndarray, values: np.ndarray) -> tuple[float, int]:
    """Return the noise of one point, and the degrees of freedom from which it is known."""
    if len(T) < FEW_POINTS:
        return USUAL_NOISE * _size(values), 0
    degree = min(HIGHEST_DEGREE, len(T) - 1 - SPARE_POINTS, len(np.unique(T)) - 1)
    smooth = np.polynomial.Polynomial.fit(T, values, degree)(T) if degree else values.mean()
    freedom = len(T) - 1 - degree
    return max(float(np.sqrt(np.sum((values - smooth) ** 2) / freedom)), LEAST_NOISE * _size(values)), freedom


def misses_error_bars(deviations: np.ndarray, errors: np.ndarray, freedom: float) -> bool:
    """The test of chi-squared."""
    return bool(chdtrc(freedom, np.sum((deviations / errors) ** 2)) < CHANCE)


def misses_scatter(T: np.ndarray, values: np.ndarray, deviations: np.ndarray, freedom: float) -> bool:
    """Fisher's test: whether the model's deviations exceed the scatter of the data about a smooth curve."""
    variance, (noise, known_from) = np.sum(deviations**2) / freedom, scatter(T, values)
    if not known_from:
        return bool(variance > (GROSS_MISFIT * _size(values)) ** 2)
    return bool(fdtrc(freedom, known_from, variance / noise**2) < CHANCE)
