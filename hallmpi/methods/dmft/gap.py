"""The chemical potential inside a Mott gap, where the density hardly depends on it.

There a solver's own error in the density would drive mu to a band edge. So the guide places mu, and the
solver holds it; the errors say how well it is known.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ...matsubara import fermi
from ..convergence import find_root
from .equations import Equations
from .guide import Guide, guide

FEW_CARRIERS = 1e-3
# The compressibility dn/dmu above which each solver can find mu by itself.
RESOLVED = {"hirsch-fye": 3e-3, "ed": 2e-4}
# The guide's error in the density per unit of its bath's misfit, and d ln(hall) / dn near the gap's centre.
DENSITY_SENSITIVITY, HALL_SENSITIVITY = 0.01, 10.0


class Held(NamedTuple):
    """The error of a held mu, and the relative error that it gives the rest. Both are zero if mu is free."""

    mu_error: float = 0.0
    relative_error: float = 0.0


def _centre(equations: Equations) -> float | None:
    """Return the mu that balances holes and doublons, if only few of them are excited.

    Each Hubbard band is taken as the bare band, with half of its asymmetry.
    """
    point, zone = equations.point, equations.zone
    low, high = point.band.bounds
    if point.n != 1:
        return None
    tails = [zone.weights[0] @ fermi(x, point.T) for x in (zone.energies - low, high - zone.energies)]
    doublons, holes = point.T * np.log(np.maximum(tails, 1e-9)) + np.array([-low, high])
    if (doublons + holes - point.U) / 2 > point.T * np.log(FEW_CARRIERS):
        return None
    return float(point.U / 2 + (holes - doublons) / 4)


def starting_point(equations: Equations) -> tuple[Guide, Held]:
    centre, point = _centre(equations), equations.point
    if centre is None:
        return guide(equations), Held()
    at = functools.cache(functools.partial(guide, equations))
    widest, step = point.band.width / 9, point.band.width / 60

    def compressibility(mu: float) -> float:
        """The lesser of the two slopes, since one side may already be a metal."""
        return float(np.diff([at(mu + side * step).excess_density for side in (-1, 0, 1)]).min() / step)

    doubt = DENSITY_SENSITIVITY * at(centre).misfit + 1e-8
    slope, excess = compressibility(centre), abs(at(centre).excess_density)
    if max(slope * widest, excess) < 3 * doubt:
        return at(centre), Held(widest, HALL_SENSITIVITY * min(abs(slope) * step, doubt))
    mu = find_root(lambda mu: at(mu).excess_density, centre, step, 2e-3)
    slope = compressibility(mu)
    if slope > max(RESOLVED[point.dmft.solver], doubt / step):
        return guide(equations, mu, release=True), Held()
    doubt += abs(at(mu).excess_density)
    return at(mu), Held(doubt / max(slope, doubt / widest), HALL_SENSITIVITY * doubt)
