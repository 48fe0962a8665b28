"""The solver `nrg`: the numerical renormalisation group on the real axis, corrected by exact Matsubara data."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from ....iteration.mixing import anderson
from ....model.options import OptionSet
from ....model.point import Context, Point
from ....model.result import Result
from ....model.units import Unit
from ...cost import Cost, transport_cost
from ..ed.options import USUAL_SITES
from ..ed.work import ed_work
from ..equations import Equations
from ..solver import Solver
from .arrays import STAGE_ARRAYS
from .ed_reference import aiming_at_hall
from .self_consistency import NrgSelfConsistency
from .stages import NrgOptions, planned_work


class Nrg(Solver):
    name = "nrg"
    options = (NrgOptions,)
    defining_keys = tuple(f"dmft.{name}" for name in NrgOptions.key_names())
    arrays: Mapping[str, Unit] = STAGE_ARRAYS
    has_real_axis = True
    finest_mesh = 512  # only the reference by exact diagonalisation works on it
    mixer = staticmethod(anderson)

    def work(self, point: Point) -> Cost:
        """The chains grow longer with each decade of T below |t|. The numbers are fits to measured runs."""
        options = point.options[NrgOptions]
        last = options.stages[options.expected_stages - 1]
        chains = 0.055 * sum(planned_work(options)) * (1 + 0.35 * max(-math.log10(point.T), 0))
        reference = ed_work(replace(point, options=OptionSet((aiming_at_hall(point),))), USUAL_SITES)
        rest = transport_cost(point) if point.transport.enabled and point.model.band else Cost(0)
        memory = min(6e7 + 300 * last.multiplets**2, 3.5e8)
        return Cost(0.2 + reference.serial + rest.serial, chains + rest.shared, last.shifts, memory)

    def solve(self, equations: Equations, coarser: Equations, context: Context) -> Result:
        return NrgSelfConsistency(equations, coarser, self.mixer, context).run()
