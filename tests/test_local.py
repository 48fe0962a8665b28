"""The methods `free` and `atomic`, and the closed forms."""

import numpy as np
import oracles
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st

from hallmpi import solve
from hallmpi.methods.atom import atomic_mu


def hall(method, n, T, U=0, **lattice):
    return solve(method, U=U, n=n, T=T, lattice=lattice or None).hall


@pytest.mark.parametrize(
    ("method", "row"),
    [*(("free", row) for row in reference.FREE), *(("atomic", row) for row in reference.ATOMIC)],
    ids=str,
)
def test_reference_values(method, row):
    result = solve(method, **row.point)
    assert result.status == "ok"
    assert result.hall == pytest.approx(row.hall, rel=1e-6, abs=1e-6)
    assert abs(result.hall - row.hall) < result.hall_error + row.accuracy
    assert result.mu == pytest.approx(row.mu, abs=1e-6)
    assert result.kinetic_energy == pytest.approx(row.kinetic_energy, abs=1e-6)


@given(t=st.sampled_from([-1.0, 0.7]), t_prime=st.floats(0.2, 1.5), n=st.floats(0.05, 1.95), T=st.floats(0.4, 5))
def test_the_hessian_form_equals_the_papers_coefficients(t, t_prime, n, T):
    expected = oracles.free_hall(t, t_prime, n, T, 96)
    assert hall("free", n, T, t=t, t_prime=t_prime) == pytest.approx(expected, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("T", [0.02, 0.005])
def test_low_temperatures_match_a_dense_mesh(T):
    assert hall("free", 0.52, T) == pytest.approx(oracles.free_hall(-1, -1, 0.52, T, 2000), abs=1e-6)


@pytest.mark.parametrize(("method", "U"), [("free", 0), ("atomic", 0.3), ("atomic", 500)])
def test_cooling_ends_at_the_zero_temperature_value(method, U):
    assert hall(method, 1.3, 1e-5, U) == pytest.approx(hall(method, 1.3, 0, U), abs=1e-5)


def test_hall_changes_sign_at_the_van_hove_filling():
    assert hall("free", 0.499, 0) < 0 < hall("free", 0.501, 0)


@pytest.mark.parametrize("n", [2 / 5, 8 / 7])
def test_each_hubbard_band_has_its_own_sign_change(n):
    assert hall("atomic", n - 0.002, 0, 1e5) < 0 < hall("atomic", n + 0.002, 0, 1e5)


def test_few_carriers_give_the_classical_value():
    assert hall("free", 0.002, 0) * 0.002 == pytest.approx(-(1 - 3 * np.pi * 0.002 / (8 * np.sqrt(3) / 2)), abs=2e-5)
    assert hall("free", 1.999, 0) * 0.001 == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("t_prime", [-1, -0.4])
def test_the_high_temperature_laws(t_prime):
    lattice = {"t": -1, "t_prime": t_prime}
    assert hall("free-high-T", 0.6, 1000, **lattice) == pytest.approx(3000 / (2 + t_prime**2) / (0.6 * 1.4))
    assert hall("free", 0.6, 1000, **lattice) == pytest.approx(hall("free-high-T", 0.6, 1000, **lattice), rel=1e-3)
    assert hall("atomic", 1.3, 1000, 1e7, **lattice) == pytest.approx(
        hall("atomic-high-T", 1.3, 1000, **lattice), rel=2e-3
    )


def test_the_t_j_law_is_lower_by_half_of_one_plus_the_doping():
    assert hall("t-J", 1.54, 30) / hall("atomic-high-T", 1.54, 30) == pytest.approx(0.77)


def test_the_square_lattice_saturates_at_high_temperature():
    assert hall("free", 0.6, 1000, t=1, geometry="square") == pytest.approx(-2 * 0.4 / (0.6 * 1.4), rel=1e-5)


@given(U=st.floats(0, 1e5), n=st.floats(0.01, 1.99), T=st.floats(0.05, 1000))
def test_the_atoms_mu_gives_its_density(U, n, T):
    mu = atomic_mu(U, n, T)
    weights = np.array([0, mu / T + np.log(2), (2 * mu - U) / T])
    weights = np.exp(weights - weights.max())
    assert weights @ [0, 1, 2] / weights.sum() == pytest.approx(n, abs=1e-8)


@pytest.mark.parametrize("U", [0, 1e-9, 3, 1e5])
@pytest.mark.parametrize("T", [0, 1e-3, 1, 1000])
@pytest.mark.parametrize("n", [0.01, 1, 1.54])
def test_the_atomic_limit_is_stable_and_particle_hole_symmetric(U, T, n):
    electrons, holes = solve("atomic", U=U, n=n, T=T), solve("atomic", U=U, n=2 - n, T=T, lattice={"t": 1})
    assert electrons.status == holes.status == "ok"
    assert electrons.hall == pytest.approx(-holes.hall, rel=2e-6, abs=2e-6)
    assert electrons.mu == pytest.approx(U - holes.mu, abs=1e-5)


@pytest.mark.parametrize("mesh", [6, 12, 20, 2048])
def test_a_users_mesh_is_used_and_its_error_is_counted(mesh):
    result = solve("free", n=1.54, T=0.1, numerics={"mesh": mesh})
    assert result.hall == pytest.approx(oracles.free_hall(-1, -1, 1.54, 0.1, min(mesh, 512)), abs=1e-8)
    assert abs(result.hall - 2.17479286) < result.hall_error + 1e-8
    assert (result.status == "ok") == (result.hall_error < 1e-3 * result.hall)
