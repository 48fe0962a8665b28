"""Hirsch-Fye's self-energy: averaged over iterations, extrapolated to zero time step, and filtered.

It starts from the loop's own Sigma = i omega + mu - zeta, which is linear in the sampled G(tau). That is
precise at the first frequencies, and noisy further out, where the filter leans on the exact tail and on
the guide: a small bath is at its best at high frequency.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...impurity.anderson import Poles
from ...impurity.bath_fit import split
from ...impurity.pole_fit import SelfEnergy, fit_on_frequencies
from ...impurity.sigma_filter import SigmaFilter
from ...model.result import Data
from . import time_step
from .equations import Equations
from .propagators import Estimate, complex_error, occupation, pole_arrays, propagators, reported_frequencies

# These are calibrated on noise-free Trotterised traces and on exact diagonalisation; `make validate` checks them.
UNRESOLVED_SHARE = 0.1  # the guide's spectrum is far nearer to the truth than a pole placed at random
RESCALING_AT_HALF_FILLING, RESCALING_BY_DOPING = 0.4, 2.0  # see `_time_step_error`
# What the extrapolation leaves of the finest L's bias: at low frequency, and past the coarsest L's Nyquist frequency.
LEFT_BELOW_NYQUIST, LEFT_ABOVE_NYQUIST = 0.002, 0.3
BATH_SENSITIVITY = 0.05  # the error of Sigma less its Hartree term, relative to it, per unit of the bath's misfit
MODEL_TOLERANCE = 1e-5  # with which poles are fitted to the guide, relative to its first value
SMALLEST_TOLERANCE = 1e-14  # the guide's rounding


@dataclass
class SigmaAverage:
    """mu, then Re and Im of Sigma on the grid's frequencies, as one vector. `sweeps` is its weight."""

    sweeps: float = 0.0
    mean: np.ndarray = field(default_factory=lambda: np.zeros(0))
    covariance: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))

    def __add__(self, other: SigmaAverage) -> SigmaAverage:
        if not self.sweeps:
            return other
        share = other.sweeps / (self.sweeps + other.sweeps)
        mean = (1 - share) * self.mean + share * other.mean
        covariance = (1 - share) ** 2 * self.covariance + share**2 * other.covariance
        return SigmaAverage(self.sweeps + other.sweeps, mean, covariance)


def _joined(parts: np.ndarray) -> np.ndarray:
    real, imaginary = np.split(parts, 2, axis=-1)
    return real + 1j * imaginary


def _deviations(covariance: np.ndarray) -> np.ndarray:
    """Return independent rows that have this covariance."""
    variances, directions = np.linalg.eigh(covariance)
    return (directions * np.sqrt(np.maximum(variances, 0))).T


