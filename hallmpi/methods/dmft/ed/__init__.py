"""The solver `ed`: exact diagonalisation at finite T, on growing baths whose differences give the error."""

from __future__ import annotations

from collections.abc import Mapping

from .... import limits
from ....model.point import Context, Point
from ....model.result import Result
from ....model.units import NUMBER, Unit
from ...cost import Cost
from ...observables import observable_units
from ..equations import Equations
from ..solver import Solver
from .ladder import EdOptions, Ladder

# The cost, which the largest bath dominates.
NEEDS_LARGEST_BATH = 0.08  # T, below which the ladder usually climbs to the end
LARGEST_BATH = Cost(serial=8.0, memory=1e8)
USUAL_SECONDS, USUAL_BYTES = 0.1, 2e7  # at T = |t| and above; colder points take more iterations


class ExactDiagonalisation(Solver):
    name = "ed"
    options = (EdOptions,)
    defining_keys = ("dmft.bath_sites",)
    arrays: Mapping[str, Unit] = {
        **observable_units("levels"),
        "levels/bath_sites": NUMBER,
        "levels/misfit": NUMBER,
        "bath_sites": NUMBER,
    }

    def cost(self, point: Point) -> Cost:
        sites = point.options[EdOptions].bath_sites
        if sites == limits.BATH_SITES or (not sites and point.T < NEEDS_LARGEST_BATH):
            return LARGEST_BATH
        return Cost(serial=USUAL_SECONDS / min(point.T, 1), memory=USUAL_BYTES)

    def solve(self, equations: Equations, coarser: Equations, context: Context) -> Result:
        return context.team.lead(lambda: Ladder(equations, coarser, context, equations.point.options).run())
