"""What the target on the error of `hall` asks of the levels: more sweeps, a finer time step, or nothing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....model.result import error_scale
from ....monte_carlo import budget
from ...observables import Observables
from ..equations import Equations
from .answer import Answer, weights_of
from .hirsch_fye_options import HirschFyeOptions
from .level import Level
from .time_step import MOST_SLICES

TIME_STEP_SHARE = 0.6  # of the target; beyond it a finer level is cheaper than squeezing the noise


class Demand(NamedTuple):
    """`sweeps` are those to add to each level. If a target that is not met demands nothing, it is out of reach."""

    is_met: bool
    sweeps: np.ndarray | float = 0.0
    finer_level: bool = False


def demand(equations: Equations, levels: Sequence[Level], answer: Answer) -> Demand:
    options = equations.point.options[HirschFyeOptions]
    hall, noise, time_step, lattice_and_bath = (Observables.of(part).hall for part in answer)
    target = options.target * error_scale(hall)
    if np.linalg.norm([noise, time_step, lattice_and_bath]) <= target:
        return Demand(is_met=True)

    done = np.array([level.average.sweeps for level in levels])
    needed = budget.sweeps_needed(
        errors=np.abs(weights_of(levels)) * [Observables.of(level.average.error).hall for level in levels],
        done=done,
        costs=[level.sampling(equations).cost for level in levels],
        variance=budget.allowed_variance(target, [time_step, lattice_and_bath]),
    )
    if budget.is_hopeless(needed, options.sweep_limit):
        return Demand(is_met=False)

    can_refine = not options.slices and 2 * levels[-1].slices <= MOST_SLICES
    if can_refine and time_step > TIME_STEP_SHARE * target:
        return Demand(is_met=False, finer_level=True)
    return Demand(is_met=False, sweeps=budget.top_up(needed, done))
