"""Weighted densities of states by the triangle method, for temperatures that no mesh resolves."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from .._kernels.zone import fill_triangles
from ..machine.mpi import Team
from .band import Band
from .hall import PLAIN
from .harmonics import blocks, chunks
from .zone import Quadrature

GAUSS_NODES, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
BINS = 3072
ALL_BINS_FROM = 2048  # the mesh; coarser ones drop every other energy, so that comparing meshes tests the spline too
# The cuts about a step, in its widths. They widen slowly enough for three Gauss nodes, and reach past the band.
CUT_DISTANCES = np.concatenate([[0], 0.3 * 1.2 ** np.arange(70)])


class DensityOfStates:
    """The five weighted densities of states, as the derivative of a spline through their integrals."""

    def __init__(self, edges: np.ndarray, integrals: np.ndarray) -> None:
        from scipy.interpolate import CubicSpline

        self.edges = edges
        self._density = CubicSpline(edges, integrals).derivative()
        self._whole = self._gauss(edges[:-1], edges[1:])

    def __call__(self, energies: np.ndarray) -> np.ndarray:
        inside = (self.edges[0] < energies) & (energies < self.edges[-1])
        return np.where(inside, np.maximum(self._density(energies)[:, PLAIN], 0), 0)

    def states_below(self, energies: np.ndarray) -> np.ndarray:
        return self._density.antiderivative()(np.clip(energies, self.edges[0], self.edges[-1]))[:, PLAIN]

    def _gauss(self, low: np.ndarray, high: np.ndarray) -> Quadrature:
        half = (high - low)[:, None] / 2
        energies = (low[:, None] + half * (1 + GAUSS_NODES)).ravel()
        return Quadrature.of(energies, self._density(energies).T * (half * GAUSS_WEIGHTS).ravel())

    def resolving(self, features: Sequence[tuple[float, float]]) -> Quadrature:
        """Return a rule for a function that is smooth but for steps at the given (energy, width)."""
        cuts = np.array([energy + side * width * CUT_DISTANCES for energy, width in features for side in (1, -1)])
        cuts = cuts[(self.edges[0] < cuts) & (cuts < self.edges[-1])]
        bins = np.unique(np.searchsorted(self.edges, cuts) - 1)
        points = np.unique(np.concatenate([cuts, self.edges[bins], self.edges[bins + 1]]))
        inside = np.isin(np.searchsorted(self.edges, points[1:]) - 1, bins)
        finer = self._gauss(points[:-1][inside], points[1:][inside])
        weights = np.concatenate([self._whole.weights, finer.weights], axis=1)
        weights[:, (3 * bins[:, None] + np.arange(3)).ravel()] = 0
        return Quadrature(np.concatenate([self._whole.energies, finer.energies]), weights)


def _edges(band: Band) -> np.ndarray:
    """Return energies that crowd towards the band edges and van Hove singularities."""
    pieces = []
    for a, b in itertools.pairwise(band.critical_energies):
        count = 2 + 2 * int(BINS / 2 * np.sqrt((b - a) / band.width / len(band.critical_energies)))
        pieces.append(a + (b - a) * np.sin(np.pi / 2 * np.arange(count) / count) ** 2)
    return np.concatenate([*pieces, band.critical_energies[-1:]])


def _integrals(band: Band, mesh: int, edges: np.ndarray, team: Team) -> np.ndarray:
    def strips(block: range) -> np.ndarray:
        partial, whole = np.zeros((2, len(edges), 5))
        for rows in chunks(block, mesh // 4 + 1):
            terms = band.terms(mesh, range(rows.start, rows.stop + 1))
            fill_triangles(np.ascontiguousarray(terms.transpose(1, 2, 0)), edges, partial, whole)
        return (partial + np.cumsum(whole, axis=0)) / mesh**2

    return team.remember(("triangles", band, mesh), lambda: team.sum(strips, blocks(mesh // 2, mesh)))


def triangle_density_of_states(band: Band, mesh: int, team: Team) -> DensityOfStates:
    """Integrate on this mesh and on one half as fine, and cancel the error of order 1 / mesh^2."""
    mesh -= mesh % 4

    def build() -> DensityOfStates:
        edges = _edges(band)
        fine, coarse = (_integrals(band, size, edges, team) for size in (mesh, mesh // 2))
        keep = np.ones(len(edges), bool)
        if mesh < ALL_BINS_FROM:
            keep[1:-1:2] = False
        return DensityOfStates(edges[keep], (4 * fine - coarse)[keep] / 3)

    return team.remember(("density of states", band, mesh), build)
