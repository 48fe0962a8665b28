"""DMFT with Hirsch-Fye: several time steps side by side, sampled by a team and steered by its leader."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...impurity.hirsch_fye import Assignment, share_out, work_on
from ...impurity.pole_fit import PoleFitter
from ...model.point import Context
from ...model.result import OK, RUNNING, Data, Result, error_scale
from . import report, time_step
from .equations import OBSERVABLES, Equations
from .gap import Held, starting_point
from .guide import Guide
from .level import BATH_SENSITIVITY, DIAGNOSTICS, Level
from .sampled_sigma import SampledSigma
from .state import pack, unpack

ROUND_SECONDS = 0.4
SETTLED_ITERATIONS, SETTLED_AT_FIXED_SWEEPS = 2, 3
GROWTH = 6
DISAGREEMENT_LIMIT = 5.0
HOPELESS = 30  # times the sweep limit; a target that needs more is given up at once


@dataclass
class State:
    levels: list[Level]
    held: Held
    iteration: int = 0
    sweeps: int = 0
    scheduled: int = 0  # sweeps of the iteration under way; zero between iterations


class Leader:
    """All decisions. Each depends on the state alone, so a resumed run repeats an unbroken one."""

    def __init__(self, equations: Equations, coarser: Equations, context: Context) -> None:
        self.equations, self.coarser, self.context = equations, coarser, context
        self.point, self.settings = equations.point, equations.point.dmft
        self.state = unpack(State, context.state) if context.state else self._start()
        self.fitters: dict[int, PoleFitter] = {}
        self.status = RUNNING
        self.planned = 0.0

    @cached_property
    def _starting_point(self) -> tuple[Guide, Held]:
        """It depends on the point alone, so a resumed run finds it again."""
        return starting_point(self.equations)

    def _start(self) -> State:
        (newton, sigma, *_), held = self._starting_point
        bath = self.equations.fitter.fit(self.equations.hybridisation(newton.x), 3)
        levels = []
        for slices in time_step.slices_for(self.point):
            levels.append(Level.start(self.equations, slices, newton, bath, sigma))
            levels[-1].fit_bath(self.equations)
            bath = levels[-1].bath
        return State(levels, held)

    def advance(self, returned: list[list[Assignment]]) -> list[list[Assignment]] | None:
        """Take back the ranks' work, and hand out more; return None at the end."""
        state = self.state
        for assignment in (assignment for share in returned for assignment in share):
            if assignment.failure:
                raise assignment.failure
            state.levels[assignment.index].task[assignment.bundles] = assignment.task
        if state.scheduled and not any(level.task.left.any() for level in state.levels):
            state.iteration, state.sweeps, state.scheduled = (state.iteration + 1, state.sweeps + state.scheduled, 0)
            sigma_response = self._starting_point[0].sigma_response
            for level in state.levels:
                if level.task.blocks:
                    level.absorb(self.equations, self._fitter(level.slices), sigma_response, state.iteration)
        if not (state.scheduled or self._schedule_missing_sigma() or self._schedule()):
            return None
        self.context.pulse(self.result, self._fraction_done())
        work = [(level.sampling(self.equations), level.task) for level in state.levels]
        return share_out(work, self.context.team.size)

    def _fitter(self, slices: int) -> PoleFitter:
        if slices not in self.fitters:
            tau = np.linspace(0, 1 / self.point.T, slices + 1)
            self.fitters[slices] = PoleFitter(self.equations.grid, tau, self.equations.reach)
        return self.fitters[slices]

    def _fraction_done(self) -> float:
        state = self.state
        left = max(level.task.left.mean() / max(level.task.blocks + level.task.warm_up, 1) for level in state.levels)
        ahead = max(self.planned, state.scheduled * (1 + max(0, 4 - state.iteration)))
        return float((state.sweeps + (1 - left) * state.scheduled) / (state.sweeps + ahead))

    def _estimate(self, levels: list[Level]) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the OBSERVABLES, and their errors from noise, from the time step, and from all else."""
        slices, values = ([level.slices for level in levels], np.array([lv.average.observables for lv in levels]))
        weights = time_step.extrapolation_weights(slices)
        noise = np.linalg.norm(weights[:, None] * [level.average.error for level in levels], axis=0)
        rest = report.lattice_error(self.equations, self.coarser, levels[-1].zeta, self.state.held)
        rest = np.hypot(rest, BATH_SENSITIVITY * levels[-1].misfit * np.array([1, 10, 1, 0.1]))
        offsets = np.array([0, values[-1, 1], 0, 0])
        return weights @ values, noise, time_step.truncation_error(self.point, slices, values - offsets), rest

    def _schedule_missing_sigma(self) -> bool:
        """A checkpoint of hallmpi 1.0 holds no average of Sigma. One short iteration starts it, whatever the limits."""
        lacking = [level for level in self.state.levels if len(level.history) and not level.sigma_average.sweeps]
        for level in lacking:
            self.state.scheduled += level.schedule(self.equations, self.settings.sweeps or 1)
        return bool(lacking)

    def _schedule(self) -> bool:
        """Set up the next iteration, or set the final status and return False."""
        state, settings = self.state, self.settings
        required = SETTLED_AT_FIXED_SWEEPS if settings.sweeps else SETTLED_ITERATIONS
        wanted = np.array([float(level.average.count < required) for level in state.levels])
        trouble = "not converged"
        if all(level.average.count for level in state.levels):
            for_target = self._sweeps_for_target()
            if for_target is None or len(for_target) == len(wanted):
                trouble = trouble if wanted.any() else "target_error not reached"
            if for_target is not None:
                wanted = np.maximum(np.pad(wanted, (0, len(for_target) - len(wanted))), for_target)
            if not wanted.any():
                self.status = self._chain_trouble() or (trouble if for_target is None else OK)
                return False
        if state.iteration >= settings.max_iterations or state.sweeps >= settings.sweep_limit:
            self.status = f"{trouble} within max_{'sweeps' if state.sweeps >= settings.sweep_limit else 'iterations'}"
            return False
        self.planned = wanted.sum()
        wanted = np.minimum(wanted, [max(GROWTH * level.average.sweeps, 1) for level in state.levels])
        wanted *= min(1, (settings.sweep_limit - state.sweeps) / wanted.sum())
        for level, sweeps in zip(state.levels, wanted, strict=True):
            if sweeps:
                state.scheduled += level.schedule(self.equations, settings.sweeps or sweeps)
        return True

    def _sweeps_for_target(self) -> np.ndarray | None:
        """Share the sweeps that the target needs among the levels; None if no number of sweeps would do.

        If the time step stands in the way, this adds a finer level.
        """
        levels, settings = self.state.levels, self.settings
        values, noise, truncation, rest = self._estimate(levels)
        target = settings.target * error_scale(values[0])
        if np.linalg.norm([noise[0], truncation[0], rest[0]]) <= target:
            return np.zeros(len(levels))
        weights = time_step.extrapolation_weights([level.slices for level in levels])
        done = np.array([level.average.sweeps for level in levels])
        spread = np.abs(weights) * [level.average.error[0] for level in levels] * np.sqrt(done)
        root_cost = np.sqrt([level.sampling(self.equations).cost for level in levels])
        room = max(target**2 - truncation[0] ** 2 - rest[0] ** 2, 0.1 * target**2)
        needed = 1.15 * spread / root_cost * (spread @ root_cost) / room
        if needed.sum() > HOPELESS * settings.sweep_limit:
            return None
        wanted = np.where(needed > done, np.maximum(needed - done, done / 4), 0)
        finest = levels[-1]
        if truncation[0] > 0.6 * target and not settings.slices and finest.slices <= time_step.MOST_SLICES // 2:
            levels.append(
                Level.start(self.equations, 2 * finest.slices, finest.newton, finest.bath, finest.sigma_guess)
            )
            return np.append(0 * wanted, 1)
        return wanted if wanted.any() else None

    def _chain_trouble(self) -> str:
        if any(level.diagnostic("sign") < 0.999 for level in self.state.levels):
            return "negative weights"
        if any(level.diagnostic("disagreement") > DISAGREEMENT_LIMIT for level in self.state.levels):
            return "chains disagree"
        return ""

    def result(self) -> Result:
        """The best answer so far, with the state to go on from."""
        levels = [level for level in self.state.levels if len(level.history)]
        answer = Result()
        if levels:
            values, *errors = self._estimate(levels)
            answer = report.result(values, np.linalg.norm(errors, axis=0))
            answer.arrays = self._tables(levels)
            if all(level.sigma_average.sweeps for level in levels):
                answer.arrays |= self._propagators(levels, answer.mu_error)
        answer.iterations, answer.sweeps, answer.status = self.state.iteration, self.state.sweeps, self.status
        answer.state = pack(self.state)
        return answer

    def _tables(self, levels: list[Level]) -> dict[str, Data]:
        weights = time_step.extrapolation_weights([level.slices for level in levels])
        names = ("slices", "weight", "sweeps", *OBSERVABLES, *(f"{name}_error" for name in OBSERVABLES), *DIAGNOSTICS)
        rows = [
            [lv.slices, weight, lv.average.sweeps, *lv.average.observables, *lv.average.error, *lv.diagnostics]
            for lv, weight in zip(levels, weights, strict=True)
        ]
        return {
            **report.table("history", report.HISTORY, np.vstack([level.history for level in levels])),
            **report.table("levels", names, np.array(rows)),
        }

    def _propagators(self, levels: list[Level], mu_error: float) -> dict[str, Data]:
        finest = levels[-1]
        slices, averages = [level.slices for level in levels], [level.sigma_average for level in levels]
        # The double occupancy is a product of two G(0), so rare fields shift both alike.
        unseen = finest.average.unseen[OBSERVABLES.index("double_occupancy")] / finest.average.sweeps
        sigma = SampledSigma(self.equations, slices, averages, self._starting_point[0].sigma, finest.misfit, unseen)
        return sigma.arrays(finest.bath, finest.g_tau, mu_error)


def solve(equations: Equations, coarser: Equations, context: Context) -> Result:
    team, leaders = context.team, []
    team.lead(lambda: leaders.append(Leader(equations, coarser, context)))
    returned: list[list[Assignment]] = []

    def hand_out() -> list[list[Assignment]] | None:
        return leaders[0].advance(returned)

    while (share := team.deal(hand_out)) is not None:
        returned = team.gather(work_on(share, ROUND_SECONDS, team.interrupted))
    return team.lead(lambda: leaders[0].result())
