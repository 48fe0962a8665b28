"""Reading results and checkpoints."""

from __future__ import annotations

import contextlib
import functools
import math
import stat
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.columns import COORDINATES, HUNDS_J, LABELS, NUMBERS, WORDS, Column
from ..model.entry import Entry, Origin
from ..model.result import Arrays, Result
from ..model.status import RUNNING
from . import files, layout, settings_json
from .hdf5 import DAMAGE, SIGNATURE, Source, h5py, through
from .layout import Run
from .workspace import Workspace


class Damaged(InputError):
    """The file system gave us the file, and what it holds is of no use. A failure to read it is never this."""


def text_of(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _check_format(path: Path, file: h5py.File) -> None:
    if text_of(file.attrs.get("format", "")) != layout.FORMAT:
        raise Damaged(f"{path}: this HDF5 file was not written by hallmpi.")
    if file.attrs["format_version"] > layout.FORMAT_VERSION:
        raise Damaged(
            f"{path}: its format {file.attrs['format_version']} is newer than this hallmpi's "
            f"({layout.FORMAT_VERSION}). Upgrade hallmpi."
        )


@contextlib.contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Open one of our files. Raise Damaged if it is at fault, and a plain InputError if the file system is."""
    found = files.status(path)
    if not (found and stat.S_ISREG(found.st_mode)):
        is_folder = found and stat.S_ISDIR(found.st_mode)
        raise InputError(f"{path}: {'this is a folder' if is_folder else 'there is no such file'}.")
    with files.reading(path), files.patiently(lambda: Source(path)) as source:
        signature = bytearray(len(SIGNATURE))
        source.readinto(signature)
        try:
            with through(source, "r") as file:
                _check_format(path, file)
                yield file
        except DAMAGE as error:
            if source.failure or isinstance(error, InputError):
                raise
            kind = "is truncated or damaged" if signature == SIGNATURE else "is not a hallmpi results file"
            hint = " Give the .h5 file that this input writes." if path.suffix == ".toml" else ""
            raise Damaged(f"{path}: the file {kind} ({error}).{hint}") from None


def is_published(path: Path, input_text: str) -> bool:
    """Whether a job has written this file as the finished output of this input."""
    if not files.status(path):
        return False
    with contextlib.suppress(Damaged), opened(path) as file:
        return layout.PUBLISHED in file.attrs and text_of(file["input"][()]) == input_text
    return False


def _read_column(table: h5py.Group, column: Column) -> list[Any]:
    if column.is_late and column.name not in table:
        return [column.empty] * len(table["revision"])
    values = table[column.name][()]
    return [*map(text_of, values)] if column.kind is str else values.tolist()


def _hunds_J(table: h5py.Group) -> list[float]:
    return np.nan_to_num(_read_column(table, HUNDS_J)).tolist()


def _read_rows(file: h5py.File, columns: Sequence[Column]) -> Iterator[dict[str, Any]]:
    names = [column.name for column in columns]
    cells = [_read_column(file["results"], column) for column in columns]
    return (dict(zip(names, row, strict=True)) for row in zip(*cells, strict=True))


def _name_solvers(entries: Sequence[Entry]) -> None:
    """In format 1 the solver that ran is the one that the settings name."""
    for entry in entries:
        if entry.result.iterations > 0 or entry.result.status == RUNNING:
            entry.result = replace(entry.result, solver=entry.settings.options.value("dmft.solver"))


def read_file(path: Path) -> Run:
    """Return the table of one file. Arrays stay on disk until asked for."""
    with opened(path) as file:

        @functools.cache
        def arrays_of(checksum: str) -> settings_json.ModelArrays:
            return {name: dataset[()] for name, dataset in file["models"][checksum].items()}

        settings = [settings_json.from_json(text_of(text), arrays_of) for text in file["settings"][()]]
        rows = zip(
            _read_rows(file, (*LABELS, *COORDINATES)),
            _read_rows(file, (*NUMBERS, *WORDS)),
            file["results/settings"][()].tolist(),
            file["results/revision"][()].tolist(),
            _read_column(file["results"], Column(layout.GIVEN_MU, is_late=True)),
            _hunds_J(file["results"]),
            _read_column(file["results"], Column(layout.SCANNED_RATE, is_late=True)),
            strict=True,
        )
        entries = [
            Entry(
                **point,
                settings=settings[index],
                result=Result(**result, n=math.nan if math.isnan(mu) else point["n"]),
                revision=revision,
                source=Origin(path, row),
                mu=None if math.isnan(mu) else mu,
                J=J,
                scanned_rate=None if math.isnan(rate) else rate,
            )
            for row, (point, result, index, revision, mu, J, rate) in enumerate(rows)
        ]
        if "solver" not in file["results"]:
            _name_solvers(entries)
        title, unit, lineage = (text_of(file.attrs[name]) for name in ("title", "energy_unit", "lineage"))
        return Run(title, text_of(file["input"][()]), unit, lineage, entries)


def _check_whole(path: Path) -> None:
    """Read every array of a file, so that damage shows before the file replaces older work."""

    def read(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            _ = item[()], dict(item.attrs)

    with opened(path) as file:
        file.visititems(read)
        for group in file.get("checkpoint", {}).values():
            _state_in(group, f"{path}: a checkpoint")


def _read_journal(journal: Path, lineage: str, thorough: bool) -> list[Entry] | None:
    """Return None if the journal is gone, as when a running job has just merged it."""
    try:
        part = read_file(journal)
        if thorough:
            _check_whole(journal)
    except InputError as error:
        if isinstance(error, Damaged) or files.status(journal):
            raise
        return None
    if part.lineage != lineage:
        raise Damaged(f"{journal}: it belongs to an output that was deleted or replaced.")
    return part.entries


def read_run(path: Path, known: tuple[Path, ...] = (), thorough: bool = False) -> Run:
    """Return the table of an output, brought up to date by the checkpoints beside it.

    `known` names checkpoints that a listing may not show yet. `thorough` also checks their arrays.
    """
    journals = sorted({*Workspace(path).journals(), *known})
    run = read_file(path)
    latest = {entry.key: entry for entry in run.entries}
    for journal in journals:
        try:
            entries = _read_journal(journal, run.lineage, thorough)
        except Damaged as error:
            run.unusable.append(journal)
            run.notes.append(f"a checkpoint is skipped: {error}")
            continue
        if entries is not None:
            run.merged.append(journal)
        for entry in entries or ():
            if entry.key not in latest or entry.revision > latest[entry.key].revision:
                latest[entry.key] = entry
    run.entries = [latest.pop(entry.key, entry) for entry in run.entries]
    run.entries += latest.values()
    return run


def _has_rate(table: h5py.Group, row: int, rate: float) -> bool:
    return layout.SCANNED_RATE in table and table[layout.SCANNED_RATE][row] == rate


def _is_in_place(entry: Entry) -> bool:
    if not (entry.source and files.status(entry.source.path)):
        return False
    with opened(entry.source.path) as file:
        table, row = file["results"], entry.source.row
        return (
            row < len(table["revision"])
            and all(text_of(table[column.name][row]) == getattr(entry, column.name) for column in LABELS)
            and all(table[column.name][row] == getattr(entry, column.name) for column in COORDINATES)
            and (table[HUNDS_J.name][row] if HUNDS_J.name in table else 0) == entry.J
            and (entry.scanned_rate is None or _has_rate(table, row, entry.scanned_rate))
        )


def relocated(entry: Entry, output: Path) -> Entry:
    """Return the entry as `output` holds it now; a later run may have moved its row."""
    if _is_in_place(entry):
        return entry
    for other in read_run(output).entries:
        if other.key == entry.key:
            return other
    raise InputError(f"{output}: {entry} is no longer in the file. Load it again.")


def read_arrays(entry: Entry, skip: str | None = None) -> Arrays:
    """Return what lies behind an entry's numbers, less the group `skip`."""
    arrays: Arrays = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and name.split("/")[0] != skip:
            arrays[name] = np.asarray(item[()])

    if entry.source:
        path, row = entry.source
        with opened(path) as file:
            if (name := layout.group_name("points", row)) in file:
                file[name].visititems(collect)
    return arrays


def read_state(entry: Entry) -> Arrays:
    """Return the state that a point goes on from, or nothing."""
    if not entry.source:
        return {}
    with opened(entry.source.path) as file:
        group = file.get(layout.group_name("checkpoint", entry.source.row))
        return {} if group is None else _state_in(group, f"the checkpoint of {entry}")


def _state_in(group: h5py.Group, subject: str) -> Arrays:
    sections = {name: np.asarray(group[name][()], kind) for name, kind in layout.STATE_TYPES.items()}
    # Infinity is no damage: it stands for an error that is not known yet.
    if np.isnan(sections["floats"]).any():
        raise Damaged(f"{subject} holds NaN")
    if checksum(sections) != group.attrs["crc32"]:
        raise Damaged(f"{subject} fails its checksum")
    return layout.unflatten_state(text_of(group["index"][()]), sections)


def checksum(sections: dict[str, np.ndarray]) -> int:
    return zlib.crc32(b"".join(array.tobytes() for array in sections.values()))
