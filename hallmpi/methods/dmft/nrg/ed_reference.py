"""The same point by exact diagonalisation. It starts the loop, and corrects the spectrum as far as it is sure."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....impurity import exact
from ....impurity.anderson import Impurity, Poles
from ....impurity.pole_fit import PoleFitter
from ....iteration.loop import NextStep
from ....iteration.mixing import unmixed
from ....iteration.refinement import Assessment, converge_then_refine
from ....machine.mpi import Team
from ....model.observables import OBSERVABLES, Observables
from ....model.point import Context, Point
from ....model.schema import ARRAY, ARRAY_OF_EACH, FLAG, FLOAT_OF_EACH, Part, Record
from ..ed.baths import accuracy, uses_lanczos
from ..ed.impurity_solver import BathSolver, worse_baths
from ..equations import Equations
from ..mott_gap import HELD_MU, HeldMu
from ..self_consistency import CHECKPOINT, SelfConsistency
from ..solver import DmftOptions

BATH_SITES = 5  # of the small bath
FOR_SEVERAL_BANDS = (6, 7)  # where affordable; a flat band or a ligand takes up a site of its own
ITERATIONS = 6  # a bath that settles needs no more
MOST_SITES = 8  # of the large bath; more would cost more than the rest of the point, with no checkpoint meanwhile
HALL_SHARE = 0.25  # of the target of `hall_dc`, at which `hall` aims if it has none of its own
# Outside this range of T one site fewer will do. Below it the reference is only a start, and above it as good as exact.
LOWEST_T, HIGHEST_T = 0.015, 0.8
MU_STEP = 0.02  # bandwidths, for dn / dmu; wide enough to pass over a level of so small a bath
UNKNOWN_OCCUPATION = 0.02  # of a site, where no two baths have settled; 3 sites are rarely off by more
NEIGHBOURS = 2  # on each side; the change between two baths may vanish at one frequency by chance


class BathSolution(NamedTuple):
    """The errors are infinite where no two baths have settled."""

    zeta: np.ndarray  # on the grid's frequencies
    zeta_change: np.ndarray  # its size, from the bath with one site fewer
    values: Observables
    errors: Observables
    # Of each impurity. A single band's is n, and was not always stored.
    occupations: np.ndarray = np.zeros(0)
    occupation_change: np.ndarray = np.zeros(1)


class EdReference(NamedTuple):
    """The `small` bath starts the loop, and the `large` one corrects the spectrum. They differ if a target needs it."""

    small: BathSolution
    large: BathSolution
    susceptibility: np.ndarray  # dn / dmu of each impurity, in a fixed bath
    held: HeldMu
    may_grow: bool = False  # whether `hall` misses its target, and larger baths have yet to be tried

    @property
    def has_grown(self) -> bool:
        return self.large.errors.hall < self.small.errors.hall


_BATH = Record(
    BathSolution,
    zeta=ARRAY_OF_EACH,
    zeta_change=ARRAY_OF_EACH,
    values=OBSERVABLES,
    errors=OBSERVABLES,
    occupations=Part(ARRAY, optional=True),
    occupation_change=Part(ARRAY, optional=True),
)
ED_REFERENCE = Record(
    EdReference,
    small=_BATH,
    large=_BATH,
    susceptibility=FLOAT_OF_EACH,
    held=HELD_MU,
    may_grow=Part(FLAG, optional=True),
)


def aiming_at_hall(point: Point) -> DmftOptions:
    """Return options with the target that `hall` has at this point."""
    options, transport = point.options[DmftOptions], point.transport
    is_implied = transport.enabled and not options.target_error
    return DmftOptions(target_error=HALL_SHARE * transport.target_error if is_implied else options.target)


def small_bath_sites(point: Point) -> int:
    if not LOWEST_T <= point.T < HIGHEST_T:
        return BATH_SITES - 1
    larger = [] if point.model.band else [sites for sites in FOR_SEVERAL_BANDS if uses_lanczos(point, sites)]
    return max([BATH_SITES, *larger])


def _susceptibility(equations: Equations, impurity: Impurity) -> float:
    step = MU_STEP * equations.point.model.width
    smaller = replace(impurity, bath=equations.fitter.fit(impurity.bath(equations.grid.iw), 3))
    below, above = (exact.solve(replace(smaller, mu=impurity.mu + side * step), equations.grid) for side in (-1, 1))
    return float((below.g_tau[-1] - above.g_tau[-1]) / step)


def _envelope(sizes: np.ndarray) -> np.ndarray:
    padded = np.pad(sizes, ((0, 0), (NEIGHBOURS, NEIGHBOURS)), mode="edge")
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * NEIGHBOURS + 1, axis=1).max(axis=2)


def _converged(loop: SelfConsistency) -> BathSolution:
    def up_to_most_sites(assessment: Assessment) -> NextStep:
        is_last = assessment.is_converged and loop.level == MOST_SITES
        return NextStep(assessment.status) if is_last else converge_then_refine(assessment)

    loop.converge(up_to_most_sites)
    state, equations = loop.state, loop.equations
    change, errors = np.full(state.zeta.shape, np.inf), Observables.filled(np.inf)
    occupations = equations.at_density(equations.site_occupations(state.mu, state.zeta))
    others = occupations + UNKNOWN_OCCUPATION * (-1) ** np.arange(equations.impurities)
    if len(state.levels) == len({iteration.level for iteration in state.history}) > 1:
        change, errors = _envelope(np.abs(state.zeta - state.earlier_zeta)), loop.estimate().errors
        change += 0 if worse_baths(state) else state.levels[-1].misfit
        others = equations.site_occupations(state.earlier_mu, state.earlier_zeta)
    values = Observables.taken_from(state.history[-1])
    return BathSolution(state.zeta, change, values, errors, occupations, equations.at_density(others) - occupations)


def ed_reference(equations: Equations, coarser: Equations, grows: bool) -> tuple[EdReference, list[Poles]]:
    """Return it, and the poles of each impurity's Sigma on its small bath. Larger ones are tried only if it `grows`."""
    point, grid = equations.point, equations.grid
    sites = small_bath_sites(point)
    options = DmftOptions(max_iterations=ITERATIONS)
    loop = SelfConsistency(BathSolver(equations, options.target, sites), coarser, unmixed, options, Context(Team()))
    small = large = _converged(loop)
    state, options = loop.state, aiming_at_hall(point)
    meets_target = small.errors.hall <= options.target * point.hall_scale(small.values.hall)
    may_grow = uses_lanczos(point, max(sites, BATH_SITES) + 1) and not meets_target
    if may_grow and grows:
        going_on = Context(Team(), CHECKPOINT.pack(state))
        larger = SelfConsistency(BathSolver(equations, options.target), coarser, unmixed, options, going_on)
        large = min(small, _converged(larger), key=lambda found: found.errors.hall)

    rounding, fitter = np.full(len(grid.tau), accuracy(point, sites)), PoleFitter(grid, grid.tau, equations.reach)
    impurities = equations.impurities_on(state.mu, state.baths)
    poles = [
        fitter.fit(impurity, g_tau, rounding, near=grid.to_frequency @ g_tau).poles
        for impurity, g_tau in zip(impurities, state.g_tau, strict=True)
    ]
    susceptibility = np.array([_susceptibility(equations, impurity) for impurity in impurities])
    return EdReference(small, large, susceptibility, state.held, may_grow and not grows), poles
