"""The folder beside an output, which holds the lock, the checkpoints and the queue while a job runs.

No file locks are used, since some cluster file systems have none.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from pathlib import Path

from . import files

SET_ASIDE = ".set-aside"
GO_ON, STOP = b"0", b"1"


class Workspace:
    """`attempt` names one run of a job, so that it never meets the claims of another."""

    def __init__(self, output: Path, attempt: str = "") -> None:
        # Renaming onto a link would replace the link, and not the file on the scratch disk that it names.
        self.output, self.attempt = files.link_target(output), attempt
        self.folder = self.output.parent / f"{self.output.name}.work"
        # What matters to the running job alone.
        self.scratch = self.folder / f"scratch.{attempt}"
        self._stop = self.scratch / "stop"

    def journals(self) -> list[Path]:
        return [self.folder / name for name in files.names_in(self.folder) if name.endswith(".h5")]

    def is_idle(self) -> bool:
        """Whether no job is running, and none has left anything to merge or to clear."""
        if names := files.names_in(self.folder):
            return all(name.endswith(SET_ASIDE) for name in names)
        return not files.status(self.folder)

    def draft(self, name: str) -> Path:
        return self.scratch / f"{name}.draft"

    def remove_scratch(self) -> None:
        for name in files.names_in(self.folder):
            if name.startswith("scratch"):
                files.discard_folder(self.folder / name)

    def reset_scratch(self) -> None:
        self.remove_scratch()
        with files.writing(self.output):
            files.make_folder(self.scratch)
            # NFS may hide a new file for a minute, but shows the new content of a known one as it is opened.
            files.patiently(lambda: self._stop.write_bytes(GO_ON))

    def clear(self, merged: Iterable[Path], unusable: Iterable[Path]) -> None:
        """Remove the journals that the output now holds, and keep the others under a name that no run reads."""
        for journal in merged:
            files.discard(journal)
        for journal in unusable:
            with contextlib.suppress(OSError):
                files.put_in_place(journal, journal.with_name(journal.name + SET_ASIDE))

    def claim(self, name: str) -> bool:
        """Return True to one of the ranks that ask for this name; after a failure, perhaps to two."""
        tries = 0

        def create() -> bool:
            nonlocal tries
            tries += 1
            # A failed try may have created the file. Work done twice gives the same bits; work not done is lost.
            return files.create_exclusively(self.scratch / name) or tries > 1

        with files.writing(self.output):
            return files.patiently(create)

    def order_stop(self) -> bool:
        """Return whether the order was given. It overwrites a byte, which a full disk allows."""
        with contextlib.suppress(OSError):
            with self._stop.open("r+b") as file:
                file.write(STOP)
            return True
        return False

    def stop_is_ordered(self) -> bool:
        """A look that fails counts as no, since the next one follows soon."""
        with contextlib.suppress(OSError):
            return self._stop.read_bytes() == STOP
        return False
