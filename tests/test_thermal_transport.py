"""The Lorenz number, the Nernst coefficient, the Hall angle, the other axes and Z, against limits and plain sums."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import constants

from hallmpi import solve
from hallmpi.transport.tensors import DirectCurrent

DC_ONLY = {"spectra": False}
SQUARE = {"geometry": "square", "t": 1}
SOMMERFELD = math.pi**2 / 3
OBLIQUE = {"vectors": [[1, 0], [0.3, 1.2]], "hoppings": [[1, 0, 1], [0, 1, 0.6], [1, 1, -0.25]]}
# Its third vector leans, so the hoppings have more symmetry than the cell.
LEANING = {
    "vectors": [[1, 0, 0], [0, 1, 0], [0.2, 0, 1.5]],
    "hoppings": [[1, 0, 0, 1], [0, 1, 0, 0.8], [0, 0, 1, 0.2]],
}
COLUMNS = ("hall_dc", "resistivity", "resistivity_yy", "seebeck", "lorenz", "thermal_conductivity", "nernst")


def doubled(lattice):
    """The same band with two sites in its cell, which doubles the first vector."""
    first, *others = lattice["vectors"]
    origin = [0] * len(first)
    hoppings = [
        [(n1 + site) // 2, *rest, "AB"[site], "AB"[(n1 + site) % 2], t]
        for (n1, *rest, t), site in itertools.product(lattice["hoppings"], (0, 1))
    ]
    orbitals = [{"name": "A", "position": origin}, {"name": "B", "position": [0.5, *origin[1:]]}]
    return {"vectors": [[2 * x for x in first], *others], "orbitals": orbitals, "hoppings": hoppings}


def boltzmann(lattice, mu, T, rate, mesh):
    """Solve the steady state for electrons of charge -1 in a weak field along z, and do the experiments on it."""
    vectors, hoppings = np.array(lattice["vectors"], float), np.array(lattice["hoppings"], float)
    size, volume = len(vectors), abs(np.linalg.det(vectors))
    bonds, t = hoppings[:, :-1] @ vectors, hoppings[:, -1]
    phases = 2 * np.pi / mesh * np.indices((mesh,) * size).reshape(size, -1).T @ hoppings[:, :-1].T
    omega = -2 * np.cos(phases) @ t - mu
    v, hessian = (2 * t * np.sin(phases)) @ bonds, np.einsum("kb,bi,bj->kij", 2 * t * np.cos(phases), bonds, bonds)
    B, tau = 1e-7, 1 / (2 * rate)
    force = -np.column_stack([B * v[:, 1], -B * v[:, 0]])
    path = tau * v - tau**2 * np.einsum("kij,kj->ki", hessian[:, :, :2], force)
    window = 1 / (4 * T * np.cosh(omega / (2 * T)) ** 2)
    sigma, first, second = (2 * (v.T * window * omega**p) @ path / len(v) / volume for p in range(3))
    along_z, plane = sigma[-1, -1], np.s_[:2, :2]
    rho = np.linalg.inv(sigma[plane])
    field_per_gradient = -rho @ first[plane] / T
    kappa = 1 / np.linalg.inv((second[plane] - first[plane] @ rho @ first[plane]) / T)[0, 0]
    spacing = vectors[2, 2] if size == 3 else 1
    # The part of E_y / (-dT/dx) that is odd in the field.
    rho_even, first_even = (np.linalg.inv((sigma + sigma.T)[plane] / 2), (first + first.T)[plane] / 2)
    nernst = -(field_per_gradient + rho_even @ first_even / T)[1, 0] / B
    return {
        "hall_dc": (rho[1, 0] - rho[0, 1]) / (2 * B) / volume,
        "resistivity": rho[0, 0] / spacing,
        "resistivity_yy": rho[1, 1] / spacing,
        "resistivity_zz": 1 / along_z / spacing,
        "seebeck": field_per_gradient[0, 0],
        "lorenz": kappa * rho[0, 0] / T,
        "thermal_conductivity": kappa * spacing,
        "nernst": nernst * spacing / volume,
    }


@pytest.mark.parametrize("sites", [1, 2])
@pytest.mark.parametrize(("lattice", "mesh"), [(OBLIQUE, 96), (LEANING, 40)], ids=["layer", "bulk"])
def test_a_small_rate_gives_boltzmanns_coefficients(lattice, mesh, sites):
    transport = {"scattering_rate": 1e-3, "target_error": 1e-3, **DC_ONLY}
    found = solve("free", mu=-0.9, T=0.4, lattice=doubled(lattice) if sites == 2 else lattice, transport=transport)
    expected = boltzmann(lattice, -0.9, 0.4, 1e-3, mesh)
    expected["hall_dc"] /= sites
    expected["nernst"] /= sites
    for name in (*COLUMNS, *(["resistivity_zz"] if lattice is LEANING else [])):
        assert getattr(found, name) == pytest.approx(expected[name], rel=3e-3), name
        assert 0 < getattr(found, f"{name}_error") < 0.01 * abs(expected[name]), name
    assert lattice is LEANING or math.isnan(found.resistivity_zz)


@pytest.mark.parametrize("sites", [1, 2])
def test_the_clean_limit_has_a_lorenz_number_and_nothing_that_needs_a_rate(sites):
    found = solve("free", mu=-0.9, T=0.4, lattice=doubled(OBLIQUE) if sites == 2 else OBLIQUE, transport=DC_ONLY)
    assert abs(found.lorenz - boltzmann(OBLIQUE, -0.9, 0.4, 1, 96)["lorenz"]) < found.lorenz_error + 1e-6 < 0.05
    assert np.isnan([found.nernst, found.thermal_conductivity, found.resistivity_yy, found.cot_hall_angle]).all()


def test_clean_hubbard_bands_are_the_limit_of_a_small_rate():
    clean, faint = (
        solve("atomic", U=6, n=1.2, T=1.5, transport={"scattering_rate": rate, **DC_ONLY}) for rate in (0, 1e-4)
    )
    assert clean.lorenz == pytest.approx(faint.lorenz, rel=2e-3) and math.isnan(clean.Z)


@pytest.mark.parametrize("T", [0, 0.002])
@pytest.mark.parametrize("rate", [0, 0.05])
def test_a_cold_metal_with_a_constant_rate_obeys_wiedemann_and_franz(T, rate):
    found = solve("free", n=1.54, T=T, transport={"scattering_rate": rate, **DC_ONLY})
    assert found.lorenz == pytest.approx(SOMMERFELD, rel=1e-4) and (found.Z, found.Z_error) == (1, 0)


def test_a_constant_rate_in_a_parabolic_band_gives_sondheimers_cancellation():
    """Each of the two terms is the thermopower times the Hall angle. What is left goes as the band's curvature."""
    shares = []
    for n in (0.02, 0.01):
        found = solve("free", n=n, T=n / 2, lattice=SQUARE, transport={"scattering_rate": 1e-5, **DC_ONLY})
        shares.append(found.nernst / (found.seebeck * found.hall_dc / found.resistivity))
    assert abs(shares[0]) < 0.04 and shares[0] == pytest.approx(2 * shares[1], rel=0.05)


