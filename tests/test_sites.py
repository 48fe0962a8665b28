"""DMFT for cells whose sites have one correlated orbital each, against reference values and against one band."""

from pathlib import Path

import numpy as np
import pytest
from band_models import Model
from band_reference import COPPER_OXYGEN, HONEYCOMB, KAGOME, OBLIQUE, ONE_SITE
from hypothesis import given, settings
from hypothesis import strategies as st
from sigma_files import columns
from support import write

import hallmpi
from hallmpi.config.job import parse_job, read_job
from hallmpi.errors import InputError
from hallmpi.methods.dmft.shells import impurities_of

pytestmark = pytest.mark.usefixtures("folder")
SOLVERS = ["ed", "hirsch-fye", "nrg"]
# From exact diagonalisation with four bath sites, by a program that shares no code with ours. They hold to about 1e-5.
# The geometry, U, n and T; then mu, the double occupancy, `hall`, and Sigma(i pi T).
REFERENCE = [
    (("kagome", 6, 2.4, 0.5), (1.41920731, 0.05633830, -0.47028217, 1.79680862 - 0.69713829j)),
    (("honeycomb", 5, 1.5, 0.4), (0.60303855, 0.04288206, 0.35749903, 1.38011600 - 0.57516690j)),
]
ON_COPPER = {"shells": [[1]]}


def dmft(model, U, n, T, solver="ed", **tables):
    lattice = model.typed() if isinstance(model, Model) else model
    return hallmpi.solve("dmft", U=U, n=n, T=T, lattice=lattice, dmft={"solver": solver} if solver else {}, **tables)


def assert_agree(first, second, factors, pull=3):
    for name, factor in factors.items():
        error = np.hypot(getattr(first, f"{name}_error"), factor * getattr(second, f"{name}_error"))
        assert abs(getattr(first, name) - factor * getattr(second, name)) < pull * error, name


def assert_same_sigma(first, orbital, second, shift=0.0):
    own, other = first.arrays["sigma"][:5, orbital], second.arrays["sigma"][:5] + shift
    errors = first.arrays["sigma_error"][:5, orbital], second.arrays["sigma_error"][:5]
    for part in (np.real, np.imag):
        assert np.all(abs(part(own - other)) < 3 * np.hypot(*map(part, errors)) + 1e-5)
    assert abs(errors[0][0]) < 0.01 * abs(own[0])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("where", "expected"), REFERENCE, ids=["kagome", "honeycomb"])
def test_the_reference_values_lie_within_the_errors(where, expected, solver):
    geometry, U, n, T = where
    result, (*numbers, sigma) = dmft({"geometry": geometry, "t": 1}, U, n, T, solver), expected
    assert result.status == "ok" and result.hall_error < 5e-4 and np.isnan(result.double_counting)
    for name, value in zip(("mu", "double_occupancy", "hall"), numbers, strict=True):
        assert abs(getattr(result, name) - value) < 3 * getattr(result, f"{name}_error") + 1e-5
    assert np.all(abs(result.arrays["sigma"][0] - sigma) < 3 * abs(result.arrays["sigma_error"][0]) + 1e-5)
    assert result.arrays["occupations"].sum() == pytest.approx(n, abs=1e-9)


@pytest.mark.long
@pytest.mark.parametrize(("solver", "sites"), [("ed", 3), ("hirsch-fye", 2), ("nrg", 2)])
def test_a_folded_band_gives_the_row_of_one_band(solver, sites):
    tables = {"transport": {"omega": 1}} if solver == "nrg" else {}
    one, folded = (dmft(ONE_SITE.folded(m), 8, 1.3 * m, 0.2, solver, **tables) for m in (1, sites))
    assert folded.status == "ok"
    assert_agree(folded, one, {"hall": 1 / sites, "mu": 1, "kinetic_energy": sites, "double_occupancy": 1})
    assert_same_sigma(folded, 1, one)
    if tables:
        assert_agree(folded, one, {"hall_dc": 1 / sites, "resistivity": 1, "seebeck": 1}, pull=1)
        probes = [each.arrays["transport/probe/hall"] for each in (folded, one)]
        assert probes[0] == pytest.approx(probes[1] / sites, rel=5e-3)


