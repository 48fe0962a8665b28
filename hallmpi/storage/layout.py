"""The file format, as docs/output.md describes it."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..model.columns import COORDINATES, HUNDS_J, LABELS, LABORATORY_NUMBERS, NUMBERS, SCATTERING_RATE, T_KELVIN, WORDS
from ..model.entry import Entry, Settings
from ..model.options import TransportOptions
from ..model.status import PENDING
from ..parsing.quantities import BOLTZMANN, ELECTRON_VOLTS
from . import settings_json

FORMAT, FORMAT_VERSION = "hallmpi", 3
PUBLISHED = "hdf5_driver"  # the attribute that only a finished output has
GIVEN_MU = "given_mu"  # the column that has mu where the input gives it in place of n
SCANNED_RATE = "scanned_rate"  # the column that has the scattering rate where the input gives several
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


def kelvin_per_unit(unit: str) -> float:
    return ELECTRON_VOLTS[unit] / BOLTZMANN


def in_kelvin(T: float, unit: str) -> float:
    """It is rounded, so that "300 K" comes back as 300."""
    return float(f"{T * kelvin_per_unit(unit):.13g}")


def group_name(section: str, row: int) -> str:
    return f"{section}/{row:06d}"


def text_columns(entries: Sequence[Entry]) -> dict[str, list[str]]:
    return {
        **{column.name: [getattr(entry, column.name) for entry in entries] for column in LABELS},
        **{column.name: [getattr(entry.result, column.name) for entry in entries] for column in WORDS},
    }


def numeric_columns(run: Run) -> dict[str, np.ndarray]:
    """Those in physical units are there only if some row knows their scale."""
    entries, columns = run.entries, {}
    for column in COORDINATES:
        columns[column.name] = np.array([getattr(entry, column.name) for entry in entries], float)
    for column in NUMBERS:
        columns[column.name] = np.array([getattr(entry.result, column.name) for entry in entries], float)
    if run.unit:
        columns[T_KELVIN.name] = np.array([in_kelvin(entry.T, run.unit) for entry in entries], float)
    for column in LABORATORY_NUMBERS:
        scales = np.array([entry.settings.laboratory_scale(column, run.unit) for entry in entries])
        if np.isfinite(scales).any():
            columns[column.name] = scales * columns[column.source]
    for column in (HUNDS_J, SCATTERING_RATE):
        columns[column.name] = np.array([getattr(entry, column.name) for entry in entries], float)
    return columns


def cell_symbol(entries: Sequence[Entry]) -> str:
    symbols = sorted({entry.settings.cell_symbol for entry in entries})
    return "(S or V)" if len(symbols) > 1 else "".join(symbols) or "S"


def _essential(settings: Settings) -> Settings:
    """A file of format 1 is not rewritten for the lack of what only pictures and transport need."""
    has_transport = settings.options[TransportOptions].enabled
    model = replace(settings.model, cell=()) if settings.model.band else settings.model
    return replace(settings, model=model, layer_spacing=settings.layer_spacing if has_transport else None)


def summary(run: Run) -> tuple:
    """Return a value that changes whenever a run would be written differently."""
    rows = [(e.key, e.result.status, None if e.result.status == PENDING else e.source) for e in run.entries]
    distinct = {id(entry.settings): entry.settings for entry in run.entries}
    settings = {key: settings_json.to_json(_essential(value)) for key, value in distinct.items()}
    return run.title, run.input_text, run.unit, rows, [settings[id(entry.settings)] for entry in run.entries]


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
