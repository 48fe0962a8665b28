"""The renormalisation group on one impurity, against exact diagonalisation and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import wofz

from hallmpi._kernels.chain import Histogram
from hallmpi._kernels.lines import quotient_poles
from hallmpi.impurity import exact
from hallmpi.impurity.anderson import Impurity, Poles
from hallmpi.impurity.nrg import full_density
from hallmpi.impurity.nrg.correction import corrected
from hallmpi.impurity.nrg.discretisation import Hybridisation, wilson_chain
from hallmpi.impurity.nrg.real_axis import RealAxis
from hallmpi.impurity.nrg.self_energy import solve_chain
from hallmpi.impurity.nrg.shells import IMPURITY, Atom, Site
from hallmpi.matsubara import grid_for

seeds = st.integers(0, 2**32 - 1)


def bath_of(sites):
    matrix, coupling = np.diag([site.energy for site in sites]), np.zeros(len(sites))
    for index, site in enumerate(sites):
        if site.partner == IMPURITY:
            coupling[index] = site.hopping
        else:
            matrix[index, site.partner] = matrix[site.partner, index] = site.hopping
    energies, vectors = np.linalg.eigh(matrix)
    return Poles(energies, (coupling @ vectors) ** 2)


def semicircle(omega, centre=0.0, radius=4.0):
    return 2 * np.sqrt(np.maximum(radius**2 - (omega - centre) ** 2, 0)) / (np.pi * radius**2)


@settings(max_examples=12)
@given(seeds, st.floats(0.5, 30), st.floats(-0.2, 1.2), st.floats(0.3, 5))
def test_a_short_tree_of_sites_meets_exact_diagonalisation(seed, U, filling, T):
    generator, mu = np.random.default_rng(seed), filling * U
    sites = [Site(generator.normal(), generator.uniform(0.3, 2), generator.integers(-1, index)) for index in range(4)]
    grid, bath = grid_for(T, U + 20), bath_of(sites)
    solution = exact.solve(Impurity(1 / T, U, mu, bath), grid)
    axis = RealAxis([(0, 2 * T), (-mu, 4), (U - mu, 4)], 3 * U + 40)
    chain = solve_chain(axis, U, mu, sites, T, multiplets=1000)

    iw = grid.iw[:6]
    dynamic = iw + mu - bath(iw) - 1 / solution.giw[:6] - U * chain.occupation
    assert chain.occupation == pytest.approx(-solution.g_tau[-1], abs=1e-9)
    assert chain.double_occupancy == pytest.approx(solution.double_occupancy, abs=1e-4)
    assert Poles(axis.omega, chain.weights)(iw) == pytest.approx(dynamic, rel=3e-3)
    assert chain.weights.min() >= 0


def test_finding_the_vectors_again_changes_no_number(monkeypatch):
    omega = np.linspace(-5, 5, 401)
    sites, axis = wilson_chain(Hybridisation.of(omega, 4 * semicircle(omega)), 0.5, 3, 0, 2), RealAxis([(0, 1)], 40)
    stored = solve_chain(axis, 6, 2, sites, 0.5, 60)
    monkeypatch.setattr(full_density, "VECTOR_BYTES", 0)
    assert solve_chain(axis, 6, 2, sites, 0.5, 60).weights == pytest.approx(stored.weights, rel=1e-8, abs=1e-14)


@pytest.mark.parametrize(("gap", "is_distant"), [(None, False), (-15, False), (-15, True)])
def test_the_mean_over_the_shifts_restores_the_hybridisation(gap, is_distant):
    omega, T = np.linspace(-40, 10, 5001), 0.05
    density = 3 * semicircle(omega, 1) + (semicircle(omega, -30) if gap else 0)
    hybridisation = Hybridisation.of(omega, density, gap, is_distant)
    iw = 1j * np.pi * T * np.array([1, 3, 11, 101])
    mean = np.mean([bath_of(wilson_chain(hybridisation, T, 2.5, shift, 16))(iw) for shift in range(16)], axis=0)
    assert mean == pytest.approx(np.trapezoid(density / (iw[:, None] - omega), omega), rel=4e-3)


def test_a_cold_metal_scatters_as_omega_squared_plus_pi_squared_t_squared():
    """Without the care for the offset in F, the rate at the Fermi level is many times too large."""
    U, mu, T = 6, 1.0, 1e-4
    axis = RealAxis([(0, 2 * T), (-mu, 4), (U - mu, 4)], 40)
    hybridisation = Hybridisation.of(axis.omega, 4 * semicircle(axis.omega, -1))
    chains = [solve_chain(axis, U, mu, wilson_chain(hybridisation, T, 3, shift, 4), T, 110) for shift in range(4)]
    rate = axis.broadened(np.mean([chain.weights for chain in chains], axis=0), 0.3) / axis.cells
    ratios = np.interp(T * np.array([0, -10, 10, 100]), axis.omega, rate / (axis.omega**2 + (np.pi * T) ** 2))
    assert ratios == pytest.approx(ratios.mean(), rel=0.12)


@given(st.floats(-3, 3), st.floats(0.7, 2))
def test_the_real_part_follows_from_the_imaginary_one(centre, width):
    axis = RealAxis([(0, 0.1), (3, 4)], 40)
    scaled = (axis.omega - centre) / (np.sqrt(2) * width)
    weights = axis.cells * np.exp(-(scaled**2)) / (np.sqrt(2 * np.pi) * width)
    assert axis.retarded(weights) == pytest.approx(-1j * np.sqrt(np.pi / 2) / width * wofz(scaled), abs=1e-5)


@given(seeds, st.floats(0.08, 0.6))
def test_broadening_keeps_the_weight(seed, width):
    axis, generator = RealAxis([(0, 0.2), (5, 4)], 60), np.random.default_rng(seed)
    weights = axis.binned(Poles(generator.normal(0, 3, 20), generator.random(20)))
    broad = axis.broadened(weights, width)
    assert broad.min() >= 0 and broad.sum() == pytest.approx(weights.sum(), rel=1e-9)


@settings(max_examples=25)
@given(seeds, st.floats(0.5, 12), st.floats(0.01, 3), st.sampled_from([5, 30, 1000]))
def test_the_lines_meet_the_sum_rules(seed, U, T, multiplets):
    """The weight is exact however few states are kept. The mean needs them all."""
    generator, mu = np.random.default_rng(seed), 0.3 * U
    sites = [Site(generator.normal(), generator.uniform(0.3, 2), generator.integers(-1, index)) for index in range(4)]
    axis = RealAxis([(0, 0.01), (-7, 3)], 80)
    lines = Histogram(axis.omega, axis.knee)
    full_density.collect_lines(lines, Atom.of(U, mu, doublons_are_rare=True), sites, T, multiplets)
    weight, occupation, squared = lines.sums.sum(axis=0)
    assert weight == pytest.approx(1, abs=1e-9)
    assert squared == pytest.approx(occupation, abs=1e-9)
    if multiplets == 1000:
        assert axis.omega @ lines.sums[:, 0] == pytest.approx(U * occupation - mu, abs=1e-9)


@given(seeds)
def test_the_poles_of_a_quotient(seed):
    generator = np.random.default_rng(seed)
    x, g, f = np.sort(generator.normal(size=12)), 10 ** generator.uniform(-5, 0, 12), generator.normal(size=12)
    zeros, amplitudes, _ = quotient_poles(x, g, f)
    z = np.array([0.3 + 1j, -2 + 0.1j])
    whole = Poles(x, f**2 / g)(z) - Poles(zeros, amplitudes**2)(z)
    assert whole == pytest.approx(Poles(x, f)(z) ** 2 / Poles(x, g)(z), abs=1e-6 * np.sum(f**2 / g))


def test_matsubara_data_undo_a_smooth_distortion_and_unknown_data_change_nothing():
    axis, iw = RealAxis([(0, 1), (0, 4)], 40), 0.5j * np.pi * np.arange(1, 60, 2)
    true = axis.cells * np.exp(-(((axis.omega - 1) / 3) ** 2))
    distorted, data = true * (1.05 + 0.05 * np.tanh(axis.omega / 3)), Poles(axis.omega, true)(iw) + 7
    mended = corrected(axis, distorted, iw, data, np.full(len(iw), 1e-4))
    assert np.abs(mended - true).sum() < 0.05 * np.abs(distorted - true).sum()
    assert np.array_equal(corrected(axis, distorted, iw, data, np.full(len(iw), np.inf)), distorted)
