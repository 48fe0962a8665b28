"""Second-order perturbation theory in U, with the momentum dependence of the self-energy.

Eq. self-E is a product in space and imaginary time: Sigma(r, tau) = U^2 G(r, tau)^2 G(r, beta - tau).
Keeping the sites of a sigma_mesh x sigma_mesh cell gives Sigma on that coarse mesh, and its Fourier
series is the periodic interpolation to the dense one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._kernels.green import occupation_shift
from ..lattice.band import Band
from ..lattice.hall import ZoneSums
from ..lattice.harmonics import Harmonics, blocks, chunks, row_weights
from ..lattice.zone import meshes_from, resolving_mesh
from ..machine.mpi import Team
from ..matsubara import Grid, fermi, frequencies, grid_for, time_kernel
from ..model.point import Context, Numerics, Point
from ..model.result import Data, Result
from .convergence import converge, find_root, with_rounding
from .local import atomic_mu

TOLERANCE = 1e-6
LARGEST_MESH = 2048
PROBES = ("n_k", "sigma_k")
PROBE_MESH = 23  # a prime, so that its points fall between those of the meshes in use


def _grid(point: Point, shifted_mu: float) -> Grid:
    return grid_for(point.T, 3 * (np.abs(point.band.bounds).max() + abs(shifted_mu)) + point.U)


class SecondOrder:
    """Sigma(k, i omega) less its Hartree term, at the Hartree-shifted chemical potential `shifted_mu`."""

    def __init__(self, point: Point, shifted_mu: float, level: Numerics, team: Team) -> None:
        assert level.mesh and level.sigma_mesh and isinstance(point.band, Band)
        self.band = point.band
        self.point, self.shifted_mu, self.team, self.mesh = point, shifted_mu, team, level.mesh
        self.grid = _grid(point, shifted_mu)
        self.rule = self.grid.occupation_rule(level.frequencies)
        cell = min(level.sigma_mesh, level.mesh)
        self.harmonics = Harmonics(cell // 2, self.mesh)
        self.blocks = blocks(self.mesh // 2 + 1, self.mesh)
        green = team.sum(self._green_on_sites, self.blocks)
        # Sites on the cell's boundary are shared with its images; those with n2 > 0 stand for -r too.
        self.share = np.ones(green.shape[1:])
        self.share[:, 1:] = 2
        if cell % 2 == 0:
            self.share[[0, -1]] /= 2
            self.share[:, -1] /= 2
        in_time = point.U**2 * green**2 * green[::-1]
        transform = np.stack([self.grid.to_frequency.real, self.grid.to_frequency.imag], axis=1)
        self.on_sites = np.tensordot(transform, in_time, 1)

    def _green_on_sites(self, block: range) -> np.ndarray:
        def part(rows: range) -> np.ndarray:
            xi = self.band.terms(self.mesh, rows)[0] - self.shifted_mu
            return self.harmonics.to_sites(time_kernel(self.grid.tau, xi, self.grid.beta), rows)

        return np.asarray(sum(map(part, chunks(block, 2 * self.mesh))))

    def occupation(self, energies: np.ndarray, rows: range) -> np.ndarray:
        """Return n_k on rows of any mesh, given their band energies."""
        mesh = energies.shape[1]
        harmonics = self.harmonics if mesh == self.mesh else Harmonics(self.harmonics.reach, mesh)
        sigma = harmonics.to_zone(self.on_sites * self.share, rows).reshape(len(self.rule), 2, -1)
        xi = (energies - self.shifted_mu).ravel()
        shift = occupation_shift(xi, sigma, self.grid.iw.imag.copy(), self.rule)
        return (fermi(xi, self.point.T) + shift).reshape(energies.shape)

    def zone_sums(self) -> ZoneSums:
        def part(rows: range) -> np.ndarray:
            terms = self.band.terms(self.mesh, rows)
            weighted = (self.occupation(terms[0], rows) - self.point.n / 2) * row_weights(self.mesh, rows)[:, None]
            return np.array([weighted.sum(), *np.tensordot(terms, weighted, 2)[[1, 2, 3, 4, 0]]])

        total = self.team.sum(lambda block: np.sum([*map(part, chunks(block, 2 * self.mesh))], 0), self.blocks)
        return ZoneSums(total[0] + self.point.n / 2, *total[1:])

    def at_first_frequency(self, mesh: int, rows: range) -> np.ndarray:
        """Return Sigma(k, i pi T) on rows of any mesh, with its Hartree term."""
        real, imaginary = Harmonics(self.harmonics.reach, mesh).to_zone(self.on_sites[0] * self.share, rows)
        return self.point.n * self.point.U / 2 + real + 1j * imaginary

    def on_frequencies(self, omega: np.ndarray) -> np.ndarray:
        """Return Sigma(r, i omega) at any Matsubara frequencies, shaped (omega, n1, n2)."""
        values = (self.on_sites[:, 0] + 1j * self.on_sites[:, 1]).reshape(len(self.rule), -1)
        return self.grid.interpolate(values, omega).reshape(len(omega), *self.share.shape)

    def statistics(self) -> dict[str, Data]:
        """Return the zone average of Sigma, and the standard deviations of its two parts (by Parseval)."""
        omega = frequencies(self.point.T)
        sigma, centre = self.on_frequencies(omega), (slice(None), self.harmonics.reach, 0)
        average = sigma[centre] + self.point.n * self.point.U / 2
        sigma[centre] = 0
        real, imaginary = (np.sqrt(np.tensordot(part**2, self.share, 2)) for part in (sigma.real, sigma.imag))
        return {"sigma": Data(average, 1), "sigma_std": Data(real + 1j * imaginary, 1)}

    def probes(self) -> dict[str, Data]:
        """Return n_k and Sigma(k, i pi T) on a small mesh, for the error of the k-resolved output."""
        rows = range(PROBE_MESH // 2 + 1)
        n_k = self.occupation(self.band.terms(PROBE_MESH, rows)[0], rows)
        return {"n_k": Data(n_k), "sigma_k": Data(self.at_first_frequency(PROBE_MESH, rows), 1)}


def _ladder(point: Point) -> list[Numerics]:
    fixed = point.numerics
    meshes = meshes_from(resolving_mesh(point.band, point.T, 3.5), LARGEST_MESH, 3)
    if fixed.mesh:
        meshes = [mesh for mesh in meshes_from(16, 4096, 1) if mesh < max(fixed.mesh**2 / 9, 17)]
    rungs = []
    for mesh in meshes:
        dense = fixed.mesh or max(mesh, fixed.sigma_mesh or 0)
        coarse = fixed.sigma_mesh or 2 * int(1.5 * np.sqrt(mesh))
        rungs.append(replace(fixed, mesh=dense, sigma_mesh=min(coarse, dense)))
    return list(dict.fromkeys(rungs))


def solve(point: Point, context: Context) -> Result:
    search = [atomic_mu(0, point.n, point.T), 1.0]
    latest: dict[float, tuple[SecondOrder, ZoneSums]] = {}

    def evaluate(level: Numerics) -> Result:
        def excess(shifted_mu: float) -> float:
            sigma = SecondOrder(point, shifted_mu, level, context.team)
            latest[shifted_mu] = sigma, sigma.zone_sums()
            for stale in sorted(latest, key=lambda mu: abs(2 * latest[mu][1].occupation - point.n))[2:]:
                if stale != shifted_mu:
                    del latest[stale]
            return 2 * latest[shifted_mu][1].occupation - point.n

        latest.clear()
        shifted_mu = find_root(excess, search[0], search[1], 1e-9)
        if shifted_mu not in latest:
            excess(shifted_mu)
        sigma, sums = latest[shifted_mu]
        search[:] = shifted_mu, 1e-3
        result = with_rounding(sums, shifted_mu + point.n * point.U / 2, point)
        return replace(result, arrays=sigma.statistics() | sigma.probes())

    result = converge(evaluate, _ladder(point), point.numerics, TOLERANCE)
    for name in PROBES:
        del result.arrays[name]
        errors, power = result.arrays[f"{name}_error"]
        result.arrays[f"{name}_error"] = Data(np.array(np.abs(errors).max()), power)
    result.arrays["omega"] = Data(frequencies(point.T), 1)
    return result


def self_energy(point: Point, result: Result, team: Team) -> SecondOrder:
    """Rebuild the self-energy of a finished point."""
    level = replace(point.numerics, mesh=int(result.mesh), sigma_mesh=int(result.sigma_mesh))
    return SecondOrder(point, result.mu - point.n * point.U / 2, level, team)
