"""The slow physics, run by `make validate`. It prints the tables of docs/validation.md."""

import numpy as np
import pytest
import reference
from transport_reference import ANISOTROPIC, SQUARE, TRIANGULAR

from hallmpi import solve
from hallmpi.model.observables import Observables
from hallmpi.report.layout import with_error

pytestmark = pytest.mark.slow
SEEDS, COLD_POINTS = 30, 12
LATTICES = (TRIANGULAR, SQUARE, ANISOTROPIC)


def dmft(U, n, T, **settings):
    result = solve("dmft", U=U, n=n, T=T, dmft=settings)
    assert result.status == "ok"
    return result


def shown(result):
    return with_error(result.hall, result.hall_error, 9)


def table(*cells):
    print(f"\n| {' | '.join(map(str, cells))} |", end=" ")


def assert_agree(first, second):
    assert abs(first.hall - second.hall) < 3 * np.hypot(first.hall_error, second.hall_error)


@pytest.mark.parametrize("row", reference.DMFT, ids=str)
def test_both_solvers_meet_the_reference(row):
    exact = solve("dmft", dmft={"solver": "ed"}, **row.point)
    assert exact.status == "ok" and abs(exact.hall - row.hall) < (exact.hall_error if row.T < 0.5 else 1e-4)
    cells = ["refused", "", ""]
    if row.U <= 20:
        sampled = solve("dmft", **row.point)
        score = (sampled.hall - row.hall) / sampled.hall_error
        assert sampled.status == "ok" and abs(score) < 3 and sampled.hall_error <= 1e-3 * row.hall
        cells = [shown(sampled), f"{score:+.1f}", int(sampled.iterations)]
    table(f"{row.U:g}", row.n, f"{row.T:g}", f"{row.hall:.7f}", shown(exact), *cells)


def scores(U, n, T, exact, **settings):
    runs = [dmft(U, n, T, seed=seed, **settings) for seed in range(1, SEEDS + 1)]
    z = np.array([(run.hall - exact) / run.hall_error for run in runs])
    rms = np.sqrt(np.mean(z**2))
    table(
        U,
        n,
        T,
        f"{np.mean([run.hall_error for run in runs]):.1e}",
        f"{rms:.2f}",
        f"{z.mean():+.2f} ± {rms / SEEDS**0.5:.2f}",
    )
    return z.mean(), rms


@pytest.mark.parametrize("point", [(4, 1.54, 1), (12, 1.54, 1), (6, 0.8, 0.5)], ids=str)
def test_the_error_bars_are_true(point):
    mean, rms = scores(*point, next(row.hall for row in reference.DMFT if row[1:4] == point))
    assert 0.6 < rms < 1.4 and abs(mean) < 3 * rms / np.sqrt(SEEDS)


@pytest.mark.parametrize("point", [(8, 1.2, 0.1), (4, 1.54, 0.1)], ids=str)
def test_the_error_bars_of_the_short_cold_runs_are_true(point):
    mean, rms = scores(*point, dmft(*point, solver="ed", bath_sites=7).hall)
    assert 0.6 < rms < 1.4 and abs(mean) < 3 * rms / np.sqrt(SEEDS)


def test_cold_points_lie_within_their_errors_of_nine_bath_sites():
    """Every other point is near half filling, where the baths converge most slowly."""
    random, pulls = np.random.default_rng(15), {"auto": [], "nrg": []}
    for index in range(COLD_POINTS):
        U, T = round(random.uniform(3, 16), 1), float(f"{np.exp(random.uniform(*np.log([0.004, 0.07]))):.2g}")
        n = round(random.uniform(*((0.3, 1.7) if index % 2 else (0.8, 1.2))), 2)
        point = {"U": U, "n": n, "T": T, "lattice": LATTICES[index % 3]}
        exact = solve("dmft", dmft={"solver": "ed", "bath_sites": 9}, **point)
        runs = {solver: solve("dmft", dmft={"solver": solver}, **point) for solver in pulls}
        for solver, run in runs.items():
            pulls[solver].append(
                [(getattr(run, x) - getattr(exact, x)) / getattr(run, f"{x}_error") for x in Observables.names()]
            )
        assert runs["auto"].status == "ok"
    for solver, own in pulls.items():
        table(
            f"`{solver}`",
            *(
                f"{rms:.2f}, {most:.1f}"
                for rms, most in zip(np.sqrt(np.mean(np.square(own), 0)), np.abs(own).max(0), strict=True)
            ),
        )
        assert np.all(np.mean(np.square(own), axis=0) < 1.4**2) and np.abs(own)[:, 0].max() < 2.5


