import itertools
from dataclasses import replace

import numpy as np
import oracles
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

from calibration.time_step import trotterised
from hallmpi import solve
from hallmpi.impurity import estimator, exact
from hallmpi.impurity.anderson import Impurity, Poles
from hallmpi.impurity.pole_fit import PoleFitter
from hallmpi.lattice.band import Band
from hallmpi.lattice.tight_binding import TightBinding
from hallmpi.machine.mpi import Team
from hallmpi.matsubara import grid_for
from hallmpi.methods import driver
from hallmpi.methods.dmft import error_model
from hallmpi.methods.dmft.equations import equations_for
from hallmpi.methods.dmft.hirsch_fye import time_step
from hallmpi.methods.dmft.hirsch_fye.options import HirschFyeOptions
from hallmpi.methods.dmft.hirsch_fye.run import TimeStepRun
from hallmpi.methods.dmft.small_bath import solve_on_small_bath
from hallmpi.model.observables import Observables
from hallmpi.model.options import OptionSet
from hallmpi.model.point import Context, Point
from hallmpi.model.result import DEFAULT_TARGET
from hallmpi.monte_carlo import batch, extrapolation, rounds, statistics

QUANTITIES = ("hall", "mu", "kinetic_energy", "double_occupancy")
BATH = Poles(np.array([-4.0, -1.0, 2.0]), np.array([1.5, 2.5, 2.0]))


def dmft(U, n, T, **settings):
    return solve("dmft", U=U, n=n, T=T, dmft=settings)


@pytest.mark.parametrize("row", reference.DMFT, ids=str)
def test_exact_diagonalisation_meets_the_reference(row):
    result = solve("dmft", dmft={"solver": "ed"}, **row.point)
    assert result.status == "ok"
    assert abs(result.hall - row.hall) < result.hall_error + row.accuracy < 2e-4
    for name in QUANTITIES:
        assert getattr(result, name) == pytest.approx(getattr(row, name), abs=1e-4)
    assert result.arrays["sigma"][0] == pytest.approx(row.sigma, abs=1e-4)


@pytest.mark.parametrize("row", [row for row in reference.DMFT if row.U <= 12 and row.T == 1], ids=str)
def test_hirsch_fye_meets_the_reference(row):
    result = solve("dmft", **row.point)
    assert result.status == "ok" and result.iterations < 20
    assert abs(result.hall - row.hall) < 3 * result.hall_error <= 3e-3 * row.hall
    for name in QUANTITIES[1:]:
        assert abs(getattr(result, name) - getattr(row, name)) < 4 * getattr(result, f"{name}_error")
    assert np.all(result.arrays["history/largest_im_sigma"] <= 0)
    assert np.all(result.arrays["levels/sign"] == 1)


def test_diagonalisation_matches_a_finely_sliced_trace():
    grid = grid_for(1.0, 40)
    solution = exact.solve(Impurity(1.0, 5, 4, BATH), grid)
    trace = oracles.trotter_trace(*BATH, 4, 1.0, 5, 2048)
    assert (grid.to_time(np.linspace(0, 1, 9)) @ solution.giw).real == pytest.approx(trace[:-1:256], abs=1e-6)
    assert solution.double_occupancy == pytest.approx(trace[-1], abs=1e-6)


@given(noise=st.sampled_from([1e-6, 1e-3, 3e-2]), seed=st.integers(0, 999))
def test_the_pole_fit_is_causal_with_the_exact_tail_whatever_the_noise(noise, seed):
    impurity, grid = Impurity(1.0, 6, 5, BATH), grid_for(1.0, 40)
    solution, tau = exact.solve(impurity, grid), np.linspace(0, 1, 33)
    clean = (grid.to_time(tau) @ solution.giw).real
    deviation = noise * np.pad(np.random.default_rng(seed).normal(size=31), 1)
    fitter = PoleFitter(grid, tau, 16)
    sigma, giw = fitter.transform(impurity, clean + deviation, np.full(33, noise), solution.giw)
    filling, green = -clean[-1], sigma.green(impurity)
    assert np.all(sigma.poles.weights > 0) and green.weights.sum() == pytest.approx(1)
    assert (sigma.hartree, sigma.poles.weights.sum()) == pytest.approx((6 * filling, 36 * filling * (1 - filling)))
    assert np.sqrt(np.mean((green.in_time(tau, 1) - clean) ** 2)) < 2 * noise + 1e-6
    # Opposite noise moves G(i omega) oppositely, so that it averages out.
    opposite = fitter.transform(impurity, clean - deviation, np.full(33, noise), solution.giw)[1]
    assert np.abs((giw + opposite) / 2 - solution.giw).max() < 0.01 * noise + 1e-7


