"""A rough model of the time and memory of determinant QMC. It knows neither the sign nor any added size."""

from __future__ import annotations

import functools
import itertools

import numpy as np

from ...cluster.sampling import ClusterSampling
from ...model.point import Point
from ...model.result import error_scale
from ...monte_carlo import budget
from ...monte_carlo.chains import BUNDLE
from ..cost import TIGHTEST_TARGET, Cost
from .extrapolation import grid_weights
from .options import DqmcOptions
from .parameters import first_sizes, first_slices, torus_of
from .run import AFTER_A_MOVE, PILOT, SHORTEST, WARM_UP, settling

SECONDS_PER_WORK = 8e-10  # measured, per nominal nanosecond of the kernel


@functools.lru_cache(maxsize=1)
def _plan(point: Point) -> tuple[list[ClusterSampling], np.ndarray]:
    """Return the first runs, and the sweeps that each should take."""
    options, sizes, slices = point.options[DqmcOptions], first_sizes(point), first_slices(point)
    grid = itertools.product(sizes, slices)
    samplers = [ClusterSampling.plan(point, torus_of(point, size), count, point.U / 2) for size, count in grid]
    costs = [sampler.work for sampler in samplers]

    of_a_site = max(1.2 * (point.U / point.band.width) ** 0.7, 1e-3)  # the noise of `hall` after one sweep, as fitted
    noises = np.abs(grid_weights(point, sizes, slices) * of_a_site / np.array(sizes)[:, None]).ravel()
    # Far from half filling `hall` is about 1 over the density of carriers.
    target = max(options.target, TIGHTEST_TARGET) * error_scale(1 / point.carriers)
    needed = budget.sweeps_needed(noises, np.ones(len(costs)), costs, target**2)
    needed *= min(1, options.sweep_limit / max(needed.sum(), 1))
    kept = np.maximum(needed, max(options.chains * SHORTEST, options.sweeps or 0))
    return samplers, kept + options.chains * (WARM_UP + PILOT + settling(point) + AFTER_A_MOVE)


def expected_sweeps(point: Point) -> float:
    _, sweeps = _plan(point)
    return float(sweeps.sum())


def dqmc_cost(point: Point) -> Cost:
    options, (samplers, sweeps) = point.options[DqmcOptions], _plan(point)
    spins = options.chains * sum(sampler.torus.sites * sampler.slices for sampler in samplers)
    return Cost(
        serial=0.15 / min(point.T, 1) ** 0.5,  # DMFT's part
        shared=float(sweeps @ [sampler.work for sampler in samplers]) * SECONDS_PER_WORK,
        width=options.chains // BUNDLE,
        memory=max(sampler.memory for sampler in samplers) + 8 * spins,  # with their messages and checkpoints
    )
