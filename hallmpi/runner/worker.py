"""One team's way through the queue of tasks, with its leader keeping the checkpoints."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from .. import methods
from ..errors import Stopped
from ..machine.mpi import Team
from ..methods import driver
from ..model.entry import Entry
from ..model.point import Context
from ..model.result import Arrays, Result
from ..storage.reader import read_state
from .board import Board, WorkDone
from .journal import Journal
from .plan import Task
from .progress import error_remark

MOST_INHERITED = 0.99  # of a point; the rest must be something, since this job's progress is measured by it
LONG_POINT_SECONDS = 1.0  # after which the progress shows the error of the point


class _Watch:
    """The leader's eye on one point: it posts the progress, saves snapshots, and stops the point when told to.

    The point should take `seconds`, and follows the work that `before` counts.
    """

    def __init__(self, entry: Entry, seconds: float, before: WorkDone, board: Board, journal: Journal) -> None:
        self.entry, self.seconds, self.before = entry, seconds, before
        self.board, self.journal = board, journal
        self.state: Arrays = {}
        self._has_run = False
        self._start, self._remark = time.monotonic(), ""
        self._inherited = 0.0  # the fraction that earlier jobs did

    def read_state(self, first: Result) -> None:
        if self.entry.follows:
            self.state = {name: values.copy() for name, values in first.state.items()}
        elif methods.of(self.entry.point).resumes:
            self.state = read_state(self.entry)

    def checkpoint(self, snapshot: Callable[[], Result], done: float) -> None:
        # One round always runs, so that even the shortest wall time gains something.
        must_stop = self.board.should_stop() and self._has_run
        if not self._has_run and self.state:
            self._inherited = min(done, MOST_INHERITED)
        self.report_progress(done)
        self._has_run = True
        if must_stop or self.journal.is_due:
            self.journal.save(self._revised(snapshot()))
        if must_stop:
            raise Stopped

    def conclude(self, result: Result) -> None:
        self.journal.add(self._revised(result))

    def report_progress(self, done: float) -> None:
        # Where the foreseen work has grown, what was inherited is a smaller part of it.
        self._inherited = min(self._inherited, done)
        own_fraction = (done - self._inherited) / (1 - self._inherited)
        is_long = time.monotonic() > self._start + LONG_POINT_SECONDS
        work = self.before.plus(WorkDone(seconds=self.seconds * own_fraction))
        self.board.post(work, self._remark if is_long else "")

    def report_error(self, error: float, target: float) -> None:
        remark = error_remark(error, target)
        self._remark = remark and f"{remark} at {self.entry.name_in(self.journal.header.unit)}"

    def _revised(self, result: Result) -> Entry:
        self.entry = replace(self.entry, result=result, revision=self.entry.revision + 1, source=None)
        return self.entry


class Worker:
    def __init__(self, team: Team, board: Board, journal: Journal) -> None:
        self.team, self.board, self.journal = team, board, journal
        self._done = WorkDone()
        team.interrupted = self._interrupted

    def _interrupted(self) -> bool:
        if self.team.leads:
            self.board.repost()
        return self.board.should_stop(look=self.team.leads)

    def work_through(self, tasks: Sequence[Task], queue: Sequence[int]) -> None:
        """Start on the first task of the queue, which is this team's alone, then take those that are still free."""
        rest = iter(queue)

        def claim_next() -> int | None:
            alone = self.board.teams == 1
            return next((index for index in rest if alone or self.board.workspace.claim(f"task.{index}")), None)

        index: int | None = next(rest)
        while index is not None:
            (entry, *others), cost = tasks[index]
            seconds = cost.seconds() / (1 + len(others))
            first = self._compute(entry, seconds, Result())
            for entry in others:
                self._compute(entry, seconds, first)
            index = self.team.lead(claim_next)

    def _compute(self, entry: Entry, seconds: float, first: Result) -> Result:
        """`first` is the result that opened the task, from which the entry may go on."""
        watch = _Watch(entry, seconds, self._done, self.board, self.journal)
        self.team.lead(lambda: self._begin(watch, first))
        solver = (first if entry.follows else entry.result).solver
        context = Context(self.team, watch.state, watch.checkpoint, watch.report_progress, watch.report_error, solver)
        result = driver.solve(entry.point, context)
        if entry.settings.density_of_states:
            result = driver.with_density_of_states(entry.point, result, self.team)
        self.team.lead(lambda: watch.conclude(result))
        self._done = self._done.plus(WorkDone(seconds, points=1))
        if self.team.leads:
            self.board.post(self._done)
        return result

    def _begin(self, watch: _Watch, first: Result) -> None:
        if self._interrupted():
            raise Stopped
        watch.read_state(first)

    def finish(self) -> None:
        if self.team.leads:
            self.journal.save()
            self.board.post(self._done, force=True)
