"""What is stored has names of its own, which no change in the code may move."""

import dataclasses
import json
import pickle

import h5py
import numpy as np
import pytest
from support import ROOT

import hallmpi
from hallmpi import methods
from hallmpi.methods.dmft import self_consistency
from hallmpi.methods.dmft.hirsch_fye import state as hirsch_fye
from hallmpi.methods.dmft.nrg import state as nrg
from hallmpi.methods.dqmc import simulation as dqmc
from hallmpi.methods.dqmc.options import DqmcOptions
from hallmpi.model.schema import FLOAT, INTEGER, ListOf, Part, Record, rows
from hallmpi.storage import settings_json
from hallmpi.storage.reader import read_file, read_state

FIXTURES = sorted(path for path in (ROOT / "tests/fixtures").rglob("*.h5") if "format3" not in str(path))
SCHEMAS = {"hirsch-fye": hirsch_fye.CHECKPOINT, "ed": self_consistency.CHECKPOINT}
SCHEMAS |= {"nrg": nrg.CHECKPOINT, "dqmc": dqmc.CHECKPOINT}
# The optional parts, which some release lacked.
LATER_PARTS = {
    "sigma_average",
    "measures_often",
    "on_coarser_zone",
    "repeated",
    "mesh_suits_the_bath",
    "has_compact_cell",
    "last_iterate",
    "secants",
    "multiplets",
    "earlier_mu",
    "earlier_zeta",
    "occupations",
    "occupation_change",
    "may_grow",
}
# The positional arguments of a PointResult, as released.
RELEASED_OBSERVABLES = ("hall", "mu", "kinetic_energy", "double_occupancy")
RELEASED_FIELDS = [
    *(name + suffix for name in RELEASED_OBSERVABLES for suffix in ("", "_error")),
    *("iterations", "sweeps", "mesh", "sigma_mesh", "hall_cm3_per_C", "status", "warning", "arrays"),
]
YOUNGER_TRANSPORT_KEYS = (
    *("self_energy_serves", "self_energy_path", "self_energy_orbitals", "self_energy_places", "self_energy_warning"),
    *("double_counting", "is_matsubara"),
)


def described(arrays):
    return {name: (array.dtype, array.shape, array.tobytes()) for name, array in arrays.items()}


def stored_states():
    for path in FIXTURES:
        for entry in read_file(path).entries:
            if state := read_state(entry):
                yield entry.settings.options.value("dmft.solver") if entry.method == "dmft" else entry.method, state


def test_every_released_checkpoint_is_written_back_as_it_was_read():
    solvers = set()
    for solver, state in stored_states():
        again = SCHEMAS[solver].pack(SCHEMAS[solver].unpack(state))
        assert all(LATER_PARTS & set(name.split("/")) for name in again.keys() - state.keys())
        assert described({name: again[name] for name in state}) == described(state)
        solvers.add(solver)
    assert solvers == set(SCHEMAS)


def test_the_columns_of_a_released_history_keep_their_meaning():
    results = hallmpi.load(ROOT / "tests/fixtures/format1_result.h5")
    entries = read_file(ROOT / "tests/fixtures/format1_result.h5").entries
    checked = 0
    for row in np.flatnonzero(results["iterations"] > 0):
        state = SCHEMAS[entries[row].settings.options.value("dmft.solver")].unpack(read_state(entries[row]))
        history = [step for part in getattr(state, "runs", [state]) for step in part.history]
        for name in ("iteration", "level", "sweeps", "hall", "hall_error", "double_occupancy", "settled"):
            assert [getattr(step, name) for step in history] == list(results.arrays(row)[f"history/{name}"])
        checked += 1
    assert checked == 2


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.name)
def test_released_arrays_and_settings_keep_their_names_and_units(path):
    with h5py.File(path) as file:
        for text in file["settings"].asstr():
            old, new = json.loads(text), json.loads(settings_json.to_json(settings_json.from_json(text, None)))
            assert not any(new["transport"].pop(key) for key in YOUNGER_TRANSPORT_KEYS)
            assert new["transport"].pop("spectra") is True
            assert new.pop("interaction") == {"shells": [], "relative_U": [], "double_counting": "fll"}
            if file.attrs["format_version"] == 1:
                assert (new.pop("cell"), new["band"].pop("field")) == ([], [])
                assert new.pop("layer_spacing") is None and not new.pop("transport")["enabled"]
                assert not any(new["dmft"].pop(key) for key in ("multiplets", "discretisation", "shifts", "broadening"))
                assert new["dmft"].pop("solver_is_named") is False
                assert new.pop("dqmc") == vars(DqmcOptions())
            assert new == old
        for row, group in file.get("points", {}).items():
            method, names = methods.named(file["results/method"].asstr()[int(row)]), []
            group.visit(names.append)
            for name in (name for name in names if isinstance(group[name], h5py.Dataset)):
                on_mesh = name.startswith("k_resolved")
                unit = method.k_resolved[name.split("/")[-1]].unit if on_mesh else method.unit_of(name)
                assert unit.power == group[name].attrs["energy_power"]


def test_a_field_can_be_renamed_without_touching_the_file():
    Before = dataclasses.make_dataclass("Before", ["count", "steps"])
    After = dataclasses.make_dataclass("After", ["lengths", "iterations"])
    before = Record(Before, count=INTEGER, steps=ListOf(FLOAT))
    after = Record(After, count=Part(INTEGER, field="iterations"), steps=Part(ListOf(FLOAT), field="lengths"))
    assert after.unpack(before.pack(Before(3, [0.5, 0.25]))) == After([0.5, 0.25], 3)
    with pytest.raises(TypeError, match="differ in: count, iterations"):
        Record(After, count=INTEGER, steps=Part(ListOf(FLOAT), field="lengths"))
    with pytest.raises(TypeError, match="differ in: iterations"):
        rows(After, "lengths")


def test_a_part_that_is_missing_is_never_made_up():
    solver, state = next(stored_states())
    del state["held/mu_error"]
    with pytest.raises(KeyError, match="held/mu_error"):
        SCHEMAS[solver].unpack(state)


def test_a_point_result_is_the_released_dataclass():
    made = hallmpi.PointResult(*RELEASED_FIELDS)
    assert [getattr(made, name) for name in RELEASED_FIELDS] == RELEASED_FIELDS
    point = hallmpi.solve("free", n=1.54, T="1 t", lattice={"t": "-10 meV", "a": "2.83 Å", "layer_spacing": "5.46 Å"})
    assert point.hall_error_cm3_per_C / point.hall_cm3_per_C == pytest.approx(point.hall_error / point.hall)
    assert repr(pickle.loads(pickle.dumps(point))) == repr(point)
    with pytest.raises(dataclasses.FrozenInstanceError):
        point.hall = 0
