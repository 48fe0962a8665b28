"""The methods `free` and `atomic`, in which n_k is a closed function of the band energy."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..lattice.density import density_meshes, density_of_states, outruns_meshes
from ..lattice.hall import ZoneSums
from ..lattice.triangles import DensityOfStates
from ..lattice.zone import Quadrature, largest_mesh, mesh_quadrature, meshes_from, resolving_mesh
from ..machine.mpi import Team
from ..matsubara import fermi
from ..model.point import Context, Numerics, Point
from ..model.result import Data, Result
from .convergence import converge, find_root, with_rounding

TOLERANCE = 1e-7
SPECTRUM_POINTS = 1000


def atomic_mu(U: float, n: float, T: float) -> float:
    """Return the chemical potential of an isolated atom.

    The paper's closed form cancels for n > 1, so we take its particle-hole mirror, in logarithms.
    """
    if n >= 1:
        return U / 2 if n == 1 else U - atomic_mu(U, 2 - n, T)
    if T == 0:
        return 0.0
    log_holes = np.log((1 - n) / n)
    log_root = np.logaddexp(2 * log_holes, np.log((2 - n) / n) - U / T) / 2
    return float(-T * np.logaddexp(log_holes, log_root))


@dataclass(frozen=True)
class AtomicSelfEnergy:
    """Sigma(z) = hartree + weight / (z - pole). At U = 0 it describes free electrons."""

    U: float
    n: float
    T: float

    @classmethod
    def at(cls, point: Point) -> AtomicSelfEnergy:
        return cls(0.0 if point.method == "free" else point.U, point.n, point.T)

    @property
    def hartree(self) -> float:
        return self.n * self.U / 2

    @property
    def weight(self) -> float:
        return self.U**2 * self.n * (2 - self.n) / 4

    @cached_property
    def pole(self) -> float:
        return self.U - self.hartree - atomic_mu(self.U, self.n, self.T)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self.hartree + (self.weight / (z - self.pole) if self.weight else 0 * z)

    def bands(self, energies: np.ndarray, mu: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the lower and upper Hubbard bands, and the weight of the upper one."""
        level = energies - (mu - self.hartree)
        splitting = np.hypot(level - self.pole, 2 * np.sqrt(self.weight))
        centre = level + self.pole
        return (centre - splitting) / 2, (centre + splitting) / 2, 0.5 + (level - self.pole) / (2 * splitting)

    def occupation(self, energies: np.ndarray, mu: float) -> np.ndarray:
        if not self.weight:
            return fermi(energies - mu, self.T)
        lower, upper, share = self.bands(energies, mu)
        return share * fermi(upper, self.T) + (1 - share) * fermi(lower, self.T)

    def features(self, mu: float) -> list[tuple[float, float]]:
        """Return the band energy and width of the Fermi step and of the two bands' avoided crossing."""
        if not self.weight:
            return [(mu, self.T)]
        crossing = (mu - self.hartree + self.pole, np.sqrt(self.weight))
        return [crossing, (mu - self.hartree + self.weight / self.pole, self.T)] if self.pole else [crossing]


def fill(
    sigma: AtomicSelfEnergy, zone: Quadrature | DensityOfStates, guess: float, step: float
) -> tuple[float, ZoneSums]:
    """Find mu for the density, and the zone sums there."""

    def excess(mu: float) -> float:
        rule = zone.resolving(sigma.features(mu))
        return float(2 * rule.weights[0] @ sigma.occupation(rule.energies, mu) - sigma.n)

    mu = find_root(excess, guess, step, 1e-14)
    rule = zone.resolving(sigma.features(mu))
    return mu, rule.sums(sigma.occupation(rule.energies, mu))


def solve(point: Point, context: Context) -> Result:
    band, T, sigma = point.band, point.T, AtomicSelfEnergy.at(point)
    cold = outruns_meshes(band, T)
    fixed = point.numerics.mesh
    if fixed and cold:
        fixed = max(fixed, 16)  # leaves room for the coarser meshes that give the error
    if fixed:
        meshes = [fixed]
    else:
        meshes = density_meshes(band) if cold else meshes_from(resolving_mesh(band, T, 6), largest_mesh(band), 2)
    search = [atomic_mu(sigma.U, point.n, T), 1 + T]

    def evaluate(level: Numerics) -> Result:
        assert level.mesh
        zone = (
            density_of_states(band, level.mesh, context.team)
            if cold
            else mesh_quadrature(band, level.mesh, T, context.team, frugal=not fixed)
        )
        mu, sums = fill(sigma, zone, *search)
        search[:] = mu, 1e-6 * (1 + T)
        return with_rounding(sums, mu, point)

    result = converge(evaluate, [Numerics(mesh) for mesh in meshes], Numerics(fixed), TOLERANCE)
    if point.method == "free":
        result.double_occupancy = point.n**2 / 4
    return result


def occupation(point: Point, result: Result, energies: np.ndarray) -> np.ndarray:
    return AtomicSelfEnergy.at(point).occupation(energies, result.mu)


def spectrum(point: Point, result: Result, team: Team) -> dict[str, Data]:
    """Return the density of states per spin, D(omega + mu - Sigma(omega)), against omega."""
    sigma, mesh = AtomicSelfEnergy.at(point), density_meshes(point.band)[0]
    bare = density_of_states(point.band, mesh, team)
    low, high = point.band.edges
    # The density jumps at the band edges, so sample between them, and end on the edges with zeros.
    steps = np.concatenate([[0], np.arange(0.5, SPECTRUM_POINTS) / SPECTRUM_POINTS, [1]])
    energies = low + (high - low) * steps
    omega = np.concatenate(sigma.bands(energies, result.mu)[:2]) if sigma.weight else energies - result.mu
    rough = density_of_states(point.band, mesh // 2, team)
    values, rough_values = (np.pad(density(energies[1:-1]), 1) for density in (bare, rough))
    # The change oscillates about zero, so its neighbours count too.
    errors = np.max([np.roll(np.abs(values - rough_values), shift) for shift in range(-2, 3)], axis=0)
    return {
        "density_of_states/omega": Data(omega, 1),
        "density_of_states/value": Data(np.resize(values, len(omega)), -1),
        "density_of_states/value_error": Data(np.resize(errors, len(omega)), -1),
    }
