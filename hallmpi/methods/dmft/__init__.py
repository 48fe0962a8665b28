"""The method `dmft`: dynamical mean-field theory, with any of the solvers that are registered here."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...model.options import OptionSet
from ...model.point import Context, Point
from ...model.result import OK, Result
from ...transport import assembly
from ..cost import Cost
from ..local import Free
from ..method import FOREIGN, LocalMethod, too_cold
from . import history, propagators
from .ed import ExactDiagonalisation
from .equations import equations_for
from .hirsch_fye import HirschFye
from .imaginary_transport import imaginary_transport
from .nrg import Renormalisation
from .solver import SOLVERS, DmftOptions, Solver, register_solver

NO_REAL_AXIS = (
    "the solver `{}` gives transport at imaginary frequencies only. For dc and real frequencies, name no solver"
)

register_solver(HirschFye())
register_solver(ExactDiagonalisation())
register_solver(Renormalisation())


def _solver(options: OptionSet) -> Solver:
    """An input can name only known solvers, but stored settings may have another."""
    name = options[DmftOptions].solver
    if name not in SOLVERS:
        raise InputError(f"the output holds rows of the solver `{name}`, {FOREIGN}")
    return SOLVERS[name]


class Dmft(LocalMethod):
    """At U = 0 it is `free`. Otherwise it adds what all solvers share to what the chosen one declares."""

    name = "dmft"
    resumes = True
    has_transport = True

    def __init__(self) -> None:
        solvers = SOLVERS.values()
        self.options = [DmftOptions, *(kind for solver in solvers for kind in solver.options)]
        self.defining_keys = ["numerics.mesh", "numerics.frequencies", "dmft.solver"]
        self.goal_keys = ["dmft.target_error", "dmft.max_iterations"]
        self.goal_keys += [key for solver in solvers for key in solver.goal_keys]
        self.arrays = propagators.ARRAYS | history.ARRAYS | assembly.ARRAYS
        self.arrays |= {name: unit for solver in solvers for name, unit in solver.arrays.items()}

    def defining_keys_for(self, options: OptionSet) -> Sequence[str]:
        return [*self.defining_keys, *_solver(options).defining_keys]

    def objection(self, point: Point) -> str | None:
        return too_cold(point) or (_solver(point.options).objection(point) if point.U else None)

    def warning(self, point: Point) -> str:
        if not point.U:
            return ""
        solver = _solver(point.options)
        lack = NO_REAL_AXIS.format(solver.name) * (point.transport.enabled and not solver.has_real_axis)
        return "; ".join(filter(None, (solver.warning(point), lack)))

    def cost(self, point: Point) -> Cost:
        return (_solver(point.options) if point.U else Free()).cost(point)

    def solve(self, point: Point, context: Context) -> Result:
        if not point.U:
            return replace(Free().solve(point, context), iterations=0, sweeps=0)
        solver = _solver(point.options)
        equations, coarser = equations_for(point, context.team, solver.finest_mesh)

        def pulse(snapshot: Callable[[], Result], done: float) -> None:
            context.pulse(lambda: replace(snapshot(), solver=solver.name), done)

        result = solver.solve(equations, coarser, replace(context, pulse=pulse))
        result = replace(result, mesh=result.mesh if result.mesh > 0 else equations.mesh, solver=solver.name)
        if result.status == OK and not np.isfinite(result.hall + result.hall_error):
            return replace(result, status="error not finite")
        if point.transport.enabled and not solver.has_real_axis and "sigma" in result.arrays:
            return replace(result, arrays=result.arrays | imaginary_transport(equations, result, context.team))
        return result

    def occupation(self, point: Point, result: Result, energies: np.ndarray) -> np.ndarray:
        if not point.U:
            return Free().occupation(point, result, energies)
        return propagators.occupation_from(result.arrays, energies)
