"""The arrays behind a result are as true as their error bars say."""

import numpy as np
import oracles
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ellipk
from support import write

import hallmpi
from hallmpi import solve
from hallmpi.impurity.anderson import Poles
from hallmpi.impurity.bath_fit import split
from hallmpi.impurity.sigma_filter import SigmaFilter
from hallmpi.matsubara import frequencies

PAPER = {"U": 4, "n": 1.54, "T": 1}
MOMENTA = oracles.triangular_mesh(48)
ENERGIES = oracles.dispersion(-1, -1, *MOMENTA)


def pulls(arrays, truth, name):
    return split(arrays[name] - truth[name]) / split(arrays[f"{name}_error"])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def occupation(arrays):
    poles = zip(arrays["occupation/zeta"], arrays["occupation/weights"], strict=True)
    return sum((weight / (zeta - ENERGIES)).real for zeta, weight in poles)


@pytest.fixture(scope="module")
def exact():
    return solve("dmft", **PAPER, dmft={"solver": "ed", "bath_sites": 5}).arrays


@pytest.fixture(scope="module")
def sampled():
    return [solve("dmft", **PAPER, dmft={"seed": seed}) for seed in range(1, 9)]


@pytest.mark.parametrize("name", ["sigma", "green", "weiss"])
def test_hirsch_fye_scatters_about_exact_diagonalisation_as_its_errors_say(sampled, exact, name):
    scores = np.array([pulls(run.arrays, exact, name).reshape(2, -1)[:, :20] for run in sampled])
    assert 0.4 < rms(scores) < 1.7


def test_the_first_value_of_sigma_is_precise_and_meets_the_reference(sampled):
    expected = next(row.sigma for row in reference.DMFT if row[1:4] == (4, 1.54, 1))
    for run in sampled:
        value, error = run.arrays["sigma_extrapolated"][0], run.arrays["sigma_extrapolated_error"][0]
        assert abs(value.imag - expected.imag) < 4 * error.imag < 0.005 * abs(expected.imag)
        assert abs(value.real - expected.real) < 4 * error.real


def test_the_arrays_of_one_run_agree_with_each_other(sampled):
    run, arrays = sampled[0], sampled[0].arrays
    iw, sigma = 1j * arrays["omega"], arrays["sigma"]
    assert np.all(sigma.imag < 0)
    assert 1 / arrays["weiss"] - 1 / arrays["green"] == pytest.approx(sigma, abs=1e-9)
    assert arrays["green"][:5] == pytest.approx([np.mean(1 / (z - ENERGIES)) for z in (iw + run.mu - sigma)[:5]])
    assert arrays["levels/weight"] @ arrays["levels/sigma"] == pytest.approx(sigma)
    poles = Poles(arrays["poles/sigma/energies"], arrays["poles/sigma/weights"])
    assert np.all(poles.weights > 0)
    assert np.abs(pulls(arrays, {"sigma": arrays["poles/sigma/hartree"] + poles(iw)}, "sigma")).max() < 4
    assert oracles.paper_hall(-1, -1, *MOMENTA, occupation(arrays)) == pytest.approx(run.hall, abs=0.2 * run.hall_error)


def test_the_occupation_and_the_data_in_time_lie_within_their_errors(sampled, exact):
    assert rms([np.abs(occupation(r.arrays) - occupation(exact)).max() / r.arrays["n_k_error"] for r in sampled]) < 2
    for name in ("green", "weiss"):
        truth = Poles(exact[f"poles/{name}/energies"], exact[f"poles/{name}/weights"])
        truth = {f"{name}_tau": truth.in_time(sampled[0].arrays["tau"], 1.0)}
        assert rms([(r.arrays[key] - truth[key]) / r.arrays[f"{key}_error"] for r in sampled for key in truth]) < 1.7


def test_the_bias_of_a_single_time_step_is_in_the_error_of_sigma(exact):
    arrays = solve("dmft", **PAPER, dmft={"slices": 16}).arrays
    assert np.abs(pulls(arrays, exact, "sigma")).max() < 4
    assert abs(arrays["sigma"][0].imag - exact["sigma"][0].imag) > 10 * arrays["levels/sigma_error"][0, 0].imag


