"""Determinant QMC against exact diagonalisation, other programs and its own scatter. `make validate` runs these."""

import numpy as np
import pytest
from cluster_oracles import diagonalised
from test_dqmc import SQUARE, TRIANGULAR, numbers

import hallmpi
from hallmpi.model.observables import Observables

pytestmark = pytest.mark.slow
PAPER = {"t": -1.0}


def solve(lattice, U, n, T, **keys):
    point = hallmpi.solve("dqmc", U=U, n=n, T=T, lattice=lattice, dqmc=keys)
    assert point.status == "ok"
    return point


def compare(label, value, error, expected, its_error):
    pull = (value - expected) / np.hypot(error, its_error)
    print(f"\n{label}: {value:.6f} ± {error:.6f} for {expected:.6f} ± {its_error:.6f}, {pull:+.1f} errors", end="")
    return abs(pull) < 3


def meets(point, **expected):
    found = [compare(name, getattr(point, name), getattr(point, f"{name}_error"), *expected[name]) for name in expected]
    return all(found)


def test_a_frustrated_cluster_meets_exact_diagonalisation():
    exact, _ = diagonalised(TRIANGULAR.hoppings, 3, U=6, n=0.85, T=0.4, most_electrons=18)
    point = solve(PAPER, 6, 0.85, 0.4, size=3, boundary="periodic", target_error=2e-3)
    print(f"\nsign {point.sign:.4f} ± {point.sign_error:.4f}", end="")
    assert point.sign < 0.9 and meets(
        point, **{name: (value, 0) for name, value in zip(Observables.names(), exact, strict=True)}
    )


# A separate determinant QMC on 6 x 6 sites with four boundaries, from two time steps. Each number has its error.
@pytest.mark.parametrize(
    ("lattice", "U", "n", "T", "hall", "mu", "kinetic_energy", "double_occupancy"),
    [
        (PAPER, 12, 1.54, 1, (2.8383, 0.0061), (13.08019, 0.00976), (-1.26635, 0.00207), (0.548, 0.00015)),
        (SQUARE, 8, 0.9, 0.5, (-0.198, 0.0085), (2.06146, 0.01822), (-0.87307, 0.00385), (0.03498, 0.00027)),
        (PAPER, 8, 1.2, 0.5, (1.80876, 0.0073), (6.0842, 0.01076), (-1.49932, 0.00431), (0.24531, 0.0003)),
    ],
)
def test_a_separate_program(lattice, U, n, T, hall, mu, kinetic_energy, double_occupancy):
    point = solve(lattice, U, n, T, target_error=4e-3 / max(hall[0], 1))
    assert meets(point, hall=hall, mu=mu, kinetic_energy=kinetic_energy, double_occupancy=double_occupancy)


def test_edwnh_dqmc_on_the_same_cluster():
    """It gave n = 0.8887(12) at mu = 1.9. Over dn/dmu = 0.12, that error is 0.01 in mu."""
    point = solve(SQUARE, 8, 0.8887, 0.5, size=8, slices=20, boundary="periodic", target_error=2e-3)
    assert meets(point, hall=(-0.254, 0.004), mu=(1.9, 0.01))


def test_wang_et_al_on_the_same_cluster():
    """Phys. Rev. B 105, L161103."""
    point = solve(SQUARE, 8, 1, 0.5, size=8, slices=40, boundary="periodic", sweeps=20_000)
    assert meets(point, kinetic_energy=(-0.762619, 4e-6), double_occupancy=(0.0479636, 3e-7))


def energy_meets(point, U, expected):
    """The two terms of E are anticorrelated, so their errors in quadrature are an upper bound."""
    error = np.hypot(point.kinetic_energy_error, U * point.double_occupancy_error)
    return compare("energy", point.kinetic_energy + U * point.double_occupancy, error, *expected)


# The dynamical cluster approximation of the Simons benchmark: LeBlanc et al., Phys. Rev. X 5, 041041 (2015), CC-BY-4.0.
@pytest.mark.parametrize(
    ("U", "n", "energy", "double_occupancy"),
    [
        (4, 0.8, (-0.9830, 0.0014), (0.07042, 0.0002)),
        # The published energy here is -0.7052(6). edwnh/dqmc on 8 x 8 sites gives -0.7141(5) and -0.7125(6) with 20
        # and 40 slices, whose limit is 7 combined errors below that. So we take its value.
        (4, 1, (-0.7120, 0.0008), (0.1359, 0.0004)),
        (8, 0.8, (-0.760, 0.005), (0.02697, 0.00011)),
    ],
)
def test_the_infinite_square_lattice(U, n, energy, double_occupancy):
    point = solve(SQUARE, U, n, 0.5, size=[6, 8], slices=[3 * U, 5 * U], sweeps=12_000)
    assert energy_meets(point, U, energy) & meets(point, double_occupancy=double_occupancy)


# A linked-cluster expansion to order 8, from the repository zyt329/triangular_Hubbard.
@pytest.mark.parametrize(
    ("U", "n", "T", "energy", "mu"), [(8, 0.993316, 2, (-0.1045, 4e-4), 4), (12, 0.999714, 1.5, (-0.15795, 1e-5), 6)]
)
def test_the_infinite_triangular_lattice(U, n, T, energy, mu):
    point = solve({"t": 1.0}, U, n, T, slices=[U, 2 * U], sweeps=60_000)
    assert energy_meets(point, U, energy) & meets(point, mu=(mu, 0))


@pytest.mark.parametrize(("lattice", "U", "n", "T"), [(PAPER, 8, 1.54, 1), (SQUARE, 8, 0.9, 0.5)])
def test_the_errors_match_the_scatter_over_60_seeds(lattice, U, n, T):
    """The whole error of `hall` must match, and the noise of all four. No seed shows the bias that the rest is for."""
    points = [solve(lattice, U, n, T, seed=seed) for seed in range(60)]
    values, errors = np.moveaxis([list(numbers(point)) for point in points], 1, 0)
    noises = [[point.arrays[f"errors/noise/{name}"] for name in Observables.names()] for point in points]
    whole, noise = (values.std(axis=0, ddof=1) / np.sqrt(np.mean(np.square(part), axis=0)) for part in (errors, noises))
    print(
        f"\nscatter of {Observables.names()} over the error {whole.round(2)}, and over the noise {noise.round(2)}",
        end="",
    )
    assert all(0.7 < ratio < 1.4 for ratio in (whole[0], *noise))
