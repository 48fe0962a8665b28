"""Which baths a point can afford, and how each is diagonalised: as a whole, or only as far as heat reaches."""

from __future__ import annotations

from ....impurity import exact, lanczos
from ....impurity.anderson import Impurity, Solution
from ....model.point import Point
from ...method import UNIT_ROUNDING
from ..equations import Equations

LARGEST_WHOLE = 6  # sites; one more would take a minute and gigabytes
# By the sites, the T up to which few enough states count for Lanczos to be the quicker, or to be affordable.
WARMEST_FOR_LANCZOS = {5: 0.3, 6: 0.5, 7: 0.3, 8: 0.15, 9: 0.075, 10: 0.008}
STRONGEST_FOR_LANCZOS = 1000  # U; the steps grow as its root
FEWEST_CARRIERS = 1e-3  # per site; with fewer, the states that Lanczos neglects may be those with the carriers


def uses_lanczos(point: Point, sites: int) -> bool:
    is_cold = WARMEST_FOR_LANCZOS.get(sites, 0) >= point.T * (1 - UNIT_ROUNDING)
    return is_cold and point.U <= STRONGEST_FOR_LANCZOS and point.carriers >= FEWEST_CARRIERS


def largest_bath(point: Point) -> int:
    return max([LARGEST_WHOLE, *(sites for sites in WARMEST_FOR_LANCZOS if uses_lanczos(point, sites))])


def accuracy(point: Point, sites: int) -> float:
    """Return that of G(tau), for the bath as it is."""
    return lanczos.ACCURACY if uses_lanczos(point, sites) else exact.ROUNDING


def solve_impurity(equations: Equations, impurity: Impurity) -> Solution:
    solve = lanczos.solve if uses_lanczos(equations.point, len(impurity.bath.energies)) else exact.solve
    return solve(impurity, equations.grid)
