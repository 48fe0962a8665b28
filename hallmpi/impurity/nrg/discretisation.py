"""From a continuous hybridisation to Wilson's chain, in several shifted versions.

Each side of the Fermi level is cut into intervals whose weights fall by the factor Lambda. Interval x, with
x = shift, shift + 1, ..., has the share w(x) = min(Lambda^(1 - x), 1) - Lambda^(-x). Its level lies where the weight
nearer to the Fermi level is the integral of w from x on, so that the mean over the shifts restores the
hybridisation (Zitko, 2009).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..anderson import Poles
from .shells import Site

LAST_HOPPING = 0.1  # times T; the sites beyond it only dress lines that are closer than any broadening
FEWEST_SITES, MOST_SITES = 9, 70  # the first holds the weight of a hot band; the second serves 1e-4 |t| at Lambda = 1.5
SPARE_LEVELS = 8  # on each side, beyond those that the last site feels
NEGLIGIBLE = 1e-13  # of the whole weight


class Continuum(NamedTuple):
    """A part of the hybridisation: `weights` lie evenly between neighbouring `edges`."""

    edges: np.ndarray
    weights: np.ndarray

    @property
    def total(self) -> float:
        return float(self.weights.sum())

    def mean_energy(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return that of the weight from the share `low` to the share `high`, counted from the first edge."""
        present = self.weights > 0
        inner, outer = self.edges[:-1][present], self.edges[1:][present]
        shares = self.weights[present] / self.total
        starts = np.append(0, np.cumsum(shares))
        moments = np.append(0, np.cumsum(shares * (inner + outer) / 2))

        def moment_up_to(share: np.ndarray) -> np.ndarray:
            cell = np.clip(np.searchsorted(starts, share) - 1, 0, len(shares) - 1)
            part = np.clip(share - starts[cell], 0, shares[cell])
            return moments[cell] + part * (inner[cell] + (outer - inner)[cell] * part / (2 * shares[cell]))

        return (moment_up_to(high) - moment_up_to(low)) / (high - low)


class Hybridisation(NamedTuple):
    """The two `sides` run outwards from the Fermi level. `far` is a Hubbard band that is cold and beyond a gap.

    In the chain a far band would give hoppings that rise again, after which no state could be discarded.
    """

    sides: tuple[Continuum, Continuum]
    far: Continuum | None

    @classmethod
    def of(cls, omega: np.ndarray, density: np.ndarray, far_beyond: float | None) -> Hybridisation:
        """`omega` rises through a node at 0."""
        weights, zero = np.diff(omega) * (density[1:] + density[:-1]) / 2, int(np.searchsorted(omega, 0))
        sides = [Continuum(omega[zero::-1], weights[:zero][::-1]), Continuum(omega[zero:], weights[zero:])]
        far = None
        if far_beyond is not None:
            edges, weights = sides[far_beyond > 0]
            cut = int(np.searchsorted(np.abs(edges), abs(far_beyond)))
            sides[far_beyond > 0] = Continuum(edges[: cut + 1], weights[:cut])
            far = Continuum(edges[cut:], weights[cut:])
        return cls((sides[0], sides[1]), far)


def _share_nearer(x: np.ndarray, ratio: float) -> np.ndarray:
    outermost = 1 - x + (1 - ratio**-x) / np.log(ratio)
    return np.where(x < 1, outermost, ratio**-x * (ratio - 1) / np.log(ratio))


def _levels(side: Continuum, ratio: float, shift: int, shifts: int, count: int) -> Poles:
    start, end = (np.arange(count) + (shift + part) / shifts for part in (0, 1))
    middle = (start + end) / 2
    shares = np.minimum(ratio ** (1 - middle), 1) - ratio**-middle
    shares[-1] += ratio ** -middle[-1]
    return Poles(side.mean_energy(_share_nearer(end, ratio), _share_nearer(start, ratio)), side.total * shares)


def _tridiagonal(star: Poles, T: float) -> list[Site]:
    """Lanczos's recursion, with each vector made orthogonal to all before it, twice."""
    sites: list[Site] = []
    vectors, residual = np.zeros((0, len(star.weights))), np.sqrt(star.weights)
    while len(sites) < min(MOST_SITES, len(star.weights)) and (hopping := float(np.linalg.norm(residual))) > 0:
        if len(sites) >= FEWEST_SITES and max(hopping, sites[-1].hopping) < LAST_HOPPING * T:
            break
        vector = residual / hopping
        vectors, residual = np.vstack([vectors, vector]), star.energies * vector
        sites.append(Site(float(vector @ residual), hopping, joins_impurity=not sites))
        for _ in range(2):
            residual -= vectors.T @ (vectors @ residual)
    return sites


def wilson_chain(hybridisation: Hybridisation, T: float, ratio: float, shift: int, shifts: int) -> list[Site]:
    """Return the sites for one of so many shifts, where `ratio` is Lambda."""
    sides, far = hybridisation
    total = sum(band.total for band in (*sides, far) if band)
    # A metal's level at omega has about this weight times omega.
    count = SPARE_LEVELS + int(max(np.log(np.sqrt(total) / (LAST_HOPPING * T)) / np.log(ratio), FEWEST_SITES / 2))
    parts = [_levels(side, ratio, shift, shifts, count) for side in sides if side.total > NEGLIGIBLE * total]
    sites = []
    if far and far.total > NEGLIGIBLE * total:
        (energy,) = far.mean_energy(np.array([shift / shifts]), np.array([(shift + 1) / shifts]))
        sites.append(Site(float(energy), float(np.sqrt(far.total)), joins_impurity=True))
    return sites + (_tridiagonal(Poles(*np.concatenate(parts, axis=1)), T) if parts else [])
