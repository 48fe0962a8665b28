"""What exact diagonalisation knows of a point. It starts the loop, and corrects the spectrum as far as it is sure."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....impurity import exact
from ....impurity.anderson import Impurity, Poles
from ....impurity.pole_fit import PoleFitter
from ....machine.mpi import Team
from ....model.options import OptionSet
from ....model.point import Context, Point
from ....model.result import error_scale
from ....model.schema import ARRAY, FLOAT, Part, Record
from ...observables import Observables
from ..ed.baths import accuracy, uses_lanczos
from ..ed.ed_options import EdOptions
from ..ed.ladder import Ladder
from ..ed.ladder_state import CHECKPOINT
from ..equations import Equations
from ..error_model import Held
from ..gap import HELD
from ..solver import DmftOptions

BATH_SITES, ITERATIONS = 5, 6  # of the small bath; one that settles needs no more iterations
MOST_SITES = 8  # of the large one; a larger would cost more than the rest of the point, with no checkpoint meanwhile
# With [transport], and no target of its own, `hall` aims at this share of the target of `hall_dc`.
HALL_SHARE = 0.25
# Outside this range of T one site fewer will do. Below it the anchor is only a start, and above it as good as exact.
COLD, WARM = 0.015, 0.8
# For dn / dmu. The step, in bandwidths, is wide enough to pass over a level of so small a bath.
SUSCEPTIBILITY_SITES, MU_STEP = 3, 0.02
NEIGHBOURS = 2  # on each side; the change between two baths may vanish at one frequency by chance


class OnBath(NamedTuple):
    """The solution on one bath. The errors are infinite where no two baths have settled."""

    zeta: np.ndarray  # on the grid's frequencies
    zeta_change: np.ndarray  # its size, from the bath with one site fewer
    values: np.ndarray  # of the Observables
    errors: np.ndarray


class Anchor(NamedTuple):
    """The `small` bath starts and corrects the spectrum. The `large` one is the same, unless `hall` needs more."""

    small: OnBath
    large: OnBath
    susceptibility: float  # dn / dmu of the impurity, in a fixed bath
    held: Held


ON_BATH = Record(OnBath, *(Part(name, name, ARRAY) for name in ("zeta", "zeta_change", "values", "errors")))
ANCHOR = Record(
    Anchor,
    Part("small", "small", ON_BATH),
    Part("large", "large", ON_BATH),
    Part("susceptibility", "susceptibility", FLOAT),
    Part("held", "held", HELD),
)


def hall_target(point: Point) -> float:
    options, transport = point.options[DmftOptions], point.transport
    is_implied = transport.enabled and not options.target_error
    return HALL_SHARE * transport.target_error if is_implied else options.target


def aiming_at_hall(point: Point) -> OptionSet:
    return OptionSet((DmftOptions(target_error=hall_target(point)),))


def _susceptibility(equations: Equations, impurity: Impurity) -> float:
    step = MU_STEP * equations.point.band.width
    below, above = (exact.solve(replace(impurity, mu=impurity.mu + side * step), equations.grid) for side in (-1, 1))
    return float((below.g_tau[-1] - above.g_tau[-1]) / step)


def _envelope(sizes: np.ndarray) -> np.ndarray:
    padded = np.pad(sizes, NEIGHBOURS, mode="edge")
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * NEIGHBOURS + 1).max(axis=1)


def _climbed(ladder: Ladder, zetas: dict[int, np.ndarray]) -> OnBath:
    """`zetas` gets the last zeta of each bath."""
    state = ladder.state
    for sites in ladder.climb():
        zetas[sites] = state.zeta.copy()
        if sites == MOST_SITES and state.history[-1].settled:
            break
    change, errors = np.full(len(state.zeta), np.inf), np.full(len(state.unsettled), np.inf)
    if len(state.rungs) == len(zetas) > 1:
        change, errors = _envelope(np.abs(state.zeta - zetas[max(zetas) - 1])), ladder.errors()
        change += 0 if ladder.worse_rungs() else state.rungs[-1].misfit
    return OnBath(state.zeta, change, state.history[-1].vector, errors)


def _meets_the_target(found: OnBath, point: Point) -> bool:
    return Observables.of(found.errors).hall <= hall_target(point) * error_scale(Observables.of(found.values).hall)


def diagonalised(equations: Equations, coarser: Equations) -> tuple[Anchor, Poles]:
    """Return the anchor, and the poles of the self-energy on its small bath."""
    point, grid, zetas = equations.point, equations.grid, dict[int, np.ndarray]()
    sites = BATH_SITES if COLD <= point.T < WARM else BATH_SITES - 1
    options = OptionSet((DmftOptions(max_iterations=ITERATIONS), EdOptions(sites)))
    ladder = Ladder(equations, coarser, Context(Team()), options)
    small = large = _climbed(ladder, zetas)
    state = ladder.state
    if uses_lanczos(point, BATH_SITES + 1) and not _meets_the_target(small, point):
        large = _climbed(
            Ladder(equations, coarser, Context(Team(), CHECKPOINT.pack(state)), aiming_at_hall(point)), zetas
        )

    impurity = equations.impurity(state.mu, state.bath)
    smaller = replace(impurity, bath=equations.fitter.fit(state.bath(grid.iw), SUSCEPTIBILITY_SITES))
    better = min(small, large, key=lambda found: Observables.of(found.errors).hall)
    anchor = Anchor(small, better, _susceptibility(equations, smaller), state.held)
    rounding, fitter = np.full(len(grid.tau), accuracy(point, sites)), PoleFitter(grid, grid.tau, equations.reach)
    return anchor, fitter.fit(impurity, state.g_tau, rounding, near=grid.to_frequency @ state.g_tau).poles
