"""Launchers and task farms. tests/test_slurm.py tries the same under a real SLURM."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import ENVIRONMENT, FREE, ROOT, exported, family, finish, long_input, run, start, wait_for, write

from hallmpi.machine import processes
from hallmpi.runner.stopping import allocation_seconds

STEP = {"SLURM_JOB_ID": "7", "SLURM_JOBID": "7", "SLURM_STEP_ID": "0", "SLURM_STEPID": "0", "SLURM_PROCID": "0"}
STEP |= {"SLURM_NODELIST": "node", "SLURM_JOB_END_TIME": "9" * 11}


def farm(first, second, status=0, options=(), **variables):
    """Run `mpirun -n 1 hallmpi FIRST : -n 1 OPTIONS hallmpi SECOND`."""
    command = [ROOT / "scripts/mpirun.sh", sys.prefix, "1", "-m", "hallmpi", *first.split()]
    command += [":", "-n", "1", *options, sys.executable, "-m", "hallmpi", *second.split()]
    outcome = subprocess.run(
        command, env=ENVIRONMENT | variables, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=240
    )
    assert outcome.returncode == status, outcome.stderr
    return outcome


@pytest.fixture
def inputs(folder):
    write("a.toml", FREE)
    write("b.toml", FREE.replace("1.54", "0.5"))


def test_independent_processes_each_do_their_own_work(inputs):
    farm("a.toml", "b.toml", HALLMPI_INDEPENDENT="1")
    assert [exported(f"{name}.h5")[0]["n"] for name in "ab"] == ["1.54", "0.5"]
    printed = farm("export a.h5", "export b.h5", HALLMPI_INDEPENDENT="1").stdout
    assert ",1.54," in printed and ",0.5," in printed


@pytest.mark.parametrize("second", ["b.toml", "a.toml -o b.h5", "show a.h5"])
def test_ranks_whose_arguments_differ_are_refused(inputs, second):
    log = farm("a.toml", second, status=2).stderr
    assert log.count(f"rank 1 `{second}`") == log.count("HALLMPI_INDEPENDENT=1") == 1
    assert not list(Path().glob("*.h5*"))


@pytest.mark.long
def test_ranks_in_different_folders_are_refused_unless_all_paths_are_absolute(inputs, folder):
    (folder / "other").mkdir()
    options = ["-wdir", folder / "other"]
    assert f"rank 1 in {folder / 'other'}" in farm("a.toml", "a.toml", status=2, options=options).stderr
    farm(f"{folder}/a.toml -o {folder}/a.h5", f"{folder}/a.toml --output {folder}/a.h5", options=options)
    assert exported("a.h5")[0]["status"] == "ok"


@pytest.mark.long
def test_under_mpirun_a_report_is_printed_once(inputs):
    printed = run("a.toml", "--check", ranks=2).stdout
    assert printed.count("is valid") == printed.count("on 2 rank(s)") == 1
    run("a.toml")
    assert run("export", "a.h5", ranks=2).stdout.count("scan1,free") == 1


@pytest.mark.long
def test_a_script_under_mpirun_may_ask_for_a_report_on_one_rank_or_on_all(inputs):
    run("a.toml")
    export = [sys.executable, "-m", "hallmpi", "export", "a.h5"]
    program = f"""
    import subprocess
    from mpi4py import MPI
    for _ in range(2 - MPI.COMM_WORLD.rank):
        subprocess.run({export}, check=True)
    raise SystemExit
    """
    outcome = run(ranks=2, patch=program)
    assert outcome.stdout.count("scan1,free") == 2 and outcome.stderr.count("only rank 0 runs `export`") == 1


@pytest.mark.parametrize(
    "step", [{"SLURM_STEP_NUM_TASKS": "1"}, {"SLURM_STEP_NUM_TASKS": "2", "SLURM_PTY_PORT": "1"}], ids=["one", "shell"]
)
@pytest.mark.long
def test_a_lone_process_works_in_a_step(inputs, step):
    assert "1 ok" in run("a.toml", env=STEP | step).stdout
    assert "1 ok" in run("show", "a.h5", env=STEP | step).stdout
    program = "import hallmpi, os; hallmpi.run('b.toml'); assert os.environ['SLURM_JOB_ID'] == '7'"
    subprocess.run([sys.executable, "-c", program], env=ENVIRONMENT | STEP | step, check=True)


def test_check_works_in_a_step_that_could_not_run_the_job(inputs):
    step = STEP | {"SLURM_STEP_NUM_TASKS": "4"}
    assert "on 4 rank(s)" in run("a.toml", "--check", env=step).stdout
    assert "each is alone" in run("a.toml", env=step, status=2).stderr


@pytest.mark.parametrize("variables", [("PMI_SIZE", "PMI_RANK"), ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID")])
@pytest.mark.long
def test_a_launcher_from_another_mpi(inputs, variables):
    # The variables appear only after MPI has started alone, as with a launcher that it does not know.
    patch = "import os; from mpi4py import MPI; os.environ.update({{'{}': '4', '{}': '{}'}})"
    assert "each is alone" in run("a.toml", patch=patch.format(*variables, 0), status=2).stderr
    assert run("a.toml", patch=patch.format(*variables, 3), status=2).stderr == ""
    assert not Path("a.h5").exists()


def test_open_mpis_launcher_is_refused_before_mpich_starts(inputs):
    patch = """
    import os
    from hallmpi.machine import mpi
    mpi.library, mpi.world = lambda: "MPICH 4.3.0", None
    os.environ.update(OMPI_COMM_WORLD_SIZE="2", OMPI_COMM_WORLD_RANK="0")
    """
    assert "does not belong to MPICH" in run("a.toml", patch=patch, status=2).stderr


def mock(name, script):
    """Put a command on a PATH, and return that PATH."""
    Path(write(name, f"#!/bin/sh\n{script}")).chmod(0o755)
    return f"{Path.cwd()}{os.pathsep}{ENVIRONMENT['PATH']}"


@pytest.mark.parametrize(("library", "plugin"), [("Open MPI 4.1.4", "pmix"), ("MPICH 4.3.0", "pmi2")])
def test_launch_gives_srun_the_plugin_of_its_own_mpi_and_returns_its_status(folder, library, plugin):
    path = mock("srun", '[ "$1" = --mpi=list ] && echo none pmi2 pmix && exit\necho "$@"; exit 3')
    patch = f"from hallmpi.machine import mpi; mpi.library = lambda: '{library}'"
    env = {"PATH": path, "SLURM_JOB_ID": "7", "SLURM_NTASKS": "2"}
    words = run("launch", "a.toml", "--fresh", patch=patch, env=env, status=3).stdout.split()
    assert words[0] == f"--mpi={plugin}" and words[-4:] == ["-m", "hallmpi", "a.toml", "--fresh"]


def test_launch_takes_the_launcher_that_the_site_names_and_explains_itself_outside_slurm(inputs):
    assert "1 ok" in run("launch", "a.toml", env={"HALLMPI_LAUNCHER": "env A='b c'"}).stdout
    assert "cannot be started" in run("launch", "a.toml", env={"HALLMPI_LAUNCHER": "absent"}, status=2).stderr
    assert "not a command" in run("launch", "a.toml", env={"HALLMPI_LAUNCHER": "env '"}, status=2).stderr
    assert "belongs in a SLURM job" in run("launch", "a.toml", status=2).stderr


def test_the_last_task_of_an_array_asks_for_its_own_time(folder, monkeypatch):
    # As SLURM does, the array's own number lists all its tasks.
    monkeypatch.setenv("PATH", mock("squeue", '[ "$3" = 40_2 ] || echo 1:00\necho 59:00'))
    for name, value in (("JOB_ID", "40"), ("ARRAY_JOB_ID", "40"), ("ARRAY_TASK_ID", "2"), ("JOB_END_TIME", "")):
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert allocation_seconds() == 59 * 60


WRAPPERS = {
    "a shell script": '#!/bin/sh\n"$@"\nexit $?',
    "a program that the signal kills": f"#!{sys.executable}\nimport subprocess, sys\nsubprocess.run(sys.argv[1:])",
}


@pytest.mark.parametrize("wrapper", WRAPPERS.values(), ids=list(WRAPPERS))
def test_launch_stops_the_ranks_behind_a_wrapper_and_waits_for_them(folder, wrapper):
    Path(write("wrapper", wrapper)).chmod(0o755)
    process = start("launch", write("long.toml", long_input(10**9)), env={"HALLMPI_LAUNCHER": "./wrapper"})
    wait_for(lambda: list(Path("long.h5.work").glob("*running.h5")), process)
    started = family(process.pid)[1:]
    process.send_signal(signal.SIGUSR1)
    try:
        assert process.wait(timeout=120) == 75
        assert not any(map(processes.find, started)) and not Path("long.h5.work").exists()
    finally:
        for pid in filter(processes.find, started):
            os.kill(pid, signal.SIGKILL)
    assert "stopped by SIGUSR1" in finish(process).stderr
