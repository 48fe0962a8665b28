"""Hirsch-Fye's runs at several time steps, and what the target asks of them: more sweeps, a finer step, or nothing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ....impurity.pole_fit import PoleFitter
from ....iteration.loop import NextStep
from ....iteration.mixing import Mixer
from ....model.observables import Estimate, Observables, result_of
from ....model.point import Context
from ....model.result import Arrays, Result
from ....model.status import CHAINS_DISAGREE, OK, TargetMissed
from ....monte_carlo import budget, extrapolation, statistics
from ....monte_carlo.controller import Simulation
from ....monte_carlo.rounds import Work
from ..equations import Equations
from ..mott_gap import Start, starting_point
from ..solver import DmftOptions
from .extrapolation import extrapolate, sigma_arrays, sure_time_step_error, table_arrays, weights_of
from .options import HirschFyeOptions
from .run import TimeStepRun
from .schedule import USUAL_ITERATIONS, chains_for
from .state import CHECKPOINT, HirschFyeState
from .time_step import MOST_SLICES, slices_for
from .work import expected_sweeps

RESOLVED_COMPRESSIBILITY = 3e-3  # the dn/dmu above which this solver finds mu through its noise
FIRST_BATH_SITES = 3  # the fewest; each run adds what its misfit asks for
SETTLED_ITERATIONS = 2  # that a run needs, so that their scatter can show an error that is too small
SETTLED_AT_FIXED_SWEEPS = 3
SHORTEST = 1.0  # sweeps; asking a run for so few gives its shortest iteration
LEAST_SIGN = 0.999  # an impurity has no sign problem, so negative weights mean lost precision


class HirschFyeSimulation(Simulation[TimeStepRun]):
    state: HirschFyeState
    options: HirschFyeOptions

    def __init__(self, equations: Equations, coarser: Equations, mixer: Mixer, context: Context) -> None:
        self.equations, self.coarser, self.mixer, self.context = equations, coarser, mixer, context
        self.options = equations.point.options[HirschFyeOptions]
        self.max_iterations = equations.point.options[DmftOptions].max_iterations
        self.state = CHECKPOINT.unpack(context.state) if context.state else self._first_state()
        self._fitters: dict[int, PoleFitter] = {}
        if not self.state.scheduled:
            self._schedule_missing_sigma()

    @cached_property
    def _start(self) -> Start:
        """It depends on the point alone, so a resumed run finds it again."""
        return starting_point(self.equations, RESOLVED_COMPRESSIBILITY)

    def _first_state(self) -> HirschFyeState:
        equations, (start, held) = self.equations, self._start
        problems = equations.impurity_problems(start.search.x)
        baths = [equations.fitter.fit(problem.hybridisation, FIRST_BATH_SITES) for problem in problems]
        runs, all_slices = [], slices_for(equations.point)
        for slices, weight in zip(all_slices, extrapolation.weights(all_slices), strict=True):
            chains = chains_for(equations.point, weight)
            run = TimeStepRun.start(equations, slices, chains, start.search, baths, start.sigma)
            run.fit_baths(equations)
            baths = run.baths
            runs.append(run)
        return HirschFyeState(runs=runs, held=held)

    def refine(self, parameter: str) -> None:
        self.state.runs.append(self.state.runs[-1].finer(self.equations))

    def work(self, run: TimeStepRun) -> list[Work]:
        return run.work(self.equations) if run.is_scheduled else []

    def sweeps_behind_error(self, run: TimeStepRun) -> float:
        return run.average.sweeps

    def schedule(self, run: TimeStepRun, sweeps: float) -> int:
        return run.schedule(self.equations, self.options.sweeps or sweeps)

    def update(self) -> None:
        response = self._start.solution.sigma_response
        for run in self.state.runs:
            if run.is_scheduled:
                run.update(self.equations, self._fitter(run.slices), self.mixer, response, self.state.iteration)
        self._schedule_missing_sigma()

    def _fitter(self, slices: int) -> PoleFitter:
        if slices not in self._fitters:
            tau = np.linspace(0, 1 / self.equations.point.T, slices + 1)
            self._fitters[slices] = PoleFitter(self.equations.grid, tau, self.equations.reach)
        return self._fitters[slices]

    def _schedule_missing_sigma(self) -> None:
        """A checkpoint of format 1 holds no average of Sigma. One short iteration starts it, whatever the limits."""
        for run in self.state.runs:
            if run.history and not run.sigma_average.sweeps:
                self.state.scheduled += self.schedule(run, SHORTEST)

    @property
    def _has_error(self) -> bool:
        """Each run needs a settled iteration for that."""
        return all(run.average.count for run in self.state.runs)

    @property
    def _is_unsettled(self) -> np.ndarray:
        required = SETTLED_AT_FIXED_SWEEPS if self.options.sweeps else SETTLED_ITERATIONS
        return np.array([run.average.count < required for run in self.state.runs])

    def is_converged(self) -> bool:
        return not self._is_unsettled.any()

    def next_step(self) -> NextStep:
        state, for_target = self.state, NextStep()
        if self._has_error:
            for_target = self._for_target(extrapolate(self.equations, self.coarser, state.runs, state.held))
        if for_target.refine:
            return for_target
        wanted = np.maximum(SHORTEST * self._is_unsettled, for_target.sweeps)
        if wanted.any():
            return NextStep(sweeps=wanted)
        return NextStep(self._chain_trouble() or (OK if for_target.status == OK else TargetMissed.ANY))

    def _for_target(self, estimate: Estimate[Observables]) -> NextStep:
        runs, options, scale = self.state.runs, self.options, self.equations.point.hall_scale(estimate.values.hall)
        self.context.report_error(estimate.errors.hall / scale, options.target)
        target = options.target * scale
        if estimate.errors.hall <= target:
            return NextStep(OK)

        time_step, others = (estimate.error_from([cause]).hall for cause in ("time_step", "lattice_and_bath"))
        # A new run is short, and its noise looks like a bias. Refining for that would add one run after another.
        sure_time_step = sure_time_step_error(self.equations, runs).hall
        least = self._sweeps_needed([run.hopeful_error for run in runs], target, [sure_time_step, others])
        if budget.is_hopeless(least, options.sweep_limit):
            return NextStep(TargetMissed.ANY)

        needed = self._sweeps_needed([run.average.error.hall for run in runs], target, [time_step, others])
        sweeps = budget.top_up(needed, np.array([run.average.sweeps for run in runs]))
        # Once more sweeps cannot help, a finer run is the only way left, even if the bias is in doubt.
        bias = sure_time_step if sweeps.any() else time_step
        can_refine = not options.slices and 2 * runs[-1].slices <= MOST_SLICES
        if can_refine and bias > budget.SYSTEMATIC_SHARE * target:
            return NextStep(refine="slices")
        return NextStep(sweeps=sweeps)

    def _sweeps_needed(self, errors: Sequence[float], target: float, systematic_errors: Sequence[float]) -> np.ndarray:
        runs = self.state.runs
        return budget.sweeps_needed(
            errors=np.abs(weights_of(runs)) * errors,
            done=np.array([run.average.sweeps for run in runs]),
            costs=[sum(sampling.work for sampling in run.samplings(self.equations)) for run in runs],
            variance=budget.allowed_variance(target, systematic_errors),
        )

    def _chain_trouble(self) -> str:
        diagnostics = [run.diagnostics for run in self.state.runs]
        if any(found.sign < LEAST_SIGN for found in diagnostics):
            return "negative weights"
        if any(found.disagreement > statistics.DISAGREEMENT_LIMIT for found in diagnostics):
            return CHAINS_DISAGREE
        return ""

    def expected_sweeps(self) -> float:
        state = self.state
        shortest = state.sweeps + state.scheduled * (USUAL_ITERATIONS - state.iteration)
        return shortest if self._has_error else max(shortest, expected_sweeps(self.equations.point).sum())

    def answer(self) -> Result:
        runs, held = [run for run in self.state.runs if run.history], self.state.held
        if not runs:
            return Result()
        result, arrays = result_of(extrapolate(self.equations, self.coarser, runs, held)), table_arrays(runs)
        if all(run.sigma_average.sweeps for run in runs):
            arrays |= sigma_arrays(self.equations, self.coarser, runs, self._start.solution.sigma, result.mu_error)
            arrays["mu_is_held"] = np.array(held.is_held)
        return replace(result, arrays=arrays)

    def packed_state(self) -> Arrays:
        return CHECKPOINT.pack(self.state)
