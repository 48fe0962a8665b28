"""All that [transport] asks of a self-energy, added to a Result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..machine.mpi import Team
from ..model.point import Point
from ..model.result import UNKNOWN, Arrays, Result
from ..model.status import OK, TargetMissed, against_target
from ..model.units import Unit
from . import spectra
from .direct_current import MeshPair, along_field, dc_estimate, dc_excess
from .self_energy import SelfEnergy
from .spectra import AS_DC, PROBE_TOLERANCE, OpticalResponse, Spectrum
from .tensors import DirectCurrent

CAUSES = ["integration", "zone", "truncation", "discretisation", "broadening", "fermi_liquid"]
CAUSES += ["convergence", "matsubara", "distant_weight", "gap", "table", "continuation", "symmetry", "bath"]
ARRAYS: dict[str, Unit] = spectra.ARRAYS | {f"transport/error_budget/{cause}": Unit() for cause in CAUSES}

INSULATING = "insulating: the dc conductivity is too small to resolve"
UNRESOLVED = "the dc values could not be resolved"
UNSCATTERED = "Im Sigma vanishes at the Fermi level or near it: give a scattering_rate"
METALLIC = 30  # hbar / e^2; an unresolved resistivity below this is no sign of an insulator


def is_of_transport(array: str) -> bool:
    return array.removesuffix("_error") in ARRAYS


def is_resolved(values: DirectCurrent, errors: DirectCurrent) -> bool:
    is_finite = np.isfinite([values.main, errors.main]).all()
    return bool(is_finite and errors.resistivity < UNKNOWN * values.resistivity)


def with_status(result: Result, status: str) -> Result:
    """An earlier complaint stands."""
    return replace(result, status=status) if result.status == OK else result


def probe_arrays(point: Point, at: Callable[[float], Spectrum], team: Team) -> Arrays:
    omega = np.array(point.transport.omega)
    if not len(omega):
        return {}
    estimate = spectra.shared(lambda index: at(omega[index]), len(omega), team)
    return {"transport/probe/omega": omega} | estimate.arrays("transport/probe")


def spectrum_arrays(point: Point, mu: float, meshes: MeshPair, sigma: SelfEnergy) -> Arrays:
    arrays = OpticalResponse(point, meshes, sigma).spectrum(sigma.nodes)
    arrays["spectrum/sigma"] += mu
    return arrays


def sigma_arrays(point: Point, mu: float, meshes: MeshPair, sigma: SelfEnergy, team: Team) -> Arrays:
    """Return Sigma, the density of states, and with `spectra` the response at imaginary frequencies."""
    imaginary = spectra.imaginary_arrays(point, meshes, sigma, team) if point.transport.spectra else {}
    return spectrum_arrays(point, mu, meshes, sigma) | imaginary


def _optical_arrays(point: Point, response: OpticalResponse, has_dc: bool, tolerance: float, team: Team) -> Arrays:
    """Return the probe frequencies, and with `spectra` the whole grid."""
    zero, drude_width, bandwidth = response.at_zero(team), team.lead(response.drude_width), point.band.width
    if not has_dc:
        zero, drude_width = Spectrum(np.nan * zero.values, np.nan * zero.errors), bandwidth

    def at_probe(omega: float) -> Spectrum:
        if omega < AS_DC * min(drude_width, bandwidth):
            return Spectrum(zero.values, zero.errors + np.abs(zero.values) * omega / min(drude_width, bandwidth))
        return response.at(omega, PROBE_TOLERANCE)

    probes = probe_arrays(point, at_probe, team)
    if not point.transport.spectra:
        return probes
    omega = spectra.frequency_grid(drude_width, response.own.sigma.transition_energy, bandwidth)
    on_grid = Spectrum(
        *map(np.column_stack, zip(zero, spectra.on_grid(response.at, omega, tolerance, team), strict=True))
    )
    return {"transport/omega": np.append(0, omega)} | on_grid.arrays("transport") | probes


def with_transport(
    result: Result,
    point: Point,
    meshes: MeshPair,
    sigma: SelfEnergy,
    team: Team,
    unresolved: str = "",
    tolerance: float = spectra.GRID_TOLERANCE,
) -> Result:
    """The status `unresolved` says that the dc numbers would be false; they are then left empty, like any that are."""
    dc, options = dc_estimate(point, meshes, sigma, team), point.transport
    if not (unresolved or is_resolved(dc.values, dc.errors)):
        unresolved = UNRESOLVED if 0 < dc.values.resistivity < METALLIC else INSULATING
    arrays = result.arrays | sigma_arrays(point, result.mu, meshes, sigma, team)
    if options.spectra or options.omega:
        arrays |= _optical_arrays(point, OpticalResponse(point, meshes, sigma), not unresolved, tolerance, team)
    if unresolved:
        return with_status(replace(result, arrays=arrays), unresolved)
    arrays |= {f"transport/error_budget/{cause}": part.main for cause, part in dc.parts if cause in CAUSES}
    columns = dc.values.columns(dc.errors)
    if len(point.model.heights):
        third_axis = along_field(point, sigma, team)
        columns |= third_axis.values.columns(third_axis.errors)
    excess = dc_excess(dc.values, dc.errors, options.target_error)
    return with_status(replace(result, arrays=arrays, **columns), against_target(excess, 1, TargetMissed.TRANSPORT))
