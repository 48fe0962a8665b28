"""A single two-dimensional band, given by its hoppings."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .harmonics import Harmonics

Hopping = tuple[int, int, float]


def forward(n1: int, n2: int) -> tuple[int, int]:
    """Return the one of a bond and its reverse that we keep."""
    return (n1, n2) if (n2, n1) > (0, 0) else (-n1, -n2)


@dataclass(frozen=True)
class Band:
    """eps_k = on_site - 2 sum t cos(k.R), over bonds R = n1 a1 + n2 a2 that each appear once.

    The vectors a1 and a2 are absent on purpose: R_H |e| / S does not change under a linear map of the
    plane, so derivatives are taken along k.a1 and k.a2. All energies below leave out `on_site`.
    """

    hoppings: tuple[Hopping, ...]
    on_site: float = 0.0

    @classmethod
    def of(cls, hoppings: Iterable[Hopping], on_site: float = 0.0) -> Band:
        """Return the band with its bonds in a standard order and direction."""
        return cls(tuple(sorted((*forward(n1, n2), float(t)) for n1, n2, t in hoppings if t != 0)), on_site)

    @classmethod
    def triangular(cls, t: float, t_prime: float, t2: float = 0.0, t3: float = 0.0) -> Band:
        """The paper's lattice, with a1 = (1, 0) and a2 = (1/2, sqrt(3)/2), and two further shells."""
        second = [(1, 1, t2), (-1, 2, t2), (-2, 1, t2)]
        third = [(2, 0, t3), (0, 2, t3), (-2, 2, t3)]
        return cls.of([(1, 0, t), (0, 1, t_prime), (-1, 1, t_prime), *second, *third])

    @classmethod
    def square(cls, t: float, t2: float = 0.0, t3: float = 0.0) -> Band:
        return cls.of([(1, 0, t), (0, 1, t), (1, 1, t2), (-1, 1, t2), (2, 0, t3), (0, 2, t3)])

    @cached_property
    def _hash(self) -> int:
        return hash((self.hoppings, self.on_site))

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def scale(self) -> float:
        """The largest hopping."""
        return max(abs(t) for _, _, t in self.hoppings)

    @cached_property
    def reduced(self) -> Band:
        """This band in units of its largest hopping, and without its on-site energy."""
        return _shared(Band(tuple((n1, n2, t / self.scale) for n1, n2, t in self.hoppings)))

    @cached_property
    def reach(self) -> int:
        return max(max(abs(n1), n2) for n1, n2, _ in self.hoppings)

    @cached_property
    def curvature(self) -> float:
        """The root mean square of the Hessian's trace over the zone."""
        return float(np.sqrt(sum(2 * (t * (n1**2 + n2**2)) ** 2 for n1, n2, t in self.hoppings)))

    @property
    def is_two_dimensional(self) -> bool:
        return any(n1 * self.hoppings[0][1] != n2 * self.hoppings[0][0] for n1, n2, _ in self.hoppings)

    @property
    def paper_hoppings(self) -> tuple[float, float] | None:
        """(t, t') if this is the nearest-neighbour triangular lattice, in any primitive vectors."""
        pairs = list(itertools.combinations(self.hoppings, 2))
        if len(self.hoppings) != 3 or any(abs(a[0] * b[1] - a[1] * b[0]) != 1 for a, b in pairs):
            return None
        low, middle, high = sorted(t for _, _, t in self.hoppings)
        return (high, low) if low == middle else (low, high) if middle == high else None

    @cached_property
    def _amplitudes(self) -> np.ndarray:
        table = np.zeros((4, 2 * self.reach + 1, self.reach + 1))
        for n1, n2, t in self.hoppings:
            table[:, n1 + self.reach, n2] = 2 * t * np.array([-1, n1 * n1, n2 * n2, n1 * n2])
        return table

    def terms(self, mesh: int, rows: range) -> np.ndarray:
        """Return eps_k, the Hessian's xx, yy and xy entries, and its determinant, shaped (5, rows, mesh)."""
        values = _harmonics(self.reach, mesh).to_zone(self._amplitudes, rows)
        return np.concatenate([values, [values[1] * values[2] - values[3] ** 2]])

    @cached_property
    def _survey(self) -> np.ndarray:
        mesh = max(60, 12 * self.reach)
        return self.terms(mesh, range(mesh))[0]

    @cached_property
    def _slopes(self) -> np.ndarray:
        step = 2 * np.pi / len(self._survey)
        return np.array([np.roll(self._survey, -1, a) - np.roll(self._survey, 1, a) for a in (0, 1)]) / (2 * step)

    @cached_property
    def velocity(self) -> float:
        """The steepest slope along a mesh direction, which sets the mesh that resolves a temperature."""
        return float(np.abs(self._slopes).max())

    @cached_property
    def critical_energies(self) -> np.ndarray:
        """The band edges and van Hove energies, in ascending order."""
        speed = np.sum(self._slopes**2, axis=0)
        around = [np.roll(speed, shift, (0, 1)) for shift in itertools.product((-1, 0, 1), repeat=2)]
        k = 2 * np.pi / len(speed) * np.argwhere(speed <= np.min(around, axis=0))[:400]
        table = np.array(self.hoppings)
        R, t = table[:, :2], table[:, 2]
        for _ in range(12):
            phase = k @ R.T
            gradient = (2 * t * np.sin(phase)) @ R
            hessian = np.einsum("kh,hi,hj->kij", 2 * t * np.cos(phase), R, R)
            k -= np.clip(np.einsum("kij,kj->ki", np.linalg.pinv(hessian), gradient), -0.1, 0.1)
        found = -2 * np.cos(k @ R.T) @ t
        found = found[np.abs(gradient).max(axis=1) < 1e-3 * self.scale]
        energies = np.sort([*found, self._survey.min(), self._survey.max()])
        return energies[np.diff(energies, prepend=-np.inf) > 1e-7 * self.scale]

    @property
    def width(self) -> float:
        return float(self.critical_energies[-1] - self.critical_energies[0])

    @property
    def bounds(self) -> tuple[float, float]:
        """An interval that safely holds the band."""
        margin = 2e-3 * self.width
        return float(self.critical_energies[0] - margin), float(self.critical_energies[-1] + margin)


@functools.lru_cache(maxsize=16)
def _shared(band: Band) -> Band:
    """Equal bands become one object, whose cached properties are then computed once."""
    return band


_harmonics = functools.lru_cache(maxsize=4)(Harmonics)
