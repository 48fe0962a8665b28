"""One job per output, without file locks, and without a killed job blocking its restart.

The owner is whoever created the highest `lock.N`. It touches that file every second. A lock whose
process is gone, or which nobody touches any more, is overruled by creating the next number.
"""

from __future__ import annotations

import contextlib
import os
import socket
import threading
import time
from pathlib import Path

from ..errors import InputError
from ..machine import processes
from . import files
from .workspace import Workspace

HEARTBEAT_SECONDS = 1.0
SILENCE_SECONDS = 15.0
# The ranks of a killed launcher outlive it by a moment.
GRACE_SECONDS = 3.0
LOOK_SECONDS = 0.1  # between looks at another job's heartbeat


def _machine() -> str:
    """Name the set of processes among which a process number means something.

    Host names may repeat, and the first PID namespace has the same number on every Linux machine; the boot id
    has neither fault. The processes of another user may be hidden from us.
    """
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {os.readlink('/proc/self/ns/pid')} {os.getuid()}"
    except OSError:
        return ""


def _birth(pid: str) -> str:
    process = processes.find(int(pid)) if pid.isdigit() else None
    return process.birth if process else ""


def _look_at(path: Path) -> tuple[int, str]:
    """Return the time of the last heartbeat, and the owner."""
    with path.open(errors="replace") as file:  # opening makes NFS refresh the time
        return os.fstat(file.fileno()).st_mtime_ns, file.read()


def _is_held(path: Path) -> bool:
    start, beats = time.monotonic(), set()
    while True:
        try:
            beat, owner = files.patiently(lambda: _look_at(path))
        except FileNotFoundError:
            return False
        beats.add(beat)
        machine, pid, birth = [*owner.split("\n"), "", ""][:3]
        waited, local = time.monotonic() - start, bool(birth and machine) and machine == _machine()
        if local and _birth(pid) != birth:
            return False
        if waited > GRACE_SECONDS and (local or len(beats) > 2):
            return True
        if waited > SILENCE_SECONDS:
            return False
        time.sleep(LOOK_SECONDS)


class Lock:
    def __init__(self, workspace: Workspace) -> None:
        self.workspace, self._done = workspace, threading.Event()
        with files.writing(workspace.output):
            while not files.patiently(self._take):
                pass
        threading.Thread(target=self._beat, daemon=True).start()

    def _take(self) -> bool:
        """Return False if another job was quicker."""
        newest = self._newest()
        if newest and _is_held(self._path(newest)):
            raise self._busy()
        self.number, pid = newest + 1, str(os.getpid())
        files.make_folder(self.workspace.folder)
        if not files.create_exclusively(self._path(self.number)):
            return False
        try:
            self._path(self.number).write_text(f"{_machine()}\n{pid}\n{_birth(pid)}")
        except OSError:
            files.discard(self._path(self.number))
            raise
        return True

    def _path(self, number: int) -> Path:
        return self.workspace.folder / f"lock.{number}"

    def _newest(self) -> int:
        names = files.names_in(self.workspace.folder)
        suffixes = (name.removeprefix("lock.") for name in names if name.startswith("lock."))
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
        # What a failure leaves here does no harm, and the next run clears it.
        with contextlib.suppress(OSError, InputError):
            if self._newest() == self.number:
                self.workspace.remove_scratch()
                for number in range(1, self.number + 1):
                    files.discard(self._path(number))
                self.workspace.folder.rmdir()
