"""A job from start to end, on all ranks."""

from __future__ import annotations

import contextlib
import math
import os
import uuid
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .. import methods, parallel
from ..config import Job
from ..errors import InputError, Stopped
from ..impurity.chains import instruction_set
from ..parallel import Team
from ..storage.layout import Run
from ..storage.lock import Lock
from ..storage.publish import has_mpio, publish
from ..storage.reader import read_run
from ..storage.workspace import Workspace, writing
from ..storage.writer import write_run
from . import k_resolved
from .board import Board
from .faults import aborting
from .plan import Task, tasks_for, team_sizes
from .progress import Progress
from .resume import reconcile
from .stopping import Alarm
from .worker import Journal, Worker


@dataclass
class Plan:
    """What every rank is told. `header` is the run without its entries; `token` names this attempt."""

    header: Run
    token: str
    tasks: list[Task]
    sizes: list[int]
    seconds: float


def default_output(input_path: Path) -> Path:
    return Path(f"{input_path.stem}.h5")


def stored_run(job: Job, output: Path, fresh: bool) -> Run:
    if output.is_dir() or (output.exists() and not output.is_file()):
        raise InputError(f"{output}: the output must be a file. Name one with -o.")
    if fresh or not output.exists():
        return Run(job.title, job.text, job.unit, uuid.uuid4().hex, [])
    try:
        return read_run(output)
    except InputError as error:
        raise InputError(f"{error} It is left as it is. Choose another output with -o, or use --fresh.") from None


class Session:
    def __init__(self, job: Job, output: Path, world: Team, alarm: Alarm, progress: Progress) -> None:
        self.job, self.world, self.alarm, self.progress = job, world, alarm, progress
        self.workspace = Workspace(output)
        self.output = self.workspace.output
        self.mpio = job.output.parallel and world.comm is not None and has_mpio()
        self.lock: Lock | None = None

    def run(self, fresh: bool = False, wall_time: float = math.inf) -> str:
        """Compute what is left. Return the reason if the job stopped early, and otherwise nothing."""
        try:
            with aborting(self.world, self.workspace):
                self.world.each(instruction_set)
                plan = self.world.lead(lambda: self._prepare(fresh, wall_time))
                self.alarm.set_timer(plan.seconds)
                journals, reason = self._compute(plan)
                return self._merge(plan, journals, reason)
        finally:
            self.progress.close()
            if self.lock:
                self.lock.release()

    def _prepare(self, fresh: bool, wall_time: float) -> Plan:
        """Fold the checkpoints of earlier attempts into the output, and list what is left to do."""
        self.lock = Lock(self.workspace)
        self.workspace.reset_scratch()
        run = stored_run(self.job, self.output, fresh)
        todo = reconcile(self.job, run, str(self.output))
        write_run(self.output, self.workspace.draft("output"), run)
        self.workspace.drop_journals()
        rows = {entry.key: row for row, entry in enumerate(run.entries)}
        tasks = tasks_for([replace(entry, source=entry.source and (self.output, rows[entry.key])) for entry in todo])
        sizes = team_sizes([task.cost for task in tasks], self.world.size)
        for note in (*self.job.notes, *run.notes):
            self.progress.say(f"note: {note}")
        for warning in methods.warnings(entry.point for entry in todo):
            self.progress.say(f"warning: {warning}")
        total = sum(scan.size for scan in self.job.scans)
        resumed = sum(entry.source is not None for entry in todo)
        self.progress.say(
            f"{len(todo)} of {total} points to compute{f', {resumed} resumed from a checkpoint' * bool(resumed)}; "
            f"{self.world.size} rank(s) in {len(sizes)} team(s); output to {self.output} "
            + ("through parallel HDF5 (mpio)" if self.mpio else "through serial HDF5, gathered on rank 0")
        )
        header = replace(run, entries=[], input_text="")
        return Plan(header, uuid.uuid4().hex[:8], tasks, sizes, self.alarm.working_seconds(wall_time))

    def _compute(self, plan: Plan) -> tuple[tuple[Path, ...], str]:
        colour = int(np.searchsorted(np.cumsum(plan.sizes), self.world.rank, side="right"))
        team = self.world.split(colour)
        board = Board(self.workspace, self.alarm, self.progress, colour, len(plan.sizes))
        points = sum(len(task.entries) for task in plan.tasks)
        board.total = sum(task.cost.seconds() for task in plan.tasks), points
        worker = Worker(team, board, Journal(board, plan.header, plan.token, self.job.output.checkpoint_interval))
        self.progress.begin()
        failure: InputError | None = None
        try:
            with contextlib.suppress(Stopped):
                worker.work_through(plan.tasks)
            worker.finish()
        except InputError as error:
            failure = error
            board.order_stop()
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

    def _merge(self, plan: Plan, journals: tuple[Path, ...], reason: str) -> str:
        """Write the output anew from the old one and the checkpoints."""
        world, draft = self.world, self.workspace.draft("output")
        run: Run | None = None

        def collect() -> bool:
            nonlocal run
            run = read_run(self.output, journals)
            before = {entry.key: entry.revision for task in plan.tasks for entry in task.entries}
            done = all(e.finished and e.revision > before[e.key] for e in run.entries if e.key in before)
            if done and before:
                self.progress.update(1.0, len(before), len(before))
            return done

        def replace_output() -> None:
            assert self.lock and run
            self.lock.check()
            if complete:
                with writing(self.output), draft.open("rb+") as file:
                    os.fsync(file.fileno())
                    draft.replace(self.output)
            else:
                write_run(self.output, draft, run)
            self.workspace.drop_journals()

        complete = world.lead(collect)
        if complete:
            entries = run.entries if run else []
            notes = {"mpi_library": parallel.library()} if world.comm is not None else {}
            wanted = k_resolved.reservations(entries, self.job.output)
            publish(run, draft, wanted, k_resolved.producer(entries, world), world, self.mpio, notes)
        world.lead(replace_output)
        return "" if complete else reason or "a lost checkpoint"
