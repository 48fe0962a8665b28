"""One team's way through the queue of tasks, with its leader keeping the checkpoints."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from .. import methods
from ..errors import Stopped
from ..machine.mpi import Team
from ..model.entry import Entry
from ..model.point import Context
from ..model.result import OK, Result
from ..storage.layout import Run
from ..storage.reader import read_state
from ..storage.writer import write_run
from .board import Board
from .plan import Task

BUFFER_BYTES = 2**24


class Journal:
    """A leader's checkpoints. Each holds only what is new, so their cost does not grow with the scan."""

    def __init__(self, board: Board, header: Run, interval: float) -> None:
        self.workspace, self.header, self.interval = board.workspace, header, interval
        self.name = f"{board.workspace.attempt}-{board.team}"
        self.paths: list[Path] = []
        self._finished: list[Entry] = []
        self._bytes, self._due = 0, time.monotonic() + interval

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def add(self, entry: Entry) -> None:
        self._finished.append(entry)
        arrays = (*entry.result.state.values(), *(data.values for data in entry.result.arrays.values()))
        self._bytes += sum(array.nbytes for array in arrays)
        if self.is_due or self._bytes > BUFFER_BYTES:
            self.save()

    def save(self, running: Entry | None = None) -> None:
        for label, entries in ((str(len(self.paths)), self._finished), ("running", [running] if running else [])):
            if entries:
                path = self.workspace.folder / f"{self.name}-{label}.h5"
                write_run(path, self.workspace.draft(self.name), replace(self.header, entries=entries))
                self.paths += [path] * (path not in self.paths)
        self._finished, self._bytes, self._due = [], 0, time.monotonic() + self.interval


class Worker:
    def __init__(self, team: Team, board: Board, journal: Journal) -> None:
        self.team, self.board, self.journal = team, board, journal
        self._seconds, self._points = 0.0, 0
        team.interrupted = self._interrupted

    def _interrupted(self) -> bool:
        if self.team.leads:
            self.board.repost()
        return self.board.should_stop(self.team.leads)

    def work_through(self, tasks: Sequence[Task], queue: Sequence[int]) -> None:
        """Start on the first task of the queue, which is this team's alone, then take those that are still free."""
        rest = iter(queue[1:])

        def next_task() -> int | None:
            alone = self.board.teams == 1
            return next((i for i in rest if alone or self.board.workspace.claim(f"task.{i}")), None)

        index: int | None = queue[0]
        while index is not None:
            for entry in tasks[index].entries:
                self._compute(entry, tasks[index].cost.seconds() / len(tasks[index].entries))
            index = self.team.lead(next_task)

    def _compute(self, entry: Entry, seconds: float) -> None:
        revision = entry.revision
        inherited: float | None = None  # the fraction that earlier jobs did
        state: dict = {}

        def revised(result: Result) -> Entry:
            nonlocal revision
            revision += 1
            return replace(entry, result=result, revision=revision, source=None)

        def begin() -> None:
            if self._interrupted():
                raise Stopped
            state.update(read_state(entry) if entry.method == "dmft" else {})

        def pulse(snapshot: Callable[[], Result], done: float) -> None:
            nonlocal inherited
            # One round always runs, so that even the shortest wall time gains something.
            stop = self.board.should_stop() and inherited is not None
            inherited = min(done, 0.99) if inherited is None else inherited
            self.board.post(self._seconds + seconds * max(done - inherited, 0) / (1 - inherited), self._points)
            if stop or self.journal.is_due:
                self.journal.save(revised(snapshot()))
            if stop:
                raise Stopped

        self.team.lead(begin)
        result = methods.solve(entry.point, Context(self.team, state, pulse))
        if entry.settings.density_of_states and entry.method in ("free", "atomic") and result.status == OK:
            result.arrays |= methods.density_of_states(entry.point, result, self.team)
        self.team.lead(lambda: self.journal.add(revised(result)))
        self._seconds, self._points = self._seconds + seconds, self._points + 1
        if self.team.leads:
            self.board.post(self._seconds, self._points)

    def finish(self) -> None:
        if self.team.leads:
            self.journal.save()
            self.board.post(self._seconds, self._points, force=True)
