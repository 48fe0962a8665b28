"""DMFT with shells of several orbitals, where the answer is known: from symmetry, from limits, or from one band."""

import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
from band_models import Model
from band_reference import ONE_SITE, RUTHENATE, XZ_YZ
from support import ROOT, exported, run, run_with_two_kills, write
from test_site_jobs import SLOWED

import hallmpi
from hallmpi.cli import main
from hallmpi.config import read_job
from hallmpi.errors import InputError
from hallmpi.machine.mpi import Team
from hallmpi.methods import driver
from hallmpi.methods.dmft.shell_basis import shell_basis
from hallmpi.methods.dmft.shells import impurities_of
from hallmpi.model.options import Interaction
from hallmpi.model.point import Context
from hallmpi.storage import lock

pytestmark = pytest.mark.usefixtures("folder")
CENTRED = [[0, 0]] * 2
TWO_WIDTHS = Model.of_bonds(
    np.eye(2),
    CENTRED,
    [0, 0.4],
    [(1, 0, 0, 0, 1), (0, 1, 0, 0, 1), (1, 0, 1, 1, 0.6), (0, 1, 1, 1, 0.6), (1, 1, 0, 0, -0.2)],
)
JOB = """
output = { checkpoint_interval = 0 }
scan = { methods = "dmft", U = 4, J = 0.6, n = 1.5, T = 0.15 }
[lattice]
vectors = [[1, 0], [0, 1]]
orbitals = [{ name = "xz", position = [0, 0] }, { name = "yz", position = [0, 0] }]
hoppings = [[1, 0, "xz", "xz", 1], [0, 1, "yz", "yz", 1], [0, 1, "xz", "xz", 0.3], [1, 0, "yz", "yz", 0.3]]
"""


def dmft(model, U=4, J=0.6, n=1.5, T=0.15, **tables):
    return hallmpi.solve("dmft", U=U, J=J, n=n, T=T, lattice=model.typed(), **tables)


