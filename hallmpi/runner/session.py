"""A job from start to end, on all ranks."""

from __future__ import annotations

import contextlib
import math
import stat
import uuid
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .. import methods
from ..config import Job
from ..errors import InputError, Stopped
from ..machine import mpi
from ..machine.mpi import Team
from ..machine.simd import instruction_set
from ..model.entry import Entry
from ..storage import files
from ..storage.layout import Run, summary
from ..storage.lock import Lock
from ..storage.publish import has_mpio, publish
from ..storage.reader import Damaged, is_published, read_run
from ..storage.workspace import SET_ASIDE, Workspace
from ..storage.writer import write_run
from . import k_resolved
from .board import Board
from .faults import aborting
from .plan import Task, queues_for, tasks_for, team_sizes
from .progress import Progress
from .resume import reconcile
from .stopping import Alarm
from .worker import Journal, Worker


@dataclass
class Plan:
    """What every rank is told. `header` is the run without its entries, and `queues` lists each team's tasks."""

    header: Run
    tasks: list[Task]
    sizes: list[int]
    queues: list[list[int]]
    seconds: float


def default_output(input_path: Path) -> Path:
    return Path(f"{input_path.stem}.h5")


def stored_run(job: Job, output: Path, fresh: bool) -> Run:
    """Return the work to go on from. Without any, it says what becomes of the checkpoints that lie about."""
    found = files.status(output)
    if found and not stat.S_ISREG(found.st_mode):
        raise InputError(f"{output}: the output must be a file. Name one with -o.")
    if fresh or not found:
        run = Run(job.title, job.text, job.unit, uuid.uuid4().hex, [])
        (run.merged if fresh else run.unusable).extend(Workspace(output).journals())
        return run
    try:
        return read_run(output, thorough=True)
    except Damaged as error:
        raise InputError(f"{error} It is left as it is. Choose another output with -o, or use --fresh.") from None


