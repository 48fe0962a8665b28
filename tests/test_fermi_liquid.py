"""The form of Sigma in a Fermi liquid: where it is used, where it is not, and the thermopower that it gives."""

import golden_rule
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_cold_transport import pull
from test_transport_validation import log_uniform, shown, table
from transport_reference import SQUARE

from hallmpi import solve
from hallmpi.impurity.nrg.fermi_liquid import without_ripples
from hallmpi.impurity.nrg.real_axis import RealAxis

T = 1e-3
AXIS = RealAxis([(0, 2 * T), (-3, 4), (5, 4)], 30)
X = AXIS.omega / T
SPREAD_OF_LIFETIMES = 1.05218  # <tau^2> / <tau>^2 for a rate omega^2 + pi^2 T^2
USES_THE_FORM = "transport/error_budget/fermi_liquid"


def rippled(rate, phase):
    return AXIS.cells * rate * (1 + 0.1 * np.sin(3 * X + phase) / (1 + X**2) + 0.003 * np.sin(9 * AXIS.u + phase))


@settings(max_examples=25)
@given(st.floats(-2, 2), st.floats(0.3, 3), st.floats(0, 2 * np.pi))
def test_a_fermi_liquid_loses_its_ripples_and_keeps_its_slope(slope, scale, phase):
    rate = (X**2 + np.pi**2) * np.exp(slope * np.tanh(AXIS.omega)) / (1 + (AXIS.omega / scale) ** 4)
    thermal, distant = np.abs(X) < 10, np.abs(X) > 30
    smoothed = without_ripples(AXIS, rippled(rate, phase), T)
    misfit = (smoothed / AXIS.cells / rate)[thermal] - 1
    assert np.abs(misfit).max() < 2e-3 and abs(np.polyfit(AXIS.omega[thermal], misfit, 1)[0]) < 0.05
    assert np.array_equal(smoothed[distant], rippled(rate, phase)[distant])


@pytest.mark.parametrize(
    "rate",
    [
        pytest.param(np.ones(len(X)), id="constant"),
        pytest.param(np.hypot(X, np.pi), id="marginal"),
        pytest.param(np.hypot(X, np.pi) ** 1.5, id="a power of 3/2"),
        pytest.param((X**2 + np.pi**2) * np.log(2 + 8 / T / np.hypot(X, np.pi)) ** 3, id="van Hove"),
        pytest.param(X**2 + 2 * np.pi**2, id="twice the thermal part"),
        pytest.param(np.maximum(np.abs(X) - 5, 0), id="gap"),
    ],
)
def test_other_rates_keep_their_lines(rate):
    weights = rippled(rate, 1)
    assert np.array_equal(without_ripples(AXIS, weights, T), weights)


@pytest.mark.long
def test_the_cold_thermopower_meets_second_order():
    lattice = golden_rule.square(-0.3)
    result = solve("dmft", U=0.1, n=0.9, T=T, lattice=lattice.keys, transport={"spectra": False})
    *_, exact = golden_rule.direct_current(lattice, 0.1, 0.9, T)
    assert abs(pull(result, "seebeck", exact)) < 2 and result.seebeck_error < 0.2 * abs(exact)


def weak_points():
    generator = np.random.default_rng(23)
    lattices = [golden_rule.square(), golden_rule.square(-0.3), golden_rule.triangular()]
    for index in range(18):
        yield lattices[index % 3], round(generator.uniform(0.2, 1.8), 3), log_uniform(generator, 1e-3, 0.05)


@pytest.mark.slow
def test_weak_coupling_anywhere_in_the_band():
    pulls = []
    for lattice, n, T in weak_points():
        result = solve("dmft", U=0.1, n=n, T=T, lattice=lattice.keys, transport={"spectra": False})
        pulls.append([pull(result, *pair) for pair in golden_rule.coefficients(lattice, 0.1, n, T).items()])
        table(lattice.keys, n, T, USES_THE_FORM in result.arrays, shown(result, "seebeck"), np.round(pulls[-1], 1))
    table("rms", np.sqrt(np.mean(np.square(pulls), axis=0)), "largest", np.abs(pulls).max(axis=0))
    assert np.abs(pulls).max() < 3


@pytest.mark.slow
def test_the_thermopower_at_strong_coupling_is_linear_in_t():
    results = {T: solve("dmft", U=12, n=1.2, T=T, transport={"spectra": False}) for T in (1e-4, 1e-3, 1e-2)}
    for T, result in results.items():
        table(T, shown(result, "seebeck"))
        assert result.seebeck_error < 0.2 * result.seebeck
        assert abs(pull(result, "seebeck", results[1e-2].seebeck * T / 1e-2)) < 2


@pytest.mark.slow
@pytest.mark.parametrize(("U", "n"), [(16, 0.9), (12, 0.94), (20, 0.85)])
def test_a_doped_mott_insulator_has_the_fermi_surface_of_free_electrons(U, n):
    """The chains alone misplace it, which moves `hall_dc` by up to 0.04."""
    result = solve("dmft", U=U, n=n, T=3e-4, lattice=SQUARE, transport={"spectra": False})
    exact = SPREAD_OF_LIFETIMES * solve("free", n=n, T=0, lattice=SQUARE).hall
    table(U, n, shown(result, "hall_dc"), f"{exact:.4f}", result.status)
    assert abs(pull(result, "hall_dc", exact)) < 2 and abs(result.hall_dc - exact) < 0.01
