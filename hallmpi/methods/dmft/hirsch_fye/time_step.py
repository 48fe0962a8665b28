"""Choosing the numbers of slices L. Their measure is the time step in units of its energy, stiffness / L."""

from __future__ import annotations

import numpy as np

from ....model.point import Point
from ....monte_carlo.extrapolation import levels_used
from ..error_model import stiffness
from .hirsch_fye_options import HirschFyeOptions

# The default is L, 2L and 4L, since wide ratios amplify the noise least.
RATIOS = (1, 2, 4)
COARSEST_STEP = 2  # the series in dtau^2 still converges fast here
FEWEST_SLICES, HOT_SLICES_PER_STIFFNESS = 8, 1.5  # G(tau) needs so many points, unless heat has made it flat
MULTIPLE = 4  # of which L is one
MOST_SLICES = 1024  # that we choose ourselves
# Where Hirsch-Fye is refused. Far above the bandwidth the signal, of order t, also drowns in noise of order U.
STIFFEST = MOST_SLICES / 4
STRONG_COUPLING, STIFFEST_AT_STRONG_COUPLING = 5, 32  # the first is U in bandwidths
# Steps that get a warning: of a lone L, whose bias is not in the error, and of the coarsest L that is extrapolated.
COARSE_ALONE, COARSE_IN_SERIES = 0.5, 2.5


def slices_for(point: Point) -> list[int]:
    """Return the user's choice, or else ours, coarsest first."""
    if given := point.options[HirschFyeOptions].slices:
        return sorted(given)
    for_bias = stiffness(point) / COARSEST_STEP
    for_shape = min(HOT_SLICES_PER_STIFFNESS * stiffness(point), FEWEST_SLICES)
    coarsest = MULTIPLE * int(np.ceil(max(for_bias, for_shape) / MULTIPLE))
    return [ratio * coarsest for ratio in RATIOS]


def objection(point: Point) -> str | None:
    """Say why Hirsch-Fye is hopeless at this point. A user who names fine enough slices may try."""
    limit = STIFFEST if STRONG_COUPLING * point.band.width > point.U else STIFFEST_AT_STRONG_COUPLING
    given = point.options[HirschFyeOptions].slices
    if stiffness(point) <= limit or (given and stiffness(point) <= COARSEST_STEP * min(given)):
        return None
    return (
        f"Hirsch-Fye is hopeless: U/T = {point.U / point.T:.4g} and W/T = {point.band.width / point.T:.4g} need "
        'more slices and sweeps than are affordable. Set solver = "ed" in [dmft], which has no time step, or "auto"'
    )


def warning(point: Point) -> str:
    """Warn of a time step whose error `hall_error` does not hold, or cannot judge."""
    slices = slices_for(point)
    coarse = COARSE_ALONE if len(slices) == 1 else COARSE_IN_SERIES
    if stiffness(point) <= coarse * min(levels_used(slices)):
        return ""
    return (
        f"the time step of {min(slices)} slices is too coarse, and its bias is not in hall_error; "
        "leave out `slices` to extrapolate it away"
    )
