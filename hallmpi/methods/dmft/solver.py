"""What a solver of the impurity declares about itself, and the solvers by name."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import ChainMap
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ... import limits
from ...iteration.mixing import Mixer, unmixed
from ...model.options import Accuracy
from ...model.point import Context, Point
from ...model.result import Result
from ...model.status import OK
from ...parsing.input_table import InputTable
from ...parsing.keys import key, one_of, whole
from ..cost import Cost, quick_cost
from ..method import Declarations
from .equations import BandEquations, Equations, OrbitalEquations, equations_for
from .imaginary_transport import imaginary_transport
from .orbital_cost import with_lattice_cost

AUTO = "auto"  # no solver itself, but a choice among them


class Solver(Declarations, ABC):
    """A choice of `solver` in the input: an impurity solver, with the self-consistency around it.

    Its keys stand in [dmft]. It is never asked at U = 0.
    """

    # Whether `solve` heeds [transport]. If not, `imaginary_transport` adds what needs no continuation.
    has_real_axis = False
    solves_shells = False  # of several orbitals, whose transport it must then give too
    # Of the equations, unless the user fixes one; a finer mesh would cost time and add nothing to its accuracy.
    finest_mesh = limits.MESH
    # On the Matsubara axis the output is already Newton's estimate of the fixed point, which needs no mixing.
    mixer: Mixer = staticmethod(unmixed)
    # The measured time over the nominal `work`. It serves estimates alone, and may be tuned freely.
    seconds_per_work = 1.0

    def work(self, point: Point) -> Cost:
        """Return the nominal seconds of the point, by which `auto` orders the solvers.

        That order decides which solver gives a row, so a change here can change numbers.
        """
        return quick_cost(point)

    def cost(self, point: Point) -> Cost:
        own = self.work(point).scaled(self.seconds_per_work)
        return own if point.model.band else with_lattice_cost(point, own, self.finest_mesh, self.has_real_axis)

    def answer(self, point: Point, context: Context) -> Result:
        """Solve the point, and add what all solvers share."""
        equations, coarser = equations_for(point, context.team, self.finest_mesh)
        result = self.solve(equations, coarser, context.amending(lambda snapshot: replace(snapshot, solver=self.name)))
        result = replace(result, mesh=result.mesh if result.mesh > 0 else equations.mesh, solver=self.name)
        if result.status == OK and not np.isfinite(result.hall + result.hall_error):
            return replace(result, status="error not finite")
        if not isinstance(equations, BandEquations):
            assert isinstance(equations, OrbitalEquations)
            mean = equations.shares @ equations.double_counting
            return replace(result, double_counting=float(mean)) if equations.has_ligands else result
        if point.transport.enabled and not self.has_real_axis and "sigma" in result.arrays:
            return replace(result, arrays=result.arrays | imaginary_transport(equations, result, context.team))
        return result

    @abstractmethod
    def solve(self, equations: Equations, coarser: Equations, context: Context) -> Result:
        """Solve the equations, or go on from `context.state`. All ranks call this, and must get the same result.

        The `coarser` equations are for `lattice_error`.
        """


SOLVERS: dict[str, Solver] = {}


def register_solver(solver: Solver) -> None:
    if solver.name in SOLVERS:
        raise ValueError(f"there is a solver `{solver.name}` already")
    SOLVERS[solver.name] = solver


@dataclass(frozen=True)
class DmftOptions(Accuracy):
    """The keys that hold for every solver."""

    table = "dmft"

    solver: str = key("hirsch-fye", one_of(ChainMap[str, Any]({AUTO: None}, SOLVERS)))
    max_iterations: int = key(40, whole(1, limits.ITERATIONS))
    # A solver that the input does not name gives way to `auto` where it is refused.
    solver_is_named: bool = False

    @classmethod
    def read(cls, table: InputTable, wants_transport: bool = False) -> Self:
        return replace(super().read(table, wants_transport), solver_is_named="solver" in table)

    @classmethod
    def implied(cls, wants_transport: bool) -> dict[str, Any]:
        return {"solver": "nrg"} if wants_transport else {}

    def for_transport(self) -> Self:
        """Return these options for a run that is wanted for its transport alone, and so has no target for `hall`."""
        return replace(self, target_error=None, solver_is_named=False, **self.implied(wants_transport=True))
