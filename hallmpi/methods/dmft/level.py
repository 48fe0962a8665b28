"""The self-consistency at one number of slices, and the average of its iterations."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field, replace

import numpy as np

from ...impurity import hirsch_fye
from ...impurity.anderson import Impurity, Poles
from ...impurity.bath_fit import split
from ...impurity.chains import DRIFT_LIMIT, MAX_POLES, Chains, Sampling
from ...impurity.hirsch_fye import Task
from ...impurity.pole_fit import PoleFitter, SelfEnergy
from ...model.point import Point
from ...model.result import error_scale
from .equations import OBSERVABLES, Equations, Evaluation
from .newton import Newton
from .report import HISTORY, history_row
from .sampled_sigma import SigmaAverage

DIAGNOSTICS = ("acceptance", "global_acceptance", "sign", "autocorrelation", "disagreement", "drift")
# The error of `hall` per unit of the bath's misfit, as found by exact diagonalisation on larger baths.
BATH_SENSITIVITY = 0.05
FEWEST_MEASUREMENTS = 10
LEFT_OF_A_STEP = 0.1  # by an imperfect Jacobian, once the iterations have settled


def _rare_field_bound(point: Point, hall: float) -> np.ndarray:
    """Return how far fields too rare to have been met may shift the OBSERVABLES, times the measurements.

    The control variates fit the common fields so well that rare ones carry much of what is left, above
    all near an empty or full band. Until the chains have met those, their scatter is too small. The
    constants make the error bars true against exact diagonalisation; `make validate` checks them.
    """
    carriers = min(point.n, 2 - point.n)
    slopes = np.array([abs(hall) / carriers, point.T / carriers, 1 + min(0.2 / carriers, 5), 0.3 + 0.02 / carriers])
    return (0.007 + 0.002 / (carriers + 0.005)) * min(point.U / point.T / 4, 1) ** 2 * slopes


@dataclass
class Average:
    """Newton's estimates of the fixed point, summed over settled iterations with their sweeps as weights.

    Noise is added chain by chain, so whatever one iteration inherits from the last stays in the error.
    """

    count: int
    sweeps: float
    x: np.ndarray
    x_noise: float
    observables: np.ndarray
    noise: np.ndarray
    correction: np.ndarray
    unseen: np.ndarray
    scatter: np.ndarray  # variance of the iterations' OBSERVABLES

    def __add__(self, other: Average) -> Average:
        share = other.sweeps / (self.sweeps + other.sweeps)
        arrays = {
            name: (1 - share) * getattr(self, name) + share * getattr(other, name)
            for name in ("x", "observables", "noise", "correction", "unseen", "scatter")
        }
        arrays["scatter"] += share * (1 - share) * (self.observables - other.observables) ** 2
        x_noise = float(np.hypot((1 - share) * self.x_noise, share * other.x_noise))
        return Average(self.count + other.count, self.sweeps + other.sweeps, x_noise=x_noise, **arrays)

    @property
    def error(self) -> np.ndarray:
        """The noise, what an imperfect Jacobian may have left of the last steps, and fields not yet seen."""
        left = self.correction * (LEFT_OF_A_STEP if self.count else 1)
        error = np.linalg.norm(np.vstack([self.noise, left, self.unseen / max(self.sweeps, 1)]), axis=0)
        # Iterations that differ by far more than this explains have the last word.
        between = np.sqrt(self.scatter / max(self.count - 1, 1))
        return np.where(between > 2.5 * error, between, error)


@dataclass
class Level:
    slices: int
    newton: Newton
    bath: Poles
    sigma_guess: np.ndarray
    task: Task
    average: Average
    sigma: SelfEnergy
    longest_block: int = 2**30
    extra_segments: int = 0
    misfit: float = 0.0
    sampled_mu: float = 0.0
    sampled_bath: Poles = field(default_factory=lambda: Poles(np.zeros(0), np.zeros(0)))
    g_tau: np.ndarray = field(default_factory=lambda: np.zeros((2, 0)))
    zeta: np.ndarray = field(default_factory=lambda: np.zeros(0))
    diagnostics: np.ndarray = field(default_factory=lambda: np.zeros(len(DIAGNOSTICS)))
    history: np.ndarray = field(default_factory=lambda: np.zeros((0, len(HISTORY))))
    sigma_average: SigmaAverage = field(default_factory=SigmaAverage)

    @classmethod
    def start(cls, equations: Equations, slices: int, newton: Newton, bath: Poles, sigma: np.ndarray) -> Level:
        point, settings = equations.point, equations.point.dmft
        place = zlib.crc32(f"{point.U:.10g} {point.n:.10g} {point.T:.10g}".encode())
        seed = np.random.SeedSequence(settings.seed, spawn_key=(place, slices))
        task = Task.fresh(Chains.start(settings.chains, slices, seed, settings.start), 0, 0)
        nothing, zeros = np.zeros((settings.chains, 1)), np.zeros(len(OBSERVABLES))
        average = Average(0, 0.0, newton.x, 0.0, zeros, nothing, zeros, zeros, zeros)
        level = cls(slices, newton.restarted(), bath, sigma, task, average, SelfEnergy(0.0, bath))
        if settings.sweeps:
            level.longest_block = max(1, settings.sweeps // settings.chains // 2)
        return level

    def impurity(self, equations: Equations) -> Impurity:
        return equations.impurity(self.newton.x[0], self.bath)

    def sampling(self, equations: Equations) -> Sampling:
        plan = Sampling.plan(self.impurity(equations), self.slices, equations.point.dmft.kernel, self.longest_block)
        return replace(plan, segments=min(plan.segments + self.extra_segments, self.slices))

    def diagnostic(self, name: str) -> float:
        return float(self.diagnostics[DIAGNOSTICS.index(name)])

    def fit_bath(self, equations: Equations) -> None:
        """Fit the hybridisation, adding bath sites while they help and the misfit matters."""
        fitter, point, target = equations.fitter, equations.point, equations.hybridisation(self.newton.x)
        allowed = 0.2 * point.dmft.target * error_scale(self.average.observables[0]) / BATH_SENSITIVITY
        tolerance = min(2e-4 * max(1, 0.3 / point.T), allowed)
        self.bath = fitter.refine(target, self.bath)
        self.misfit = fitter.misfit(self.bath, target)
        while self.misfit > tolerance and len(self.bath.energies) + 1 < MAX_POLES:
            larger = fitter.fit(target, len(self.bath.energies) + 1)
            if not fitter.misfit(larger, target) < self.misfit / 2:
                break
            self.bath, self.misfit = larger, fitter.misfit(larger, target)

    def schedule(self, equations: Equations, sweeps: float) -> int:
        """Set the chains to run about `sweeps` in all, and return the exact number, warm-up included."""
        sampling, settings = self.sampling(equations), equations.point.dmft
        memory = (
            self.diagnostic("autocorrelation") if len(self.history) else 4 + equations.point.U / equations.point.T / 8
        )
        warm_up = int(np.ceil(min(3 * memory, 2000) / sampling.block))
        blocks = np.ceil(sweeps / settings.chains / sampling.block)
        if not settings.sweeps:
            blocks = max(blocks, np.ceil(FEWEST_MEASUREMENTS / sampling.cycles), 2 * warm_up)
        self.task = Task.fresh(self.task.chains, warm_up, int(blocks))
        return (warm_up + int(blocks)) * sampling.block * settings.chains

    def absorb(self, equations: Equations, fitter: PoleFitter, sigma_response: np.ndarray, iteration: int) -> None:
        """Take in the finished sampling, and move mu and the Weiss field."""
        impurity, sampling, iw = self.impurity(equations), self.sampling(equations), equations.grid.iw
        near = 1 / (iw + impurity.mu - impurity.bath(iw) - self.sigma_guess)
        solution, self.sigma = hirsch_fye.solution(impurity, sampling, self.task, fitter, near)
        evaluation = equations.evaluate(self.newton.x, impurity, solution)
        step, step_noise = self.newton.step(evaluation)
        correction = self.newton.response @ step
        sweeps = self.task.blocks * sampling.block * len(step_noise)
        estimate = Average(
            1,
            float(sweeps),
            self.newton.x + step,
            float(np.linalg.norm(step_noise)),
            evaluation.observables + correction,
            evaluation.observable_noise + step_noise @ self.newton.response.T,
            correction,
            sampling.interval * _rare_field_bound(equations.point, evaluation.observables[0]),
            0 * correction,
        )
        self.diagnostics = np.array([solution.diagnostics[name] for name in DIAGNOSTICS])
        drifted = not self.diagnostic("drift") < DRIFT_LIMIT
        if drifted:
            self.extra_segments += max(1, sampling.segments // 3)
        # An iteration has settled when its step is no longer than the noise of its two ends explains. After that,
        # only a step beyond the linear regime starts the average anew: dropping outliers would bias it.
        expected = 4 * np.hypot(estimate.x_noise, self.average.x_noise) + (1e-2 if self.average.count else 1e-4)
        if drifted or not np.linalg.norm(step) < min(expected, self.newton.radius):
            self.average = replace(estimate, count=0)
        else:
            self.average = self.average + estimate if self.average.count else estimate
        self._average_sigma(equations, evaluation, sweeps, sigma_response @ step, step_noise @ sigma_response.T)
        row = history_row(iteration, self.slices, sweeps, estimate.observables, estimate.error[0], step, self.sigma(iw))
        self.history = np.vstack([self.history, [*row, self.average.count]])
        self.sampled_mu, self.sampled_bath = impurity.mu, impurity.bath
        self.g_tau, self.zeta = np.array([solution.g_tau, solution.g_tau_error]), evaluation.zeta
        self.sigma_guess = iw + impurity.mu - evaluation.zeta
        self.newton.move_to(self.average.x)
        self.fit_bath(equations)
        self.task = Task.fresh(self.task.chains, 0, 0)

    def _average_sigma(
        self, equations: Equations, evaluation: Evaluation, sweeps: int, correction: np.ndarray, feedback: np.ndarray
    ) -> None:
        """Average mu and Sigma like the observables. Newton's step gives `correction`, and its noise `feedback`."""
        mean = equations.mu_and_sigma(self.newton.x[0], evaluation.zeta) + correction
        noise = feedback - np.pad(split(evaluation.zeta_noise.T).T, ((0, 0), (1, 0)))
        deviations = np.vstack([noise, correction * (LEFT_OF_A_STEP if self.average.count else 1)])
        latest = SigmaAverage(float(sweeps), mean, deviations.T @ deviations)
        self.sigma_average = self.sigma_average + latest if self.average.count > 1 else latest
