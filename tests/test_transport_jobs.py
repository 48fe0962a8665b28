"""Transport as a user meets it: jobs, restarts, tables, figures and the fit."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from support import FREE, datasets, exported, finish, run, run_with_two_kills, start, write

import hallmpi

JOB = """
[lattice]
t = "-10 meV"
a = "2.83 Å"
layer_spacing = "5.46 Å"
[transport]
omega = ["1100 /cm", "4 t"]
scattering_rate = "1 meV"
target_error = 0.1
[dmft]
multiplets = 50
discretisation = 3.5
shifts = 3
[output]
checkpoint_interval = 0
[[scan]]
name = "a"
methods = ["free", "dmft", "t-J"]
U = "8 t"
n = 1.54
T = ["1 t", "2 t"]
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("transport")
    run(write(folder / "job.toml", JOB), "-o", folder / "job.h5")
    return folder / "job.h5"


@pytest.mark.long
def test_a_killed_job_resumes_on_other_ranks_to_the_same_bits(folder, finished):
    run_with_two_kills(JOB)
    assert datasets("job.h5") == datasets(finished)


def test_show_and_export_put_dc_beside_infinite_frequency(finished):
    header = next(line for line in run("show", finished).stdout.splitlines() if line.startswith("method"))
    assert header.index("R_H(dc)") < header.index("R_H(1100/cm)") < header.index("R_H(∞)")
    rows = {row["method"]: row for row in exported(finished)}
    assert [rows[method]["solver"] for method in ("free", "dmft")] == ["", "nrg"]
    assert all(float(rows["dmft"][name]) > 0 for name in ("hall_dc_cm3_per_C", "resistivity_uOhm_cm", "seebeck_error"))
    assert rows["t-J"]["hall_dc"] == "" and "stay empty" in rows["t-J"]["warning"]


def test_export_omega_has_a_row_for_each_point_and_frequency(finished):
    rows = list(csv.DictReader(io.StringIO(run("export", finished, "--omega").stdout)))
    assert len(rows) == 12 and {row["omega_per_cm"] for row in rows} >= {"1100.0"} and rows[-1]["hall_real"] == ""
    row = next(row for row in rows if row["method"] == "dmft" and row["omega"] == "40.0")

    def value(name, unit=""):
        return complex(float(row[f"{name}_real{unit}"]), float(row[f"{name}_imag{unit}"]))

    stored = hallmpi.load(finished).select(method="dmft").arrays(0)
    assert value("hall") == stored["transport/probe/hall"][list(stored["transport/probe/omega"]).index(40)]
    # One cm^3/C is 1e-4 ohm cm / T.
    along, across = value("conductivity", "_per_Ohm_cm"), value("hall_conductivity", "_per_Ohm_cm_T")
    assert across / along**2 == pytest.approx(1e-4 * value("hall", "_cm3_per_C"))
    assert across / along == pytest.approx(value("hall_angle", "_per_T"))


def test_export_omega_without_a_probe_says_how_to_get_one(folder):
    hallmpi.run(write("free.toml", FREE))
    assert "[transport]" in run("export", "free.h5", "--omega", status=2).stderr


@pytest.mark.long
def test_the_figures(folder, finished):
    names = {Path(line).name for line in run("plot", finished, "-o", "figures", "--points").stdout.splitlines()}
    assert names >= {"a.png", "a-transport.png", "a-dmft-spectra.png", "a-free-spectra.pdf", "a-dmft-point-01.png"}
    assert "a-dmft-spectral-function.png" in names


def test_a_new_probe_goes_on_from_the_stored_self_energy(folder, finished):
    Path("job.h5").write_bytes(finished.read_bytes())
    before, after = hallmpi.load(finished), hallmpi.run(write("job.toml", JOB.replace('"4 t"', '"0.5 t"')))
    for name in ("hall_dc", "iterations"):
        assert np.array_equal(after[name], before[name], equal_nan=True)
    assert 5 in after.select(method="dmft").arrays(0)["transport/probe/omega"]


@pytest.mark.parametrize(
    ("omega", "cause"), [("-1 eV", "negative"), ("1e9 eV", "past the limit"), ("1e-20 eV", "below")]
)
def test_the_probe_of_a_fit_has_the_limits_of_the_input(folder, omega, cause):
    data = write("data.csv", "T (K),R_H (cm3/C)\n100,5e-4\n200,8e-4\n300,1e-3\n")
    assert cause in run("fit", data, write("job.toml", JOB), f"--omega={omega}", status=2).stderr


@pytest.mark.slow
def test_fit_recovers_the_hopping_from_our_own_infrared_values(folder, finished):
    rows = csv.DictReader(io.StringIO(run("export", finished, "--omega").stdout))
    rows = [row for row in rows if row["method"] == "dmft" and row["omega"] == "40.0"]
    write("data.csv", "T (K),R_H (cm3/C)\n" + "".join(f"{r['T_kelvin']},{r['hall_real_cm3_per_C']}\n" for r in rows))
    guess = JOB.replace("-10 meV", "-11 meV").replace('"8 t"', '"80 meV"').replace("shifts = 3", "shifts = 2")
    arguments = ("fit", "data.csv", write("guess.toml", guess), "--omega", "40meV", "-o", "out")
    line = next(line for line in run(*arguments, ranks=2).stdout.splitlines() if line.startswith("dmft"))
    t, error = map(float, line.removeprefix("dmft at the probe").split()[:2])
    assert abs(t + 10) < 2 * error < 1.5
    assert "hallmpi: 0 of " in finish(start(*arguments)).stderr
