"""The self-energy to second order in U, with its dependence on momentum.

The double sum in Eq. (18) of the paper is a product in space and imaginary time,

    Sigma(r, tau) = U^2 G(r, tau)^2 G(r, beta - tau).

Keeping the sites of a sigma_mesh x sigma_mesh cell gives Sigma on that coarse mesh, and its Fourier
series is the periodic interpolation to the dense one.
"""

from __future__ import annotations

import numpy as np

from .._kernels.green import occupation_shift
from ..lattice.band import Band
from ..lattice.hall import ZoneSums
from ..lattice.harmonics import Harmonics, blocks, chunks, row_weights
from ..machine.mpi import Team
from ..matsubara import fermi, frequencies, grid_for, time_kernel
from ..model.options import Numerics
from ..model.point import Point
from ..model.result import Arrays

PROPAGATORS = 3  # in Sigma, whose spectrum is so many times as wide as the band
PROBE_MESH = 23  # a prime, so that its points fall between those of the meshes in use


class SecondOrder:
    """Sigma(k, i omega) less its Hartree term, at the Hartree-shifted chemical potential `shifted_mu`."""

    def __init__(self, point: Point, shifted_mu: float, level: Numerics, team: Team) -> None:
        assert level.mesh and level.sigma_mesh and isinstance(point.band, Band)
        self.band = point.band
        self.point, self.shifted_mu, self.team, self.mesh = point, shifted_mu, team, level.mesh
        farthest = np.abs(point.band.bounds).max() + abs(shifted_mu)
        self.grid = grid_for(point.T, PROPAGATORS * farthest + point.U)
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
        self.on_sites = np.tensordot(transform, in_time, 1)  # (frequencies, Re and Im, n1, n2)

    def _green_on_sites(self, block: range) -> np.ndarray:
        def part(rows: range) -> np.ndarray:
            xi = self.band.energies(self.mesh, rows) - self.shifted_mu
            return self.harmonics.to_sites(time_kernel(self.grid.tau, xi, self.grid.beta), rows)

        return np.asarray(sum(map(part, chunks(block, 2 * self.mesh))))

    def occupation(self, energies: np.ndarray, rows: range) -> np.ndarray:
        """Return n_k on rows of any mesh, given their band energies: Eq. (17) of the paper."""
        mesh = energies.shape[1]
        harmonics = self.harmonics if mesh == self.mesh else Harmonics(self.harmonics.reach, mesh)
        sigma = harmonics.to_zone(self.on_sites * self.share, rows).reshape(len(self.rule), 2, -1)
        xi = (energies - self.shifted_mu).ravel()
        shift = occupation_shift(xi, sigma, self.grid.iw.imag.copy(), self.rule)
        return (fermi(xi, self.point.T) + shift).reshape(energies.shape)

    def zone_sums(self) -> ZoneSums:
        mean = self.point.n / 2

        def part(rows: range) -> np.ndarray:
            terms = self.band.terms(self.mesh, rows)
            energies, *_ = terms
            # All other terms average to zero, so taking out the mean only removes rounding errors.
            variation = (self.occupation(energies, rows) - mean) * row_weights(self.mesh, rows)[:, None]
            energy, xx, yy, xy, determinant = np.tensordot(terms, variation, 2)
            return np.array(ZoneSums(variation.sum(), xx, yy, xy, determinant, energy))

        def of_block(block: range) -> np.ndarray:
            return np.sum([part(rows) for rows in chunks(block, 2 * self.mesh)], 0)

        sums = ZoneSums(*self.team.sum(of_block, self.blocks))
        return sums._replace(occupation=sums.occupation + mean)

    def at_first_frequency(self, mesh: int, rows: range) -> np.ndarray:
        """Return Sigma(k, i pi T) on rows of any mesh, with its Hartree term."""
        real, imaginary = Harmonics(self.harmonics.reach, mesh).to_zone(self.on_sites[0] * self.share, rows)
        return self.point.n * self.point.U / 2 + real + 1j * imaginary

    def on_frequencies(self, omega: np.ndarray) -> np.ndarray:
        """Return Sigma(r, i omega) at any Matsubara frequencies, shaped (omega, n1, n2)."""
        real, imaginary = self.on_sites.swapaxes(0, 1)
        values = (real + 1j * imaginary).reshape(len(self.rule), -1)
        return self.grid.interpolate(values, omega).reshape(len(omega), *self.share.shape)

    def statistics(self) -> Arrays:
        """Return the zone average of Sigma, and the standard deviations of its two parts (by Parseval)."""
        omega = frequencies(self.point.T)
        sigma, centre = self.on_frequencies(omega), (slice(None), self.harmonics.reach, 0)
        average = sigma[centre] + self.point.n * self.point.U / 2
        sigma[centre] = 0
        real, imaginary = (np.sqrt(np.tensordot(part**2, self.share, 2)) for part in (sigma.real, sigma.imag))
        return {"sigma": average, "sigma_std": real + 1j * imaginary}

    def probes(self) -> Arrays:
        """Return n_k and Sigma(k, i pi T) on a small mesh, for the error of the k-resolved output."""
        rows = range(PROBE_MESH // 2 + 1)
        n_k = self.occupation(self.band.energies(PROBE_MESH, rows), rows)
        return {"n_k": n_k, "sigma_k": self.at_first_frequency(PROBE_MESH, rows)}
