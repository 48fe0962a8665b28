"""`solver = "auto"`, and the default solver where it is refused."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import reference
from support import datasets, exported, run, write
from uncorrected import hall_of_the_chains, solve_uncorrected

import hallmpi
from hallmpi import InputError, solve
from hallmpi.config import parse_job
from hallmpi.errors import NumericalError
from hallmpi.machine.mpi import Team
from hallmpi.methods import driver
from hallmpi.methods.dmft import AUTOMATIC
from hallmpi.methods.dmft.self_consistency import SelfConsistency
from hallmpi.model.point import Context

# With so small a bath `ed` misses this target, which Hirsch-Fye meets.
SECOND_CHOICE = {"solver": "auto", "bath_sites": 2, "target_error": 4e-5}
EXACT = 2.54745653  # at U = 4, n = 1.54, T = 1


def point_of(U, n, T, **tables):
    document = {"lattice": {"t": -1}, "scan": {"methods": "dmft", "U": U, "n": n, "T": T}, **tables}
    return parse_job(document, "test", Path()).entries()[0].point


def job(dmft="", U=500, T=1):
    return f"lattice = {{t = -1}}\n[dmft]\n{dmft}\n[[scan]]\nmethods = 'dmft'\nU = {U}\nn = 1.54\nT = {T}\n"


@pytest.mark.parametrize("row", reference.DMFT, ids=str)
def test_auto_meets_the_reference(row):
    result = solve("dmft", dmft={"solver": "auto"}, **row.point)
    assert (result.status, result.solver) == ("ok", "ed")
    assert abs(result.hall - row.hall) < result.hall_error + row.accuracy < 1e-3 * row.hall


def test_the_default_solver_gives_way_only_where_it_is_refused():
    assert solve("dmft", U=4, n=1.54, T=1).solver == "hirsch-fye"
    strong = solve("dmft", U=500, n=1.54, T=1)
    assert (strong.status, strong.solver) == ("ok", "ed") and abs(strong.hall - 3.3873460) < strong.hall_error
    with pytest.raises(InputError, match=r'hopeless.*"auto"'):
        solve("dmft", U=500, n=1.54, T=1, dmft={"solver": "hirsch-fye"})


@pytest.mark.slow
def test_a_cold_point_needs_more_than_six_sites_and_the_real_axis_bears_it_out():
    point = {"U": 9.08, "n": 0.724, "T": 0.00887}
    result = solve("dmft", **point)
    assert (result.status, result.solver) == ("ok", "ed") and result.arrays["bath_sites"] > 6
    # The chains' own `hall` is good to 0.8% of what U does to it, so that change is what they can confirm.
    free, (chains, _) = solve("free", n=0.724, T=0.00887).hall, hall_of_the_chains(solve_uncorrected(**point))
    assert result.hall - free == pytest.approx(chains - free, rel=0.02)


def test_auto_moves_on_when_the_target_is_missed():
    result = solve("dmft", U=4, n=1.54, T=1, dmft=SECOND_CHOICE)
    assert (result.status, result.solver, result.warning) == ("ok", "hirsch-fye", "")
    assert abs(result.hall - EXACT) < 3 * result.hall_error


def test_auto_moves_on_when_a_solver_breaks_down(monkeypatch):
    def break_down(_):
        raise NumericalError("broken")

    monkeypatch.setattr(SelfConsistency, "run", break_down)
    result = solve("dmft", U=4, n=1.54, T=1, dmft={"solver": "auto"})
    assert (result.status, result.solver) == ("ok", "hirsch-fye")


def test_a_target_that_no_solver_meets_keeps_the_smallest_error_and_says_so():
    result = solve("dmft", U=4, n=1.54, T=1, dmft={"solver": "auto", "target_error": 1e-12, "bath_sites": 4})
    assert result.status != "ok" and all(name in result.warning for name in ("ed", "hirsch-fye", "nrg"))
    assert abs(result.hall - EXACT) < result.hall_error < 1e-5


def test_only_solvers_that_can_answer_the_input_are_tried():
    def names(*point, **tables):
        return [solver.name for solver in AUTOMATIC.candidates(point_of(*point, **tables))]

    assert names(8, 1.54, 1) == ["ed", "hirsch-fye", "nrg"]
    assert names(8, 1.54, 0.004) == names(8, 1.54, 1, dmft={"slices": 4}) == ["ed", "nrg"]
    assert names(8, 1.54, 1, transport={}) == ["nrg"]


def test_auto_resumes_within_either_solver_to_the_same_bits():
    point, snapshots = point_of(4, 1.54, 1, dmft=SECOND_CHOICE), []
    whole = driver.solve(point, Context(Team(), checkpoint=lambda snapshot, done: snapshots.append(snapshot())))
    last_of_each = {snapshot.solver: snapshot for snapshot in snapshots}
    assert list(last_of_each) == ["ed", "hirsch-fye"]
    for snapshot in last_of_each.values():
        resumed = driver.solve(point, Context(Team(), snapshot.state))
        assert repr(resumed) == repr(whole)
        assert all(np.array_equal(resumed.state[name], values) for name, values in whole.state.items())


def test_the_ranks_do_not_change_the_choice_or_a_bit(folder):
    write("in.toml", job("solver = 'auto'\nbath_sites = 2\ntarget_error = 4e-5", U=[0.1, 4]))
    hallmpi.run("in.toml", "alone.h5")
    run("in.toml", ranks=3)
    assert [row["solver"] for row in exported("in.h5")] == ["ed", "hirsch-fye"]
    assert datasets("in.h5") == datasets("alone.h5")


def test_stored_rows_go_on_or_are_refused_by_the_keys_of_the_solver_that_ran(folder):
    first = hallmpi.run(write("in.toml", job(T=0.2)))
    tighter = hallmpi.run(write("in.toml", job("target_error = 2e-5", T=0.2)))
    assert tighter["status"][0] == "ok" and tighter["hall_error"][0] < first["hall_error"][0] / 2
    with pytest.raises(InputError, match=r"dmft\.bath_sites was not set and is now 5"):
        hallmpi.run(write("in.toml", job("bath_sites = 5", T=0.2)))

    sampled = hallmpi.run(write("warm.toml", job(U=4)))
    again = hallmpi.run(write("warm.toml", job("solver = 'hirsch-fye'\nbath_sites = 5", U=4)))
    assert again["hall"][0] == sampled["hall"][0]


def test_a_note_says_where_auto_would_be_much_cheaper():
    cold, warm = point_of(14, 0.8, 0.1), point_of(4, 1.54, 1)
    (note,) = driver.notes([cold, warm, replace(cold, method="free")])
    assert 'solver = "auto"' in note and "1 point(s)" in note
    assert driver.notes([warm]) == driver.notes([point_of(14, 0.8, 0.1, dmft={"solver": "hirsch-fye"})]) == []


SMALL_CHAINS = "multiplets = 60\ndiscretisation = 3\nshifts = 2\n"


@pytest.mark.long
@pytest.mark.parametrize(("U", "solver"), [(4, "hirsch-fye"), pytest.param(500, "ed", marks=pytest.mark.slow)])
def test_transport_may_be_added_to_a_finished_scan_that_names_no_solver(folder, U, solver):
    before = hallmpi.run(write("in.toml", job(SMALL_CHAINS, U=U)))
    arrays, with_transport = before.arrays(), job(SMALL_CHAINS, U=U) + "[transport]\ntarget_error = 0.1\n"
    run(write("in.toml", with_transport), ranks=2)
    after, fresh = hallmpi.load("in.h5"), hallmpi.run("in.toml", "fresh.h5")
    assert (list(after["status"]), list(after["solver"])) == (["ok"], [solver])
    assert all(after[name] == before[name] for name in ("hall", "hall_error", "mu", "iterations"))
    np.testing.assert_equal({name: after.arrays()[name] for name in arrays}, arrays)
    assert all(after[name] == fresh[name] for name in ("hall_dc", "resistivity", "seebeck_error"))
    assert np.array_equal(after.arrays()["transport/hall"], fresh.arrays()["transport/hall"])

    assert hallmpi.run(write("in.toml", job(SMALL_CHAINS, U=U)))["hall"] == before["hall"]
    assert hallmpi.run(write("in.toml", with_transport))["hall_dc"] == after["hall_dc"]


@pytest.mark.long
def test_a_point_keeps_its_numbers_while_transport_is_added():
    first, snapshots = driver.solve(point_of(4, 1.54, 1), Context(Team())), []
    point = point_of(4, 1.54, 1, transport={}, dmft={"multiplets": 60, "shifts": 2})
    context = Context(Team(), first.state, lambda snapshot, done: snapshots.append(snapshot()), solver=first.solver)
    whole = driver.solve(point, context)
    assert {(snapshot.hall, snapshot.status) for snapshot in snapshots} == {(first.hall, "running")}
    assert repr(driver.solve(point, Context(Team(), snapshots[3].state))) == repr(whole)


def test_a_named_solver_does_not_give_way_to_transport(folder):
    hallmpi.run(write("in.toml", job("solver = 'hirsch-fye'", U=4)))
    with pytest.raises(InputError, match=r"dmft\.solver was hirsch-fye and is now nrg"):
        hallmpi.run(write("in.toml", job(U=4) + "[transport]"))


def test_a_row_near_the_mott_transition_warns_of_the_other_solution():
    def warns(*point, **tables):
        return "may coexist" in driver.warning(point_of(*point, **tables))

    assert warns(11.3, 1, 0.001, transport={}) and warns(14, 1, 0.05) and warns(12, 1, 0.05, dmft={"solver": "ed"})
    assert not any(warns(*point) for point in ((8, 1, 0.01), (20, 1, 0.01), (12, 1, 0.5), (12, 1.1, 0.01)))
