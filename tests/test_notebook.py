"""Dictionaries in, and frames out."""

import sys
import tomllib

import h5py
import numpy as np
import pytest

import hallmpi
from hallmpi.runner import progress

LATTICE = {"t": "-10 meV", "a": "2.83 Å", "layer_spacing": "5.46 Å"}
SCAN = {"name": "a", "methods": ("free", "atomic"), "U": "50 meV", "n": np.array([1.6, 1.4]), "T": ["100 K", "200 K"]}
INPUT = {"title": "A", "lattice": LATTICE, "scan": [SCAN]}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return hallmpi.run(INPUT, tmp_path_factory.mktemp("notebook") / "a.h5")


def test_a_dictionary_resumes_its_own_output_which_holds_it_as_toml(folder):
    hallmpi.run(INPUT)
    (path,) = folder.glob("*.h5")
    changed = path.stat().st_mtime_ns
    hallmpi.run(INPUT)
    assert path.stat().st_mtime_ns == changed
    with h5py.File(path) as file:
        assert tomllib.loads(file["input"][()].decode())["scan"][0]["n"] == [1.6, 1.4]
    assert len(hallmpi.run(INPUT | {"lattice": {"t": "20 meV"}})) == 8 and len([*folder.glob("*.h5")]) == 2
    with pytest.raises(hallmpi.InputError, match=r"hallmpi.run: .*Did you mean `lattice`"):
        hallmpi.run({"latice": LATTICE, "scan": SCAN})


def test_pandas_has_every_column_and_its_unit(results):
    frame = results.select(method="free").to_pandas()
    assert tuple(frame.columns) == results.columns and list(frame["hall"]) == list(results["hall"][:4])
    units = frame.attrs["units"]
    assert [units[name] for name in ("T", "T_kelvin", "hall", "hall_cm3_per_C", "n")] == [
        "meV",
        "K",
        "S/|e|",
        "cm^3/C",
        "1",
    ]


def test_xarray_has_a_dimension_for_what_varies(results):
    data = results.to_xarray()
    assert (
        dict(data.sizes) == {"method": 2, "n": 2, "T": 2} and data["U"] == 50 and list(data["T_kelvin"]) == [100, 200]
    )
    one = data.swap_dims(T="T_kelvin").sel({"method": "atomic", "n": 1.6, "T_kelvin": 200})
    assert one["hall"] == results.select(method="atomic", n=1.6, T="200 K")["hall"][0] and one["status"] == "ok"
    assert (data["hall_cm3_per_C"].attrs["units"], data["T"].attrs["units"]) == ("cm^3/C", "meV")
    assert results.select(method="free", n=1.6, T="100 K").to_xarray()["hall"] == results["hall"][0]
    assert results.select(method="dmft").to_xarray()["hall"].size == 0


def test_scans_with_different_points_leave_gaps_and_mu_may_be_a_dimension(folder):
    scans = [{"methods": "free", "mu": [0, 1], "T": 1}, {"methods": "free", "mu": 1, "T": 2}]
    data = hallmpi.run({"lattice": {"t": -1}, "scan": scans}).to_xarray()
    assert data["n"].dims == ("scan", "mu", "T") and int(data["n"].count()) == 3


def test_the_libraries_are_optional(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        results.to_xarray()


def test_a_point_knows_where_it_lies_and_both_kinds_of_result_are_readable(results):
    point = hallmpi.solve("atomic", U="5 t", n=1.54, T="300 K", lattice=LATTICE)
    assert (point.method, point.U, point.n, point.T_kelvin, point.energy_unit) == ("atomic", 50, 1.54, 300, "meV")
    assert pytest.approx(25.852, rel=1e-5) == point.T
    text = repr(point)
    assert "U = 50 meV, n = 1.54, T = 300 K: ok" in text and "hall_cm3_per_C" in text and "nan" not in text
    assert "8 rows" in repr(results) and "R_H(∞)" in repr(results) and repr(hallmpi.PointResult())


@pytest.mark.parametrize(
    ("wanted", "in_notebook", "shows"),
    [(None, False, False), (None, True, True), (True, False, True), (False, True, False)],
)
def test_a_long_point_shows_its_progress_where_somebody_watches(monkeypatch, capsys, wanted, in_notebook, shows):
    monkeypatch.setattr(progress, "SOONEST_LINE", 0)
    monkeypatch.setattr(progress, "_on_terminal", lambda: False)
    if in_notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", object())
    hallmpi.solve("dmft", U=4, n=1.54, T=1, dmft={"solver": "ed"}, progress=wanted)
    log = capsys.readouterr().err
    assert ("0/1 points" in log and "100%" in log) if shows else not log
