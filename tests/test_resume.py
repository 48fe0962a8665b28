"""Stopping, killing and changing a run."""

import os
import random
import shutil
import signal
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import FREE, QUICK, datasets, exported, finish, kill, long_input, ranks_of, run, start, wait_for, write

import hallmpi
from hallmpi.cli import main
from hallmpi.storage.reader import read_run, read_state

SWEEPS, ENDLESS = 20_000, 10**9
# Rounds as short as the checkpoint interval put checkpoints in the middle of iterations.
SHORT_ROUNDS = "from hallmpi.monte_carlo import rounds; rounds.ROUND_SECONDS = 0.01\n"
# One short round outlasts the checkpoint interval. The next waits for the stop, so that a small job cannot end first.
HELD_ROUNDS = """
import itertools, time
from hallmpi.monte_carlo import rounds
count, real = itertools.count(), rounds.work_on
def work_on(share, seconds, interrupted):
    time.sleep(0.1)
    while next(count) and not interrupted():
        time.sleep(0.01)
    return real(share, 0, interrupted)
rounds.work_on = work_on
"""
KILL_IN_WRITE = """
import itertools, os, signal
count, real = itertools.count(1), os.pwrite
def pwrite(descriptor, data, offset):
    if next(count) == {}:
        real(descriptor, data[: len(data) // 2], offset)
        os.kill(os.getpid(), signal.SIGKILL)
    return real(descriptor, data, offset)
os.pwrite = pwrite
"""
KILL_IN_PARALLEL_WRITE = """
import os, signal
from hallmpi.runner import k_resolved
k_resolved.producer = lambda *_: lambda name: lambda rows: os.kill(os.getpid(), signal.SIGKILL)
"""


def contents(path):
    results = hallmpi.load(path)
    return exported(path), [results.arrays(row)["k_resolved/12/n_k"].tolist() for row in range(len(results))]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    hallmpi.run(write(folder / "in.toml", long_input(SWEEPS)), folder / "in.h5")
    return contents(folder / "in.h5")


def checkpoints():
    return list(Path("in.h5.work").glob("*.h5"))


@pytest.mark.parametrize("seed", [*range(2), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 21))])
def test_a_killed_run_resumes_on_other_ranks_to_the_same_numbers(folder, unbroken, seed):
    chance = random.Random(seed)
    before, after = chance.sample([1, 2, 3], 2)
    write("in.toml", long_input(SWEEPS))
    if seed % 2:
        process = start("in.toml", ranks=before, patch=SHORT_ROUNDS)
        wait_for(Path("in.h5").exists, process)
        time.sleep(chance.uniform(0, 0.5))
        kill(process)
    else:
        patch = KILL_IN_WRITE.format(chance.randint(1, 6)) if seed else KILL_IN_PARALLEL_WRITE
        assert finish(start("in.toml", ranks=before, patch=SHORT_ROUNDS + patch)).returncode != 0
    run("in.toml", ranks=after)
    assert contents("in.h5") == unbroken
    assert sorted(path.name for path in folder.iterdir()) == ["in.h5", "in.toml"]


@pytest.mark.long
def test_signals_to_any_rank_stop_the_job_and_lose_nothing(folder, unbroken):
    write("in.toml", long_input(SWEEPS))
    for ranks, number, target in (
        (0, signal.SIGTERM, None),
        (2, signal.SIGUSR1, 1),
        (3, signal.SIGTERM, 2),
        (0, signal.SIGINT, None),
    ):
        process = start("in.toml", ranks=ranks, patch=HELD_ROUNDS)
        wait_for(checkpoints, process)
        os.kill(process.pid if target is None else ranks_of(process)[target], number)
        outcome = finish(process)
        assert outcome.returncode == 75 and f"stopped by {number.name}" in outcome.stderr
        assert not Path("in.h5.work").exists()
    assert "resumed from a checkpoint" in run("in.toml").stderr
    assert contents("in.h5") == unbroken


@pytest.mark.long
def test_a_wall_time_shorter_than_the_start_up_still_gains_ground(folder, unbroken):
    write("in.toml", long_input(SWEEPS, interval=1000))
    done = []
    for _ in range(2):
        assert "time limit" in run("in.toml", "--wall-time", "00:00:00.1", patch=HELD_ROUNDS, status=75).stderr
        state = next(filter(None, map(read_state, read_run(Path("in.h5")).entries)))
        done.append((int(state["iteration"]), sum(int(state[f"levels/{i}/task/done"].sum()) for i in (0, 1))))
    assert (0, 0) < done[0] < done[1]
    allocation = {"SLURM_JOB_END_TIME": str(int(time.time()) + 1)}
    assert "time limit" in run("in.toml", patch=HELD_ROUNDS, status=75, env=allocation).stderr
    hallmpi.run("in.toml")
    assert contents("in.h5") == unbroken