@pytest.mark.parametrize("solver", ["ed", "hirsch-fye", pytest.param("nrg", marks=pytest.mark.slow)])
def test_uncoupled_layers_have_the_sigma_of_their_own_U_and_filling(solver):
    bonds = [(*R, a, a, -1) for R in ((1, 0), (0, 1), (-1, 1)) for a in (0, 1)]
    layers = Model.of_bonds(ONE_SITE.cell, [[0, 0], [0, 0]], [0, 1.5], bonds)
    both = dmft(layers, 6, 2.3, 0.3, solver, interaction={"shells": [[1], [2]], "relative_U": [1, 0.5]})
    occupations = both.arrays["occupations"]
    assert both.status == "ok" and abs(np.diff(occupations)) > 0.05 and list(both.arrays["impurity"]) == [1, 2]
    for layer, (U, level) in enumerate([(6, 0), (3, 1.5)]):
        alone = dmft(ONE_SITE, U, float(occupations[layer]), 0.3)
        assert_same_sigma(both, layer, alone)
        assert both.mu == pytest.approx(
            alone.mu + level, abs=3 * both.mu_error + 20 * both.arrays["occupations_error"][layer]
        )


@pytest.mark.parametrize("model", [KAGOME, OBLIQUE])
def test_without_U_it_is_free_and_a_small_U_changes_little(model):
    keys = {"n": 1.7, "T": 0.2, "lattice": model.typed(), "transport": {"scattering_rate": 0.1}}
    free, none = (hallmpi.solve(method, U=0, **keys) for method in ("free", "dmft"))
    assert (none.hall, none.hall_dc, none.mu, none.iterations) == (free.hall, free.hall_dc, free.mu, 0)
    weak = dmft(model, 1e-3, 1.7, 0.2)
    assert (weak.hall, weak.kinetic_energy) == pytest.approx((free.hall, free.kinetic_energy), abs=2e-3)


@pytest.mark.parametrize("kind", ["fll", "amf", 2.5])
def test_ligands_have_no_sigma_and_the_double_counting_is_subtracted(kind):
    """`external` has sums of its own, and must give the same numbers back from the stored Sigma."""
    keys = {"n": 4.8, "T": 0.2, "lattice": COPPER_OXYGEN.typed()}
    result = hallmpi.solve("dmft", U=5, **keys, interaction=ON_COPPER | {"double_counting": kind})
    bare = hallmpi.solve("free", **keys).arrays["occupations"][0]
    expected, arrays = {"fll": 5 * (bare - 0.5), "amf": 5 * bare / 2}.get(kind, kind), result.arrays
    assert result.double_counting == pytest.approx(expected, abs=1e-5) and result.status == "ok"
    assert arrays["double_counting"] == pytest.approx([expected, 0, 0], abs=1e-5) and not arrays["sigma"][:, 1:].any()
    assert arrays["sigma"][-1, 0].real == pytest.approx(5 * arrays["occupations"][0] / 2 - expected, abs=2e-3)
    transport = {"self_energy": columns(1j * arrays["omega"], arrays["sigma"][:, :1]), "self_energy_orbitals": [1]}
    again = hallmpi.solve("external", **keys, transport=transport | {"scattering_rate": 0.1})
    assert (again.hall, again.mu) == pytest.approx((result.hall, result.mu), abs=1e-3)
    assert again.arrays["occupations"] == pytest.approx(arrays["occupations"], abs=3e-4)


def test_mu_is_held_in_a_mott_gap_and_in_a_charge_transfer_gap():
    mott = dmft({"geometry": "honeycomb", "t": 1}, 14, 2, 0.1)
    assert (mott.mu, mott.hall) == pytest.approx((7, 0), abs=1e-4) and mott.arrays["mu_is_held"]
    cuprate = dmft(COPPER_OXYGEN, 9, 5, 0.03, interaction=ON_COPPER | {"double_counting": 8})
    assert cuprate.status == mott.status == "ok" and cuprate.arrays["mu_is_held"] and cuprate.mu_error > 0.1


