"""Refining meshes and cut-offs until the answer stops changing, and the search for mu."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

import numpy as np

from ..errors import NumericalError
from ..model import DEFAULT_TARGET, Numerics, Result, error_scale

QUANTITIES = ("hall", "mu", "kinetic_energy")
ROUNDING = 1e-11


def find_root(function: Callable[[float], float], guess: float, step: float, accuracy: float) -> float:
    """Return the zero of a rising function, searching outwards from `guess`."""
    from scipy.optimize import brentq

    known: dict[float, float] = {}

    def value(x: float) -> float:
        if x not in known:
            known[x] = function(x)
            if not np.isfinite(known[x]):
                raise NumericalError("the density is not finite")
        return known[x]

    step = -step if value(guess) > 0 else step
    for _ in range(60):
        if value(guess) * value(guess + step) <= 0:
            return float(brentq(value, guess, guess + step, xtol=accuracy, maxiter=300))
        guess, step = guess + step, 3 * step
    raise NumericalError("no chemical potential gives this density")


def coarsened(overrides: Numerics, level: Numerics, factor: float) -> Numerics:
    """Return `level` with the settings that the user fixed scaled down."""
    fixed = {key: value for key, value in asdict(overrides).items() if value is not None}
    return replace(level, **{key: max(int(factor * value), 2) for key, value in fixed.items()})


def _change(a: Result, b: Result) -> np.ndarray:
    return np.array([abs(getattr(a, name) - getattr(b, name)) for name in QUANTITIES])


def converge(
    evaluate: Callable[[Numerics], Result], ladder: Sequence[Numerics], overrides: Numerics, tolerance: float
) -> Result:
    """Climb the ladder of settings until two rungs agree, and give the last result its errors.

    Settings that the user fixed are the same on every rung. Their error is found by lowering them.
    """
    changes = [np.zeros(3)]
    level, result = ladder[0], evaluate(ladder[0])
    scales = np.array([error_scale(getattr(result, name)) for name in QUANTITIES])
    for level in ladder[1:]:
        previous, result = result, evaluate(level)
        changes.append(_change(result, previous))
        if np.all(changes[-1] <= tolerance * scales):
            error = changes[-1]
            break
    else:
        # Outside the asymptotic regime two rungs may agree by chance.
        error = np.max(changes[-2:], axis=0)
    if overrides != Numerics():
        change = _change(result, evaluate(coarsened(overrides, level, 0.75)))
        if np.any(change > tolerance * scales):
            change = np.maximum(change, _change(result, evaluate(coarsened(overrides, level, 0.5))))
        error = error + 2 * change
    result.hall_error, result.mu_error, result.kinetic_energy_error = map(float, error + ROUNDING * scales)
    if not result.hall_error <= DEFAULT_TARGET * error_scale(result.hall):
        result.status = "mesh or frequency cut-off not converged"
    result.mesh, result.sigma_mesh = level.mesh or np.nan, level.sigma_mesh or np.nan
    return result
