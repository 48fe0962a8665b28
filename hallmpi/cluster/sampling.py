"""The kernel of determinant QMC: how often it stabilises and moves globally, and what a sweep costs."""

from __future__ import annotations

import functools
import importlib
import math
from collections.abc import Callable
from dataclasses import dataclass

from .._kernels.cluster_portable import layout
from ..machine.simd import instruction_set
from ..model.point import Point
from ..monte_carlo.chains import BUNDLE, Chains, coupling_for
from .kernel_tables import tables_for
from .torus import Torus, series_of

# Stability. The slices of a segment stretch the density matrix by about exp(tau (W + 2 U)).
SEGMENT_EXPONENT = 25.0  # leaves it good to about 1e-7
DRIFT_LIMIT = 2e-5  # of a segment, on average; the measurements are then good to 1e-6

# Blocks of sweeps, and global moves.
LONGEST_BLOCK, SHORTEST_BLOCK = 8, 2  # sweeps; a block starts with a rebuild, which costs a third of one
BLOCK_SECONDS = 1.0  # a job can stop only between blocks
GLOBAL_MOVES_ABOVE = 14  # U / T beyond which single flips are slow to turn a moment or to move a charge
GLOBAL_MOVES_PER_SITE_AND_SWEEP = 0.02  # for each such amount of U / T
MOST_GLOBAL_MOVES_PER_SITE_AND_SWEEP = 0.1

MEASURING_PERIOD = 2  # slices; neighbours are so alike that measuring all lowers the variance by only 5%

# The work of one chain and both spins, for N sites, in nominal nanoseconds. It chooses the blocks of a batch that a
# checkpoint may have cut, so these must stay as they are.
FLIPS = 0.11  # times N^3, for each slice
KINETIC_AXES, KINETIC_WAVES = 0.7, 1.6  # times N^2.5, for each slice
FOLLOWING = 0.6  # times N^2, for each slice and displacement
PROPOSALS = 80  # times N, for each slice
REBUILD = 0.7  # times N^3, for each segment
GLOBAL_MOVE_SHARE = 0.3  # of the kinetic steps and rebuilds of a sweep


@functools.cache
def _kernel() -> Callable[..., float]:
    return importlib.import_module(f"hallmpi._kernels.cluster_{instruction_set()}").sample


def segments_needed(point: Point) -> int:
    stretch = (point.band.width + 2 * point.U) / point.T
    return math.ceil(stretch / SEGMENT_EXPONENT)


def segments_for(point: Point, slices: int) -> int:
    return min(segments_needed(point), slices)


@dataclass(frozen=True)
class ClusterSampling:
    """The Sampler of a cluster. A sweep proposes one flip on every site and slice. `n` is about the density."""

    torus: Torus
    slices: int
    segments: int
    U: float
    n: float
    T: float
    mu: float

    @classmethod
    def plan(cls, point: Point, torus: Torus, slices: int, mu: float, segments: int = 0) -> ClusterSampling:
        return cls(torus, slices, segments or segments_for(point, slices), point.U, point.n, point.T, mu)

    @property
    def dtau(self) -> float:
        return 1 / (self.T * self.slices)

    @property
    def _global_moves_per_sweep(self) -> float:
        rate = GLOBAL_MOVES_PER_SITE_AND_SWEEP * max(self.U / self.T / GLOBAL_MOVES_ABOVE - 1, 0)
        return self.torus.sites * min(rate, MOST_GLOBAL_MOVES_PER_SITE_AND_SWEEP)

    @property
    def work(self) -> float:
        torus, N = self.torus, self.torus.sites
        flips = FLIPS * N**3 + FOLLOWING * N**2 * len(series_of(torus.band).displacements) + PROPOSALS * N
        kinetic = (KINETIC_AXES if torus.is_separable else KINETIC_WAVES) * N**2 * torus.size
        products = self.slices * kinetic + self.segments * REBUILD * N**3
        return self.slices * flips + products * (1 + GLOBAL_MOVE_SHARE * self._global_moves_per_sweep)

    @property
    def memory(self) -> float:
        matrices = 7 + 4 * self.segments
        return 8 * self.torus.sites**2 * matrices

    @property
    def block(self) -> int:
        affordable = BLOCK_SECONDS * 1e9 / (BUNDLE * self.work)
        return min(2 ** int(math.log2(max(affordable, SHORTEST_BLOCK))), LONGEST_BLOCK)

    @property
    def global_moves(self) -> int:
        """Those of a block."""
        return round(self._global_moves_per_sweep * self.block)

    @property
    def layout(self) -> dict[str, slice]:
        """Where each part lies in the sums of a chain. cython_ext/cluster_estimator.pxi says what they hold."""
        return layout(tables_for(self.torus, self.dtau))

    @property
    def sums_per_chain(self) -> int:
        return max(part.stop for part in self.layout.values())

    def sample(self, chains: Chains, blocks: int, measure: bool) -> float:
        sites, dtau = self.torus.sites, self.dtau
        return _kernel()(
            chains.fields,
            chains.random,
            chains.sums,
            tables_for(self.torus, dtau),
            coupling=coupling_for(1 / self.T, self.U, self.slices),
            level=dtau * (self.mu - self.U / 2),
            electrons=self.n * sites,
            segments=self.segments,
            measuring_period=MEASURING_PERIOD,
            blocks=blocks,
            sweeps=self.block,
            global_moves=self.global_moves,
            measure=measure,
        )
