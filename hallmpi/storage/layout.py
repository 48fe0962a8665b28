"""The file format, as docs/output.md describes it."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..lattice.band import Band
from ..lattice.bulk import BulkBand
from ..model.entry import Entry, Settings
from ..model.point import Dmft, Numerics
from ..model.result import PENDING
from ..parsing.quantities import BOLTZMANN, ELECTRON_VOLTS

FORMAT, FORMAT_VERSION = "hallmpi", 2
PUBLISHED = "hdf5_driver"  # the attribute that only a finished output has
# Numeric columns, with the power of the energy unit that each carries.
COORDINATES = {"U": 1, "n": 0, "T": 1}
COUNTS = ("iterations", "sweeps", "mesh", "sigma_mesh")
VALUES = {
    "hall": 0,
    "hall_error": 0,
    "mu": 1,
    "mu_error": 1,
    "kinetic_energy": 1,
    "kinetic_energy_error": 1,
    "double_occupancy": 0,
    "double_occupancy_error": 0,
    **dict.fromkeys(COUNTS, 0),
}
PHYSICAL = {"T_kelvin": "K", "hall_cm3_per_C": "cm^3/C", "hall_error_cm3_per_C": "cm^3/C"}
STATE_TYPES = {"floats": np.float64, "integers": np.int64, "spins": np.int8}


@dataclass
class Run:
    """The table of a file. Checkpoints belong to the output whose `lineage` they carry.

    `merged` lists the journals whose work is in `entries`, and `unusable` the damaged and the foreign ones.
    """

    title: str
    input_text: str
    unit: str
    lineage: str
    entries: list[Entry]
    notes: list[str] = field(default_factory=list)
    merged: list[Path] = field(default_factory=list)
    unusable: list[Path] = field(default_factory=list)


def unit_name(unit: str, power: int) -> str:
    return "1" if power == 0 else (unit or "energy") + (f"^{power}" if power != 1 else "")


def kelvin_per_unit(unit: str) -> float:
    return ELECTRON_VOLTS[unit] / BOLTZMANN


def group_name(section: str, row: int) -> str:
    return f"{section}/{row:06d}"


def text_columns(entries: Sequence[Entry]) -> dict[str, list[str]]:
    return {
        "scan": [entry.scan for entry in entries],
        "method": [entry.method for entry in entries],
        "status": [entry.result.status for entry in entries],
        "warning": [entry.result.warning for entry in entries],
    }


def numeric_columns(run: Run) -> dict[str, np.ndarray]:
    columns = {name: np.array([getattr(entry, name) for entry in run.entries], float) for name in COORDINATES}
    columns |= {name: np.array([getattr(entry.result, name) for entry in run.entries], float) for name in VALUES}
    if run.unit:
        # Rounded, so that "300 K" comes back as 300.
        kelvin = columns["T"] * kelvin_per_unit(run.unit)
        columns["T_kelvin"] = np.array([float(f"{T:.13g}") for T in kelvin])
    scale = np.array([entry.settings.bulk_scale for entry in run.entries])
    if np.isfinite(scale).any():
        columns |= {f"{name}_cm3_per_C": scale * columns[name] for name in ("hall", "hall_error")}
    return columns


def cell_symbol(entries: Sequence[Entry]) -> str:
    symbols = sorted({entry.settings.cell_symbol for entry in entries})
    return "(S or V)" if len(symbols) > 1 else "".join(symbols) or "S"


def column_unit(name: str, run: Run) -> str:
    if name in ("hall", "hall_error"):
        return f"{cell_symbol(run.entries)}/|e|"
    return PHYSICAL.get(name) or unit_name(run.unit, (COORDINATES | VALUES)[name])


def settings_to_json(settings: Settings) -> str:
    band = {"hoppings": settings.band.hoppings, "on_site": settings.band.on_site, "field": settings.band.field}
    return json.dumps(
        vars(settings) | {"band": band, "numerics": asdict(settings.numerics), "dmft": asdict(settings.dmft)}
    )


def settings_texts(entries: Sequence[Entry]) -> list[str]:
    """Return each entry's settings as JSON. Many entries share one object, which is converted once."""
    distinct = {id(entry.settings): entry.settings for entry in entries}
    texts = {key: settings_to_json(settings) for key, settings in distinct.items()}
    return [texts[id(entry.settings)] for entry in entries]


def summary(run: Run) -> tuple:
    """Return a value that changes whenever a run would be written differently."""
    rows = [(e.key, e.result.status, None if e.result.status == PENDING else e.source) for e in run.entries]
    # Only pictures need the cell, so a file of format 1 is not rewritten for the lack of it.
    distinct = {id(entry.settings): entry.settings for entry in run.entries}
    settings = {key: settings_to_json(replace(value, cell=())) for key, value in distinct.items()}
    return run.title, run.input_text, run.unit, rows, [settings[id(entry.settings)] for entry in run.entries]


def settings_from_json(text: str) -> Settings:
    def frozen(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: frozen(part) for key, part in value.items()}
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    parts = frozen(json.loads(text))
    # Format 1 has neither `field` nor `cell`, and their defaults describe it.
    kinds = {"band": BulkBand if parts["band"].get("field") else Band, "numerics": Numerics, "dmft": Dmft}
    return Settings(**parts | {key: kind(**parts[key]) for key, kind in kinds.items()})


def _section(dtype: np.dtype) -> str:
    return "floats" if dtype.kind in "fc" else "spins" if dtype.itemsize == 1 else "integers"


def flatten_state(state: dict[str, np.ndarray]) -> tuple[str, dict[str, np.ndarray]]:
    """Join a hundred small arrays into three, which HDF5 writes far faster, and return their index too."""
    index = [(name, array.dtype.name, array.shape) for name, array in state.items()]
    parts: dict[str, list[np.ndarray]] = {name: [np.zeros(0, kind)] for name, kind in STATE_TYPES.items()}
    for array in state.values():
        parts[_section(array.dtype)].append(array.ravel().view(STATE_TYPES[_section(array.dtype)]))
    return json.dumps(index), {name: np.concatenate(arrays) for name, arrays in parts.items()}


def unflatten_state(index: str, sections: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    state, offsets = {}, dict.fromkeys(sections, 0)
    for name, kind, shape in json.loads(index):
        dtype = np.dtype(kind)
        section = _section(dtype)
        start = offsets[section]
        offsets[section] += int(np.prod(shape)) * dtype.itemsize // sections[section].itemsize
        state[name] = sections[section][start : offsets[section]].view(dtype).reshape(shape).copy()
    return state
