"""A cheap DMFT solution on a small bath, which gives either solver its start and its Jacobian.

The guide decides how fast the real solver converges, never where to. It depends on the point alone, so
results do not depend on the order of a scan or on the number of ranks.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...impurity import exact
from ...impurity.anderson import Poles
from ..convergence import find_root
from ..local import AtomicSelfEnergy, atomic_mu, fill
from .equations import Equations, Evaluation
from .newton import Newton


class Guide(NamedTuple):
    """`sigma_response` maps a step to the change of `Equations.mu_and_sigma`."""

    newton: Newton
    sigma: np.ndarray
    excess_density: float
    misfit: float
    sigma_response: np.ndarray


def _evaluate(equations: Equations, x: np.ndarray, bath: Poles) -> Evaluation:
    impurity = equations.impurity(x[0], bath)
    return equations.evaluate(x, impurity, exact.solve(impurity, equations.grid))


def _iterate(equations: Equations, sites: int, fixed_mu: float | None) -> tuple[np.ndarray, Poles]:
    """Plain iterations from the atomic limit, which cannot land on an unstable solution."""
    point, iw, fitter = equations.point, equations.grid.iw, equations.fitter
    atom = AtomicSelfEnergy(point.U, point.n, point.T)
    mu = fixed_mu or fill(atom, equations.zone, atomic_mu(point.U, point.n, point.T), 1 + point.T)[0]
    # Damping closes the atomic limit's gap where the true state may be a metal.
    sigma = atom(iw + 1j * max(0, 1.5 * point.band.width - point.U) / 2)
    x, bath = np.zeros(1), None
    for iteration in range(60):
        if fixed_mu is None:
            mu = find_root(
                lambda mu, zeta=iw - sigma: 2 * equations.lattice(zeta + mu)[0].occupation - point.n,  # type: ignore[misc]
                mu, 0.1, 1e-5,
            )  # fmt: skip
        hybridisation = equations.lattice(iw + mu - sigma)[1]
        previous, x = x, equations.unknowns(mu, hybridisation)
        bath = fitter.refine(hybridisation, bath) if bath and iteration % 4 else fitter.fit(hybridisation, sites, bath)
        if iteration > 1 and np.linalg.norm(x - previous) < 0.03 * min(point.T, 1):
            break
        sigma = sigma + (0.7 if iteration > 8 else 1) * (iw + mu - _evaluate(equations, x, bath).zeta - sigma)
    assert bath
    return x, bath


def _linearise(
    equations: Equations, x: np.ndarray, bath: Poles, here: Evaluation, hold_mu: bool
) -> tuple[Newton, np.ndarray]:
    """Differentiate with respect to mu and to the changes of the hybridisation that the bath can follow."""
    fitter, iw = equations.fitter, equations.grid.iw
    parameters = fitter.parameters(bath)
    _, strengths, directions = np.linalg.svd(fitter.tangent(parameters), full_matrices=False)
    size = 1e-5 * np.linalg.norm(x[1:])
    trials = [(1e-4 * min(equations.point.T, 1), bath)]
    trials += [
        (0.0, fitter.bath(parameters + direction * min(size / strength, 0.02)))
        for strength, direction in zip(strengths, directions, strict=True)
        if strength > 1e-5 * strengths[0]
    ]
    moves = np.array([equations.unknowns(shift, trial(iw) - bath(iw)) for shift, trial in trials])
    there = [_evaluate(equations, x + move, trial) for move, (_, trial) in zip(moves, trials, strict=True)]
    lengths = np.linalg.norm(moves, axis=1)
    projection = np.linalg.pinv(moves.T / lengths, rcond=1e-2) / lengths[:, None]
    # Where the bath cannot follow, the residual changes only through its term -x.
    plain = -np.diag((np.arange(len(x)) > 0).astype(float))
    changes = np.array([other.residual - here.residual for other in there]).T - plain @ moves.T
    jacobian = plain + changes @ projection
    response = np.array([other.observables - here.observables for other in there]).T @ projection
    response[1] = np.eye(1, len(x))[0]
    moved = [equations.mu_and_sigma(x[0] + move[0], other.zeta) for move, other in zip(moves, there, strict=True)]
    sigma_response = (moved - equations.mu_and_sigma(x[0], here.zeta)).T @ projection
    inverse = np.zeros_like(jacobian)
    free = slice(int(hold_mu), None)
    inverse[free, free] = np.linalg.inv(jacobian[free, free])
    radius = 0.3 * np.sqrt(max(equations.point.T, 0.1))
    return Newton(x, inverse, response, radius, 5 * radius), sigma_response


def guide(equations: Equations, fixed_mu: float | None = None, release: bool = False) -> Guide:
    """Solve at the point's density, or else at `fixed_mu`, which stays held unless we `release` it."""
    sites = 3 if equations.point.T > 0.3 else 4
    x, bath = _iterate(equations, sites, fixed_mu)
    for _ in range(4):
        bath = equations.fitter.bath(equations.fitter.parameters(bath))
        here = _evaluate(equations, x, bath)
        newton, sigma_response = _linearise(equations, x, bath, here, fixed_mu is not None and not release)
        start, learner = x, newton.restarted()
        for _ in range(6):
            step = learner.step(here)[0]
            learner.move_to(learner.x + step)
            if np.linalg.norm(step) < 2e-3 * min(equations.point.T, 1):
                break
            bath = equations.fitter.refine(equations.hybridisation(learner.x), bath)
            here = _evaluate(equations, learner.x, bath)
        newton.x = x = learner.x
        if np.linalg.norm(x - start) < 0.1 * min(equations.point.T, 1):
            break
        bath = equations.fitter.fit(equations.hybridisation(x), sites, bath)
    sigma = equations.grid.iw + x[0] - here.zeta
    misfit = equations.fitter.misfit(bath, equations.hybridisation(x))
    return Guide(newton, sigma, float(here.residual[0]), misfit, sigma_response)
