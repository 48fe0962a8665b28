"""Refining meshes and cut-offs until the answer stops changing, and the search for mu."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace

import numpy as np

from ..errors import NumericalError
from ..lattice.hall import ROUNDING_OF_A_SUM, ZoneSums, hall_coefficient, hall_rounding
from ..model.point import Numerics, Point
from ..model.result import DEFAULT_TARGET, PRECISION_LOST, Data, Result, error_scale

QUANTITIES = ("hall", "mu", "kinetic_energy")
ROUNDING = 1e-11
ARRAY_ROUNDING = 1e-9  # relative to an array's largest value; the transforms between grids set it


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


def with_rounding(sums: ZoneSums, mu: float, point: Point) -> Result:
    """Return the numbers that follow from the zone sums, with the errors that the rounding of n_k gives them."""
    hall = hall_coefficient(sums)
    # How far the search for mu missed the density, relative to the electrons or the holes, whichever are fewer.
    miss = (abs(2 * sums.occupation - point.n) + 4 * math.ulp(point.n)) / min(point.n, 2 - point.n)
    return Result(
        hall=hall,
        hall_error=hall_rounding(sums, point.band.curvature, ROUNDING_OF_A_SUM * point.n) + abs(hall) * miss,
        mu=mu,
        mu_error=point.T * miss,
        kinetic_energy=float(2 * sums.energy),
    )


def _parts(values: np.ndarray) -> np.ndarray:
    """Return the real numbers of an array, with the real and imaginary parts side by side."""
    return np.ascontiguousarray(values).view(float)


def _numbers(result: Result) -> np.ndarray:
    """The QUANTITIES, followed by all that the arrays hold."""
    quantities = [getattr(result, name) for name in QUANTITIES]
    return np.concatenate([quantities, *(_parts(data.values).ravel() for data in result.arrays.values())])


def _set_errors(result: Result, errors: np.ndarray) -> None:
    """Give each of the `_numbers` its error, on top of that from rounding."""
    for name, error in zip(QUANTITIES, errors, strict=False):
        own = getattr(result, f"{name}_error")
        floor = ROUNDING * error_scale(getattr(result, name)) + (0.0 if math.isnan(own) else own)
        setattr(result, f"{name}_error", float(error + floor))
    rest = errors[len(QUANTITIES) :]
    for name, (values, power) in list(result.arrays.items()):
        own, rest = np.split(rest, [_parts(values).size])
        own = own + ARRAY_ROUNDING * np.abs(values).max()
        result.arrays[f"{name}_error"] = Data(own.view(values.dtype).reshape(values.shape), power)


def converge(
    evaluate: Callable[[Numerics], Result], ladder: Sequence[Numerics], overrides: Numerics, tolerance: float
) -> Result:
    """Climb the ladder of settings until two rungs agree, and give the last result and its arrays their errors.

    Settings that the user fixed are the same on every rung. Their error is found by lowering them.
    """
    level, result = ladder[0], evaluate(ladder[0])
    changes = [0 * _numbers(result)]
    allowed = tolerance * np.array([error_scale(getattr(result, name)) for name in QUANTITIES])
    # No finer setting gets below the rounding.
    allowed = np.fmax(allowed, [getattr(result, f"{name}_error") for name in QUANTITIES])

    def change_from(other: Result) -> np.ndarray:
        return np.abs(_numbers(result) - _numbers(other))

    def is_small(change: np.ndarray) -> bool:
        return bool(np.all(change[: len(QUANTITIES)] <= allowed))

    for level in ladder[1:]:
        previous, result = result, evaluate(level)
        changes.append(change_from(previous))
        if is_small(changes[-1]):
            error = changes[-1]
            break
    else:
        # Outside the asymptotic regime two rungs may agree by chance.
        error = np.max(changes[-2:], axis=0)
    if overrides != Numerics():
        change = change_from(evaluate(coarsened(overrides, level, 0.75)))
        if not is_small(change):
            change = np.maximum(change, change_from(evaluate(coarsened(overrides, level, 0.5))))
        error = error + 2 * change
    rounding = result.hall_error
    _set_errors(result, error)
    if not result.hall_error <= DEFAULT_TARGET * error_scale(result.hall):
        result.status = PRECISION_LOST if rounding > error[0] else "mesh or frequency cut-off not converged"
    result.mesh, result.sigma_mesh = level.mesh or np.nan, level.sigma_mesh or np.nan
    return result