class Session:
    def __init__(self, job: Job, output: Path, world: Team, alarm: Alarm, progress: Progress) -> None:
        self.job, self.world, self.alarm, self.progress = job, world, alarm, progress
        self.workspace = world.lead(lambda: Workspace(output, uuid.uuid4().hex[:8]))
        self.output = self.workspace.output
        self.mpio = job.output.parallel and has_mpio(world)
        # These two live on rank 0.
        self.lock: Lock | None = None
        self.stored: Run | None = None

    def run(self, fresh: bool = False, wall_time: float = math.inf) -> str:
        """Compute what is left. Return the reason if the job stopped early, and otherwise nothing."""
        try:
            with aborting(self.world, self.workspace):
                self.world.each(instruction_set)
                if self.world.lead(lambda: not fresh and self._is_finished()):
                    return ""
                plan = self.world.lead(lambda: self._prepare(fresh, wall_time))
                if plan is None:
                    return ""
                reason = self._work(plan) if plan.tasks else ""
                if reason:
                    self.world.lead(self._save)
                else:
                    self._publish()
                return reason
        finally:
            self.progress.close()
            if self.lock:
                self.lock.release()

    def _reconcile(self, fresh: bool) -> tuple[Run, list[Entry], bool]:
        """Return the run that the input asks for, the points left to compute, and whether the output lacks anything."""
        run = stored_run(self.job, self.output, fresh)
        newer = any(entry.source and entry.source[0] != self.output for entry in run.entries)
        before = summary(run)
        todo = reconcile(self.job, run, str(self.output))
        return run, todo, newer or summary(run) != before

    def _is_finished(self) -> bool:
        """Look without the lock, so that a finished job writes nothing at all."""
        if not (self.workspace.is_idle() and is_published(self.output, self.job.text)):
            return False
        run, todo, outdated = self._reconcile(fresh=False)
        if todo or outdated:
            return False
        self._announce(run, [], f"{self.output} is up to date")
        return True

    def _prepare(self, fresh: bool, wall_time: float) -> Plan | None:
        """Fold the checkpoints of earlier attempts into the output, and list what is left to do, if anything."""
        self.lock = Lock(self.workspace)
        self.workspace.reset_scratch()
        run, todo, outdated = self._reconcile(fresh)
        self.stored = run
        if not (todo or outdated) and is_published(self.output, self.job.text):
            self._clear_journals()
            self._announce(run, [], f"{self.output} is up to date")
            return None
        rows = {entry.key: row for row, entry in enumerate(run.entries)}
        tasks = tasks_for([replace(entry, source=entry.source and (self.output, rows[entry.key])) for entry in todo])
        costs = [task.cost for task in tasks]
        sizes = team_sizes(costs, self.world.size)
        # With nothing to compute, the final write does all that is needed.
        if todo and outdated:
            self._save()
        elif todo:
            self._clear_journals()
        route = "parallel HDF5 (mpio)" if self.mpio else "serial HDF5, gathered on rank 0"
        self._announce(
            run, todo, f"{self.world.size} rank(s) in {len(sizes)} team(s); output to {self.output} through {route}"
        )
        header = Run(run.title, "", run.unit, run.lineage, [])
        return Plan(header, tasks, sizes, queues_for(costs, sizes), self.alarm.working_seconds(wall_time))

    def _announce(self, run: Run, todo: list[Entry], details: str) -> None:
        for note in (*self.job.notes, *run.notes):
            self.progress.say(f"note: {note}")
        for warning in methods.warnings(entry.point for entry in todo):
            self.progress.say(f"warning: {warning}")
        total = sum(scan.size for scan in self.job.scans)
        resumed = sum(entry.source is not None for entry in todo)
        self.progress.say(
            f"{len(todo)} of {total} points to compute{f', {resumed} resumed from a checkpoint' * bool(resumed)}; "
            + details
        )

    def _work(self, plan: Plan) -> str:
        """Compute, and read the checkpoints back. Return the reason if some point is unfinished."""
        self.alarm.set_timer(plan.seconds)
        journals, reason = self._compute(plan)

        def collect() -> bool:
            self.stored = read_run(self.output, journals)
            for note in self.stored.notes:
                self.progress.say(f"note: {note}")
            before = {entry.key: entry.revision for task in plan.tasks for entry in task.entries}
            done = all(e.finished and e.revision > before[e.key] for e in self.stored.entries if e.key in before)
            if done:
                self.progress.update(1.0, len(before), len(before))
            return done

        return "" if self.world.lead(collect) else reason or "a lost checkpoint"

    def _compute(self, plan: Plan) -> tuple[tuple[Path, ...], str]:
        colour = int(np.searchsorted(np.cumsum(plan.sizes), self.world.rank, side="right"))
        team = self.world.split(colour)
        board = Board(self.workspace, self.alarm, self.progress, colour, len(plan.sizes))
        points = sum(len(task.entries) for task in plan.tasks)
        board.total = sum(task.cost.seconds() for task in plan.tasks), points
        worker = Worker(team, board, Journal(board, plan.header, self.job.output.checkpoint_interval))
        self.progress.begin()
        failure: InputError | None = None
        try:
            with contextlib.suppress(Stopped):
                worker.work_through(plan.tasks, plan.queues[colour])
            worker.finish()
        except InputError as error:
            failure = error
            board.order_stop()
            with contextlib.suppress(InputError):
                worker.finish()
        except BaseException:
            with contextlib.suppress(Exception):
                worker.finish()
            raise

        def idle() -> None:
            board.should_stop(look=False)
            if self.world.leads:
                board.repost()

        self.world.wait_for_all(idle)
        team.free()

        def report() -> tuple[list[Path], str]:
            if failure:
                raise failure
            return worker.journal.paths, self.alarm.reason

        paths, reasons = zip(*self.world.each(report), strict=True)
        return tuple(path for part in paths for path in part), max(reasons)

    def _save(self) -> None:
        """Write the output anew from the old one and the checkpoints, on rank 0."""
        assert self.lock and self.stored
        self.lock.check()
        write_run(self.output, self.workspace.draft("output"), self.stored)
        self._clear_journals()

    def _publish(self) -> None:
        """The same for a finished run, on all ranks, and with the k-resolved data."""
        world, draft = self.world, self.workspace.draft("output")
        entries = self.stored.entries if self.stored else []
        attributes = {"mpi_library": mpi.library()} if world.comm is not None else {}
        wanted, producer = k_resolved.reservations(entries, self.job.output), k_resolved.producer(entries, world)
        if note := publish(self.stored, draft, wanted, producer, world, self.mpio, attributes):
            self.progress.say(f"note: {note}")

        def replace_output() -> None:
            assert self.lock
            self.lock.check()
            with files.writing(self.output):
                files.put_in_place(draft, self.output)
            self._clear_journals()

        world.lead(replace_output)

    def _clear_journals(self) -> None:
        assert self.stored
        self.workspace.clear(self.stored.merged, self.stored.unusable)
        if self.stored.unusable:
            self.progress.say(
                f"note: {len(self.stored.unusable)} checkpoint(s) that cannot be used are kept as "
                f"{self.workspace.folder}/*{SET_ASIDE}"
            )
