"""Files written in format 2 must open, whole, in every later release. Never regenerate the fixtures."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import ROOT, exported, write
from transport_reference import ROWS

import hallmpi
from hallmpi.cli import main
from hallmpi.storage import lock

FIXTURES = ROOT / "tests/fixtures"
TOO_FEW_SLICES = "target_error not reached, which needs a larger number of slices"


@pytest.fixture
def restore(folder, monkeypatch):
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.1)

    def copy(name):
        shutil.copytree(FIXTURES / name, folder, dirs_exist_ok=True)
        with h5py.File("old.h5") as file:
            assert file.attrs["format_version"] == 2
        return hallmpi.load("old.h5")

    return copy


def test_a_result_opens_with_all_its_numbers_and_arrays(restore):
    results = restore("format2_result")
    assert results.title == "Format 2, Å" and list(results["status"]) == ["ok"] * 6
    assert list(results["solver"]) == ["nrg", "nrg", "", "", "", "ed"]
    with h5py.File("old.h5") as file:
        for name in set(file["results"]) - {"settings", "revision"}:
            stored = file[f"results/{name}"]
            np.testing.assert_array_equal(results[name], stored.asstr()[()] if stored.dtype.kind == "S" else stored[()])
        for row, group in file["points"].items():
            names = []
            group.visit(names.append)
            stored = {name: group[name][()] for name in names if isinstance(group[name], h5py.Dataset)}
            np.testing.assert_equal(results.arrays(int(row)), stored)
    assert [main([command, "old.h5"]) for command in ("show", "export")] == [0, 0]


@pytest.mark.long
def test_a_result_is_drawn(restore):
    restore("format2_result")
    assert main(["plot", "old.h5"]) == 0


def test_a_result_is_reused_as_it_is(restore):
    restore("format2_result")
    before = exported("old.h5")
    hallmpi.run("old.toml")
    assert exported("old.h5") == before


def test_finished_rows_go_on_when_more_is_asked(restore):
    before = restore("format2_result")
    text = Path("old.toml").read_text(encoding="utf-8")
    text = text.replace("[1, 4]", "[1, 4, 9]").replace("chains = 32", "chains = 32, target_error = 7e-4")
    after = hallmpi.run(write("old.toml", text))
    assert set(after["status"]) == {"ok"}
    assert len(after.select(scan="nrg").arrays()["transport/probe/hall"]) == 3
    assert after.select(scan="nrg")["iterations"] == before.select(scan="nrg")["iterations"]
    assert after.select(scan="dqmc")["sweeps"] > before.select(scan="dqmc")["sweeps"]
    assert np.all(abs(after["hall"] - before["hall"]) <= 3 * before["hall_error"])


def test_a_killed_run_of_nrg_resumes(restore):
    assert list(restore("format2_killed_nrg")["status"]) == ["running"]
    resumed = hallmpi.run("old.toml")
    assert list(resumed["status"]) == ["ok"] and not Path("old.h5.work").exists()
    for name, (value, error) in ROWS[3].dc.items():
        assert abs(resumed[name][0] - value) < 2 * np.hypot(error, resumed[f"{name}_error"][0])


@pytest.mark.long
@pytest.mark.parametrize(("name", "hall", "status"), [("dqmc", 2.7082, "ok"), ("skewed", 2.5475, TOO_FEW_SLICES)])
def test_a_killed_run_of_dqmc_resumes(restore, name, hall, status):
    """The values are DMFT's, which is right to 0.2% here. The second input fixes slices too few for its target."""
    killed = restore(f"format2_killed_{name}")
    assert list(killed["status"]) == ["running"]
    resumed = hallmpi.run("old.toml")
    assert list(resumed["status"]) == [status] and not Path("old.h5.work").exists()
    assert resumed["sweeps"] > killed["sweeps"] and resumed["iterations"] > killed["iterations"]
    assert abs(resumed["hall"] - killed["hall"]) < 3 * killed["hall_error"]
    assert abs(resumed["hall"] - hall) < 3 * resumed["hall_error"] + 2e-3 * hall


@pytest.mark.long
def test_a_row_whose_bath_missed_the_van_hove_point_is_mended_when_it_goes_on(restore):
    assert restore("format2_result").select(scan="van_hove")["resistivity"] == pytest.approx(3.23e-5, rel=0.01)
    text = Path("old.toml").read_text(encoding="utf-8")
    text = text.replace("transport = {}", "transport = {}\ndmft = { max_iterations = 41 }")
    row = hallmpi.run(write("old.toml", text)).select(scan="van_hove")
    assert row["status"] == "ok" and abs(row["resistivity"] - 5.32e-5) < 2 * row["resistivity_error"]
