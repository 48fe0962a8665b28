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
from ....model.point import Context
from ....model.schema import ARRAY, FLOAT, Part, Record
from ..ed.ed_options import EdOptions
from ..ed.ladder import Ladder
from ..equations import Equations
from ..error_model import Held
from ..gap import HELD
from ..solver import DmftOptions

BATH_SITES, ITERATIONS = 5, 6  # a larger bath costs more than the whole point; one that settles needs no more
# Outside this range of T one site fewer will do. Below it the anchor is only a start, and above it as good as exact.
COLD, WARM = 0.015, 0.8
# For dn / dmu. The step, in bandwidths, is wide enough to pass over a level of so small a bath.
SUSCEPTIBILITY_SITES, MU_STEP = 3, 0.02
NEIGHBOURS = 2  # on each side; the change between two baths may vanish at one frequency by chance


class Anchor(NamedTuple):
    """The errors are infinite where no two baths have settled."""

    zeta: np.ndarray  # on the grid's frequencies
    zeta_change: np.ndarray  # its size, from the bath with one site fewer
    values: np.ndarray  # of the Observables
    errors: np.ndarray
    susceptibility: float  # dn / dmu of the impurity, in a fixed bath
    held: Held


ANCHOR = Record(
    Anchor,
    *(Part(name, name, ARRAY) for name in ("zeta", "zeta_change", "values", "errors")),
    Part("susceptibility", "susceptibility", FLOAT),
    Part("held", "held", HELD),
)


def _susceptibility(equations: Equations, impurity: Impurity) -> float:
    step = MU_STEP * equations.point.band.width
    below, above = (exact.solve(replace(impurity, mu=impurity.mu + side * step), equations.grid) for side in (-1, 1))
    return float((below.g_tau[-1] - above.g_tau[-1]) / step)


def _envelope(sizes: np.ndarray) -> np.ndarray:
    padded = np.pad(sizes, NEIGHBOURS, mode="edge")
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * NEIGHBOURS + 1).max(axis=1)


def diagonalised(equations: Equations, coarser: Equations) -> tuple[Anchor, Poles]:
    """Return the anchor, and the poles of its self-energy."""
    largest = BATH_SITES if COLD <= equations.point.T < WARM else BATH_SITES - 1
    options = OptionSet((DmftOptions(max_iterations=ITERATIONS), EdOptions(largest)))
    ladder, grid = Ladder(equations, coarser, Context(Team()), options), equations.grid
    state, zetas = ladder.state, {}
    for sites in ladder.climb():
        zetas[sites] = state.zeta.copy()

    change, errors = np.full(len(grid.iw), np.inf), np.full(len(state.unsettled), np.inf)
    if len(state.rungs) == len(zetas) == 2:
        change, errors = _envelope(np.abs(zetas[largest] - zetas[largest - 1])), ladder.errors()
        change += 0 if ladder.worse_rungs() else state.rungs[-1].misfit
    impurity = equations.impurity(state.mu, state.bath)
    smaller = replace(impurity, bath=equations.fitter.fit(state.bath(grid.iw), SUSCEPTIBILITY_SITES))
    anchor = Anchor(
        state.zeta, change, state.history[-1].vector, errors, _susceptibility(equations, smaller), state.held
    )

    rounding, fitter = np.full(len(grid.tau), exact.ROUNDING), PoleFitter(grid, grid.tau, equations.reach)
    return anchor, fitter.fit(impurity, state.g_tau, rounding, near=grid.to_frequency @ state.g_tau).poles