class SampledSigma:
    """The averages of several time steps, coarsest first.

    `guide` is the guide's Sigma on the grid. `misfit` is that of the finest level's bath, and `unseen` is how
    far rare fields may shift its G(tau).
    """

    def __init__(
        self,
        equations: Equations,
        slices: Sequence[int],
        averages: Sequence[SigmaAverage],
        guide: np.ndarray,
        misfit: float,
        unseen: float,
    ) -> None:
        point, weights = equations.point, time_step.extrapolation_weights(slices)
        self.equations, self.slices, self.averages = equations, slices, averages
        self.count, self.iw = len(equations.grid.iw), reported_frequencies(equations)
        self.hartree = point.U * point.n / 2
        means = np.array([average.mean for average in averages])
        self.mu = float(weights @ means[:, 0])
        self.dynamic_by_level = _joined(means[:, 1:]) - self.hartree
        self.dynamic = weights @ self.dynamic_by_level
        self.next_term = time_step.next_term(point, slices, self.dynamic_by_level)
        self.covariance = np.tensordot(weights**2, [average.covariance for average in averages], 1)
        self.zeta = equations.grid.iw + self.mu - self.hartree - self.dynamic
        self.hybridisation = equations.lattice(self.zeta)[1]
        # A shift of G(tau) is one of about 1/omega in G(i omega), and one of 1/(omega G^2) in Sigma.
        rare_fields = unseen * abs(self.zeta[0] - self.hybridisation[0]) ** 2 / (np.pi * point.T)
        others = np.hypot(rare_fields, BATH_SENSITIVITY * misfit * abs(self.dynamic))
        self.systematic = np.hypot(self._time_step_error(), np.tile(others, 2))
        tolerance = MODEL_TOLERANCE * abs(guide[0] - self.hartree) + SMALLEST_TOLERANCE
        self.filter = self._filter(self._positive_poles(guide, np.full(self.count, tolerance + 1j * tolerance)).poles)

    def _positive_poles(self, sigma: np.ndarray, error: np.ndarray) -> SelfEnergy:
        point = self.equations.point
        return fit_on_frequencies(
            point.U, point.n / 2, self.mu, self.equations.reach, self.equations.grid.iw, sigma, error
        )

    def _time_step_error(self) -> np.ndarray:
        """Return its size in Re and in Im Sigma, on the grid's frequencies.

        To order dtau^2, slicing changes the Hamiltonian by double commutators of U with the hybridisation,
        divided by 12. One rescales the bath. The other shifts the level, with the bath's total weight V^2.
        """
        point, zone, used = self.equations.point, self.equations.zone, self.slices[-time_step.MOST_LEVELS :]
        total_weight, doping = zone.weights[0] @ zone.energies**2, abs(1 - point.n)
        strength = RESCALING_AT_HALF_FILLING + RESCALING_BY_DOPING * doping**2
        rescaling = strength * point.U**2 * abs(self.hybridisation) + total_weight * abs(self.dynamic)
        shift = 2 * doping * point.U * total_weight
        bias = np.array([rescaling + shift, rescaling]) / (12 * (point.T * used[-1]) ** 2)
        if len(used) > 1:
            past_nyquist = (self.equations.grid.iw.imag / (np.pi * point.T * used[0])) ** 4
            bias *= LEFT_BELOW_NYQUIST + LEFT_ABOVE_NYQUIST * past_nyquist / (1 + past_nyquist)
        return bias.ravel()

    def _filter(self, model: Poles) -> SigmaFilter:
        point, noise = self.equations.point, self.covariance[1:, 1:]
        # A covariance from few chains has directions that only seem quiet, and the filter must not trust those.
        distrust = min(len(noise) / point.dmft.chains, 1) ** 2
        return SigmaFilter(
            self.equations.grid.iw,
            self.iw,
            noise + np.diag(distrust * np.diag(noise) + self.systematic**2),
            model,
            width=point.band.width,
            reach=point.U + 2 * point.band.width,
        )

    def _filtered(self, dynamic: np.ndarray) -> np.ndarray:
        sigma = self.hartree + self.filter(split(dynamic))
        return sigma.real + 1j * np.minimum(sigma.imag, 0)

    def _with_noise(self, dynamic: np.ndarray, covariance: np.ndarray) -> Estimate:
        rows, unresolved = _deviations(covariance), UNRESOLVED_SHARE * self.filter.unresolved
        sigma_rows = np.vstack([self.filter.change(rows[:, 1:]), unresolved])
        return Estimate(self.mu, self._filtered(dynamic), np.pad(rows[:, 0], (0, len(unresolved))), sigma_rows)

    def _estimate(self) -> Estimate:
        """Return Sigma at zero time step, with all its errors but those that come through mu."""
        estimate = self._with_noise(self.dynamic, self.covariance)
        estimate = estimate.widened(self.filter.change(split(self.next_term)))
        sizes = _joined(self.systematic)
        real, imaginary = (self.filter.change(split(part)) for part in (sizes.real, 1j * sizes.imag))
        return estimate.shifted(real).shifted(imaginary)

    def _occupation(self, mu_error: float) -> dict[str, Data]:
        """n_k is a sum over frequencies, which averages their noise by itself. Unfiltered, it gives `hall` back."""
        rows = _deviations(self.covariance)
        # A systematic error of Sigma or of mu acts on n_k much as a shift of the band does.
        shift = np.sqrt(self.systematic[0] ** 2 + max(mu_error**2 - self.covariance[0, 0], 0))
        deviations = np.vstack([rows[:, :1] - _joined(rows[:, 1:]), self.next_term, np.full(self.count, shift)])
        return occupation(self.equations, self.zeta, deviations)

    def arrays(self, bath: Poles, g_tau: np.ndarray, mu_error: float) -> dict[str, Data]:
        """`bath` and `g_tau` are the finest level's."""
        equations, point, on_grid = self.equations, self.equations.point, slice(self.count)
        estimate = self._estimate()
        error = complex_error(estimate.sigma_deviations[:, on_grid])
        sigma = self._positive_poles(estimate.sigma[on_grid], error)
        # With one L, `mu_error` leaves out the time step.
        estimate = estimate.with_mu_error(np.hypot(mu_error, self.systematic[0]), sigma.poles, self.iw)
        arrays = propagators(equations, estimate, np.linspace(0, 1 / point.T, self.slices[-1] + 1), g_tau)
        levels = [
            self._with_noise(dynamic, average.covariance)
            for dynamic, average in zip(self.dynamic_by_level, self.averages, strict=True)
        ]
        return arrays | {
            "sigma_extrapolated": arrays["sigma"],
            "sigma_extrapolated_error": arrays["sigma_error"],
            "levels/sigma": Data(np.array([level.sigma[self.count :] for level in levels]), 1),
            "levels/sigma_error": Data(
                np.array([complex_error(lv.sigma_deviations)[self.count :] for lv in levels]), 1
            ),
            **pole_arrays(equations.impurity(self.mu, equations.fitter.refine(self.hybridisation, bath)), sigma),
            **self._occupation(mu_error),
        }
