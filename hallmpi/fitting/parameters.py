"""The parameters that a fit may vary, each with a coordinate in which the observables are nearly linear.

A coordinate counts steps. Those are wide enough for the numerical noise of DMFT to leave a slope alone. Whole
coordinates do not depend on where a fit starts, so that a later fit finds the points of an earlier one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..errors import InputError
from ..model.options import TransportOptions, mean_of
from ..text import suggestion
from .problem import RATE, Problem

NAMES = ("t", "U", "J", "n", RATE)
SPELLINGS = {**{name.lower(): name for name in NAMES if name != "t"}, "γ": RATE, "gamma": RATE, "t": "t"}
RATIOS = {"t": 1.25, "U": 1.4, RATE: 1.5}  # from one step to the next
FURTHEST = 100  # t and U stay within this factor of the input's
RATES, FIRST_RATE = (1e-6, 100), 0.03  # in the largest hopping: the range, and the start if the input gives none
DENSITY_STEP = 0.05  # electrons, at half filling; it shrinks towards an empty and a full cell
HALF_FILLING = 1 / 3  # its coordinate, which no halving of the steps reaches, since a Mott insulator has no dc
LEAST_FILLING = 1e-4
HUND_STEPS, LARGEST_HUND = 8, 1 / 3  # from J = 0 to that share of U, beyond which the interaction attracts
DIGITS = 10  # of a value, so that every machine finds the same points


class Parameter(NamedTuple):
    name: str
    value_at: Callable[[float], float]
    start: float  # these three are coordinates
    lowest: float
    highest: float
    size: Callable[[float], float] = abs  # of a value, to which its error is compared
    may_vanish: bool = False  # whether zero is a meaningful bound, and not a sign of a wrong model

    def value(self, coordinate: float) -> float:
        return float(f"{self.value_at(coordinate):.{DIGITS}g}")

    def step(self, coordinate: float, width: float = 1e-3) -> float:
        """Return the change of the value per step."""
        return (self.value_at(coordinate + width) - self.value_at(coordinate - width)) / (2 * width)


def varied_names(given: Sequence[str]) -> list[str]:
    """Return those that the flags --vary name, in the order of NAMES."""
    words = " ".join(given).replace(",", " ").split()
    if not words:
        raise InputError(f"--vary is empty. Choose from {', '.join(NAMES)}.")
    for word in words:
        if word == "T" or word.lower() not in SPELLINGS:
            cure = "The hopping is `t`." if word == "T" else suggestion(word, NAMES)
            raise InputError(f"--vary: `{word}` cannot be fitted. {cure}")
    return [name for name in NAMES if name in {SPELLINGS[word.lower()] for word in words}]


def given_values(problem: Problem) -> dict[str, float]:
    """Return those of the input. Of a list, that is the middle one."""
    scan = problem.scan
    rates = scan.rates or (scan.settings.options[TransportOptions].scattering_rate,)
    listed = {
        "U": scan.U,
        "J": scan.J,
        "n": scan.n,
        RATE: [mean_of(rate) * scan.settings.model.scale for rate in rates],
    }
    return {"t": problem.t} | {name: sorted(values)[len(values) // 2] for name, values in listed.items()}


def _geometric(name: str, start: float, lowest: float, highest: float) -> Parameter:
    ratio, sign = RATIOS[name], math.copysign(1, start)
    start, lowest, highest = (math.log(abs(value), ratio) for value in (start, lowest, highest))
    return Parameter(name, lambda x: sign * ratio**x, start, lowest, highest)


def _density(start: float, capacity: int) -> Parameter:
    step = 4 * DENSITY_STEP / capacity
    first, lowest, highest = logit([start / capacity, LEAST_FILLING, 1 - LEAST_FILLING]) / step + HALF_FILLING
    return Parameter(
        "n",
        lambda x: capacity * float(expit(step * (x - HALF_FILLING))),
        float(np.clip(first, lowest, highest)),
        lowest,
        highest,
        size=lambda n: min(n, capacity - n, 1) / 2,
    )


def parameter(problem: Problem, name: str) -> Parameter:
    given, model = given_values(problem), problem.scan.settings.model
    start = given[name]
    if name == "n":
        return _density(start, model.capacity)
    if name == RATE:
        lowest, highest = (model.scale * rate for rate in RATES)
        start = float(np.clip(start or FIRST_RATE * model.scale, lowest, highest))
        return _geometric(name, start, lowest, highest)._replace(may_vanish=True)
    if name in ("U", "J") and not given["U"]:
        raise InputError(f"to vary {name}, give the scan a U above 0 to start from.")
    if name == "J":
        step = LARGEST_HUND * given["U"] / HUND_STEPS
        # The last step ends just short of the limit, which rounding must not pass.
        highest = HUND_STEPS - 10.0 ** (2 - DIGITS)
        return Parameter(name, lambda x: step * x, start / step, 0, highest, lambda _: HUND_STEPS * step / 2, True)
    return _geometric(name, start, start / FURTHEST, start * FURTHEST)
