"""What the errors of a point of several bands are measured against."""

from __future__ import annotations

import numpy as np

from ...bands.observables import AT_ZERO, PROBE
from ...model.point import Point
from ...model.result import DEFAULT_TARGET, Arrays, error_scale
from ...transport.direct_current import RESISTIVITY_TARGETS
from ...transport.tensors import POSITIVE

TIGHTEST = 1e-7  # that the meshes aim at; the rules in frequency end near it
# The shares of the target: for the mesh, the rules in frequency, the density, and a symmetry that is not exact.
MESH_SHARE, FREQUENCY_SHARE, DENSITY_SHARE, SYMMETRY_SHARE = 0.65, 0.03, 0.02, 0.2
POLISHED = 1e-4  # of the target. Without [transport] no key asks for more digits, so cheap meshes go on to this.


def target_of(point: Point) -> float:
    """Return that of dc, or without [transport] that of `hall`."""
    return max(point.transport.target_error if point.transport.enabled else DEFAULT_TARGET, TIGHTEST)


def scales(point: Point, values: Arrays) -> Arrays:
    """Return the size to which a relative error of each value refers."""
    orbitals = point.model.capacity / 2
    sizes = {name: np.maximum(np.abs(value), 1.0) for name, value in values.items()}
    for name in values.keys() & {"hall", "hall_dc", PROBE + "hall", AT_ZERO + "hall"}:
        sizes[name] = np.vectorize(error_scale)(values[name], orbitals)
    for name in values.keys() & {*POSITIVE, PROBE + "conductivity", AT_ZERO + "conductivity"}:
        sizes[name] = np.abs(values[name])
    if "nernst" in values:
        sizes["nernst"] = np.maximum(np.abs(values["nernst"]), sizes["hall_dc"] / sizes["resistivity"])
    for group in (group for group in (PROBE, AT_ZERO) if group + "hall" in values):
        sizes[group + "hall_conductivity"] = sizes[group + "hall"] * sizes[group + "conductivity"] ** 2
        sizes[group + "hall_angle"] = sizes[group + "hall"] * sizes[group + "conductivity"]
    return sizes


def allowances(point: Point, values: Arrays) -> Arrays:
    """Return the largest error that each value with a target may have."""
    target, sizes = target_of(point), scales(point, values)
    targets = {"hall": min(target, DEFAULT_TARGET), "hall_dc": target, "seebeck": target, PROBE + "hall": target}
    targets |= dict.fromkeys(("resistivity", PROBE + "conductivity"), RESISTIVITY_TARGETS * target)
    return {name: own * sizes[name] for name, own in targets.items() if name in values}


def excess(errors: Arrays, allowed: Arrays) -> float:
    """Return the largest error over what it may be. One that is no number counts as infinite."""
    ratios = np.concatenate([np.ravel(errors[name] / allowed[name]) for name in allowed])
    return float(np.where(np.isnan(ratios), np.inf, ratios).max())
