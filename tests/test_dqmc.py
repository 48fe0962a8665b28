"""The method `dqmc` as a user meets it: its limits, its errors, its statuses and its jobs."""

import math
from pathlib import Path

import numpy as np
import pytest
from cluster_oracles import band_terms, diagonalised, hall_and_kinetic_energy, k_points
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.special import expit
from support import datasets, exported, run, run_with_two_kills, write

import hallmpi
from hallmpi.cluster import sampling as cluster_sampling
from hallmpi.config import read_job
from hallmpi.lattice.band import Band
from hallmpi.lattice.tight_binding import TightBinding
from hallmpi.methods import driver
from hallmpi.methods.dqmc import parameters
from hallmpi.methods.dqmc import run as cluster_run
from hallmpi.methods.dqmc.extrapolation import size_weights
from hallmpi.methods.dqmc.filling import SampledMu
from hallmpi.model.observables import Observables
from hallmpi.model.point import Point

SQUARE = {"geometry": "square", "t": 1.0}
TRIANGULAR = Band.triangular(-1, -1)
SMALL = {"size": 4, "slices": 8, "chains": 32}


def numbers(point):
    return (np.array([getattr(point, name + suffix) for name in Observables.names()]) for suffix in ("", "_error"))


def test_without_interaction_it_is_free():
    exact, free = (hallmpi.solve(method, n=1.3, T=0.05, transport={}) for method in ("dqmc", "free"))
    assert (exact.hall, exact.mu, exact.sign, exact.status) == (free.hall, free.mu, 1, "ok")
    assert math.isnan(exact.hall_dc) and "equal times only" in exact.warning


@pytest.mark.parametrize(("boundary", "mesh"), [("periodic", 5), ("averaged", 10)])
def test_one_size_gives_the_bare_cluster(boundary, mesh):
    point = hallmpi.solve("dqmc", n=1.3, T=0.3, dqmc={"size": 5, "slices": 3, "chains": 32, "boundary": boundary})
    k = k_points(mesh, (0, 0))
    energies = band_terms(TRIANGULAR.hoppings, k)[0]
    mu = optimize.brentq(lambda mu: 2 * expit((mu - energies) / 0.3).mean() - 1.3, -9, 9)
    n_k = expit((mu - energies) / 0.3)
    assert (point.hall, point.kinetic_energy) == pytest.approx(hall_and_kinetic_energy(TRIANGULAR.hoppings, k, n_k))
    assert point.mu == pytest.approx(mu) and point.arrays["cluster/n_k"].ravel() == pytest.approx(n_k, abs=1e-7)
    assert point.status == "ok" and "that cluster's result" in point.warning


def test_at_small_u_it_meets_perturbation_theory_on_the_infinite_lattice():
    exact = hallmpi.solve("dqmc", U=1.5, n=1.54, T=1, dqmc={"chains": 64})
    second, free = (hallmpi.solve(method, U=1.5, n=1.54, T=1) for method in ("perturbation", "free"))
    assert exact.status == "ok" and abs(exact.hall - second.hall) < 3 * exact.hall_error < abs(second.hall - free.hall)


@pytest.mark.long
def test_a_frustrated_cluster_meets_exact_diagonalisation():
    """Few electrons keep the diagonalisation quick. `make validate` takes a denser one, with a smaller sign."""
    exact, left_out = diagonalised(TRIANGULAR.hoppings, 3, U=6, n=0.25, T=0.4, most_electrons=6)
    keys = {"size": 3, "boundary": "periodic", "sweeps": 20_000}
    point = hallmpi.solve("dqmc", U=6, n=0.25, T=0.4, dqmc=keys)
    values, errors = numbers(point)
    assert left_out < 1e-4 and point.sign < 1 - 3 * point.sign_error
    assert np.all(np.abs(values - exact) < 3 * errors) and np.all(errors < [0.05, 0.01, 2e-3, 1e-4])


