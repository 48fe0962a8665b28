"""Choosing the numbers of slices, and extrapolating to zero time step."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...model.point import Point

MOST_SLICES = 1024
MOST_LEVELS = 4


def stiffness(point: Point) -> float:
    """Return beta times the energy that sets the Trotter error."""
    return float(np.hypot(point.U, point.band.width * 5 / 9) / point.T)


def slices_for(point: Point) -> list[int]:
    """The user's choice, or L, 2L and 4L. Wide ratios amplify the noise least."""
    if point.dmft.slices:
        return sorted(point.dmft.slices)
    fewest = 4 * int(np.ceil(max(stiffness(point) / 2, min(1.5 * stiffness(point), 8)) / 4))
    return [fewest, 2 * fewest, 4 * fewest]


def objection(point: Point) -> str | None:
    """Say why Hirsch-Fye is hopeless at this point."""
    # Far above the bandwidth the signal, of order t, also drowns in noise of order U.
    limit = MOST_SLICES / 4 if 5 * point.band.width > point.U else 32
    if point.U == 0 or stiffness(point) <= limit:
        return None
    if point.dmft.slices and stiffness(point) <= 2 * min(point.dmft.slices):
        return None
    return (
        f"Hirsch-Fye is hopeless: U/T = {point.U / point.T:.4g} and W/T = {point.band.width / point.T:.4g} need "
        'more slices and sweeps than are affordable. Set solver = "ed" in [dmft], which has no time step'
    )


def warning(point: Point) -> str:
    """Warn of a time step whose error `hall_error` does not hold, or cannot judge."""
    slices = slices_for(point)
    if stiffness(point) <= (0.5 * slices[0] if len(slices) == 1 else 2.5 * slices[-MOST_LEVELS:][0]):
        return ""
    return (
        f"the time step of {slices[0]} slices is too coarse, and its bias is not in hall_error; "
        "leave out `slices` to extrapolate it away"
    )


def extrapolation_weights(slices: Sequence[int], levels: int = MOST_LEVELS) -> np.ndarray:
    """Return the weights of the polynomial in dtau^2 through the finest `levels` values, at dtau = 0."""
    x = (slices[-1] / np.array(slices[-levels:])) ** 2
    weights = [np.prod([other / (other - own) for other in x if other != own]) for own in x]
    return np.pad(weights, (len(slices) - len(x), 0))


def _steps(point: Point, slices: Sequence[int]) -> np.ndarray:
    return (stiffness(point) / np.array(slices[-MOST_LEVELS:])) ** 2


def next_term(point: Point, slices: Sequence[int], values: np.ndarray) -> np.ndarray:
    """Estimate the first neglected power of dtau^2 from the last one kept. A single L gives no estimate."""
    count = min(len(slices), MOST_LEVELS)
    if count == 1:
        return np.zeros(values.shape[1])
    last_term = (extrapolation_weights(slices, count) - extrapolation_weights(slices, count - 1)) @ values
    return 0.05 * _steps(point, slices)[0] * last_term


def truncation_error(point: Point, slices: Sequence[int], values: np.ndarray) -> np.ndarray:
    """Estimate the first neglected term, from the last one kept and from its natural size.

    The constants come from noise-free Trotterised traces; tests/test_dmft.py checks them.
    """
    if len(slices) == 1:
        return np.zeros(values.shape[1])
    size = np.maximum(np.abs(values[-1]), 1) * min(point.U / 2, 1)
    return np.hypot(next_term(point, slices, values), 0.08 * np.prod(_steps(point, slices) / 20) * size)
