"""The methods `free` and `atomic`, in which n_k is a closed function of the band energy."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..lattice.density import density_meshes, density_of_states, outruns_meshes
from ..lattice.zone import largest_mesh, mesh_quadrature, meshes_from, resolving_mesh
from ..machine.mpi import Team
from ..model.options import Numerics
from ..model.point import Context, Point
from ..model.result import Arrays, Result
from ..model.units import ENERGY, PER_ENERGY, Unit
from ..transport.assembly import ARRAYS
from . import quasiparticles
from .atom import AtomicSelfEnergy, atomic_mu, fill, sums_at
from .closed_transport import Zone, with_closed_transport
from .convergence import at_given_mu, converge, with_rounding
from .cost import Cost, transport_cost
from .method import LocalMethod
from .several_bands import FreeBands

TOLERANCE = 1e-7  # between two meshes; they converge exponentially, so that this costs little
FIRST_MESH_DIGITS = 6  # the first mesh is just short of the tolerance
SMALLEST_COLD_MESH = 16  # leaves room for the coarser meshes that give the error
REFINING_STEP = 1e-6  # of the search for mu, times 1 + T, once a coarser mesh has found it
SPECTRUM_POINTS = 1000  # per band, enough to draw a van Hove peak
ERROR_NEIGHBOURS = 2  # on each side; the change of the density with the mesh oscillates about zero


def _meshes(point: Point, fixed: int | None, is_cold: bool) -> list[int]:
    if fixed:
        return [fixed]
    if is_cold:
        return density_meshes(point.band)
    return meshes_from(resolving_mesh(point.band, point.T, FIRST_MESH_DIGITS), largest_mesh(point.band), at_least=2)


class ClosedSelfEnergy(LocalMethod):
    """A method that knows its self-energy beforehand, and has only mu to find."""

    defining_keys = ("numerics.mesh",)
    has_density_of_states = True
    has_transport = True
    arrays: Mapping[str, Unit] = {"density_of_states/omega": ENERGY, "density_of_states/value": PER_ENERGY} | ARRAYS

    @abstractmethod
    def self_energy(self, point: Point) -> AtomicSelfEnergy: ...

    def solve(self, point: Point, context: Context) -> Result:
        band, T, sigma = point.band, point.T, self.self_energy(point)
        is_cold = outruns_meshes(band, T)
        fixed = point.numerics.mesh
        if fixed and is_cold:
            fixed = max(fixed, SMALLEST_COLD_MESH)
        mu, step = atomic_mu(sigma.U, sigma.n, T), 1 + T

        def zone(mesh: int) -> Zone:
            if is_cold:
                return density_of_states(band, mesh, context.team)
            return mesh_quadrature(band, mesh, T, context.team, all_moments=bool(fixed))

        def evaluate(level: Numerics) -> Result:
            nonlocal mu, step
            assert level.mesh
            if point.mu is not None:
                return at_given_mu(sums_at(sigma, zone(level.mesh), point.mu), point)
            mu, sums = fill(sigma, zone(level.mesh), mu, step)
            step = REFINING_STEP * (1 + T)
            return with_rounding(sums, mu, point)

        levels = [Numerics(mesh) for mesh in _meshes(point, fixed, is_cold)]
        result = converge(evaluate, levels, Numerics(fixed), TOLERANCE)
        if not point.transport.enabled:
            return result
        coarser = max((level.mesh or 0 for level in levels if (level.mesh or 0) < result.mesh), default=0)
        rules = [zone(coarser or int(result.mesh) // 2), zone(int(result.mesh))]
        return with_closed_transport(result, point, sigma, rules, context.team)

    def cost(self, point: Point) -> Cost:
        return transport_cost(point) if point.transport.enabled else super().cost(point)

    def occupation(self, point: Point, result: Result, energies: np.ndarray) -> np.ndarray:
        return self.self_energy(point).occupation(energies, result.mu)

    def density_of_states(self, point: Point, result: Result, team: Team) -> Arrays:
        """Return the density of states per spin, D(omega + mu - Sigma(omega)), against omega."""
        sigma, mesh = self.self_energy(point), min(density_meshes(point.band))
        low, high = point.band.edges
        # The density jumps at the band edges, so sample between them, and end on the edges with zeros.
        steps = np.concatenate([[0], np.arange(0.5, SPECTRUM_POINTS) / SPECTRUM_POINTS, [1]])
        energies = low + (high - low) * steps
        values, rough = (
            np.pad(density_of_states(point.band, size, team)(energies[1:-1]), 1) for size in (mesh, mesh // 2)
        )
        shifts = range(-ERROR_NEIGHBOURS, ERROR_NEIGHBOURS + 1)
        errors = np.max([np.roll(np.abs(values - rough), shift) for shift in shifts], axis=0)
        if sigma.weight:
            bands = sigma.bands(energies, result.mu)
            omega = np.concatenate([bands.lower, bands.upper])
        else:
            omega = energies - result.mu
        return {
            "density_of_states/omega": omega,
            "density_of_states/value": np.resize(values, len(omega)),
            "density_of_states/value_error": np.resize(errors, len(omega)),
        }


class Free(ClosedSelfEnergy):
    """n_k = f(eps_k - mu), whatever U is."""

    name = "free"
    needs_U = False
    takes_mu = True
    several_bands = FreeBands()
    arrays = dict(ClosedSelfEnergy.arrays) | dict(several_bands.arrays)

    def self_energy(self, point: Point) -> AtomicSelfEnergy:
        """It is zero at any density."""
        return AtomicSelfEnergy(0.0, point.n if point.mu is None else 1.0, point.T)

    def solve(self, point: Point, context: Context) -> Result:
        result = quasiparticles.with_weight(super().solve(point, context))
        return replace(result, double_occupancy=(point.n if point.mu is None else result.n) ** 2 / 4)


class Atomic(ClosedSelfEnergy):
    """The self-energy of an isolated atom, put on the lattice."""

    name = "atomic"

    def self_energy(self, point: Point) -> AtomicSelfEnergy:
        return AtomicSelfEnergy(point.U, point.n, point.T)
