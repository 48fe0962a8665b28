"""Several orbitals on the real axis.

No mesh of k resolves the lines of a cold metal there. But a chain needs Delta only on a logarithmic scale. So we sum
over the zone a little above the axis, at omega + i eta and at omega + 2 i eta, and extrapolate to the axis. That
smooths the spectrum with a positive kernel which falls as omega^-4. Delta(i omega_n), which alone decides what the
impurity does, then corrects it.
"""

from __future__ import annotations

import zlib
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from ....bands.real_axis import minus_fermi_slope
from ....bands.self_energy import OrbitalSigma
from ....errors import NumericalError
from ....impurity.nrg.correction import corrected
from ....impurity.nrg.real_axis import STEP
from ....machine.mpi import Team
from ....model.observables import Estimate, Observables
from ....model.point import Context, Point
from ....model.result import Result
from ....transport.assembly import UNSCATTERED
from ....transport.tensors import DirectCurrent
from ...several_bands import results
from ...several_bands.calculation import Calculation
from ...several_bands.variants import Candidates, Variant
from ...several_bands.work import for_dc
from ..equations import Equations, OrbitalEquations
from .ed_reference import EdReference
from .equations import TOO_WEAK, RealAxisEquations, SpectralSigma, Variants

# Filling the bands.
LEAST_COMPRESSIBILITY = 1e-6  # a level that changes the occupations by less stays near that of exact diagonalisation
LEVEL_TOLERANCE, FILLING_TOLERANCE = 1e-8, 1e-6
# The height eta.
EVERY = 2  # nodes of the axis have a sum over the zone
HEIGHT = 0.1  # of the distance from the axis's nearest centre; a chain's own broadening is wider
LEAST_HEIGHT = 0.6  # times T
HOT_HEIGHT = 0.03  # times the bandwidth, which takes its place where it is less
RESOLVED_HEIGHT = 5  # times v / size: the least Im zeta that the finest mesh resolves
COARSE_HEIGHT = 1.5  # times eta, for the error
FIRST_RESOLUTION = 2  # times v / Im zeta is the first mesh that is tried
BATH_TOLERANCE = 2e-3  # of Delta, between two meshes
DATA_TOLERANCE = 3e-4  # the same on the Matsubara axis
SAME_BATH = 3e-3  # of the states within T of the Fermi level, whose cube is about the scattering rate
SLOPE_STEP = 0.01  # of Im zeta


