"""A self-energy that is given on the Matsubara axis. The data give mu and `hall`; their continuations give dc."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...bands.continuation import LEAST_NOISE, Continuation, Spectrum, continued
from ...bands.observables import AT_ZERO, PROBE
from ...bands.self_energy import OrbitalSigma
from ...model.point import Point
from ...transport.tabulated import TabulatedSigma, tables_of
from .variants import Candidates, Layout, Variant

# Data at these frequencies hide any structure of Sigma that is finer than pi T + Gamma, and the band has some on the
# scale of its width. With x the ratio of the two, relative errors of a + b x^2 add; see docs/validation.md.
HIDDEN_STRUCTURE = {
    "hall_dc": (0.01, 0.22),
    **dict.fromkeys(("resistivity", "resistivity_yy", "resistivity_zz"), (0.06, 0.13)),
    "seebeck": (0.0, 0.22),
    "lorenz": (0.05, 0.15),
    "thermal_conductivity": (0.1, 0.15),
    "nernst": (0.05, 0.15),
}
# Far from the Fermi level they hide still more. A probe gains a relative error of a + b Gamma / |omega + i Gamma|.
PROBE_STRUCTURE = (0.03, 0.7)
RATE_SAMPLES = 41
MOST_SIGN_PATTERNS = 4  # of the independent errors of several orbitals' continuations
NOISE_SAMPLES = 6  # which give the error from the noise to about 30%
INTERPOLATION_SHARE = (
    0.1  # of what the data differ by from the continuation, which is uncertain between and beyond them
)
TABLE_STEPS = 2  # rows of a continuation's table for each of its own frequencies


def _causal_combinations(layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Return the matrices that take the columns to functions u^+ Sigma u, which are causal, and those back.

    The vectors u are each orbital, and for two coupled ones their sums with the factors 1 and i.
    """
    number = {(a, b): i for i, (a, b) in enumerate(layout.places.tolist())}
    forms = np.zeros((len(number), len(number)), complex)
    for (a, b), i in number.items():
        if a == b:
            forms[i, i] = 1
            continue
        phase = 1 if a < b else 1j
        forms[[number[a, a], number[b, b], i, number[b, a]], i] = np.array([1, 1, phase, np.conj(phase)]) / 2
    distinct, which = np.unique((layout.mixing @ forms).T, axis=0, return_inverse=True)
    return distinct.T, np.eye(len(distinct))[which.ravel()].T @ np.linalg.inv(forms)


def _sign_patterns(count: int) -> np.ndarray:
    """Rows of a Hadamard matrix: the mean square of a change under them is that under independent signs."""
    rows = min(2 ** (count - 1).bit_length(), MOST_SIGN_PATTERNS)
    return np.array([[(-1) ** (row & column).bit_count() for column in range(count)] for row in range(rows)])


