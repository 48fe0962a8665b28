"""A size x size cluster of a band's lattice, with periodic or antiperiodic boundaries.

Site (a1, a2) has the index a1 * size + a2. A twist of 1/2 along an axis is an antiperiodic boundary, and shifts the
cluster's k-points by half a step. The four twists keep the arithmetic real, and together fill a mesh twice as fine.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..lattice.dispersion import ROUNDING, Dispersion, forward
from ..lattice.hall import ZoneSums

TWISTS = {"averaged": ((0, 0), (0, 0.5), (0.5, 0), (0.5, 0.5)), "periodic": ((0, 0),)}


class Series(NamedTuple):
    """The ZoneSums are `weights` @ g, where g(R) = <n_k cos(k.R)> at these `displacements`. The first is zero."""

    displacements: np.ndarray
    weights: np.ndarray


def smallest_size(band: Dispersion) -> int:
    """Return the size from which no two bonds of a site end on one site."""
    return 2 * band.reach + 1


@functools.lru_cache(maxsize=4)
def series_of(band: Dispersion) -> Series:
    """The Hessian has the band's own bonds, and its determinant the sums and differences of two."""
    terms: dict[tuple[int, ...], np.ndarray] = {(0, 0): np.array(ZoneSums(1, 0, 0, 0, 0, 0), float)}

    def add(bond: np.ndarray, term: ZoneSums) -> None:
        key = forward(*bond.tolist())
        terms[key] = terms.get(key, 0) + np.array(term)

    for bond, t in zip(band.bonds, band.strengths, strict=True):
        x, y = bond
        add(bond, ZoneSums(0, xx=2 * t * x * x, yy=2 * t * y * y, xy=2 * t * x * y, determinant=0, energy=-2 * t))
    for (one, t1), (other, t2) in itertools.combinations(zip(band.bonds, band.strengths, strict=True), 2):
        if area := one[0] * other[1] - one[1] * other[0]:
            for bond in (one + other, one - other):
                add(bond, ZoneSums(0, 0, 0, 0, determinant=2 * t1 * t2 * area**2, energy=0))
    return Series(np.array(list(terms)), np.array(list(terms.values())).T)


def point_group(band: Dispersion) -> list[np.ndarray]:
    """Return the maps of the bonds' indices that leave the band as it is."""
    hoppings = {tuple(bond): t for *bond, t in band.hoppings}

    def keeps_band(matrix: np.ndarray) -> bool:
        images = [hoppings.get(forward(*bond), 0) for bond in (band.bonds @ matrix).tolist()]
        return bool(np.abs(images - band.strengths).max() < ROUNDING * band.scale)

    matrices = np.array(list(itertools.product((-1, 0, 1), repeat=4))).reshape(-1, 2, 2)
    return [matrix for matrix in matrices if abs(round(np.linalg.det(matrix))) == 1 and keeps_band(matrix)]


@dataclass(frozen=True)
class Torus:
    band: Dispersion
    size: int
    boundary: str

    @property
    def sites(self) -> int:
        return self.size**2

    @property
    def twists(self) -> np.ndarray:
        return np.array(TWISTS[self.boundary], float)

    @property
    def mesh(self) -> int:
        """The k-points of all twists together are this mesh of the zone."""
        return self.size * round(len(self.twists) ** 0.5)

    @property
    def is_separable(self) -> bool:
        return not self.band.bonds.all(axis=1).any()

    @property
    def zone(self) -> tuple[np.ndarray, np.ndarray]:
        """The energies at the cluster's k-points, and the weights of the first five ZoneSums."""
        series = series_of(self.band)
        k = 2 * np.pi / self.mesh * np.argwhere(np.ones((self.mesh, self.mesh)))
        *terms, energies = series.weights @ np.cos(series.displacements @ k.T)
        return energies, np.array(terms) / len(k)

    def __reduce__(self) -> tuple[type, tuple[Dispersion, int, str]]:
        """It travels in every round, so it leaves behind what the band has cached."""
        return Torus, (replace(self.band), self.size, self.boundary)

    def twist_of(self, chains: int) -> np.ndarray:
        """Return the index of each chain's twist. An even and an odd chain, which start differently, share one."""
        return np.arange(chains) // 2 % len(self.twists)

    @cached_property
    def coordinates(self) -> np.ndarray:
        return np.argwhere(np.ones((self.size, self.size)))

    def propagator(self, twist: np.ndarray, dtau: float) -> np.ndarray:
        """Return exp(-dtau K)."""
        k = 2 * np.pi / self.size * (self.coordinates + twist)
        energies = -2 * np.cos(k @ self.band.bonds.T) @ self.band.strengths
        waves = np.exp(1j * self.coordinates @ k.T)
        return ((waves * np.exp(-dtau * energies)) @ waves.conj().T).real / self.sites
