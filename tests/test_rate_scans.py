"""A scan of the scattering rate, which solves each point once; and scans that change their name."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from support import datasets, exported, write

import hallmpi
from hallmpi.cli import main
from hallmpi.errors import Stopped
from hallmpi.methods import driver

COARSE = {"multiplets": 40, "discretisation": 4, "shifts": 2}
SEVERAL = {"geometry": "honeycomb", "t": 1}


def job(rate, name="a", methods="free", lattice=None, **more):
    scan = {"name": name, "methods": methods, "U": 6, "n": 1.5, "T": 1} | more
    transport = {"scattering_rate": rate, "spectra": False, "target_error": 0.3}
    return {"lattice": lattice or {"t": -2}, "transport": transport, "dmft": COARSE, "scan": [scan]}


@pytest.mark.parametrize("lattice", [None, SEVERAL], ids=["one band", "several"])
def test_each_rate_has_the_row_that_it_would_have_alone(folder, lattice):
    rows = hallmpi.run(job([0.4, {"start": 0.1, "stop": 0.2, "num": 2}], lattice=lattice), "out.h5")
    assert list(rows["scattering_rate"]) == [0.4, 0.1, 0.2]
    alone = hallmpi.solve("free", n=1.5, T=1, lattice=lattice or {"t": -2}, transport=job(0.1)["transport"])
    assert list(rows.select(scattering_rate=0.1)["resistivity"]) == [alone.resistivity] and alone.scattering_rate == 0.1
    assert [row["scattering_rate"] for row in exported("out.h5")] == ["0.4", "0.1", "0.2"]


def test_tables_of_rates_are_scanned_by_their_means(folder):
    rows = hallmpi.run(job([{"A": 0.1, "B": 0.5}, 0.2], lattice=SEVERAL), "out.h5")
    assert list(rows["scattering_rate"]) == [0.3, 0.2]
    with pytest.raises(hallmpi.InputError, match="the same mean"):
        hallmpi.run(job([{"A": 0.1, "B": 0.5}, {"A": 0.5, "B": 0.1}], lattice=SEVERAL))


@pytest.mark.parametrize(("rate", "message"), [([], "is empty"), ([0.1, -1], "is negative"), ({"start": 1}, "stop")])
def test_bad_rates_are_refused(folder, rate, message):
    with pytest.raises(hallmpi.InputError, match=message):
        hallmpi.run(job(rate))


def test_a_refused_point_is_named_with_its_rate_and_its_units(folder):
    transport = {"scattering_rate": ["5 meV", "0 meV"], "omega": "1 t"}
    lattice, scan = {"geometry": "kagome", "t": "30 meV"}, {"methods": "free", "n": 3, "T": "300 K"}
    with pytest.raises(hallmpi.InputError, match="n = 3, T = 300 K, scattering_rate = 0 meV, transitions"):
        hallmpi.run({"lattice": lattice, "transport": transport, "scan": scan})


def test_rates_are_added_and_one_rate_becomes_a_list_without_standing_twice(folder):
    first = hallmpi.run(job(0.1), "out.h5")
    assert list(hallmpi.run(job(0.2), "out.h5")["scattering_rate"]) == [0.2]
    assert list(hallmpi.run(job([0.2, 0.1]), "out.h5")["scattering_rate"]) == [0.2, 0.1]
    rows = hallmpi.run(job(0.1), "out.h5")
    assert list(rows["scattering_rate"]) == [0.1, 0.2] and rows["resistivity"][0] == first["resistivity"][0]


def test_dmft_is_solved_once_for_all_rates_and_to_the_same_bits_after_a_stop(folder, monkeypatch):
    text, starts, solve = job([0.1, 0.6, 0.3], methods="dmft"), [], driver.solve

    def watched(point, context):
        starts.append(bool(context.state))
        if len(starts) == 5:
            raise Stopped
        return solve(point, context)

    monkeypatch.setattr(driver, "solve", watched)
    rows = hallmpi.run(text, "whole.h5")
    assert starts == [False, True, True] and np.argsort(rows["resistivity"]).tolist() == [0, 2, 1]
    with pytest.warns(RuntimeWarning, match="unfinished"):
        assert np.isnan(hallmpi.run(text, "cut.h5")["resistivity"][1:]).all()
    hallmpi.run(text, "cut.h5")
    assert starts[5:] == [True, True] and datasets("cut.h5") == datasets("whole.h5")


def test_a_renamed_scan_leaves_no_rows_twice_and_loses_none(folder):
    hallmpi.run(job(0.1, "old", T=[1, 2, 3]), "out.h5")
    rows = hallmpi.run(job(0.1, "new", T=[1, 2]), "out.h5")
    assert [*zip(rows["scan"], rows["T"], strict=True)] == [("new", 1), ("new", 2), ("old", 3)]
    assert "spectrum/sigma" in rows.arrays(1)


@pytest.mark.parametrize(("rate", "T"), [(0.1, 1), (0.2, [1, 2, 3])], ids=["a shared point", "another rate"])
def test_another_scan_leaves_the_stored_one_whole(folder, rate, T):
    hallmpi.run(job(0.1, "old", T=[1, 2, 3]), "out.h5")
    assert list(hallmpi.run(job(rate, "new", T=T), "out.h5").select(scan="old")["T"]) == [1, 2, 3]


def test_the_resistivity_along_the_field_follows_the_cell(folder):
    def along_field(height):
        lattice = {"vectors": np.diag([1, 1, height]), "hoppings": [[1, 0, 0, 1], [0, 1, 0, 1], [0, 0, 1, 1]]}
        rows = hallmpi.run(job(0.3, lattice=lattice), "out.h5")
        return rows["resistivity_zz"][0] / rows["resistivity"][0]

    assert [along_field(1), along_field(2)] == pytest.approx([1, 1 / 4], rel=1e-3)


def test_whole_spectra_are_exported_in_the_laboratorys_units(folder, capsys):
    write(
        "in.toml",
        """
        lattice = { t = "-10 meV", a = "2.83 Å", layer_spacing = "5.46 Å" }
        transport = { scattering_rate = ["0.1 meV", "0.2 meV"] }
        scan = { methods = "free", n = 1.54, T = "100 K" }
        """,
    )
    results = hallmpi.run("in.toml")
    assert main(["export", "in.h5", "--spectra"]) == 0
    rows = [row for row in csv.DictReader(io.StringIO(capsys.readouterr().out)) if row["scattering_rate"] == "0.2"]
    wavenumber, sigma = (
        np.array([float(row[name]) for row in rows]) for name in ("omega_per_cm", "conductivity_real_per_Ohm_cm")
    )
    drude = 1e6 / results["resistivity_uOhm_cm"][1] / (1 + (wavenumber / (2 * 0.2 * 8.065544)) ** 2)
    assert len(rows) > 30 and sigma[wavenumber < 10] == pytest.approx(drude[wavenumber < 10], rel=0.01)
    assert main(["export", "in.h5", "--sigma"]) == 0 and "density_of_states_error" in capsys.readouterr().out
    assert main(["export", "in.h5", "--omega"]) == 2 and Path("in.h5").exists()