def test_a_flat_band_converges():
    by_baths, sampled = (dmft(KAGOME, 2, 4.8, 0.1, solver) for solver in ("ed", "hirsch-fye"))
    assert by_baths.status == sampled.status == "ok"
    assert_agree(by_baths, sampled, {"hall": 1, "mu": 1, "double_occupancy": 1})


@pytest.mark.slow
def test_small_baths_that_miss_a_dirac_point_say_so():
    """Baths of 6, 7 and 8 sites give -0.32, -0.36 and -0.37. Those of 3 and 4 agree on -0.03, by chance."""
    result = hallmpi.solve("dmft", U=4, n=2, T=0.02, lattice=KAGOME.typed(), dmft={"solver": "ed", "bath_sites": 4})
    assert result.status == "temperature too low for the bath" and abs(result.hall + 0.37) < 3 * result.hall_error


def test_a_mesh_that_is_too_coarse_is_named():
    result = dmft(HONEYCOMB, 2, 1.6, 0.05, numerics={"mesh": 12})
    assert result.status == "mesh or frequency cut-off not converged"
    assert abs(result.hall - dmft(HONEYCOMB, 2, 1.6, 0.05).hall) < result.hall_error


def rows_of(model, **interaction):
    document = {
        "lattice": model.typed(),
        "interaction": interaction,
        "scan": {"methods": "dmft", "U": 1, "n": 1, "T": 1},
    }
    return impurities_of(parse_job(document, "", None).entries()[0].point.reduced()).rows.tolist()


def test_equivalent_sites_are_found_from_H():
    assert rows_of(KAGOME) == [0, 0, 0] and rows_of(HONEYCOMB) == [0, 1]
    assert rows_of(HONEYCOMB.folded(2)) == [0, 1, 0, 1] and rows_of(COPPER_OXYGEN) == [0, 1, 1]
    assert rows_of(KAGOME, shells=[[1], [3]]) == [0, -1, 0]
    assert rows_of(KAGOME, shells=[[1], [2], [3]], relative_U=[1, 0.9, 1]) == [0, 1, 0]


@settings(max_examples=10)
@given(length=st.integers(3, 6), step=st.floats(0.01, 1))
def test_one_other_level_splits_a_ring_by_the_distance_from_it(length, step):
    ring = Model.of_bonds(np.eye(2), [[0, 0]], [0], [(1, 0, 0, 0, 1), (0, 1, 0, 0, 0.7)]).folded(length)
    marked = ring._replace(H=ring.H | {(0, 0): ring.H[0, 0] + step * np.diag(np.arange(length) == 0)})
    assert rows_of(marked) == [min(site, length - site) for site in range(length)]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('shells = ["A", "B"]', "not a list of lists"),
        ('shells = [["A"], ["D"]]', "names no orbital"),
        ('shells = [["A"], ["A"]]', "names A twice"),
        ('shells = [["A", "B"]]', "different centres"),
        ("relative_U = [1, 0.5]", "one number for each of the `shells`"),
        ('shells = [["A"], ["B"]]\nrelative_U = [1, 2]', "Let U be the largest"),
        ('double_counting = "fl"', "fll"),
        ("correlated = 1", "`shells`"),
    ],
)
def test_a_bad_interaction_table_is_refused(keys, message):
    text = 'lattice = { geometry = "kagome", t = 1 }\nscan = { methods = "dmft", U = 1, n = 1, T = 1 }\n[interaction]\n'
    with pytest.raises(InputError, match=message):
        read_job(Path(write("in.toml", text + keys)))


@pytest.mark.long
def test_a_folded_band_that_is_as_hot_as_it_is_wide_keeps_its_dc():
    one, folded = (dmft(ONE_SITE.folded(m), 4, 0.8 * m, 9, None, transport={}) for m in (1, 2))
    assert_agree(folded, one, {"hall_dc": 1 / 2, "resistivity": 1})
    assert folded.resistivity_error < 0.05 * folded.resistivity
