"""The kernel of determinant QMC and its estimators, at a fixed mu."""

import importlib
from dataclasses import replace

import numpy as np
import pytest
from cluster_oracles import AVERAGED, band_terms, k_points, sum_over_fields
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

from hallmpi._kernels.cpu import instruction_sets
from hallmpi.cluster import sampling as cluster_sampling
from hallmpi.cluster.estimators import BONDS, ON_SITE, PAIRS, Estimators
from hallmpi.cluster.sampling import ClusterSampling
from hallmpi.cluster.torus import Torus, point_group, series_of
from hallmpi.lattice.band import Band
from hallmpi.lattice.harmonics import interpolated
from hallmpi.monte_carlo.chains import Chains

TRIANGULAR, SQUARE = Band.triangular(-1, -1), Band.square(1)
OBLIQUE = Band.of([(1, 0, 1), (0, 1, -0.6), (1, 1, 0.45)])
FRUSTRATED = Band.of([(1, 0, 1), (0, 1, 1), (1, 1, -1)])
BANDS = st.dictionaries(
    st.sampled_from([(1, 1), (-1, 1), (2, 0), (0, 2), (2, 1), (-1, 2)]), st.floats(0.05, 0.9), max_size=3
).map(lambda further: Band.of([(1, 0, 1), (0, 1, -0.7), *((*bond, t) for bond, t in further.items())]))


def started(sampling, count=8, start="mixed"):
    chains = Chains.start(count, sampling.torus.sites * sampling.slices, np.random.SeedSequence(5), start)
    return chains.with_sums(sampling.sums_per_chain)


def sampled(sampling, count, blocks, warm_up=4):
    chains = started(sampling, count)
    chains.advance(sampling, warm_up, measure=False)
    chains.advance(sampling, blocks)
    return Estimators(sampling, chains.sums, blocks * sampling.block)


def exact_means(sampling, mu):
    """Return the sign, the double occupancy and g(R), averaged over the twists."""
    torus, rows = sampling.torus, []
    for twist in AVERAGED[: len(torus.twists)]:
        sign, pairs, n_k = sum_over_fields(
            torus.band.hoppings, torus.size, twist, sampling.U, sampling.T, mu, sampling.slices
        )
        waves = np.cos(series_of(torus.band).displacements @ k_points(torus.size, twist).T)
        rows.append([sign, pairs, *waves @ n_k / torus.sites])
    return np.mean(rows, axis=0)


@pytest.mark.parametrize(
    ("torus", "slices", "segments", "U", "T", "mu", "has_signs"),
    [
        pytest.param(Torus(TRIANGULAR, 3, "periodic"), 2, 2, 5, 0.6, 2.5, False, marks=pytest.mark.long),
        (Torus(FRUSTRATED, 2, "averaged"), 3, 1, 8, 0.5, 1.0, True),
        (Torus(FRUSTRATED, 2, "averaged"), 4, 3, 16, 0.6, 2.0, True),  # with global moves
        (Torus(SQUARE, 2, "periodic"), 3, 2, 6, 0.5, 3.0, False),
    ],
)
def test_the_kernel_equals_the_sum_over_all_fields(torus, slices, segments, U, T, mu, has_signs):
    sampling = ClusterSampling(torus, slices, segments, U, 1.0, T, mu)
    estimators = sampled(sampling, count=128, blocks=400, warm_up=20)
    below, exact, above = (exact_means(sampling, mu + shift) for shift in (-1e-3, 0, 1e-3))
    assert (exact[0] < 0.99) == has_signs
    assert abs(estimators.sign.value - exact[0]) < 4 * estimators.sign.error + 1e-9
    assert np.all(np.abs(estimators.means.value - exact)[PAIRS:] < 4 * estimators.means.error[PAIRS:] + 1e-9)
    assert estimators.means.error.max() < 2e-3
    slopes = (above - below) / 2e-3
    assert np.all(np.abs(estimators.slopes.value - slopes)[PAIRS:] < 4 * estimators.slopes.error[PAIRS:] + 1e-6)
    assert estimators.counters["global_moves"].any() == (U / T > 20)


