"""Least squares whose results repeat to the last bit."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..errors import NumericalError

Function = Callable[[np.ndarray], np.ndarray]
MOST_STEPS = 200


def nonnegative_fit(design: np.ndarray, target: np.ndarray) -> np.ndarray:
    from scipy.optimize import nnls

    try:
        return nnls(design, target, maxiter=20_000)[0]
    except (ValueError, RuntimeError) as error:
        raise NumericalError(f"a pole fit broke down ({error})") from None


def levenberg_marquardt(residual: Function, jacobian: Function, x: np.ndarray) -> np.ndarray:
    """Return the nearest minimum of |residual(x)|^2.

    SciPy's `leastsq` would do, but its last bits vary with the state of the heap (seen in 1.17), which
    would make results depend on the number of ranks.
    """
    r, scale, damping, moved = residual(x), np.full(len(x), 1e-100), 1e-10, True
    for _ in range(MOST_STEPS):
        if moved:
            slopes = jacobian(x)
            scale = np.maximum(scale, np.linalg.norm(slopes, axis=0))
            u, s, v = np.linalg.svd(slopes / scale, full_matrices=False)
            reachable = u.T @ r
        step = -(s / (s * s + damping) * reachable) @ v / scale
        promised = reachable**2 @ (1 - (damping / (s * s + damping)) ** 2)
        if not (promised > 1e-9 * (r @ r) and np.abs(step).max() > 1e-12):
            break
        trial = residual(x + step)
        gain = (r @ r - trial @ trial) / promised
        moved = bool(gain > 0)
        damping = max(damping * (0.1 if gain > 0.75 else 1 if gain > 0.25 else 3 if moved else 10), 1e-24)
        if moved:
            x, r = x + step, trial
    return x
