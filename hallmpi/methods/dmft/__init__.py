"""The method `dmft`: dynamical mean-field theory, with any of the solvers that are registered here."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from ... import limits
from ...errors import InputError
from ...lattice.green import LatticeGreen
from ...machine.mpi import Team
from ...model.options import INTERACTION_KEYS, OptionSet
from ...model.point import Context, Point
from ...model.result import Arrays, Result, joined_warnings
from ...transport import assembly
from ..cost import Cost
from ..local import Free
from ..method import FOREIGN, LocalMethod, Method, too_cold
from ..quasiparticles import from_matsubara_arrays
from ..several_bands import FreeBands
from . import history, orbital_arrays, propagators
from .added_transport import go_on, without_transport
from .auto import Automatic, state_of, with_state
from .coexistence import MAY_COEXIST, may_coexist
from .ed import ExactDiagonalisation
from .equations import MU
from .equations.one_band import band_equations
from .hirsch_fye import HirschFye
from .mott_gap import starting_point
from .nrg import Nrg
from .orbital_remarks import orbital_note, orbital_objection
from .shells import largest_shell
from .solver import AUTO, SOLVERS, DmftOptions, Solver, register_solver

NO_REAL_AXIS = (
    "the solver `{}` gives transport at imaginary frequencies only. For dc and real frequencies, name no solver"
)
IDLE_J = "J has no effect where each shell has one orbital"
NO_TRANSPORT = "the solver `{}` gives no transport for several bands. Name no solver"
# With no solver named, the log recommends `auto` if both of these hold.
MUCH_CHEAPER = 5  # times quicker at a point
WORTH_A_NOTE = 10.0  # seconds saved in all

register_solver(HirschFye())
register_solver(FOR_SHELLS := ExactDiagonalisation())
register_solver(REAL_AXIS := Nrg())
AUTOMATIC = Automatic(ExactDiagonalisation(stops_at_target=True), HirschFye(), REAL_AXIS)


def _solver(options: OptionSet) -> Solver | Automatic:
    """An input can name only known solvers, but stored settings may have another."""
    name = options[DmftOptions].solver
    if name == AUTO:
        return AUTOMATIC
    if name not in SOLVERS:
        raise InputError(f"the output holds rows of the solver `{name}`, {FOREIGN}")
    return SOLVERS[name]


def _solver_at(point: Point) -> Solver | Automatic:
    solver = _solver(point.options)
    if largest_shell(point) > 1:
        return solver if point.options[DmftOptions].solver_is_named and solver is not AUTOMATIC else FOR_SHELLS
    # The paper's solver is the default for one band alone.
    is_unsuited = solver.objection(point) or not (point.model.band or solver.has_real_axis)
    gives_way = is_unsuited and not point.options[DmftOptions].solver_is_named
    return AUTOMATIC if gives_way else solver


def _states_by_solver(context: Context, asked: Solver | Automatic) -> Arrays:
    """Return the stored state with each solver's part under its name, as `auto` keeps it."""
    if not context.state or all(name.split("/")[0] in SOLVERS for name in context.state):
        return context.state
    return with_state(SOLVERS[context.solver or asked.name], Result(state=context.state), {})


def _answer(point: Point, context: Context) -> Result:
    """Go on with the solvers that began the point, where the input leaves the choice to us."""
    solver = _solver_at(point)
    states = _states_by_solver(context, solver)
    began = context.team.lead(lambda: [name for name, each in SOLVERS.items() if state_of(each, states)])
    if point.options[DmftOptions].solver_is_named or began in ([], [solver.name]):
        return solver.answer(point, replace(context, state=states if solver is AUTOMATIC else state_of(solver, states)))
    first, context = _solver_at(without_transport(point)), replace(context, state=states)
    if began == [REAL_AXIS.name] and first is not AUTOMATIC:
        first = REAL_AXIS
    return go_on(point, context, first, REAL_AXIS)


def rough_solution(point: Point, resolved_compressibility: float, team: Team) -> tuple[LatticeGreen, np.ndarray, float]:
    """Return the lattice, Sigma on its frequencies and mu, from a small bath. Other methods may start from these."""
    equations, _ = band_equations(point, team, limits.MESH)
    if not point.U:
        return equations.lattice, np.zeros_like(equations.grid.iw), 0.0
    solution = team.lead(lambda: starting_point(equations, resolved_compressibility).solution)
    return equations.lattice, solution.sigma[0], solution.search.x[MU]