def test_every_control_variate_averages_to_zero_despite_the_sign():
    estimators = sampled(ClusterSampling(Torus(TRIANGULAR, 4, "averaged"), 8, 2, 8, 1.1, 0.5, 5.0), 256, 12, warm_up=8)
    variates = estimators._variates(estimators.means.value)
    assert estimators.sign.value < 0.95 and variates.shape[1] > 14
    assert np.abs(variates.mean(axis=0) / variates.std(axis=0) * 16).max() < 4


@given(BANDS, st.sampled_from([5, 6, 7, 8]), st.sampled_from(["periodic", "averaged"]), st.floats(-2, 2))
def test_without_interaction_n_k_is_fermis_function(band, size, boundary, mu):
    torus, T = Torus(band, size, boundary), 0.4
    sampling = ClusterSampling(torus, 3, 2, 0.0, 1.0, T, mu)
    chains = started(sampling)
    chains.advance(sampling, 1)
    estimators = Estimators(sampling, np.tile(chains.sums, (4, 1)), sampling.block)
    k = k_points(torus.mesh, (0, 0))
    n_k = expit((mu - band_terms(band.hoppings, k)[0]) / T)
    waves = np.cos(series_of(band).displacements @ k.T) / len(k)
    assert estimators.occupation.value.ravel() == pytest.approx(n_k, abs=1e-8)
    assert estimators.means.value[BONDS] == pytest.approx(waves @ n_k, abs=1e-8)
    assert estimators.slopes.value[ON_SITE] == pytest.approx(np.mean(n_k * (1 - n_k)) / T, abs=1e-7)


@pytest.mark.parametrize(("band", "size"), [(SQUARE, 10), (TRIANGULAR, 9), (TRIANGULAR, 12)])
def test_large_clusters_rebuild_what_their_updates_gave(band, size):
    sampling = ClusterSampling(Torus(band, size, "averaged"), 2, 2, 3, 1.0, 2.0, 1.0)
    chains = started(sampling)
    assert 0 < chains.advance(sampling, 1) < 1e-9


@given(BANDS)
def test_the_series_of_a_band_gives_its_hessian(band):
    k = np.random.default_rng(1).uniform(-3, 3, (7, 2))
    energy, xx, yy, xy = band_terms(band.hoppings, k)
    series = series_of(band)
    terms = [np.ones(7), xx, yy, xy, xx * yy - xy**2, energy]
    assert series.weights @ np.cos(series.displacements @ k.T) == pytest.approx(np.array(terms), abs=1e-9)


def test_point_groups():
    assert [len(point_group(band)) for band in (TRIANGULAR, SQUARE, Band.triangular(1, 0.5), OBLIQUE)] == [12, 8, 4, 2]


@pytest.mark.parametrize("size", [5, 6])
def test_interpolation_keeps_a_short_fourier_series(size):
    band = Band.triangular(1, 0.5, 0.2, 0.1)
    found = interpolated(band.energies(size, range(size)), 11, range(2, 7))
    assert found == pytest.approx(band.energies(11, range(2, 7)), abs=1e-12)


COLD = ClusterSampling(Torus(TRIANGULAR, 4, "averaged"), 40, 7, 6, 1.6, 0.125, 7.0)


def test_the_bits_do_not_depend_on_how_the_work_is_cut():
    whole, cut = started(COLD, 16), started(COLD, 16)
    whole.advance(COLD, 2)
    for part in (slice(8, 16), slice(0, 8)) * 2:
        cut[part].advance(COLD, 1)
    assert np.array_equal(whole.sums, cut.sums) and np.array_equal(whole.fields, cut.fields)


def test_the_drift_shows_too_few_segments():
    enough, too_few = (
        sampled(replace(COLD, segments=count), 8, 1).counters["drift"].mean() / count for count in (7, 2)
    )
    assert enough < cluster_sampling.DRIFT_LIMIT and too_few > 0.01


@pytest.mark.parametrize("build", instruction_sets())
def test_every_build_makes_the_same_flips(build, monkeypatch):
    usual, other = started(COLD), started(COLD)
    sampling = replace(COLD, segments=14)
    usual.advance(sampling, 1)
    kernel = importlib.import_module(f"hallmpi._kernels.cluster_{build}").sample
    monkeypatch.setattr(cluster_sampling, "_kernel", lambda: kernel)
    other.advance(sampling, 1)
    assert np.array_equal(usual.fields, other.fields) and other.sums == pytest.approx(usual.sums, rel=1e-5, abs=1e-5)