class _Continuations:
    def __init__(self, point: Point, least_noise: float) -> None:
        self.point, layout = point, Layout.of(point)
        self.table, self.spread = tables_of(point.transport)
        self.to_causal, back = _causal_combinations(layout)
        self.layout = Layout(layout.places, back)
        self.each: list[Continuation] = [
            continued(self.table.omega, values, point.T, least_noise)
            for values in (self.table.sigma @ self.to_causal).T
        ]
        self.best = [each.best for each in self.each]
        widest = max((each.x for each in self.best), key=len)
        self.omega = np.interp(np.arange(0, len(widest) - 0.5, 1 / TABLE_STEPS), np.arange(len(widest)), widest)

    def sigma(self, spectra: Sequence[Spectrum], residuals: float = 1.0, spin: float = 0.0) -> OrbitalSigma:
        """On the Matsubara axis it holds this share of what the data differ by from the best continuations."""

        def above(z: np.ndarray) -> np.ndarray:
            return np.column_stack([spectrum(z) for spectrum in spectra])

        def data(z: np.ndarray) -> np.ndarray:
            misses = np.column_stack([each.residual(z.imag) for each in self.each])
            other_spin = 0 if self.spread is None else self.spread.at(z.imag) @ self.to_causal
            return (above(z) + residuals * misses + spin * other_spin) @ self.layout.mixing

        table = TabulatedSigma(self.omega, above(self.omega))
        sigma = self.layout.sigma(self.point, table.at, above, float(max(each.reach for each in self.each)))
        if sigma.is_diagonal.all():
            return replace(sigma, on_matsubara_axis=data)
        causal = TabulatedSigma(self.omega, sigma.causal(self.omega))
        return replace(sigma, on_real_axis=causal.at, on_matsubara_axis=data)

    def _noisy(self, sigma: OrbitalSigma, number: int) -> OrbitalSigma:
        """The part of the noise that looks causal cannot be seen in the data, and so more of it is added."""
        given = sigma.on_matsubara_axis or sigma.above_axis

        def data(z: np.ndarray) -> np.ndarray:
            noise = [each.noise_sample(z.imag, (number, column)) for column, each in enumerate(self.each)]
            return given(z) + np.column_stack(noise) @ self.layout.mixing

        return replace(sigma, on_matsubara_axis=data)

    def _scattering_shares(self, sigma: OrbitalSigma) -> np.ndarray:
        """Return Gamma / |omega + i Gamma| for each probe, with the mean rate of the states that it excites."""
        omega = np.array([*filter(None, self.point.transport.omega)])
        excited = np.outer(omega, np.linspace(-1, 1, RATE_SAMPLES))
        rates = -sigma.on_real_axis(excited.ravel())[:, : sigma.orbitals].imag
        rate = rates.reshape(*excited.shape, sigma.orbitals).mean(axis=1).max(axis=1)
        return rate / np.hypot(omega, rate)

    def _hidden_errors(self, sigma: OrbitalSigma) -> dict[str, float | np.ndarray]:
        model, T = self.point.model, self.point.T
        rates = np.abs(sigma.on_real_axis(np.zeros(1))[0, : model.orbitals].imag)
        if not rates.any():
            return {}
        widths = np.sqrt(np.maximum(model.level_variances, np.finfo(float).eps))
        x = float(np.max((np.pi * T + rates) / widths, where=rates > 0, initial=0))
        errors = {name: least + growth * x**2 for name, (least, growth) in HIDDEN_STRUCTURE.items()}
        hidden = dict[str, float | np.ndarray](errors)
        at_probes = PROBE_STRUCTURE[0] + PROBE_STRUCTURE[1] * self._scattering_shares(sigma)
        for group, more in ((PROBE, at_probes), (AT_ZERO, 0.0)):
            hall, conductivity = np.hypot(errors["hall_dc"], more), np.hypot(errors["resistivity"], more)
            hidden |= {group + "hall": hall, group + "conductivity": conductivity}
            hidden |= dict.fromkeys((group + "hall_angle", group + "hall_conductivity"), hall + conductivity)
        return hidden

    def candidates(self) -> Candidates:
        own = self.sigma(self.best)
        variants = [Variant("table", self.sigma(self.best, residuals=0), INTERPOLATION_SHARE)]
        if self.spread is not None:
            variants.append(Variant("table", self.sigma(self.best, spin=1), keeps_mu=True))
        variants += [Variant("table", self._noisy(own, number), NOISE_SAMPLES**-0.5) for number in range(NOISE_SAMPLES)]
        rivals = max(len(each.rivals) for each in self.each)
        for rank in range(rivals):
            spectra = [each.rivals[rank] if rank < len(each.rivals) else each.best for each in self.each]
            variants.append(Variant("continuation", self.sigma(spectra), rivals**-0.5))
        patterns = _sign_patterns(len(self.each))
        for moment in range(max(len(each.deviations) for each in self.each)):
            for signs in patterns:
                spectra = [each.shifted(moment, sign) for each, sign in zip(self.each, signs, strict=True)]
                shifted = replace(self.sigma(spectra), on_matsubara_axis=own.on_matsubara_axis)
                variants.append(Variant("continuation", shifted, len(patterns) ** -0.5))
        return Candidates(own, variants, self.omega, hidden_errors=self._hidden_errors(own))


def from_matsubara_axis(point: Point, least_noise: float = LEAST_NOISE) -> Candidates:
    """No data are trusted to better than `least_noise` times their largest |Im Sigma|."""
    return _Continuations(point, least_noise).candidates()
