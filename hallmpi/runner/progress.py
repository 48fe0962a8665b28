"""Progress and the time left: a bar on a terminal, plain lines in a batch log."""

from __future__ import annotations

import contextlib
import math
import os
import sys
import time
from typing import Any

from ..machine import processes
from ..machine.launcher import MPIRUN_NAMES
from ..text import printable

LAUNCHERS = (*MPIRUN_NAMES, "srun")
# A log gets a line after this share of the time so far, within these seconds, so that a long job's stays short.
LINE_SHARE, SOONEST_LINE, LATEST_LINE = 0.2, 2.0, 60.0
ALMOST_DONE = 0.999  # the most that is shown while a point is unfinished


def _on_terminal() -> bool:
    """A launcher pipes our standard error, so look at where the launcher's own goes."""
    answer, parent = sys.stderr.isatty(), processes.find(os.getppid())
    with contextlib.suppress(OSError):
        while parent and any(name in parent.name for name in LAUNCHERS):
            answer = os.readlink(f"/proc/{parent.pid}/fd/2").startswith(("/dev/pts", "/dev/tty"))
            parent = processes.find(parent.parent)
    return answer


def _percent(fraction: float) -> str:
    """Round down, so that 100% is the end. Below one percent a decimal shows that a long job is moving."""
    tenths = int(1000 * fraction)
    return f"{tenths / 10:.1f}%" if 0 < tenths < 10 else f"{tenths // 10:3d}%"


def error_remark(error: float, target: float) -> str:
    aim = f", target {target:.1e}" if math.isfinite(target) else ""
    return f"error {error:.1e}{aim}" if math.isfinite(error) else ""


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02d}:{rest:02d}"


class Progress:
    """Writes to standard error. A quiet one writes nothing.

    The fraction done falls when a point turns out to need more work. The time left then grows, but the percentage
    stays, and what remains of it is shared out anew.
    """

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self._bar: Any = None
        self._fraction = self._shown = 0.0
        self._start = self._last_line = time.monotonic()
        self._said: set[str] = set()

    def say(self, message: str) -> None:
        if not self.quiet:
            self.close()
            with contextlib.suppress(OSError):  # a log that cannot be written must not end the job
                print(f"hallmpi: {printable(message)}", file=sys.stderr, flush=True)

    def say_once(self, message: str) -> None:
        """A fit runs many jobs, which all have the same notes."""
        if message not in self._said:
            self._said.add(message)
            self.say(message)

    def begin(self, start: float | None = None) -> None:
        self._fraction = self._shown = 0.0
        self._start = self._last_line = start or time.monotonic()
        if not self.quiet and _on_terminal():
            from tqdm import tqdm

            self._bar = tqdm(total=1, ncols=79, leave=False, bar_format="{desc} |{bar}| {unit}", unit="")

    def update(self, fraction: float, finished: int, total: int, remark: str = "") -> None:
        if fraction > self._fraction:
            remaining = (1 - self._shown) * (1 - fraction) / (1 - self._fraction)
            self._shown = min(1 - remaining, ALMOST_DONE) if fraction < 1 else 1.0
        self._fraction = fraction
        now = time.monotonic()
        elapsed = now - self._start
        left = f"about {clock(elapsed * (1 - fraction) / fraction)} left" if fraction > 0 else "time left unknown"
        text = f"{finished}/{total} points, {clock(elapsed)} elapsed, {left}"
        if self._bar is not None:
            self._bar.n = self._shown
            # A terminal's line has no room for all of it.
            self._bar.unit = f"{finished}/{total}, {left}; {remark.partition(' at ')[0]}" if remark else text
            self._bar.set_description_str(_percent(self._shown))
        elif finished == total or now - self._last_line > min(max(SOONEST_LINE, LINE_SHARE * elapsed), LATEST_LINE):
            self._last_line = now
            self.say(f"{_percent(self._shown)} {text}" + (f"; {remark}" if remark else ""))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


class PointProgress:
    """That of a single point, which begins to show once the point has proved long.

    If it is neither `wanted` nor unwanted, it shows where somebody watches: on a terminal, or in a notebook.
    """

    def __init__(self, wanted: bool | None) -> None:
        self.wanted, self._progress, self._remark = wanted, Progress(), ""
        self._start, self._has_begun = time.monotonic(), False

    def report(self, done: float) -> None:
        if not self._has_begun and self.wanted is not False and time.monotonic() > self._start + SOONEST_LINE:
            self.wanted = self._has_begun = self.wanted or "ipykernel" in sys.modules or _on_terminal()
            self._progress.quiet = not self.wanted
            self._progress.begin(self._start)
        if self._has_begun:
            self._progress.update(min(done, ALMOST_DONE), 0, 1, self._remark)

    def report_error(self, error: float, target: float) -> None:
        self._remark = error_remark(error, target)

    def finish(self) -> None:
        if self._has_begun or self.wanted:
            self._progress.update(1.0, 1, 1)

    def close(self) -> None:
        self._progress.close()
