"""`fit --vary`, on synthetic data. `make validate` repeats it over many seeds, and with DMFT."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import run, write
from synthetic import COBALTATE, HALL, KAGOME, RHO, SEEBECK, fitted, input_file, pulls, save, truth

import hallmpi
from hallmpi.cli import fit_command, main
from hallmpi.config import read_job
from hallmpi.fitting.assessment import Estimate, assessed
from hallmpi.fitting.descent import Descent, NoValue, Objective, Sample
from hallmpi.fitting.parameters import Parameter
from hallmpi.fitting.problem import Problem
from hallmpi.fitting.profile import Profile
from hallmpi.fitting.variation import DEAR, QUICK
from hallmpi.measurements import Measurements
from hallmpi.measurements.quantities import RESISTIVITY

FURTHEST = 60  # steps
KELVIN = [100, 160, 240, 350]
RATE = '[transport]\nscattering_rate = "1 meV"'


@pytest.fixture(autouse=True)
def without_the_figure(monkeypatch):
    """Drawing takes longer than these fits. The manual's example draws it."""
    monkeypatch.setattr("hallmpi.report.style.save", lambda *arguments, **keys: [])
    monkeypatch.setattr("hallmpi.fitting.figure.draw", lambda *arguments: None)
    monkeypatch.setattr(fit_command.Alarm, "catch_signals", lambda alarm: None)


@pytest.fixture(scope="module")
def curves():
    return truth("free", KELVIN, 2.5, n=1.6)


def outcome(search, model):
    """Return it, and how many nodes it took."""
    nodes = set()
    try:
        wanted = next(search)
        while True:
            nodes |= set(wanted)
            wanted = search.send([Sample(values, 0 * values) for values in map(model, np.array(wanted))])
    except StopIteration as end:
        return end.value, len(nodes)


def descent_for(data, errors, count, patience=QUICK):
    ends = np.full(count, FURTHEST)
    return Descent(Objective(lambda y: y - data, lambda _: errors, -ends, ends), patience)


def descend(model, data, errors, start, patience=QUICK):
    return outcome(descent_for(data, errors, len(start), patience).run(start), model)


def saturating(x):
    """Two curves that are far from quadratic over the range of the search."""
    T = np.linspace(1, 3, 6)
    return np.concatenate([np.arcsinh(0.2 * x[0] + T) + 0.05 * x[1], np.log(np.exp(0.3 * x[1]) + T**2) + 0.02 * x[0]])


@given(st.tuples(*[st.floats(-9, 9)] * 4))
def test_the_search_finds_exact_data_from_any_start(numbers):
    true, start = np.split(np.array(numbers), 2)
    optimum, _ = descend(saturating, saturating(true), np.full(12, 1e-4), start)
    assert optimum.is_converged and optimum.x == pytest.approx(true, abs=0.01)


def test_a_noisy_model_takes_few_nodes():
    def noisy(x):
        return saturating(x) + 0.002 * np.sin(1e4 * (x @ [1, np.e] + np.arange(12)))

    optimum, nodes = descend(noisy, saturating([2.3, 1.4]), np.full(12, 0.01), np.zeros(2), DEAR)
    assert optimum.is_converged and optimum.x == pytest.approx([2.3, 1.4], abs=0.1) and nodes <= 15


def test_the_search_keeps_away_from_where_the_model_has_no_value():
    def with_hole(x):
        return saturating(x) if x[0] < 2.6 else np.full(12, np.nan)

    assert descend(with_hole, saturating([2.2, 1]), np.full(12, 1e-3), np.zeros(2))[0].x == pytest.approx(
        [2.2, 1], 0.01
    )
    assert not descend(with_hole, saturating([5, 1]), np.full(12, 1e-3), np.zeros(2))[0].is_converged
    with pytest.raises(NoValue):
        descend(with_hole, saturating([2, 1]), np.full(12, 1e-3), np.array([9.0, 0]))


@pytest.mark.parametrize("relative_error", [0.01, 0.1, 0.18, 0.4])
def test_the_error_of_a_parameter_that_acts_through_its_inverse_covers_the_far_side(relative_error):
    """The model is linear in an offset and in 1 / U. Three errors of that take U = 1 to 1 / (1 - 3 errors)."""
    T, U = np.linspace(1, 2, 8), Parameter("U", lambda x: 1.4**x, 0, -FURTHEST, FURTHEST)
    noise = np.full(8, relative_error * np.linalg.norm(T - T.mean()))

    def model(x):
        return T / U.value_at(x[0]) + 0.1 * x[1]

    descent = descent_for(model([0, 0]), noise, 2)
    optimum, _ = outcome(descent.run(np.zeros(2)), model)
    found, nodes = outcome(Profile(descent, optimum).widened(0, U, Estimate(1, relative_error, 1)), model)
    if 3 * relative_error < 1:
        assert found.error == pytest.approx((1 / (1 - 3 * relative_error) - 1) / 3, rel=0.2)
    assert found.is_fixed == (3 * relative_error < 1) and (nodes == 0) == (relative_error == 0.01)