def test_exchanging_particles_and_holes_flips_the_sign_of_hall():
    one, other = (
        hallmpi.solve("dqmc", U=5, n=n, T=0.8, lattice={"t": t}, dqmc=SMALL) for n, t in ((1.3, -1), (0.7, 1))
    )
    assert abs(one.hall + other.hall) < 4 * math.hypot(one.hall_error, other.hall_error) < 0.03
    assert abs(one.mu + other.mu - 5) < 4 * math.hypot(one.mu_error, other.mu_error) < 0.1


def test_a_half_filled_square_lattice_has_no_sign_and_no_hall_effect():
    point = hallmpi.solve("dqmc", U=4, n=1, T=0.5, lattice=SQUARE, dqmc=SMALL | {"slices": [8, 12]})
    assert (point.hall, point.mu, point.sign) == pytest.approx((0, 2, 1), abs=1e-9) and point.hall_error < 1e-6


@pytest.mark.long
def test_the_errors_match_the_scatter_over_seeds():
    keys = {"size": 3, "slices": 6, "chains": 64}
    found = [list(numbers(hallmpi.solve("dqmc", U=6, n=1.2, T=0.6, dqmc=keys | {"seed": seed}))) for seed in range(30)]
    values, errors = np.moveaxis(found, 1, 0)
    assert values.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0)) == pytest.approx([1.05] * 4, abs=0.35)


def test_a_poor_first_mu_is_found_and_forgotten(monkeypatch):
    usual = hallmpi.solve("dqmc", U=4, n=1.2, T=0.5, dqmc=SMALL)
    begin = cluster_run.ClusterRun.start
    monkeypatch.setattr(
        cluster_run.ClusterRun, "start", lambda point, size, slices, mu: begin(point, size, slices, mu - 3)
    )
    misled = hallmpi.solve("dqmc", U=4, n=1.2, T=0.5, dqmc=SMALL)
    (values, errors), (expected, _) = numbers(misled), numbers(usual)
    assert misled.status == "ok" and misled.iterations > usual.iterations + 2
    assert np.all(np.abs(values - expected) < 5 * errors)


def test_a_drift_brings_more_segments(monkeypatch):
    monkeypatch.setattr(cluster_sampling, "SEGMENT_EXPONENT", 70)
    point = hallmpi.solve("dqmc", U=4, n=1.7, T=0.125, dqmc={"size": 3, "slices": 32, "chains": 32, "sweeps": 1})
    assert point.status == "ok" and point.iterations > 2 and point.arrays["levels/drift"] < cluster_sampling.DRIFT_LIMIT


def test_chains_that_remember_their_start_are_never_ok(monkeypatch):
    monkeypatch.setattr(cluster_sampling, "GLOBAL_MOVES_ABOVE", math.inf)
    monkeypatch.setattr(cluster_run, "MOST_SLOW_RESTARTS", 1)
    keys = {"size": 4, "slices": 30, "chains": 32, "sweeps": 1}
    assert hallmpi.solve("dqmc", U=120, n=1, T=2, lattice=SQUARE, dqmc=keys).status == "chains disagree"


def test_where_the_density_cannot_find_mu_its_error_spans_the_gap():
    point = hallmpi.solve("dqmc", U=14, n=1, T=0.5, dqmc={"size": 3, "slices": 16, "chains": 32, "sweeps": 1})
    assert point.status == "ok" and point.mu_error > 7 and "too flat" in point.warning


def test_a_hopeless_sign_stops_early_and_gives_no_number():
    point = hallmpi.solve("dqmc", U=8, n=1, T=0.1, dqmc={"size": 4, "slices": 40, "chains": 32, "target_error": 1e-3})
    assert point.status.startswith("sign problem: the mean sign is") and "Raise T" in point.status
    assert math.isnan(point.hall) and abs(point.sign) < 0.15 and point.sweeps < 10_000
    assert "sign problem may stop" in point.warning


