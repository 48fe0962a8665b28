"""Models of several orbitals in the input: their centres, their spins, and what is refused."""

from pathlib import Path

import numpy as np
import pytest
from band_models import Model
from band_reference import HONEYCOMB, OBLIQUE, ONE_SITE
from wannier_files import hermitian, hr_text, win_text, wsvec_text

import hallmpi
from hallmpi.config.job import parse_job
from hallmpi.errors import InputError

pytestmark = pytest.mark.usefixtures("folder")
CELL = np.block([[OBLIQUE.cell, np.zeros((2, 1))], [0, 0, 10]])
CENTRES = np.pad(OBLIQUE.centres, ((0, 0), (0, 1))) @ CELL
BOHR = 0.529177210544
FILE = {"wannier90": "m_hr.dat"}


def free(lattice, n=1.7, **transport):
    return hallmpi.solve(
        "free",
        n=n,
        T="0.2 eV",
        lattice=lattice,
        transport={"scattering_rate": "0.3 eV", "target_error": 1e-5} | transport,
    )


def notes(lattice, method="free"):
    return parse_job(
        {"lattice": lattice, "scan": {"methods": method, "U": "1 eV", "n": 1, "T": "0.2 eV"}}, "in.toml", Path()
    ).notes


def wout(unit="Ang", length=1.0, centres=CENTRES):
    vectors = (f"  a_{i} {x:11.6f}{y:11.6f}{z:11.6f}" for i, (x, y, z) in enumerate(CELL / length, 1))

    def state(name, own):
        rows = (
            f"  WF centre and spread {i} ( {x:10.6f},{y:10.6f},{z:10.6f} ) 1.5" for i, (x, y, z) in enumerate(own, 1)
        )
        return "\n".join([f" {name} State", *rows, "  Sum of centres and spreads ( 0, 0, 0 ) 3.0"])

    return "\n".join(
        [
            f"  Lattice Vectors ({unit})",
            *vectors,
            "",
            state("Initial", 0 * centres),
            state("Final", centres / length),
            "",
        ]
    )


def xyz(centres=CENTRES):
    return "3\n Wannier centres\n" + "".join(f"X {x:.8f} {y:.8f} {z:.8f}\n" for x, y, z in centres) + "Ru 0.0 0.0 0.0\n"


def tb():
    vectors, lines = sorted(OBLIQUE.H), []
    for is_position in (False, True):
        for R in vectors:
            lines += ["", "{} {} 0".format(*R)]
            for b, a in np.ndindex(2, 2):
                position = CENTRES[a] * (a == b and not any(R))
                parts = [f"{x:.8f} 0.0" for x in position] if is_position else [f"{OBLIQUE.H[R][a, b].real:.8f} 0.0"]
                lines.append(f"{a + 1} {b + 1} {' '.join(parts)}")
    return "\n".join(
        [
            "model",
            *("{:.8f} {:.8f} {:.8f}".format(*row) for row in CELL),
            "2",
            str(len(vectors)),
            " ".join(["1"] * len(vectors)),
            *lines,
            "",
        ]
    )


@pytest.mark.parametrize(
    ("name", "text", "has_win"),
    [
        ("m.wout", wout(), False),
        ("m.wout", wout("Bohr", BOHR), False),
        ("m_centres.xyz", xyz(), True),
        ("m_tb.dat", tb(), False),
    ],
    ids=["wout", "bohr", "xyz", "tb"],
)
def test_any_file_gives_the_centres_and_the_log_says_which(name, text, has_win):
    expected = free(OBLIQUE.saved())
    Path(name).write_text(text)
    if not has_win:
        Path("m.win").unlink()
    result = free(FILE)
    for column in ("hall", "hall_dc_cm3_per_C", "resistivity_uOhm_cm"):
        assert getattr(result, column) == pytest.approx(getattr(expected, column), rel=1e-4)
    assert any(f"centres of the orbitals are those of {name}" in note for note in notes(FILE))


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({}, "depends on the centres of the orbitals, and no file gives them"),
        ({"m.wout": wout(), "m_centres.xyz": xyz(CENTRES + np.c_[[0, 0.2]])}, "give different centres"),
        ({"m.wout": wout(centres=CENTRES[:1])}, "it has 1 centre.s., but the Hamiltonian has 2"),
        ({"m.wout": wout() + wout().partition(" Final")[0]}, "last run has no `Final State`"),
        ({"m_centres.xyz": xyz().rpartition("X")[0]}, "counts 3 rows, but 1 follow"),
    ],
    ids=["none", "two", "few", "unfinished", "short"],
)
def test_centres_are_never_assumed(files, words):
    OBLIQUE.saved()
    for name, text in files.items():
        Path(name).write_text(text)
    with pytest.raises(InputError, match=words):
        free(FILE)