@pytest.mark.parametrize("has_errors", [(True, True), (True, False), (False, False)], ids=str)
def test_errors_and_correlations_are_those_of_the_scatter(folder, has_errors):
    """Two straight lines share their parameters, and one is a hundred times noisier."""
    job, T = read_job(Path(input_file("free", n=1.5))), np.linspace(100, 300, 25)
    slopes, noise = np.column_stack([np.repeat([1, 100], 25), np.append(T / 100, T)]), np.repeat([0.1, 10], 25)
    found, stated = [], []
    for seed in range(300):
        values = np.split(slopes @ [2, 3] + noise * np.random.default_rng(seed).normal(size=50), 2)
        data = [
            Measurements(T, own, error if has else None, [])
            for own, error, has in zip(values, np.split(noise, 2), has_errors, strict=True)
        ]
        problem = Problem.of(job, None, [data[0], Measurements(T, values[1], data[1].error, [], RESISTIVITY)])
        best = np.linalg.lstsq(slopes / problem.noise[:, None], problem.values / problem.noise)[0]
        fit = assessed(problem, "lines", dict(zip("ab", best, strict=True)), [2, 3], slopes @ best, slopes)
        found.append(best)
        stated.append([*(own.error for own in fit.parameters.values()), fit.correlations[0, 1], bool(fit.misfits)])
    *errors, correlation, misfits = np.mean(stated, axis=0)
    assert errors == pytest.approx(np.std(found, axis=0), rel=0.12) and misfits < 0.01
    assert correlation == pytest.approx(np.corrcoef(np.transpose(found))[0, 1], abs=0.02)


def test_three_parameters_are_found_from_three_quantities_in_two_files(folder, curves, capsys):
    files = save("a.csv", curves, [HALL, SEEBECK], 0.003, 1), save("b.csv", curves, [RHO], 0.003, 2)
    start = input_file(["free", "perturbation"], COBALTATE | {"t": "-13 meV"}, n=1.5, U="40 meV")
    fits = fitted(*files, start, "--vary", "t,n", "--vary", "scattering_rate")
    assert np.abs(pulls(fits["free"], t=-10, n=1.6, scattering_rate=2.5)).max() < 3
    assert fits["free"]["parameters"]["t"][1] < 0.1 and fits["free"]["chi2_per_dof"] < 3 and not fits["free"]["remark"]
    assert fits["free"]["correlations"]["n"]["t"] == pytest.approx(fits["free"]["correlations"]["t"]["n"])
    assert fits["perturbation"]["parameters"] == {} and "gives no S or ρ" in fits["perturbation"]["remark"]
    printed = capsys.readouterr().out
    assert "χ²/dof" in printed and "corr. with n" in printed and max(map(len, printed.splitlines())) <= 100


@pytest.mark.long
def test_what_the_data_do_not_fix_is_said(folder, curves):
    """A small rate drops out of R_H, and `free` has no U. Noisy data also allow a large rate with a lower n."""
    for noise, unfixed in ((0.005, "scattering_rate or U"), (0.03, "n or scattering_rate or U")):
        data = save("a.csv", curves, [HALL], noise, 3)
        fit = fitted(data, input_file("free", n=1.6), "--vary", "U,n,scattering_rate")["free"]
        assert f"do not fix {unfixed}" in fit["remark"] and abs(pulls(fit, n=1.6)) < 3


def test_a_model_that_misses_one_quantity_names_it(folder, curves):
    data = save("a.csv", curves | {SEEBECK: -curves[SEEBECK]}, [RHO, SEEBECK], 0.01, 4)
    fit = fitted(data, input_file("free", n=1.6), "--vary", "scattering_rate")["free"]
    assert fit["remark"] == "does not describe the data (S)" and fit["chi2_per_dof"] > 100


@pytest.mark.long
def test_a_rate_that_would_be_negative_runs_to_its_bound(folder):
    omega = np.sinh(np.linspace(-7, 7, 401))
    sigma = 100 / (omega + 60j)
    np.savetxt("sigma.dat", np.column_stack([omega, sigma.real, sigma.imag]))
    own = truth("external", [100, 120], 0, n=1.6, transport={"self_energy": "sigma.dat"})
    start = input_file("external", more=f'{RATE}\nself_energy = "sigma.dat"', n=1.6)
    fit = fitted(save("a.csv", own | {RHO: 0.8 * own[RHO]}, [RHO], 0.01, 5), start, "--vary", "scattering_rate")
    assert "scattering_rate runs to its bound of 0" in fit["external"]["remark"]


