"""The scattering rate of a Fermi liquid, in the place of the ripples that a chain leaves at |omega| < T.

In a Fermi liquid -Im Sigma = (omega^2 + pi^2 T^2) g(omega), where g varies only on the scale of the quasiparticle band.
The chains know g well at |omega| >> T, so a polynomial through it tells g near the Fermi level better than the lines
there do. The thermopower needs that, since it rests on the small slope of g.

Whether the polynomial fits is also the test that this is a Fermi liquid. A bad metal, an insulator, and a van Hove
point within some T of the Fermi level all fail it, and keep their lines.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from .real_axis import RealAxis

DEGREE = 4  # of the polynomial for log g
# The usual ripples of g, as shares of it: at the Fermi level, from where they fall as (T / omega)^2, and everywhere.
THERMAL_RIPPLE, LEAST_RIPPLE = 0.08, 0.007
LARGEST_MISFIT = 1.3  # the root mean square, in such ripples
NARROWEST_TEST = 16  # times T; within less, a quartic would also follow the g of a bad metal
WIDENING = 2**0.5  # from one tested window to the next
FITTED_SHARE = 0.5  # of the widest window that passes; this leaves a thirtieth of its misfit
# Times T. No state beyond it conducts, and the chains' g sinks by about 1% there, so the lines within it set its size.
THERMAL_WINDOW = 24


class _Fit(NamedTuple):
    """At the nodes within a window."""

    inside: np.ndarray
    residuals: np.ndarray  # of log g
    ripples: np.ndarray

    @property
    def misfit(self) -> float:
        return float(np.sqrt(np.mean((self.residuals / self.ripples) ** 2)))


def _fit(axis: RealAxis, weights: np.ndarray, T: float, window: float, degree: int) -> _Fit:
    inside = np.abs(axis.omega) < window
    omega = axis.omega[inside]
    log_g = np.log(weights[inside] / axis.cells[inside] / (omega**2 + (np.pi * T) ** 2))
    ripples = np.hypot(LEAST_RIPPLE, THERMAL_RIPPLE / (1 + (omega / T) ** 2))
    coefficients = polynomial.polyfit(omega / window, log_g, degree, w=1 / ripples)
    return _Fit(inside, log_g - polynomial.polyval(omega / window, coefficients), ripples)


def fermi_liquid_window(axis: RealAxis, weights: np.ndarray, T: float) -> float:
    """Return up to which |omega| these smooth weights are those of a Fermi liquid, or zero if they are not."""
    reach = np.abs([axis.omega[0], axis.omega[-1], *axis.omega[weights <= 0]]).min()
    passed, window = 0.0, NARROWEST_TEST * T
    while window < reach and _fit(axis, weights, T, window, DEGREE).misfit <= LARGEST_MISFIT:
        passed, window = window, WIDENING * window
    return passed


def without_ripples(axis: RealAxis, weights: np.ndarray, T: float, degree: int = DEGREE) -> np.ndarray:
    """Return the smooth weights of Sigma, with the Fermi liquid's near the Fermi level if they are those of one."""
    window = FITTED_SHARE * fermi_liquid_window(axis, weights, T)
    if not window:
        return weights
    inside, residuals, ripples = _fit(axis, weights, T, window, degree)
    distance = np.abs(axis.omega[inside]) / min(window, THERMAL_WINDOW * T)
    size = np.average(residuals, weights=(distance < 1) / ripples**2)
    # The outer half of the window leads back to the lines.
    share = np.sin(np.pi * np.clip(distance, 0.5, 1)) ** 2
    smoothed = weights.copy()
    smoothed[inside] *= np.exp(share * (size - residuals))
    return smoothed
