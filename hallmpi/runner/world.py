"""Joining the ranks of a job, and making sure that they were all asked for the same thing."""

from __future__ import annotations

import os
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

from ..errors import BAD_INPUT, InputError
from ..machine import launcher, mpi
from ..machine.launcher import INDEPENDENT, Launch
from ..machine.mpi import Team
from ..storage import files

EXPLAINING_SECONDS = 3  # an earlier exit of the other copies would make the launcher kill the one that explains


def _alone() -> Team:
    mpi.keep_mpi_off()
    return Team()


def _is_foreign(launch: Launch) -> bool:
    """Whether MPI would abort as it starts, so that the mismatch must be caught beforehand."""
    if launch.kind == launcher.SRUN:
        return mpi.library().startswith(launcher.OPEN_MPI) and not launcher.has_server()
    return launch.kind == launcher.OPEN_MPI and mpi.library().startswith("MPICH")


def join_world(computing: bool) -> Team:
    """Return all ranks of the job, or a team of one if this process works by itself.

    A command that is not `computing` never needs MPI. It joins only where that is sure to succeed, so as to
    compare the ranks' arguments.
    """
    launch = launcher.detect()
    optional = not computing or (launch.kind != "" and launch.size == 1)
    if launcher.is_lone(launch) or not (computing or (launch.size > 1 and launcher.is_child_of_mpirun())):
        return _alone()
    if not _is_foreign(launch):
        world = mpi.world()
        if world.size > 1 or launch.size == 1:
            return world
    if optional:
        return _alone()
    if launch.rank:
        time.sleep(EXPLAINING_SECONDS)
        raise SystemExit(BAD_INPUT)
    raise InputError(
        f"the launcher does not belong to {mpi.library()}, which mpi4py uses: of the {launch.size} copies that "
        "it started, each is alone. Use that library's mpirun (.venv/bin/mpirun, if it came from a wheel), or "
        f"`hallmpi launch` under SLURM. If the copies are meant to be independent, set {INDEPENDENT}=1."
    )


def _is_another_folder(folder: str) -> bool:
    """Nodes may mount one folder in different places, so only a folder that we can see counts as another."""
    here, there = files.status(Path()), files.status(Path(folder))
    return bool(here and there and not os.path.samestat(here, there))


def common_arguments(world: Team, words: list[str], parse: Callable[[], Namespace]) -> Namespace:
    """Return the arguments, if all ranks have the same. Otherwise all but rank 0's work would be dropped."""
    if world.size == 1:
        return parse()
    asked = world.each(lambda: (parse(), " ".join(words), os.getcwd()))
    arguments, line, folder = asked[0]
    paths = [value for value in vars(arguments).values() if isinstance(value, Path)]
    folder_matters = not (getattr(arguments, "output", None) and all(path.is_absolute() for path in paths))

    def compare() -> None:
        for rank, (their_arguments, their_line, their_folder) in enumerate(asked):
            if their_arguments != arguments:
                difference = f"rank 0 was given `{line}`, and rank {rank} `{their_line}`"
            elif folder_matters and their_folder != folder and _is_another_folder(their_folder):
                difference = f"rank 0 works in {folder}, and rank {rank} in {their_folder}"
            else:
                continue
            raise InputError(
                f"{difference}. The ranks of one job share one command. For a separate run in each process, "
                f"set {INDEPENDENT}=1."
            )

    world.lead(compare)
    return arguments
