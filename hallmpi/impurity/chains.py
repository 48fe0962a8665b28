"""Markov chains of Ising fields, and the choice of the kernel that advances them."""

from __future__ import annotations

import functools
import importlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._kernels.linear_portable import EXTRA_COLUMNS
from ..errors import NumericalError
from ..machine.simd import instruction_set
from .anderson import Impurity, Poles, dressed_level

BUNDLE = 8  # chains that stay on one rank: the widest vector holds eight
MAX_POLES = 16
BLOCK_SECONDS = 2.0  # a job can stop only between blocks
DRIFT_LIMIT = 1e-5
# A segment may stretch G by e^16 between rebuilds, which leaves it good to about 1e-7.
SEGMENT_EXPONENT = 16.0


@functools.cache
def sampler(kernel: str) -> Callable[..., float]:
    """Load a kernel on first use; the dense one brings in SciPy, which most ranks never need."""
    name = "dense" if kernel == "dense" else f"linear_{instruction_set()}"
    return importlib.import_module(f"hallmpi._kernels.{name}").sample


def sweep_cost(kernel: str, slices: int, poles: int, segments: int) -> float:
    """Model the nanoseconds of one sweep of one chain, with its share of the measurements.

    Choices that change the numbers rest on this model and never on a clock, so that runs repeat.
    """
    if kernel == "dense":
        return 0.04 * slices**3 + 2.0 * slices**2 + 300.0 * slices
    return slices * (8 + 0.85 * poles**2) + (4.0 * segments - 2.8) * poles**3 + 150


@dataclass(frozen=True)
class Sampling:
    """Everything that the kernel needs besides the chains. Its unit of work is a block of sweeps."""

    kernel: str
    slices: int
    weiss: Poles
    beta: float
    coupling: float
    segments: int
    cycles: int
    interval: int
    global_moves: bool

    @classmethod
    def plan(cls, impurity: Impurity, slices: int, kernel: str = "auto", longest_block: int = 2**30) -> Sampling:
        """Choose the kernel, its stabilisation, and how often it measures."""
        beta, U = impurity.beta, impurity.U
        # The field couples to n_up - n_down, which leaves U / 2 to the level.
        weiss = dressed_level(U / 2 - impurity.mu, impurity.bath)
        poles, coupling = (len(weiss.energies), float(2 * np.arcsinh(np.sqrt(np.expm1(beta * U / slices / 2) / 2))))
        spread = max(weiss.energies[-1], 0) - min(weiss.energies[0], 0) + U / 2
        segments = int(min(np.ceil(beta * spread / SEGMENT_EXPONENT), slices))
        if kernel == "auto":
            kernel = min(("linear", "dense"), key=lambda name: sweep_cost(name, slices, poles, segments))
        # A linear measurement costs about L / 4M sweeps; a dense rebuild, once per block, about five.
        affordable = 1e9 * BLOCK_SECONDS / (BUNDLE * sweep_cost(kernel, slices, poles, segments))
        longest_block = max(1, min(longest_block, int(affordable)))
        interval = min(max(2, slices // (32 if kernel == "dense" else 2 * poles)), longest_block)
        cycles = max(1, min(16 if kernel == "dense" else 4 // interval, longest_block // interval))
        return cls(kernel, slices, weiss, beta, coupling, segments, cycles, interval, beta * U > 6)

    @property
    def block(self) -> int:
        """Sweeps per block."""
        return self.cycles * self.interval

    @property
    def cost(self) -> float:
        return sweep_cost(self.kernel, self.slices, len(self.weiss.energies), self.segments)


@dataclass
class Chains:
    """The whole state of some chains. Advancing in several steps or in one gives the same bits."""

    fields: np.ndarray  # (chains, L) of +-1
    random: np.ndarray  # (chains, 4) xoshiro256+ states
    sums: np.ndarray  # (chains, L + EXTRA_COLUMNS), laid out in cython_ext/sampling.pxi

    @classmethod
    def start(cls, count: int, slices: int, seed: np.random.SeedSequence, start: str = "mixed") -> Chains:
        """With a mixed start, the even chains begin ordered and the odd ones at random."""
        streams, spins = seed.spawn(2)
        fields = (1 - 2 * (spins.generate_state(count * slices) % 2).astype(np.int8)).reshape(count, slices)
        if start != "random":
            fields[:: 2 if start == "mixed" else 1] = 1
        random = streams.generate_state(4 * count, np.uint64).reshape(count, 4)
        return cls(fields, random, np.zeros((count, slices + EXTRA_COLUMNS)))

    def cleared(self, measuring: bool) -> Chains:
        """Return these chains with zero sums. Idle chains have none, which keeps checkpoints small."""
        count, slices = self.fields.shape
        return Chains(self.fields, self.random, np.zeros((count, (slices + EXTRA_COLUMNS) * measuring)))

    def __getitem__(self, which: slice) -> Chains:
        return Chains(self.fields[which], self.random[which], self.sums[which])

    def __setitem__(self, which: slice, other: Chains) -> None:
        self.fields[which], self.random[which], self.sums[which] = other.fields, other.random, other.sums

    def advance(self, sampling: Sampling, blocks: int, measure: bool = True) -> float:
        """Run `blocks` blocks, and return the largest drift of G between rebuilds."""
        s = sampling
        drift = sampler(s.kernel)(
            self.fields, self.random, self.sums, s.weiss.energies, s.weiss.weights, s.beta, s.coupling,
            s.segments, blocks, s.cycles, s.interval, s.global_moves, measure,
        )  # fmt: skip
        if not np.isfinite(self.sums).all():
            raise NumericalError("the Monte Carlo kernel lost its precision; use more slices")
        return drift
