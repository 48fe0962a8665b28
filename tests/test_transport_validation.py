"""The slow physics of transport, run by `make validate`. It prints the tables of docs/validation.md."""

import golden_rule
import numpy as np
import pytest
from test_cold_transport import DC, as_table, pull
from test_transport import PlainSums
from transport_reference import ANISOTROPIC, BOSONIC, COLD, ROWS, SQUARE, TRIANGULAR
from uncorrected import hall_of_the_chains, solve_uncorrected

from hallmpi import solve
from hallmpi.methods.dmft.nrg.equations import SEPARATE_BANDS
from hallmpi.report.layout import with_error

pytestmark = pytest.mark.slow
FAR_FINER = {"multiplets": 800, "discretisation": 2.0, "shifts": 8, "broadening": 0.1}


def table(*cells):
    print(f"\n| {' | '.join(map(str, cells))} |", end=" ", flush=True)


def shown(result, name):
    return with_error(getattr(result, name), getattr(result, f"{name}_error"), 6)


def log_uniform(generator, low, high):
    return float(f"{np.exp(generator.uniform(np.log(low), np.log(high))):.2g}")


@pytest.mark.parametrize("row", ROWS, ids=str)
def test_the_reference_rows(row):
    exact, real = (solve("dmft", transport={}, dmft={"solver": name}, **row.point) for name in ("ed", "nrg"))
    alone = solve_uncorrected(**row.point)
    misfits = [row.misfit(result) for result in (exact, alone, real)]
    references = [with_error(*row.dc[name], 6) if name in row.dc else "" for name in DC]
    table(row, *(f"{misfit:.0e}" for misfit in misfits), *(shown(real, name) for name in DC), *references)
    assert exact.status == real.status == "ok"
    assert misfits[0] < (1e-4 if row.T > 0.4 else 5e-4) and misfits[2] < 2e-3
    for name, values in (("hall", row.hall_imaginary), ("conductivity", row.conductivity_imaginary)):
        own, error = (alone.arrays[f"transport/imaginary/{name}{suffix}"][BOSONIC] for suffix in ("", "_error"))
        assert np.all(abs(own - values) < 2 * error + misfits[0] * own)
    assert real.hall_dc_error <= 0.02 * max(abs(real.hall_dc), 1) and real.resistivity_error <= 0.05 * real.resistivity
    assert all(abs(pull(real, name, *reference)) < 2 for name, reference in row.dc.items())


def test_external_on_a_self_energy_of_nrg_meets_plain_sums_and_another_program(folder):
    row = ROWS[1]
    omega, sigma = (solve("dmft", transport={}, **row.point).arrays[f"spectrum/{name}"] for name in ("omega", "sigma"))
    result = solve("external", n=row.n, T=row.T, transport=as_table(omega, sigma))
    cell = {"vectors": [[1, 0], [0.5, 0.75**0.5]], "hoppings": [[1, 0, -1], [0, 1, -1], [-1, 1, -1]]}
    sums = PlainSums(cell, 200, lambda z: np.interp(z.real, omega, sigma), result.mu, row.T)
    misfit = np.abs(np.divide([getattr(result, name) for name in DC], sums.direct_current()) - 1).max()
    table("external", f"{misfit:.1e}")
    assert misfit < 2e-3 and all(abs(pull(result, name, *reference)) < 2 for name, reference in row.dc.items())


@pytest.mark.parametrize(("point", "values"), COLD, ids=str)
def test_the_cold_reference(point, values):
    result = solve("dmft", transport={}, **point)
    pulls = [pull(result, name, *reference) for name, reference in values.items()]
    table(
        *point.values(),
        shown(result, "resistivity"),
        shown(result, "Z"),
        *(f"{each:+.1f}" for each in pulls),
        result.status,
    )
    assert result.status == "ok" and np.abs(pulls).max() < 3


def near_van_hove_points():
    """Each lattice once at its singularity and at the coldest T, and then at up to 30 T from it."""
    generator = np.random.default_rng(21)
    lattices = {"square": golden_rule.square(), "t2": golden_rule.square(-0.3), "triangular": golden_rule.triangular()}
    for index in range(18):
        name, lattice = list(lattices.items())[index % 3]
        U, T = log_uniform(generator, 0.03, 0.3), 1e-3 if index < 6 else log_uniform(generator, 1e-3, 0.02)
        distance = generator.choice([-1, 1]) * log_uniform(generator, 1, 30) if index >= 3 else 0
        yield pytest.param(lattice, U if distance else 0.3, distance, T, id=f"{name} {index}")


