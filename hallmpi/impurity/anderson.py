"""The impurity problem, and the answer that either solver gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..matsubara import pole_sum, time_kernel
from ..model.schema import ARRAY, Part, Record


class Poles(NamedTuple):
    """The function sum_j weights_j / (z - energies_j), with positive weights."""

    energies: np.ndarray
    weights: np.ndarray

    @classmethod
    def none(cls) -> Poles:
        return cls(np.zeros(0), np.zeros(0))

    def __call__(self, iw: np.ndarray) -> np.ndarray:
        return pole_sum(iw, self.energies, self.weights)

    def in_time(self, tau: np.ndarray, beta: float) -> np.ndarray:
        return time_kernel(tau, self.energies, beta) @ self.weights


POLES = Record(Poles, Part("energies", "energies", ARRAY), Part("weights", "weights", ARRAY))


def star_hamiltonian(level: float, *baths: Poles) -> np.ndarray:
    """Return the one-particle Hamiltonian of a level, site 0, coupled to the poles of the baths."""
    matrix = np.diag(np.concatenate([[level], *(bath.energies for bath in baths)]))
    matrix[0, 1:] = matrix[1:, 0] = np.sqrt(np.concatenate([bath.weights for bath in baths]))
    return matrix


def dressed_level(level: float, *baths: Poles) -> Poles:
    """Return the poles of 1 / (z - level - sum of the baths)."""
    energies, vectors = np.linalg.eigh(star_hamiltonian(level, *baths))
    return Poles(energies, vectors[0] ** 2)


@dataclass(frozen=True)
class Impurity:
    """H = -mu n + U n_up n_down, coupled to a bath with the hybridisation function `bath`."""

    beta: float
    U: float
    mu: float
    bath: Poles


@dataclass(frozen=True)
class Solution:
    """G from tau = 0 to beta and on the grid's frequencies, and the double occupancy.

    Each noise has one row per Markov chain: its deviation from the mean, scaled so that the squares add up to the
    variance of the mean.
    """

    g_tau: np.ndarray
    g_tau_error: np.ndarray
    giw: np.ndarray
    double_occupancy: float
    giw_noise: np.ndarray
    double_occupancy_noise: np.ndarray

    @classmethod
    def without_noise(cls, g_tau: np.ndarray, error: float, giw: np.ndarray, double_occupancy: float) -> Solution:
        return cls(g_tau, np.full(len(g_tau), error), giw, double_occupancy, np.zeros((0, len(giw))), np.zeros(0))
