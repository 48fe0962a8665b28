"""Adding a method, a solver, a mixer and a column to a copy of the package, just as docs/architecture.md says."""

import csv
import io
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import ROOT, datasets, run, write

import hallmpi

INPUT = """
lattice = {t = "-10 meV"}
hartree = {halvings = 30}
output = {k_resolved = true, k_mesh = 12}
[[scan]]
name = "toy"
methods = ["hartree", "free"]
U = "40 meV"
n = 1.54
T = "10 meV"
"""
FREE_HALL, DMFT_HALL = 2.44574342, 2.54745653
NEW_COLUMNS = """\
    hartree: float = column(ENERGY, heading="shift", is_late=True)
    hartree_error: float = column(ENERGY, is_late=True)
"""


def extended(folder, module, package, registration):
    """Copy hallmpi, add one module and its registration, and return a function that runs the copy."""
    shutil.copytree(Path(hallmpi.__file__).parent, folder / "hallmpi")
    shutil.copy(ROOT / "tests/toys" / module, folder / "hallmpi" / package)
    with open(folder / "hallmpi" / package / "__init__.py", "a") as file:
        print(registration, file=file)

    def run_copy(*arguments, env=(), **options):
        return run(*arguments, env={"PYTHONPATH": str(folder), **dict(env)}, **options)

    return run_copy


@pytest.fixture(scope="module")
def with_method(tmp_path_factory):
    registration = "from .hartree import Hartree; register(Hartree())"
    return extended(tmp_path_factory.mktemp("method"), "hartree.py", "methods", registration)