@pytest.mark.long
def test_show_export_and_plot_work_while_running_and_after_a_kill(folder, capsys):
    process = start(write("in.toml", long_input(10**5).replace("[4, 8]", "[4, 5, 6, 7, 8]")), patch=SHORT_ROUNDS)
    wait_for(lambda: checkpoints() and any(row["hall"] for row in exported("in.h5")), process)
    kill(process)
    for command in ("show", "export", "plot"):
        assert main([command, "in.h5"]) == 0
    printed = capsys.readouterr().out
    assert "running" in printed and "pending" in printed and "in_plots/a.png" in printed


def test_added_points_reuse_the_rest_and_removed_ones_are_kept(folder):
    hallmpi.run(write("in.toml", QUICK))
    first = exported("in.h5")
    log = run(write("in.toml", QUICK.replace("[2, 8]", "[3, 8]"))).stderr
    assert "4 of 8 points to compute" in log and "4 stored points" in log
    assert len(exported("in.h5")) == 12 and all(row in exported("in.h5") for row in first)
    assert hallmpi.load("in.h5").select(method="dmft", U=2).arrays()["sigma"][0].real == pytest.approx(1.586, abs=0.01)
    assert "0 of 8 points" in run(write("in.toml", QUICK.replace('"a"', '"renamed"'))).stderr
    assert len(hallmpi.run("in.toml", fresh=True)) == 8


def test_a_tighter_target_goes_on_from_the_stored_sweeps(folder):
    loose = hallmpi.run(write("in.toml", QUICK)).select(method="dmft", U=8)
    history = loose.arrays()["history/hall"]
    tight = hallmpi.run(write("in.toml", QUICK + "[dmft]\ntarget_error = 4e-5")).select(method="dmft", U=8)
    assert tight["hall_error"] <= 4e-5 * tight["hall"] < loose["hall_error"]
    assert set(history) < set(tight.arrays()["history/hall"])
    assert hallmpi.run(write("in.toml", QUICK)).select(method="dmft", U=8)["hall"] == tight["hall"]


def test_outputs_asked_for_later_are_added(folder):
    hallmpi.run(write("in.toml", QUICK))
    arrays = hallmpi.run(write("in.toml", QUICK + "[output]\ndensity_of_states = true\nk_resolved = 'n_k'")).arrays(7)
    assert np.trapezoid(arrays["density_of_states/value"], arrays["density_of_states/omega"]) == pytest.approx(
        1, abs=0.01
    )
    assert set(arrays) == set(hallmpi.run(write("in.toml", QUICK)).arrays(7)) >= {"k_resolved/128/n_k"}


@pytest.mark.parametrize(
    ("changed", "key"),
    [
        (QUICK.replace("t = -1", "t = -1.1"), "lattice.t was -1 and is now -1.1"),
        (QUICK.replace("t = -1", "t = -1\nt_prime = -0.5"), "lattice.t_prime"),
        (QUICK + "[dmft]\nseed = 2", "dmft.seed was 1 and is now 2"),
        (QUICK + "[dmft]\nslices = 32", "dmft.slices"),
        (QUICK + "[dmft]\nsolver = 'ed'", "dmft.solver"),
        (QUICK + "[numerics]\nmesh = 32", "numerics.mesh"),
    ],
    ids=lambda value: value[:12].strip(),
)
def test_a_change_that_would_make_stored_work_wrong_is_refused(folder, changed, key):
    hallmpi.run(write("in.toml", QUICK.replace("[2, 8]", "2")))
    before = Path("in.h5").read_bytes()
    with pytest.raises(hallmpi.InputError, match=key):
        hallmpi.run(write("in.toml", changed))
    assert Path("in.h5").read_bytes() == before


def test_checkpoints_of_a_deleted_output_are_not_mixed_in(folder):
    process = start(write("in.toml", long_input(ENDLESS)), patch=SHORT_ROUNDS)
    wait_for(checkpoints, process)
    kill(process)
    Path("in.h5").unlink()
    names = [path.name for path in checkpoints()]
    log = run(write("in.toml", long_input(3000))).stderr
    assert "resumed" not in log and "cannot be used are kept" in log
    assert sorted(os.listdir("in.h5.work")) == sorted(f"{name}.set-aside" for name in names)


