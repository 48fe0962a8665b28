"""Transport where the spectrum has narrow or distant features: van Hove points, cold tables, and hot dilute bands."""

import golden_rule
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ellipkm1, wofz
from transport_reference import COLD, SQUARE

from hallmpi import solve
from hallmpi.lattice.band import Band
from hallmpi.lattice.resolvent import resolvent_on
from hallmpi.machine.mpi import Team
from hallmpi.methods.dmft.nrg.equations import _folded_into_bands
from hallmpi.transport import direct_current
from hallmpi.transport.kubo import Kubo
from hallmpi.transport.self_energy import SelfEnergy

DC = ("hall_dc", "resistivity", "seebeck")
SMALL = {"multiplets": 60, "discretisation": 3, "shifts": 2}
TEAM = Team()


def pull(result, name, value, error=0.0):
    return (getattr(result, name) - value) / np.hypot(getattr(result, f"{name}_error"), error)


def as_table(omega, sigma):
    np.savetxt("sigma.dat", np.column_stack([omega, sigma.real, sigma.imag]))
    return {"self_energy": "sigma.dat"}


def test_the_logarithm_of_the_square_lattice_is_resolved_at_any_distance():
    energies = np.geomspace(1e-7, 1, 15)
    density = -resolvent_on(Band.square(1), 256, TEAM)(energies + 1e-12j).green.imag / np.pi
    assert density == pytest.approx(ellipkm1(energies**2 / 16) / (2 * np.pi**2), rel=1e-3)


@settings(max_examples=6)
@given(st.floats(-0.9, 0.9).filter(lambda t2: abs(abs(t2) - 0.5) > 0.15), st.sampled_from([-3e-3, 3e-3]))
def test_all_weights_are_resolved_beside_saddles_and_pockets(t2, distance):
    band, lattice = Band.square(1, round(t2, 2)), golden_rule.square(round(t2, 2))
    for energy in band.critical_energies[1:-1] + distance:
        nodes = energy + 1e-3 * np.linspace(-1, 1, 21)[1::2]
        own = -resolvent_on(band, 512, TEAM).weighted(nodes + 1e-12j).imag.mean(axis=0) / np.pi
        exact = (lattice.below(energy + 1e-3) - lattice.below(energy - 1e-3)) / 2e-3
        assert own[[0, 1, 2, 4]] == pytest.approx(exact, abs=0.01 * abs(exact).max())


@pytest.mark.parametrize(("point", "values"), [row for row in COLD if row[0]["U"] <= 1], ids=str)
def test_the_golden_rule_meets_the_reference(point, values):
    lattice = golden_rule.square() if point["lattice"] == SQUARE else golden_rule.triangular()
    own = dict(zip(DC, golden_rule.direct_current(lattice, point["U"], point["n"], point["T"]), strict=True))
    assert all(abs(own[name] - value) < error for name, (value, error) in values.items())


@pytest.mark.long
def test_the_resistivity_at_a_van_hove_point_and_its_round_trip(folder):
    point = {"n": 1, "T": 0.002, "lattice": SQUARE}
    result = solve("dmft", U=0.3, transport={}, **point)
    assert result.status == "ok" and abs(pull(result, "resistivity", 1.526194e-6, 8.7e-9)) < 2
    again = solve(
        "external", transport=as_table(*(result.arrays[f"spectrum/{x}"] for x in ("omega", "sigma"))), **point
    )
    assert again.status == "ok" and again.resistivity == pytest.approx(result.resistivity, rel=1e-3)


@pytest.mark.slow
def test_where_no_mesh_resolves_the_bath_the_error_says_so(monkeypatch):
    """In three dimensions the singularities are left to the mesh, and these layers are nearly the square lattice."""
    monkeypatch.setattr(direct_current, "largest_mesh", lambda band: 512)
    layers = {"vectors": np.eye(3).tolist(), "hoppings": [[1, 0, 0, 1], [0, 1, 0, 1], [0, 0, 1, 2e-4]]}
    result = solve("dmft", U=0.3, n=1, T=0.004, lattice=layers, transport={}, dmft=SMALL)
    _, exact, _ = golden_rule.direct_current(golden_rule.square(), 0.3, 1, 0.004)
    _, of_the_zone, _ = result.arrays["transport/error_budget/zone"]
    assert "above its target" in result.status and abs(result.resistivity - exact) < of_the_zone < 0.5 * exact


@pytest.mark.long
def test_the_self_energy_of_a_cold_metal_gives_its_row_back(folder):
    point = {"n": 0.5, "T": 0.003, "lattice": SQUARE}
    result = solve("dmft", U=4, transport={}, dmft=SMALL, **point)
    again = solve(
        "external", transport=as_table(*(result.arrays[f"spectrum/{x}"] for x in ("omega", "sigma"))), **point
    )
    assert (again.status, again.warning) == ("ok", "")
    for name in ("mu", "hall", *DC):
        assert abs(pull(result, name, getattr(again, name), getattr(again, f"{name}_error"))) < 1
    assert again.hall_dc_error < 1e-3 * abs(again.hall_dc) and again.resistivity_error < 1e-3 * again.resistivity


def satellites(z):
    """Gaussian peaks of Im Sigma below, at and above the band, with exactly nothing between them and infinity."""
    return sum(-1j * height * wofz((z - at) / 1.2) for height, at in ((0.2, -5), (0.04, 0), (0.1, 4.5)))


