"""A rough model of Hirsch-Fye's time and memory. It must guess the bath, which is not fitted yet."""

from __future__ import annotations

from ....impurity.sampling import KERNELS, SEGMENT_EXPONENT, sweep_cost
from ....model.point import Point
from ....model.result import DEFAULT_TARGET
from ....monte_carlo.chains import BUNDLE
from ...cost import Cost
from .hirsch_fye_options import HirschFyeOptions
from .time_step import slices_for

# The Weiss field: its poles grow in number as T falls, and spread over the band and 1.5 U.
WARM_POLES, POLES_TIMES_T, MOST_COLD_POLES = 4, 0.4, 6
SPREAD_PER_U = 1.5
# The sweeps.
FIXED_SWEEP_ITERATIONS = 5
LEAST_MEASUREMENTS = 70  # per chain, over all iterations of the shortest run
SWEEPS_POWER_OF_U = 3.5  # the default target needs about U to this power, on top of the shortest run
TIGHTEST_TARGET = 1e-12  # keeps that finite
ALL_LEVELS = 1.3  # times the seconds of the finest
# The leader: the guide, which is slower when cold, and a share of the sampling's time.
GUIDE_SECONDS, LEADER_SHARE = 0.07, 0.02
# Bytes: the chains with their messages, the fits of the finest level, and the dense kernel's matrices.
BYTES_PER_SPIN, BYTES_PER_SLICE, DENSE_BYTES_PER_ELEMENT = 60.0, 1.2e4, 64


def sampling_cost(point: Point) -> Cost:
    options, U, T = point.options[HirschFyeOptions], point.U, point.T
    slices = slices_for(point)
    finest = max(slices)
    poles = round(WARM_POLES + min(POLES_TIMES_T / T, MOST_COLD_POLES))
    segments = 1 + int((SPREAD_PER_U * U + point.band.width) / T / SEGMENT_EXPONENT)
    kernels = KERNELS if options.kernel == "auto" else (options.kernel,)

    def seconds_per_sweep(count: int) -> float:
        return min(sweep_cost(kernel, count, poles, segments) for kernel in kernels) / 1e9

    if options.sweeps:
        seconds = FIXED_SWEEP_ITERATIONS * options.sweeps * sum(map(seconds_per_sweep, slices))
    else:
        least = LEAST_MEASUREMENTS * options.chains * max(2, finest / (2 * poles))
        for_target = U**SWEEPS_POWER_OF_U * (DEFAULT_TARGET / max(options.target, TIGHTEST_TARGET)) ** 2
        seconds = (least + min(for_target, options.sweep_limit)) * seconds_per_sweep(finest) * ALL_LEVELS

    memory = BYTES_PER_SPIN * options.chains * sum(slices) + BYTES_PER_SLICE * finest
    if options.kernel == "dense":
        memory += DENSE_BYTES_PER_ELEMENT * finest**2
    leader = GUIDE_SECONDS / min(T, 1) ** 0.5 + LEADER_SHARE * seconds
    return Cost(serial=leader, shared=seconds, width=options.chains // BUNDLE, memory=memory)
