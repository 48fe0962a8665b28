"""Asking a point's method, in the user's units. Methods work in units of the largest hopping; this module converts."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..machine.mpi import Team
from ..model.columns import NUMBERS
from ..model.point import Context, Point
from ..model.result import NUMERICAL_TROUBLE, Result, failure, joined_warnings
from ..model.status import OK
from ..model.units import Unit
from . import METHODS, named, of
from .cost import Cost
from .method import Method, Rows

WITH_ENERGY = [column for column in NUMBERS if column.unit.power]


class Conversion(NamedTuple):
    """Energies are multiplied by `scale`. Positions on the energy axis are also shifted, before and after that."""

    scale: float
    before: float = 0.0
    after: float = 0.0

    @classmethod
    def to_user(cls, point: Point) -> Conversion:
        return cls(point.model.scale, after=point.model.on_site)

    @classmethod
    def to_reduced(cls, point: Point) -> Conversion:
        return cls(1 / point.model.scale, before=-point.model.on_site)

    def of(self, value: Any, unit: Unit) -> Any:
        if unit.is_position:
            return (value + self.before) * self.scale + self.after
        return value * self.scale**unit.power if unit.power else value

    def of_result(self, result: Result, method: Method) -> Result:
        numbers = {column.name: self.of(getattr(result, column.name), column.unit) for column in WITH_ENERGY}
        arrays = {name: np.asarray(self.of(values, method.unit_of(name))) for name, values in result.arrays.items()}
        return replace(result, arrays=arrays, **numbers)


def objection(point: Point) -> str | None:
    method = named(point.method)
    if point.model.band is None and not method.several_bands:
        others = " or ".join(f"`{name}`" for name, other in METHODS.items() if other.several_bands)
        cure = f"Use {others}; or, for a Wannier90 file, choose an isolated `band` in [lattice]"
        return f"`{method.name}` needs one band, but the model has {point.model.orbitals} orbitals. {cure}"
    if point.mu is not None and not method.takes_mu:
        others = " and ".join(f"`{name}`" for name, other in METHODS.items() if other.takes_mu)
        return f"`{method.name}` finds mu from the density. Give `n`; only {others} take `mu`"
    return of(point).objection(point.reduced())


def warning(point: Point) -> str:
    method = of(point)
    is_left_out = point.transport.enabled and not method.has_transport
    lack = f"the columns of [transport] stay empty, since {method.without_transport}" if is_left_out else ""
    return joined_warnings(method.warning(point.reduced()), lack)


def warnings(points: Iterable[Point]) -> list[str]:
    return list(dict.fromkeys(f"{point.method}: {text}" for point in points if (text := warning(point))))


def notes(points: Iterable[Point]) -> list[str]:
    """Return what the methods advise about their points as a whole."""
    by_method = defaultdict(list)
    for point in points:
        by_method[point.method].append(point)
    return [text for name, own in by_method.items() if (text := named(name).note(map(Point.reduced, own)))]


def cost(point: Point) -> Cost:
    return of(point).cost(point.reduced())


def cost_of_another_rate(point: Point) -> Cost:
    """That of the transport alone, once the point is solved."""
    return cost(replace(point, method="free")) if of(point).has_transport else Cost(0.0)


def zone_cost(point: Point) -> Cost:
    return of(point).zone_cost(point.reduced())


def solve(point: Point, context: Context) -> Result:
    """Compute one point. Numerical trouble ends up in the result's status."""
    method, reduced, to_user = of(point), point.reduced(), Conversion.to_user(point)
    try:
        with np.errstate(all="ignore"):
            result = method.solve(reduced, context.amending(lambda snapshot: to_user.of_result(snapshot, method)))
    except NUMERICAL_TROUBLE as error:
        return failure(error)
    if result.status == OK and not np.isfinite(result.hall):
        result = replace(result, status="failed: the Hall coefficient is not finite")
    return to_user.of_result(replace(result, warning=joined_warnings(warning(point), result.warning)), method)


def with_density_of_states(point: Point, result: Result, team: Team) -> Result:
    """Add its arrays, if the method has one and the point has converged."""
    method = of(point)
    if not (method.has_density_of_states and result.status == OK):
        return result
    arrays = method.density_of_states(point.reduced(), Conversion.to_reduced(point).of_result(result, method), team)
    return replace(
        result, arrays=result.arrays | Conversion.to_user(point).of_result(Result(arrays=arrays), method).arrays
    )


def on_mesh(point: Point, result: Result, mesh: int, team: Team) -> dict[str, Rows]:
    """Return functions that give k-resolved quantities on rows of the mesh. Only this call is collective."""
    method, to_user = of(point), Conversion.to_user(point)
    functions = method.on_mesh(point.reduced(), Conversion.to_reduced(point).of_result(result, method), mesh, team)

    def converted(name: str) -> Rows:
        return lambda rows: to_user.of(functions[name](rows), method.k_resolved[name].unit)

    return {name: converted(name) for name in method.k_resolved}
