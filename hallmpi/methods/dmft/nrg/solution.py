"""What one iteration on the real axis gives: Sigma, each impurity's next mu, and the Observables."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ....iteration.mixing import Iterate, Mixer, Secants
from ....model.observables import Observables
from ..equations.base import flattened
from .equations import RealAxisEquations, SpectralSigma
from .stages import Stage
from .state import NrgIteration

RESOLVED_SUSCEPTIBILITY = 2e-3  # below this dn / dmu the chains' own error in n would drive mu far from the reference's
LONGEST_MU_STEP = 0.1  # of the bandwidth, and of T
THERMAL_WINDOW = 10  # times T, around the Fermi level
LEAST_SHARE = 0.3  # of a spectral weight within that window, which mixing must leave
HYBRIDISATION_WEIGHT = 15  # |t|; with less, the mixer would see mu alone


class NrgSolution:
    """Its arrays have a row for each impurity."""

    def __init__(self, real: RealAxisEquations, stage: Stage, iteration: NrgIteration) -> None:
        self.real, self.stage, self.iteration = real, stage, iteration
        self.lines_by_shift, occupations, doublons = (
            np.reshape(own, (-1, len(iteration.mu), *np.shape(own)[1:])) for own in zip(*iteration.chains, strict=True)
        )
        self.lines, self.doublons = self.lines_by_shift.mean(axis=0), doublons.mean(axis=0)
        self.sigma = real.from_lines(self.lines, stage.broadening)
        self.excess_density = 2 * occupations.mean(axis=0) - real.occupations

    @cached_property
    def input_sigma(self) -> SpectralSigma:
        return self.real.at_density(self.iteration.weights)

    @property
    def mu(self) -> np.ndarray:
        """After one step of Newton's towards each impurity's density."""
        reference, point, mu = self.real.reference, self.real.point, self.iteration.mu
        if reference.held.is_held:
            return mu
        resolved = RESOLVED_SUSCEPTIBILITY * point.carriers / (1 + point.T)
        force = reference.susceptibility * self.excess_density + resolved**2 * (mu - self.real.site_mu)
        longest = LONGEST_MU_STEP * (point.model.width + point.T)
        return mu - np.clip(force / (reference.susceptibility**2 + resolved**2), -longest, longest)

    @cached_property
    def site_doublons(self) -> np.ndarray:
        """Above half filling, an electron too many is a doublon too many."""
        return self.doublons - np.where(self.real.occupations > 1, self.excess_density, 0)

    @cached_property
    def observables(self) -> Observables:
        equations = self.real.equations
        mu, doublons = np.array([self.mu + equations.levels, self.site_doublons]) @ equations.shares
        return replace(self.real.observables(self.sigma), mu=mu, double_occupancy=doublons)

    @cached_property
    def iterate(self) -> Iterate:
        """The mixer works on mu and the weights of Sigma. Its residual is their effect on mu and on Delta(i omega)."""
        real, given = self.real, self.iteration
        before, after = map(real.matsubara_hybridisation, (self.input_sigma, self.sigma))
        relative = flattened((after - before) / np.abs(after)) / np.sqrt(after.shape[1])
        residual = np.append(self.mu - given.mu, HYBRIDISATION_WEIGHT * relative)
        return Iterate(np.append(given.mu, given.weights), np.append(self.mu, self.sigma.weights), residual)

    def next_iteration(self, mixer: Mixer, secants: Secants, stage: int) -> NrgIteration:
        """Away from the Fermi level the mixed weights may be negative: only so can the pole in a gap move."""
        mu, mixed = np.split(mixer(self.iterate, secants), [len(self.mu)])
        omega, mixed = self.real.axis.omega, mixed.reshape(self.lines.shape)
        is_thermal = (np.abs(omega) < THERMAL_WINDOW * self.real.point.T) & ~self.real.is_in_gap(omega)
        weights = np.where(is_thermal, np.maximum(mixed, LEAST_SHARE * self.sigma.weights), mixed)
        # Early iterations may have kept their ripples, which the mixture would carry into the error of the last.
        return NrgIteration(stage, self.real.without_ripples(weights), mu, [])
