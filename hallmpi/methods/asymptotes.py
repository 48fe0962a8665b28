"""The paper's closed forms for T much larger than the bandwidth, on its triangular lattice."""

from __future__ import annotations

from ..model.point import Context, Point
from ..model.result import Result

METHODS = ("free-high-T", "atomic-high-T", "t-J")


def objection(point: Point) -> str | None:
    """Say why the closed form does not exist at this point."""
    hoppings = point.band.paper_hoppings
    if hoppings is None:
        return "holds only for the nearest-neighbour triangular lattice. Use `free` or `atomic`"
    if point.method == "t-J" and hoppings[0] != hoppings[1]:
        return "is known only for t_prime = t. Use `atomic-high-T`"
    if point.method != "free-high-T" and point.n == 1:
        return "diverges at n = 1. Leave that density out, or use `atomic`"
    return None


def solve(point: Point, context: Context) -> Result:
    """Eqs RH-T and RHinf-T; the t-J result is the latter times (1 + doping) / 2."""
    assert point.band.paper_hoppings
    t, t_prime = point.band.paper_hoppings
    n, doping = point.n, abs(point.n - 1)
    hall = -3 * point.T * t / (2 * t**2 + t_prime**2)
    hall /= n * (2 - n) if point.method == "free-high-T" else 2 * doping * (1 - doping)
    if point.method == "t-J":
        hall *= (1 + doping) / 2
    return Result(hall=hall, hall_error=0.0)
