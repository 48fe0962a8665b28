"""Ending the whole job, with one message, when something unforeseen happens on any rank."""

from __future__ import annotations

import contextlib
import os
import sys
import time
import traceback
from collections.abc import Iterator

from .. import parallel
from ..errors import BAD_INPUT, INTERNAL_ERROR, InputError
from ..parallel import Team
from ..storage.workspace import Workspace

# What launchers tell each process: the number of ranks, and its own.
LAUNCHER_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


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


def join_world() -> Team:
    """Start MPI, unless the launcher belongs to another MPI, whose copies would each think they are alone."""
    variables = next((pair for pair in LAUNCHER_VARIABLES if pair[0] in os.environ), ("", ""))
    size, rank, library = os.environ.get(variables[0], "1"), os.environ.get(variables[1], "0"), parallel.library()
    # MPICH aborts as it starts under Open MPI's launcher, so that case is caught beforehand.
    if not (variables == LAUNCHER_VARIABLES[0] and library.startswith("MPICH")):
        world = parallel.world()
        if world.size > 1 or size == "1" or os.environ.get("HALLMPI_INDEPENDENT"):
            return world
    if rank != "0":
        time.sleep(3)  # an early exit would make the launcher kill the copy that explains
        raise SystemExit(BAD_INPUT)
    raise InputError(
        f"the launcher does not belong to {library}, which mpi4py uses: of the {size} copies that it started, each "
        "is alone. Use that library's mpirun (.venv/bin/mpirun, if it came from a wheel), or `srun` with its --mpi "
        "option. If the copies are meant to be independent, set HALLMPI_INDEPENDENT=1."
    )
