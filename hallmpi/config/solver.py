"""The input's [dmft] and [numerics] tables."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from .. import limits
from ..impurity.chains import BUNDLE
from ..model.point import Dmft, Numerics
from ..parsing.input_table import InputTable, as_list

DMFT_KEYS = tuple(field.name for field in fields(Dmft))
NUMERICS_KEYS = tuple(field.name for field in fields(Numerics))
CHOICES = {
    "solver": ("hirsch-fye", "ed"),
    "kernel": ("auto", "linear", "dense"),
    "start": ("mixed", "random", "ordered"),
}
RANGES = {
    "sweeps": (1, limits.SWEEPS),
    "chains": (4 * BUNDLE, limits.CHAINS),
    "seed": (0, 2**63 - 1),
    "bath_sites": (2, limits.BATH_SITES),
    "max_iterations": (1, limits.ITERATIONS),
    "max_sweeps": (1, limits.SWEEPS),
    "mesh": (4, limits.MESH),
    "sigma_mesh": (2, limits.SIGMA_MESH),
    "frequencies": (2, limits.FREQUENCIES),
}


def overridden_dmft(common: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Merge a scan's table into the common one. Its `sweeps` or `target_error` replaces both."""
    effort = {"sweeps", "target_error"}
    return {key: value for key, value in common.items() if not (key in effort and effort & set(own))} | own


def _whole_numbers(table: InputTable) -> dict[str, Any]:
    return {key: table.optional_whole(key, *RANGES[key]) for key in table.values if key in RANGES}


def parse_numerics(table: InputTable) -> Numerics:
    numerics = Numerics(**_whole_numbers(table))
    if numerics.mesh and numerics.sigma_mesh and numerics.sigma_mesh > numerics.mesh:
        raise table.error("sigma_mesh", numerics.sigma_mesh, "is the coarse mesh. Keep it at or below `mesh`.")
    return numerics


def parse_dmft(table: InputTable) -> Dmft:
    values = _whole_numbers(table)
    values |= {key: table.choice(key, table.values[key], CHOICES[key]) for key in CHOICES if key in table}
    if values.get("chains", 0) % BUNDLE:
        raise table.error("chains", values["chains"], f"must be a multiple of {BUNDLE}, the widest vector.")
    if "slices" in table:
        given = as_list(table.values["slices"])
        if not 0 < len(given) <= limits.SLICE_COUNTS:
            raise table.error("slices", given, f"must list from 1 to the limit of {limits.SLICE_COUNTS} values.")
        values["slices"] = tuple(sorted({table.whole("slices", value, 2, limits.SLICES) for value in given}))
    if "target_error" in table:
        values["target_error"] = table.number("target_error", table.values["target_error"])
        if not values["target_error"] > 0:
            raise table.error("target_error", table.values["target_error"], "must be positive, like 1e-3.")
    return Dmft(**values)