@pytest.mark.long
def test_several_bands_are_fitted_alike_on_any_ranks(folder):
    data = save("a.csv", truth("free", [200, 350], 12, KAGOME, n=2.9), [HALL, RHO], 0.01, 6)
    arguments = data, input_file("free", KAGOME, '[transport]\nscattering_rate = "9 meV"', n=2.85), "--vary", "n,Γ"
    alone = fitted(*arguments)
    assert np.abs(pulls(alone["free"], n=2.9, scattering_rate=12)).max() < 3
    text = Path("a_fit.json").read_text()
    run("fit", *arguments, ranks=2)
    assert Path("a_fit.json").read_text() == text


def test_check_says_what_dmft_will_take_and_computes_nothing(folder, curves, capsys):
    arguments = save("a.csv", curves, [HALL, RHO], 0.01, 7), input_file("dmft", n=1.5, U="5 eV")
    assert main(["fit", *arguments, "--vary", "n,scattering_rate", "--check"]) == 0
    printed = capsys.readouterr().out
    assert "takes 24 points, at 4 temperatures" in printed and "12 need a self-consistency" in printed
    assert "Rough estimate" in printed and {path.name for path in folder.iterdir()} == set(arguments)


def test_the_table_of_dmft_has_the_users_own_U_and_T(folder, monkeypatch):
    """A closed form stands in for DMFT: hall_dc = 2 + T / |t| + 3 |t| / U."""

    def closed_form(point, context):
        t = point.model.scale
        return hallmpi.model.result.Result(hall=1, hall_dc=2 + point.T / t + 3 * t / point.U, hall_dc_error=0.002)

    monkeypatch.setattr("hallmpi.methods.driver.solve", closed_form)
    start, kelvin = input_file("dmft", n=1.5, U="80 meV"), np.linspace(150, 400, 9)
    hall = (2 + 0.08617333 * kelvin / 21 + 3 * 21 / 80) * read_job(Path(start)).scans[0].settings.bulk_scale
    fit = fitted(save("a.csv", {"T": kelvin, HALL: hall}, [HALL], 1e-3, 8), start, "--vary", "t")["dmft"]
    assert abs(pulls(fit, t=-21)) < 3 and fit["parameters"]["t"][1] < 0.3 and not fit["remark"]
    table = hallmpi.load("in_fit_table.h5")
    assert set(table["U"]) == {80} and 100 < table["T_kelvin"].min() <= 150 and 400 <= table["T_kelvin"].max() < 600


def test_an_insulator_gives_no_fit_and_says_where(folder, curves, monkeypatch):
    monkeypatch.setattr("hallmpi.methods.driver.solve", lambda *_: hallmpi.model.result.Result(status="insulating"))
    fit = fitted(save("a.csv", curves, [HALL], 0.01, 9), input_file("dmft", n=1, U="5 eV"), "--vary", "t", status=3)
    assert (
        fit["dmft"]["chi2_per_dof"] is None
        and "U = 5000 meV, n = 1, T = 100 K, scattering_rate = 0 meV: insulating" in fit["dmft"]["remark"]
    )


@pytest.mark.parametrize(
    ("flags", "scan", "message"),
    [
        (["--vary", "T"], {}, "The hopping is `t`"),
        (["--vary", "scatering_rate"], {}, "Did you mean `scattering_rate`"),
        (["--vary", ""], {}, "--vary is empty"),
        (["--vary", "n"], {}, "no resistivity without a scattering_rate"),
        (["--vary", "U"], {}, "`free` does not depend on U"),
        (["--vary", "U"], {"methods": "atomic", "U": 0}, "a U above 0 to start from"),
        (["--vary", "t"], {"n": [1.4, 1.5]}, "a single U and a single n"),
        (["--vary", "t,n,U,J"], {}, "4 points cannot test a fit of 4 parameters"),
        (["--vary", "n", "--T-min", "300"], {}, "a.csv: fewer than two points"),
        (["a.csv", "--vary", "n"], {}, "given twice"),
        ([], {}, "To fit ρ, say what to vary"),
    ],
)
def test_mistakes_are_named(folder, curves, capsys, flags, scan, message):
    start = input_file(**{"methods": "free", "n": 1.5} | scan)
    assert main(["fit", save("a.csv", curves, [RHO], 0.01, 0), *flags, start]) == 2
    assert message in capsys.readouterr().err


def test_bare_numbers_cannot_be_compared_with_data(folder, curves, capsys):
    write("in.toml", "lattice = {t = -1}\nscan = {methods = 'free', n = 1.5, T = 1}")
    hallmpi.run("in.toml")
    data = save("a.csv", curves, [HALL], 0.01, 0)
    assert main(["fit", data, "in.toml", "--vary", "n"]) == main(["plot", "in.h5", "--data", data]) == 2
    assert capsys.readouterr().err.count("physical units") == 2
