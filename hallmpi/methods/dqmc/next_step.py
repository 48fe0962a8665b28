"""What a point needs next: more sweeps, a larger cluster, a finer time step, or nothing, for a reason that it names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.point import Point
from ...model.result import OK, TARGET_MISSED, error_scale
from ...monte_carlo import budget
from ..observables import Observables
from .cluster_run import Reading
from .coverage import LARGEST_CHOSEN_SIZE, MOST_CHOSEN_SLICES, SIZE_STEP
from .dqmc_options import DqmcOptions
from .limit import Doubt, Limit

SYSTEMATIC_SHARE = 0.6  # of the target; beyond it another step is cheaper than squeezing the noise
SURE = 2.5  # standard errors, by which a doubt or a sign may be off
PATIENCE = 2  # times the sweep limit; a target that needs more is given up at once
SIGN_PROBLEM = 0.5  # a smaller mean sign is the main reason for a target that is missed


class NextStep(NamedTuple):
    """`sweeps` are those to add to each run. A `status` ends the point."""

    sweeps: np.ndarray | float = 0.0
    size: int = 0
    slices: int = 0
    status: str = ""


def out_of_sweeps(readings: Sequence[Reading], why: str) -> str:
    """Return the status of a point that more sweeps would help."""
    worst = min(readings, key=lambda reading: reading.sign, default=None)
    if worst is None or worst.sign > SIGN_PROBLEM:
        return why
    sign = f"the mean sign is {worst.sign:.2g} ± {worst.sign_error:.1g} on {worst.size} x {worst.size} sites"
    if not all(reading.has_sign for reading in readings):
        return f"sign problem: {sign}, too small to divide by. Raise T, or use `dmft`"
    return f"sign problem: {sign}, and {why}. Raise T, max_sweeps or target_error, or use `dmft`"


def to_resolve_the_sign(point: Point, readings: Sequence[Reading], weights: np.ndarray) -> NextStep:
    """Sample only the cheapest run that lacks a sign, until it has one or the largest possible sign is too small.

    The noise of `hall` is at least about that of the sign, relative to the sign.
    """
    options = point.options[DqmcOptions]
    reading = min((reading for reading in readings if not reading.has_sign), key=lambda reading: reading.sampling.cost)
    largest_sign = max(reading.sign, 0) + SURE * reading.sign_error
    noise = np.abs(weights).sum() * reading.sign_error / largest_sign
    needed = reading.sweeps * (noise / options.target) ** 2
    left = options.sweeps - reading.sweeps if options.sweeps else np.inf
    if needed > PATIENCE * options.sweep_limit or left <= 0:
        return NextStep(status=out_of_sweeps(readings, TARGET_MISSED))
    return NextStep(sweeps=min(budget.GROWTH * reading.sweeps, left) * np.array([one is reading for one in readings]))


def _of_hall(doubt: Doubt, standard_errors: float = 1.0) -> float:
    return Observables.of(doubt.beyond_noise(standard_errors)).hall


def _refinement(limit: Limit, tolerated: float, standard_errors: float) -> NextStep | None:
    """Return the step that mends the larger systematic error, if it exceeds what is `tolerated` and is ours to take."""
    options, size, slices = limit.point.options[DqmcOptions], limit.sizes[-1] + SIZE_STEP, 2 * limit.slices[-1]
    steps = []
    if not options.size and size <= LARGEST_CHOSEN_SIZE:
        steps.append((_of_hall(limit.finite_size, standard_errors), NextStep(size=size)))
    if not options.slices and slices <= MOST_CHOSEN_SLICES:
        steps.append((_of_hall(limit.time_step, standard_errors), NextStep(slices=slices)))
    error, step = max(steps, key=lambda pair: pair[0], default=(0, None))
    return step if error > tolerated else None


def _sweeps_needed(limit: Limit, variance: float) -> np.ndarray:
    readings = limit.readings
    errors = limit.influence * [Observables.of(reading.filled.errors).hall for reading in readings]
    done = np.array([reading.sweeps for reading in readings])
    return budget.sweeps_needed(errors, done, [reading.sampling.cost for reading in readings], variance)


def _more_sweeps(limit: Limit, target: float) -> NextStep | None:
    """Plan for the systematic errors that are sure. The rest may vanish with the noise, so they only double a run."""
    done = np.array([reading.sweeps for reading in limit.readings])
    sure, likely = ([_of_hall(limit.finite_size, margin), _of_hall(limit.time_step, margin)] for margin in (SURE, 1))
    if np.linalg.norm(sure) >= target:
        return None
    least, most = (_sweeps_needed(limit, budget.allowed_variance(target, errors)) for errors in (sure, likely))
    sweeps = budget.top_up(np.maximum(least, np.minimum(most, 2 * done)), done)
    return NextStep(sweeps=sweeps) if sweeps.any() else None


def to_reach_the_target(limit: Limit) -> NextStep:
    options = limit.point.options[DqmcOptions]
    target = options.target * error_scale(Observables.of(limit.values).hall)
    if Observables.of(limit.errors).hall <= target:
        return NextStep(status=OK)
    least = _sweeps_needed(limit, target**2).sum()
    if least > PATIENCE * options.sweep_limit:
        return NextStep(status=out_of_sweeps(limit.readings, f"{TARGET_MISSED}, which would take {least:.0e} sweeps"))

    cause = "size" if _of_hall(limit.finite_size) > _of_hall(limit.time_step) else "number of slices"
    return (
        _refinement(limit, SYSTEMATIC_SHARE * target, SURE)
        or _more_sweeps(limit, target)
        or _refinement(limit, SYSTEMATIC_SHARE * target, standard_errors=1)
        or NextStep(status=f"{TARGET_MISSED}, which needs a larger {cause}")
    )
