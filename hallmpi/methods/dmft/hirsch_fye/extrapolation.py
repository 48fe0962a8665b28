"""From the runs at several time steps to the answer at zero time step, with its errors and its arrays."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ....impurity.estimator import Diagnostics
from ....model.observables import Estimate, Observables
from ....model.result import Arrays, as_arrays
from ....monte_carlo import extrapolation
from ....monte_carlo.systematic_error import SURE
from .. import error_model
from ..equations import MU, BandEquations, Equations
from ..equations.base import independent
from ..history import Iteration
from ..lattice_error import lattice_error
from ..mott_gap import HeldMu
from ..orbital_arrays import orbital_arrays
from .run import TimeStepRun
from .sigma import SampledSigma, SampledSite


def weights_of(runs: Sequence[TimeStepRun]) -> np.ndarray:
    return extrapolation.weights([run.slices for run in runs])


def extrapolate(
    equations: Equations, coarser: Equations, runs: Sequence[TimeStepRun], held: HeldMu
) -> Estimate[Observables]:
    finest, weights, slices = runs[-1], weights_of(runs), [run.slices for run in runs]
    values = [run.average.observables for run in runs]
    noise = [weight * run.average.error for weight, run in zip(weights, runs, strict=True)]
    others = [
        lattice_error(equations, coarser, finest.sampled_mu, finest.zeta, held),
        error_model.transform(equations.point, slices, values[-1]),
        error_model.sampled_bath(equations.point, finest.misfit),
    ]
    if not held.is_held:
        filling_error = error_model.bath_filling(equations.point, finest.misfit)
        others.append(equations.density_response(finest.sampled_mu, finest.zeta, filling_error))
    parts = [
        ("noise", Observables.in_quadrature(noise)),
        ("time_step", error_model.time_step(equations.point, slices, values)),
        ("lattice_and_bath", Observables.in_quadrature(others)),
    ]
    return Estimate(Observables.of(weights @ Observables.stacked(values)), parts)


def sure_time_step_error(equations: Equations, runs: Sequence[TimeStepRun]) -> Observables:
    """Return the part of the time step's error that more sweeps will not remove."""
    slices = [run.slices for run in runs]
    values, errors = [run.average.observables for run in runs], [run.average.error for run in runs]
    return error_model.noisy_time_step(equations.point, slices, values, errors).beyond_noise(SURE)


def table_arrays(runs: Sequence[TimeStepRun]) -> Arrays:
    return {
        **as_arrays("history", Iteration, [iteration for run in runs for iteration in run.history]),
        "levels/slices": np.array([run.slices for run in runs], float),
        "levels/weight": weights_of(runs),
        "levels/sweeps": np.array([run.average.sweeps for run in runs]),
        **as_arrays("levels", Observables, [run.average.observables for run in runs]),
        **as_arrays("levels", Observables, [run.average.error for run in runs], suffix="_error"),
        **as_arrays("levels", Diagnostics, [run.diagnostics for run in runs]),
    }


def _extrapolated(equations: Equations, runs: Sequence[TimeStepRun]) -> tuple[float, np.ndarray]:
    """Return mu and zeta at zero time step."""
    mean = weights_of(runs) @ [run.sigma_average.mean for run in runs]
    return float(mean[MU]), equations.sigma(mean[MU], equations.functions_in(mean))


def sampled_sigmas(equations: Equations, runs: Sequence[TimeStepRun], small_bath: np.ndarray) -> list[SampledSigma]:
    """Return one for each impurity. `small_bath` has their Sigma on a small bath."""
    mu, zeta = _extrapolated(equations, runs)
    points, hybridisation = (
        equations.site_points(equations.site_occupations(mu, zeta)),
        equations.on_lattice(mu, zeta).hybridisation,
    )
    return [
        SampledSigma(
            equations,
            SampledSite(points[row], hybridisation[row], equations.bath_weights[row], small_bath[row], site.misfit),
            slices=[run.slices for run in runs],
            averages=[run.sigma_average.of_impurity(row, equations.levels) for run in runs],
            # The double occupancy is a product of two G(0), so rare fields shift both alike.
            unseen=runs[-1].average.rare_fields.double_occupancy,
        )
        for row, site in enumerate(runs[-1].sites)
    ]


def sigma_arrays(
    equations: Equations, coarser: Equations, runs: Sequence[TimeStepRun], small_bath: np.ndarray, mu_error: float
) -> Arrays:
    sigmas = sampled_sigmas(equations, runs, small_bath)
    if isinstance(equations, BandEquations):
        (sigma,), (finest,) = sigmas, runs[-1].sites
        return sigma.arrays(equations, finest.bath, finest.g_tau, mu_error)
    estimates = [sigma.with_all_errors(mu_error)[0] for sigma in sigmas]
    deviations = independent([sigma.zeta_deviations(mu_error=0) for sigma in sigmas])
    return orbital_arrays(equations, coarser, *_extrapolated(equations, runs), estimates, deviations)
