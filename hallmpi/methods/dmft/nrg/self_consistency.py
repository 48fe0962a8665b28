"""The self-consistency on the real axis, through one stage after another. The ranks share the chains.

The loop and the rule for refining are those of the Matsubara axis, but the unknowns are not. Delta(omega) has sharp
edges that no few bath sites can follow. So we iterate the spectral weights of Sigma, of which there are hundreds and
for which no Jacobian can be had. Anderson's mixing takes the place of Newton's step.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace

import numpy as np

from ....errors import Stopped
from ....impurity.nrg.discretisation import wilson_chain
from ....impurity.nrg.self_energy import ChainSolution, solve_chain
from ....impurity.nrg.shells import Site
from ....iteration.loop import Calculation, NextStep, iterate
from ....iteration.mixing import Mixer
from ....iteration.refinement import Assessment, converge_then_refine
from ....lattice.resolvent import Resolvent
from ....lattice.smoothed import filtered_moments
from ....model.observables import Observables, result_of
from ....model.point import Context
from ....model.result import Arrays, Result
from ....model.status import RUNNING, TargetMissed, against_target, at_limit
from ....transport.direct_current import doubling_meshes, mesh_pair
from ...several_bands.passes import stored_passes
from ..equations import BandEquations, Equations, OrbitalEquations
from ..history import Iteration
from ..solver import DmftOptions
from .arrays import nrg_arrays
from .ed_reference import EdReference, ed_reference
from .equations import RealAxisEquations
from .errors import NrgErrors
from .one_band import BandOnRealAxis
from .several_orbitals import OrbitalsOnRealAxis
from .solution import NrgSolution
from .stages import NrgOptions, planned_work
from .state import CHECKPOINT, NrgIteration, NrgState

FIRST_BROADENING = 0.5  # of the few poles that exact diagonalisation gives
FEWEST_ITERATIONS = 2  # the first may leave that Sigma nearly as it is, by chance
# Iterations after which a stage is left unsettled, since truncation may keep it from settling.
MOST_ON_FIRST_STAGE, MOST_ON_LATER_STAGES = 16, 3
PLANNED_PART = 0.7  # of the progress, when the usual iterations are done
OUT_OF_ITERATIONS = at_limit("max_iterations", is_converged=False)


class NrgSelfConsistency(Calculation):
    """All ranks hold the state. The leader makes every decision, and sends it to the others."""

    def __init__(self, equations: Equations, coarser: Equations, mixer: Mixer, context: Context) -> None:
        self.equations, self.coarser, self.mixer, self.context = equations, coarser, mixer, context
        self.point, self.team = equations.point, context.team
        self.options = self.point.options[NrgOptions]
        self.stages = self.options.stages
        self._chains: list[list[Site]] = []  # of the iteration under way; only on the leader
        self._passes: Arrays = stored_passes(context.state)  # of the transport of several bands; likewise
        if not self.team.leads:
            import scipy.interpolate  # noqa: F401 (now, while the leader is busy with exact diagonalisation)
        if not context.team.lead(lambda: bool(context.state)):
            self._start()
            return
        self.state = self.team.lead(lambda: CHECKPOINT.unpack(context.state))
        self._use(self._on_real_axis(self.state.reference, self.state.mesh))
        if self.state.history and not self.state.mesh_suits_the_bath:
            self._review_released_work()

    def _on_real_axis(self, reference: EdReference, mesh: int | None = None) -> RealAxisEquations:
        equations, coarser = self.equations, self.coarser
        if isinstance(equations, OrbitalEquations):
            return OrbitalsOnRealAxis(equations, coarser, reference)
        assert isinstance(equations, BandEquations) and isinstance(coarser, BandEquations)
        meshes = mesh_pair(self.point.band, mesh or doubling_meshes(self.point.band)[1], self.team)
        return BandOnRealAxis(equations, coarser, reference, meshes)

    def _start(self) -> None:
        # Several sites need their occupations from the largest bath. A single band may do without it.
        grows = isinstance(self.equations, OrbitalEquations)
        reference, poles = self.team.lead(lambda: ed_reference(self.equations, self.coarser, grows))
        real = self._on_real_axis(reference)
        sigma = self.team.lead(lambda: real.from_lines(np.array([*map(real.axis.binned, poles)]), FIRST_BROADENING))
        self.state = NrgState(reference, real.mesh, [NrgIteration(0, sigma.weights, real.site_mu, [])])
        self._use(real)

    def _review_released_work(self) -> None:
        """Start again from the stored Sigma if its bath came from a zone that missed a van Hove singularity."""
        last, band = self.state.done[-1], self.point.band
        used = Resolvent(band, filtered_moments(band, self.state.mesh, self.team))
        self._refine_mesh(last)
        real, weights = self.real, self._solution(last).sigma.weights
        assert isinstance(real, BandOnRealAxis)
        if self.team.lead(lambda: real.changes_the_bath(used, weights)):
            self.state = NrgState(self.state.reference, self.state.mesh, [NrgIteration(0, weights, last.mu, [])])

    def _use(self, real: RealAxisEquations) -> None:
        self.real, self.state.mesh = real, real.mesh
        self._solutions: dict[Hashable, NrgSolution] = {}

    def _refine_mesh(self, iteration: NrgIteration) -> None:
        """Choose it once Sigma has its true size near the Fermi level. In a gap there is nothing to resolve."""
        if not self.state.reference.held.is_held:
            self._use(self.real.refined(self._solution(iteration).sigma.weights, self.team))
        self.state.mesh_suits_the_bath = True

    def _solution(self, iteration: NrgIteration) -> NrgSolution:
        key = (iteration.stage, iteration.mu.tobytes(), iteration.weights.tobytes(), iteration.on_coarser_zone)
        if key not in self._solutions:
            self._solutions[key] = NrgSolution(self.real, self.stages[iteration.stage], iteration)
        return self._solutions[key]

    def run(self) -> Result:
        try:
            status = iterate(self, self._next_step, self.context)
            # Where the coarser mesh makes another bath, solve that too. The change of Sigma is the zone's error.
            while self.team.lead(self._lacks_zone_error):
                self.state.under_way = [self.state.done[-1]._replace(chains=[], on_coarser_zone=True)]
                status = iterate(self, self._next_step, self.context)
            return self._with_transport(self.team.lead(lambda: self._answer(status)))
        except Stopped:
            self.checkpoint(self.context)
            raise

    def _lacks_zone_error(self) -> bool:
        weights = self.errors.last.sigma.weights
        return not self.state.repeated and self.real.zone_changes_the_baths(weights)

    @property
    def _has_run_out(self) -> bool:
        return len(self.state.history) >= self.point.options[DmftOptions].max_iterations

    def _next_step(self) -> NextStep:
        state = self.state
        if len(state.history) < FEWEST_ITERATIONS and not self._has_run_out:
            return NextStep()
        self.errors = self._errors()
        if self.team.lead(self.errors.wants_larger_baths):
            state.reference, _ = self.team.lead(lambda: ed_reference(self.equations, self.coarser, grows=True))
            self._use(self._on_real_axis(state.reference, state.mesh))
            self.errors = self._errors()
        return self.team.lead(lambda: converge_then_refine(self._assess()))

    def _errors(self) -> NrgErrors:
        state = self.state
        last = self._solution(state.done[-1])
        return NrgErrors(
            last,
            coarser_stage=self._solution(state.done[-2]) if len(state.done) > 1 else None,
            coarser_zone=self._solution(state.repeated[0]) if state.repeated else None,
            next_iteration=last.next_iteration(self.mixer, state.secants, last.iteration.stage),
            team=self.team,
        )

    def _assess(self) -> Assessment:
        errors, stage = self.errors, self.state.done[-1].stage
        if errors.coarser_stage:
            self.context.report_error(errors.hall_excess() * errors.hall_target, errors.hall_target)
        count = sum(iteration.level == self.stages[stage].multiplets for iteration in self.state.history)
        finer_is_due = stage + 1 < self.options.expected_stages
        is_converged = errors.is_settled() if finer_is_due else not errors.wants_another_iteration()
        return Assessment(
            is_converged=is_converged or count >= (MOST_ON_LATER_STAGES if stage else MOST_ON_FIRST_STAGE),
            needs_finer_level=finer_is_due,
            prospects=errors.prospects() if stage + 1 < len(self.stages) else (),
            status=self._status(),
        )

    def _status(self) -> str:
        if not self.errors.coarser_stage or (self._has_run_out and self.errors.wants_another_iteration()):
            return OUT_OF_ITERATIONS
        return against_target(self.errors.hall_excess(), 1, TargetMissed.TRUNCATION)

    def status_at_limit(self, step: NextStep) -> str:
        return self.team.lead(self._status) if self._has_run_out else ""

    @property
    def is_under_way(self) -> bool:
        return bool(self.state.under_way)

    def begin(self, step: NextStep) -> None:
        last, secants = self.state.done[-1], self.state.secants
        stage = last.stage + 1 if step.refine else last.stage
        self.state.under_way = [self.team.lead(lambda: self._solution(last).next_iteration(self.mixer, secants, stage))]

    def _chains_left(self, iteration: NrgIteration) -> list[list[Site]]:
        if not self._chains:
            T, (_, discretisation, shifts, _) = self.point.T, self.stages[iteration.stage]
            baths = self.real.hybridisations(self.real.at_density(iteration.weights), iteration.on_coarser_zone)
            self._chains = [
                wilson_chain(bath, T, discretisation, shift, shifts) for shift in range(shifts) for bath in baths
            ]
        return self._chains[len(iteration.chains) :]

    def advance(self) -> None:
        """Each rank solves one chain."""
        (iteration,), T, impurities = self.state.under_way, self.point.T, self.equations.impurities
        stage, chains = self.stages[iteration.stage], self.team.lead(lambda: self._chains_left(iteration))
        site = (len(iteration.chains) + self.team.rank) % impurities
        U, mu = float(self.equations.interactions[site]), float(iteration.mu[site])

        def own_chain() -> list[ChainSolution]:
            own = chains[self.team.rank : self.team.rank + 1]
            return [solve_chain(self.real.axis, U, mu, sites, T, stage.multiplets) for sites in own]

        iteration.chains.extend(chain for own in self.team.each(own_chain) for chain in own)
        if len(iteration.chains) < stage.shifts * impurities:
            return
        if not self.state.history:
            self._refine_mesh(iteration)
        self.state, self._chains = self.team.lead(lambda: self._state_after(iteration)), []

    def _state_after(self, iteration: NrgIteration) -> NrgState:
        state = self.state
        if iteration.on_coarser_zone:
            return replace(state, under_way=[], repeated=[iteration])
        solution, secants = self._solution(iteration), state.secants
        # The first Sigma has the right residual on the wrong spectrum, so it gives no secant. The others outlive
        # their stage, since a finer one moves the fixed point but hardly the slopes.
        if len(state.history) > 1 and state.done[-1].stage == iteration.stage:
            secants = secants.extended(self._solution(state.done[-1]).iterate, solution.iterate)
        record = Iteration(
            **solution.observables.by_name(),
            iteration=len(state.history) + 1,
            level=solution.stage.multiplets,
            step=float(np.linalg.norm(solution.iterate.residual)),
            largest_im_sigma=self.real.dynamic(solution.sigma.weights, self.equations.grid.iw).imag.max(),
            settled=0,
        )
        done = [*(done for done in state.done if done.stage < iteration.stage), iteration]
        return replace(state, under_way=[], done=done, repeated=[], secants=secants, history=[*state.history, record])

    def fraction_done(self) -> float:
        """It never runs backwards: work beyond the plan fills the last part ever more slowly."""
        work_of = {stage.multiplets: stage.work for stage in self.stages}
        done = sum(work_of[iteration.level] for iteration in self.state.history)
        for iteration in (*self.state.under_way, *self.state.repeated):
            stage = self.stages[iteration.stage]
            done += stage.work * len(iteration.chains) / (stage.shifts * self.equations.impurities)
        planned = done / sum(planned_work(self.options))
        return PLANNED_PART * planned if planned <= 1 else 1 - (1 - PLANNED_PART) / planned

    def snapshot(self) -> Result:
        history = self.state.history
        values = Observables.taken_from(history[-1]).by_name() if history else {}
        state = CHECKPOINT.pack(self.state) | self._passes
        return Result(**values, iterations=len(history), status=RUNNING, state=state)

    def _answer(self, status: str) -> Result:
        state, best = self.state, self.errors.best
        result = result_of(best) if self.errors.coarser_stage else Result(**best.values.by_name())
        return replace(
            result,
            status=status,
            mesh=self.real.mesh,
            iterations=len(state.history),
            arrays=nrg_arrays(self.errors, result, state.history),
            state=CHECKPOINT.pack(state),
        )

    def _with_transport(self, result: Result) -> Result:
        if not self.point.transport.enabled or result.status == OUT_OF_ITERATIONS:
            return result

        def checkpoint(snapshot: Callable[[], Result], done: float) -> None:
            def whole() -> Result:
                self._passes = snapshot().state
                return self.snapshot()

            self.context.checkpoint(whole, 1 - (1 - self.fraction_done()) * (1 - done))

        context = replace(self.context, state=self._passes, checkpoint=checkpoint, report_error=lambda *errors: None)
        return self.real.with_transport(result, self.errors.last.sigma, self.errors.variants, context)
