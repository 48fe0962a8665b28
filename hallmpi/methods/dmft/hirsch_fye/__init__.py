"""The solver `hirsch-fye`: quantum Monte Carlo at several time steps side by side, extrapolated to zero."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields

from ....impurity.estimator import Diagnostics
from ....model.point import Context, Point
from ....model.result import Result
from ....model.units import ENERGY, NUMBER, Unit
from ....monte_carlo import rounds
from ...cost import Cost
from ...observables import observable_units
from ..equations import Equations
from ..solver import Solver
from . import time_step
from .hirsch_fye_options import HirschFyeOptions
from .leader import Leader
from .sampling_cost import sampling_cost


class HirschFye(Solver):
    name = "hirsch-fye"
    options = (HirschFyeOptions,)
    defining_keys = ("dmft.slices", "dmft.seed", "dmft.sweeps", "dmft.chains", "dmft.kernel", "dmft.start")
    goal_keys = ("dmft.max_sweeps",)
    arrays: Mapping[str, Unit] = {
        **observable_units("levels"),
        **{f"levels/{name}": NUMBER for name in ("slices", "weight", "sweeps")},
        **{f"levels/{field.name}": NUMBER for field in fields(Diagnostics)},
        "levels/sigma": ENERGY,
        "sigma_extrapolated": ENERGY,
    }

    def objection(self, point: Point) -> str | None:
        return time_step.objection(point)

    def warning(self, point: Point) -> str:
        return time_step.warning(point)

    def cost(self, point: Point) -> Cost:
        return sampling_cost(point)

    def solve(self, equations: Equations, coarser: Equations, context: Context) -> Result:
        return rounds.sample(context.team, lambda: Leader(equations, coarser, context))
