"""Reading results and checkpoints."""

from __future__ import annotations

import contextlib
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..entry import Entry
from ..errors import InputError
from ..model import Data, Result
from . import layout
from .layout import Run
from .workspace import Workspace

DAMAGE = (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError)


def text_of(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open one of our files. Through a Python stream HDF5 takes no locks, which some file systems lack."""
    if not path.is_file():
        raise InputError(f"{path}: {'this is a folder' if path.is_dir() else 'there is no such file'}.")
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            if text_of(file.attrs.get("format", "")) != layout.FORMAT:
                raise InputError(f"{path}: this HDF5 file was not written by hallmpi.")
            if file.attrs["format_version"] > layout.FORMAT_VERSION:
                raise InputError(
                    f"{path}: its format {file.attrs['format_version']} is newer than this hallmpi's "
                    f"({layout.FORMAT_VERSION}). Upgrade hallmpi."
                )
            yield file
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    except DAMAGE as error:
        kind = "is truncated or damaged" if h5py.is_hdf5(path) else "is not a hallmpi results file"
        raise InputError(f"{path}: the file {kind} ({error}).") from None


def read_file(path: Path) -> Run:
    """Return the table of one file. Arrays stay on disk until asked for."""
    with opened(path) as file:
        table = file["results"]
        settings = [layout.settings_from_json(text_of(text)) for text in file["settings"][()]]
        text = {name: [*map(text_of, table[name][()])] for name in ("scan", "method", "status", "warning")}
        number = {
            name: table[name][()].tolist() for name in (*layout.COORDINATES, *layout.VALUES, "settings", "revision")
        }
        entries = [
            Entry(
                text["scan"][row],
                text["method"][row],
                number["U"][row],
                number["n"][row],
                number["T"][row],
                settings[number["settings"][row]],
                Result(
                    **{name: number[name][row] for name in layout.VALUES},
                    status=text["status"][row],
                    warning=text["warning"][row],
                ),
                number["revision"][row],
                (path, row),
            )
            for row in range(len(text["scan"]))
        ]
        title, unit, lineage = (text_of(file.attrs[name]) for name in ("title", "energy_unit", "lineage"))
        return Run(title, text_of(file["input"][()]), unit, lineage, entries)


def read_run(path: Path, known: tuple[Path, ...] = ()) -> Run:
    """Return the table of an output, brought up to date by the checkpoints beside it."""
    journals = sorted({*Workspace(path).journals(), *known})
    run = read_file(path)
    rows = {entry.key: row for row, entry in enumerate(run.entries)}
    for journal in journals:
        try:
            part = read_file(journal)
        except InputError as error:
            # A running job may have just merged it.
            run.notes += [f"a checkpoint is skipped, and its work will be redone: {error}"] * journal.exists()
            continue
        for entry in part.entries if part.lineage == run.lineage else ():
            if entry.key in rows and entry.revision > run.entries[rows[entry.key]].revision:
                run.entries[rows[entry.key]] = entry
    return run


def relocated(entry: Entry, output: Path) -> Entry:
    """Return the entry as `output` holds it now; a later run may have moved its row."""
    if entry.source and entry.source[0].exists():
        with opened(entry.source[0]) as file:
            table, row = file["results"], entry.source[1]
            if row < len(table["U"]):
                stored = [text_of(table[name][row]) for name in ("scan", "method")]
                if [*stored, *(table[name][row] for name in "UnT")] == [
                    entry.scan,
                    entry.method,
                    entry.U,
                    entry.n,
                    entry.T,
                ]:
                    return entry
    for other in read_run(output).entries:
        if other.key == entry.key:
            return other
    raise InputError(f"{output}: {entry} is no longer in the file. Load it again.")


def read_arrays(entry: Entry, skip: str | None = None) -> dict[str, Data]:
    """Return what lies behind an entry's numbers, less the group `skip`."""
    arrays: dict[str, Data] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and name.split("/")[0] != skip:
            arrays[name] = Data(np.asarray(item[()]), int(item.attrs["energy_power"]))

    if entry.source:
        path, row = entry.source
        with opened(path) as file:
            if (name := layout.group_name("points", row)) in file:
                file[name].visititems(collect)
    return arrays


def read_state(entry: Entry) -> dict[str, np.ndarray]:
    """Return the state that a DMFT point goes on from, or nothing. Raise InputError if it is damaged."""
    if not entry.source:
        return {}
    with opened(entry.source[0]) as file:
        group = file.get(layout.group_name("checkpoint", entry.source[1]))
        if group is None:
            return {}
        sections = {name: np.asarray(group[name][()], kind) for name, kind in layout.STATE_TYPES.items()}
        if not np.isfinite(sections["floats"]).all():
            raise InputError(f"the checkpoint of {entry} holds NaN or infinity")
        if checksum(sections) != group.attrs["crc32"]:
            raise InputError(f"the checkpoint of {entry} fails its checksum")
        return layout.unflatten_state(text_of(group["index"][()]), sections)


def checksum(sections: dict[str, np.ndarray]) -> int:
    return zlib.crc32(b"".join(array.tobytes() for array in sections.values()))
