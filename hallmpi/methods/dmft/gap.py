"""The chemical potential inside a Mott gap, where the density hardly depends on it.

There a solver's own error in the density would drive mu to a band edge. So the guide places mu, and the
solver holds it; the errors say how well it is known.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ...matsubara import fermi
from ...model.schema import FLOAT, Part, Record
from ..convergence import find_root
from . import error_model
from .equations import Equations
from .error_model import Held
from .guide import Guide, guide

FEW_CARRIERS = 1e-3  # per site; with more thermal holes and doublons, any solver sees the density change
SMALLEST_TAIL = 1e-9  # of a band's occupation, below which the zone's reduction has only rounding to give
STEPS_PER_BANDWIDTH = 60  # for the slope dn/dmu: well inside the gap, yet above the guide's own scatter
SIGNIFICANT = 3  # times the guide's error in the density
MU_ACCURACY = 2e-3  # each step of the search solves a guide, and the error of a held mu is larger

HELD = Record(Held, Part("mu_error", "mu_error", FLOAT), Part("relative_error", "relative_error", FLOAT))


class Start(NamedTuple):
    guide: Guide
    held: Held


def estimated_centre(equations: Equations) -> float | None:
    """Return the mu that balances holes and doublons, if only few of them are excited.

    Each Hubbard band is taken as the bare band, with half of its asymmetry.
    """
    point, zone, T = equations.point, equations.zone, equations.point.T
    if point.n != 1:
        return None
    low, high = point.band.bounds
    tails = [zone.density @ fermi(from_edge, T) for from_edge in (zone.energies - low, high - zone.energies)]
    # T times the logarithm of each density, were mu at the centre of that band.
    doublons, holes = T * np.log(np.maximum(tails, SMALLEST_TAIL)) + np.array([-low, high])
    if (doublons + holes - point.U) / 2 > T * np.log(FEW_CARRIERS):
        return None
    return float(point.U / 2 + (holes - doublons) / 4)


def starting_point(equations: Equations, resolved_compressibility: float) -> Start:
    """Solve the guide, and hold mu unless dn/dmu is above what the solver resolves."""
    centre = estimated_centre(equations)
    if centre is None:
        return Start(guide(equations), Held())
    at = functools.cache(functools.partial(guide, equations))
    step = equations.point.band.width / STEPS_PER_BANDWIDTH
    widest = error_model.gap_centre_error(equations.point)
    doubt = error_model.guide_density(at(centre).misfit)

    def compressibility(mu: float) -> float:
        """The lesser of the two slopes, since one side may already be a metal."""
        return float(np.diff([at(mu + side * step).excess_density for side in (-1, 0, 1)]).min() / step)

    # Deep in the gap even the guide sees no density to go by, so the estimate of the centre stands.
    slope = compressibility(centre)
    if max(slope * widest, abs(at(centre).excess_density)) < SIGNIFICANT * doubt:
        return Start(at(centre), Held.within(widest, min(abs(slope) * step, doubt)))

    mu = find_root(lambda mu: at(mu).excess_density, centre, step, MU_ACCURACY)
    slope = compressibility(mu)
    if slope > max(resolved_compressibility, doubt / step):
        return Start(guide(equations, mu, release=True), Held())

    doubt += abs(at(mu).excess_density)
    return Start(at(mu), Held.within(doubt / max(slope, doubt / widest), doubt))
