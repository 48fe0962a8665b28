"""Kubo's formulas (Kubo 1957) on the real axis, for one self-energy.

These are plain bubbles: with a local Sigma the vertex corrections cancel, in a field too (Vucicevic and Zitko 2021).

With G_1 and G_2 a frequency z apart, and the weights of `lattice/resolvent.py`,

    P_ij(z) = -(T/2) sum_n <v_i v_j (G_1 - G_2)^2>,        X(z) = T sum_n <M G_1 G_2 (G_2 - G_1)>.

Products of G split into partial fractions, so that every zone average is one of the resolvent's.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..lattice.hall import ZoneSums
from ..lattice.resolvent import CURVATURE, VELOCITIES, Averages, Resolvent
from ..matsubara import fermi
from . import tensors
from .knots import THERMAL_KNOTS, knots_for, spectral_reach
from .panels import Integral, integrate
from .self_energy import SelfEnergy

PAIR_REACH = 64  # times that of the spectrum; the summand of a pair of G falls as 1 / omega^4
DC_TOLERANCE, SUMS_TOLERANCE = 1e-5, 1e-6  # of the bounds of `panels`, which lie far above the true errors
SOMMERFELD = np.array([1, 0, np.pi**2 / 3])  # the integrals of -f' times 1, omega / T and its square
TINY = 1e-300  # keeps a division finite where an insulator conducts nothing


def bubbles(gap: np.ndarray, first: Averages, second: Averages) -> np.ndarray:
    """Return the summands of P_xx, P_yy, P_xy and X, where `gap` is zeta_2 - zeta_1."""
    product = (first.value - second.value) / gap[:, None]  # <G_1 G_2>
    # <(G_1 - G_2)^2> / -2, since each slope is -<G^2>. And G_1 G_2 (G_2 - G_1) = -(G_1 - G_2)^2 / gap.
    summands = (first.slope + second.slope) / 2 + product
    summands[:, CURVATURE] *= 2 / gap
    return summands


class ZeroFrequency(NamedTuple):
    """K = pi <v v A^2> and N = pi^2 <M A^3> / 3 along the band's own axes, integrated with -f'.

    The three rows have the further weights 1, omega / T and its square.
    """

    moments: np.ndarray

    @property
    def conductivity(self) -> np.ndarray:
        return 2 * self.moments[0, VELOCITIES]

    @property
    def hall(self) -> np.ndarray:
        return tensors.hall_of(self.moments[0])


class Kubo:
    def __init__(self, resolvent: Resolvent, sigma: SelfEnergy, T: float, rate: float = 0.0) -> None:
        self.resolvent, self.sigma, self.T, self.rate = resolvent, sigma, T, rate

    def _zeta(self, omega: np.ndarray) -> np.ndarray:
        return self.sigma.zeta(omega, self.rate)

    @cached_property
    def _knots(self) -> np.ndarray:
        return knots_for(self.resolvent, self._zeta, self.sigma.nodes, self.T)

    @property
    def _window(self) -> float:
        return self.T * THERMAL_KNOTS[-1]

    def _spectral_moments(self, omega: np.ndarray) -> np.ndarray:
        """Return pi <v v A^2> and pi^2 <M A^3> / 3, where A = -Im G / pi."""
        zeta = self._zeta(omega)
        averages, damping = self.resolvent(zeta), zeta.imag[:, None]
        # <|G|^2> - Re <G^2> = 2 pi^2 <A^2>
        squared = averages.slope.real - averages.value.imag / damping
        cubed = (3 * squared[:, CURVATURE] / zeta.imag + averages.bend.imag) / (24 * np.pi)
        return np.column_stack([squared[:, VELOCITIES] / (2 * np.pi), cubed])

    def at_zero(self) -> tuple[ZeroFrequency, list[ZeroFrequency]]:
        """Return the dc values, and the same with each integral in turn off by its error."""
        T = self.T
        if not T:
            return ZeroFrequency(np.outer(SOMMERFELD, self._spectral_moments(np.zeros(1)))), []

        def integrand(omega: np.ndarray) -> np.ndarray:
            terms = self._spectral_moments(omega) * (fermi(omega, T) * fermi(-omega, T) / T)[:, None]
            x = (omega / T)[:, None]
            return np.hstack([terms, x * terms, x**2 * terms])

        def allowed(totals: np.ndarray) -> np.ndarray:
            plain, _, squared = np.split(totals, len(SOMMERFELD))
            transverse = max(abs(plain[CURVATURE]), abs(tensors.determinant(plain[VELOCITIES])))
            sizes = np.append(tensors.size(plain[VELOCITIES]), transverse)
            # In a semiconductor all carriers lie many T from mu.
            mean_square = max(squared[0] / (plain[0] + TINY), SOMMERFELD[-1])
            return DC_TOLERANCE * np.outer([1, np.sqrt(mean_square), mean_square], sizes).ravel() + TINY

        value, error = integrate(integrand, self._knots[np.abs(self._knots) <= self._window], allowed)
        best, *inexact = (ZeroFrequency(each.reshape(len(SOMMERFELD), -1)) for each in (value, *value + np.diag(error)))
        return best, inexact

    def kernels(self, omega: float, tolerance: float) -> Integral:
        """Return P_xx, P_yy, P_xy and X at a frequency above zero.

        The sum over n becomes an integral of f_1 F(1+, 2+) - (f_1 - f_2) F(1-, 2+) - f_2 F(1-, 2-), where + is
        retarded, - is advanced, and 2 lies omega above 1.
        """

        def integrand(x: np.ndarray) -> np.ndarray:
            lower, upper = self._zeta(x), self._zeta(x + omega)
            first, second = self.resolvent(lower), self.resolvent(upper)
            alike = bubbles(upper - lower, first, second)
            mixed = bubbles(upper - lower.conj(), Averages(*map(np.conj, first)), second)
            filled, still_filled = fermi(x, self.T)[:, None], fermi(x + omega, self.T)[:, None]
            return (filled * alike - (filled - still_filled) * mixed - still_filled * alike.conj()) / (-2j * np.pi)

        def allowed(totals: np.ndarray) -> np.ndarray:
            transverse = max(abs(totals[CURVATURE]), 8 * abs(tensors.determinant(totals[VELOCITIES])) / omega)
            return tolerance * np.append(tensors.size(totals[VELOCITIES]), transverse) + TINY

        lowest = -PAIR_REACH * (spectral_reach(self._zeta, self.sigma.nodes) + omega)
        knots = np.concatenate([self._knots, self._knots - omega, [lowest]])
        return integrate(integrand, np.unique(knots[(lowest <= knots) & (knots <= self._window)]), allowed)

    def zone_sums(self, whole: bool = False) -> tuple[ZoneSums, ZoneSums]:
        """Return the averages of n_k and their errors; or, for the `whole` spectrum, those of its weight."""

        def integrand(omega: np.ndarray) -> np.ndarray:
            spectra = -self.resolvent.weighted(self._zeta(omega)).imag / np.pi
            return spectra if whole else spectra * fermi(omega, self.T)[:, None]

        def allowed(totals: np.ndarray) -> np.ndarray:
            sums = ZoneSums(*totals)
            return SUMS_TOLERANCE * np.full(len(totals), 1.0 if whole else abs(sums.xx) + abs(sums.yy) + TINY)

        knots = self._knots if whole else self._knots[self._knots <= self._window]
        value, error = integrate(integrand, knots, allowed)
        return ZoneSums(*value), ZoneSums(*error)

    def density_of_states(self, omega: np.ndarray) -> np.ndarray:
        """Per spin."""
        return np.maximum(-self.resolvent(self._zeta(omega)).green.imag / np.pi, 0)
