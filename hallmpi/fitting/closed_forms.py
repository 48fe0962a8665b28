"""Fitting the hopping alone to R_H(T), with the quick models of one band at infinite frequency.

All hoppings scale together, by a factor of either sign; n and U stay fixed.
"""

from __future__ import annotations

import functools
from dataclasses import replace

import numpy as np

from .. import methods
from ..lattice.tight_binding import TightBinding
from ..machine.mpi import Team
from ..methods import driver
from ..methods.asymptotes import Asymptote
from ..model.point import Context, Point
from ..storage.layout import kelvin_per_unit
from .assessment import Fit, assessed
from .problem import Problem
from .search import RAN_AWAY, best_factor

MODELS = ("free", "atomic", "free-high-T", "atomic-high-T", "t-J")
CURVE_NODES = 40
SLOPE_STEP = 1e-3  # relative, for the slope that gives the error
ROUGH_T = 0.05  # R_H has nearly reached its cold limit here, on meshes that are still cheap
TINY = 1e-300  # keeps a division finite where the data say nothing

ALONE = Context(Team())


@functools.lru_cache(maxsize=4 * CURVE_NODES)
def _hall(point: Point) -> float:
    return driver.solve(point, ALONE).hall


def _point(problem: Problem, method: str, factor: float, kelvin: float) -> Point:
    # R_H depends on ratios alone, so U and T shrink instead, and the zone reductions can be reused.
    scan, T = problem.scan, kelvin / kelvin_per_unit(problem.unit)
    band = scan.settings.band.divided_by(float(np.sign(factor)))
    return Point(method, TightBinding.of_band(band), scan.U[0] / abs(factor), scan.n[0], T / abs(factor))


def _curve(problem: Problem, method: str, factor: float, kelvin: np.ndarray, coldest: float = 0.0) -> np.ndarray:
    """Return R_H in cm^3/C with the hoppings times `factor`. Many temperatures go through a spline.

    Those below `coldest`, in units of the largest hopping, are raised to it.
    """
    nodes, places = np.unique(kelvin, return_inverse=True)
    many = len(nodes) > CURVE_NODES
    if many:
        nodes = nodes[0] + np.ptp(nodes) * np.linspace(0, 1, CURVE_NODES) ** 2
    one_kelvin = _point(problem, method, factor, 1.0)
    temperatures = np.maximum(one_kelvin.T * nodes, coldest * one_kelvin.band.scale)
    hall = np.array([_hall(replace(one_kelvin, T=T)) for T in temperatures]) * problem.scan.settings.bulk_scale
    if not many:
        return hall[places]
    from scipy.interpolate import CubicSpline

    return CubicSpline(nodes, np.nan_to_num(hall))(kelvin)


def fit_hopping(problem: Problem, method: str) -> Fit:
    curve = functools.partial(_curve, problem, method)

    def misfit(factor: float, coldest: float = 0.0) -> float:
        return float(np.sum(((curve(factor, problem.T, coldest) - problem.values) / problem.noise) ** 2))

    if isinstance(methods.named(method), Asymptote):
        slope = curve(1.0, problem.T) / problem.noise
        factor = float(slope @ slope / (slope @ (problem.values / problem.noise) or TINY))
        width = problem.scan.settings.band.width * abs(factor) * kelvin_per_unit(problem.unit)
        note = f"the law needs T well above the bandwidth, {width:.3g} K" if problem.T.min() < width / 2 else ""
    else:
        factor, note = best_factor(misfit, functools.partial(misfit, coldest=ROUGH_T))
    t, (above, below) = factor * problem.t, (curve((1 + side * SLOPE_STEP) * factor, problem.T) for side in (1, -1))
    slopes = (above - below)[:, None] / (2 * SLOPE_STEP * t)
    fit = assessed(problem, method, {"t": t}, [abs(t)], curve(factor, problem.T), slopes)
    return replace(fit, notes=(note,), is_converged=note != RAN_AWAY, curve=lambda _, kelvin: curve(factor, kelvin))


def fit_all(problem: Problem) -> list[Fit]:
    return [fit_hopping(problem, name) for name in MODELS if not driver.objection(_point(problem, name, 1.0, 1.0))]
