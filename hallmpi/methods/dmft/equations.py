"""The DMFT self-consistency and the density, written as one residual.

The unknowns x are mu and the weighted hybridisation function on the grid's frequencies, which fix the
Weiss field. The residual is the lattice's excess density, followed by the change of the hybridisation.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.green import hilbert
from ...impurity.anderson import Impurity, Poles, Solution
from ...impurity.bath_fit import BathFitter, split
from ...lattice.hall import ZoneSums, hall_coefficient, hall_gradient
from ...lattice.zone import Quadrature
from ...matsubara import grid_for
from ...model.point import Point

OBSERVABLES = ("hall", "mu", "kinetic_energy", "double_occupancy")


class Evaluation(NamedTuple):
    """The residual and the OBSERVABLES at one x, each with the chains' parts in its noise."""

    residual: np.ndarray
    observables: np.ndarray
    residual_noise: np.ndarray
    observable_noise: np.ndarray
    zeta: np.ndarray
    zeta_noise: np.ndarray


class Equations:
    def __init__(self, point: Point, zone: Quadrature, mesh: int) -> None:
        self.point, self.zone, self.mesh = point, zone, mesh
        U, n, T, width = point.U, point.n, point.T, point.band.width
        # Both Hubbard bands lie within these limits, measured from mu.
        thermal = T * abs(np.log(n / (2 - n)) if U < T or n == 1 else np.log(n / (2 - n)) + np.log(abs(n - 1)))
        self.reach = U + width + thermal + T
        self.grid = grid_for(T, self.reach + 2 * width)
        self.rule = self.grid.occupation_rule(point.numerics.frequencies)
        self.fitter = BathFitter(self.grid, (-self.reach, self.reach))

    def unknowns(self, mu: float, hybridisation: np.ndarray) -> np.ndarray:
        return np.concatenate([[mu], split(self.fitter.metric * hybridisation)])

    def hybridisation(self, x: np.ndarray) -> np.ndarray:
        real, imaginary = x[1:].reshape(2, -1)
        return (real + 1j * imaginary) / self.fitter.metric

    def impurity(self, mu: float, bath: Poles) -> Impurity:
        return Impurity(self.grid.beta, self.point.U, float(mu), bath)

    def lattice(self, zeta: np.ndarray) -> tuple[ZoneSums, np.ndarray]:
        """Return the zone sums and the hybridisation for G_k = 1 / (zeta - eps_k)."""
        first = hilbert(zeta, self.zone.energies, self.zone.weights)[0]
        return ZoneSums(*(first @ self.rule).real), first[5] / first[0]

    def mu_and_sigma(self, mu: float, zeta: np.ndarray) -> np.ndarray:
        """Return mu, then Re and Im of Sigma = i omega + mu - zeta, as one vector."""
        return np.append(mu, split(self.grid.iw + mu - zeta))

    def evaluate(self, x: np.ndarray, impurity: Impurity, solution: Solution) -> Evaluation:
        """Close the loop of Eq. eq:self-consistency, and carry the noise through it to first order."""
        iw, giw = self.grid.iw, solution.giw
        zeta = 1 / giw + impurity.bath(iw)
        zeta = zeta.real + 1j * np.maximum(zeta.imag, 0.5 * iw.imag)
        first, second = hilbert(zeta, self.zone.energies, self.zone.weights)
        sums = ZoneSums(*(first @ self.rule).real)
        residual = self.unknowns(0, first[5] / first[0]) - x
        residual[0] = 2 * sums.occupation - self.point.n
        observables = np.array([hall_coefficient(sums), x[0], 2 * sums.energy, solution.double_occupancy])

        noise, count = solution.noise, len(iw)
        zeta_noise = -(noise[:, :count] + 1j * noise[:, count:-1]) / giw**2
        sums_noise = -(zeta_noise @ (second * self.rule).T).real
        bath_noise = zeta_noise * (self.fitter.metric * (first[5] * second[0] / first[0] - second[5]) / first[0])
        return Evaluation(
            residual,
            observables,
            np.column_stack([2 * sums_noise[:, 0], bath_noise.real, bath_noise.imag]),
            np.column_stack([sums_noise @ hall_gradient(sums), 0 * noise[:, -1], 2 * sums_noise[:, 5], noise[:, -1]]),
            zeta,
            zeta_noise,
        )
