"""Rough models of time and memory, for sharing out the points, for `--check`, and for the order of `auto`'s solvers.

The seconds are those of the machine in machine/speed.py.
"""

from __future__ import annotations

from typing import NamedTuple

from ..lattice.harmonics import BLOCKS
from ..lattice.zone import largest_mesh, resolving_mesh
from ..model.point import Point

# A search for mu on a reduced zone. Below COLD it integrates over the Fermi step, on several meshes.
QUICK_SECONDS, COLD_QUICK_SECONDS, COLD = 1e-3, 5e-3, 0.01
# The reduction of the zone.
ZONE_DIGITS = 9  # that the finest mesh usually resolves
SECONDS_PER_K, SECONDS_PER_K_AND_REACH = 3e-8, 3e-10
ZONE_BYTES, ZONE_BYTES_PER_ROW = 1e7, 3e3
# The integrals of transport, whose frequencies the ranks share.
TRANSPORT_SETUP_SECONDS, SPECTRUM_SECONDS, PROBE_SECONDS, SPECTRUM_PARTS, TRANSPORT_BYTES = 0.1, 0.5, 0.03, 16, 5e7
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


def quick_cost(point: Point) -> Cost:
    return Cost(QUICK_SECONDS if point.T > COLD else COLD_QUICK_SECONDS)


def transport_cost(point: Point) -> Cost:
    shared = SPECTRUM_SECONDS + PROBE_SECONDS * len(point.transport.omega)
    return Cost(TRANSPORT_SETUP_SECONDS, shared, SPECTRUM_PARTS, TRANSPORT_BYTES)


def zone_cost(point: Point) -> Cost:
    band = point.band
    mesh = point.numerics.mesh or int(min(resolving_mesh(band, point.T, ZONE_DIGITS), largest_mesh(band)))
    return Cost(
        serial=0.0,
        shared=band.points(mesh) * (SECONDS_PER_K + SECONDS_PER_K_AND_REACH * band.reach),
        width=BLOCKS,
        memory=ZONE_BYTES + ZONE_BYTES_PER_ROW * mesh,
    )
