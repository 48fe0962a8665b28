"""The fit recovers the parameters of synthetic data within its errors, over many seeds. Run by `make validate`."""

import numpy as np
import pytest
from synthetic import COBALTATE, HALL, KAGOME, RHO, SEEBECK, fitted, input_file, pulls, save, truth

from hallmpi.methods import driver

pytestmark = pytest.mark.slow
KELVIN = np.linspace(80, 350, 10)
NOISE = 0.02


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    """The seeds share most of their points, and need no figure."""
    known, solve = {}, driver.solve

    def remembered(point, context):
        key = (point.method, point.model, point.U, point.n, point.T, point.options)
        if point.method == "dmft" or key not in known:
            known[key] = solve(point, context)
        return known[key]

    monkeypatch.setattr(driver, "solve", remembered)
    monkeypatch.setattr("hallmpi.report.style.save", lambda *arguments, **keys: [])
    monkeypatch.setattr("hallmpi.fitting.figure.draw", lambda *arguments: None)
    monkeypatch.setattr("hallmpi.runner.stopping.Alarm.catch_signals", lambda alarm: None)


def over_seeds(capsys, label, method, curves, columns, start, seeds, with_errors=True, **true):
    fits = []
    for seed in range(seeds):
        data = save("data.csv", curves, columns, NOISE, seed, with_errors)
        fits.append(fitted(data, start, "--vary", ",".join(true))[method])
    capsys.readouterr()
    found = np.array([pulls(fit, **true) for fit in fits])
    rms, mean = np.sqrt(np.mean(found**2, axis=0)), found.mean(axis=0)
    with capsys.disabled():
        cells = (", ".join(f"{value:.2f}" for value in own) for own in (rms, mean, np.abs(found).max(axis=0)))
        print(f"\n| {label} | {', '.join(true)} | {seeds} | {' | '.join(cells)} |")
    # A true error bar has an rms of 1, which so many seeds measure to 1 / sqrt(2 seeds).
    assert rms.max() < 1 + 3 / np.sqrt(2 * seeds) and np.abs(mean).max() < 3.5 / np.sqrt(seeds)
    assert sum(bool(fit["remark"]) for fit in fits) <= 1
    return rms


@pytest.mark.parametrize("with_errors", [True, False])
def test_free_electrons(folder, capsys, with_errors):
    curves, start = truth("free", KELVIN, 2.5, n=1.6), input_file("free", n=1.45)
    label = "`free`" if with_errors else "`free`, without error bars"
    rms = over_seeds(capsys, label, "free", curves, [HALL, RHO], start, 60, with_errors, n=1.6, scattering_rate=2.5)
    assert rms.min() > 0.7


def test_four_parameters(folder, capsys):
    curves = truth("atomic", KELVIN, 2.5, n=1.3, U="60 meV")
    start = input_file("atomic", COBALTATE | {"t": "-12 meV"}, n=1.35, U="80 meV")
    true = {"t": -10, "U": 60, "n": 1.3, "scattering_rate": 2.5}
    assert over_seeds(capsys, "`atomic`", "atomic", curves, [HALL, RHO, SEEBECK], start, 30, **true).min() > 0.6


def test_several_bands(folder, capsys):
    curves, start = truth("free", KELVIN, 12, KAGOME, n=2.9), input_file("free", KAGOME, n=2.8)
    over_seeds(capsys, "`free`, kagome", "free", curves, [HALL, RHO], start, 30, n=2.9, scattering_rate=12)


def test_dmft(folder, capsys):
    """The seeds share one table."""
    curves = truth("dmft", KELVIN, 2.5, n=1.6, U="5 eV")
    start = input_file("dmft", more='[transport]\nscattering_rate = "1 meV"', n=1.5, U="5 eV")
    over_seeds(capsys, "`dmft`", "dmft", curves, [HALL, RHO], start, 20, n=1.6, scattering_rate=2.5)