def turn(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


@pytest.mark.long
@pytest.mark.parametrize("model", [XZ_YZ, TWO_WIDTHS], ids=["degenerate", "split"])
def test_turning_the_orbitals_of_a_shell_changes_nothing(model):
    plain, turned = (dmft(own, transport={"target_error": 1}) for own in (model, model.turned(turn(0.5))))
    assert plain.status == turned.status == "ok" and plain.solver == "ed" and plain.arrays["bath_sites"] == 3
    for name in ("hall", "mu", "kinetic_energy", "double_occupancy", "hall_dc", "resistivity"):
        assert abs(getattr(turned, name) - getattr(plain, name)) < 0.05 * getattr(plain, f"{name}_error"), name
    assert turned.arrays["shell_basis/sigma"] == pytest.approx(plain.arrays["sigma"], abs=2e-3)
    assert turned.arrays["occupations"] == pytest.approx(turn(0.5) ** 2 @ plain.arrays["occupations"], abs=1e-4)


@pytest.mark.long
def test_an_orbital_that_stays_empty_leaves_one_band():
    bonds = [(*R, a, a, -1) for R in ((1, 0), (0, 1), (-1, 1)) for a in (0, 1)]
    both = dmft(Model.of_bonds(ONE_SITE.cell, CENTRED, [0, 60], bonds), U=6, J=0.01, n=1.3, T=0.2, transport={})
    one = hallmpi.solve("dmft", U=6, n=1.3, T=0.2, transport={})
    for name in ("hall", "mu", "hall_dc", "resistivity", "seebeck"):
        assert abs(getattr(both, name) - getattr(one, name)) < 2 * getattr(both, f"{name}_error"), name
    assert both.hall == pytest.approx(one.hall, rel=5e-3) and both.status == "transport error above its target"
    assert both.arrays["sigma"][:3, 0] == pytest.approx(one.arrays["sigma"][:3], abs=0.02)


def test_a_weak_interaction_adds_the_hartree_term_to_free_electrons():
    free, weak = hallmpi.solve("free", n=1.5, T=0.15, lattice=XZ_YZ.typed()), dmft(XZ_YZ, U=0.05, J=0.01)
    assert weak.hall == pytest.approx(free.hall, abs=5e-4) and dmft(XZ_YZ, U=0, J=0).hall == free.hall
    assert weak.mu - free.mu == pytest.approx((3 * 0.05 - 5 * 0.01) * 1.5 / 4, abs=1e-3)


def test_a_half_filled_shell_is_a_mott_insulator_with_an_empty_dc_cell():
    result = dmft(XZ_YZ, U=12, J=2, n=2, T=0.1, transport={})
    assert result.arrays["mu_is_held"] and abs(result.mu - (3 * 12 - 5 * 2) / 2) < result.mu_error
    assert result.status.startswith("insulating") and np.isnan(result.hall_dc) and result.double_occupancy < 0.01


@pytest.mark.long
def test_two_bath_sites_never_give_dc():
    result = dmft(XZ_YZ, T=0.5, transport={}, dmft={"bath_sites": 2, "target_error": 0.2})
    assert result.status.startswith("dc needs three bath sites") and np.isnan(result.hall_dc + result.resistivity)
    assert abs(result.hall - dmft(XZ_YZ, T=0.5).hall) < result.hall_error


@pytest.mark.long
def test_the_double_counting_of_a_shell_takes_its_mean_repulsion():
    bonds = [(1, 0, 0, 0, 1), (0, 1, 1, 1, 1), (0, 0, 0, 2, 0.5), (-1, 0, 0, 2, -0.5)]
    model = Model.of_bonds(np.eye(2), [*CENTRED, [0.5, 0]], [0, 0, -3], bonds)
    bare = hallmpi.solve("free", n=3.4, T=0.3, lattice=model.typed()).arrays["occupations"][:2].sum()
    result = dmft(model, n=3.4, T=0.3, interaction={"shells": [[1, 2]]})
    assert (
        result.double_counting == pytest.approx((4 + 2.8 + 2.2) / 3 * (bare - 0.5), abs=1e-4) and result.status == "ok"
    )


def test_equivalent_shells_are_solved_once():
    one, two = dmft(XZ_YZ), dmft(XZ_YZ.folded(2), n=3)
    assert (2 * two.hall, two.mu) == pytest.approx((one.hall, one.mu), abs=1e-4) and set(two.arrays["impurity"]) == {1}


def test_a_shell_beside_an_uncoupled_site_keeps_its_own_sigma():
    bonds = [(1, 0, 0, 0, 1), (0, 1, 1, 1, 1), (0, 1, 0, 0, 0.3), (1, 0, 1, 1, 0.3)]
    site = [(1, 0, 2, 2, 1), (0, 1, 2, 2, 1)]
    both = dmft(Model.of_bonds(np.eye(2), [*CENTRED, [0.5, 0.5]], [0, 0, 1], bonds + site), n=2.4)
    shell = dmft(Model.of_bonds(np.eye(2), CENTRED, [0, 0], bonds), n=float(both.arrays["occupations"][:2].sum()))
    band = hallmpi.solve(
        "dmft", U=4, n=float(both.arrays["occupations"][2]), T=0.15, lattice={"geometry": "square", "t": 1}
    )
    assert both.arrays["sigma"][0] == pytest.approx([*shell.arrays["sigma"][0], band.arrays["sigma"][0]], abs=0.01)


@pytest.mark.long
def test_what_stays_off_the_diagonal_is_counted_or_refused():
    def mixed(strength):
        more = Model.of_bonds(np.eye(2), CENTRED, [0, 0], [(1, 0, 0, 1, strength), (1, 0, 1, 0, strength)]).H
        return TWO_WIDTHS._replace(H={R: own + more.get(R, 0) for R, own in TWO_WIDTHS.H.items()})

    clean, slight = dmft(TWO_WIDTHS, T=0.4), dmft(mixed(0.05), T=0.4)
    assert clean.arrays["shell_basis/off_diagonal"] < 1e-9 < 1e-3 < slight.arrays["shell_basis/off_diagonal"]
    assert slight.hall_error > clean.hall_error + 0.1 * slight.arrays["shell_basis/off_diagonal"]
    skewed = Model.of_bonds(
        np.eye(2), CENTRED, [0, 2], [(1, 0, 0, 0, 1), (0, 1, 1, 1, 0.2), (1, 0, 0, 1, 1), (1, 0, 1, 0, 1)]
    )
    with pytest.raises(InputError, match=r"stays off the diagonal.*`external`"):
        dmft(skewed)


FIVE = Model.of_bonds(np.eye(2), [[0, 0]] * 5, [0] * 5, [(*R, a, a, 1) for R in ((1, 0), (0, 1)) for a in range(5)])


@pytest.mark.parametrize(
    ("model", "keys", "message"),
    [
        (FIVE, {}, r"up to 3 orbitals.*`external`"),
        (Model.of_bonds(np.eye(2), CENTRED, [0, 1], [(1, 0, 0, 0, 1), (0, 1, 0, 0, 1)]), {}, "2 has no hopping"),
        (XZ_YZ, {"J": 1.5}, "above U / 3"),
        (XZ_YZ, {"U": 0}, "above U / 3"),
        (XZ_YZ, {"T": 0.005}, "from T = 0.01 to 5"),
        (RUTHENATE, {"T": 0.3}, "too many of its states"),
        (RUTHENATE, {"dmft": {"bath_sites": 4}}, "at most 3"),
        (XZ_YZ, {"dmft": {"solver": "nrg"}}, "Name no solver"),
        (XZ_YZ, {"dmft": {"solver": "hirsch-fye"}}, "Name no solver"),
        (
            TWO_WIDTHS.turned(turn(0.5)),
            {"transport": {"scattering_rate": {1: 0.1, 2: 0.2}}},
            "the same `scattering_rate`",
        ),
    ],
)
def test_what_cannot_be_solved_is_refused_before_computing(model, keys, message):
    with pytest.raises(InputError, match=message):
        dmft(model, **keys)


def test_spinors_are_refused():
    both_spins = Model(XZ_YZ.cell, np.zeros((4, 2)), {R: np.kron(own, np.eye(2)) for R, own in XZ_YZ.H.items()})
    with pytest.raises(InputError, match=r"spin-orbit.*`external`"):
        hallmpi.solve("dmft", U="1 eV", n=1, T="0.1 eV", lattice=both_spins.saved("spinors = true"))


def test_the_cobaltate_has_one_large_pocket_of_a1g_holes():
    point = read_job(ROOT / "inputs/na07_three_bands.toml").entries()[0].point.reduced()
    assert impurities_of(point).shells == ((0, 1, 1),) and shell_basis(point.model, Interaction()).off_diagonal < 1e-9
    levels, vectors = np.linalg.eigh(point.model.at(point.model.even_points(20_000)))
    mu, a1g = np.quantile(levels, point.n / 6), np.abs(vectors[:, :, 2].sum(axis=1)) ** 2 / 3
    assert levels[:, 1].max() < mu < levels[0, 2] == levels.max()  # the first point is the centre of the zone
    assert a1g[abs(levels[:, 2] - mu) < 0.05].min() > 0.8
    along_the_edge = 2 * np.pi * np.column_stack([np.linspace(0.5, 2 / 3), np.linspace(0, 1 / 3)])
    assert point.model.levels_at(along_the_edge).max() < mu


@pytest.mark.slow
def test_a_killed_shell_resumes_on_other_ranks_to_the_same_bits():
    text = JOB + "[transport]\ntarget_error = 1"
    run_with_two_kills(text, SLOWED.replace("0.3", "0.05"))
    unbroken = hallmpi.run(write("unbroken.toml", text))
    assert exported("job.h5") == exported("unbroken.h5") and list(unbroken["status"]) == ["ok"]
    np.testing.assert_equal(hallmpi.load("job.h5").arrays(), unbroken.arrays())


@pytest.mark.slow
def test_J_is_scanned_like_U():
    text = JOB.replace("J = 0.6", "J = [0, 0.6]").replace("0.15", "0.6")
    finished = run(write("in.toml", text))
    assert "one impurity for the shell (xz = yz)" in finished.stderr and " J " in finished.stdout
    results = hallmpi.load("in.h5")
    assert [row["J"] for row in exported("in.h5")] == ["0.0", "0.6"] and len(results.select(J=0.6)) == 1
    assert results["double_occupancy"][1] < results["double_occupancy"][0]
    assert "1 of 3 points" in run(write("in.toml", text.replace("[0, 0.6]", "[0, 0.3, 0.6]"))).stderr
    assert main(["plot", "in.h5", "--points"]) == 0 and Path("in_plots/scan1-dmft-point-03.png").exists()


@pytest.mark.long
@pytest.mark.parametrize("shells", ['[["xz", "yz"]]', '[["xz"], ["yz"]]'], ids=["a shell", "nrg on two sites"])
def test_a_point_resumes_to_the_same_bits_within_an_iteration_and_within_its_transport(shells):
    text = f"{JOB}[transport]\ntarget_error = 0.1\n[interaction]\nshells = {shells}"
    point, states = read_job(Path(write("in.toml", text))).entries()[0].point, {}

    def keep(snapshot, done):
        if len(states) < 2 and next(calls) % 7 == 0:
            state = snapshot().state
            for part in ("pieces/", "under_way/0/chains/2/", "passes/1/"):
                if any(name.startswith(part) for name in state):
                    states.setdefault(part, state)

    calls = itertools.count()
    whole = driver.solve(point, Context(Team(), checkpoint=keep))
    assert len(states) == 2
    for state in states.values():
        resumed = driver.solve(point, Context(Team(), state, solver=whole.solver))
        for name in ("hall", "hall_dc", "hall_dc_error"):
            assert getattr(resumed, name) == getattr(whole, name)


@pytest.mark.long
def test_a_killed_shell_of_format_3_opens_and_resumes(folder, monkeypatch):
    """Never regenerate its fixture."""
    monkeypatch.setattr(lock, "SILENCE_SECONDS", 0.1)
    shutil.copytree(ROOT / "tests/fixtures/format3_killed_shell", folder, dirs_exist_ok=True)
    killed = hallmpi.load("old.h5")
    assert list(killed["status"]) == ["ok", "running"] and list(killed["J"]) == [0, 0.6]
    refined = write("old.toml", Path("old.toml").read_text().replace("0.01", "0.003"))
    resumed, fresh = hallmpi.run(refined), hallmpi.run(refined, "fresh.h5")
    assert list(resumed["status"]) == ["ok", "ok"] and resumed["sweeps"][0] >= killed["sweeps"][0]
    assert np.all(abs(resumed["hall"] - fresh["hall"]) < 3 * fresh["hall_error"])