@pytest.mark.parametrize("row", [reference.DMFT[i] for i in (2, 4, 7, 8)], ids=str)
def test_without_noise_the_extrapolation_stays_within_its_stated_error(row):
    point = Point("dmft", TightBinding.of_band(Band.triangular(-1, -1)), row.U, row.n, row.T)
    equations, slices = equations_for(point, Team())[0], time_step.slices_for(point)
    start = solve_on_small_bath(equations)
    values = [trotterised(equations, start, count)[0].observables for count in slices]
    bias = abs(extrapolation.weights(slices) @ [each.hall for each in values] - row.hall)
    error = error_model.time_step(point, slices, values).hall
    assert bias < min(2 * error, 1e-4) and error < DEFAULT_TARGET / 10 * row.hall
    assert abs(values[-1].hall - row.hall) > 20 * bias


@given(seed=st.integers(0, 999), levels=st.integers(2, 5))
def test_the_noise_of_the_time_step_error_is_its_scatter(seed, levels):
    point = Point("dmft", TightBinding.of_band(Band.triangular(-1, -1)), 4, 1.54, 0.5)
    random, slices = np.random.default_rng(seed), [8 * 2**level for level in range(levels)]
    errors = 10 ** random.uniform(-5, -3, (levels, 1))
    drawn = 2 + errors * random.normal(size=(levels, 4000))
    values, spreads = ([Observables(hall=hall) for hall in column] for column in (drawn[:, 0], errors[:, 0]))
    found = error_model.noisy_time_step(point, slices, values, spreads)
    assert found.noise.hall == pytest.approx(error_model.next_term(point, slices, drawn).std(), rel=0.05)
    assert found.beyond_noise(0).hall == pytest.approx(error_model.time_step(point, slices, values).hall)


def test_a_finer_time_step_is_added_for_a_bias_and_never_for_noise():
    """The target is far below the noise of the first iterations. Without noise, it asks for one more L."""
    point, target = Point("dmft", TightBinding.of_band(Band.triangular(-1, -1)), 3.6, 1.54, 0.39), 5e-6
    equations, slices = equations_for(point, Team())[0], [8, 16, 32, 64]
    start = solve_on_small_bath(equations)
    values = [trotterised(equations, start, count)[0].observables for count in slices]
    three, four = (error_model.time_step(point, slices[:count], values[:count]).hall for count in (3, 4))
    assert three > target * values[-1].hall > 2 * four
    for seed in range(3):
        result = dmft(point.U, point.n, point.T, target_error=target, max_iterations=6, seed=seed)
        assert list(result.arrays["levels/slices"]) == slices


def test_one_number_of_slices_runs_as_in_the_paper():
    coarse, fine = dmft(8, 1.54, 1, slices=8), dmft(8, 1.54, 1, slices=128, sweeps=3000)
    assert "too coarse" in coarse.warning and not fine.warning
    assert coarse.hall - 2.70815216 > 10 * coarse.hall_error
    assert list(fine.arrays["levels/slices"]) == [128] and len(fine.arrays["green_tau"]) == 129
    tail = fine.arrays["sigma"][-1], fine.arrays["omega"][-1]
    assert (tail[0].real, -tail[0].imag * tail[1]) == pytest.approx((8 * 0.77, 64 * 0.77 * 0.23), rel=0.01)


@pytest.mark.long
def test_a_tight_target_is_met_and_is_true():
    result = dmft(4, 1.54, 1, target_error=4e-6)
    assert result.status == "ok"
    assert abs(result.hall - 2.54745653) < 3 * result.hall_error <= 3 * 4e-6 * result.hall


@pytest.mark.parametrize(
    "settings", [{"target_error": 1e-12}, {"max_iterations": 1}, {"target_error": 1e-5, "max_sweeps": 200_000}]
)
def test_an_unreachable_target_keeps_the_best_value_and_says_so(settings):
    result = dmft(8, 1.54, 1, **settings)
    assert "not" in result.status
    assert abs(result.hall - 2.70815216) < 4 * result.hall_error < 0.1


