"""Large baths at low temperature, against whole diagonalisation and exact limits; and the kernel that fits baths."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares

from hallmpi import InputError, solve
from hallmpi._kernels import cpu
from hallmpi.impurity import exact, lanczos
from hallmpi.impurity.anderson import Impurity, Poles
from hallmpi.impurity.bath_fit import BathFitter, split
from hallmpi.matsubara import grid_for

BATH = Poles(np.array([-3.0, -0.4, 0.02, 0.5, 2.5]), np.array([2.0, 0.5, 0.05, 0.6, 2.5]))


def assert_same(found, whole):
    assert np.abs(found.g_tau - whole.g_tau).max() < lanczos.ACCURACY
    assert abs(found.double_occupancy - whole.double_occupancy) < lanczos.ACCURACY
    assert np.abs(1 / found.giw - 1 / whole.giw).max() < 10 * lanczos.ACCURACY


@settings(max_examples=20)
@given(seed=st.integers(0, 999), sites=st.integers(2, 5), T=st.sampled_from([0.003, 0.03, 0.3]), U=st.floats(0, 20))
def test_lanczos_meets_the_whole_diagonalisation(seed, sites, T, U):
    random = np.random.default_rng(seed)
    energies = np.sort(random.choice([-1, 1], sites) * np.geomspace(T, 4, sites))
    bath = Poles(energies, np.abs(energies) * random.uniform(0.3, 1.5, sites))
    impurity, grid = Impurity(1 / T, U, random.uniform(-2, U + 2), bath), grid_for(T, 60)
    assert_same(lanczos.solve(impurity, grid), exact.solve(impurity, grid))


@pytest.mark.parametrize("build", cpu.instruction_sets())
def test_every_build_finds_degenerate_states(build, monkeypatch):
    """Two sites at the Fermi level that hardly couple make 16 states of one energy."""
    monkeypatch.setenv("HALLMPI_SIMD", build)
    bath = Poles(np.array([-2.0, 0.0, 0.0, 0.0, 2.0]), np.array([2.0, 0.0, 1e-12, 0.3, 2.0]))
    impurity, grid = Impurity(50.0, 6, 3, bath), grid_for(0.02, 40)
    assert_same(lanczos.solve(impurity, grid), exact.solve(impurity, grid))


def test_seven_sites_that_act_as_five():
    """Of two sites with one energy, only one combination couples to the impurity."""
    doubled = [0, 0, 1, 2, 3, 3, 4]
    bath = Poles(BATH.energies[doubled], BATH.weights[doubled] * [0.3, 0.7, 1, 1, 0.5, 0.5, 1])
    grid = grid_for(0.02, 40)
    assert_same(lanczos.solve(Impurity(50.0, 8, 3, bath), grid), exact.solve(Impurity(50.0, 8, 3, BATH), grid))


@settings(max_examples=15)
@given(seed=st.integers(0, 999), sites=st.integers(1, 5))
def test_the_bath_fit_finds_the_minimum_that_scipy_finds(seed, sites):
    grid, random = grid_for(0.05, 30), np.random.default_rng(seed)
    fitter, target = BathFitter(grid, -10, 10), Poles(random.uniform(-4, 4, 40), random.random(40) / 4)(grid.iw)
    bath = fitter.fit(target, sites)
    better = least_squares(lambda x: split(fitter.metric * (fitter.bath(x)(grid.iw) - target)), fitter.parameters(bath))
    assert fitter.misfit(bath, target) < 1.001 * fitter.misfit(fitter.bath(better.x), target)


def test_the_bath_fit_recovers_its_own_poles():
    grid = grid_for(0.02, 30)
    found = BathFitter(grid, -10, 10).refine(BATH(grid.iw), Poles(1.3 * BATH.energies, 0.7 * BATH.weights))
    assert np.array(found) == pytest.approx(np.array(BATH), abs=1e-8)


def test_a_bath_with_too_many_states_in_reach_is_refused():
    with pytest.raises(InputError, match=r"bath_sites = 8 .* at most 7"):
        solve("dmft", U=8, n=1.3, T=0.2, dmft={"solver": "ed", "bath_sites": 8})
    with pytest.raises(InputError, match="at most 6"):
        solve("dmft", U=8, n=1.3, T=1, dmft={"solver": "auto", "bath_sites": 7})