class OrbitalsOnRealAxis(RealAxisEquations):
    equations: OrbitalEquations
    zone_cause = "bath"

    def __init__(self, equations: OrbitalEquations, coarser: Equations, reference: EdReference) -> None:
        super().__init__(equations, coarser, reference)
        self.mesh, self.speed = equations.mesh, equations.local_green.zone.speeds.max()

    def _filled_on(self, equations: Equations, weights: np.ndarray, occupations: np.ndarray) -> SpectralSigma:
        from scipy.optimize import root

        assert isinstance(equations, OrbitalEquations)
        levels, count = self.likely_levels(weights), equations.impurities

        def moved(shifts: np.ndarray) -> SpectralSigma:
            """A last shift, if there is one, moves all orbitals together."""
            common = shifts[count:].sum()
            return SpectralSigma(levels - shifts[:count] - common, weights, self.mu + common)

        def excess(unknowns: np.ndarray) -> np.ndarray:
            """The unknowns are counted from 1, since the root finder measures its steps by their size."""
            sigma = moved(unknowns - 1)
            diagonal = equations.diagonal(sigma.mu, self.zeta(sigma))
            both = np.append(equations.means @ diagonal - occupations, diagonal.mean() - self.point.filling)
            return both[: len(unknowns)] + LEAST_COMPRESSIBILITY * self.point.carriers * (unknowns - 1)

        found = root(excess, np.ones(count + equations.has_ligands), tol=LEVEL_TOLERANCE)
        if not np.abs(found.fun).max() < FILLING_TOLERANCE:
            raise NumericalError("no levels give the sites their occupations")
        return moved(found.x - 1)

    def filled(self, weights: np.ndarray, occupations: np.ndarray) -> SpectralSigma:
        return self._filled_on(self.equations, weights, occupations)

    def _observables_on(self, equations: Equations, mu: float, zeta: np.ndarray) -> Observables:
        lattice = equations.on_lattice(mu, zeta)
        return Observables(hall=float(lattice.hall), kinetic_energy=float(lattice.kinetic_energy))

    def observables(self, sigma: SpectralSigma) -> Observables:
        return self._observables_on(self.equations, sigma.mu, self.zeta(sigma))

    @cached_property
    def _free(self) -> Observables:
        equations, none = self.equations, self.equations.double_counting[:, None]
        mu = equations.mu_for_density(none, guess=0.0, accuracy=FILLING_TOLERANCE)
        return self._observables_on(equations, mu, equations.sigma(mu, none))

    def free_observables(self) -> Observables:
        return self._free

    def mesh_change(self, sigma: SpectralSigma) -> Observables:
        is_held = self.reference.held.is_held
        coarse = sigma if is_held else self._filled_on(self.coarser, sigma.weights, self.occupations)
        return self._observables_on(self.coarser, coarse.mu, self.zeta(coarse)) - self.observables(sigma)

    def _green(self, sigma: SpectralSigma, z: np.ndarray, sizes: np.ndarray, shift: float = 0.0) -> np.ndarray:
        return self.equations.green_of(self.equations.summed(z, sigma.mu + shift, self.zeta(sigma, z) + shift, sizes))

    def matsubara_hybridisation(self, sigma: SpectralSigma) -> np.ndarray:
        return self.zeta(sigma) - 1 / self._green(sigma, self.equations.grid.iw, self.equations.sizes)

    def energy_scale(self, sigma: SpectralSigma) -> float:
        first, step = (self.equations.grid.iw[:1], self.equations.sizes[:1]), SLOPE_STEP * np.pi * self.point.T
        below, above = (self._green(sigma, *first, side * step) for side in (-1, 1))
        return float(np.abs(step * (below + above) / (below - above)).min())

    def _hybridisation(self, sigma: SpectralSigma, z: np.ndarray, tolerance: float) -> np.ndarray:
        """The mesh of each frequency grows until two in a row agree."""
        ladder, zeta = self.equations.local_green.sizes, self.zeta(sigma, z)
        if fixed := self.point.numerics.mesh:
            return zeta - 1 / self._green(sigma, z, np.full(len(z), fixed))
        least = np.maximum(FIRST_RESOLUTION * self.speed / zeta.imag.min(axis=0), self.equations.sizes.min())
        rungs = np.minimum(np.searchsorted(ladder, least), len(ladder) - 1)
        delta, is_open = np.full(zeta.shape, np.inf + 0j), np.ones(len(z), bool)
        while is_open.any():
            finer = zeta[:, is_open] - 1 / self._green(sigma, z[is_open], ladder[rungs[is_open]])
            has_moved = np.any(np.abs(finer - delta[:, is_open]) > tolerance * np.abs(finer.imag), axis=0)
            delta[:, is_open], rungs = finer, rungs + 1
            is_open[is_open] = has_moved & (rungs[is_open] < len(ladder))
        return delta

    def _least_height(self, sigma: SpectralSigma) -> float:
        T, finest = self.point.T, self.point.numerics.mesh or self.equations.local_green.sizes[-1]
        quasiparticle_weight = np.pi * T / self.zeta(sigma)[:, 0].imag.min()
        thermal = min(LEAST_HEIGHT * T, HOT_HEIGHT * self.point.model.width)
        return max(thermal, RESOLVED_HEIGHT * self.speed / finest * quasiparticle_weight)

    def _bath_weights(self, sigma: SpectralSigma, is_coarse: bool) -> np.ndarray:
        """Return the spectral weights of each Delta at the nodes."""
        axis, iw = self.axis, self.equations.grid.iw
        omega, least = axis.omega[::EVERY], self._least_height(sigma)
        eta = np.hypot(HEIGHT * axis.cells[::EVERY] / STEP, least) * (COARSE_HEIGHT if is_coarse else 1)
        z = np.concatenate([omega + 1j * eta, omega + 2j * eta])
        near, far = np.split(self._hybridisation(sigma, z, BATH_TOLERANCE), 2, axis=1)
        smooth = np.maximum((far - 2 * near).imag / np.pi, 0)
        resolved = iw[iw.imag > eta.min()]
        data = self._hybridisation(sigma, resolved, DATA_TOLERANCE)
        return np.array(
            [
                corrected(
                    axis, np.interp(axis.omega, omega, own) * axis.cells, resolved, values, DATA_TOLERANCE * abs(values)
                )
                for own, values in zip(smooth, data, strict=True)
            ]
        )

    def bath_densities(self, sigma: SpectralSigma, omega: np.ndarray, is_coarse: bool) -> np.ndarray:
        densities = self._bath_weights(sigma, is_coarse) / self.axis.cells
        return np.array([np.interp(omega, self.axis.omega, own) for own in densities])

    def refined(self, weights: np.ndarray, team: Team) -> Self:
        return self

    def zone_changes_the_baths(self, weights: np.ndarray) -> bool:
        if self.reference.held.is_held:
            return False
        sigma, window = self.at_density(weights), minus_fermi_slope(self.axis.omega, self.point.T)
        fine, coarse = (self._bath_weights(sigma, is_coarse) @ window for is_coarse in (False, True))
        return bool(np.any(np.abs(coarse - fine) > SAME_BATH * fine))

    def doublings_left(self, sigma: SpectralSigma) -> float:
        """At a logarithm in the density of states each step in eta adds as much as the last, until it is below T."""
        return 1 + max(float(np.log(self._least_height(sigma) / self.point.T) / np.log(COARSE_HEIGHT)), 0)

    def _orbital_sigma(self, sigma: SpectralSigma, mu: float) -> OrbitalSigma:
        """Return what the lattice must have as its Sigma if this is its chemical potential."""
        equations, orbitals = self.equations, self.point.model.orbitals
        each = [self.self_energy(sigma, site) for site in range(equations.impurities)]

        def by_orbital(less_mu: np.ndarray) -> np.ndarray:
            return equations.by_orbital(less_mu - equations.bare_levels[:, None], -sigma.mu) + mu

        return replace(
            OrbitalSigma.none(np.zeros(orbitals) + self.point.transport.scattering_rate),
            on_real_axis=lambda omega: by_orbital(np.array([own.on_real_axis(omega) for own in each])),
            above_axis=lambda z: by_orbital(z - self.zeta(sigma, z)),
            reach=equations.reach,
            is_constant=False,
        )

    def candidates(self, sigma: SpectralSigma, variants: Variants, mu: float) -> Candidates:
        """`mu` is the best one known. It serves unless orbitals without Sigma have fixed another."""
        mu, held = sigma.mu if self.equations.has_ligands else mu, self.reference.held
        others = [Variant(cause, self._orbital_sigma(other, mu), factor) for cause, other, factor in variants]
        if held.is_held:
            others.append(Variant("gap", self._orbital_sigma(sigma, mu - held.mu_error)))
        checksum = zlib.crc32(b"".join(each.weights.tobytes() for each in (sigma, *(own.sigma for own in variants))))
        return Candidates(self._orbital_sigma(sigma, mu), others, self.axis.omega, checksum=str(checksum))

    def _point_at(self, mu: float) -> Point:
        return replace(self.point, mu=mu) if self.reference.held.is_held else self.point

    def dc_estimate(self, sigma: SpectralSigma, variants: Variants, team: Team) -> Estimate[DirectCurrent]:
        point = for_dc(self._point_at(self.mu))
        values, errors = Calculation(
            point, Context(team), self.candidates(sigma, variants, self.mu), was_dear=True
        ).rough()
        parts = [(cause, results.dc_of(own)) for cause, own in errors.items() if cause != "integration"]
        return Estimate(results.dc_of(values), parts)

    def with_transport(self, result: Result, sigma: SpectralSigma, variants: Variants, context: Context) -> Result:
        candidates = self.candidates(sigma, variants, result.mu)
        point = self._point_at(sigma.mu if self.equations.has_ligands else result.mu)
        outcome = Calculation(point, context, candidates, was_dear=True).run()
        result = results.with_transport(result, point, candidates, outcome)
        is_too_weak = result.status == UNSCATTERED and not self.equations.has_ligands
        return replace(result, status=TOO_WEAK) if is_too_weak else result
