"""The paper's closed forms for T much larger than the bandwidth, on its triangular lattice."""

from __future__ import annotations

from abc import abstractmethod

from ..model.point import Context, Point
from ..model.result import Result
from .cost import Cost
from .method import Method


class Asymptote(Method):
    """A law that is linear in T / t."""

    needs_U = False
    without_transport = "it is a law for infinite frequency alone. `free`, `atomic` and `dmft` have transport"

    @abstractmethod
    def hall(self, common_factor: float, n: float) -> float:
        """Return the Hall coefficient, given c = -3 T t / (2 t^2 + t'^2)."""

    def solve(self, point: Point, context: Context) -> Result:
        assert point.band.paper_hoppings
        t, t_prime = point.band.paper_hoppings
        return Result(hall=self.hall(-3 * point.T * t / (2 * t**2 + t_prime**2), point.n), hall_error=0.0)

    def objection(self, point: Point) -> str | None:
        if point.band.paper_hoppings is None:
            return f"`{self.name}` holds only for the nearest-neighbour triangular lattice. Use `free` or `atomic`"
        return None

    def warning(self, point: Point) -> str:
        return "T is below the bandwidth, where this asymptote is only a guide" if point.band.width > point.T else ""

    def zone_cost(self, point: Point) -> Cost:
        return Cost(0.0)


class FreeHighT(Asymptote):
    """U = 0: c / (n (2 - n)), Eq. (16) of the paper."""

    name = "free-high-T"

    def hall(self, common_factor: float, n: float) -> float:
        return common_factor / (n * (2 - n))


class AtomicHighT(Asymptote):
    """U far above T: c / (2 delta (1 - delta)) at the doping delta = |n - 1|, Eq. (24) of the paper."""

    name = "atomic-high-T"

    def hall(self, common_factor: float, n: float) -> float:
        doping = abs(n - 1)
        return common_factor / (2 * doping * (1 - doping))

    def objection(self, point: Point) -> str | None:
        if reason := super().objection(point):
            return reason
        return f"`{self.name}` diverges at n = 1. Leave that density out, or use `atomic`" if point.n == 1 else None


class TJModel(AtomicHighT):
    """The t-J model: the law of the atomic limit times (1 + delta) / 2, the dashed line in Fig. 7 of the paper."""

    name = "t-J"

    def hall(self, common_factor: float, n: float) -> float:
        return super().hall(common_factor, n) * ((1 + abs(n - 1)) / 2)

    def objection(self, point: Point) -> str | None:
        if point.band.paper_hoppings:
            t, t_prime = point.band.paper_hoppings
            if t != t_prime:
                return f"`{self.name}` is known only for t_prime = t. Use `atomic-high-T`"
        return super().objection(point)
