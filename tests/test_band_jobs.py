"""Whole jobs with several bands: restarts, scans of mu, figures, and Matsubara data from end to end."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from band_models import fermi_liquid, real_axis, save_sigma
from band_reference import CASES, OBLIQUE
from sigma_files import columns
from support import ROOT, exported, run, run_with_two_kills, write

import hallmpi
from hallmpi.cli import main
from hallmpi.errors import InputError
from hallmpi.storage import lock

pytestmark = pytest.mark.usefixtures("folder")
KAGOME = """
lattice = { geometry = "kagome", t = 1 }
transport = { scattering_rate = { A = 0.01, B = 0.02, C = 0.03 }, target_error = 1e-3, omega = 0.3 }
output = { checkpoint_interval = 0 }
scan = { methods = "free", n = 2.4, T = 0.05 }
"""
SLOW_TILES = """
import time
from hallmpi.bands import mesh
from hallmpi.methods.several_bands import passes
passes.TILES_PER_RANK, tile = 1, mesh.Mesh.tile
mesh.Mesh.tile = lambda *arguments: time.sleep(0.2) or tile(*arguments)
"""


@pytest.mark.long
def test_a_killed_point_resumes_on_other_ranks_to_the_same_bits():
    run_with_two_kills(KAGOME, SLOW_TILES)
    unbroken = hallmpi.run(write("unbroken.toml", KAGOME))
    assert exported("job.h5") == exported("unbroken.h5") and list(unbroken["status"]) == ["ok"]
    np.testing.assert_equal(hallmpi.load("job.h5").arrays(), unbroken.arrays())


def test_stored_rows_are_reused_refined_or_refused_as_the_input_changes():
    text = KAGOME.replace("0.0", "0.").replace("1e-3", "0.02")
    first = hallmpi.run(write("in.toml", text))
    assert "1 of 2 points to compute" in run(write("in.toml", text.replace("2.4", "[2.4, 3]"))).stderr
    finer = hallmpi.run(write("in.toml", text.replace("0.02", "1e-5"))).select(n=2.4)
    assert finer["hall_dc_error"] < first["hall_dc_error"] / 3
    with pytest.raises(InputError, match="--fresh"):
        hallmpi.run(write("in.toml", text.replace("t = 1", "t = 1, t2 = 0.1")))


@pytest.mark.parametrize("geometry", ["honeycomb", "square"])
def test_a_scan_of_mu_gives_the_density_in_the_table_the_csv_and_the_figures(capsys, geometry):
    text = (
        f'lattice = {{ geometry = "{geometry}", t = 1 }}\nscan = {{ methods = "free", mu = [-0.5, 0, 0.5], T = 0.3 }}'
    )
    results = hallmpi.run(write("in.toml", text))
    half = 2 if geometry == "honeycomb" else 1
    assert list(results["mu"]) == [-0.5, 0, 0.5] and np.all(results["n_error"] < 1e-5)
    assert (
        results["n"] + results["n"][::-1] == pytest.approx([2 * half] * 3, abs=1e-6) and results["n"][0] < half - 0.05
    )
    assert [float(row["n"]) for row in exported("in.h5")] == list(results["n"])
    assert "0 of 3 points" in run("in.toml").stderr
    assert main(["show", "in.h5"]) == main(["plot", "in.h5"]) == 0 and "-0.5" in capsys.readouterr().out
    assert {path.name for path in Path("in_plots").glob("*.png")} == {"scan1.png", "scan1-band.png"}


def test_a_method_that_finds_mu_itself_refuses_it():
    with pytest.raises(InputError, match="`n`"):
        hallmpi.solve("dmft", U=4, mu=1, T=1)


def matsubara_data(parameters, T, noise):
    z = 1j * np.pi * T * np.arange(1, 400, 2)
    sigma = np.transpose([fermi_liquid(z, T, *own) for own in parameters])
    return z, sigma + noise * np.random.default_rng(5).normal(size=(len(z), 2 * len(parameters))).view(complex)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_matsubara_data_give_hall_precisely_and_dc_within_its_error(noise):
    model, n, T, _, parameters, (mu, hall, *dc) = CASES["xz_yz_fermi_liquid"]
    transport = {"self_energy": columns(*matsubara_data(parameters, T, noise))}
    result = hallmpi.solve("external", n=n, T=T, lattice=model.typed(), transport=transport)
    for name, value in (("mu", mu), ("hall", hall)):
        assert abs(getattr(result, name) - value) < 3 * getattr(result, f"{name}_error") < max(5 * noise, 1e-3)
    for name, value in zip(("hall_dc", "resistivity", "seebeck"), dc, strict=True):
        assert abs(getattr(result, name) - value) < 2 * getattr(result, f"{name}_error")
    assert result.hall_dc_error < 0.1 and result.arrays["spectrum/sigma"].imag.max() <= 0


def test_where_the_continuations_disagree_the_cell_stays_empty():
    transport = {"self_energy": columns(*matsubara_data([(4, 1, 3, 2)], 0.02, 3e-3))}
    result = hallmpi.solve("external", n=1.54, T=0.02, transport=transport)
    assert np.isnan(result.resistivity) and "continuations of Sigma disagree" in result.status
    assert result.hall_error < 0.01


@pytest.mark.long
def test_one_scan_with_a_file_for_each_temperature_is_stored_and_drawn():
    OBLIQUE.saved()
    liquids, omega = CASES["oblique_fermi_liquid"][4], real_axis(0.2, 801)
    save_sigma("warm.dat", omega, [fermi_liquid(omega, 0.3, *own) for own in liquids])
    columns(*matsubara_data(liquids, 0.2, 0), name="cold.dat")
    text = """
    lattice = { wannier90 = "m_hr.dat", orbitals = [{ position = [0, 0, 0] }, { position = [0.4, 0.3, 0] }] }
    transport = { self_energy = ["warm.dat", "cold.dat"], target_error = 0.3 }
    scan = { methods = "external", n = 1.7, T = ["0.3 eV", "0.2 eV"] }
    """
    results = hallmpi.run(write("in.toml", text))
    assert np.isfinite(results["hall_dc_cm3_per_C"]).all() and not any(results["warning"])
    assert results.arrays(0)["occupations"].sum() == pytest.approx(1.7, abs=1e-3)
    assert results.arrays(1)["sigma"].shape == (200, 2) and results.arrays(0)["spectrum/sigma"].shape == (801, 2)
    for path in ("m_hr.dat", "warm.dat", "cold.dat"):  # the results hold all that the figures need
        Path(path).unlink()
    assert main(["plot", "in.h5"]) == 0
    assert {path.stem for path in Path("in_plots").glob("*.png")} == {
        f"scan1{end}" for end in ("", "-transport", "-self-energy", "-band", "-external-spectral-function")
    }


def test_a_killed_run_of_format_3_opens_and_resumes(folder, monkeypatch):
    """Never regenerate its fixture."""
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.1)
    shutil.copytree(ROOT / "tests/fixtures/format3_killed_bands", folder, dirs_exist_ok=True)
    killed = hallmpi.load("old.h5")
    assert list(killed["status"]) == ["ok", "running"] and killed.arrays(0)["sigma"].shape == (30, 3)
    assert killed.arrays(0)["occupations"].sum() == pytest.approx(killed["n"][0])
    finished = exported("old.h5")[0]
    resumed = hallmpi.run("old.toml")
    assert exported("old.h5")[0] == finished and not Path("old.h5.work").exists()
    assert resumed["hall_dc"][1] == pytest.approx(CASES["kagome_three_rates"][-1][2], rel=1e-4)
