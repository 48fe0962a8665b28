"""The solver `ed`: exact diagonalisation at finite T, on growing baths whose differences give the error."""

from __future__ import annotations

from collections.abc import Mapping

from ....model.point import Context, Point
from ....model.result import Result
from ....model.units import NUMBER, Unit
from ...cost import Cost
from ...observables import observable_units
from ..equations import Equations
from ..solver import Solver
from .baths import largest_bath
from .ed_options import FEWEST_SITES, USUAL_SITES, EdOptions
from .ladder import Ladder
from .ladder_cost import ladder_cost

SMALL_BATHS_MISLEAD = 0.15  # T, below which three and four sites may agree by chance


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

    def __init__(self, thrifty: bool = False) -> None:
        """A `thrifty` one ends at the first bath that meets the target, although the next may be cheap."""
        self.thrifty = thrifty

    def _fewest_sites(self, point: Point) -> int:
        return FEWEST_SITES if self.thrifty and point.T > SMALL_BATHS_MISLEAD else USUAL_SITES

    def objection(self, point: Point) -> str | None:
        sites, largest = point.options[EdOptions].bath_sites, largest_bath(point)
        if not sites or sites <= largest:
            return None
        return f"bath_sites = {sites} has too many states to follow. Give at most {largest}, or leave it out"

    def cost(self, point: Point) -> Cost:
        return ladder_cost(point, self._fewest_sites(point))

    def solve(self, equations: Equations, coarser: Equations, context: Context) -> Result:
        options, fewest_sites = equations.point.options, self._fewest_sites(equations.point)
        return context.team.lead(lambda: Ladder(equations, coarser, context, options, fewest_sites).run())
