"""A cheap DMFT solution on a small bath, which gives either solver its start and its Jacobian.

The guide decides how fast the real solver converges, never where to. It depends on the point alone, so
results do not depend on the order of a scan or on the number of ranks.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...impurity.anderson import Poles
from ...model.point import Point
from ..atom import AtomicSelfEnergy, atomic_mu, fill
from ..convergence import find_root
from .equations import EXCESS_DENSITY, MU, Equations, Evaluation
from .linearisation import Linearisation, diagonalised, linearise, thermal_scale
from .newton import Newton

WARM_SITES, COLD_SITES, COLD = 3, 4, 0.15  # of the bath, above and below this T; a cold hybridisation has more detail
COLD_IN_A_GAP = 0.3  # where the guide places mu, and so has a part in the error

# Plain iterations, which cannot land on an unstable solution.
METAL_UP_TO = 1.5  # U in bandwidths, below which damping closes the gap of the atomic limit that they start from
FEWEST_PLAIN, MOST_PLAIN = 3, 60
UNMIXED, MIXING = 9, 0.7  # a loop that needs more than so many iterations may oscillate, and is mixed
FRESH_FIT_EVERY = 4  # iterations, since refining the old bath may keep it in a local minimum
MU_STEP, MU_ACCURACY = 0.1, 1e-5  # of the search for mu, which moves little from one iteration to the next

# Newton's method, from there on.
MOST_LINEARISATIONS, STEPS_PER_LINEARISATION = 4, 6
# The equations stay linear over about sqrt(T). The first trust radius is a part of that, and does not vanish.
RADIUS_PER_ROOT_T, RADIUS_LOWEST_T, WIDEST_RADIUS = 0.3, 0.1, 5

# Changes of the unknowns, in the `thermal_scale`.
PLAIN_TOLERANCE = 0.03  # near enough for Newton's method
NEWTON_TOLERANCE = 2e-3  # the real solver differs from the guide by more than this anyway
JACOBIAN_REACH = 0.1  # beyond which a Jacobian is found anew


WARM_SECONDS, COLD_SECONDS = 0.06, 0.3  # of a whole guide, with the set-up and the arrays of its solver


def guide_seconds(point: Point) -> float:
    return WARM_SECONDS if point.T > COLD else COLD_SECONDS


class Guide(NamedTuple):
    """`sigma_response` maps a step to the change of `Equations.mu_and_sigma`."""

    newton: Newton
    sigma: np.ndarray
    excess_density: float
    misfit: float
    sigma_response: np.ndarray


def _atomic_start(equations: Equations, fixed_mu: float | None) -> tuple[float, np.ndarray]:
    """Return mu and Sigma of the atomic limit, with its gap closed where the true state may be a metal."""
    point = equations.point
    atom = AtomicSelfEnergy(point.U, point.n, point.T)
    damping = max(0, METAL_UP_TO * point.band.width - point.U) / 2
    sigma = atom(equations.grid.iw + 1j * damping)
    if fixed_mu is not None:
        return fixed_mu, sigma
    mu, _ = fill(atom, equations.zone, guess=atomic_mu(point.U, point.n, point.T), step=1 + point.T)
    return mu, sigma


def _mu_for_density(equations: Equations, sigma: np.ndarray, guess: float) -> float:
    zeta_less_mu = equations.grid.iw - sigma

    def excess(mu: float) -> float:
        return equations.lattice(zeta_less_mu + mu).density - equations.point.n

    return find_root(excess, guess, MU_STEP, MU_ACCURACY)


def _iterate_plainly(equations: Equations, sites: int, fixed_mu: float | None) -> tuple[np.ndarray, Poles]:
    """Return the unknowns and the bath, once the loop Sigma -> Delta -> bath -> Sigma has nearly converged."""
    fitter = equations.fitter
    mu, sigma = _atomic_start(equations, fixed_mu)
    x, bath = np.zeros(1), None
    for iteration in range(MOST_PLAIN):
        if fixed_mu is None:
            mu = _mu_for_density(equations, sigma, mu)
        hybridisation = equations.lattice(equations.grid.iw + mu - sigma).hybridisation
        previous, x = x, equations.unknowns(mu, hybridisation)
        if bath and iteration % FRESH_FIT_EVERY:
            bath = fitter.refine(hybridisation, bath)
        else:
            bath = fitter.fit(hybridisation, sites, bath)
        if iteration + 1 >= FEWEST_PLAIN and np.linalg.norm(x - previous) < PLAIN_TOLERANCE * thermal_scale(equations):
            break
        new_sigma = equations.sigma(mu, diagonalised(equations, x, bath).zeta)
        sigma = sigma + (1 if iteration < UNMIXED else MIXING) * (new_sigma - sigma)
    assert bath
    return x, bath


def _newton_from(equations: Equations, x: np.ndarray, slopes: Linearisation, hold_mu: bool) -> Newton:
    radius = RADIUS_PER_ROOT_T * np.sqrt(max(equations.point.T, RADIUS_LOWEST_T))
    return Newton(x, slopes.inverse(hold_mu), slopes.response, radius, WIDEST_RADIUS * radius)


def _descend(equations: Equations, newton: Newton, bath: Poles, here: Evaluation) -> tuple[Poles, Evaluation]:
    """Move `newton` to the fixed point, and return the last bath and evaluation.

    A copy does the learning, so that the solver gets the Jacobian as it was measured.
    """
    learner = newton.restarted()
    for _ in range(STEPS_PER_LINEARISATION):
        step, _noise = learner.step(here)
        learner.move_to(learner.x + step)
        if np.linalg.norm(step) < NEWTON_TOLERANCE * thermal_scale(equations):
            break
        bath = equations.fitter.refine(equations.hybridisation(learner.x), bath)
        here = diagonalised(equations, learner.x, bath)
    newton.x = learner.x
    return bath, here


def guide(equations: Equations, fixed_mu: float | None = None, release: bool = False) -> Guide:
    """Solve at the point's density, or else at `fixed_mu`, which stays held unless we `release` it."""
    fitter = equations.fitter
    sites = WARM_SITES if (COLD if fixed_mu is None else COLD_IN_A_GAP) < equations.point.T else COLD_SITES
    hold_mu = fixed_mu is not None and not release
    x, bath = _iterate_plainly(equations, sites, fixed_mu)
    for _ in range(MOST_LINEARISATIONS):
        # The probes go through the bath's parameters, so their starting point must as well.
        bath = fitter.bath(fitter.parameters(bath))
        here = diagonalised(equations, x, bath)
        slopes = linearise(equations, x, bath, here)
        newton = _newton_from(equations, x, slopes, hold_mu)
        bath, here = _descend(equations, newton, bath, here)
        distance, x = np.linalg.norm(newton.x - x), newton.x
        if distance < JACOBIAN_REACH * thermal_scale(equations):
            break
        bath = fitter.fit(equations.hybridisation(x), sites, bath)
    return Guide(
        newton=newton,
        sigma=equations.sigma(x[MU], here.zeta),
        excess_density=float(here.residual[EXCESS_DENSITY]),
        misfit=fitter.misfit(bath, equations.hybridisation(x)),
        sigma_response=slopes.sigma_response,
    )
