"""Each fault ends with a clear message, without a hang, and with nothing lost."""

import os
import subprocess
import threading
from pathlib import Path

import h5py
import pytest
from support import QUICK, exported, kill, long_input, run, start, wait_for, write

import hallmpi
from hallmpi.storage import lock
from hallmpi.storage.workspace import Workspace

NO_LOCKS = r"""
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
int flock(int fd, int operation) { errno = ENOLCK; return -1; }
static int pass(const char *name, int fd, int command, void *argument) {
    if (command == 6 || command == 7) { errno = ENOLCK; return -1; }  /* F_SETLK, F_SETLKW */
    return ((int (*)(int, int, void *)) dlsym(RTLD_NEXT, name))(fd, command, argument);
}
int fcntl(int fd, int command, void *argument) { return pass("fcntl", fd, command, argument); }
int fcntl64(int fd, int command, void *argument) { return pass("fcntl64", fd, command, argument); }
"""


@pytest.mark.parametrize("limit", [3_000, 60_000, 900_000], ids=["at the start", "in a checkpoint", "in the output"])
def test_a_full_disk(folder, limit):
    patch = f"""
    import resource
    from mpi4py import MPI
    resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))
    """
    write("in.toml", QUICK + "[output]\nk_resolved = true")
    assert run("in.toml", ranks=2, patch=patch, status=2).stderr.count("the disk or the quota is full") == 1
    assert ("0 of 8 points" in run("in.toml").stderr) == (limit == 900_000)
    assert [row["status"] for row in exported("in.h5")] == ["ok"] * 8


def truncated(path):
    os.truncate(path, path.stat().st_size // 2)


def foreign(path):
    with h5py.File(path, "w") as file:
        file["precious"] = 1


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (truncated, "truncated or damaged"),
        (foreign, "not written by hallmpi"),
        (newer, "format 99 is newer"),
        (lambda path: path.write_text("notes"), "not a hallmpi results file"),
    ],
)
def test_a_file_that_is_not_ours_to_resume_is_left_alone(folder, damage, message):
    hallmpi.run(write("in.toml", QUICK.replace('"dmft", ', "")))
    damage(Path("in.h5"))
    before = Path("in.h5").read_bytes()
    assert run("in.toml", ranks=2, status=2).stderr.count(message) == 1
    with pytest.raises(hallmpi.InputError, match=message):
        hallmpi.load("in.h5")
    assert Path("in.h5").read_bytes() == before
    assert len(hallmpi.run("in.toml", fresh=True)) == 6


def test_a_second_job_is_refused_but_a_dead_ones_lock_is_not_in_the_way(folder):
    first = start(write("in.toml", long_input(10**9)))
    try:
        wait_for(Path("in.h5").exists, first)
        assert "another running job" in run("in.toml", "--fresh", status=2).stderr
        assert first.poll() is None
    finally:
        kill(first)
    assert list(Path("in.h5.work").glob("lock.*"))
    run("in.toml", "--wall-time", "00:00:01", status=75)


def test_a_lock_from_another_node_holds_only_while_it_is_touched(folder, monkeypatch):
    monkeypatch.setattr(lock, "GRACE_SECONDS", 0.1)
    workspace, silenced = Workspace(Path("in.h5")), threading.Event()
    workspace.folder.mkdir()
    theirs = Path(write(workspace.folder / "lock.1", "another-node\n1\n1"))

    def beat():
        while not silenced.wait(0.02):
            theirs.touch()

    heart = threading.Thread(target=beat)
    heart.start()
    try:
        with pytest.raises(hallmpi.InputError, match="another running job"):
            lock.Lock(workspace)
    finally:
        silenced.set()
        heart.join()
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.3)
    lock.Lock(workspace).release()
    assert not workspace.folder.exists()


def test_a_file_system_without_locks(folder):
    subprocess.run(["cc", "-shared", "-fPIC", write("shim.c", NO_LOCKS), "-o", "shim.so", "-ldl"], check=True)
    env = {"LD_PRELOAD": str(folder / "shim.so"), "PMIX_MCA_gds": "hash"}
    assert run(patch="import fcntl; fcntl.flock(open('shim.c'), fcntl.LOCK_SH)", env=env, status=1).stderr.count(
        "No locks"
    )
    write("in.toml", QUICK + "[output]\nk_resolved = true")
    for _ in range(2):
        run("in.toml", ranks=2, env=env)
    assert "8 ok" in run("show", "in.h5", env=env).stdout


@pytest.mark.parametrize("ranks", ["(0,)", "(2,)", "(0, 1, 2)"])
def test_an_exception_on_any_rank_ends_the_job_with_one_message(folder, ranks):
    patch = f"""
    from mpi4py import MPI
    from hallmpi.impurity.chains import Chains
    if MPI.COMM_WORLD.rank in {ranks}:
        Chains.advance = lambda *_: {{}}["planted"]
    """
    write("in.toml", long_input(10**6).replace("[4, 8]", "4").replace(', "atomic", "perturbation"', ""))
    log = run("in.toml", ranks=3, patch=patch, status=1).stderr
    assert log.count("KeyError: 'planted'") == log.count("internal error on rank") == 1


def test_one_failed_point_does_not_stop_the_scan(folder):
    patch = """
    from hallmpi.impurity import chains
    real = chains.Chains.advance
    def advance(self, sampling, *rest):
        self.sums[:] += float("nan") if sampling.global_moves else 0
        return real(self, sampling, *rest)
    chains.Chains.advance = advance
    """
    run(write("in.toml", QUICK), ranks=3, patch=patch, status=3)
    rows = exported("in.h5")
    assert [(row["method"], row["U"], row["hall"]) for row in rows if row["status"] != "ok"] == [("dmft", "8.0", "")]


@pytest.mark.parametrize("variables", [("PMI_SIZE", "PMI_RANK"), ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID")])
def test_a_launcher_from_another_mpi(folder, variables):
    write("in.toml", QUICK)
    # The variables appear only after MPI has started alone, as with a launcher that it does not know.
    patch = "import os; from mpi4py import MPI; os.environ.update({{'{}': '4', '{}': '{}'}})"
    assert "each is alone" in run("in.toml", patch=patch.format(*variables, 0), status=2).stderr
    assert run("in.toml", patch=patch.format(*variables, 3), status=2).stderr == ""
    assert not Path("in.h5").exists()


def test_open_mpis_launcher_is_refused_before_mpich_starts(folder):
    patch = """
    import os, hallmpi.parallel
    hallmpi.parallel.library, hallmpi.parallel.world = lambda: "MPICH 4.3.0", None
    os.environ.update(OMPI_COMM_WORLD_SIZE="2", OMPI_COMM_WORLD_RANK="0")
    """
    assert "does not belong to MPICH" in run(write("in.toml", QUICK), patch=patch, status=2).stderr