@pytest.mark.parametrize("span", [12, 2000])
def test_a_cold_table_meets_the_sum_over_matsubara_frequencies(folder, span):
    n, T = 0.15, 0.002
    omega = np.union1d(np.linspace(-12, 12, 961), np.outer([-1, 1], np.geomspace(12, span, 30)))
    result = solve("external", n=n, T=T, lattice=SQUARE, transport=as_table(omega, satellites(omega + 0j)))
    iw = 1j * np.pi * T * (2 * np.arange(200_000) + 1)
    zeta = iw + result.mu - satellites(iw)
    geometric, arithmetic = np.sqrt(zeta - 4) * np.sqrt(zeta + 4), zeta
    for _ in range(12):  # the local G of the square lattice is one over Gauss's mean of these two
        geometric, arithmetic = 1j * np.sqrt(-geometric * arithmetic), (geometric + arithmetic) / 2
    density = 2 / (1 + np.exp(min(-result.mu / T, 700))) + 4 * T * (1 / arithmetic - 1 / (iw + result.mu)).real.sum()
    assert result.status == "ok" and density == pytest.approx(n, abs=2e-5) and result.hall_dc_error < 5e-3


@settings(max_examples=25)
@given(st.floats(-300, 300), st.floats(-6, 0), st.floats(-2, 2), st.floats(-4, 1))
def test_the_spectrum_has_all_its_weight_wherever_a_narrow_pole_of_sigma_lies(at, log_width, log_weight, log_T):
    width, weight = 10**log_width, 10**log_weight
    nodes = np.union1d(at + width * np.sinh(np.linspace(-25, 25, 801)), np.linspace(-16, 16, 161))
    nodes = nodes[abs(nodes) < 1e4]
    sigma = SelfEnergy(lambda omega: weight / (omega - at + 1j * width) - 1e-3j, None, nodes)
    whole, _ = Kubo(resolvent_on(Band.square(1), 128, TEAM), sigma, 10**log_T).zone_sums(whole=True)
    assert whole.occupation == pytest.approx(1, abs=1e-5)


@pytest.mark.long
def test_a_narrow_dip_of_the_rate_is_not_stepped_over(folder):
    """In Boltzmann's limit the conductivity is the integral of -f' / rate, where the band is as good as flat in T."""
    T, omega = 0.01, np.array([-30, -1, 0.01229, 0.0123, 0.01231, 1, 30])
    rates = np.full(7, 1e-4)
    plain = solve("external", n=0.7, T=T, transport=as_table(omega, -1j * rates))
    rates[3] = 1e-7
    dipped = solve("external", n=0.7, T=T, transport=as_table(omega, -1j * rates))
    gain = 2e-5 * (np.log(1e3) / (1 - 1e-3) - 1) / (4 * T * np.cosh(0.615) ** 2)
    assert plain.resistivity / dipped.resistivity - 1 == pytest.approx(gain, rel=0.02)


def test_a_rate_far_above_the_bandwidth_keeps_its_distant_tails():
    """The response then varies on the scale of the rate alone."""
    result = solve("free", n=0.7, T=1, transport={"scattering_rate": 1e4, "omega": 20})
    assert result.arrays["transport/probe/hall"].real == pytest.approx(result.hall_dc, rel=1e-4)
    assert result.arrays["transport/imaginary/conductivity"][0] == pytest.approx(1 / result.resistivity, rel=1e-3)


def test_a_hot_dilute_band_conducts_although_no_state_lies_at_the_fermi_level():
    clean, faint = (
        solve("dmft", U=8, n=1.9, T=20, transport=keys, dmft=SMALL) for keys in ({}, {"scattering_rate": 1e-6})
    )
    assert "too weak" not in clean.status
    assert [clean.hall_dc, clean.resistivity] == pytest.approx([faint.hall_dc, faint.resistivity], rel=1e-4)
    assert abs(pull(clean, "hall_dc", 133)) < 2 and abs(pull(clean, "resistivity", 11.7)) < 2


@pytest.mark.long
def test_a_nearly_full_lopsided_band_keeps_its_fermi_level_when_the_hubbard_bands_part():
    """They get a chain each from U = 13.05 on. The Fermi level then lies 0.44 U above the centre of the upper one."""
    joined, parted = (solve("dmft", U=U, n=1.96, T=0.01, transport={}, dmft=SMALL) for U in (13.04, 13.06))
    assert parted.resistivity == pytest.approx(joined.resistivity, rel=0.05)
    assert parted.hall_dc == pytest.approx(joined.hall_dc, rel=3e-3)


def test_the_tails_of_the_hubbard_bands_keep_their_shift_of_the_level():
    omega = np.linspace(-10, 30, 4001)
    density = np.exp(-((omega - 2) ** 2) / 18) + 0.2 * np.exp(-((omega - 15) ** 2) / 18)
    is_in_gap = (abs(omega - 2) > 5) & (abs(omega - 15) > 5)
    folded, is_far = _folded_into_bands(omega, density, is_in_gap), abs(omega) > 1
    shifts = [np.sum(each[is_far] / omega[is_far]) for each in (density, folded, density * ~is_in_gap)]
    assert not folded[is_in_gap].any() and np.array_equal(folded[~is_far], density[~is_far])
    assert shifts[1] == pytest.approx(shifts[0], rel=1e-12) and shifts[2] != pytest.approx(shifts[0], rel=0.01)
