"""Refining meshes and cut-offs until the answer stops changing, and the search for mu."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ..errors import NumericalError
from ..lattice.hall import ROUNDING_OF_A_SUM, ZoneSums, hall_coefficient, hall_rounding
from ..model.options import Numerics
from ..model.point import Point
from ..model.result import DEFAULT_TARGET, OK, PRECISION_LOST, Result, error_scale

QUANTITIES = ("hall", "mu", "kinetic_energy")
ROUNDING = 1e-11  # the least error of each, relative to its `error_scale`
ARRAY_ROUNDING = 1e-9  # relative to an array's largest value; the transforms between grids set it
DENSITY_ULPS = 4  # that a density is off by, even where the search for mu meets it exactly
# A setting that the user fixed is lowered by the first factor; and by the second too, unless that changed nothing.
SLIGHTLY_LOWER, MUCH_LOWER = 0.75, 0.5
LOWERED_SAFETY = 2  # times that change is its error, since the setting may converge slowly
# The search for a root widens its step until the sign changes; so many widenings span any double's useful range.
WIDENING, MOST_WIDENINGS, MOST_BRENT_STEPS = 3, 60, 300
MOST_SECANTS = 8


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
    for _ in range(MOST_WIDENINGS):
        if value(guess) * value(guess + step) <= 0:
            return float(brentq(value, guess, guess + step, xtol=accuracy, maxiter=MOST_BRENT_STEPS))
        guess, step = guess + step, WIDENING * step
    raise NumericalError("no chemical potential gives this density")


def follow_root(function: Callable[[float], float], guess: float, slope: float, accuracy: float) -> float:
    """The same by secants, in half as many calls if `guess` is near. `slope` need only have the right size."""
    x, value = guess, function(guess)
    for _ in range(MOST_SECANTS):
        step = -value / slope
        if abs(step) < accuracy:
            return x
        x, before, value = x + step, value, function(x + step)
        if not abs(value) < abs(before):
            break
        slope = (value - before) / step
    return find_root(function, x, abs(step), accuracy)


def coarsened(overrides: Numerics, level: Numerics, factor: float) -> Numerics:
    """Return `level` with the settings that the user fixed scaled down."""
    fixed = {key: value for key, value in asdict(overrides).items() if value is not None}
    return replace(level, **{key: max(int(factor * value), 2) for key, value in fixed.items()})


def with_rounding(sums: ZoneSums, mu: float, point: Point) -> Result:
    """Return the numbers that follow from the zone sums, with the errors that the rounding of n_k gives them."""
    hall = hall_coefficient(sums)
    # How far the search for mu missed the density, relative to the electrons or the holes, whichever are fewer.
    miss = (abs(2 * sums.occupation - point.n) + DENSITY_ULPS * math.ulp(point.n)) / point.carriers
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
    return np.concatenate([quantities, *(_parts(values).ravel() for values in result.arrays.values())])


def _change(result: Result, other: Result) -> np.ndarray:
    return np.abs(_numbers(result) - _numbers(other))


def _with_errors(result: Result, errors: np.ndarray) -> Result:
    """Give each of the `_numbers` its error, on top of that from rounding."""
    of_quantities, rest = errors[: len(QUANTITIES)], errors[len(QUANTITIES) :]
    numbers: dict[str, Any] = {}
    for name, error in zip(QUANTITIES, of_quantities, strict=True):
        own = getattr(result, f"{name}_error")
        floor = ROUNDING * error_scale(getattr(result, name)) + (0.0 if math.isnan(own) else own)
        numbers[f"{name}_error"] = float(error + floor)
    arrays = dict(result.arrays)
    for name, values in result.arrays.items():
        own, rest = np.split(rest, [_parts(values).size])
        own = own + ARRAY_ROUNDING * np.abs(values).max()
        arrays[f"{name}_error"] = own.view(values.dtype).reshape(values.shape)
    return replace(result, arrays=arrays, **numbers)


def converge(
    evaluate: Callable[[Numerics], Result], ladder: Sequence[Numerics], overrides: Numerics, tolerance: float
) -> Result:
    """Climb the ladder of settings until two rungs agree, and give the last result and its arrays their errors.

    Settings that the user fixed are the same on every rung. Their error is found by lowering them.
    """
    level, *higher = ladder
    result = evaluate(level)
    allowed = tolerance * np.array([error_scale(getattr(result, name)) for name in QUANTITIES])
    # No finer setting gets below the rounding.
    allowed = np.fmax(allowed, [getattr(result, f"{name}_error") for name in QUANTITIES])

    def is_small(change: np.ndarray) -> bool:
        return bool(np.all(change[: len(QUANTITIES)] <= allowed))

    error = change = 0 * _numbers(result)
    for level in higher:
        previous, result = result, evaluate(level)
        previous_change, change = change, _change(result, previous)
        if is_small(change):
            error = change
            break
        # Outside the asymptotic regime two rungs may agree by chance.
        error = np.maximum(previous_change, change)

    if overrides != Numerics():
        change = _change(result, evaluate(coarsened(overrides, level, SLIGHTLY_LOWER)))
        if not is_small(change):
            change = np.maximum(change, _change(result, evaluate(coarsened(overrides, level, MUCH_LOWER))))
        error = error + LOWERED_SAFETY * change

    final = _with_errors(result, error)
    status = OK
    if not final.hall_error <= DEFAULT_TARGET * error_scale(final.hall):
        is_rounding = result.hall_error > error[QUANTITIES.index("hall")]
        status = PRECISION_LOST if is_rounding else "mesh or frequency cut-off not converged"
    return replace(final, status=status, mesh=level.mesh or np.nan, sigma_mesh=level.sigma_mesh or np.nan)
