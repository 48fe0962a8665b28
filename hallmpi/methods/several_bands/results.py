"""The columns, arrays and status of a point of several bands."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...bands.observables import AT_ZERO, PROBE
from ...bands.self_energy import OrbitalSigma
from ...model.point import Point
from ...model.result import UNKNOWN, Arrays, Result
from ...model.status import TargetMissed, against_target
from ...model.units import ENERGY, NUMBER, Unit
from ...transport import assembly
from ...transport.direct_current import ROUNDING
from ...transport.spectra import Spectrum
from ...transport.tabulated import tables_of
from ...transport.tensors import MAIN, WITH_RATE, DirectCurrent, Response
from .. import quasiparticles
from . import targets
from .calculation import Outcome
from .variants import Candidates, Layout

ARRAYS: dict[str, Unit] = assembly.ARRAYS | {"occupations": NUMBER, "Z": NUMBER, "omega": ENERGY, "sigma": ENERGY}
DISAGREE = "the continuations of Sigma disagree, so dc is left empty"
DISAGREE_ON_RATE = "the continuations of Sigma disagree on the resistivity, so it is left empty"


def _total(outcome: Outcome, point: Point) -> Arrays:
    sizes = targets.scales(point, outcome.values)
    return {
        name: np.sqrt(sum(part[name] ** 2 for part in outcome.errors.values())) + ROUNDING * sizes[name]
        for name in outcome.values
    }


def _diagonal(point: Point) -> slice | int:
    return slice(point.model.orbitals) if point.model.band is None else 0


def spectrum_arrays(point: Point, candidates: Candidates) -> Arrays:
    """Return the diagonal of Sigma on the real axis."""
    diagonal, omega = _diagonal(point), candidates.omega
    sigma = candidates.own.on_real_axis(omega)[:, diagonal]
    changes = [each.factor * (each.sigma.on_real_axis(omega)[:, diagonal] - sigma) for each in candidates.variants]
    error = np.linalg.norm(np.real(changes), axis=0) + 1j * np.linalg.norm(np.imag(changes), axis=0)
    return {"spectrum/omega": omega, "spectrum/sigma": sigma, "spectrum/sigma_error": error}


def _sigma_arrays(point: Point, candidates: Candidates) -> Arrays:
    """Return those, and Sigma on the Matsubara axis if it was given there."""
    if candidates.own.is_constant:
        return {}
    arrays = spectrum_arrays(point, candidates)
    if point.transport.is_matsubara:
        table, _ = tables_of(point.transport)
        arrays |= {"omega": table.omega, "sigma": (table.sigma @ Layout.of(point).mixing)[:, _diagonal(point)]}
    return arrays


def _with_quasiparticle_weight(result: Result, point: Point, candidates: Candidates) -> Result:
    def slope(sigma: OrbitalSigma) -> np.ndarray:
        if not point.transport.is_matsubara:
            return quasiparticles.thermal_slope(sigma.on_real_axis, point.T)[_diagonal(point)]
        first = np.pi * point.T
        return 1 - sigma.zeta_for_density(np.array([first]))[0].diagonal().imag[_diagonal(point)] / first

    return quasiparticles.with_weight(result, *quasiparticles.spread(slope, candidates.own, candidates.variants))


def _probe_arrays(point: Point, values: Arrays, errors: Arrays, dc: Result) -> Arrays:
    """A probe at zero frequency has the dc values."""
    omega = np.array(point.transport.omega)
    if not len(omega):
        return {}
    spectrum = Spectrum(*np.full((2, len(Response._fields), len(omega)), np.nan + 0j))
    for whole, parts in zip(spectrum, (values, errors), strict=True):
        for row, name in zip(whole, Response._fields, strict=True):
            row[omega > 0] = parts.get(PROBE + name, np.nan)
            row[omega == 0] = parts.get(AT_ZERO + name, np.nan) if np.isfinite(dc.hall_dc) else np.nan
    return {PROBE + "omega": omega} | Spectrum(spectrum.values, spectrum.errors.real).arrays(PROBE.rstrip("/"))


def dc_of(arrays: Arrays) -> DirectCurrent:
    return DirectCurrent.of(float(arrays.get(name, np.nan)) for name in DirectCurrent.names())


def _unknown(point: Point, outcome: Outcome, errors: Arrays) -> tuple[set[str], str]:
    """Return the dc columns whose values would be false, and the status that says why."""
    every, resistivity = set(DirectCurrent.names()), outcome.values.get("resistivity", np.nan)
    if outcome.is_unscattered:
        return every, assembly.UNSCATTERED
    sizes = targets.scales(point, outcome.values)
    unknown = {name for name in ("hall_dc", "resistivity") if not errors[name] < UNKNOWN * sizes[name]}
    if not unknown and resistivity > 0:
        return set(), ""
    spread = outcome.errors.get("continuation")
    if spread and resistivity > 0 and all(spread[name] > UNKNOWN * errors[name] for name in unknown):
        # A rate that is common to all orbitals drops out of the Hall coefficient and the thermopower.
        return (every, DISAGREE) if "hall_dc" in unknown else (set(WITH_RATE), DISAGREE_ON_RATE)
    return every, assembly.UNRESOLVED if 0 < resistivity < assembly.METALLIC else assembly.INSULATING


def _with_dc(result: Result, point: Point, candidates: Candidates, outcome: Outcome, errors: Arrays) -> Result:
    if candidates.is_clean and "resistivity" in errors:  # it is only that of the faint rate
        errors = errors | {"resistivity": outcome.errors["zone"]["resistivity"]}
    unknown, reason = _unknown(point, outcome, errors)
    left_out = unknown | set(WITH_RATE if candidates.is_clean else ())
    if reason in (DISAGREE, DISAGREE_ON_RATE):
        result = replace(result, status=reason)
    if "hall_dc" in left_out:
        return assembly.with_status(result, reason)
    values, dc_errors = dc_of(outcome.values), dc_of(errors)
    if candidates.hidden_errors:  # among the continuations, the changes of L and of 1 / rho cancel too well in kappa
        from_lorenz = values.thermal_conductivity * dc_errors.lorenz / values.lorenz
        dc_errors = replace(dc_errors, thermal_conductivity=np.hypot(dc_errors.thermal_conductivity, from_lorenz))
    columns = values.columns(dc_errors, left_out)
    budget = {
        f"transport/error_budget/{cause}": np.array([np.nan if name in left_out else part[name] for name in MAIN])
        for cause, part in outcome.errors.items()
    }
    allowed = targets.allowances(point, outcome.values)
    excess = targets.excess(errors, {name: allowed[name] for name in allowed.keys() - {"hall", "seebeck"}})
    # A target that is tighter than the meshes aim at is missed by as much more.
    excess *= targets.target_of(point) / point.transport.target_error
    result = replace(result, arrays=result.arrays | budget, **columns)
    return assembly.with_status(result, against_target(excess, 1, TargetMissed.TRANSPORT))


def with_transport(result: Result, point: Point, candidates: Candidates, outcome: Outcome) -> Result:
    """Add the dc columns and the probe frequencies."""
    errors = _total(outcome, point)
    result = _with_dc(result, point, candidates, outcome, errors)
    return replace(result, arrays=result.arrays | _probe_arrays(point, outcome.values, errors, result))


def result_of(point: Point, candidates: Candidates, outcome: Outcome) -> Result:
    values, errors, model = outcome.values, _total(outcome, point), point.model
    names = ["hall", "kinetic_energy", "mu" if point.mu is None else "n"]
    columns: dict[str, Any] = {"mu": point.mu, "mu_error": 0.0} | {name: float(values[name]) for name in names}
    columns |= {f"{name}_error": float(errors[name]) for name in names}
    if candidates.own.is_constant and not model.spinors:
        columns["double_occupancy"] = float(np.mean(values["occupations"] ** 2) / 4)
        columns["double_occupancy_error"] = float(np.mean(values["occupations"] * errors["occupations"]) / 2)
    arrays = {"occupations": values["occupations"], "occupations_error": errors["occupations"]}
    result = Result(
        arrays=arrays | _sigma_arrays(point, candidates), mesh=outcome.mesh, warning=outcome.warning, **columns
    )
    result = _with_quasiparticle_weight(result, point, candidates)
    allowed = targets.allowances(point, values)["hall"]
    if (np.isinf(outcome.mesh_excess) and not point.transport.enabled) or not outcome.errors["zone"]["hall"] <= allowed:
        result = replace(result, status=TargetMissed.MESH)
    elif not candidates.own.is_constant:
        size = float(targets.scales(point, values)["hall"])
        result = replace(
            result, status=against_target(result.hall_error, point.transport.target_error * size, TargetMissed.TABLE)
        )
    else:
        result = replace(result, status=against_target(result.hall_error, float(allowed), TargetMissed.ROUNDING))
    return with_transport(result, point, candidates, outcome) if point.transport.enabled else result
