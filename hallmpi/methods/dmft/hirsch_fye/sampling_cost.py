"""A rough model of Hirsch-Fye's time and memory. It must guess the bath, which is not fitted yet, and the noise."""

from __future__ import annotations

import math

import numpy as np

from ....impurity.sampling import SEGMENT_EXPONENT, SHORTEST_INTERVAL, measured_cost
from ....model.point import Point
from ....model.result import DEFAULT_TARGET
from ....monte_carlo import budget, extrapolation
from ....monte_carlo.chains import BUNDLE
from ...cost import TIGHTEST_TARGET, Cost
from ..guide import guide_seconds
from .hirsch_fye_options import HirschFyeOptions
from .schedule import (
    FIRST_WARM_UP,
    LEADER_SECONDS,
    USUAL_ITERATIONS,
    chains_for,
    fewest_measurements,
    guessed_autocorrelation,
)
from .time_step import slices_for

# The Weiss field: its poles grow in number as T falls, and by one for each decade of the target or for fixed sweeps.
WARM_POLES, POLES_TIMES_T, MOST_COLD_POLES, MOST_POLES_FOR_TARGET = 3.6, 0.22, 4, 3
SPREAD_PER_WIDTH = 0.8  # they spread over this share of the band, and U
# One sweep leaves `hall` the relative variance NOISE U^4 / T^1.4 exp(-3.4 (n - 1)), with n counted from the side of the
# van Hove point. This meets three in four of 60 points on three lattices within a factor of 3.
NOISE, POWER_OF_U, POWER_OF_T, DOPING_RATE = 7e-8, 4.0, 1.4, 3.4
FULL_ASYMMETRY = 0.3  # of those lattices: the sum of the band's edges, over its width
FIXED_SWEEP_ITERATIONS = 5
SLOWDOWN = 1.25  # of a run beside the model of its kernel, from the global moves and the bookkeeping
# Bytes: the chains with their messages, the fits of the finest level, and the dense kernel's matrices.
BYTES_PER_SPIN, BYTES_PER_SLICE, DENSE_BYTES_PER_ELEMENT = 60.0, 1.2e4, 64


def _costs(point: Point, slices: list[int]) -> np.ndarray:
    """Return the nanoseconds of a sweep at each L."""
    options = point.options[HirschFyeOptions]
    decades = 1 if options.sweeps else np.clip(math.log10(DEFAULT_TARGET / options.target), 0, MOST_POLES_FOR_TARGET)
    poles = round(WARM_POLES + min(POLES_TIMES_T / point.T, MOST_COLD_POLES) + decades)
    segments = 1 + int((point.U + SPREAD_PER_WIDTH * point.band.width) / point.T / SEGMENT_EXPONENT)
    kernel = "dense" if options.kernel == "dense" else "linear"

    def cost(count: int) -> float:
        interval = max(SHORTEST_INTERVAL, count // (2 * poles) if options.sweeps else 0)
        return SLOWDOWN * measured_cost(kernel, count, poles, min(segments, count), interval)

    return np.array([cost(count) for count in slices])


def _noise(point: Point) -> float:
    asymmetry = np.clip(sum(point.band.bounds) / point.band.width / FULL_ASYMMETRY, -1, 1)
    doping = math.exp(-DOPING_RATE * asymmetry * (point.n - 1))
    return math.sqrt(NOISE * point.U**POWER_OF_U / point.T**POWER_OF_T * doping)


def _sweeps(point: Point, slices: list[int], costs: np.ndarray) -> np.ndarray:
    """Return those at each L, over all iterations."""
    options = point.options[HirschFyeOptions]
    weights = extrapolation.weights(slices)
    chains = np.array([chains_for(point, weight) for weight in weights])
    warm_up = chains * FIRST_WARM_UP * guessed_autocorrelation(point)
    if options.sweeps:
        return FIXED_SWEEP_ITERATIONS * (options.sweeps + warm_up)
    measurements = np.array([fewest_measurements(SHORTEST_INTERVAL * cost) for cost in chains * costs])
    # An iteration's own warm-up is about as long as one more measurement.
    shortest = warm_up + USUAL_ITERATIONS * chains * SHORTEST_INTERVAL * (measurements + 1)
    errors = np.abs(weights) * _noise(point)
    needed = budget.sweeps_needed(errors, np.ones(len(slices)), list(costs), max(options.target, TIGHTEST_TARGET) ** 2)
    if budget.is_hopeless(needed, options.sweep_limit):
        return shortest
    return shortest + needed * min(1, options.sweep_limit / max(needed.sum(), 1))


def sampling_cost(point: Point) -> Cost:
    options, slices = point.options[HirschFyeOptions], slices_for(point)
    costs, finest = _costs(point, slices), max(slices)
    memory = BYTES_PER_SPIN * options.chains * sum(slices) + BYTES_PER_SLICE * finest
    if options.kernel == "dense":
        memory += DENSE_BYTES_PER_ELEMENT * finest**2
    return Cost(
        serial=guide_seconds(point) + LEADER_SECONDS * USUAL_ITERATIONS * len(slices) / 2,
        shared=float(_sweeps(point, slices, costs) @ costs) / 1e9,
        width=options.chains // BUNDLE,
        memory=memory,
    )