@pytest.mark.long
@pytest.mark.parametrize(("value", "message"), [(np.nan, "holds NaN"), (0.123, "fails its checksum")])
def test_a_damaged_checkpoint_is_named_and_its_point_redone(folder, unbroken, value, message):
    run(write("in.toml", long_input(SWEEPS)), "--wall-time", "00:00:00.1", patch=HELD_ROUNDS, status=75)
    with h5py.File("in.h5", "r+") as file:
        next(iter(file["checkpoint"].values()))["floats"][3] = value
    assert message in run("in.toml", ranks=2).stderr
    assert contents("in.h5") == unbroken


def stored_sweeps():
    return max(hallmpi.load("in.h5").select(method="dmft")["sweeps"])


@pytest.fixture(scope="module")
def killed_twice(tmp_path_factory):
    """An output that holds a checkpoint, and a journal that holds a later one."""
    patch = """
    import os, signal
    from hallmpi.runner.journal import Journal
    real = Journal.save
    def save(self, running=None):
        real(self, running)
        if running and running.result.iterations == {}:
            os.kill(os.getpid(), signal.SIGKILL)
    Journal.save = save
    """
    folder = tmp_path_factory.mktemp("killed")
    write(folder / "in.toml", long_input(3000, interval=0).replace("[4, 8]", "4"))
    for iterations in (1, 2):
        run(folder / "in.toml", "-o", folder / "in.h5", patch=patch.format(iterations), status=-signal.SIGKILL)
    return folder


@pytest.fixture
def killed(folder, killed_twice):
    shutil.copytree(killed_twice, folder, dirs_exist_ok=True)
    (journal,) = checkpoints()
    return journal


def test_a_journal_that_cannot_be_read_ends_the_job_and_is_kept(killed):
    patch = """
    import errno, os
    from hallmpi.storage import files
    files.RETRY_PAUSES, real = (0, 0), os.preadv
    def preadv(descriptor, *rest):
        if "running" in os.readlink(f"/proc/self/fd/{descriptor}"):
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return real(descriptor, *rest)
    os.preadv = preadv
    """
    before = stored_sweeps()
    for command in (["in.toml"], ["show", "in.h5"]):
        log = run(*command, patch=patch, status=2).stderr
        assert f"{killed}: cannot be read (Input/output error)" in log and "--fresh" not in log
    assert stored_sweeps() == before > 0


def cut_short(path):
    os.truncate(path, 5000)


def spoil_the_state(path):
    with h5py.File(path, "r+") as file:
        file["checkpoint/000000/floats"][3] = 0.123


@pytest.mark.parametrize("damage", [cut_short, spoil_the_state])
def test_a_damaged_journal_is_set_aside_and_the_checkpoint_before_it_is_used(killed, damage):
    damage(killed)
    content = killed.read_bytes()
    log = run("in.toml").stderr
    assert "a checkpoint is skipped" in log and "1 resumed from a checkpoint" in log
    assert Path(f"{killed}.set-aside").read_bytes() == content
    hallmpi.run("in.toml", "unbroken.h5")
    assert datasets("in.h5") == datasets("unbroken.h5")


def test_a_rerun_removes_the_empty_folder_of_a_job_killed_at_its_very_end(folder):
    hallmpi.run(write("in.toml", FREE))
    written = os.stat("in.h5").st_mtime_ns
    os.mkdir("in.h5.work")
    hallmpi.run("in.toml")
    assert sorted(os.listdir()) == ["in.h5", "in.toml"] and os.stat("in.h5").st_mtime_ns == written


def test_a_finished_job_writes_nothing_and_a_new_title_writes_once(folder, monkeypatch):
    def stamps():
        return [(found.st_ino, found.st_mtime_ns, found.st_ctime_ns) for found in map(os.stat, (".", "in.h5"))]

    text = FREE + "[output]\nk_resolved = true\nk_mesh = 8"
    hallmpi.run(write("in.toml", text))
    before = stamps()
    outcome = run("in.toml", ranks=2)
    assert "up to date" in outcome.stderr and "1 ok" in outcome.stdout and stamps() == before

    renamed, real = [], Path.replace
    monkeypatch.setattr(Path, "replace", lambda draft, target: renamed.append(target) or real(draft, target))
    results = hallmpi.run(write("in.toml", "title = 'new'\n" + text))
    assert results.title == "new" and "k_resolved/8/n_k" in results.arrays() and renamed == [Path("in.h5")]
