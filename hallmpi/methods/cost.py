"""Rough models of time and memory, for sharing out the points and for `--check`.

The seconds are those of the machine in machine/speed.py. They decide no number, and may be tuned freely.
"""

from __future__ import annotations

from typing import NamedTuple

from ..lattice.harmonics import BLOCKS
from ..lattice.zone import largest_mesh, resolving_mesh
from ..model.point import Point

ZONE_DIGITS = 9  # that the finest mesh usually resolves
TIGHTEST_TARGET = 1e-12  # that a model counts with, which keeps its sweeps finite


class Cost(NamedTuple):
    """Seconds that only the leader can do, seconds that ranks can share in `width` equal parts, and bytes of arrays."""

    serial: float
    shared: float = 0.0
    width: int = 1
    memory: float = 0.0

    def seconds(self, ranks: int = 1) -> float:
        parts_per_rank = -(-self.width // ranks)
        return self.serial + self.shared * parts_per_rank / self.width

    def scaled(self, factor: float) -> Cost:
        return self._replace(serial=factor * self.serial, shared=factor * self.shared)


def quick_cost(point: Point) -> Cost:
    """A search for mu on a reduced zone. When cold it integrates over the Fermi step, on several meshes."""
    return Cost(1e-3 if point.T > 0.01 else 5e-3)


def transport_cost(point: Point) -> Cost:
    """The ranks share the frequencies of the spectra, and the probe frequencies."""
    transport = point.transport
    return Cost(
        serial=0.1, shared=(0.5 if transport.spectra else 0.05) + 0.03 * len(transport.omega), width=16, memory=5e7
    )


def zone_cost(point: Point) -> Cost:
    band = point.band
    mesh = point.numerics.mesh or int(min(resolving_mesh(band, point.T, ZONE_DIGITS), largest_mesh(band)))
    return Cost(
        serial=0.0,
        shared=band.points(mesh) * (3e-8 + 3e-10 * band.reach),
        width=BLOCKS,
        memory=1e7 + 3e3 * mesh,
    )
