"""dc transport at weak coupling: the local self-energy of second order in U, in Boltzmann's theory.

It shares no code with the package. The bands have the form eps = a(kx) + b(kx) cos(c ky), so the integral over ky is
closed, and a van Hove singularity is exact.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

COLUMNS = 2**13  # values of kx
STEPS_PER_T, WINDOW = 16, 30  # the grid of frequencies reaches so many T


class Lattice(NamedTuple):
    """a = a1 cos(kx), and b = b0 + b1 cos(m kx). `keys` is the input's table for the same band."""

    keys: dict
    a1: float
    b0: float
    b1: float
    m: float
    c: float
    area: float
    van_hove: tuple

    def below(self, energy):
        """Return the zone averages of 1, eps_xx, eps_yy and the Hessian's determinant over the states below it."""
        kx = np.pi * (np.arange(COLUMNS) + 0.5) / COLUMNS
        a, wave = self.a1 * np.cos(kx), self.b1 * np.cos(self.m * kx)
        b, slope = self.b0 + wave, -self.m * self.b1 * np.sin(self.m * kx)
        # With q counted from the bottom of each column, eps = a - |b| cos(q), and the states up to `end` are filled.
        bend = np.sign(b) * self.m**2 * wave
        end = np.arccos(np.clip((a - energy) / abs(b), -1, 1))
        cos, cos_squared = np.sin(end), end / 2 + np.sin(2 * end) / 4
        determinant = self.c**2 * (abs(b) * (bend * cos_squared - a * cos) - slope**2 * (end - cos_squared))
        return np.mean([end, bend * cos - a * end, self.c**2 * abs(b) * cos, determinant], axis=1) / np.pi

    def filling(self, energy):
        return 2 * self.below(energy)[0]


def square(t2=0.0):
    return Lattice({"geometry": "square", "t": 1.0, "t2": t2}, -2, -2, -4 * t2, 1, 1, 1, (4 * t2,))


def triangular(t_prime=-1.0):
    saddles = (-2.0, 2 + 4 * t_prime) if t_prime != -1 else (-2.0,)
    return Lattice({"t": -1.0, "t_prime": t_prime}, 2, 0, -4 * t_prime, 0.5, 0.75**0.5, 0.75**0.5, saddles)


def direct_current(lattice, U, n, T):
    """Return `hall_dc`, the resistivity and the thermopower."""
    found = coefficients(lattice, U, n, T)
    return found["hall_dc"], found["resistivity"], found["seebeck"]


def coefficients(lattice, U, n, T):
    """Return them by the names of their columns."""
    step = T / STEPS_PER_T
    x = step * np.arange(-WINDOW * STEPS_PER_T, WINDOW * STEPS_PER_T + 1)
    filled, empty = expit(-x / T), expit(x / T)
    window = filled * empty * step / T

    def excess(mu):
        return 4 * window[::4] @ [lattice.filling(mu + omega) for omega in x[::4]] - n

    cold = brentq(lambda mu: lattice.filling(mu) - n, -7, 7)
    mu = brentq(excess, cold - 8 * T, cold + 8 * T, xtol=1e-4 * T)
    sums = np.array([lattice.below(mu + edge) for edge in np.append(x - step / 2, x[-1] + step / 2)])
    states, (_, xx, yy, determinant) = np.diff(sums[:, 0]), (sums[1:] + sums[:-1]).T / 2

    def decays(particles, holes):
        return np.convolve(np.convolve(particles, particles), holes[::-1])[len(x) - 1 : 2 * len(x) - 1]

    rate = np.pi * U**2 / step * (decays(states * empty, states * filled) + decays(states * filled, states * empty))
    # Near the ends of the grid the rate lacks some decays, and no state conducts.
    window[abs(x) > WINDOW * T / 2] = 0
    rate[states == 0] = np.inf  # outside the band, where it may be zero
    moments = window * (x / T) ** np.arange(3)[:, None]
    (along_x, heat, squared_heat), along_y = moments @ (xx / (2 * rate)), window @ (yy / (2 * rate))
    transverse, transverse_heat, _ = moments @ (2 * determinant / (8 * rate**2))
    return {
        "hall_dc": -transverse / (2 * along_x * along_y),
        "resistivity": lattice.area / (2 * along_x),
        "seebeck": -heat / along_x,
        "lorenz": squared_heat / along_x - (heat / along_x) ** 2,
        "nernst": (transverse_heat - transverse * heat / along_x) / (along_y * lattice.area),
    }
