"""Each fault ends with a clear message, without a hang, and with nothing lost."""

import errno
import io
import itertools
import os
import subprocess
import threading
import time
from pathlib import Path

import h5py
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import FREE, QUICK, ROOT, datasets, exported, kill, long_input, run, start, wait_for, write

import hallmpi
from hallmpi.runner.board import Board
from hallmpi.runner.progress import Progress
from hallmpi.runner.stopping import Alarm
from hallmpi.storage import files, hdf5, lock, reader, writer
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


@pytest.mark.long
@pytest.mark.parametrize("limit", [3_000, 60_000, 900_000], ids=["at the start", "in a checkpoint", "in the output"])
def test_a_full_disk(folder, limit):
    patch = f"""
    import resource, sys
    from mpi4py import MPI
    sys.dont_write_bytecode = True  # Python would keep the truncated files, and break every later test
    resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))
    """
    write("in.toml", QUICK + "[output]\nk_resolved = 'n_k'")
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


@pytest.mark.long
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


@pytest.mark.long
def test_a_file_system_without_locks(folder):
    subprocess.run(["cc", "-shared", "-fPIC", write("shim.c", NO_LOCKS), "-o", "shim.so", "-ldl"], check=True)
    env = {"LD_PRELOAD": str(folder / "shim.so"), "PMIX_MCA_gds": "hash"}
    assert run(patch="import fcntl; fcntl.flock(open('shim.c'), fcntl.LOCK_SH)", env=env, status=1).stderr.count(
        "No locks"
    )
    write("in.toml", QUICK + "[output]\nk_resolved = true\nk_mesh = 8")
    for _ in range(2):
        run("in.toml", ranks=2, env=env)
    assert "8 ok" in run("show", "in.h5", env=env).stdout


@pytest.mark.parametrize("ranks", ["(0,)", "(2,)", "(0, 1, 2)"])
@pytest.mark.long
def test_an_exception_on_any_rank_ends_the_job_with_one_message(folder, ranks):
    patch = f"""
    from mpi4py import MPI
    from hallmpi.monte_carlo.chains import Chains
    if MPI.COMM_WORLD.rank in {ranks}:
        Chains.advance = lambda *_, **__: {{}}["planted"]
    """
    write("in.toml", long_input(10**6).replace("[4, 8]", "4").replace(', "atomic", "perturbation"', ""))
    log = run("in.toml", ranks=3, patch=patch, status=1).stderr
    assert log.count("KeyError: 'planted'") == log.count("internal error on rank") == 1


def test_one_failed_point_does_not_stop_the_scan(folder):
    patch = """
    from hallmpi.monte_carlo import chains
    real = chains.Chains.advance
    def advance(self, sampling, blocks, measure):
        self.sums[:] += float("nan") if sampling.global_moves else 0
        return real(self, sampling, blocks, measure)
    chains.Chains.advance = advance
    """
    run(write("in.toml", QUICK), ranks=3, patch=patch, status=3)
    rows = exported("in.h5")
    assert [(row["method"], row["U"], row["hall"]) for row in rows if row["status"] != "ok"] == [("dmft", "8.0", "")]


def test_a_live_lock_of_another_machine_with_our_name_is_respected(folder, monkeypatch):
    monkeypatch.setattr(lock, "GRACE_SECONDS", 0.1)
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.02)
    workspace = Workspace(Path("in.h5"))
    theirs = lock.Lock(workspace)
    try:
        # Their process number means nothing here, and only their boot id tells us so.
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        machine = (workspace.folder / "lock.1").read_text().split("\n")[0]
        write(workspace.folder / "lock.1", f"{machine.replace(boot, 'another-boot')}\n999999999\n1")
        with pytest.raises(hallmpi.InputError, match="another running job"):
            lock.Lock(workspace)
    finally:
        theirs.release()


K_RESOLVED = FREE + "[output]\nk_resolved = 'n_k'\nk_mesh = 8"
SPOIL_SLABS = """
import h5py, itertools
from mpi4py import MPI
real, count = h5py.Dataset.__setitem__, itertools.count()
def setitem(self, where, values):
    if not ({condition}):
        return real(self, where, values)
    {effect}
h5py.Dataset.__setitem__ = setitem
"""
REFUSAL = 'raise OSError("Can\'t perform independent write when MPI_File_sync is required by ROMIO driver")'
needs_mpio = pytest.mark.skipif(not h5py.get_config().mpi, reason="h5py is serial")


def assert_whole(path, driver):
    hallmpi.run("in.toml", "plain.h5")
    assert datasets(path) == datasets("plain.h5")
    with h5py.File(path) as file:
        assert file.attrs["hdf5_driver"] == driver


