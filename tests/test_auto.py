"""`solver = "auto"`, and the default solver where it is refused."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import reference
from support import datasets, exported, run, write

import hallmpi
from hallmpi import InputError, solve
from hallmpi.config import parse_job
from hallmpi.errors import NumericalError
from hallmpi.machine.mpi import Team
from hallmpi.methods import driver
from hallmpi.methods.dmft import AUTOMATIC
from hallmpi.methods.dmft.ed.ladder import Ladder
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


def test_a_cold_point_needs_more_than_six_sites_and_both_solvers_bear_it_out():
    """Nine sites give 1.30034(21). The chains of `nrg` alone are off by 0.01."""
    result = solve("dmft", U=9.08, n=0.724, T=0.00887)
    assert (result.status, result.solver) == ("ok", "ed") and result.arrays["bath_sites"] > 6
    assert abs(result.hall - 1.30034) < result.hall_error
    chains = solve("dmft", U=9.08, n=0.724, T=0.00887, dmft={"solver": "nrg", "target_error": 0.03})
    assert abs(chains.hall - 1.30034) < 1.5 * chains.hall_error


def test_auto_moves_on_when_the_target_is_missed():
    result = solve("dmft", U=4, n=1.54, T=1, dmft=SECOND_CHOICE)
    assert (result.status, result.solver, result.warning) == ("ok", "hirsch-fye", "")
    assert abs(result.hall - EXACT) < 3 * result.hall_error


def test_auto_moves_on_when_a_solver_breaks_down(monkeypatch):
    def break_down(_):
        raise NumericalError("broken")

    monkeypatch.setattr(Ladder, "run", break_down)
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
    whole = driver.solve(point, Context(Team(), pulse=lambda snapshot, done: snapshots.append(snapshot())))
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
