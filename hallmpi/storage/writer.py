"""Writing a file whole or not at all. HDF5 has no journal, so we write beside the target and rename."""

from __future__ import annotations

import contextlib
import functools
import importlib.metadata
import itertools
import os
import platform
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import methods
from ..model.columns import COLUMNS
from ..model.entry import Entry
from ..model.units import NUMBER, Unit
from ..version import __version__
from . import files, layout, settings_json
from .hdf5 import Sink, copy_group, h5py, through
from .layout import Run
from .reader import checksum, opened


class Reservation(NamedTuple):
    """A dataset that gets its space now, and its values later from all ranks."""

    name: str
    shape: tuple[int, ...]
    dtype: type
    unit: Unit = NUMBER


@contextlib.contextmanager
def edited(path: Path, mode: str) -> Iterator[h5py.File]:
    """Create a file (`mode` "w") or change one ("r+"). It is on the disk afterwards, or else OSError is raised."""
    with Sink(path, "w+" if mode == "w" else mode) as sink:
        with through(sink, mode) as file:
            yield file
        try:
            # Reserved datasets are holes so far; a full disk must show now, not in a parallel write.
            os.posix_fallocate(sink.fileno(), 0, os.fstat(sink.fileno()).st_size)
        except (OSError, AttributeError) as error:
            if getattr(error, "errno", None) in files.FULL:
                raise
        os.fsync(sink.fileno())


def fixed_text(text: str | Sequence[str]) -> np.ndarray:
    """Return UTF-8 strings of fixed length, since the mpio driver refuses variable lengths."""
    encoded = np.array(text.encode() if isinstance(text, str) else [line.encode() for line in text], bytes)
    return encoded.astype(h5py.string_dtype("utf-8", max(encoded.itemsize, 1)))


@functools.cache
def versions() -> dict[str, str]:
    found = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "h5py", "mpi4py")}
    return {"hallmpi": __version__, "python": platform.python_version(), "hdf5": h5py.version.hdf5_version, **found}


def _label(dataset: h5py.Dataset, energy_unit: str, unit: Unit) -> None:
    dataset.attrs["units"] = fixed_text(unit.name(energy_unit))
    dataset.attrs["energy_power"] = unit.power


def _reserve(group: h5py.Group, name: str, shape: tuple[int, ...], dtype: type) -> h5py.Dataset:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    return group.create_dataset(name, shape, dtype, dcpl=properties)


def _write_table(file: h5py.File, run: Run, deferred: bool) -> None:
    texts = settings_json.texts_of(run.entries)
    numbers = {text: number for number, text in enumerate(dict.fromkeys(texts))}
    file["settings"] = fixed_text(list(numbers))
    for model in {
        entry.settings.model.checksum: entry.settings.model for entry in run.entries if not entry.settings.model.band
    }.values():
        file.create_group(f"models/{model.checksum}").update(settings_json.model_arrays(model))
    table = file.create_group("results")
    if any(entry.mu is not None for entry in run.entries):
        table[layout.GIVEN_MU] = np.array([entry.mu for entry in run.entries], float)
    if any(entry.scanned_rate is not None for entry in run.entries):
        table[layout.SCANNED_RATE] = np.array([entry.scanned_rate for entry in run.entries], float)
    table["settings"] = np.array([numbers[text] for text in texts], np.int32)
    table["revision"] = np.array([entry.revision for entry in run.entries], np.int64)
    for name, words in layout.text_columns(run.entries).items():
        table[name] = fixed_text(words)
    cell_symbol = layout.cell_symbol(run.entries)
    for name, values in layout.numeric_columns(run).items():
        column = _reserve(table, name, values.shape, float) if deferred else table.create_dataset(name, data=values)
        column.attrs["units"] = fixed_text(COLUMNS[name].unit.name(run.unit, cell_symbol))


def _write_arrays(file: h5py.File, row: int, entry: Entry, energy_unit: str) -> None:
    for name, values in entry.result.arrays.items():
        dataset = file.create_dataset(f"{layout.group_name('points', row)}/{name}", data=values)
        _label(dataset, energy_unit, methods.named(entry.method).unit_of(name))
    if entry.result.state:
        group = file.create_group(layout.group_name("checkpoint", row))
        index, sections = layout.flatten_state(entry.result.state)
        group["index"], group.attrs["crc32"] = fixed_text(index), checksum(sections)
        group.update(sections)


def _copy_arrays(file: h5py.File, entries: Sequence[Entry]) -> None:
    """Copy from file to file, so that memory does not grow with the number of points."""
    moves = sorted((*entry.source, row) for row, entry in enumerate(entries) if entry.source)
    for path, rows in itertools.groupby(moves, lambda move: move[0]):
        with opened(path) as source:
            present = {f"{section}/{name}" for section in ("points", "checkpoint") for name in source.get(section, ())}
            for (_, old, new), section in itertools.product(rows, ("points", "checkpoint")):
                if layout.group_name(section, old) in present:
                    copy_group(source, layout.group_name(section, old), file, layout.group_name(section, new))


def _write_file(
    file: h5py.File, run: Run, reservations: Sequence[Reservation] | None, attributes: dict[str, str]
) -> list[Reservation]:
    texts = {"format": layout.FORMAT, "title": run.title, "energy_unit": run.unit, "lineage": run.lineage}
    texts |= {f"{name}_version": version for name, version in versions().items()} | attributes
    for name, text in texts.items():
        file.attrs[name] = fixed_text(text)
    file.attrs["format_version"] = layout.FORMAT_VERSION
    file["input"] = fixed_text(run.input_text)
    _write_table(file, run, reservations is not None)
    _copy_arrays(file, run.entries)
    for row, entry in enumerate(run.entries):
        _write_arrays(file, row, entry, run.unit)
    missing = [reservation for reservation in reservations or () if reservation.name not in file]
    for name, shape, dtype, unit in missing:
        _label(_reserve(file, name, shape, dtype), run.unit, unit)
    return missing


def write_draft(
    draft: Path, run: Run, reservations: Sequence[Reservation] | None = None, attributes: dict[str, str] | None = None
) -> list[Reservation]:
    """Write a run. With `reservations`, those that it lacks and the numeric columns are left to be filled."""

    def write() -> list[Reservation]:
        with edited(draft, "w") as file:
            missing = _write_file(file, run, reservations, attributes or {})
        return missing

    # After a failed write or sync nobody knows what the file holds, so a retry starts from nothing.
    return files.patiently(write)


def write_run(target: Path, draft: Path, run: Run) -> None:
    """Replace `target` with this run, from one process."""
    with files.writing(target, draft):
        write_draft(draft, run)
        files.put_in_place(draft, target)
