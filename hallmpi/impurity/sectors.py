"""The Hamiltonian of an impurity with a large bath, as a sparse matrix in each sector (N_up, N_down)."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._kernels.star_portable import COLUMNS
from ..errors import NumericalError
from ..machine.simd import instruction_set
from .anderson import Impurity, dressed_level

MOST_LANCZOS_STEPS = 100_000  # a hundred times what the coldest points take


class _Pattern(NamedTuple):
    """The states of one spin, and their hops as a sparse matrix by rows. Site 0 is the impurity."""

    filled: np.ndarray  # (states, sites)
    start: np.ndarray
    to: np.ndarray
    site: np.ndarray  # of the bath, from 0
    sign: np.ndarray


@functools.cache
def _pattern(sites: int, electrons: int) -> _Pattern:
    states = np.array([state for state in range(2**sites) if state.bit_count() == electrons])
    filled = states[:, None] >> np.arange(sites) & 1
    bath = filled[:, 1:]
    rows, site = np.nonzero(bath != filled[:, :1])
    to = np.searchsorted(states, states[rows] ^ (2 << site | 1))
    crossings = (np.cumsum(bath, axis=1) - bath)[rows, site]
    start = np.searchsorted(rows, np.arange(len(states) + 1))
    return _Pattern(filled, start.astype(np.intc), to.astype(np.intc), site, (-1) ** crossings)


class OneSpin(NamedTuple):
    """The electrons of one spin. The kernels read the last three fields."""

    energies: np.ndarray
    occupied: np.ndarray  # whether each state has the impurity filled
    start: np.ndarray
    to: np.ndarray
    amplitude: np.ndarray

    @classmethod
    def of(cls, impurity: Impurity, electrons: int) -> OneSpin:
        bath = impurity.bath
        pattern = _pattern(len(bath.energies) + 1, electrons)
        return cls(
            energies=pattern.filled @ np.append(-impurity.mu, bath.energies),
            occupied=pattern.filled[:, 0] == 1,
            start=pattern.start,
            to=pattern.to,
            amplitude=pattern.sign * np.sqrt(bath.weights)[pattern.site],
        )


def kernels() -> Any:
    return importlib.import_module(f"hallmpi._kernels.star_{instruction_set()}")


def _padded(values: np.ndarray, first: int) -> np.ndarray:
    """Return COLUMNS entries of the last axis, with zeros past its end."""
    own = values[..., first : first + COLUMNS]
    block = np.zeros((*own.shape[:-1], COLUMNS))
    block[..., : own.shape[-1]] = own
    return block


def _by_blocks(count: int, of_block: Callable[[int], np.ndarray]) -> np.ndarray:
    return np.hstack([of_block(first) for first in range(0, count, COLUMNS)])[:, :count]


class SparseSector:
    """Vectors are columns, with the down spin's state as the fast index. No eigenvalue is above `highest`."""

    def __init__(self, impurity: Impurity, up: int, down: int) -> None:
        self.up, self.down = OneSpin.of(impurity, up), OneSpin.of(impurity, down)
        self.doubly_occupied = np.outer(self.up.occupied, self.down.occupied)
        self.diagonal = self.up.energies[:, None] + self.down.energies + impurity.U * self.doubly_occupied
        self.size = self.diagonal.size
        # n_up n_down <= (n_up + n_down) / 2, which bounds H by that of free electrons.
        falling = dressed_level(impurity.U / 2 - impurity.mu, impurity.bath).energies[::-1]
        self.highest = float(falling[:up].sum() + falling[:down].sum())

    def chebyshev(self, vectors: np.ndarray, centre: float, radius: float, degree: int) -> np.ndarray:
        """Apply T_degree((H - centre) / radius)."""
        operator = (self.up, self.down, self.diagonal - centre)
        return _by_blocks(
            vectors.shape[1], lambda first: kernels().chebyshev(*operator, _padded(vectors, first), radius, degree)
        )

    def times(self, vectors: np.ndarray) -> np.ndarray:
        return self.chebyshev(vectors, centre=0.0, radius=1.0, degree=1)

    def resolvent(self, vectors: np.ndarray, energies: np.ndarray, omega: np.ndarray, tolerance: float) -> np.ndarray:
        """Return <v| 1 / (E + i omega - H) |v>, with a column for each vector v and its energy E."""

        def of_block(first: int) -> np.ndarray:
            block = _padded(vectors, first), _padded(energies, first)
            values = kernels().resolvent(
                self.up, self.down, self.diagonal, *block, omega, tolerance, MOST_LANCZOS_STEPS
            )
            if values is None:
                raise NumericalError("Lanczos's recursion did not converge")
            return values

        return _by_blocks(len(energies), of_block)
