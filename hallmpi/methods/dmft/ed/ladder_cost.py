"""A rough model of the time and memory of exact diagonalisation. It must guess how large a bath the target needs."""

from __future__ import annotations

import math

from ....model.point import Point
from ...cost import Cost
from ..guide import guide_seconds
from ..solver import DmftOptions
from .baths import largest_bath, uses_lanczos
from .ed_options import FEWEST_SITES, EdOptions

# The misfit of three sites is about MISFIT exp(-T / WARM) / (1 + T / COLD).
MISFIT, COLD, WARM = 0.2, 0.02, 0.18
# Each further site divides it by GAIN + GAIN_PER_T T^POWER.
GAIN, GAIN_PER_T, GAIN_POWER = 1.7, 12, 0.65
ERROR_PER_MISFIT, USUAL_U = 0.17, 8  # of `hall`; it falls in proportion to a weaker U
ITERATIONS = 2.5  # on each bath
# One iteration: on five sites, and the factor for each further one.
WHOLE_SECONDS, WHOLE_GROWTH = 0.07, 17
LANCZOS_SECONDS, LANCZOS_GROWTH, LANCZOS_OVERHEAD = 0.007, 4.3, 0.015
FEW_STATES = 0.25  # T, above which Lanczos has ever more states to follow
FIT_SECONDS = 0.003
BYTES, LARGEST_WHOLE_BYTES, BYTES_PER_STATE = 2e7, 1e8, 200


def iteration_seconds(point: Point, sites: float) -> float:
    if not uses_lanczos(point, round(sites)):
        return FIT_SECONDS + WHOLE_SECONDS * WHOLE_GROWTH ** (sites - 5)
    return LANCZOS_OVERHEAD + LANCZOS_SECONDS * LANCZOS_GROWTH ** (sites - 5) * (1 + (point.T / FEW_STATES) ** 2)


def sites_for(point: Point, sites: int, relative_error: float) -> float:
    """Return the bath that should meet the target, given the error of a smaller one. It is a mean, and not whole."""
    options = point.options
    gain = GAIN + GAIN_PER_T * point.T**GAIN_POWER
    needed = sites + 0.5 + math.log(max(relative_error / options[DmftOptions].target, 1)) / math.log(gain)
    return options[EdOptions].bath_sites or min(max(needed, FEWEST_SITES), largest_bath(point))


def expected_sites(point: Point) -> float:
    misfit = MISFIT * math.exp(-point.T / WARM) / (1 + point.T / COLD)
    return sites_for(point, 3, ERROR_PER_MISFIT * min(point.U / USUAL_U, 1) * misfit)


def seconds_up_to(point: Point, first: int, last: float) -> float:
    """Return the seconds of all baths from about `first` to `last`."""
    return ITERATIONS * sum(iteration_seconds(point, last - fewer) for fewer in range(round(last) - first + 1))


def ladder_cost(point: Point, fewest_sites: int) -> Cost:
    fixed = point.options[EdOptions].bath_sites
    sites = fixed or max(expected_sites(point), fewest_sites)
    seconds = guide_seconds(point) + seconds_up_to(point, (fixed or FEWEST_SITES) - 1, sites)
    whole = round(sites)
    if uses_lanczos(point, whole):
        return Cost(seconds, memory=BYTES + BYTES_PER_STATE * 4**whole)
    return Cost(seconds, memory=LARGEST_WHOLE_BYTES if whole > 5 else BYTES)
