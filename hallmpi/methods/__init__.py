"""The methods. Each takes a Point and a Context, and returns a Result.

They work in units of the largest hopping and without the on-site energy; this module converts.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from .. import limits
from ..machine.mpi import Team
from ..model.point import Context, Point
from ..model.result import OK, Data, Result
from . import asymptotes, dmft, local, perturbation
from .dmft import time_step

METHODS: dict[str, Callable[[Point, Context], Result]] = {
    "free": local.solve,
    "perturbation": perturbation.solve,
    "dmft": dmft.solve,
    "atomic": local.solve,
    **dict.fromkeys(asymptotes.METHODS, asymptotes.solve),
}
# Positions on the energy axis, which move with the on-site energy as mu does.
ABSOLUTE = ("mu", "levels/mu", "history/mu", "occupation/zeta")


def _reduced(point: Point) -> Point:
    scale = point.band.scale
    return replace(point, band=point.band.reduced, U=point.U / scale, T=point.T / scale)


def _converted(result: Result, scale: float, before: float, after: float) -> Result:
    """Return the result with energies times `scale`, and positions shifted before and after that."""

    def convert(name: str, value: np.ndarray | float, power: int) -> np.ndarray | float:
        if name in ABSOLUTE:
            return (value + before) * scale + after
        return value * scale**power if power else value

    converted = replace(result)
    for name in ("mu", "mu_error", "kinetic_energy", "kinetic_energy_error"):
        setattr(converted, name, convert(name, getattr(result, name), 1))
    converted.arrays = {
        name: Data(np.asarray(convert(name, *data)), data.power) for name, data in result.arrays.items()
    }
    return converted


def _in_user_units(point: Point, result: Result) -> Result:
    return _converted(result, point.band.scale, 0.0, point.band.on_site)


def _in_reduced_units(point: Point, result: Result) -> Result:
    return _converted(result, 1 / point.band.scale, -point.band.on_site, 0.0)


def objection(point: Point) -> str | None:
    """Say why the method cannot be run at this point, and what to do."""
    if point.method in asymptotes.METHODS:
        reason = asymptotes.objection(point)
        return reason and f"`{point.method}` {reason}"
    if point.method == "perturbation" and point.band.dimensions == 3:
        return "`perturbation` needs a two-dimensional band, and this one has three. Use `dmft`, which serves any U"
    if point.method in ("perturbation", "dmft") and limits.LOWEST_MATSUBARA_T * point.band.scale > point.T:
        need = "T > 0" if point.T == 0 else f"T of at least {limits.LOWEST_MATSUBARA_T:g} |t|"
        return f"`{point.method}` needs {need}. Raise T, or use `free` or `atomic`"
    if point.method == "dmft" and point.dmft.solver == "hirsch-fye":
        return time_step.objection(_reduced(point))
    return None


def warning(point: Point) -> str:
    """Say why the method may mislead at this point."""
    reduced = _reduced(point)
    if point.method == "perturbation" and reduced.band.width * (1 + 1e-9) < reduced.U:
        return "U exceeds the bandwidth, where second order is not reliable"
    if point.method in asymptotes.METHODS and reduced.band.width > reduced.T:
        return "T is below the bandwidth, where this asymptote is only a guide"
    if point.method == "dmft" and point.dmft.solver == "hirsch-fye" and point.U:
        return time_step.warning(reduced)
    return ""


def warnings(points: Iterable[Point]) -> list[str]:
    return list(dict.fromkeys(f"{point.method}: {text}" for point in points if (text := warning(point))))


def solve(point: Point, context: Context) -> Result:
    """Compute one point. Numerical trouble ends up in the result's status."""

    def pulse(snapshot: Callable[[], Result], done: float) -> None:
        context.pulse(lambda: _in_user_units(point, snapshot()), done)

    try:
        with np.errstate(all="ignore"):
            result = METHODS[point.method](_reduced(point), replace(context, pulse=pulse))
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return Result(status=f"failed: {error}")
    if result.status == OK and not np.isfinite(result.hall):
        result.status = "failed: the Hall coefficient is not finite"
    return _in_user_units(point, replace(result, warning=warning(point)))


def density_of_states(point: Point, result: Result, team: Team) -> dict[str, Data]:
    """Return the arrays of the interacting density of states, for `free` and `atomic`."""
    arrays = local.spectrum(_reduced(point), _in_reduced_units(point, result), team)
    return _in_user_units(point, Result(arrays=arrays)).arrays


def on_mesh(point: Point, result: Result, mesh: int, team: Team) -> dict[str, Callable[[range], np.ndarray]]:
    """Return functions that give k-resolved quantities on rows of the mesh. Only this call is collective."""
    reduced, answer, band = _reduced(point), _in_reduced_units(point, result), point.band

    def energies(rows: range) -> np.ndarray:
        return reduced.band.energies(mesh, rows)

    quantities = {"energy": lambda rows: band.on_site + band.scale * energies(rows)}
    if point.method != "perturbation":
        occupation = dmft.occupation if point.method == "dmft" else local.occupation
        return quantities | {"n_k": lambda rows: occupation(reduced, answer, energies(rows))}
    sigma = perturbation.self_energy(reduced, answer, team)
    return quantities | {
        "n_k": lambda rows: sigma.occupation(energies(rows), rows),
        "sigma": lambda rows: band.scale * sigma.at_first_frequency(mesh, rows),
    }
