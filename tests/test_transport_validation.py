"""The slow physics of transport, run by `make validate`. It prints the tables of docs/validation.md."""

import functools

import numpy as np
import pytest
from support import ROOT
from transport_reference import ANISOTROPIC, BOSONIC, ROWS, SQUARE, TRIANGULAR

from hallmpi import solve
from hallmpi.report.table import with_error

pytestmark = pytest.mark.slow
DC = ("hall_dc", "resistivity", "seebeck")
FAR_FINER = {"multiplets": 800, "discretisation": 2.0, "shifts": 8, "broadening": 0.1}
LJUBLJANA_SIGMA = ROOT.parent / "shared/data/sigma_triangular.dat"


def table(*cells):
    print(f"\n| {' | '.join(map(str, cells))} |", end=" ", flush=True)


def shown(result, name):
    return with_error(getattr(result, name), getattr(result, f"{name}_error"), 6)


def imaginary_misfit(result, row):
    own = [result.arrays[f"transport/imaginary/{name}"][BOSONIC] for name in ("hall", "conductivity")]
    return np.abs(np.divide(own, [row.hall_imaginary, row.conductivity_imaginary]) - 1).max()


@pytest.mark.parametrize("row", ROWS, ids=str)
def test_the_reference_rows(row):
    exact, real = (solve("dmft", transport={}, dmft={"solver": name}, **row.point) for name in ("ed", "nrg"))
    misfits = imaginary_misfit(exact, row), imaginary_misfit(real, row)
    references = [with_error(*row.dc[name], 6) if name in row.dc else "" for name in DC]
    table(row, *(f"{misfit:.0e}" for misfit in misfits), *(shown(real, name) for name in DC), *references)
    assert exact.status == real.status == "ok"
    assert misfits[0] < (1e-4 if row.T > 0.4 else 5e-4) and misfits[1] < 2e-3
    assert real.hall_dc_error <= 0.02 * max(abs(real.hall_dc), 1) and real.resistivity_error <= 0.05 * real.resistivity
    for name, (value, error) in row.dc.items():
        assert abs(getattr(real, name) - value) < 2 * np.hypot(error, getattr(real, f"{name}_error"))


@pytest.mark.skipif(not LJUBLJANA_SIGMA.exists(), reason="the table of NRG Ljubljana is not part of the project")
def test_external_on_the_self_energy_of_another_program():
    result = solve("external", n=1.54, T=1, transport={"self_energy": LJUBLJANA_SIGMA, "omega": 1})
    at_one = [result.arrays[f"transport/probe/{name}"][0] for name in ("hall", "conductivity")]
    own = [result.mu, result.hall_dc, 1 / result.resistivity, result.seebeck, *at_one]
    misfit = np.abs(np.divide(own, [9.2389, 2.596, 2.145, 0.4365, 2.520 + 0.006j, 0.242 + 0.665j]) - 1).max()
    table("external", f"{misfit:.1e}")
    assert misfit < 2e-3


def seeded_points():
    generator = np.random.default_rng(13)
    for index in range(20):
        U, T = (float(f"{np.exp(generator.uniform(*np.log(ends))):.2g}") for ends in ((1, 500), (0.002, 10)))
        lattice = (TRIANGULAR, SQUARE, ANISOTROPIC)[index % 3]
        yield {"lattice": lattice, "U": U, "n": round(generator.uniform(0.3, 1.7), 2), "T": T}


POINTS = list(seeded_points())


@functools.cache
def by_default(index):
    return solve("dmft", transport={}, **POINTS[index])


def test_far_finer_runs_lie_within_twice_the_errors():
    within = 0
    for index, point in enumerate(POINTS):
        own, finer = by_default(index), solve("dmft", transport={"target_error": 0.01}, dmft=FAR_FINER, **point)
        pulls = [(getattr(finer, name) - getattr(own, name)) / getattr(own, f"{name}_error") for name in (*DC, "hall")]
        within += bool(np.all(np.abs(pulls) < 2))
        place = f"{('triangular', 'square', 'anisotropic')[index % 3]} | {point['U']:g} | {point['n']} | {point['T']:g}"
        table(place, *(shown(own, name) for name in DC), " ".join(f"{pull:+.1f}" for pull in pulls), own.status)
    assert within >= 18


@pytest.mark.parametrize("index", range(len(POINTS)))
def test_hall_meets_exact_diagonalisation(index):
    """`hall` may be the anchor's, so the real axis's own value is checked too: that at the highest frequency."""
    own, exact = by_default(index), solve("dmft", dmft={"solver": "ed"}, **POINTS[index])
    highest, error = (own.arrays[f"transport/hall{suffix}"][-1].real for suffix in ("", "_error"))
    table(index, shown(own, "hall"), with_error(highest, error, 6), shown(exact, "hall"), exact.status)
    if exact.status == "ok":
        assert abs(own.hall - exact.hall) < own.hall_error + exact.hall_error
        assert abs(highest - exact.hall) < 2 * error + exact.hall_error + 1e-3 * max(abs(exact.hall), 1)


def test_the_fermi_liquid():
    """Its scattering rate is proportional to omega^2 + pi^2 T^2."""
    cold = solve("free", n=1.54, T=0).hall
    results = [solve("dmft", U=8, n=1.54, T=T, transport={}) for T in (1e-4, 1e-3, 1e-2)]
    for result, T in zip(results, (1e-4, 1e-3, 1e-2), strict=True):
        table(T, with_error(result.hall_dc / cold, result.hall_dc_error / cold, 6), f"{result.resistivity / T**2:.4f}")
        assert result.status == "ok" and abs(result.hall_dc - 1.052 * cold) < 2 * result.hall_dc_error
        assert result.resistivity / T**2 == pytest.approx(results[0].resistivity / 1e-8, rel=0.02)
