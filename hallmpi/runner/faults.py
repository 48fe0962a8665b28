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


def _speaks(world: Team, workspace: Workspace | None) -> bool:
    """Of the ranks that fail together, choose one; without a workspace, the others wait their turn."""
    if workspace:
        with contextlib.suppress(InputError):
            return workspace.claim("failure")
    time.sleep(min(2.0 * world.rank, 4 + 0.1 * world.rank))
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
            time.sleep(0.2)  # lets the launcher forward the message
        else:
            time.sleep(10)
        world.abort(INTERNAL_ERROR)


def internal_error(rank: int) -> str:
    return (
        f"{traceback.format_exc()}hallmpi: internal error on rank {rank}. Checkpointed work is kept; "
        "the same command resumes it."
    )