@needs_mpio
@pytest.mark.parametrize(
    ("condition", "effect", "cause"),
    [
        ("self.file.filename.endswith('.draft')", REFUSAL, "MPI_File_sync is required"),
        ("MPI.COMM_WORLD.rank == 1", REFUSAL, "MPI_File_sync is required"),
        ("MPI.COMM_WORLD.rank == 1 and 'n_k' in self.name and next(count) == 2", "pass", "did not arrive"),
    ],
    ids=["refused", "refused on one rank", "one slab lost"],
)
@pytest.mark.long
def test_a_failed_parallel_write_falls_back_to_the_gathered_one(folder, condition, effect, cause):
    patch = SPOIL_SLABS.format(condition=condition, effect=effect)
    log = run(write("in.toml", K_RESOLVED), ranks=2, patch=patch).stderr
    assert log.count(cause) == log.count("rank 0 gathered") == 1
    assert_whole("in.h5", b"serial")


@pytest.mark.long
def test_an_output_whose_slabs_never_arrive_is_not_put_in_place(folder):
    patch = SPOIL_SLABS.format(condition="'n_k' in self.name", effect="pass")
    assert "did not arrive" in run(write("in.toml", K_RESOLVED), ranks=2, patch=patch, status=2).stderr
    assert "k_resolved/8/n_k" not in hallmpi.load("in.h5").arrays()
    assert "0 of 1 points" in run("in.toml").stderr
    assert_whole("in.h5", b"mpio" if h5py.get_config().mpi else b"serial")


@needs_mpio
@pytest.mark.long
@pytest.mark.parametrize("trouble", ['raise OSError("planted")', "ctypes.PyDLL(None).sleep(1000)"])
def test_ranks_that_lose_each_other_in_mpi_io_end_the_job(folder, trouble):
    """In the second case both ranks wait inside C, where they keep Python's lock."""
    patch = f"""
    import ctypes, h5py
    from mpi4py import MPI
    from hallmpi.storage import publish
    publish.COLLECTIVE_SECONDS, real = 1, h5py.File.__init__
    def init(self, *arguments, driver=None, **options):
        if driver == "mpio" and MPI.COMM_WORLD.rank == 1:
            {trouble}
        real(self, *arguments, driver=driver, **options)
    h5py.File.__init__ = init
    """
    assert "MPI-IO does not answer" in run(write("in.toml", K_RESOLVED), ranks=2, patch=patch, status=2).stderr
    assert "0 of 1 points" in run("in.toml").stderr


def test_an_order_to_stop_changes_a_known_file_and_survives_failures(folder, monkeypatch):
    workspace = Workspace(Path("in.h5"))
    workspace.folder.mkdir()
    workspace.reset_scratch()
    names = os.listdir(workspace.scratch)
    giver, taker = (Board(workspace, Alarm(), Progress(quiet=True), team, 2) for team in (0, 1))

    def broken(*arguments, **options):
        raise OSError(errno.EIO, "Input/output error")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", broken)
        giver.order_stop()
        assert not taker.should_stop()
    deadline = time.monotonic() + 60
    while giver.should_stop() and not taker.should_stop():
        assert time.monotonic() < deadline
    assert taker.stopping and os.listdir(workspace.scratch) == names


@given(writes=st.lists(st.tuples(st.integers(0, 60), st.binary(max_size=20)), max_size=12), limit=st.integers(0, 40))
def test_joined_writes_and_cached_reads_see_the_bytes_of_a_plain_file(tmp_path_factory, writes, limit):
    path, plain = tmp_path_factory.mktemp("streams") / "file", io.BytesIO()
    with pytest.MonkeyPatch.context() as patch:
        for name, value in (("WRITE_BYTES", limit), ("BLOCK_BYTES", 7), ("KEPT_BLOCKS", 2)):
            patch.setattr(hdf5, name, value)
        with hdf5.Sink(path, "w+") as sink:
            for file, (offset, data) in itertools.product((sink, plain), writes):
                file.seek(offset)
                file.write(data)
            sink.flush()
        assert path.read_bytes() == plain.getvalue()
        with hdf5.Source(path) as source:
            for offset, data in writes:
                source.seek(offset)
                source.readinto(buffer := bytearray(len(data)))
                assert buffer == plain.getvalue()[offset : offset + len(data)]


def test_a_read_that_fails_in_the_middle_of_a_copy_is_reported(folder, monkeypatch):
    """HDF5's own copy would crash."""
    stored, real = reader.read_file(ROOT / "tests/fixtures/format1_result.h5"), os.preadv
    monkeypatch.setattr(files, "RETRY_PAUSES", ())
    monkeypatch.setattr(hdf5, "BLOCK_BYTES", 512)
    for good_reads in range(5, 300, 10):
        reads = itertools.count()

        def failing(*arguments, reads=reads, good_reads=good_reads):
            if next(reads) >= good_reads:
                raise OSError(errno.EIO, "planted")
            return real(*arguments)

        monkeypatch.setattr(os, "preadv", failing)
        with pytest.raises(hallmpi.InputError, match=r"cannot be read \(planted\)"):
            writer.write_run(folder / "out.h5", folder / "draft.h5", stored)
        assert not (folder / "out.h5").exists()
