"""The solver `nrg`: the numerical renormalisation group on the real axis, corrected by exact Matsubara data."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from ....model.point import Context, Point
from ....model.result import Result
from ....model.units import Unit
from ...cost import Cost, transport_cost
from ..ed.ed_options import USUAL_SITES
from ..ed.ladder_cost import ladder_cost
from ..equations import Equations
from ..solver import Solver
from .anchor import aiming_at_hall
from .cycle import Cycle
from .spectral_arrays import STAGE_ARRAYS
from .stages import NrgOptions, planned_work

# The cost.
SETUP_SECONDS, SECONDS_PER_WORK, COLD_SLOWDOWN = 0.2, 0.16, 0.35  # the last is per decade of T below |t|
BYTES, BYTES_PER_SQUARED_MULTIPLET, MOST_BYTES = 6e7, 300, 3.5e8


class Renormalisation(Solver):
    name = "nrg"
    options = (NrgOptions,)
    defining_keys = tuple(f"dmft.{name}" for name in NrgOptions.key_names())
    arrays: Mapping[str, Unit] = STAGE_ARRAYS
    has_real_axis = True
    finest_mesh = 512  # only the anchor works on it

    def cost(self, point: Point) -> Cost:
        options = point.options[NrgOptions]
        last = options.stages[options.expected_stages - 1]
        decades = max(-math.log10(point.T), 0)
        chains = SECONDS_PER_WORK * sum(planned_work(options)) * (1 + COLD_SLOWDOWN * decades)
        anchor = ladder_cost(replace(point, options=aiming_at_hall(point)), USUAL_SITES)
        rest = transport_cost(point) if point.transport.enabled else Cost(0)
        memory = min(BYTES + BYTES_PER_SQUARED_MULTIPLET * last.multiplets**2, MOST_BYTES)
        return Cost(SETUP_SECONDS + anchor.serial + rest.serial, chains + rest.shared, last.shifts, memory)

    def solve(self, equations: Equations, coarser: Equations, context: Context) -> Result:
        return Cycle(equations, coarser, context).run()
