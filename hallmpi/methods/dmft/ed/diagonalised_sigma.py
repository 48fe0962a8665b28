"""The self-energy of exact diagonalisation. As for the numbers, its error comes from a bath with one site fewer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....impurity.anderson import Impurity
from ....impurity.pole_fit import PoleFitter, SelfEnergy
from ....model.result import Arrays
from .. import error_model
from ..equations import Equations
from ..propagators import GreenInTime, SigmaEstimate, occupation, pole_arrays, propagators, reported_frequencies
from .baths import accuracy, solve_impurity
from .ladder_state import LadderState


def propagator_arrays(equations: Equations, state: LadderState, mu_error: float) -> Arrays:
    point, grid, bath_fitter = equations.point, equations.grid, equations.fitter
    iw = reported_frequencies(equations)
    pole_fitter = PoleFitter(grid, grid.tau, equations.reach)
    least_error = accuracy(point, len(state.bath.energies))
    rounding = np.full(len(grid.tau), least_error)

    def self_energy(impurity: Impurity, g_tau: np.ndarray) -> SelfEnergy:
        return pole_fitter.fit(impurity, g_tau, rounding, near=grid.to_frequency @ g_tau)

    hybridisation = equations.lattice(state.zeta).hybridisation
    impurity = equations.impurity(state.mu, state.bath)
    smaller = replace(impurity, bath=bath_fitter.fit(hybridisation, len(state.bath.energies) - 1))
    sigma = self_energy(impurity, state.g_tau)
    rough = self_energy(smaller, solve_impurity(equations, smaller).g_tau)

    dynamic = sigma.poles(iw)
    change = dynamic - rough.poles(iw)
    size = error_model.diagonalised_sigma(change, dynamic, bath_fitter.misfit(state.bath, hybridisation))
    size += least_error
    estimate = (
        SigmaEstimate.exact(impurity.mu, sigma(iw))
        .shifted(np.full(len(iw), sigma.hartree - point.U * point.n / 2))
        .shifted(error_model.CHANGE_SAFETY * change)
        # Either part of the change may pass through zero. Im Sigma can be far below Re Sigma, and its error with it.
        .shifted(size)
        .shifted(1j * size * dynamic.imag / abs(dynamic))
        .with_mu_error(mu_error, sigma.poles, iw)
    )
    return {
        **propagators(equations, estimate, grid.tau, GreenInTime(state.g_tau, rounding)),
        **pole_arrays(impurity, sigma),
        **occupation(equations, state.zeta, estimate.zeta_deviations[:, : len(grid.iw)]),
    }
