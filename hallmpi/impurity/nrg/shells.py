"""Iterative diagonalisation: one site after another is added, and the lowest multiplets are kept."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.chain import Blocks, Multiplets, Shell
from . import spin
from .spin import DOUBLE, EMPTY, SINGLE

CUT_WINDOW = 0.04  # of the kept multiplets; the cut falls in the widest gap among so many more, and splits no level

IMPURITY = -1  # in the place of a site's index


class Atom(NamedTuple):
    """The impurity alone, with its operator d+, and the part `q` of it that is rare: d+ n, or else d+ (1 - n)."""

    multiplets: Multiplets
    d: Blocks
    q: Blocks

    @classmethod
    def of(cls, U: float, mu: float, doublons_are_rare: bool) -> Atom:
        electrons, spins, counts = np.array([(EMPTY, SINGLE, DOUBLE), (0, 1, 0), (1, 1, 1)], np.intc)
        multiplets = Multiplets(electrons, spins, counts, np.array([0.0, -mu, U - 2 * mu]))
        elements = np.array([spin.new_operator(0, 1, 0, EMPTY), spin.new_operator(1, 0, 0, SINGLE)])
        is_rare = [not doublons_are_rare, doublons_are_rare]
        return cls(multiplets, multiplets.operator_with(elements), multiplets.operator_with(elements * is_rare))


def _cut(energies: np.ndarray, multiplets: int) -> float:
    """Return the energy below which about so many multiplets lie."""
    if not multiplets:
        return -np.inf
    end = multiplets + 1 + int(CUT_WINDOW * multiplets)
    if len(energies) < end:
        return np.inf
    window = np.sort(energies)[multiplets - 1 : end]
    widest = int(np.argmax(np.diff(window)))
    return float(window[widest : widest + 2].mean())


class Site(NamedTuple):
    """It hops to the earlier site with the index `partner`, or to the IMPURITY."""

    energy: float
    hopping: float
    partner: int


def diagonalise(previous: Multiplets, link: Blocks, site: Site, multiplets: int) -> Shell:
    """Add a site, which hops to the operator `link`."""
    shell = Shell(previous, link, site.energy, site.hopping, spin.factors_up_to(int(np.max(previous.spins)) + 1))
    shell.keep_below(_cut(np.asarray(shell.all.energies), multiplets))
    return shell
