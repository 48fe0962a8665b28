"""DMFT with exact diagonalisation, on growing baths whose differences give the error."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...impurity import exact
from ...impurity.anderson import Impurity, Poles
from ...impurity.pole_fit import PoleFitter, SelfEnergy
from ...limits import BATH_SITES
from ...model.point import Context
from ...model.result import OK, PRECISION_LOST, RUNNING, Data, Result, error_scale
from . import report
from .equations import OBSERVABLES, Equations
from .gap import Held, starting_point
from .newton import Newton
from .propagators import Estimate, occupation, pole_arrays, propagators, reported_frequencies
from .state import pack, unpack

USUAL_SITES = 5
STEP_TOLERANCE = 1e-6
AGREEMENT = 3e-6
MISFIT_SENSITIVITY = 0.01
# Errors of Sigma, relative to its size without the Hartree term, as found on larger baths.
SIGMA_MISFIT_SENSITIVITY, POLE_FIT_ERROR = 0.1, 3e-6


@dataclass
class State:
    newton: Newton
    bath: Poles
    held: Held
    history: np.ndarray
    levels: np.ndarray  # per converged bath: its sites, its misfit, the OBSERVABLES
    sampled_mu: float
    g_tau: np.ndarray
    zeta: np.ndarray
    unsettled: np.ndarray  # what the last step may still change in the OBSERVABLES


class Ladder:
    def __init__(self, equations: Equations, coarser: Equations, context: Context) -> None:
        self.equations, self.coarser, self.settings = equations, coarser, equations.point.dmft
        self.state = unpack(State, context.state) if context.state else self._start()
        self.status = RUNNING

    def _start(self) -> State:
        (newton, *_), held = starting_point(self.equations)
        sites = (self.settings.bath_sites or 4) - 1
        bath = self.equations.fitter.fit(self.equations.hybridisation(newton.x), sites)
        history, levels = np.zeros((0, len(report.HISTORY))), np.zeros((0, 2 + len(OBSERVABLES)))
        return State(newton, bath, held, history, levels, 0.0, np.zeros(0), np.zeros(0), np.zeros(0))

    def run(self, context: Context) -> Result:
        while (sites := self._next_bath()) is not None:
            context.pulse(self.result, len(self.state.levels) / 4)
            self._iterate(sites)
        return self.result()

    def _next_bath(self) -> int | None:
        """Return the bath size of the next iteration, or set the final status and return None."""
        state, settings, sites = self.state, self.settings, len(self.state.bath.energies)
        if not (len(state.levels) and state.levels[-1, 0] == sites):
            if np.sum(state.history[:, 1] == sites) < settings.max_iterations:
                return sites
            self.status = "not converged within max_iterations"
            return None
        if len(state.levels) == 1:
            return sites + 1
        values, errors = self._estimate()
        error = errors[0] / error_scale(values[0])
        wanted = min(settings.target, AGREEMENT if sites < USUAL_SITES else np.inf)
        if error > wanted and sites < BATH_SITES and not settings.bath_sites:
            return sites + 1
        self.status = OK if error <= settings.target else "temperature too low for the bath"
        if error > settings.target and report.hall_precision(self.equations, state.zeta) > errors[0] / 2:
            self.status = PRECISION_LOST
        return None

    def _iterate(self, sites: int) -> None:
        state, equations, fitter = self.state, self.equations, self.equations.fitter
        target = equations.hybridisation(state.newton.x)
        if sites != len(state.bath.energies):
            state.newton, state.bath = state.newton.restarted(), fitter.fit(target, sites)
        else:
            state.bath = fitter.refine(target, state.bath)
        impurity = equations.impurity(state.newton.x[0], state.bath)
        solution = exact.solve(impurity, equations.grid)
        evaluation = equations.evaluate(state.newton.x, impurity, solution)
        step = state.newton.step(evaluation)[0]
        state.unsettled = state.newton.response @ step
        observables = evaluation.observables + state.unsettled
        scales = np.array([error_scale(observables[0]), 1 + equations.point.T, 1, 1])
        settled = np.linalg.norm(step) < 30 * STEP_TOLERANCE * scales[1] and np.all(
            np.abs(state.unsettled) < STEP_TOLERANCE * scales * [1, 10, 10, 10]
        )
        sigma = equations.grid.iw + impurity.mu - evaluation.zeta
        row = report.history_row(len(state.history) + 1, sites, 0, observables, 0.0, step, sigma)
        state.history = np.vstack([state.history, [*row, settled]])
        state.sampled_mu, state.g_tau, state.zeta = impurity.mu, solution.g_tau, evaluation.zeta
        if settled:
            state.levels = np.vstack([state.levels, [sites, fitter.misfit(state.bath, target), *observables]])
        state.newton.move_to(state.newton.x + step)

    def _estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """Twice the change from the next smaller bath; two sizes may agree by chance, hence the misfit."""
        state, values = self.state, self.state.history[-1, 3:7]
        errors = report.lattice_error(self.equations, self.coarser, state.zeta, state.held) + abs(state.unsettled)
        smaller = state.levels[state.levels[:, 0] < len(state.bath.energies)]
        if not len(smaller):
            return values, np.full(len(values), np.nan)
        floor = MISFIT_SENSITIVITY * state.levels[-1, 1]
        return values, errors + np.maximum(2 * np.abs(values - smaller[-1, 2:]), floor)

    def _propagators(self, mu_error: float) -> dict[str, Data]:
        """As for the numbers, the error is twice the change from a smaller bath, with a floor from the misfit."""
        state, equations, point, grid = self.state, self.equations, self.equations.point, self.equations.grid
        iw, target = reported_frequencies(equations), equations.lattice(state.zeta)[1]
        fitter, rounding = PoleFitter(grid, grid.tau, equations.reach), np.full(len(grid.tau), exact.ROUNDING)

        def self_energy(impurity: Impurity, g_tau: np.ndarray) -> SelfEnergy:
            return fitter.fit(impurity, g_tau, rounding, grid.to_frequency @ g_tau)

        impurity = equations.impurity(state.sampled_mu, state.bath)
        smaller = replace(impurity, bath=equations.fitter.fit(target, len(state.bath.energies) - 1))
        sigma = self_energy(impurity, state.g_tau)
        rough = self_energy(smaller, exact.solve(smaller, grid).g_tau)
        relative_error = SIGMA_MISFIT_SENSITIVITY * equations.fitter.misfit(state.bath, target) + POLE_FIT_ERROR
        estimate = Estimate(impurity.mu, sigma(iw), np.zeros(0), np.zeros((0, len(iw))))
        estimate = estimate.shifted(np.full(len(iw), sigma.hartree - point.U * point.n / 2))
        dynamic = sigma.poles(iw)
        change = 2 * (dynamic - rough.poles(iw))
        # Either part of the change may pass through zero. Im Sigma can be far below Re Sigma, and its error with it.
        size = abs(change) + relative_error * abs(dynamic)
        estimate = estimate.shifted(change).shifted(size).shifted(1j * size * dynamic.imag / abs(dynamic))
        estimate = estimate.with_mu_error(mu_error, sigma.poles, iw)
        return {
            **propagators(equations, estimate, grid.tau, np.array([state.g_tau, rounding])),
            **pole_arrays(impurity, sigma),
            **occupation(equations, state.zeta, estimate.zeta_deviations[:, : len(grid.iw)]),
        }

    def result(self) -> Result:
        state, answer = self.state, Result()
        if len(state.history):
            answer = report.result(*self._estimate())
            answer.arrays = {
                **self._propagators(answer.mu_error),
                **report.table("history", report.HISTORY, state.history),
                **report.table("levels", ("bath_sites", "misfit", *OBSERVABLES), state.levels),
                "bath_sites": Data(np.array(len(state.bath.energies))),
            }
        answer.iterations, answer.status, answer.state = len(state.history), self.status, pack(state)
        return answer


def solve(equations: Equations, coarser: Equations, context: Context) -> Result:
    return context.team.lead(lambda: Ladder(equations, coarser, context).run(context))
