"""A job's output: what it holds already, and how it is replaced without a moment in which work could be lost."""

from __future__ import annotations

import stat
import uuid
from pathlib import Path
from typing import NamedTuple

from ..config import Job
from ..errors import InputError
from ..machine import mpi
from ..machine.mpi import Team
from ..model.entry import Entry
from ..storage import files
from ..storage.layout import Run, summary
from ..storage.lock import Lock
from ..storage.publish import has_mpio, publish
from ..storage.reader import Damaged, is_published, read_run
from ..storage.workspace import SET_ASIDE, Workspace
from ..storage.writer import write_run
from . import k_resolved
from .progress import Progress
from .resume import reconcile


class Inventory(NamedTuple):
    """The run that the input asks for, the points left to compute, and whether the output lacks anything else."""

    run: Run
    left: list[Entry]
    is_outdated: bool

    @property
    def leaves_work(self) -> bool:
        return bool(self.left) or self.is_outdated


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


class OutputFile:
    """All ranks make one, and call `publish`. The other methods, the lock and the run belong to rank 0."""

    def __init__(self, job: Job, path: Path, world: Team, progress: Progress) -> None:
        self.job, self.world, self.progress = job, world, progress
        self.workspace = world.lead(lambda: Workspace(path, uuid.uuid4().hex[:8]))
        self.path = self.workspace.output
        self.mpio = job.output.parallel and has_mpio(world)
        self._lock: Lock | None = None
        self._run: Run | None = None

    def is_published(self) -> bool:
        return is_published(self.path, self.job.text)

    def inventory(self, fresh: bool) -> Inventory:
        run = stored_run(self.job, self.path, fresh)
        has_journals = any(entry.source and entry.source.path != self.path for entry in run.entries)
        before = summary(run)
        left = reconcile(self.job, run, str(self.path))
        return Inventory(run, left, is_outdated=has_journals or summary(run) != before)

    def take_over(self, fresh: bool) -> Inventory:
        """Lock the output, and hold the run that it is to become."""
        self._lock = Lock(self.workspace)
        self.workspace.reset_scratch()
        inventory = self.inventory(fresh)
        self._run = inventory.run
        return inventory

    def release(self) -> None:
        if self._lock:
            self._lock.release()

    def collect(self, journals: tuple[Path, ...]) -> Run:
        """Bring the run up to date with these checkpoints."""
        self._run = read_run(self.path, journals)
        return self._run

    def save(self) -> None:
        """Write the output anew from the old one and the checkpoints."""
        assert self._lock and self._run
        self._lock.check()
        write_run(self.path, self.workspace.draft("output"), self._run)
        self.clear_journals()

    def publish(self) -> None:
        """The same for a finished run, on all ranks, and with the k-resolved data."""
        world, draft = self.world, self.workspace.draft("output")
        entries = self._run.entries if self._run else []
        attributes = {"mpi_library": mpi.library()} if world.comm is not None else {}
        wanted = k_resolved.reservations(entries, self.job.output)
        if note := publish(self._run, draft, wanted, k_resolved.producer(entries, world), world, self.mpio, attributes):
            self.progress.say(f"note: {note}")
        world.lead(lambda: self._replace_with(draft))

    def _replace_with(self, draft: Path) -> None:
        assert self._lock
        self._lock.check()
        with files.writing(self.path):
            files.put_in_place(draft, self.path)
        self.clear_journals()

    def clear_journals(self) -> None:
        assert self._run
        self.workspace.clear(self._run.merged, self._run.unusable)
        if self._run.unusable:
            self.progress.say(
                f"note: {len(self._run.unusable)} checkpoint(s) that cannot be used are kept as "
                f"{self.workspace.folder}/*{SET_ASIDE}"
            )
