"""The impurity with a large bath at low temperature, where only a few states count.

    G(i omega) = sum_a w_a [<a| d R(E_a + i omega) d+ |a> - <a| d+ R(E_a - i omega) d |a>],

with the Boltzmann weights w_a, and R(z) = 1 / (z - H) as a continued fraction.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..matsubara import Grid
from .anderson import Impurity, Solution
from .sectors import OneSpin, SparseSector
from .thermal_states import NEGLECTED, Counts, thermal_states

TOLERANCE = NEGLECTED / 10  # of each state's part in G(i pi T); higher frequencies converge sooner
ACCURACY = 10 * NEGLECTED  # of G(tau), and of the observables


class _Excitations(NamedTuple):
    """States with one electron more (`charge` 1) or fewer (-1), each times the root of its weight."""

    vectors: np.ndarray
    energies: np.ndarray  # of the states that they were made from
    charge: np.ndarray


def _excited(impurity: Impurity, counts: Counts, vectors: np.ndarray) -> Iterator[tuple[Counts, int, np.ndarray]]:
    """Add and remove an electron of the first spin on the impurity. Yield the new sector, the charge and the vectors.

    The impurity is bit 0 of a state, so this keeps the order of the states, and has no sign.
    """
    own, other = counts
    occupied = OneSpin.of(impurity, own).occupied
    for charge in (1, -1):
        if 0 <= own + charge <= len(impurity.bath.energies) + 1:
            is_filled = OneSpin.of(impurity, own + charge).occupied
            after = np.zeros((len(is_filled), *vectors.shape[1:]))
            after[is_filled == (charge > 0)] = vectors[occupied != (charge > 0)]
            if own + charge > other:
                after = after.swapaxes(0, 1)
            yield (min(own + charge, other), max(own + charge, other)), charge, after.reshape(-1, vectors.shape[2])


def solve(impurity: Impurity, grid: Grid) -> Solution:
    ground, thermal = thermal_states(impurity)
    excitations: dict[Counts, list[_Excitations]] = defaultdict(list)
    partition = pairs = 0.0
    for (up, down), (energies, vectors) in thermal.items():
        doubly_occupied = SparseSector(impurity, up, down).doubly_occupied
        weighted = (vectors * np.exp(-impurity.beta * (energies - ground) / 2)).reshape(*doubly_occupied.shape, -1)
        mirrors = {(down, up): weighted.swapaxes(0, 1), (up, down): weighted}
        partition += len(mirrors) * np.sum(weighted**2)
        pairs += len(mirrors) * np.sum(weighted[doubly_occupied] ** 2)
        for counts, states in mirrors.items():
            for target, charge, after in _excited(impurity, counts, states):
                excitations[target].append(_Excitations(after, energies, np.full(len(energies), charge)))

    giw = np.zeros(len(grid.iw), complex)
    for target, parts in excitations.items():
        vectors, energies, charges = map(np.hstack, zip(*parts, strict=True))
        order = np.argsort(energies, kind="stable")  # light states converge sooner, and so go together
        values = SparseSector(impurity, *target).resolvent(
            vectors[:, order], energies[order], grid.iw.imag.copy(), TOLERANCE
        )
        giw += (values.real @ charges[order] + 1j * values.imag.sum(axis=1)) / partition
    return Solution.without_noise((grid.to_time(grid.tau) @ giw).real, ACCURACY, giw, float(pairs / partition))