class AnyDmft(Method):
    """At U = 0 it is `free`. Otherwise it picks the solver, and passes on what that one declares."""

    name = "dmft"
    resumes = True
    keeps_solution = True
    has_transport = True
    free: Method
    without_real_axis: str  # the warning about a solver that lacks one

    def __init__(self) -> None:
        solvers = SOLVERS.values()
        self.options = [DmftOptions, *(kind for solver in solvers for kind in solver.options)]
        self.defining_keys = ["numerics.mesh", "numerics.frequencies", "dmft.solver", *INTERACTION_KEYS]
        self.goal_keys = ["dmft.target_error", "dmft.max_iterations"]
        self.goal_keys += [key for solver in solvers for key in solver.goal_keys]
        self.arrays = propagators.ARRAYS | orbital_arrays.ARRAYS | history.ARRAYS | assembly.ARRAYS
        self.arrays |= {name: unit for solver in solvers for name, unit in solver.arrays.items()}

    def defining_keys_for(self, options: OptionSet, solver: str) -> Sequence[str]:
        asked = _solver(options)
        gave_way = solver not in ("", asked.name)
        return [*self.defining_keys, *(AUTOMATIC if gave_way else asked).defining_keys]

    def tolerates(self, key: str, old: OptionSet, new: OptionSet) -> bool:
        """The default solver changes with [transport]."""
        defaults = {DmftOptions.solver, REAL_AXIS.name}
        chosen = (options[DmftOptions] for options in (old, new))
        return key == "dmft.solver" and all(each.solver in defaults and not each.solver_is_named for each in chosen)

    def objection(self, point: Point) -> str | None:
        return too_cold(point) or (_solver_at(point).objection(point) if point.U else None)

    def warning(self, point: Point) -> str:
        if not point.U:
            return ""
        solver = _solver_at(point)
        is_lacking = point.transport.enabled and not solver.has_real_axis and largest_shell(point) == 1
        lack = self.without_real_axis.format(solver.name) if is_lacking else ""
        return joined_warnings(solver.warning(point), lack, MAY_COEXIST if may_coexist(point) else "")

    def cost(self, point: Point) -> Cost:
        return (_solver_at(point) if point.U else self.free).cost(point)

    def solve(self, point: Point, context: Context) -> Result:
        if not point.U:
            return replace(self.free.solve(point, context), iterations=0, sweeps=0)
        return from_matsubara_arrays(_answer(point, context))


class OrbitalDmft(AnyDmft):
    free = FreeBands()
    without_real_axis = NO_TRANSPORT

    def objection(self, point: Point) -> str | None:
        if not (point.U or point.J):
            return self.free.objection(point)
        if reason := orbital_objection(point):
            return reason
        if largest_shell(point) > 1 and not (solver := _solver_at(point)).solves_shells:
            return f"the solver `{solver.name}` cannot treat several orbitals in a shell. Name no solver"
        return super().objection(point) if point.U else self.free.objection(point)


class Dmft(AnyDmft, LocalMethod):
    free = Free()
    without_real_axis = NO_REAL_AXIS
    several_bands = OrbitalDmft()

    def note(self, points: Iterable[Point]) -> str:
        interacting = [point for point in points if point.U]
        advice = self._advice_on_solver(point for point in interacting if point.model.band)
        idle = IDLE_J if any(point.J and largest_shell(point) == 1 for point in interacting) else ""
        return joined_warnings(advice, orbital_note([point for point in interacting if not point.model.band]), idle)

    def _advice_on_solver(self, points: Iterable[Point]) -> str:
        unnamed = (point for point in points if not point.options[DmftOptions].solver_is_named)
        seconds = [(self.cost(point).seconds(), AUTOMATIC.cost(point).seconds()) for point in unnamed]
        dear = [(own, automatic) for own, automatic in seconds if own > MUCH_CHEAPER * automatic]
        own, automatic = np.reshape(dear, (-1, 2)).sum(axis=0)
        if own - automatic < WORTH_A_NOTE:
            return ""
        return (
            f'solver = "auto" in [dmft] should meet the target about {own / automatic:.0f} times sooner '
            f"at {len(dear)} point(s)"
        )

    def occupation(self, point: Point, result: Result, energies: np.ndarray) -> np.ndarray:
        if not point.U:
            return Free().occupation(point, result, energies)
        return propagators.occupation_from(result.arrays, energies)
