"""Zone averages of G_k = 1 / (zeta - eps_k), in closed form for any zeta in the upper half plane.

With eps = centre + radius cos(angle), a weighted density of states is a series in cos(m angle) / sin(angle). Its
Hilbert transform is then a power series in w = s - sqrt(s^2 - 1), where s = (zeta - centre) / radius. So a spectral
function may be as narrow as it likes; the mesh only has to resolve the density of states.

The weights of transport follow by parts from those of `hall`: d/d eps <v_i v_j delta> = <eps_ij delta>, and
d/d eps <M delta> = 2 <det eps_ij delta>, where M = v_x^2 eps_yy + v_y^2 eps_xx - 2 v_x v_y eps_xy.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.green import power_series
from ..machine.mpi import Team
from .dispersion import Dispersion
from .smoothed import filtered_moments

# The last axis of an array of transport averages has the weights v_x^2, v_y^2, v_x v_y and M.
VELOCITIES, CURVATURE = slice(3), 3
# The series: the five densities of states, the four integrals of all but the first, and the slope of the last.
DENSITIES, INTEGRALS, LAST_SLOPE = slice(5), slice(5, 9), 9


class Averages(NamedTuple):
    """At each zeta: <G>, <weight G> and its slope for the four weights, and the second derivative of <M G>."""

    green: np.ndarray
    value: np.ndarray
    slope: np.ndarray
    bend: np.ndarray


class Resolvent:
    def __init__(self, band: Dispersion, moments: np.ndarray) -> None:
        low, high = band.bounds
        self.centre, self.radius = (high + low) / 2, (high - low) / 2
        m = np.arange(1, len(moments))[:, None]
        densities = 2 * moments[1:] * [1, 1, 1, 1, 2]
        self._series = np.zeros((len(moments), LAST_SLOPE + 1))
        self._series[0, 0] = moments[0, 0]  # the other weights average to zero
        self._series[1:] = np.hstack([densities, -densities[:, 1:] / m, m * densities[:, -1:]])

    def in_disc(self, zeta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return w, and radius sqrt(s^2 - 1), which tends to zeta."""
        s = (zeta - self.centre) / self.radius
        root = np.sqrt(s - 1) * np.sqrt(s + 1)
        return 1 / (s + root), self.radius * root

    def __call__(self, zeta: np.ndarray) -> Averages:
        w, root = self.in_disc(zeta)
        sums = power_series(w, self._series)
        densities = sums[:, DENSITIES] / root[:, None]
        bend = -(sums[:, LAST_SLOPE] + densities[:, -1] * (zeta - self.centre)) / root**2
        return Averages(densities[:, 0], sums[:, INTEGRALS], densities[:, 1:], bend)

    def hybridisation(self, zeta: np.ndarray) -> np.ndarray:
        """Return zeta - 1 / <G>, without the cancellation of the two where zeta is large."""
        w, root = self.in_disc(zeta)
        series = self._series.copy()
        series[0] = 0
        rest = power_series(w, series)[:, 0]
        return self.centre + self.radius * w + root * rest / (1 + rest)

    def weighted(self, zeta: np.ndarray) -> np.ndarray:
        """Return <w_k G_k>, with a column for each weight w of ZoneSums."""
        averages = self(zeta)
        hessians = averages.slope / [1, 1, 1, 2]
        return np.column_stack([averages.green, hessians, averages.green * self.hybridisation(zeta)])


def resolvent_on(band: Dispersion, mesh: int, team: Team) -> Resolvent:
    return team.remember(("resolvent", band, mesh), lambda: Resolvent(band, filtered_moments(band, mesh, team)))
