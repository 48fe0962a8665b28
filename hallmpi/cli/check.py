"""`--check`: the points of an input, and a rough estimate of their time and memory."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from pathlib import Path

from ..config import Job
from ..errors import InputError
from ..machine.speed import slowness
from ..methods import driver
from ..methods.cost import Cost
from ..model.options import mean_of
from ..runner.output_file import stored_run
from ..runner.plan import duration, tasks_for, team_sizes
from ..runner.progress import clock
from ..runner.resume import reconcile
from ..text import digits_for, printable

BASE_BYTES, BYTES_PER_POINT = 130e6, 3e3
START_SECONDS, SECONDS_PER_POINT = 1.3, 2e-4  # the imports, and the output


def _values(axis: str, values: Sequence[float]) -> str:
    digits = digits_for(axis, values)
    words = [f"{value:.{digits}g}" for value in values]
    return ", ".join(words) if len(words) <= 24 else f"{', '.join(words[:6])}, ..., {words[-1]} ({len(words)} values)"


def rough_seconds(costs: Sequence[Cost], points: int, ranks: int) -> float:
    """Return the time of a job on this machine, from the costs of its tasks."""
    return slowness() * (START_SECONDS + SECONDS_PER_POINT * points + duration(costs, team_sizes(costs, ranks)))


def describe(job: Job, output: Path, fresh: bool, ranks: int) -> str:
    """Check all that a run checks before it computes, and write nothing."""
    if not (output.absolute().parent.is_dir() and os.access(output.absolute().parent, os.W_OK)):
        raise InputError(f"{output}: cannot be written. Choose a folder that exists and is writable, with -o.")
    run = stored_run(job, output, fresh)
    left = reconcile(job, run, str(output))
    lines = [printable(job.title)] if job.title else []
    unit = f" {job.unit}" if job.unit else ""
    for scan in job.scans:
        rates = [mean_of(rate) * scan.settings.model.scale for rate in scan.rates]
        lines += [
            f"scan {printable(scan.name)}: {scan.size} points",
            f"  methods  {', '.join(scan.methods)}",
            f"  U        {_values('U', scan.U)}{unit}",
            *([f"  J        {_values('J', scan.J)}{unit}"] if any(scan.J) else []),
            f"  n        {_values('n', scan.n)}" if scan.n else f"  mu       {_values('mu', scan.mu)}{unit}",
            f"  T        {_values('T', scan.T)}{unit}",
            *([f"  Γ        {_values('rate', rates)}{unit}"] if rates else []),
        ]
    costs = [task.cost for task in tasks_for(left)]
    seconds = rough_seconds(costs, len(left), ranks)
    memory = BASE_BYTES + BYTES_PER_POINT * len(run.entries) + max((cost.memory for cost in costs), default=0)
    k_bytes = 8 * len(job.output.k_resolved) * sum(math.prod(job.output.k_shape(e.settings.model)) for e in run.entries)
    lines += [f"note: {printable(note)}" for note in (*job.notes, *run.notes)]
    lines += [f"note: {note}" for note in driver.notes(entry.point for entry in left)]
    lines += [f"warning: {warning}" for warning in driver.warnings(entry.point for entry in left)]
    lines += [
        f"The input is valid: {sum(scan.size for scan in job.scans)} points, {len(left)} of them left to compute.",
        f"Rough estimate: time {clock(seconds)} on {ranks} rank(s), "
        f"memory {memory / 1e6:.0f} MB per rank"
        + (f", {k_bytes / 1e6:.3g} MB of k-resolved output" if k_bytes else "")
        + ".",
    ]
    return "\n".join(lines)
