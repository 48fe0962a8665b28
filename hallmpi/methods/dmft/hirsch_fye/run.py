"""One run of Hirsch-Fye: the self-consistency at one number of slices, with its own baths and chains."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ....impurity.anderson import Impurity, Poles
from ....impurity.estimator import Diagnostics
from ....impurity.pole_fit import PoleFitter
from ....impurity.sampling import ANY_BLOCK, DRIFT_LIMIT, Sampling
from ....iteration.broyden import Broyden, NewtonStep
from ....iteration.mixing import Mixer
from ....model.observables import Observables
from ....monte_carlo.batch import Batch
from ....monte_carlo.chains import Chains, seed_for
from ....monte_carlo.rounds import Work
from .. import error_model
from ..equations import MU, Equations, Evaluation
from ..equations.base import flattened
from ..history import Iteration
from .averages import Average, SigmaAverage, uncertain_share
from .options import HirschFyeOptions
from .sampled_impurity import SampledImpurity, worst
from .schedule import (
    FIRST_WARM_UP,
    FORGETTING_ITERATIONS,
    FORGOTTEN,
    LONGEST_WARM_UP,
    WARM_UP_TIMES,
    fewest_measurements,
    guessed_autocorrelation,
)

# The bath grows until its misfit is below a share of the target and one of the next two, since each site costs time.
BATH_SHARE = 0.2
LARGEST_MISFIT = 3e-3  # which leaves Sigma a fraction of the noise of the shortest run
FIXED_SWEEPS_MISFIT = 2e-4  # since those may be many; below T = 0.3 it grows as 1 / T
FEWEST_FIXED_BLOCKS = 2  # with fixed sweeps, blocks are kept short, since the sweeps are rounded up to whole ones
# An iteration has settled when its step is no longer than the noise of its two ends explains. After that, only a
# step beyond the linear regime starts the average anew: dropping outliers would bias it.
SETTLED_NOISES = 4
FIRST_SLACK = 1e-4
LINEAR_REGIME = 1e-2


@dataclass
class TimeStepRun:
    slices: int
    search: Broyden
    sites: list[SampledImpurity]
    average: Average
    sigma_average: SigmaAverage = field(default_factory=SigmaAverage)
    history: list[Iteration] = field(default_factory=list)
    longest_block: int = ANY_BLOCK
    measures_often: bool = False
    # Of the last iteration.
    sampled_mu: float = 0.0
    zeta: np.ndarray = field(default_factory=lambda: np.zeros((1, 0)))

    @classmethod
    def start(
        cls, equations: Equations, slices: int, chains: int, search: Broyden, baths: Sequence[Poles], sigma: np.ndarray
    ) -> TimeStepRun:
        point, options = equations.point, equations.point.options[HirschFyeOptions]
        sites = []
        for site, (bath, guess) in enumerate(zip(baths, sigma, strict=True)):
            seed = seed_for(options.seed, point.U, point.n, point.T, slices, *([site] if site else []))
            sites.append(SampledImpurity(bath, guess, Batch.idle(Chains.start(chains, slices, seed, options.start))))
        run = cls(slices, search.restarted(), sites, Average.empty(search.x, chains))
        if options.sweeps:
            run.longest_block = max(1, options.sweeps // chains // FEWEST_FIXED_BLOCKS)
        run.measures_often = not options.sweeps
        return run

    def finer(self, equations: Equations) -> TimeStepRun:
        """Return a run with twice the slices, which starts from where this one is."""
        sigma = np.array([site.sigma_guess for site in self.sites])
        return TimeStepRun.start(equations, 2 * self.slices, self.chains, self.search, self.baths, sigma)

    @property
    def chains(self) -> int:
        """Of each impurity."""
        return len(self.sites[0].batch.chains)

    @property
    def baths(self) -> list[Poles]:
        return [site.bath for site in self.sites]

    @property
    def misfit(self) -> float:
        return max(site.misfit for site in self.sites)

    @property
    def diagnostics(self) -> Diagnostics:
        return worst([site.diagnostics for site in self.sites])

    @property
    def hopeful_error(self) -> float:
        """That of `hall`, had all sweeps been as quiet as those of the quieter of the last two iterations.

        A rare field can make one short iteration ten times noisier than the rest.
        """
        spreads = [past.hall_error * np.sqrt(past.sweeps) for past in self.history[-2:]]
        return float(min(self.average.error.hall, min(spreads) / np.sqrt(self.average.sweeps)))

    @property
    def is_scheduled(self) -> bool:
        return bool(self.sites[0].batch.blocks)

    def _impurities(self, equations: Equations) -> list[Impurity]:
        return equations.impurities_on(self.search.x[MU], self.baths)

    def samplings(self, equations: Equations) -> list[Sampling]:
        kernel, samplings = equations.point.options[HirschFyeOptions].kernel, []
        for site, impurity in zip(self.sites, self._impurities(equations), strict=True):
            plan = Sampling.plan(impurity, self.slices, kernel, self.longest_block, self.measures_often)
            samplings.append(replace(plan, segments=min(plan.segments + site.extra_segments, self.slices)))
        return samplings

    def work(self, equations: Equations) -> list[Work]:
        return [Work(own, site.batch) for own, site in zip(self.samplings(equations), self.sites, strict=True)]

    def _misfit_tolerance(self, equations: Equations) -> float:
        point = equations.point
        options, hall = point.options[HirschFyeOptions], self.average.observables.hall
        allowed_error = BATH_SHARE * options.target * point.hall_scale(hall) * point.model.orbitals
        largest = FIXED_SWEEPS_MISFIT * max(1, 0.3 / point.T) if options.sweeps else LARGEST_MISFIT
        return min(largest, allowed_error / error_model.SAMPLED_BATH_HALL)

    def fit_baths(self, equations: Equations) -> None:
        for site, problem in zip(self.sites, equations.impurity_problems(self.search.x), strict=True):
            site.fit_bath(equations.fitter, problem.hybridisation, self._misfit_tolerance(equations))

    def _warm_up_blocks(self, equations: Equations, block: int) -> int:
        guess = guessed_autocorrelation(equations.point)
        if self.measures_often and not self.history:
            return max(1, round(min(FIRST_WARM_UP * guess, LONGEST_WARM_UP) / block))
        time = self.diagnostics.autocorrelation if self.history and not self._remembers_start else guess
        blocks = min(WARM_UP_TIMES * time, LONGEST_WARM_UP) / block
        # A settled run has moved by no more than its noise, and the sweeps before a measurement count too.
        return int(blocks if self.measures_often and self.average.count else np.ceil(blocks))

    @property
    def _remembers_start(self) -> bool:
        """Whether the ordered and the random chains differed in an early iteration, before any has been kept."""
        is_early = not self.average.count and len(self.history) < FORGETTING_ITERATIONS
        return is_early and self.diagnostics.disagreement > FORGOTTEN

    def schedule(self, equations: Equations, sweeps: float) -> int:
        """Set the chains of each impurity to run about `sweeps` in all. Return the most that one has, with warm-up."""
        for site, sampling in zip(self.sites, self.samplings(equations), strict=True):
            warm_up = self._warm_up_blocks(equations, sampling.block)
            blocks = int(np.ceil(sweeps / self.chains / sampling.block))
            if not equations.point.options[HirschFyeOptions].sweeps:
                fewest = fewest_measurements(self.chains * sampling.interval * sampling.work)
                blocks = max(blocks, int(np.ceil(fewest / sampling.cycles)))
            site.batch = Batch.fresh(site.batch.chains, warm_up, blocks, sampling.sums_per_chain)
        return max(batch.sweeps(sampling) for sampling, batch in self.work(equations))

    def update(
        self, equations: Equations, fitter: PoleFitter, mixer: Mixer, sigma_response: np.ndarray, iteration: int
    ) -> None:
        """Take in the finished batches, and move mu and the Weiss fields to the best estimate of the fixed point."""
        samplings = self.samplings(equations)
        sweeps = self.chains * min(batch.blocks * sampling.block for sampling, batch in self.work(equations))
        each = zip(self.sites, self._impurities(equations), samplings, strict=True)
        sigmas = [site.measure(impurity, sampling, fitter) for site, impurity, sampling in each]
        evaluation, step = equations.step(self.search, sigmas)
        self.sampled_mu, self.zeta = float(self.search.x[MU]), evaluation.zeta
        for site, sigma in zip(self.sites, equations.sigma(self.sampled_mu, self.zeta), strict=True):
            site.sigma_guess = sigma
        interval = max(sampling.interval for sampling in samplings)
        latest = Average(
            count=1,
            sweeps=float(sweeps),
            x=self.search.x + step.change,
            x_noise=float(np.linalg.norm(step.noise)),
            observables=evaluation.observables + step.correction,
            noise=evaluation.observable_noise + step.correction_noise,
            correction=step.correction,
            unseen=interval * error_model.rare_fields(equations.point, evaluation.observables.hall),
            scatter=Observables(),
        )

        has_drifted = not self.diagnostics.drift < DRIFT_LIMIT
        if has_drifted or self._remembers_start or not self._has_settled(step, latest):
            self.average = replace(latest, count=0)
        else:
            self.average = self.average + latest if self.average.count else latest
        self._average_sigma(equations, evaluation, step, sweeps, sigma_response)
        self.history.append(
            Iteration(
                **latest.observables.by_name(),
                iteration=iteration,
                level=self.slices,
                sweeps=sweeps,
                hall_error=latest.error.hall,
                step=step.length,
                largest_im_sigma=max(site.fitted_sigma(equations.grid.iw).imag.max() for site in self.sites),
                settled=self.average.count,
            )
        )

        self.search.move_towards(self.average.x, mixer)
        self.fit_baths(equations)

    def _has_settled(self, step: NewtonStep, latest: Average) -> bool:
        noise = np.hypot(latest.x_noise, self.average.x_noise)
        explained = SETTLED_NOISES * noise + (LINEAR_REGIME if self.average.count else FIRST_SLACK)
        return bool(step.length < min(explained, self.search.radius))

    def _average_sigma(
        self, equations: Equations, evaluation: Evaluation, step: NewtonStep, sweeps: int, sigma_response: np.ndarray
    ) -> None:
        """Average mu and Sigma over the same iterations as the Observables, and with the same correction."""
        correction = sigma_response @ step.change
        mean = equations.mu_and_sigma(self.sampled_mu, evaluation.zeta) + correction
        # The noise reaches Sigma = i omega + mu - zeta through Newton's step, and directly. mu has no direct part.
        direct = np.pad(flattened(evaluation.zeta_noise), ((0, 0), (1, 0)))
        noise = step.noise @ sigma_response.T - direct
        deviations = np.vstack([noise, uncertain_share(self.average.count > 0) * correction])
        latest = SigmaAverage(float(sweeps), mean, deviations.T @ deviations)
        self.sigma_average = self.sigma_average + latest if self.average.count > 1 else latest
