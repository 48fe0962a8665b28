"""Who started this process, and whether it has others to join. This is decided before MPI starts.

Every child of a SLURM task inherits the task's variables, so they do not say that a process is a rank. An MPI
library that believes them aborts, or waits for ranks that never come.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from . import processes

OPEN_MPI, OTHER_MPIRUN, SRUN = "Open MPI", "mpirun", "srun"
INDEPENDENT = "HALLMPI_INDEPENDENT"
# Through these, an MPI library finds the server that introduces the ranks to each other.
SERVER_VARIABLES = ("PMI_FD", "PMI_PORT", "PMI_CONTROL_PORT", "PMIX_NAMESPACE", "PALS_APID", "I_MPI_PMI_LIBRARY")
# Parts of the names of mpirun and its daemons.
MPIRUN_NAMES = ("mpirun", "mpiexec", "orte", "prte", "hydra")
LAUNCHER_PREFIXES = ("SLURM", "PMI_", "PMIX_", "OMPI_COMM_", "OMPI_MCA_ess", "OMPI_MCA_orte", "OMPI_MCA_pmix")


class Launch(NamedTuple):
    """What the environment says. `kind` is empty without a launcher, or under one that we do not know."""

    kind: str = ""
    size: int = 1
    rank: int = 0


def detect() -> Launch:
    """Name the innermost launcher: an mpirun may run inside a SLURM step, and may start its daemons by srun."""

    def launch(kind: str, size: str, rank: str) -> Launch:
        numbers = [os.environ.get(name, "") for name in (size, rank)]
        return Launch(kind, *(int(text) if text.isdigit() else one for text, one in zip(numbers, (1, 0), strict=True)))

    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        return launch(OPEN_MPI, "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK")
    in_step = "SLURM_STEP_NUM_TASKS" in os.environ
    # srun sets PMI_SIZE too, but only MPICH's launcher sets MPI_LOCALNRANKS.
    if "PMI_SIZE" in os.environ and (not in_step or "MPI_LOCALNRANKS" in os.environ):
        return launch(OTHER_MPIRUN, "PMI_SIZE", "PMI_RANK")
    if in_step and os.environ.get("PMIX_NAMESPACE", "slurm").startswith("slurm"):
        return launch(SRUN, "SLURM_STEP_NUM_TASKS", "SLURM_PROCID")
    return Launch()


def is_independent() -> bool:
    return os.environ.get(INDEPENDENT, "") not in ("", "0")


def is_child_of_mpirun() -> bool:
    """If so, the other ranks are starting too. A script in between may have started this process alone."""
    parent = processes.find(os.getppid())
    return parent is not None and any(name in parent.name for name in MPIRUN_NAMES)


def has_server() -> bool:
    """Whether a SLURM step offers MPI any way to join its tasks."""
    if any(name in os.environ for name in SERVER_VARIABLES):
        return True
    # SLURM's oldest interface sets no variable, and needs only its library.
    with contextlib.suppress(OSError):
        return bool(ctypes.CDLL("libpmi.so.0"))
    return False


def _own_task() -> processes.Process | None:
    """Return the process that SLURM started, of which this one is a descendant, or the process itself."""
    task = processes.find(os.getpid())
    while task and (parent := processes.find(task.parent)):
        if parent.name == "slurmstepd":
            return task
        task = parent
    return None


def _is_typed_at_a_prompt(task: processes.Process | None) -> bool:
    """An interactive shell, as in `srun --pty bash`, gives each command a process group of its own."""
    return "SLURM_PTY_PORT" in os.environ and (task is None or (task.has_terminal and task.group != os.getpgrp()))


def _has_no_company(task: processes.Process) -> bool:
    """Whether the step's other tasks on this node have all ended, or else cannot join and run no hallmpi."""
    if "," not in os.environ.get("SLURM_GTIDS", ""):
        return False
    others = [other for other in processes.children(task.parent) if other.pid != task.pid]
    if not others or has_server():
        return not others
    family = (member for other in others for member in processes.family(other))
    return not any(Path(word).name == "hallmpi" for member in family for word in member.command())


@functools.cache
def _is_alone_in_its_step() -> bool:
    """The first answer stays, since other tasks may end later."""
    task = _own_task()
    return _is_typed_at_a_prompt(task) or (task is not None and _has_no_company(task))


def is_lone(launch: Launch) -> bool:
    """Whether this process works by itself, whatever the launcher's variables say."""
    return is_independent() or (launch.kind == SRUN and (launch.size == 1 or _is_alone_in_its_step()))


def is_follower(launch: Launch) -> bool:
    """Whether this process belongs to an MPI job, and is not its first rank."""
    return launch.rank != 0 and not is_lone(launch) and (launch.kind != SRUN or has_server())


@contextlib.contextmanager
def hidden_from_a_lone_process() -> Iterator[None]:
    """Let an MPI library that starts in here start by itself, if it could not join others anyway."""
    launch, hidden = detect(), {}
    if "mpi4py.MPI" not in sys.modules and (is_lone(launch) or (launch.kind == SRUN and not has_server())):
        hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith(LAUNCHER_PREFIXES)}
    try:
        yield
    finally:
        os.environ.update(hidden)
