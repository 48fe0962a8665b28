"""Rough models of time and memory, for sharing out the points and for `--check`. No result depends on them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from ..impurity.chains import BUNDLE, sweep_cost
from ..lattice.harmonics import BLOCKS
from ..lattice.zone import largest_mesh, resolving_mesh
from ..model.point import Point
from .dmft import time_step


class Cost(NamedTuple):
    """Seconds that only the leader can do, seconds that ranks can share in `width` equal parts, and bytes of arrays."""

    serial: float
    shared: float = 0.0
    width: int = 1
    memory: float = 0.0

    def seconds(self, ranks: int = 1) -> float:
        return self.serial + self.shared * -(-self.width // ranks) / self.width


def zone_cost(point: Point) -> Cost:
    """The reduction of the zone, which points of one lattice and a similar T have in common."""
    band = point.band.reduced
    mesh = point.numerics.mesh or int(min(resolving_mesh(band, point.T / point.band.scale, 9), largest_mesh(band)))
    return Cost(0.0, band.points(mesh) * (3e-8 + 3e-10 * band.reach), BLOCKS, 3e3 * mesh + 1e7)


def point_cost(point: Point) -> Cost:
    band, scale, settings = point.band.reduced, point.band.scale, point.dmft
    U, T = point.U / scale, point.T / scale
    if point.method == "perturbation":
        mesh = point.numerics.mesh or min(resolving_mesh(band, T, 7), 2048)
        return Cost(0.01, mesh**2 * 6e-6, BLOCKS, 3e7 + 6e4 * min(mesh, 2048))
    if point.method != "dmft" or U == 0:
        return Cost(1e-3 if T > 0.01 else 5e-3)
    if settings.solver == "ed":
        large = settings.bath_sites == 6 or (T < 0.08 and not settings.bath_sites)
        return Cost(8.0 if large else 0.1 / min(T, 1), memory=1e8 if large else 2e7)
    poles = round(4 + min(0.4 / T, 6))
    segments = 1 + int((1.5 * U + band.width) / T / 16)
    slices = time_step.slices_for(replace(point, band=band, U=U, T=T))
    kernels = ("linear", "dense") if settings.kernel == "auto" else (settings.kernel,)
    per_sweep = [1e-9 * min(sweep_cost(kernel, L, poles, segments) for kernel in kernels) for L in slices]
    least = 70 * settings.chains * max(2, slices[-1] / (2 * poles))
    for_target = min(U**3.5 * (1e-3 / max(settings.target, 1e-12)) ** 2, settings.sweep_limit)
    seconds = 5 * settings.sweeps * sum(per_sweep) if settings.sweeps else (least + for_target) * per_sweep[-1] * 1.3
    memory = 60.0 * settings.chains * sum(slices) + 1.2e4 * slices[-1] + 64 * slices[-1] ** 2 * (kernels == ("dense",))
    return Cost(0.07 / min(T, 1) ** 0.5 + 0.02 * seconds, seconds, settings.chains // BUNDLE, memory)