def test_a_hopeless_target_stops_early_with_a_number_that_holds():
    point = hallmpi.solve("dqmc", U=4, n=1.2, T=1, dqmc=SMALL | {"target_error": 1e-7})
    assert point.status.startswith("target_error not reached, which would take") and point.sweeps < 5000
    assert 0 < point.hall_error < 0.01


def test_a_time_step_that_is_too_long_for_the_target_is_halved(monkeypatch):
    monkeypatch.setattr(parameters, "COARSE_STEP", 3)
    point = hallmpi.solve("dqmc", U=3, n=1.5, T=1, dqmc={"size": 3, "chains": 64, "target_error": 1e-3})
    assert point.status == "ok" and list(point.arrays["levels/slices"]) == [3, 6, 12]


@given(st.floats(0.05, 20), st.integers(3, 12), st.integers(1, 4), st.floats(-3, 3))
def test_the_size_limit_keeps_a_constant_and_goes_beyond_the_largest(T, size, step, value):
    weights = size_weights(Point("dqmc", TightBinding.of_band(TRIANGULAR), 4, 1, T), [2, size, size + step])
    assert weights @ [99, value, value] == pytest.approx(value, abs=1e-9) and weights[-1] > 1


@given(st.lists(st.tuples(st.floats(-5, 5), st.integers(1, 1000)), min_size=1, max_size=6))
def test_sampled_follows_the_mean_and_variance_of_mu(batches):
    sampled, (mu, sweeps) = SampledMu(), np.transpose(batches)
    for one, share in zip(mu, sweeps / np.cumsum(sweeps), strict=True):
        sampled = sampled.joined(one, share)
    mean = np.average(mu, weights=sweeps)
    assert sampled == pytest.approx((mean, np.average((mu - mean) ** 2, weights=sweeps)), abs=1e-9)


BULK = {"vectors": np.eye(3).tolist(), "hoppings": [[1, 0, 0, 1], [0, 1, 0, 1], [0, 0, 1, 0.4]]}
FAR = {"vectors": np.eye(2).tolist(), "hoppings": [[1, 0, 1], [0, 1, 1], [12, 0, 0.01]]}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"lattice": BULK}, "two-dimensional"),
        ({"lattice": FAR}, "reach 12 cell"),
        ({"lattice": {"t": -1, "t3": 0.1}, "dqmc": {"size": 4}}, "size 5 or more"),
        ({"T": 0}, "T > 0"),
        ({"U": 500, "T": 0.1}, "would need 6728 slices"),
        ({"T": 0.1, "dqmc": {"slices": 4}}, "fewer than 7 slices"),
        ({"dqmc": {"boundary": "open"}}, "averaged"),
        ({"dqmc": {"size": 25}}, "size"),
        ({"dqmc": {"chains": 36}}, "multiple of 8"),
        ({"dqmc": {"solver": "ed"}}, "solver"),
    ],
)
def test_what_cannot_be_done_is_refused(arguments, words):
    with pytest.raises(hallmpi.InputError, match=words):
        hallmpi.solve("dqmc", **{"U": 4, "n": 1.2, "T": 1} | arguments)


JOB = """
[lattice]
t = "-10 meV"
[dqmc]
size = [3, 4]
slices = [6, 10]
chains = 64
target_error = 2.5e-3
[output]
checkpoint_interval = 0
k_resolved = true
k_mesh = 16
[[scan]]
name = "a"
methods = ["free", "dqmc"]
U = "6 t"
n = 1.54
T = "1 t"
"""
SHORT_ROUNDS = "from hallmpi.monte_carlo import rounds; rounds.ROUND_SECONDS = 0.02\n"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dqmc")
    run(write(folder / "job.toml", JOB), "-o", folder / "job.h5")
    return folder / "job.h5"


@pytest.mark.long
def test_a_killed_job_resumes_on_other_ranks_to_the_same_bits(folder, finished):
    run_with_two_kills(JOB, patch=SHORT_ROUNDS)
    assert datasets("job.h5") == datasets(finished)


