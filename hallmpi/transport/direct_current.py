"""The dc numbers of a self-energy with their errors, and the mesh that they need."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ..lattice.dispersion import Dispersion
from ..lattice.resolvent import Resolvent, resolvent_on
from ..lattice.tight_binding import TightBinding
from ..lattice.zone import largest_mesh, meshes_from
from ..machine.mpi import Team
from ..model.observables import Estimate
from ..model.point import Point
from ..model.result import error_scale
from .kubo import Kubo, ZeroFrequency
from .self_energy import SelfEnergy
from .tensors import POSITIVE, DirectCurrent, Response, cartesian

FEWEST_TERMS = 48  # of the coarser series, which then has the shape of any density of states
MESH_TOLERANCE = 2e-4  # between two meshes, a hundredth of the default target
LOW_FREQUENCY = 0.003  # of the bandwidth
RESISTIVITY_TARGETS = 2.5  # times that of `hall_dc`, in which the scattering rate largely cancels
ALONG_FIELD_SHARE = 0.2  # of that target, by which two meshes may differ in `resistivity_zz`
NOTICEABLE = 0.01  # of the resistivity, a fifth of its default target
ROUNDING = 1e-9  # the least relative error


class MeshPair(NamedTuple):
    """The zone averages on two meshes. Their difference gives the error."""

    fine: Resolvent
    coarse: Resolvent
    mesh: int


def doubling_meshes(band: Dispersion) -> list[int]:
    smallest = max(FEWEST_TERMS * band.angular_velocity, 4 * band.reach + 4)
    return meshes_from(smallest, largest_mesh(band), at_least=3)[::-2][::-1]


def mesh_pair(band: Dispersion, mesh: int, team: Team) -> MeshPair:
    """`mesh` is one of the `doubling_meshes`, and not the first."""
    coarser = max(each for each in doubling_meshes(band) if each < mesh)
    return MeshPair(resolvent_on(band, mesh, team), resolvent_on(band, coarser, team), mesh)


def numbers_of(point: Point, dc: ZeroFrequency) -> DirectCurrent:
    return DirectCurrent.from_moments(dc.moments, np.array(point.transport.axes or np.eye(2)), point.T)


def direct_current(point: Point, resolvent: Resolvent, sigma: SelfEnergy) -> DirectCurrent:
    dc, _ = Kubo(resolvent, sigma, point.T, point.transport.rate).at_zero()
    return numbers_of(point, dc)


def scales(values: DirectCurrent, orbitals: int = 1) -> DirectCurrent:
    """Return what the target of `hall_dc` and its like refer to."""
    return DirectCurrent(
        hall_dc=error_scale(values.hall_dc, orbitals),
        resistivity=RESISTIVITY_TARGETS * values.resistivity,
        seebeck=error_scale(values.seebeck),
        # That of the Hall angle, times a thermopower of k_B / |e|.
        nernst=max(abs(values.nernst), error_scale(values.hall_dc, orbitals) / np.float64(values.resistivity)),
        **{name: getattr(values, name) for name in POSITIVE if name != "resistivity"},
    )


def monitored_transport(point: Point, resolvent: Resolvent, sigma: SelfEnergy) -> tuple[np.ndarray, np.ndarray]:
    """Return the dc numbers and R_H at a low frequency, which is the slowest to converge; and their tolerances."""
    values, omega = direct_current(point, resolvent, sigma), np.array(LOW_FREQUENCY * point.band.width)
    kubo = Kubo(resolvent, sigma, point.T, point.transport.rate)
    hall = Response.of_kernels(omega, kubo.kernels(float(omega), MESH_TOLERANCE / 10).value, np.eye(2)).hall
    sizes = np.append(scales(values).main, error_scale(float(abs(hall))))
    return np.append(values.main, hall), MESH_TOLERANCE * sizes


def converged_meshes(
    band: Dispersion, monitored: Callable[[Resolvent], tuple[np.ndarray, np.ndarray]], team: Team
) -> MeshPair:
    """Double the mesh until the numbers that `monitored` gives change by less than their tolerances."""
    previous = np.array(np.nan)
    for mesh in doubling_meshes(band):
        values, tolerances = team.lead(partial(monitored, resolvent_on(band, mesh, team)))
        change, previous = abs(values - previous), values
        if np.all(change < tolerances):
            break
    return mesh_pair(band, mesh, team)


def depends_on_faint_rate(point: Point, resolvent: Resolvent, sigma: SelfEnergy, rate: float) -> bool:
    """Whether so small a rate would raise the resistivity, since some states that conduct hardly scatter."""
    if point.transport.rate:
        return False
    own, damped = (direct_current(point, resolvent, each).resistivity for each in (sigma, sigma.damped(rate)))
    return damped > (1 + NOTICEABLE) * own


def dc_estimate(
    point: Point,
    meshes: MeshPair,
    sigma: SelfEnergy,
    team: Team,
    numbers_of: Callable[[Point, ZeroFrequency], DirectCurrent] = numbers_of,
) -> Estimate[DirectCurrent]:
    """Return the dc numbers, with one part of their error for each cause."""

    def integrals(case: tuple[Resolvent, SelfEnergy]) -> list[tuple[ZeroFrequency, list[ZeroFrequency]]]:
        return [Kubo(*case, point.T, point.transport.rate).at_zero()]

    cases = [(meshes.fine, sigma), (meshes.coarse, sigma), *((meshes.fine, each.sigma) for each in sigma.variants)]
    (dc, inexact), (coarse, _), *others = team.sum(integrals, cases)
    values = numbers_of(point, dc)
    changes = defaultdict(list, integration=[numbers_of(point, other) - values for other in (coarse, *inexact)])
    for variant, (other, _) in zip(sigma.variants, others, strict=True):
        changes[variant.cause].append(variant.factor * (numbers_of(point, other) - values))
    parts = [(cause, DirectCurrent.in_quadrature(own)) for cause, own in changes.items()]
    return Estimate(values, [*parts, ("rounding", ROUNDING * scales(values))])


@lru_cache(maxsize=4)
def _turned(model: TightBinding) -> tuple[Dispersion, np.ndarray]:
    """Return the band in a field normal to its own, and how far each of its two axes then reaches along the old one."""
    heights = model.heights
    band = replace(model.only_band, field=tuple(np.cross(heights, np.eye(3)[np.abs(heights).argmin()]).tolist()))
    return band, np.linalg.lstsq(band.transverse_bonds, band.bonds @ heights)[0][:, None]


def along_field(point: Point, sigma: SelfEnergy, team: Team) -> Estimate[DirectCurrent]:
    """Return `resistivity_zz` alone, for a band in three dimensions."""
    band, axis = _turned(point.model)

    def resistivity(point: Point, dc: ZeroFrequency) -> DirectCurrent:
        return replace(DirectCurrent.filled(np.nan), resistivity_zz=1 / cartesian(dc.conductivity, axis)[0, 0])

    def monitored(resolvent: Resolvent) -> tuple[np.ndarray, np.ndarray]:
        dc, _ = Kubo(resolvent, sigma, point.T, point.transport.rate).at_zero()
        value = np.array(resistivity(point, dc).resistivity_zz)
        return value, ALONG_FIELD_SHARE * RESISTIVITY_TARGETS * point.transport.target_error * value

    return dc_estimate(point, converged_meshes(band, monitored, team), sigma, team, resistivity)


def dc_excess(values: DirectCurrent, errors: DirectCurrent, target: float, orbitals: int = 1) -> float:
    """Return the error of `hall_dc` or that of the resistivity over its target, whichever is larger."""
    relative = errors / (target * scales(values, orbitals))
    return float(np.max([relative.hall_dc, relative.resistivity]))