def test_the_shifts_of_wsvec_apply_to_every_orbital():
    expected, lattice = free(OBLIQUE.saved()), OBLIQUE.saved()
    aliased = {(*(np.array(R) * (4 if R[1] == 0 else 1)).tolist(), 0): H for R, H in sorted(OBLIQUE.H.items())}
    Path("m_hr.dat").write_text(hr_text(aliased))
    Path("m_wsvec.dat").write_text(wsvec_text(aliased, {(4, 0, 0): [(-3, 0, 0)], (-4, 0, 0): [(3, 0, 0)]}))
    assert free(lattice).hall_dc == pytest.approx(expected.hall_dc, rel=1e-9)


def test_a_folded_bulk_band_gives_the_one_band_row_along_any_field():
    bonds = [[1, 0, 0, 1], [0, 1, 0, 0.7], [0, 0, 1, 0.4], [0, 1, 1, 0.15]]
    folded = [[*R, a, a, t] for *R, t in bonds[1:] for a in "AB"] + [[0, 0, 0, "A", "B", 1], [1, 0, 0, "B", "A", 1]]
    orbitals = [{"name": "A", "position": [0, 0, 0]}, {"name": "B", "position": [0.5, 0, 0]}]
    keys = {"T": 0.6, "transport": {"scattering_rate": 0.4, "target_error": 1e-4}}
    for field in ([0, 0, 1], [1, 0, 0], [1, 2, 3]):
        one = hallmpi.solve(
            "free", n=0.7, lattice={"vectors": np.eye(3).tolist(), "hoppings": bonds, "field": field}, **keys
        )
        lattice = {"vectors": np.diag([2, 1, 1]).tolist(), "hoppings": folded, "orbitals": orbitals, "field": field}
        two = hallmpi.solve("free", n=1.4, lattice=lattice, **keys)
        assert (2 * two.hall, 2 * two.hall_dc, two.seebeck) == pytest.approx(
            (one.hall, one.hall_dc, one.seebeck), rel=2e-4
        )


@pytest.mark.parametrize(
    "model",
    [OBLIQUE, Model.of_bonds(np.eye(2), [[0, 0]], [0], [(1, 0, 0, 0, 0.4), (0, 1, 0, 0, 1)])],
    ids=["two", "one"],
)
def test_the_resistivity_of_an_isolated_layer_is_along_the_cartesian_x(model):
    model = model._replace(cell=model.cell @ np.array([[0.8, 0.6], [-0.6, 0.8]]))
    typed = hallmpi.solve(
        "free", n=0.7, T=0.2, lattice=model.typed(), transport={"scattering_rate": 0.3, "target_error": 1e-5}
    )
    from_file = free(model.saved() if model.size > 1 else {"wannier90": model.saved()["wannier90"]}, n=0.7)
    assert (from_file.resistivity, from_file.seebeck) == pytest.approx((typed.resistivity, typed.seebeck), rel=1e-4)


def test_two_layers_that_are_no_spins_hold_twice_the_carriers():
    layer = {(1, 0, 0): 0.1, (0, 1, 0): 0.1, (1, 1, 0): 0.1}
    Path("m.win").write_text(win_text([[3, 0, 0], [-1.5, 2.598076, 0], [0, 0, 12]]).replace("= 1", "= 2"))
    Path("m_hr.dat").write_text(
        hr_text(hermitian({R: h * np.eye(2) for R, h in layer.items()}, 1e-4 * (1 - np.eye(2))))
    )
    assert hallmpi.solve("free", n=2.8, T="300 K", lattice=FILE).hall_cm3_per_C == pytest.approx(4.8975e-4, rel=1e-4)


