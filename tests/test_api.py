import subprocess
import sys
import time

import pytest
from support import ENVIRONMENT, QUICK, long_input, write

import hallmpi

UNTOUCHED = """
import logging, os, signal, sys, warnings
import numpy, scipy.linalg, threadpoolctl

def state():
    threads = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
    handlers = [signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT)]
    return dict(os.environ), handlers, sys.excepthook, numpy.geterr(), threads, logging.root.handlers[:]

before = state()
import hallmpi
assert hallmpi.solve("dmft", U=2, n=1.54, T=1).status == "ok"
assert state() == before
assert not {"mpi4py", "h5py", "matplotlib"} & set(sys.modules)
"""


def test_importing_and_solving_change_no_global_state_and_need_no_mpi():
    assert subprocess.run([sys.executable, "-c", UNTOUCHED], env=ENVIRONMENT).returncode == 0


def test_the_public_names():
    assert sorted(hallmpi.__all__) == ["InputError", "PointResult", "Results", "__version__", "load", "run", "solve"]


def test_one_point_equals_its_row_in_a_run(folder):
    results = hallmpi.run(write("in.toml", QUICK), "out.h5")
    point = hallmpi.solve("dmft", U=8, n=1.54, T=1)
    row = hallmpi.load("out.h5").select(method="dmft", U=8)
    assert len(results) == 8 and len(row) == 1
    assert (row["hall"][0], row["sweeps"][0]) == (point.hall, point.sweeps)
    assert row.arrays().keys() == point.arrays.keys()


def test_arrays_stay_with_their_row_when_the_file_is_rewritten(folder):
    old = hallmpi.run(write("in.toml", QUICK)).select(method="perturbation", U=8)
    hallmpi.run(write("in.toml", QUICK.replace("[2, 8]", "[1, 2, 8]")))
    assert old.arrays()["sigma"][0] == pytest.approx(6.77013097 - 0.609081968j)


def test_bad_arguments_raise_input_error():
    with pytest.raises(hallmpi.InputError, match="outside"):
        hallmpi.solve("free", n=3, T=1)
    with pytest.raises(hallmpi.InputError, match="one point"):
        hallmpi.solve("free", n=[1, 1.2], T=1)


def test_unfinished_rows_come_with_a_warning(folder, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time())))
    with pytest.warns(RuntimeWarning, match="stopped by the time limit.*in.h5 are unfinished"):
        results = hallmpi.run(write("in.toml", long_input(10**9)))
    assert "running" in results["status"]
