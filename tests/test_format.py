"""Files written in format 1 must open, whole, in every later release. Never regenerate the fixtures."""

import shutil
from pathlib import Path

import h5py
import pytest
from support import ROOT, exported, write

import hallmpi
from hallmpi.cli import main
from hallmpi.storage import lock

FIXTURES = ROOT / "tests/fixtures"
REFERENCE = {"free": 2.44574342, "perturbation": 2.58170986, "dmft": 2.54745653, "atomic": 2.62530502}


def restore(name):
    """Copy a fixture into the working directory, with the input that it holds."""
    shutil.copy(FIXTURES / name, "old.h5")
    with h5py.File("old.h5") as file:
        assert file.attrs["format_version"] == 1
        return write("old.toml", file["input"][()].decode())


def assert_right(results):
    assert len(results) == 5 and set(results["status"]) == {"ok"}
    for method, hall, error in zip(results["method"], results["hall"], results["hall_error"], strict=True):
        assert abs(hall - REFERENCE[method]) < 4 * error + 1e-7


def assert_true_self_energy(arrays, scale=1):
    assert abs(arrays["sigma"][0].imag + scale * 0.156200888) < 4 * arrays["sigma_error"][0].imag < scale * 0.02


def test_a_result_opens_with_all_its_numbers(folder):
    restore("format1_result.h5")
    results = hallmpi.load("old.h5")
    assert_right(results)
    assert (results.title, results.energy_unit) == ("Format 1, Å", "meV")
    with h5py.File("old.h5") as file:
        for row in range(len(results)):
            stored = []
            file[f"points/{row:06d}"].visititems(lambda name, item, found=stored: found.append((name, item)))
            arrays = results.arrays(row)
            assert all((arrays[name] == item[()]).all() for name, item in stored if isinstance(item, h5py.Dataset))
    assert [main([command, "old.h5"]) for command in ("show", "export", "plot")] == [0, 0, 0]


def test_a_result_is_reused_and_can_be_refined(folder):
    text = Path(restore("format1_result.h5")).read_text(encoding="utf-8")
    before = exported("old.h5")
    hallmpi.run("old.toml")
    assert exported("old.h5") == before
    refined = hallmpi.run(write("old.toml", text.replace("[dmft]", "[dmft]\ntarget_error = 1e-4")))
    assert_right(refined)
    assert refined.select(scan="all", method="dmft")["hall_error"] < 1e-4 * 2.55


def test_a_checkpoint_from_the_middle_of_an_iteration_resumes(folder):
    restore("format1_checkpoint.h5")
    assert "running" in hallmpi.load("old.h5")["status"]
    resumed = hallmpi.run("old.toml")
    assert_right(resumed)
    assert resumed["hall"] == pytest.approx(hallmpi.load(FIXTURES / "format1_result.h5")["hall"], abs=3e-3)


def test_the_work_folder_of_a_killed_run_resumes(folder, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.1)
    shutil.copytree(FIXTURES / "format1_killed", folder, dirs_exist_ok=True)
    killed = hallmpi.load("old.h5")
    assert sorted(killed["status"]) == ["ok", "pending", "pending", "running"]
    history = killed.select(status="running").arrays()["history/hall"]
    resumed = hallmpi.run("old.toml")
    assert set(resumed["status"]) == {"ok"} and not Path("old.h5.work").exists()
    assert resumed.select(scan="first")["hall"] == killed.select(status="ok")["hall"]
    assert set(history) < set(resumed.select(scan="second").arrays()["history/hall"])
    assert_true_self_energy(resumed.select(scan="second").arrays())


def test_a_stored_point_gains_the_errors_of_sigma_when_it_goes_on(folder):
    text = Path(restore("format1_result.h5")).read_text(encoding="utf-8")
    assert "sigma_error" not in hallmpi.load("old.h5").select(scan="all", method="dmft").arrays()
    results = hallmpi.run(write("old.toml", text.replace("[dmft]", "[dmft]\nmax_iterations = 41")))
    assert_right(results)
    assert_true_self_energy(results.select(scan="all", method="dmft").arrays(), scale=10)
