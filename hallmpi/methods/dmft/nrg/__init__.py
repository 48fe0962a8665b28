"""The solver `nrg`: the numerical renormalisation group on the real axis, corrected by exact Matsubara data."""

from __future__ import annotations

import math
from collections.abc import Mapping

from ....model.point import Context, Point
from ....model.result import DEFAULT_TARGET, Result
from ....model.units import Unit
from ...cost import Cost, transport_cost
from ..equations import Equations
from ..solver import DmftOptions, Solver
from .cycle import Cycle
from .spectral_arrays import STAGE_ARRAYS
from .stages import NrgOptions, planned_work

# The cost.
ANCHOR_SECONDS, SECONDS_PER_WORK, COLD_SLOWDOWN = 0.5, 0.16, 0.35  # the last is per decade of T below |t|
ANCHORED = 0.05  # T, above which `hall` is the anchor's, and asks for no finer stage
USUAL_SHARE = 0.15  # of the finer stages, which the default target needs on average below that
BYTES, BYTES_PER_SQUARED_MULTIPLET, MOST_BYTES = 6e7, 300, 3.5e8


def _share_of_later_stages(point: Point) -> float:
    target = point.options[DmftOptions].target
    if point.T > ANCHORED or target > DEFAULT_TARGET:
        return 0.0
    if target < DEFAULT_TARGET:
        return 1.0
    return 0.0 if point.transport.enabled else USUAL_SHARE


class Renormalisation(Solver):
    name = "nrg"
    options = (NrgOptions,)
    defining_keys = tuple(f"dmft.{name}" for name in NrgOptions.key_names())
    arrays: Mapping[str, Unit] = STAGE_ARRAYS
    has_real_axis = True
    finest_mesh = 512  # only the anchor works on it

    def cost(self, point: Point) -> Cost:
        options = point.options[NrgOptions]
        later, share = options.stages[options.expected_stages :], _share_of_later_stages(point)
        work = sum(planned_work(options)) + share * sum(stage.work for stage in later)
        last = options.stages[-1 if share else options.expected_stages - 1]
        decades = max(-math.log10(point.T), 0)
        chains = SECONDS_PER_WORK * work * (1 + COLD_SLOWDOWN * decades)
        rest = transport_cost(point) if point.transport.enabled else Cost(0)
        memory = min(BYTES + BYTES_PER_SQUARED_MULTIPLET * last.multiplets**2, MOST_BYTES)
        return Cost(ANCHOR_SECONDS + rest.serial, chains + rest.shared, last.shifts, memory)

    def solve(self, equations: Equations, coarser: Equations, context: Context) -> Result:
        return Cycle(equations, coarser, context).run()
