"""When to stop: a signal, the wall time, or the end of the SLURM allocation.

This module is imported before anything heavy, so that an early signal is not lost.
"""

from __future__ import annotations

import math
import os
import re
import signal
import subprocess
import time
from pathlib import Path
from types import FrameType

from ..errors import InputError

# Even a limit that start-up has used up leaves this long to work, so that every restart makes progress.
LEAST_WORK_SECONDS = 0.5
# The margin for the last checkpoint is this share of the time left, within these seconds.
MARGIN_SHARE, LEAST_MARGIN, MOST_MARGIN = 0.1, 1.0, 60.0


def parse_duration(text: str) -> float:
    """Return the seconds in a time as SLURM writes it: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S."""
    match = re.fullmatch(r"(?:([0-9]+)-)?([0-9]+(?::[0-9]+){0,2}(?:\.[0-9]+)?)", text.strip())
    if not match:
        raise InputError(f"--wall-time {text} is not a duration. Write HH:MM:SS, or D-HH:MM:SS.")
    parts = [float(part) for part in match[2].split(":")]
    units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
    return 86400 * float(match[1] or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False))


def wall_seconds(text: str | None) -> float:
    """Return those of `--wall-time`, which may be left out."""
    return math.inf if text is None else parse_duration(text)


def stop_message(reason: str, output: Path) -> str:
    return f"stopped by {reason}; {output} holds the checkpoint. Run the same command to resume."


def allocation_seconds() -> float:
    """Return the time left in the SLURM job, if there is one with a limit."""
    end, job = os.environ.get("SLURM_JOB_END_TIME", ""), os.environ.get("SLURM_JOB_ID")
    if end.isdigit():
        return int(end) - time.time()
    if not job:
        return math.inf
    # The last task of an array has the number of the whole array, for which squeue lists every task.
    if "SLURM_ARRAY_TASK_ID" in os.environ:
        job = f"{os.environ.get('SLURM_ARRAY_JOB_ID', job)}_{os.environ['SLURM_ARRAY_TASK_ID']}"
    try:  # SLURM before 23.02 does not set the variable
        answer = subprocess.run(["squeue", "-h", "-j", job, "-o", "%L"], capture_output=True, text=True, timeout=10)
        return min(map(parse_duration, answer.stdout.split()))
    except (OSError, subprocess.SubprocessError, ValueError):
        return math.inf


class Alarm:
    """Holds the reason to stop, once this process has one."""

    def __init__(self) -> None:
        self.started, self.deadline, self._signal = time.monotonic(), math.inf, ""

    def catch_signals(self) -> None:
        def note(number: int, frame: FrameType | None) -> None:
            self._signal = signal.Signals(number).name
            if number == signal.SIGINT:  # a second Ctrl-C ends the process at once
                signal.signal(signal.SIGINT, signal.SIG_DFL)

        for number in (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT):
            signal.signal(number, note)

    def working_seconds(self, wall_time: float) -> float:
        """Return how long work may go on, leaving a margin for the checkpoint."""
        left = min(wall_time - (time.monotonic() - self.started), allocation_seconds())
        return left - min(max(MARGIN_SHARE * left, LEAST_MARGIN), MOST_MARGIN)

    def set_timer(self, seconds: float) -> None:
        self.deadline = time.monotonic() + max(seconds, LEAST_WORK_SECONDS)

    @property
    def reason(self) -> str:
        return self._signal or ("the time limit" if time.monotonic() > self.deadline else "")
