"""The impurity problem, and the answer that either solver gives."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..matsubara import pole_sum, time_kernel


class Poles(NamedTuple):
    """The function sum_j weights_j / (z - energies_j), with positive weights."""

    energies: np.ndarray
    weights: np.ndarray

    def __call__(self, iw: np.ndarray) -> np.ndarray:
        return pole_sum(iw, self.energies, self.weights)

    def in_time(self, tau: np.ndarray, beta: float) -> np.ndarray:
        return time_kernel(tau, self.energies, beta) @ self.weights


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
    """G at the times `tau` and on the grid's frequencies, and the double occupancy.

    `noise` has one row per Markov chain: its deviation from the mean in Re G(iw), Im G(iw) and the double
    occupancy, scaled so that the squares add up to the variance of the mean. An exact solver has no rows.
    """

    tau: np.ndarray
    g_tau: np.ndarray
    g_tau_error: np.ndarray
    giw: np.ndarray
    double_occupancy: float
    noise: np.ndarray
    diagnostics: dict[str, float] = field(default_factory=dict)
