"""One job per output, without file locks, and without a killed job blocking its restart.

The owner is whoever created the highest `lock.N`. It touches that file every second. A lock whose
process is gone, or which nobody touches any more, is overruled by creating the next number.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import socket
import threading
import time
from pathlib import Path

from ..errors import InputError
from .workspace import Workspace, create_exclusively, writing

HEARTBEAT_SECONDS = 1.0
SILENCE_SECONDS = 15.0
# The ranks of a killed launcher outlive it by a moment.
GRACE_SECONDS = 3.0


def _machine() -> str:
    """Name the set of processes among which a process number means something."""
    try:
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return ""


def _birth(pid: str) -> str:
    """Return the start time of a living process, which tells it from a later one of the same number."""
    try:
        state, *fields = Path("/proc", pid, "stat").read_text().rpartition(")")[2].split()
    except (OSError, ValueError):
        return ""
    return "" if state in "ZX" else fields[18]


def _is_held(path: Path) -> bool:
    start, beats = time.monotonic(), set()
    while True:
        try:
            with path.open() as file:  # opening makes NFS refresh the time
                beats.add(os.fstat(file.fileno()).st_mtime_ns)
                machine, pid, birth = [*file.read().split("\n"), "", ""][:3]
        except FileNotFoundError:
            return False
        waited, local = time.monotonic() - start, bool(birth) and machine == _machine()
        if local and _birth(pid) != birth:
            return False
        if waited > GRACE_SECONDS and (local or len(beats) > 2):
            return True
        if waited > SILENCE_SECONDS:
            return False
        time.sleep(0.1)


class Lock:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self._done = workspace, threading.Event()
        with writing(workspace.output):
            while True:
                workspace.folder.mkdir(exist_ok=True)
                newest = self._newest()
                if newest and _is_held(self._path(newest)):
                    raise self._busy()
                workspace.folder.mkdir(exist_ok=True)
                self.number, pid = newest + 1, str(os.getpid())
                with writing(workspace.output, self._path(self.number)):
                    if create_exclusively(self._path(self.number), f"{_machine()}\n{pid}\n{_birth(pid)}"):
                        break
        threading.Thread(target=self._beat, daemon=True).start()

    def _path(self, number: int) -> Path:
        return self.workspace.folder / f"lock.{number}"

    def _newest(self) -> int:
        suffixes = (path.suffix[1:] for path in self.workspace.folder.glob("lock.*"))
        return max((int(suffix) for suffix in suffixes if suffix.isdigit()), default=0)

    def _busy(self) -> InputError:
        return InputError(
            f"{self.workspace.output}: another running job is writing this output. Wait for it to end, or "
            "choose another output with -o."
        )

    def _beat(self) -> None:
        while not self._done.wait(HEARTBEAT_SECONDS):
            with contextlib.suppress(OSError):
                os.utime(self._path(self.number))

    def check(self) -> None:
        """Raise if another job took over, as it may while this one is suspended."""
        if self._newest() != self.number:
            raise self._busy()

    def release(self) -> None:
        """Give up the lock, and remove the workspace unless it holds checkpoints."""
        self._done.set()
        if self._newest() == self.number:
            shutil.rmtree(self.workspace.scratch, ignore_errors=True)
            with contextlib.suppress(OSError):
                for number in range(1, self.number + 1):
                    self._path(number).unlink(missing_ok=True)
                self.workspace.folder.rmdir()