@pytest.fixture(scope="module")
def with_solver_and_column(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solver")
    registration = "from .second_order_impurity import SecondOrder; register_solver(SecondOrder())"
    run_copy = extended(folder, "second_order_impurity.py", "methods/dmft", registration)
    columns, last = folder / "hallmpi/model/columns.py", "    sigma_mesh: float = column(kind=int)\n"
    columns.write_text(columns.read_text(encoding="utf-8").replace(last, last + NEW_COLUMNS), encoding="utf-8")
    return run_copy


def rows_of(outcome):
    return list(csv.DictReader(io.StringIO(outcome.stdout)))


def halvings(outcome):
    return [int(line.split()[1]) for line in outcome.stdout.splitlines() if line.startswith("halving")]


@pytest.mark.long
def test_a_new_method_runs_resumes_shows_and_exports(folder, with_method):
    write("in.toml", INPUT)
    assert halvings(with_method("in.toml", "-o", "unbroken.h5", ranks=2)) == list(range(30))

    with_method("in.toml", env={"STOP_AT": "12"}, status=75)
    assert "running" in with_method("show", "in.h5").stdout
    assert halvings(with_method("in.toml")) == list(range(12, 30))
    assert datasets("in.h5") == datasets("unbroken.h5")

    assert ["hartree", "40", "1.54", "116.045", "2.445743"] in [
        line.split()[:5] for line in with_method("show", "in.h5").stdout.splitlines()
    ]
    toy, free = rows_of(with_method("export", "in.h5"))
    assert (toy["method"], toy["iterations"], toy["status"]) == ("hartree", "30", "ok")
    assert float(toy["hall"]) == pytest.approx(FREE_HALL, abs=1e-6)
    assert float(toy["mu"]) - float(free["mu"]) == pytest.approx(1.54 * 40 / 2, abs=1e-5)
    with h5py.File("in.h5") as file:
        trials = file["points/000000/trials"]
        assert trials.attrs["units"] == b"meV" and list(trials[:2]) == [0, 320]
        n_k = [file[f"points/{row:06d}/k_resolved/12/n_k"][()] for row in range(2)]
        assert np.abs(n_k[0] - n_k[1]).max() < 1e-6

    # What it declares about stored work.
    assert halvings(with_method(write("in.toml", INPUT.replace("30", "33")))) == [30, 31, 32]
    refusal = with_method(write("in.toml", INPUT.replace("halvings = 30", "zone = 48")), status=2).stderr
    assert "hartree.zone was 96 and is now 48" in refusal

    # A hallmpi without the method reads its rows, and leaves them whole.
    assert list(hallmpi.load("in.h5")["iterations"][:1]) == [33]
    before = Path("in.h5").read_bytes()
    with pytest.raises(hallmpi.InputError, match="method `hartree`, which this hallmpi does not have"):
        hallmpi.run(write("in.toml", 'lattice = {t = "-10 meV"}\nscan = {methods = "free", n = 1, T = 0}'))
    assert Path("in.h5").read_bytes() == before


def test_a_new_method_has_its_keys_objections_and_warnings_in_the_api(folder, with_method):
    program = """
    import hallmpi, pytest
    point = hallmpi.solve("hartree", U=10, n=1.54, T=1, hartree={"halvings": 5})
    assert (point.iterations, point.warning, len(point.arrays["trials"])) == (5, "U is no longer small", 5)
    for change, message in [
        ({"T": 0}, "`hartree` needs T > 0"),
        ({"hartree": {"halvings": 0}}, "halvings = 0 must be a whole number from 1"),
        ({"dmft": {"zone": 8}}, "It belongs in .hartree."),
    ]:
        with pytest.raises(hallmpi.InputError, match=message):
            hallmpi.solve("hartree", **{"n": 1.54, "T": 1} | change)
    """
    assert "2 of them left" in with_method(write("in.toml", INPUT), "--check", patch=program).stdout


def test_a_table_that_no_method_has_is_no_keyword():
    with pytest.raises(TypeError, match="unexpected keyword argument 'hartree'"):
        hallmpi.solve("free", n=1, T=1, hartree={})


def test_a_new_solver_fills_a_new_column(folder, with_solver_and_column):
    hallmpi_ = with_solver_and_column
    text = INPUT.replace('"hartree", ', '"dmft", ').replace(
        "hartree = {halvings = 30}", 'dmft = {solver = "second-order"}'
    )
    program = """
    import hallmpi
    first = hallmpi.solve("dmft", U=4, n=1.54, T=1, dmft={"solver": "second-order", "order": 1})
    assert first.hartree == 3.08 and abs(first.hall - hallmpi.solve("free", n=1.54, T=1).hall) < 1e-5
    # At half filling of a symmetric band, the next order is U^4.
    weak = {"U": 0.5, "n": 1, "T": 0.5, "lattice": {"t": 1, "geometry": "square"}}
    toy, exact = (hallmpi.solve("dmft", dmft={"solver": name}, **weak) for name in ("second-order", "ed"))
    assert toy.status == "ok" and abs(toy.arrays["sigma"].imag / exact.arrays["sigma"].imag - 1).max() < 2e-3
    assert abs(toy.double_occupancy - exact.double_occupancy) < 0.01 * (0.25 - exact.double_occupancy)
    assert hallmpi.run("in.toml")["hartree"][0] == 30.8
    """
    table = hallmpi_(write("in.toml", text), patch=program).stdout
    assert "shift" in table and "30.80(10)" in table
    toy, free = rows_of(hallmpi_("export", "in.h5"))
    assert toy["status"] == "ok" and float(toy["hall"]) - FREE_HALL == pytest.approx(DMFT_HALL - FREE_HALL, rel=0.5)
    assert (toy["hartree"], toy["hartree_error"], free["hartree"]) == ("30.8", "0.1", "")
    with h5py.File("in.h5") as file:
        assert file["results/hartree"].attrs["units"] == file["points/000000/hartree_again"].attrs["units"] == b"meV"
    refusal = hallmpi_(write("in.toml", text.replace('order"', 'order", order = 1')), status=2).stderr
    assert "dmft.order was 2 and is now 1" in refusal


def test_an_earlier_file_has_a_new_column_empty(folder, with_solver_and_column):
    rows = rows_of(with_solver_and_column("export", ROOT / "tests/fixtures/format1_result.h5"))
    assert [(row["status"], row["hartree"]) for row in rows] == [("ok", "")] * 5


@pytest.mark.long
def test_a_new_mixer_serves_every_solver_and_leads_to_the_same_fixed_point(folder, tmp_path_factory):
    registration = "from .damped import damped\nfor solver in SOLVERS.values():\n    solver.mixer = damped"
    run_copy = extended(tmp_path_factory.mktemp("mixer"), "damped.py", "methods/dmft", registration)
    scan = "scan = {methods = 'dmft', U = 8, n = 1.3, T = 0.2}"
    for keys in ('solver = "ed"', 'solver = "hirsch-fye"', 'solver = "nrg", multiplets = 60, shifts = 2'):
        log = run_copy(write("in.toml", f"lattice = {{t = -1}}\ndmft = {{{keys}}}\n{scan}"), "--fresh").stdout
        mixed, usual = hallmpi.load("in.h5"), hallmpi.run("in.toml", "usual.h5", fresh=True)
        assert "mixing with" in log and mixed["status"] == "ok"
        assert mixed.arrays()["history/hall"].tolist() != usual.arrays()["history/hall"].tolist()
        assert abs(mixed["hall"] - usual["hall"]) < 3 * np.hypot(mixed["hall_error"], usual["hall_error"])


def test_a_released_checkpoint_resumes_whichever_order_the_observables_have(folder, tmp_path_factory):
    copy = tmp_path_factory.mktemp("order")
    run_copy = extended(copy, "damped.py", "methods/dmft", "")
    source, first, last = copy / "hallmpi/model/observables.py", "hall: float = 0.0", "double_occupancy: float = 0.0"
    text = source.read_text(encoding="utf-8")
    source.write_text(text.replace(first, "SWAP").replace(last, first).replace("SWAP", last), encoding="utf-8")
    found = []
    for command in (run, run_copy):
        shutil.copytree(ROOT / "tests/fixtures/format1_killed", folder, dirs_exist_ok=True)
        command("old.toml", patch="from hallmpi.storage import lock; lock.SILENCE_SECONDS = 0.1")
        rows = hallmpi.load("old.h5").select(method="dmft")
        found.append(np.array([rows[name] for name in ("hall", "hall_error", "mu", "double_occupancy")]))
    assert found[1] == pytest.approx(found[0], rel=1e-6)