def fermi_liquid(path, T, Z, orbitals):
    """A causal Sigma, whose rate goes as omega^2 + (pi T)^2 up to a cut-off: two pairs of poles below the axis."""
    omega = np.sinh(np.linspace(-1, 1, 3001) * np.arcsinh(300 / T)) * T
    # -Im Sigma = c (omega^2 + (pi T)^2) / (1 + omega^2)^2
    c, z = 2 * (1 / Z - 1), omega + 1j
    sigma = c / z + c * ((np.pi * T) ** 2 - 1) * (omega + 2j) / (2 * z**2)
    np.savetxt(path, np.column_stack([omega, *[sigma.real, sigma.imag] * orbitals]))
    return {"self_energy": path, **DC_ONLY}


@pytest.mark.parametrize("sites", [1, 2])
def test_a_fermi_liquid_has_its_own_lorenz_number_and_its_weight(folder, sites):
    T, lattice = 0.004 * sites**2, doubled(OBLIQUE) if sites == 2 else OBLIQUE
    found = solve("external", n=1.8 * sites, T=T, lattice=lattice, transport=fermi_liquid("sigma.dat", T, 0.7, sites))
    assert found.lorenz == pytest.approx(12 - math.pi**2, rel=0.01 * sites) and found.lorenz_error < 0.05
    weights, errors = (found.Z, found.Z_error) if sites == 1 else (found.arrays["Z"], found.arrays["Z_error"])
    assert weights == pytest.approx(0.7, rel=0.01) and np.shape(errors) == (() if sites == 1 else (2,))


