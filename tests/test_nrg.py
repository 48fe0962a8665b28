"""The solver `nrg`, and the exact checks of transport that need a correlated metal."""

import functools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from transport_reference import BOSONIC, ROWS
from uncorrected import hall_of_the_chains, solve_uncorrected

from hallmpi import InputError, solve
from hallmpi.config.job import parse_job
from hallmpi.errors import Stopped
from hallmpi.impurity.anderson import Poles
from hallmpi.machine.mpi import Team
from hallmpi.methods import driver
from hallmpi.methods.dmft import error_model
from hallmpi.methods.dmft.ed.impurity_solver import BathSolver
from hallmpi.model.point import Context

SMALL = {"multiplets": 60, "discretisation": 3, "shifts": 2}
PAPER, COBALTATE = ROWS[1], ROWS[2]


@functools.cache
def point(U=8, n=1.54, T=1, t=-1.0, **dmft):
    return solve("dmft", U=U, n=n, T=T, lattice={"t": t}, transport={"omega": [0, 60]}, dmft=dmft)


def test_with_transport_the_user_names_no_solver_and_meets_the_reference():
    result = point()
    assert (result.solver, result.status, result.warning) == ("nrg", "ok", "")
    for name, (value, error) in PAPER.dc.items():
        assert abs(getattr(result, name) - value) < 2 * np.hypot(error, getattr(result, f"{name}_error"))
    assert 0 < result.hall_dc_error < 0.02 * result.hall_dc and 0 < result.resistivity_error < 0.05 * result.resistivity
    parts = [part for name, part in result.arrays.items() if name.startswith("transport/error_budget/")]
    assert np.linalg.norm(parts, axis=0)[:2] == pytest.approx([result.hall_dc_error, result.resistivity_error])


@pytest.mark.parametrize("U", [8, 500])
def test_the_spectrum_runs_from_dc_to_hall(U):
    result = point(U)
    hall, conductivity = (result.arrays[f"transport/{name}"] for name in ("hall", "conductivity"))
    assert hall[:2] == pytest.approx(result.hall_dc, rel=1e-2) and hall[-1] == pytest.approx(result.hall, rel=5e-4)
    assert conductivity[0] == pytest.approx(1 / result.resistivity)
    assert result.arrays["transport/probe/hall"][0] == pytest.approx(result.hall_dc)


def test_between_the_bandwidth_and_u_lies_the_plateau_of_the_t_j_model():
    result = point(500)
    assert result.arrays["transport/probe/hall"][1] == pytest.approx(result.hall * (1 + 0.54) / 2, rel=0.01)


@pytest.mark.parametrize("row", [PAPER, COBALTATE], ids=str)
def test_the_real_axis_transforms_into_exact_diagonalisation(row):
    real, exact = point(row.U), point(row.U, solver="ed")
    assert real.arrays["sigma"][:20] - real.mu == pytest.approx(exact.arrays["sigma"][:20] - exact.mu, rel=2e-3)
    for result, tolerance in ((real, 2e-3), (exact, 1e-4)):
        hall, conductivity = (result.arrays[f"transport/imaginary/{name}"] for name in ("hall", "conductivity"))
        assert hall[BOSONIC] == pytest.approx(row.hall_imaginary, rel=tolerance)
        assert conductivity[BOSONIC] == pytest.approx(row.conductivity_imaginary, rel=tolerance)

    omega, sigma = real.arrays["spectrum/omega"], real.arrays["spectrum/sigma"]
    transformed = np.trapezoid(-sigma.imag / np.pi / (1j * np.pi * row.T - omega), omega)
    assert transformed.imag == pytest.approx(exact.arrays["sigma"][0].imag, rel=2e-3)


def test_solvers_on_the_imaginary_axis_say_what_they_leave_out():
    exact, sampled = point(solver="ed"), point(solver="hirsch-fye")
    for result in (exact, sampled):
        assert result.status == "ok" and np.isnan(result.hall_dc) and "name no solver" in result.warning
    for name in ("transport/imaginary/hall", "transport/imaginary/conductivity"):
        error = sampled.arrays[f"{name}_error"]
        assert np.all(np.abs(sampled.arrays[name] - exact.arrays[name]) < 3 * error)
        assert np.all(error < 0.02 * exact.arrays[name])


def test_the_optical_sum_rule():
    """On the triangular lattice, <eps_xx n_k> / S is the kinetic energy over -2 sqrt(3)."""
    result = point()
    omega, conductivity = result.arrays["transport/omega"], result.arrays["transport/conductivity"]
    assert np.trapezoid(conductivity.real, omega) == pytest.approx(-np.pi * result.kinetic_energy / 12**0.5, rel=0.015)


def test_the_particle_hole_mirror():
    own, mirrored = point(**SMALL), point(n=0.46, t=1.0, **SMALL)
    assert [-mirrored.hall_dc, mirrored.resistivity, -mirrored.seebeck] == pytest.approx(
        [own.hall_dc, own.resistivity, own.seebeck], rel=2e-3
    )


