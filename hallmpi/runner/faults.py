"""Ending the whole job, with one message, when something unforeseen happens on any rank."""

from __future__ import annotations

import contextlib
import sys
import time
import traceback
from collections.abc import Iterator

from ..errors import INTERNAL_ERROR, InputError
from ..machine.mpi import Team
from ..storage.workspace import Workspace

# Without a workspace, rank r speaks after r turns, unless another has ended the job by then. High ranks wait less.
TURN_SECONDS, LATE_START, LATE_TURN_SECONDS = 2.0, 4, 0.1
FORWARDING_SECONDS = 0.2  # that the launcher needs to pass on the message before the abort
SILENT_SECONDS = 10  # that the other ranks wait for the speaker's abort


def _speaks(world: Team, workspace: Workspace | None) -> bool:
    """Of the ranks that fail together, choose one; without a workspace, the others wait their turn."""
    if workspace:
        with contextlib.suppress(InputError):
            return workspace.claim("failure")
    time.sleep(min(TURN_SECONDS * world.rank, LATE_START + LATE_TURN_SECONDS * world.rank))
    return True


@contextlib.contextmanager
def aborting(world: Team, workspace: Workspace | None = None) -> Iterator[None]:
    """Abort all ranks on an exception that they do not share, since the others would wait for ever."""
    try:
        yield
    except InputError:
        raise
    except BaseException:
        if world.size == 1:
            raise
        if _speaks(world, workspace):
            print(internal_error(world.rank), file=sys.stderr, flush=True)
            time.sleep(FORWARDING_SECONDS)
        else:
            time.sleep(SILENT_SECONDS)
        world.abort(INTERNAL_ERROR)


def internal_error(rank: int) -> str:
    return (
        f"{traceback.format_exc()}hallmpi: internal error on rank {rank}. Checkpointed work is kept; "
        "the same command resumes it."
    )
