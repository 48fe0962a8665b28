"""What the kernel is told about a cluster. cython_ext/cluster_kinetic.pxi and cluster_estimator.pxi use it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..lattice.dispersion import Dispersion
from ..monte_carlo.chains import BUNDLE
from .torus import Torus, series_of

# The bonds that the control variates follow: the strongest few, down to this share of the largest.
MOST_STRONG_BONDS = 3
STRONG = 0.4
STEP_LENGTHS = (1, -1, 0.5, -0.5)  # in dtau, in the kernel's order


class Minor(IntEnum):
    """The kinds of m_ij m_kk - m_ik m_kj that are summed into one control variate, by the path from i to j or k."""

    BOND = 0  # i = j, one bond from k
    BEYOND_A_CORNER = 1  # i = j, two bonds from k
    CORNER = 2  # i, k, j
    TRIANGLE = 3  # the same, where a bond joins i and j
    STRAIGHT = 4  # i, k, j in a line
    BESIDE_A_BOND = 5  # j, i, k
    WITHIN_A_TRIANGLE = 6  # the same, where a bond joins j and k


class Triple(NamedTuple):
    """The sites i and j, as seen from k."""

    first: np.ndarray
    second: np.ndarray
    kind: Minor
    strength: float


class KernelTables(NamedTuple):
    """The last three have a row for each chain of a bundle.

    A link is a displacement, along which the kernel notes rho from every site to its partner.
    """

    size: int
    is_separable: bool
    displacements: int  # of the band's Series, which are the first links; all but zero are followed by their reverse
    partner: np.ndarray  # of each link and site
    neighbour: np.ndarray  # the links of the strong bonds
    triple: np.ndarray  # the links from k to i, i to k, k to j and i to j, and the kind of Minor
    strength: np.ndarray
    kinds_of_minor: int
    link_sign: np.ndarray
    twist: np.ndarray
    steps: np.ndarray  # the kinetic ones, of each of the STEP_LENGTHS


def _strong_bonds(band: Dispersion) -> dict[tuple[int, ...], float]:
    """Return their hoppings. Each bond comes in both directions."""
    strongest = sorted(band.hoppings, key=lambda hopping: -abs(hopping[-1]))[:MOST_STRONG_BONDS]
    return {(way * x, way * y): t for x, y, t in strongest if abs(t) >= STRONG * band.scale for way in (1, -1)}


def _triples(hoppings: dict[tuple[int, ...], float]) -> Iterator[Triple]:
    """A minor and its mirror image about k say the same, so half of them are left out."""
    for (one, t1), (other, t2) in itertools.product(hoppings.items(), repeat=2):
        first, second = np.array(one), np.array(other)
        if one == other:
            if one > (0, 0):
                yield Triple(first, first, Minor.BOND, t1**2)
                yield Triple(first, -first, Minor.STRAIGHT, t1**2)
        elif (first + second).any():
            beyond = first + second
            is_closed = tuple(beyond) in hoppings
            yield Triple(first, beyond, Minor.WITHIN_A_TRIANGLE if is_closed else Minor.BESIDE_A_BOND, t1**2 * t2)
            if one > other:
                yield Triple(
                    first, second, Minor.TRIANGLE if tuple(first - second) in hoppings else Minor.CORNER, t1 * t2
                )
                if not is_closed and tuple(beyond) > (0, 0):
                    yield Triple(beyond, beyond, Minor.BEYOND_A_CORNER, (t1 * t2) ** 2)


def _real_waves(size: int, twist: float) -> np.ndarray:
    """Return an orthogonal matrix, whose row a is cos(kx) and whose row size - 1 - a is sin(kx), about the middle.

    At k = 0 and k = pi one of the two vanishes. These waves take the rows in between.
    """
    x = np.arange(size) - (size - 1) / 2
    numbers = np.arange(size // 2 + 1) + twist
    paired = 2 * np.pi / size * np.outer(numbers[(numbers > 0) & (2 * numbers < size)], x)
    single = 2 * np.pi / size * np.outer(numbers[(numbers == 0) | (2 * numbers == size)], x)
    waves = np.vstack([np.cos(paired), np.cos(single) + np.sin(single), np.sin(paired[::-1])])
    return waves / np.linalg.norm(waves, axis=1, keepdims=True)


def _folding(size: int) -> np.ndarray:
    """Return the kernel's `fold`: the sums of mirrored sites, the middle site, and then their differences."""
    matrix = np.eye(size)[::-1].copy()
    outer = np.arange(size // 2)
    matrix[outer, outer], matrix[-1 - outer, -1 - outer] = 1, -1
    return matrix


def _kinetic_step(torus: Torus, twist: np.ndarray, dtau: float) -> np.ndarray:
    """Return the matrices of the two axes, and then the mixing of the waves, as one row."""
    size, step = torus.size, torus.propagator(twist, dtau)
    unfolding = np.linalg.inv(_folding(size))
    if torus.is_separable:
        axes = np.array([step[::size, ::size] / step[0, 0], step[:size, :size]])
        return np.append(unfolding @ axes @ unfolding, np.zeros(2 * torus.sites))
    axes = np.array([_real_waves(size, along) for along in twist])
    waves = np.kron(*axes)
    mixing = waves @ step @ waves.T
    own = mixing.diagonal()
    return np.concatenate([axes @ unfolding, own, np.fliplr(mixing - np.diag(own)).diagonal()], axis=None)


@functools.lru_cache(maxsize=32)
def tables_for(torus: Torus, dtau: float) -> KernelTables:
    size, displacements = torus.size, series_of(torus.band).displacements
    bonds = _strong_bonds(torus.band)
    triples = list(_triples(bonds))
    links: dict[tuple[int, ...], int] = {}

    def link(vector: np.ndarray) -> int:
        return links.setdefault(tuple(vector.tolist()), len(links))

    for displacement in displacements:
        link(displacement)
        link(-displacement)
    neighbour = [link(np.array(bond)) for bond in bonds]
    triple = [(link(i), link(-i), link(j), link(j - i), kind) for i, j, kind, _ in triples]
    windings, partners = np.divmod(np.array(list(links))[:, None] + torus.coordinates, size)
    signs = np.where(torus.twists > 0, -1.0, 1.0)
    rows = torus.twist_of(BUNDLE)

    def steps(twist: np.ndarray) -> np.ndarray:
        return np.concatenate([_kinetic_step(torus, twist, length * dtau) for length in STEP_LENGTHS])

    return KernelTables(
        size=size,
        is_separable=torus.is_separable,
        displacements=len(displacements),
        partner=(partners @ [size, 1]).astype(np.intc, order="C"),
        neighbour=np.array(neighbour, np.intc),
        triple=np.array(triple, np.intc),
        strength=np.array([triple.strength for triple in triples]),
        kinds_of_minor=len(Minor),
        link_sign=np.prod(signs[:, None] ** windings.reshape(-1, 2), axis=2)[rows],
        twist=signs[rows],
        steps=np.array([steps(twist) for twist in torus.twists])[rows],
    )
