"""From results at several numbers of slices L to zero time step. The Trotter error is a series in dtau^2."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

MOST_LEVELS = 4  # a polynomial through more values of L amplifies the noise, and gains nothing


def levels_used(slices: Sequence[int]) -> Sequence[int]:
    """Return the finest of the rising `slices`, through which the polynomial goes."""
    return slices[-MOST_LEVELS:]


def weights(slices: Sequence[int], levels: int = MOST_LEVELS) -> np.ndarray:
    """Return w, such that w @ values is the polynomial through the finest `levels` values, at dtau = 0.

    With x = dtau^2, Lagrange's formula gives w_i = prod_{j != i} x_j / (x_j - x_i).
    """
    x = (slices[-1] / np.array(slices[-levels:])) ** 2
    lagrange = [np.prod([other / (other - own) for other in x if other != own]) for own in x]
    return np.pad(lagrange, (len(slices) - len(x), 0))


def last_term(slices: Sequence[int], values: np.ndarray) -> np.ndarray:
    """Return what the highest power of dtau^2 adds to the limit. `values` has a row for each of two or more L."""
    count = len(levels_used(slices))
    return (weights(slices, count) - weights(slices, count - 1)) @ values
