"""Least squares whose results repeat to the last bit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..errors import NumericalError

Function = Callable[[np.ndarray], np.ndarray]
MOST_NNLS_STEPS = 20_000  # nearly parallel columns need far more than SciPy's default
# When Levenberg-Marquardt stops: once a step promises less than this share of the misfit, or is lost in rounding.
MOST_STEPS, LEAST_PROMISE, SHORTEST_STEP = 200, 1e-9, 1e-12
SMALLEST_SCALE = 1e-100  # of a parameter that has no effect
# Its damping, relative to the squared slopes. It starts near zero, since most fits start from the last one.
FIRST_DAMPING, LEAST_DAMPING = 1e-10, 1e-24
# The factor on the damping after a step that gains more than this share of its promise; or else after a failed one.
DAMPING_BY_GAIN, AFTER_FAILURE = ((0.75, 0.1), (0.25, 1), (0, 3)), 10


def nonnegative_fit(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    from scipy.optimize import nnls

    try:
        solution, _ = nnls(design, target, maxiter=MOST_NNLS_STEPS)
    except (ValueError, RuntimeError) as error:
        raise NumericalError(f"a pole fit broke down ({error})") from None
    return solution


def _damping_factor(gain: float) -> float:
    for least_gain, factor in DAMPING_BY_GAIN:
        if gain > least_gain:
            return factor
    return AFTER_FAILURE


def levenberg_marquardt(residual: Function, jacobian: Function, x: np.ndarray) -> np.ndarray:
    """Return the nearest minimum of |residual(x)|^2. `jacobian` is called only at the x that `residual` had last.

    SciPy's `leastsq` would do, but its last bits vary with the state of the heap (seen in 1.17), which
    would make results depend on the number of ranks.
    """
    r, scale = residual(x), np.full(len(x), SMALLEST_SCALE)
    misfit, damping, moved = float(r @ r), FIRST_DAMPING, True
    for _ in range(MOST_STEPS):
        if moved:
            slopes = jacobian(x)
            scale = np.maximum(scale, np.sqrt((slopes * slopes).sum(axis=0)))
            u, s, v = np.linalg.svd(slopes / scale, full_matrices=False)
            reachable = u.T @ r
        damped = s * s + damping
        step = -(s / damped * reachable) @ v / scale
        promised = float(reachable**2 @ (1 - (damping / damped) ** 2))
        if not (promised > LEAST_PROMISE * misfit and np.abs(step).max() > SHORTEST_STEP):
            break
        trial_x = x + step
        trial = residual(trial_x)
        trial_misfit = float(trial @ trial)
        gain = (misfit - trial_misfit) / promised
        damping = max(damping * _damping_factor(gain), LEAST_DAMPING)
        moved = gain > 0
        if moved:
            x, r, misfit = trial_x, trial, trial_misfit
    return x