def test_the_weight_of_dmft_is_that_of_second_order_at_small_U():
    exact, second_order = (
        solve(method, U=1, n=1.54, T=0.2, dmft={"solver": "ed"}) for method in ("dmft", "perturbation")
    )
    assert pytest.approx(1 - second_order.Z, rel=0.15) == 1 - exact.Z
    assert 0 < exact.Z_error < 0.1 * (1 - exact.Z)


def test_the_laboratorys_units():
    lattice = {"t": "-10 meV", "a": "2.83 Å", "layer_spacing": "5.46 Å"}
    found = solve("free", n=1.54, T="80 K", lattice=lattice, transport={"scattering_rate": "2 meV", **DC_ONLY})
    rho, hall, volts_per_kelvin = (
        1e-8 * found.resistivity_uOhm_cm,
        1e-6 * found.hall_dc_cm3_per_C,
        constants.k / constants.e,
    )
    volume = math.sqrt(3) / 2 * 2.83e-10**2 * 5.46e-10
    assert found.cot_hall_angle_T == pytest.approx(rho / hall)
    assert found.hall_number == pytest.approx(volume / (constants.e * hall))
    assert found.thermal_conductivity_W_per_m_K == pytest.approx(found.lorenz * volts_per_kelvin**2 * 80 / rho)
    per_hall_angle = found.nernst * found.resistivity / found.hall_dc
    assert 1e-9 * found.nernst_nV_per_K_T == pytest.approx(per_hall_angle * volts_per_kelvin * hall / rho)
    assert found.resistivity_yy_uOhm_cm == pytest.approx(found.resistivity_uOhm_cm)


def test_a_hall_coefficient_that_may_vanish_has_no_inverse():
    found = solve("free", n=1, T=0.3, lattice=SQUARE, transport={"scattering_rate": 0.1, **DC_ONLY})
    assert found.status == "ok" and np.isnan([found.hall_number, found.cot_hall_angle, found.hall_number_error]).all()


@given(st.integers(0, 2**32 - 1), st.floats(-20, 20))
def test_carriers_that_all_have_a_common_hall_angle_give_no_nernst_effect_and_conduct_heat(seed, shift):
    """Moving mu away from them changes the thermopower alone."""
    random = np.random.default_rng(seed)
    x, weights = random.normal(size=5), random.uniform(0.1, 1, 5)
    shape, axes = np.array([1, random.uniform(0.5, 2), random.uniform(-0.5, 0.5), random.normal()]), np.eye(2)
    near, far = (
        DirectCurrent.from_moments(np.outer(np.vander(own, 3, increasing=True).T @ weights, shape), axes, 1.0)
        for own in (x, x + shift)
    )
    assert near.nernst == pytest.approx(0, abs=1e-9) and near.lorenz > 0
    assert (far.lorenz, far.seebeck) == pytest.approx((near.lorenz, near.seebeck - shift), rel=1e-6, abs=1e-9)
