"""The slow checks of several bands, for `make validate`. They print the tables of docs/validation.md."""

import numpy as np
import pytest
from band_models import damped_level, in_supercells
from band_reference import HONEYCOMB, KAGOME, OBLIQUE, ONE_SITE, XZ_YZ
from test_several_bands import solve

from calibration import continuation
from calibration.cases import THERMAL
from hallmpi.transport.tensors import MAIN

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("folder")]
LEVELS = [(1, 0.5, 1.5), (2, -1, 2), (0.5, 0, 1)]


@pytest.mark.parametrize(
    ("name", "model", "mu"),
    [("honeycomb", HONEYCOMB, 0.6), ("kagome", KAGOME, -0.2), ("oblique", OBLIQUE, 0.4), ("xz, yz", XZ_YZ, 0.9)],
)
def test_a_magnetic_supercell_agrees(name, model, mu):
    levels, rates, omega = LEVELS[: model.size], [0.5, 0.4, 0.6][: model.size], [1e-3, 0.5, 2, 8]
    result = solve(
        model, 0.3, rates, [lambda z, own=own: damped_level(z, *own) for own in levels], omega=omega[1:], mu=mu
    )
    # In larger cells, the levels of a flat band lie too close for the eigenvectors to keep their digits.
    sizes = (16, 20, 25, 32) if model is KAGOME else (24, 32, 45, 64)
    _, hall = in_supercells(model, mu, 0.3, rates, levels, omega, sizes=sizes)
    _, (limit,) = in_supercells(model, mu, 0.3, np.zeros(model.size), levels, [1e4], sizes=sizes)
    misses = (
        abs(result.hall - limit.real),
        abs(result.hall_dc - hall[0].real),
        abs(result.arrays["transport/probe/hall"] - hall[1:]).max(),
    )
    print(f"\n| {name} | " + " | ".join(f"{miss:.0e}" for miss in misses) + " |")
    assert result.status == "ok" and max(misses) < 5e-5


def test_a_band_folded_into_64_orbitals_gives_its_own_row():
    one, many = (
        solve(model, 0.5, [0.3] * model.size, target=1e-4, n=1.3 * model.size)
        for model in (ONE_SITE, ONE_SITE.folded(8, 8))
    )
    assert many.status == "ok" and many.mu == pytest.approx(one.mu, abs=1e-4)
    assert (64 * many.hall, 64 * many.hall_dc, many.resistivity) == pytest.approx(
        (one.hall, one.hall_dc, one.resistivity), rel=1e-4
    )


@pytest.mark.parametrize(("lattice", "U", "n", "T"), [("triangular", 8, 1.3, 0.1), ("square", 10, 0.9, 0.5)])
def test_continued_spectra_of_nrg_lie_within_their_errors_or_stay_empty(lattice, U, n, T):
    keys = {"n": n, "T": T, "lattice": continuation.LATTICES[lattice]}
    table = continuation.spectrum(keys["lattice"], U, n, T)
    truth = continuation.on_real_axis(table, **keys)
    for noise in continuation.NOISES:
        result = continuation.external(*continuation.noisy_data(table, T, noise, grows=False, seed=1), **keys)
        for name in ("hall", *MAIN, *THERMAL):
            miss, error = (
                getattr(result, name) - getattr(truth, name),
                np.hypot(*(getattr(each, f"{name}_error") for each in (result, truth))),
            )
            # The status explains an empty cell of the main three. A thermal one is empty once its error is too large.
            may_be_empty = name in THERMAL or (name in MAIN and "disagree" in result.status)
            assert abs(miss) < 3 * error or (may_be_empty and np.isnan(miss))