@pytest.mark.parametrize("point", [PAPER, {"U": 8, "n": 1.3, "T": 0.2}, {"U": 500, "n": 1.54, "T": 1}], ids=str)
def test_a_small_bath_lies_within_its_errors_of_a_large_one(point):
    small, large = (solve("dmft", **point, dmft={"solver": "ed", "bath_sites": sites}).arrays for sites in (3, 5))
    for name in ("sigma", "green", "weiss"):
        assert np.abs(pulls(small, large, name)).max() < 2
    assert np.abs(occupation(small) - occupation(large)).max() < small["n_k_error"]


def test_coarse_meshes_show_in_the_errors_of_the_second_order_arrays(folder):
    text = "lattice = {t = -1}\noutput = {k_resolved = true, k_mesh = 10}\n"
    text += "[[scan]]\nmethods = 'perturbation'\nU = 4\nn = 1.54\nT = 0.5\n"
    fine = hallmpi.run(write("fine.toml", text)).arrays()
    coarse = hallmpi.run(write("coarse.toml", text + "numerics = {sigma_mesh = 4}")).arrays()
    for name in ("sigma", "sigma_std"):
        assert np.abs(pulls(coarse, fine, name)).max() < 1
    for name, bound in (("n_k", "n_k_error"), ("sigma", "sigma_k_error")):
        change = np.abs(coarse[f"k_resolved/10/{name}"] - fine[f"k_resolved/10/{name}"]).max()
        assert 100 * fine[bound] < change < coarse[bound] < 100 * change


def test_the_density_of_states_of_the_square_lattice_lies_within_its_errors(folder):
    text = "lattice = {t = 1, geometry = 'square'}\noutput = {density_of_states = true}\n"
    results = hallmpi.run(write("in.toml", text + "[[scan]]\nmethods = 'free'\nn = 0.8\nT = 1"))
    omega, value, error = (results.arrays()[f"density_of_states/{n}"][1:-1] for n in ("omega", "value", "value_error"))
    closed_form = ellipk(1 - (omega + results["mu"]) ** 2 / 16) / (2 * np.pi**2)
    assert np.all(np.abs(value - closed_form) < error) and np.median(error) < 1e-4


@given(seed=st.integers(0, 999), noise=st.sampled_from([1e-5, 1e-3, 1e-1]))
def test_the_filter_is_linear_keeps_the_tail_and_follows_precise_data_whatever_its_model(seed, noise):
    random, iw = np.random.default_rng(seed), 1j * frequencies(0.5, 12)
    truth, model = (Poles(random.uniform(-5, 5, 3), 4 * random.dirichlet(np.ones(3))) for _ in range(2))
    smooth = SigmaFilter(iw, np.append(iw, 1e6j), noise**2 * np.eye(24), model, width=9, reach=20)
    deviation = noise * random.normal(size=24)
    mean = (smooth(split(truth(iw)) + deviation) + smooth(split(truth(iw)) - deviation)) / 2
    assert mean == pytest.approx(smooth(split(truth(iw))), abs=1e-9)
    assert np.abs(mean[:-1] - truth(iw)).max() < 3 * noise
    assert -1e6 * mean[-1].imag == pytest.approx(4, rel=1e-6)


@pytest.mark.parametrize(("n", "T"), [(1e-6, 1000), (2 - 1e-6, 1000), (1e-6, 100), (1e-8, 1)])
def test_with_hardly_any_carriers_exact_diagonalisation_meets_free_electrons_within_its_errors(n, T):
    result, free = solve("dmft", U=4, n=n, T=T, dmft={"solver": "ed"}), solve("free", n=n, T=T)
    assert result.status == "ok"
    assert abs(result.hall - free.hall) < 2 * result.hall_error


@pytest.mark.parametrize("method", ["free", "atomic", "perturbation"])
def test_rounding_near_a_full_band_is_in_the_error(method):
    # Few electrons lose no digits, so the particle-hole mirror is the truth for few holes.
    def hall(t, n, T):
        return solve(method, U=4, n=n, T=T, lattice={"t": t, "geometry": "square"})

    full, empty = hall(1, 2 - 2**-20, 100), hall(-1, 2**-20, 100)
    assert full.status == "ok" and abs(full.hall + empty.hall) < full.hall_error + empty.hall_error
    assert hall(1, 2 - 2**-20, 1e5).status == "beyond double precision"