@pytest.mark.parametrize(("lattice", "U", "distance", "T"), list(near_van_hove_points()))
def test_weak_coupling_near_van_hove_points(lattice, U, distance, T):
    n = round(float(lattice.filling(lattice.van_hove[0] + distance * T)), 5)
    result = solve("dmft", U=U, n=n, T=T, lattice=lattice.keys, transport={})
    pulls = [pull(result, *pair) for pair in zip(DC, golden_rule.direct_current(lattice, U, n, T), strict=True)]
    table(lattice.keys, U, n, T, shown(result, "resistivity"), *(f"{each:+.1f}" for each in pulls), result.status)
    assert result.status == "ok" and np.abs(pulls).max() < 3


def seeded_points():
    generator = np.random.default_rng(13)
    for index in range(20):
        U, T = log_uniform(generator, 1, 500), log_uniform(generator, 0.002, 10)
        lattice = (TRIANGULAR, SQUARE, ANISOTROPIC)[index % 3]
        yield {"lattice": lattice, "U": U, "n": round(generator.uniform(0.3, 1.7), 2), "T": T}


@pytest.mark.parametrize("point", list(seeded_points()), ids=range(20))
def test_the_chains_alone_meet_exact_diagonalisation(point):
    (chains, error), exact = (
        hall_of_the_chains(solve_uncorrected(**point)),
        solve("dmft", dmft={"solver": "ed"}, **point),
    )
    scale = max(abs(exact.hall), 1)
    table(*point.values(), with_error(chains, error, 6), shown(exact, "hall"), f"{(chains - exact.hall) / scale:.1e}")
    assert exact.status == "ok" and abs(chains - exact.hall) < 2 * error + exact.hall_error + 1e-3 * scale


def points_at_the_switch():
    """The square lattice with t2 = -0.4 has a lopsided band, as the triangular one has."""
    generator = np.random.default_rng(22)
    lattices = ((TRIANGULAR, 9), (SQUARE | {"t2": -0.4}, 8))
    for index, n in enumerate((0.03, 0.03, 0.3, 0.6, 0.9, 1.1, 1.4, 1.7, 1.9, 1.97)):
        lattice, width = lattices[index % 2]
        yield pytest.param(SEPARATE_BANDS * width, {"lattice": lattice, "n": n, "T": log_uniform(generator, 0.003, 3)})


@pytest.mark.parametrize(("U", "point"), list(points_at_the_switch()), ids=str)
def test_nothing_jumps_where_each_hubbard_band_gets_its_own_chain(U, point):
    joined, parted = (solve("dmft", U=U + step, transport={}, **point) for step in (-1e-7, 1e-7))
    names = (*DC, "mu")
    pulls = [pull(parted, name, getattr(joined, name), getattr(joined, f"{name}_error")) for name in names]
    table(*point.values(), shown(parted, "resistivity"), *(f"{each:+.1f}" for each in pulls), parted.status)
    assert np.abs(pulls).max() < 2


def test_the_fermi_liquid():
    """Its scattering rate is proportional to omega^2 + pi^2 T^2."""
    cold = solve("free", n=1.54, T=0).hall
    results = [solve("dmft", U=8, n=1.54, T=T, transport={}) for T in (1e-4, 1e-3, 1e-2)]
    for result, T in zip(results, (1e-4, 1e-3, 1e-2), strict=True):
        table(T, with_error(result.hall_dc / cold, result.hall_dc_error / cold, 6), f"{result.resistivity / T**2:.4f}")
        assert result.status == "ok" and abs(result.hall_dc - 1.052 * cold) < 2 * result.hall_dc_error
        table(T, shown(result, "lorenz"), shown(result, "Z"))
        assert abs(result.lorenz - (12 - np.pi**2)) < 2 * result.lorenz_error < 0.05
        assert abs(pull(result, "Z", results[0].Z, results[0].Z_error)) < 2
        assert result.resistivity / T**2 == pytest.approx(results[0].resistivity / 1e-8, rel=0.02)


def test_a_cold_mott_insulator_with_little_doping():
    """It is a Fermi liquid, so Luttinger's surface fixes `hall_dc`."""
    point = {"U": 20, "n": 1.06, "T": 0.0034}
    own, finer = (solve("dmft", transport={}, dmft=keys, **point) for keys in ({}, FAR_FINER))
    pulls = [pull(own, name, getattr(finer, name)) for name in DC]
    pulls.append(pull(own, "hall_dc", 1.052 * solve("free", n=1.06, T=0).hall))
    table(*(shown(result, name) for result in (own, finer) for name in DC), *(f"{each:+.1f}" for each in pulls))
    assert own.status == finer.status == "ok" and np.abs(pulls).max() < 2


def test_a_hot_dilute_band():
    result = solve("dmft", U=8, n=1.9, T=20, transport={})
    table(*(shown(result, name) for name in DC), result.status)
    assert abs(pull(result, "hall_dc", 133)) < 1 and abs(pull(result, "resistivity", 11.7)) < 1