@pytest.mark.parametrize("iteration", [2, 3])
def test_one_noisy_iteration_does_not_make_a_target_hopeless(monkeypatch, iteration):
    """One chain of the finest run is far off once, as after a rare field."""
    chain_means, calls = estimator.chain_means, itertools.count(1)

    def with_an_outlier(sums, sampling, blocks):
        means = chain_means(sums, sampling, blocks)
        if sampling.slices == 32 and next(calls) == iteration:
            means[0, 1:32] *= 1.5
        return means

    monkeypatch.setattr(estimator, "chain_means", with_an_outlier)
    result = dmft(4, 1.54, 1, target_error=3e-5, max_sweeps=1_000_000)
    noisiest = result.arrays["history/hall_error"][result.arrays["history/level"] == 32].max()
    assert result.status in ("ok", "target_error not reached within max_sweeps")
    assert abs(result.hall - 2.54745653) < 3 * result.hall_error < noisiest / 3


def test_results_do_not_depend_on_what_the_heap_held():
    random, litter, answers = np.random.default_rng(0), [], set()
    for _ in range(12):
        litter.append([1e3 * random.random(random.integers(1, 900)) for _ in range(300)][::7])
        answers.add(tuple(dmft(U, 1.54, 1, chains=32, max_iterations=3, slices=24).hall for U in (12, 16)))
    assert len(answers) == 1


def test_the_dense_kernel_and_another_seed_agree():
    first, second = dmft(4, 1.54, 1, kernel="dense", chains=64), dmft(4, 1.54, 1, seed=2)
    assert 0 < abs(first.hall - second.hall) < 3 * np.hypot(first.hall_error, second.hall_error)


def test_disagreeing_chains_are_flagged(monkeypatch):
    monkeypatch.setattr(statistics, "DISAGREEMENT_LIMIT", 1e-3)
    assert dmft(4, 1.54, 1).status == "chains disagree"


@pytest.mark.parametrize(("U", "T"), [(20, 1), (20, 0.2), (500, 1), (500, 0.1)])
def test_mu_stays_in_the_middle_of_the_mott_gap(U, T):
    result = dmft(U, 1, T, solver="ed")
    assert result.status == "ok" and abs(result.mu - U / 2) < 1
    assert result.hall == pytest.approx(U / 2, rel=20 / U**2)


def test_hirsch_fye_in_the_mott_gap():
    sampled, diagonalised = dmft(20, 1, 1, target_error=3e-3), dmft(20, 1, 1, solver="ed")
    assert abs(sampled.mu - diagonalised.mu) < sampled.mu_error < 0.2
    assert abs(sampled.hall - diagonalised.hall) < 3 * sampled.hall_error


@pytest.mark.parametrize(("n", "T"), [(0.01, 1), (1.99, 1), (0.01, 100), (1.99, 100)])
def test_both_solvers_agree_near_the_band_edges(n, T):
    sampled, diagonalised = dmft(4, n, T, target_error=3e-3), dmft(4, n, T, solver="ed")
    assert sampled.status == diagonalised.status == "ok"
    assert abs(sampled.hall - diagonalised.hall) < 3 * sampled.hall_error


def test_a_bath_too_small_for_the_temperature_is_flagged():
    small, large = (dmft(8, 1.3, 0.05, solver="ed", bath_sites=3), dmft(8, 1.3, 0.05, solver="ed", bath_sites=5))
    assert small.status == "temperature too low for the bath"
    assert abs(small.hall - large.hall) < small.hall_error


def test_a_released_checkpoint_ends_its_iteration_measuring_as_often_as_it_began(monkeypatch):
    """Its sums would otherwise be divided by the wrong number of measurements."""
    point, snapshots = (
        Point(
            "dmft",
            TightBinding.of_band(Band.triangular(-1, -1)),
            4,
            1.54,
            1,
            OptionSet((HirschFyeOptions(slices=(64,)),)),
        ),
        [],
    )
    start = TimeStepRun.start
    with monkeypatch.context() as released:
        released.setattr(TimeStepRun, "start", lambda *arguments: replace(start(*arguments), measures_often=False))
        released.setattr(rounds, "ROUND_SECONDS", 0)
        released.setattr(batch, "PIECE_SECONDS", 4e-3)
        whole = driver.solve(point, Context(Team(), checkpoint=lambda snapshot, done: snapshots.append(snapshot())))
    state = next(snapshot.state for snapshot in snapshots if snapshot.state["levels/0/task/chains/sums"].any())
    del state["levels/0/measures_often"]
    assert driver.solve(point, Context(Team(), state)).hall == whole.hall


def test_a_cold_run_does_not_overshoot_its_target():
    result = dmft(8, 1.2, 0.1)
    assert result.status == "ok" and result.hall_error > 0.6e-3 * result.hall and result.sweeps < 60_000
    assert abs(result.hall - dmft(8, 1.2, 0.1, solver="ed").hall) < 3 * result.hall_error
