"""The Hall coefficient from the occupation of the band."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# Relative to the size of its terms. A part of the machine's epsilon, since many roundings average out.
ROUNDING_OF_A_SUM = 5e-17


class ZoneSums(NamedTuple):
    """Zone averages of n_k times 1, the Hessian's entries, its determinant, and eps_k."""

    occupation: float
    xx: float
    yy: float
    xy: float
    determinant: float
    energy: float


# Where the plain average and that with eps_k lie, in an array that is laid out like ZoneSums.
PLAIN, TIMES_ENERGY = map(ZoneSums._fields.index, ("occupation", "energy"))


def hall_coefficient(sums: ZoneSums) -> float:
    """Return R_H |e| / S at infinite frequency; positive is hole-like.

    With H_k the Hessian of the band, this is -<det H_k n_k> / (2 det <H_k n_k>). On the triangular lattice
    it is Eq. (9) of the paper.
    """
    return float(-sums.determinant / np.float64(2 * (sums.xx * sums.yy - sums.xy**2)))


def hall_gradient(sums: ZoneSums) -> np.ndarray:
    """Return the derivatives of the Hall coefficient with respect to the six sums."""
    hall = hall_coefficient(sums)
    slopes = ZoneSums(
        occupation=0, xx=-hall * sums.yy, yy=-hall * sums.xx, xy=2 * hall * sums.xy, determinant=-0.5, energy=0
    )
    return np.array(slopes) / (sums.xx * sums.yy - sums.xy**2)


def hall_rounding(sums: ZoneSums, curvature: float, noise: float) -> float:
    """Return the error of the Hall coefficient if each n_k is off by `noise`, and the Hessian is about `curvature`.

    The sums need the variation of n_k over the zone. At high T and near a full band that is a small part of n_k.
    """
    sizes = ZoneSums(occupation=0, xx=curvature, yy=curvature, xy=curvature, determinant=curvature**2, energy=0)
    return float(np.linalg.norm(hall_gradient(sums) * np.array(sizes)) * noise)
