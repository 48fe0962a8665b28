"""Running the program as a user does."""

import contextlib
import csv
import io
import os
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np

import hallmpi
from hallmpi.report.export import write_csv
from hallmpi.storage.hdf5 import h5py
from hallmpi.storage.reader import read_run

ROOT = Path(__file__).parent.parent
# Taken before h5py starts MPI in this process, whose variables would confuse a child's launcher.
ENVIRONMENT = {key: value for key, value in os.environ.items() if not key.startswith(("PMI", "OMPI_MCA_ess", "SLURM_"))}
# Tests run side by side, so Open MPI must not bind each job's first rank to the first core.
ENVIRONMENT |= {"OMPI_MCA_hwloc_base_binding_policy": "none", "OMPI_MCA_mpi_yield_when_idle": "1"}
# Looking for a cluster's network takes a fifth of a second at each start.
ENVIRONMENT["OMPI_MCA_pml"] = "ob1"
# Hundreds of processes start, and each would compile the package again.
ENVIRONMENT.pop("PYTHONDONTWRITEBYTECODE", None)

QUICK = """
title = "quick"
[lattice]
t = -1
[[scan]]
name = "a"
methods = ["free", "perturbation", "dmft", "atomic"]
U = [2, 8]
n = 1.54
T = 1
"""
FREE = "lattice = {t = -1}\n[[scan]]\nmethods = 'free'\nn = 1.54\nT = 1\n"


def long_input(sweeps, interval=0.05):
    """Two DMFT points whose iterations span several checkpoints, and some quick points."""
    return f"""
    [lattice]
    t = -1
    [dmft]
    sweeps = {sweeps}
    slices = [16, 32]
    [output]
    checkpoint_interval = {interval}
    k_resolved = ["n_k"]
    k_mesh = 12
    [[scan]]
    name = "a"
    methods = ["dmft", "atomic", "perturbation"]
    U = [4, 8]
    n = 1.54
    T = 1
    """


def write(name, text):
    Path(name).write_text(textwrap.dedent(text), encoding="utf-8")
    return name


def start(*arguments, ranks=0, patch=None, env=None):
    """Start hallmpi, under mpirun if `ranks`. `patch` is code that runs first on every rank."""
    program = ["-m", "hallmpi"]
    if patch:
        program = ["-c", f"{textwrap.dedent(patch)}\nimport sys, hallmpi.cli\nsys.exit(hallmpi.cli.main())"]
    launcher = [str(ROOT / "scripts/mpirun.sh"), sys.prefix, str(ranks)] if ranks else [sys.executable]
    return subprocess.Popen(
        [*launcher, *program, *map(str, arguments)],
        env=ENVIRONMENT | {"OMP_NUM_THREADS": "1"} | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def family(pid):
    """A process and its descendants, parents first."""
    children = []
    for listing in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            children += listing.read_text().split()
    return [pid, *(member for child in children for member in family(int(child)))]


def ranks_of(process):
    return [
        pid for pid in family(process.pid)[1:] if b"python" in Path(f"/proc/{pid}/cmdline").read_bytes().split(b"\0")[0]
    ]


def kill(process):
    # The id of a process that has been waited for may belong to another by now.
    for pid in family(process.pid) if process.returncode is None else ():
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    process.communicate()


def finish(process, timeout=240):
    """Wait for the end. The time-out only turns a hang into a failure."""
    try:
        stdout, stderr = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        kill(process)
        raise
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def run(*arguments, status=0, **options):
    outcome = finish(start(*arguments, **options))
    assert outcome.returncode == status, outcome.stderr
    assert status == 1 or "Traceback" not in outcome.stderr
    return outcome


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def run_with_two_kills(text, patch=None):
    """Bring job.toml to its end, on other ranks after each kill."""
    process = start(write("job.toml", text), ranks=2, patch=patch)
    wait_for(lambda: list(Path("job.h5.work").glob("*.h5")), process)
    kill(process)
    process = start("job.toml", ranks=3, patch=patch)
    wait_for(lambda: Path("job.h5").exists() and "running" in hallmpi.load("job.h5")["status"], process)
    kill(process)
    run("job.toml")


def exported(path):
    stream = io.StringIO()
    write_csv(read_run(Path(path)), stream)
    return list(csv.DictReader(io.StringIO(stream.getvalue())))


def datasets(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, item: found.update({name: item[()]}) if isinstance(item, h5py.Dataset) else None)
    return {name: np.asarray(value).tobytes() for name, value in found.items() if name != "results/revision"}