@pytest.mark.parametrize("point", [(4, 1.88, 1), (4, 1.99, 1), (4, 0.01, 1)], ids=str)
def test_the_error_bars_are_not_too_small_near_the_band_edges(point):
    assert scores(*point, dmft(*point, solver="ed").hall, target_error=3e-3)[1] < 1.4


def test_ordered_and_random_starting_fields_agree():
    ordered, random = (dmft(20, 1.54, 1, start=start, seed=seed) for start, seed in (("ordered", 2), ("random", 3)))
    table("U = 20, n = 1.54, T = 1: ordered and random start", shown(ordered), shown(random))
    assert_agree(ordered, random)


@pytest.mark.parametrize("point", [(14, 1, 0.2), (20, 1, 1), (4, 1.54, 0.1), (8, 1.54, 100)], ids=str)
def test_the_solvers_agree_and_the_self_energy_stays_causal(point):
    sampled, exact = dmft(*point), dmft(*point, solver="ed")
    worst = sampled.arrays["history/largest_im_sigma"].max()
    table("U = {}, n = {}, T = {}: Hirsch-Fye and ed".format(*point), shown(sampled), shown(exact), f"{worst:.1e}")
    assert_agree(sampled, exact)
    assert worst <= 0 and np.all(sampled.arrays["sigma"].imag <= 0)


def test_a_hundred_times_the_sweeps_shows_no_bias_of_the_linear_kernel_or_its_bath():
    result = dmft(8, 1.54, 1, kernel="linear", target_error=5e-6)
    table("U = 8, n = 1.54, T = 1: target_error = 5e-6, and the reference", shown(result), 2.7081522)
    assert abs(result.hall - 2.70815216) < 3 * result.hall_error


@pytest.mark.parametrize("point", [(4, 1.54, 0.1), (4, 1.54, 1), (8, 1.3, 0.2)], ids=str)
def test_the_self_energy_and_its_error_bars_are_true(point):
    exact = dmft(*point, solver="ed", bath_sites=6).arrays["sigma"][:20].imag
    runs = [dmft(*point, seed=seed).arrays for seed in range(1, 11)]
    deviations = np.array([run["sigma_extrapolated"][:20].imag - exact for run in runs])
    errors = np.array([run["sigma_extrapolated_error"][:20].imag for run in runs])
    pull, worst = np.sqrt(np.mean((deviations / errors) ** 2)), np.abs(deviations / exact).max()
    table(*point, f"{np.mean(errors / -exact):.1%}", f"{pull:.2f}", f"{worst:.1%}")
    assert 0.5 < pull < 1.5 and worst < 0.05


@pytest.mark.parametrize("solver", ["hirsch-fye", "ed"])
def test_the_self_energy_meets_a_published_one(solver):
    published, published_error = np.array(reference.SQUARE_IM_SIGMA), reference.SQUARE_IM_SIGMA_ERROR
    arrays = solve("dmft", U=2, n=1, T=0.2, lattice={"t": 1, "geometry": "square"}, dmft={"solver": solver}).arrays
    values, errors = arrays["sigma"][:4].imag, arrays["sigma_error"][:4].imag
    table(solver, *(with_error(value, error, 6) for value, error in zip(values, errors, strict=True)))
    assert np.all(np.abs(values - published) < 3 * np.hypot(errors, published_error))
