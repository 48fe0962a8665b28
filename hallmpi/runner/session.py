"""A job from start to end, on all ranks."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path

from ..config import Job
from ..machine.mpi import Team
from ..machine.simd import instruction_set
from ..methods import driver
from ..model.entry import Entry, Origin
from ..storage.layout import Run
from . import teams
from .faults import aborting
from .output_file import Inventory, OutputFile
from .plan import queues_for, tasks_for, team_sizes
from .progress import Progress
from .stopping import Alarm
from .teams import Orders


class Session:
    def __init__(self, job: Job, output: Path, world: Team, alarm: Alarm, progress: Progress) -> None:
        self.job, self.world, self.alarm, self.progress = job, world, alarm, progress
        self.output = OutputFile(job, output, world, progress)

    def run(self, fresh: bool = False, wall_time: float = math.inf) -> str:
        """Compute what is left. Return the reason if the job stopped early, and otherwise nothing."""
        try:
            with aborting(self.world, self.output.workspace):
                self.world.each(instruction_set)  # a wrong HALLMPI_SIMD is refused before any work
                if self.world.lead(lambda: not fresh and self._is_finished()):
                    return ""
                orders = self.world.lead(lambda: self._prepare(fresh, wall_time))
                if orders is None:
                    return ""
                reason = self._work(orders) if orders.tasks else ""
                if reason:
                    self.world.lead(self.output.save)
                else:
                    self.output.publish()
                return reason
        finally:
            self.progress.close()
            self.output.release()

    def _is_finished(self) -> bool:
        """Look without the lock, so that a finished job writes nothing at all."""
        if not (self.output.workspace.is_idle() and self.output.is_published()):
            return False
        inventory = self.output.inventory(fresh=False)
        if inventory.leaves_work:
            return False
        self._announce(inventory, f"{self.output.path} is up to date")
        return True

    def _prepare(self, fresh: bool, wall_time: float) -> Orders | None:
        """Fold the checkpoints of earlier attempts into the output, and list what is left to do, if anything."""
        output = self.output
        inventory = output.take_over(fresh)
        if not inventory.leaves_work and output.is_published():
            output.clear_journals()
            self._announce(inventory, f"{output.path} is up to date")
            return None

        tasks = tasks_for(self._as_in_the_output(inventory))
        costs = [task.cost for task in tasks]
        sizes = team_sizes(costs, self.world.size)
        # With nothing to compute, the final write does all that is needed.
        if inventory.left and inventory.is_outdated:
            output.save()
        elif inventory.left:
            output.clear_journals()

        route = "parallel HDF5 (mpio)" if output.mpio else "serial HDF5, gathered on rank 0"
        self._announce(
            inventory, f"{self.world.size} rank(s) in {len(sizes)} team(s); output to {output.path} through {route}"
        )
        return Orders(
            header=Run(inventory.run.title, "", inventory.run.unit, inventory.run.lineage, []),
            tasks=tasks,
            sizes=sizes,
            queues=queues_for(costs, sizes),
            working_seconds=self.alarm.working_seconds(wall_time),
            checkpoint_interval=self.job.output.checkpoint_interval,
        )

    def _as_in_the_output(self, inventory: Inventory) -> list[Entry]:
        """Return the points to compute, with their stored work where it lies once the output is saved."""
        rows = {entry.key: row for row, entry in enumerate(inventory.run.entries)}
        return [
            replace(entry, source=entry.source and Origin(self.output.path, rows[entry.key]))
            for entry in inventory.left
        ]

    def _announce(self, inventory: Inventory, details: str) -> None:
        for note in (*self.job.notes, *inventory.run.notes, *driver.notes(entry.point for entry in inventory.left)):
            self.progress.say_once(f"note: {note}")
        for warning in driver.warnings(entry.point for entry in inventory.left):
            self.progress.say_once(f"warning: {warning}")
        total = sum(scan.size for scan in self.job.scans)
        resumed = sum(entry.source is not None for entry in inventory.left)
        remark = f", {resumed} resumed from a checkpoint" if resumed else ""
        self.progress.say(f"{len(inventory.left)} of {total} points to compute{remark}; {details}")

    def _work(self, orders: Orders) -> str:
        """Compute, and read the checkpoints back. Return the reason if some point is unfinished."""
        journals, reason = teams.compute(orders, self.world, self.output.workspace, self.alarm, self.progress)
        if self.world.lead(lambda: self._collect(orders, journals)):
            return ""
        return reason or "a lost checkpoint"

    def _collect(self, orders: Orders, journals: tuple[Path, ...]) -> bool:
        """Return whether every point that was ordered has a new and final result."""
        run = self.output.collect(journals)
        for note in run.notes:
            self.progress.say(f"note: {note}")
        revisions = {entry.key: entry.revision for task in orders.tasks for entry in task.entries}
        ordered = [entry for entry in run.entries if entry.key in revisions]
        is_done = all(entry.finished and entry.revision > revisions[entry.key] for entry in ordered)
        if is_done:
            self.progress.update(1.0, len(revisions), len(revisions))
        return is_done
