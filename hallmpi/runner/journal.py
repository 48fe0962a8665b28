"""A team leader's checkpoints."""

from __future__ import annotations

import time
from dataclasses import replace
from pathlib import Path

from ..model.entry import Entry
from ..storage.layout import Run
from ..storage.workspace import Workspace
from ..storage.writer import write_run

BUFFER_BYTES = 2**24  # of finished points, beyond which they are written before their time


class Journal:
    """Each file holds only what is new, so that the cost does not grow with the scan. `header` is the empty run."""

    def __init__(self, workspace: Workspace, team: int, header: Run, interval: float) -> None:
        self.workspace, self.header, self.interval = workspace, header, interval
        self.name = f"{workspace.attempt}-{team}"
        self.paths: list[Path] = []
        self._reset()

    def _reset(self) -> None:
        self._finished: list[Entry] = []
        self._bytes = 0
        self._due = time.monotonic() + self.interval

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def add(self, entry: Entry) -> None:
        self._finished.append(entry)
        self._bytes += sum(array.nbytes for array in (*entry.result.state.values(), *entry.result.arrays.values()))
        if self.is_due or self._bytes > BUFFER_BYTES:
            self.save()

    def save(self, running: Entry | None = None) -> None:
        """Finished points get a new file. The running point replaces the last one."""
        if self._finished:
            self._write(str(len(self.paths)), self._finished)
        if running:
            self._write("running", [running])
        self._reset()

    def _write(self, label: str, entries: list[Entry]) -> None:
        path = self.workspace.folder / f"{self.name}-{label}.h5"
        write_run(path, self.workspace.draft(self.name), replace(self.header, entries=entries))
        if path not in self.paths:
            self.paths.append(path)
