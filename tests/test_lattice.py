"""What the Hall coefficient may not depend on."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import OBLIQUE, SQUARE

from hallmpi import solve

METHODS = [("free", None), ("atomic", None), ("perturbation", None), ("dmft", {"solver": "ed"})]
POINT = {"U": 3, "n": 1.3, "T": 0.8}
BASES = [[[1, 1], [0, 1]], [[0, 1], [1, 0]], [[2, 1], [1, 1]], [[1, -2], [0, -1]], [[-1, 0], [3, 1]]]


@settings(max_examples=20)
@given(method=st.sampled_from(METHODS), basis=st.sampled_from(BASES), angle=st.floats(0, 6.3), scale=st.floats(0.1, 10))
def test_rotation_rescaling_and_other_primitive_vectors_change_nothing(method, basis, angle, scale):
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    vectors = np.linalg.inv(basis) @ OBLIQUE["vectors"] @ rotation * scale
    hoppings = [[*(np.array(row[:2]) @ basis).tolist(), row[2]] for row in OBLIQUE["hoppings"]]
    lengths = {"layer_spacing": "5 Å", "a": "1 Å"}
    before = solve(method[0], dmft=method[1], lattice=OBLIQUE | lengths, **POINT)
    after = solve(
        method[0], dmft=method[1], lattice={"vectors": vectors.tolist(), "hoppings": hoppings} | lengths, **POINT
    )
    assert after.hall == pytest.approx(before.hall, rel=1e-6)
    assert after.hall_cm3_per_C == pytest.approx(scale**2 * before.hall_cm3_per_C, rel=1e-6)


@settings(max_examples=15)
@given(method=st.sampled_from([*METHODS, ("free-high-T", None)]), t=st.floats(-1.5, 1.5), t_prime=st.floats(0.3, 1.5))
def test_the_triangular_lattice_as_hoppings_equals_the_built_in_one(method, t, t_prime):
    t = t or 0.5
    listed = {"vectors": [[1, 0], [-0.5, 0.866]], "hoppings": [[1, 0, t], [0, -1, t_prime], [1, 1, t_prime]]}
    expected = solve(method[0], dmft=method[1], lattice={"t": t, "t_prime": t_prime}, **POINT).hall
    assert solve(method[0], dmft=method[1], lattice=listed, **POINT).hall == pytest.approx(expected, rel=1e-6, abs=1e-6)


def test_presets_equal_their_hoppings():
    square = solve("free", lattice={"geometry": "square", "t": 1, "t2": -0.3}, **POINT)
    assert square.hall == solve("free", lattice=SQUARE, **POINT).hall
    vectors = np.array([[1, 0], [0.5, np.sqrt(3) / 2]])
    shells = {1: -1.0, 3: 0.2, 4: 0.1}
    bonds = [(i, j) for i in range(-3, 4) for j in range(-3, 4) if (i, j) > (0, 0)]
    hoppings = [[*bond, shells[d]] for bond in bonds if (d := round(np.sum((bond @ vectors) ** 2))) in shells]
    listed = solve("free", lattice={"vectors": vectors.tolist(), "hoppings": hoppings}, **POINT)
    assert solve("free", lattice={"t": -1, "t2": 0.2, "t3": 0.1}, **POINT).hall == listed.hall


def test_without_t_the_triangular_lattice_is_a_square_one():
    square = solve("free", lattice={"geometry": "square", "t": 1}, **POINT)
    assert solve("free", lattice={"t": 0, "t_prime": 1}, **POINT).hall == pytest.approx(square.hall, abs=1e-8)


@pytest.mark.parametrize(("method", "dmft"), [*METHODS, ("dmft", None)])
def test_exact_symmetries_of_every_method(method, dmft):
    def at(scale, n):
        lattice = {"t": -scale, "t_prime": -0.7 * scale}
        return solve(method, dmft=dmft, lattice=lattice, U=3 * abs(scale), n=n, T=0.8 * abs(scale))

    original, scaled, mirrored = at(1, 1.3), at(37, 1.3), at(-1, 0.7)
    assert scaled.hall == pytest.approx(original.hall, abs=1e-7 + 0.1 * original.hall_error)
    assert scaled.mu == pytest.approx(37 * original.mu, rel=1e-5)
    assert mirrored.hall == pytest.approx(
        -original.hall, abs=1e-7 + 3 * np.hypot(original.hall_error, mirrored.hall_error)
    )
    assert solve(method, dmft=dmft, U=0, n=1.54, T=1).hall == pytest.approx(2.44574342, abs=1e-7)