def test_a_few_multiplets_have_errors_that_cover_the_default():
    small, usual = point(**SMALL), point()
    assert [int(small.arrays[f"stage/{name}"]) for name in SMALL] == list(SMALL.values())
    for name in ("hall_dc", "resistivity", "seebeck"):
        assert abs(getattr(small, name) - getattr(usual, name)) < 2 * getattr(small, f"{name}_error")


def test_an_insulator_has_a_status_and_no_false_number():
    result, exact = point(40, 1, 0.5, **SMALL), point(40, 1, 0.5, solver="ed")
    assert (
        result.status.startswith("insulating") and np.isnan([result.hall_dc, result.resistivity, result.seebeck]).all()
    )
    assert np.isnan(result.arrays["transport/probe/hall"][0]) and np.isfinite(result.arrays["transport/probe/hall"][1])
    assert abs(result.hall - exact.hall) <= result.hall_error + exact.hall_error


@pytest.mark.long
def test_a_rate_below_the_floor_of_the_integrals_gives_no_resistivity():
    result = point(1e-6, **SMALL)
    assert "too weak" in result.status and np.isnan([result.hall_dc, result.resistivity]).all()


def test_a_loop_that_is_cut_short_shows_no_dc_value():
    result = point(max_iterations=1, **SMALL)
    assert result.status.startswith("not converged") and np.isnan([result.hall_dc, result.hall_error]).all()


def test_a_target_that_fixed_settings_miss_is_reported():
    result = solve("dmft", U=8, n=1.54, T=1, transport={"target_error": 1e-4}, dmft=SMALL)
    assert "above its target" in result.status and result.hall_dc_error > 1e-4 * result.hall_dc


def test_without_interaction_it_is_free():
    own, free = (solve(name, U=0, n=0.7, T=0.5, transport={"scattering_rate": 0.1}) for name in ("dmft", "free"))
    assert (own.hall_dc, own.resistivity) == (free.hall_dc, free.resistivity)


@pytest.mark.parametrize(
    ("key", "value"), [("multiplets", 5), ("shifts", 1), ("discretisation", 1), ("broadening", 0), ("broadening", "x")]
)
def test_bad_settings_are_refused_by_name(key, value):
    with pytest.raises(InputError, match=key):
        solve("dmft", U=8, n=1.54, T=1, dmft={"solver": "nrg", key: value})


@pytest.mark.parametrize("T", [1, pytest.param(0.03, marks=pytest.mark.long)])
def test_a_run_that_stops_after_every_shift_gives_the_same_bits(T):
    """The colder one turns to larger baths on its way."""
    scan = {"methods": "dmft", "U": 6, "n": 0.8, "T": T}
    document = {"lattice": {"t": -1}, "dmft": {"solver": "nrg"} | SMALL, "scan": scan}
    (entry,) = parse_job(document, "test", Path()).entries()
    whole, context, fractions = driver.solve(entry.point, Context(Team())), Context(Team()), []

    while True:
        snapshots = []

        def checkpoint(snapshot, done, snapshots=snapshots):
            snapshots.append(snapshot())
            fractions.append(done)
            if len(snapshots) > 1:
                raise Stopped

        try:
            resumed = driver.solve(entry.point, replace(context, checkpoint=checkpoint))
            break
        except Stopped:
            context = replace(context, state=snapshots[-1].state)
    assert len(set(fractions)) > 5 and fractions == sorted(fractions) and fractions[-1] < 1
    assert (resumed.hall, resumed.mu, resumed.iterations) == (whole.hall, whole.mu, whole.iterations)
    for part in ("arrays", "state"):
        assert {name: values.tobytes() for name, values in getattr(resumed, part).items()} == {
            name: values.tobytes() for name, values in getattr(whole, part).items()
        }


@pytest.mark.slow
def test_a_bath_site_that_strays_into_the_far_band_does_not_hide_the_error_of_ed(monkeypatch):
    """Rounding decides whether the third site strays here, so we put it there. The chains say how far off that is."""
    where = {"U": 500, "n": 1.54, "T": 0.02}
    chains, its_error = hall_of_the_chains(solve_uncorrected(**where))

    def with_a_stray_site(solver, problem, level, last_bath):
        energies, weights = solver.equations.fitter.fit(problem.hybridisation, 2)
        return Poles(np.append(energies, -where["U"])[:level], np.append(weights, 1e-6)[:level])

    monkeypatch.setattr(BathSolver, "fitted", with_a_stray_site)

    def is_covered():
        result = solve("dmft", dmft={"solver": "ed", "bath_sites": 3}, **where)
        return abs(result.hall - chains) < np.hypot(result.hall_error, its_error)

    assert is_covered()
    monkeypatch.setattr(error_model, "STALLED_MISFIT", np.inf)
    assert not is_covered()


@pytest.mark.slow
def test_without_the_correction_the_chains_meet_a_separate_diagonalisation_and_a_spoilt_spectrum_does_not():
    own, spoilt = (PAPER.misfit(solve_uncorrected(factor, **PAPER.point)) for factor in (1, 1.2))
    assert own < 1e-3 and spoilt > 1e-2
