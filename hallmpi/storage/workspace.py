"""The folder beside an output, which holds the lock, the checkpoints and the queue while a job runs.

Only exclusive creation and renaming are used, since some cluster file systems have no locks.
"""

from __future__ import annotations

import contextlib
import errno
import shutil
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError


@contextlib.contextmanager
def writing(target: Path, draft: Path | None = None) -> Iterator[None]:
    """Turn a failed write into a message, and remove what it left."""
    try:
        yield
    except OSError as error:
        if draft:
            with contextlib.suppress(OSError):
                draft.unlink()
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise InputError(
                f"{target}: the disk or the quota is full ({error.strerror}). What was saved before is intact. "
                "Free some space, and run the same command again."
            ) from None
        raise InputError(
            f"{target}: cannot be written ({error.strerror or error}). Choose a folder that exists and is "
            "writable, with -o."
        ) from None


def create_exclusively(path: Path, content: str = "") -> bool:
    """Create the file, unless it exists. Of many processes that try, exactly one succeeds."""
    try:
        with path.open("x") as file:
            file.write(content)
    except FileExistsError:
        return False
    return True


class Workspace:
    def __init__(self, output: Path) -> None:
        # Renaming onto a link would replace the link, and not the file on the scratch disk that it names.
        self.output = output.resolve() if output.is_symlink() else output
        self.folder = self.output.parent / f"{self.output.name}.work"
        # What matters to the running job alone.
        self.scratch = self.folder / "scratch"

    def journals(self) -> list[Path]:
        return sorted(self.folder.glob("*.h5"))

    def draft(self, name: str) -> Path:
        return self.scratch / f"{name}.draft"

    def reset_scratch(self) -> None:
        shutil.rmtree(self.scratch, ignore_errors=True)
        with writing(self.output):
            self.scratch.mkdir(exist_ok=True)

    def drop_journals(self) -> None:
        for journal in self.journals():
            journal.unlink()

    def claim(self, name: str) -> bool:
        """Return True to exactly one of the ranks that ask for this name."""
        with writing(self.output):
            return create_exclusively(self.scratch / name)

    def is_claimed(self, name: str) -> bool:
        return (self.scratch / name).exists()
