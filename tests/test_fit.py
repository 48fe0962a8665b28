"""Fitting t. The data are synthetic: a known model plus seeded noise."""

import json

import numpy as np
import oracles
import pytest
from support import ROOT, run, write

from hallmpi import InputError, solve
from hallmpi.config import read_job
from hallmpi.fitting import display, figure
from hallmpi.fitting.closed_forms import fit_hopping
from hallmpi.fitting.problem import Problem
from hallmpi.measurements import Measurements

INPUT = ROOT / "inputs/na07.toml"
KELVIN = np.linspace(100, 400, 16)
BULK, MEV_PER_KELVIN = 2.3637e-4, 8.617333e-2


def synthetic(method, t, noise, seed, with_errors=True):
    if method == "free":
        hall = [oracles.free_hall(np.sign(t), np.sign(t), 1.54, T * MEV_PER_KELVIN / abs(t), 32) for T in KELVIN]
    else:
        hall = [solve(method, U="5 eV", n=1.54, T=f"{T} K", lattice={"t": f"{t} meV"}).hall for T in KELVIN]
    error = noise * BULK * np.abs(hall)
    values = BULK * np.array(hall) + error * np.random.default_rng(seed).normal(size=len(hall))
    return Measurements(KELVIN, values, error if with_errors else None, [])


def fitted(method, data, lowest=None):
    return fit_hopping(Problem.of(read_job(INPUT), None, [data], lowest), method).parameters["t"][:2]


@pytest.mark.parametrize(("method", "t"), [("free", -6.0), ("free", 4.0), ("atomic", -7.4), ("t-J", -25.0)])
def test_t_is_recovered_within_its_error(method, t):
    value, error = fitted(method, synthetic(method, t, 0.02, 1))
    assert abs(value - t) < 3 * error < 0.03 * abs(t)


def test_precise_data_that_are_colder_than_the_rough_curve_give_t():
    """Here T runs from 0.03 to 0.12 |t|."""
    hall = [solve("free", n=1.54, T=f"{T} K", lattice={"t": "-290 meV"}).hall for T in KELVIN[::5]]
    scale = read_job(INPUT).scans[0].settings.bulk_scale
    value, _ = fitted("free", Measurements(KELVIN[::5], scale * np.array(hall), None, []))
    assert value == pytest.approx(-290, rel=1e-3)


def test_the_error_of_t_is_the_scatter_of_t():
    scores = [
        (t + 7.4) / error
        for t, error in (fitted("atomic-high-T", synthetic("atomic-high-T", -7.4, 0.03, seed)) for seed in range(40))
    ]
    assert 0.7 < np.std(scores) < 1.3


def test_the_two_high_temperature_laws_stand_in_the_papers_ratio():
    data = synthetic("atomic", -7.4, 0.02, 2, with_errors=False)
    assert fitted("t-J", data, "250K")[0] / fitted("atomic-high-T", data, "250K")[0] == pytest.approx(0.77)


def test_an_empty_range_is_refused():
    with pytest.raises(InputError, match="the data span 100 to 400 K"):
        fitted("free", synthetic("t-J", -5, 0.01, 0), "900")


def test_the_command_prints_the_fits_and_draws_them(folder):
    data = synthetic("atomic", -7.4, 0.01, 3)
    rows = "\n".join(f"{T};{1e3 * hall}".replace(".", ",") for T, hall in zip(data.T, data.values, strict=True))
    write("synthetic.csv", f"# synthetic data\nT;R_H\n{rows}")
    assert "--T-unit" in run("fit", "synthetic.csv", INPUT, status=2).stderr
    printed = run("fit", "synthetic.csv", INPUT, "--T-unit", "K", "--hall-unit", "mm3/C", "--T-min", "150").stdout
    t, error = map(float, next(line for line in printed.splitlines() if line.startswith("atomic ")).split()[1:3])
    assert abs(t + 7.4) < 3 * error and "13 points" in printed
    assert (folder / "synthetic_fit.png").stat().st_size > 10_000
    stored = json.loads((folder / "synthetic_fit.json").read_text())["atomic"]
    assert stored["parameters"]["t"] == pytest.approx([t, error], rel=0.05) and stored["remark"] == ""


@pytest.mark.parametrize("errors", [np.full(5, 3e-5), None], ids=["with errors", "without"])
def test_every_model_that_does_not_describe_the_data_says_so(errors):
    falling = Measurements(np.linspace(100, 300, 5), 1e-4 * np.array([8.1, 6.8, 5.8, 5.2, 4.8]), errors, [])
    problem = Problem.of(read_job(INPUT), None, [falling])
    fits = [fit_hopping(problem, method) for method in ("atomic", "t-J")]
    labels = [text.get_text() for text in figure.draw(problem, fits).legends[0].get_texts()]
    assert {"atomic: does not describe the data", "t-J: does not describe the data"} <= set(labels)
    assert display.format_hoppings(problem, fits).count("does not describe the data") == 2


@pytest.mark.parametrize("with_errors", [True, False])
def test_a_true_model_is_not_said_to_misfit(with_errors):
    sets = (synthetic("t-J", -7.4, 0.03, seed, with_errors) for seed in range(20))
    assert all(not fit_hopping(Problem.of(read_job(INPUT), None, [data]), "t-J").misfits for data in sets)
