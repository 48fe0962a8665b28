"""What a point needs next: more sweeps, a larger cluster, a finer time step, or nothing, for a reason that it names."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...iteration.loop import NextStep
from ...model.point import Point
from ...model.result import error_scale
from ...model.status import OK, TargetMissed
from ...monte_carlo import budget
from ...monte_carlo.systematic_error import SURE
from .extrapolation import Extrapolation
from .options import DqmcOptions
from .parameters import LARGEST_CHOSEN_SIZE, MOST_CHOSEN_SLICES, SIZE_STEP
from .run import RunEstimate

OUT_OF_REACH = 2  # times the sweep limit; a target that needs more is given up at once
SIGN_PROBLEM = 0.5  # a smaller mean sign is the main reason for a target that is missed


def with_sign_problem(runs: Sequence[RunEstimate], why: str) -> str:
    """Return the status of a point that more sweeps would help."""
    worst = min(runs, key=lambda run: run.sign, default=None)
    if worst is None or worst.sign > SIGN_PROBLEM:
        return why
    sign = f"the mean sign is {worst.sign:.2g} ± {worst.sign_error:.1g} on {worst.size} x {worst.size} sites"
    if not all(run.has_sign for run in runs):
        return f"sign problem: {sign}, too small to divide by. Raise T, or use `dmft`"
    return f"sign problem: {sign}, and {why}. Raise T, max_sweeps or target_error, or use `dmft`"


def to_resolve_the_sign(point: Point, runs: Sequence[RunEstimate], weights: np.ndarray) -> NextStep:
    """Sample only the cheapest run that lacks a sign, until it has one or the largest possible sign is too small.

    The noise of `hall` is at least about that of the sign, relative to the sign.
    """
    options = point.options[DqmcOptions]
    run = min((run for run in runs if not run.has_sign), key=lambda run: run.sampling.work)
    largest_sign = max(run.sign, 0) + SURE * run.sign_error
    noise = np.abs(weights).sum() * run.sign_error / largest_sign
    needed = run.sweeps * (noise / options.target) ** 2
    left = options.sweeps - run.sweeps if options.sweeps else np.inf
    if needed > OUT_OF_REACH * options.sweep_limit or left <= 0:
        return NextStep(with_sign_problem(runs, TargetMissed.ANY))
    return NextStep(sweeps=min(budget.GROWTH * run.sweeps, left) * np.array([one is run for one in runs]))


def _refinement(limit: Extrapolation, target: float, standard_errors: float) -> NextStep | None:
    """Return the step that mends the larger systematic error, if that is too large and the step is ours to take."""
    options, errors = limit.point.options[DqmcOptions], {}
    if not options.size and limit.sizes[-1] + SIZE_STEP <= LARGEST_CHOSEN_SIZE:
        errors["size"] = limit.finite_size.beyond_noise(standard_errors).hall
    if not options.slices and 2 * limit.slices[-1] <= MOST_CHOSEN_SLICES:
        errors["slices"] = limit.time_step.beyond_noise(standard_errors).hall
    if not max(errors.values(), default=0) > budget.SYSTEMATIC_SHARE * target:
        return None
    return NextStep(refine=max(errors, key=errors.__getitem__))


def _sweeps_needed(limit: Extrapolation, variance: float) -> np.ndarray:
    runs = limit.runs
    errors = limit.influence * [run.at_density.errors.hall for run in runs]
    done = np.array([run.sweeps for run in runs])
    return budget.sweeps_needed(errors, done, [run.sampling.work for run in runs], variance)


def _more_sweeps(limit: Extrapolation, target: float) -> NextStep | None:
    """Plan for the systematic errors that are sure. The rest may vanish with the noise, so they only double a run."""
    done = np.array([run.sweeps for run in limit.runs])
    systematic = (limit.finite_size, limit.time_step)
    sure, likely = ([error.beyond_noise(margin).hall for error in systematic] for margin in (SURE, 1))
    if np.linalg.norm(sure) >= target:
        return None
    least, most = (_sweeps_needed(limit, budget.allowed_variance(target, errors)) for errors in (sure, likely))
    sweeps = budget.top_up(np.maximum(least, np.minimum(most, 2 * done)), done)
    return NextStep(sweeps=sweeps) if sweeps.any() else None


def to_reach_the_target(limit: Extrapolation) -> NextStep:
    options = limit.point.options[DqmcOptions]
    target = options.target * error_scale(limit.estimate.values.hall)
    if limit.estimate.errors.hall <= target:
        return NextStep(OK)
    least = _sweeps_needed(limit, target**2).sum()
    if least > OUT_OF_REACH * options.sweep_limit:
        return NextStep(with_sign_problem(limit.runs, f"{TargetMissed.ANY}, which would take {least:.0e} sweeps"))

    is_size = limit.finite_size.beyond_noise().hall > limit.time_step.beyond_noise().hall
    cause = "size" if is_size else "number of slices"
    return (
        _refinement(limit, target, SURE)
        or _more_sweeps(limit, target)
        or _refinement(limit, target, standard_errors=1)
        or NextStep(f"{TargetMissed.ANY}, which needs a larger {cause}")
    )
