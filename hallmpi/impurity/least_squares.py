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
DAMPING_BY_GAIN, AFTER_FAILURE = {0.75: 0.1, 0.25: 1, 0: 3}, 10


def nonnegative_fit(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    from scipy.optimize import nnls

    try:
        solution, _ = nnls(design, target, maxiter=MOST_NNLS_STEPS)
    except (ValueError, RuntimeError) as error:
        raise NumericalError(f"a pole fit broke down ({error})") from None
    return solution


def levenberg_marquardt(residual: Function, jacobian: Function, x: np.ndarray) -> np.ndarray:
    """Return the nearest minimum of |residual(x)|^2.

    SciPy's `leastsq` would do, but its last bits vary with the state of the heap (seen in 1.17), which
    would make results depend on the number of ranks.
    """
    r, scale = residual(x), np.full(len(x), SMALLEST_SCALE)
    damping, moved = FIRST_DAMPING, True
    for _ in range(MOST_STEPS):
        if moved:
            slopes = jacobian(x)
            scale = np.maximum(scale, np.linalg.norm(slopes, axis=0))
            u, s, v = np.linalg.svd(slopes / scale, full_matrices=False)
            reachable = u.T @ r
        step = -(s / (s * s + damping) * reachable) @ v / scale
        promised = reachable**2 @ (1 - (damping / (s * s + damping)) ** 2)
        if not (promised > LEAST_PROMISE * (r @ r) and np.abs(step).max() > SHORTEST_STEP):
            break
        trial = residual(x + step)
        gain = (r @ r - trial @ trial) / promised
        moved = bool(gain > 0)
        factor = next((factor for least, factor in DAMPING_BY_GAIN.items() if gain > least), AFTER_FAILURE)
        damping = max(damping * factor, LEAST_DAMPING)
        if moved:
            x, r = x + step, trial
    return x
