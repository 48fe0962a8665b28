"""Adding a site to multiplets of SU(2): the factors on reduced matrix elements. All spins are counted twice.

A creation operator has <S' m'| O_s |S m> = (S m, 1/2 s | S' m') <S'||O||S>. A state of the longer chain is the new
site's operators acting on a state of the old one, so an old operator changes sign on a singly occupied site.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

EMPTY, SINGLE, DOUBLE = range(3)
UP, DOWN = PROJECTIONS = (1, -1)
# <electrons + 1, m + s| f+_s |electrons, m>, by (electrons, m, s), where the pair is f+_up f+_down |0>.
CREATION = {(EMPTY, 0, UP): 1, (EMPTY, 0, DOWN): 1, (SINGLE, DOWN, UP): 1, (SINGLE, UP, DOWN): -1}
# The parts of a sector's basis: the electrons on the new site, and what they add to the spin of the old chain.
PARTS = ((EMPTY, 0), (SINGLE, UP), (SINGLE, DOWN), (DOUBLE, 0))


def _with_half(spin: int, m: int, s: int, total: int) -> float:
    """The Clebsch-Gordan coefficient (spin m, 1/2 s | total, m + s)."""
    if abs(m) > spin or abs(m + s) > total:
        return 0.0
    if total > spin:
        return math.sqrt((spin + s * m + 2) / (2 * spin + 2))
    return -s * math.sqrt((spin - s * m) / (2 * spin + 2))


def _parts(old: int, electrons: int, total: int, m: int) -> dict[int, float]:
    """The amplitudes of the site's projections in the state (total, m) that it forms with the spin `old`."""
    return {s: _with_half(old, m - s, s, total) for s in PROJECTIONS} if electrons == SINGLE else {0: 1.0}


def _reduced(spin: int, spin_after: int) -> tuple[int, float]:
    """Return the s that leads from the highest m of one spin to that of the other, and its coefficient."""
    s = spin_after - spin
    return s, _with_half(spin, spin, s, spin_after)


def old_operator(spin: int, spin_after: int, old: int, old_after: int, electrons: int) -> float:
    """The factor on <old_after||O||old> in <spin_after||O||spin>, while the site looks on."""
    s, coefficient = _reduced(spin, spin_after)
    before, after = _parts(old, electrons, spin, spin), _parts(old_after, electrons, spin_after, spin_after)
    overlap = sum(before[m] * after[m] * _with_half(old, spin - m, s, old_after) for m in before)
    return (-1) ** electrons * overlap / coefficient


def new_operator(spin: int, spin_after: int, old: int, electrons: int) -> float:
    """<spin_after||f+||spin> of the new site, which had these electrons, while the spin `old` looks on."""
    s, coefficient = _reduced(spin, spin_after)
    before, after = _parts(old, electrons, spin, spin), _parts(old, electrons + 1, spin_after, spin_after)
    return sum(before[m] * after.get(m + s, 0) * CREATION.get((electrons, m, s), 0) for m in before) / coefficient


def hopping(spin: int, old: int, old_after: int, electrons: int) -> float:
    """The factor on <old||O||old_after> in sum_s f+_s O+_s, which moves an electron from the chain to the site."""
    before, after = _parts(old, electrons, spin, spin), _parts(old_after, electrons + 1, spin, spin)
    return (-1) ** electrons * sum(
        before[m] * after.get(m + s, 0) * created * _with_half(old_after, spin - m - s, s, old)
        for m in before
        for s in PROJECTIONS
        if (created := CREATION.get((electrons, m, s)))
    )


class Factors(NamedTuple):
    """The kernel's tables. Their axes are a sector's spin, for an operator the direction in which it changes that,
    the part that is acted on, and the part that results. Parts that are not joined have a zero.
    """

    site_electrons: np.ndarray
    spin_gains: np.ndarray
    hopping: np.ndarray
    new: np.ndarray
    old: np.ndarray


@functools.cache
def _factors_of(spin: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    hoppings, (new, old) = np.zeros((len(PARTS), len(PARTS))), np.zeros((2, len(PROJECTIONS), len(PARTS), len(PARTS)))
    for (i, (electrons, gain)), (j, (electrons_after, gain_after)) in itertools.product(enumerate(PARTS), repeat=2):
        before = spin - gain
        if electrons_after == electrons + 1 and min(before, spin - gain_after) >= 0:
            hoppings[i, j] = hopping(spin, before, spin - gain_after, electrons)
        for direction, s in enumerate(PROJECTIONS):
            after = spin + s - gain_after
            if min(spin + s, before, after) < 0:
                continue
            if electrons_after == electrons + 1 and after == before:
                new[direction, i, j] = new_operator(spin, spin + s, before, electrons)
            if electrons_after == electrons and abs(after - before) == 1:
                old[direction, i, j] = old_operator(spin, spin + s, before, after, electrons)
    return hoppings, new, old


@functools.cache
def factors_up_to(highest_spin: int) -> Factors:
    tables = zip(*map(_factors_of, range(highest_spin + 1)), strict=True)
    return Factors(*np.array(PARTS, np.intc).T.copy(), *map(np.array, tables))