def test_a_crossing_far_below_the_fermi_level_plays_no_part():
    H = hermitian({(1, 0, 0): np.diag([-1, 0.1]), (0, 1, 0): np.diag([-1, 0.1])}, np.diag([0, -3.5]))
    Path("m_hr.dat").write_text(hr_text(H))
    two = hallmpi.solve("free", n=2.9, T="0.1 eV", lattice=FILE, transport={"target_error": 1e-4})
    one = hallmpi.solve("free", n=0.9, T="0.1 eV", lattice={"geometry": "square", "t": "1 eV"}, transport={})
    assert two.status == "ok" and two.hall_dc == pytest.approx(one.hall_dc, abs=two.hall_dc_error)


def haldane():
    bonds = [(*R, a, a, 0.1j * (-1) ** a) for R in ((1, 0), (-1, 1), (0, -1)) for a in (0, 1)]
    flux = Model.of_bonds(HONEYCOMB.cell, HONEYCOMB.centres, [0, 0], bonds).H
    hopping = HONEYCOMB.H | {(0, 0): np.eye(2) - 1}
    return HONEYCOMB._replace(H={R: hopping.get(R, 0) + flux.get(R, 0) for R in {*hopping, *flux}})


def zeeman():
    model = OBLIQUE.with_spin(0.2)
    return model._replace(H=model.H | {(0, 0): model.H[0, 0] + np.diag([0.1, -0.1, 0.1, -0.1])})


@pytest.mark.parametrize(("model", "win"), [(haldane(), ""), (zeeman(), "spinors = T")], ids=["flux", "exchange"])
def test_a_model_that_breaks_time_reversal_is_refused(model, win):
    with pytest.raises(InputError, match="hold only with time reversal"):
        free(model.saved(win))


def test_complex_orbitals_do_not_break_time_reversal():
    phases = np.diag(np.exp([0.7j, -0.4j]))
    assert free(OBLIQUE.turned(phases).saved()).hall_dc == pytest.approx(free(OBLIQUE.saved()).hall_dc, rel=1e-4)


def test_paired_levels_without_a_win_file_ask_whether_they_are_spins():
    lattice = OBLIQUE.with_spin(0.2).saved("spinors = T") | {"vectors": CELL.tolist()}
    expected = free(lattice)
    Path("m.win").unlink()
    with pytest.raises(InputError, match="Write spinors = true"):
        free(lattice)
    assert free(lattice | {"spinors": True}).hall_dc == pytest.approx(expected.hall_dc, rel=1e-9)


@pytest.mark.parametrize("method", ["perturbation", "atomic", "dqmc"])
def test_a_method_that_needs_one_band_names_the_key(method):
    with pytest.raises(InputError, match=f"`{method}` needs one band.*`band`"):
        notes(OBLIQUE.saved(), method)


TYPED = {
    "vectors": [[1, 0], [0, 1]],
    "orbitals": [{"name": "A", "position": [0, 0]}, {"name": "B", "position": [0.5, 0.5]}],
}
ROWS = [[0, 0, "A", "B", 1], [1, 0, "B", "A", 1], [0, 1, "B", "A", 1]]


@pytest.mark.parametrize(
    ("lattice", "keys", "words"),
    [
        ({"orbitals": ["A", "B"]}, {}, "depends on where the orbitals lie"),
        ({"hoppings": [*ROWS, [0, 0, "B", "A", 1]]}, {}, "gives a bond twice"),
        ({"hoppings": [*ROWS, [0, 0, "A", "A", 1]]}, {}, "on-site energy"),
        ({"hoppings": [*ROWS, [1, 1, "A", "C", 1]]}, {}, "names no orbital"),
        ({"hoppings": ROWS[:2]}, {}, "no transverse dispersion"),
        ({}, {"n": 4.2}, r"outside \(0, 4\).*whole cell"),
        ({}, {"T": 0}, "several bands need T of at least"),
        ({}, {"transport": {"scattering_rate": {"A": 0.1}}}, "no rate for B"),
        ({}, {"transport": {"omega": 1}}, "needs a scattering_rate"),
    ],
)
def test_a_mistake_in_a_typed_model_names_its_cause(lattice, keys, words):
    with pytest.raises(InputError, match=words):
        hallmpi.solve("free", lattice=TYPED | {"hoppings": ROWS} | lattice, **{"n": 1, "T": 0.2} | keys)


def test_one_typed_orbital_is_one_band():
    assert (
        hallmpi.solve("atomic", U=4, n=1.54, T=1, lattice=ONE_SITE.typed()).hall
        == hallmpi.solve("atomic", U=4, n=1.54, T=1).hall
    )