def test_a_tighter_target_goes_on_from_the_stored_chains(folder):
    job = JOB.replace("[3, 4]", "3").replace("[6, 10]", "6")
    before, after = (hallmpi.run(write("job.toml", job.replace("2.5e-3", target))) for target in ("1e-2", "6e-4"))
    assert after["hall_error"][1] < 6e-4 * after["hall"][1] < before["hall_error"][1]
    assert after["iterations"][1] > before["iterations"][1] and after["status"][1] == "ok"


def test_sizes_that_are_too_small_for_the_target_are_named():
    point = hallmpi.solve(
        "dqmc", U=1, n=1.3, T=0.3, dqmc={"size": [3, 4], "slices": 6, "chains": 32, "target_error": 1e-3}
    )
    assert point.status == "target_error not reached, which needs a larger size"


def test_every_step_is_stored_in_the_users_units(finished):
    results = hallmpi.load(finished).select(method="dqmc")
    arrays, (free, row) = results.arrays(), exported(finished)
    assert (free["sign"], float(row["sign"])) == ("", pytest.approx(1, abs=1e-3))
    assert list(zip(arrays["levels/size"], arrays["levels/slices"], strict=True)) == [(3, 6), (3, 10), (4, 6), (4, 10)]
    for name in Observables.names():
        corrected = arrays[f"levels/{name}"] + np.repeat(arrays[f"sizes/correction/{name}"], 2)
        parts = [arrays[f"errors/{part}/{name}"] for part in ("noise", "time_step", "finite_size")]
        assert (arrays["levels/weight"] @ corrected, np.linalg.norm(parts)) == pytest.approx(
            (float(row[name]), float(row[f"{name}_error"]))
        )
    n_k, energy = (arrays[f"k_resolved/16/{name}"] for name in ("n_k", "energy"))
    assert n_k[::2, ::2] == pytest.approx(arrays["cluster/n_k"]) and 2 * n_k.mean() == pytest.approx(1.54)
    assert 2 * np.mean(n_k * energy) == pytest.approx(results["kinetic_energy"][0], rel=0.01)


@pytest.mark.long
def test_the_extrapolations_are_drawn(folder, finished):
    run("plot", finished, "-o", "plots", "--points")
    assert (folder / "plots/a-dqmc-point-01.png").stat().st_size > 30_000
    assert "sign" in run("show", finished).stdout


@pytest.mark.parametrize("skew", [3, -20])
def test_a_skewed_cell_costs_no_more_and_gives_the_same_cluster(folder, skew):
    """At U = 0, n_k is Fermi's function of the energies, in the input's own cell."""

    def job(skew, U, dqmc=""):
        hoppings = [[1, 0, -1], [-skew, 1, -1], [-skew - 1, 1, -1]]
        text = f"""
        lattice = {{ vectors = [[1, 0], [{0.5 + skew}, 0.8660254]], hoppings = {hoppings} }}
        dqmc = {{ {dqmc} }}
        output = {{ k_resolved = ["n_k", "energy"], k_mesh = 10 }}
        scan = {{ methods = "dqmc", U = {U}, n = 1.3, T = 4 }}
        """
        return Path(write(f"at{skew}.toml", text))

    plain, skewed = (driver.cost(read_job(job(each, 8)).entries()[0].point) for each in (0, skew))
    assert skewed.seconds() == pytest.approx(plain.seconds(), rel=0.1)

    plain, skewed = (hallmpi.run(job(each, 0, "size = 4, chains = 32")) for each in (0, skew))
    assert skewed["hall"] == pytest.approx(plain["hall"], rel=1e-9)
    arrays, band = skewed.arrays(), read_job(job(skew, 0)).scans[0].settings.band
    for n_k, energies in (
        (arrays["cluster/n_k"], band.energies(8, range(8))),
        (arrays["k_resolved/10/n_k"], arrays["k_resolved/10/energy"]),
    ):
        assert n_k == pytest.approx(expit((skewed["mu"] - energies) / 4), abs=2e-3)
