"""What the paper says about its figures, checked on the inputs that redraw them."""

import subprocess
import sys

import numpy as np
import pytest
from support import ENVIRONMENT, ROOT, write

import hallmpi

# `make test-long` leaves out the dear points that only fill a curve. `make validate` takes the inputs whole.
THINNING = {
    "atomic": {"num = 99": "num = 15"},
    "cobaltate": {"num = 41": "num = 5", '"20 K", stop = "400 K", num = 20': '"200 K", stop = "400 K", num = 2'},
    "exact": {
        "target_error = 5e-3": "size = 4\nslices = 10\nchains = 64",
        "[0.4, 0.6, 0.8, 0.9, 1.1, 1.2, 1.35, 1.54]\nT = [0.5, 1]": "1.54\nT = 1",
        "[0.4, 0.6, 0.7, 0.8, 0.9, 0.95]\nT = [0.5, 1]": "0.9\nT = 0.5",
    },
    "interaction": {
        "num = 19": "num = 10",
        "num = 21": "num = 4",
        "[0, 1, 2, 3, 4, 6, 8, 10, 12, 16, 20]": "[1, 2, 3, 4]",
        "[2, 8, 20]": "[2]",
    },
    "self_energy": {"target_error = 5e-5": "solver = 'ed'"},
    "transport": {'"25 K", stop = "400 K", num = 16': '"100 K", stop = "300 K", num = 2'},
}


@pytest.fixture(
    scope="module",
    params=[pytest.param(THINNING, marks=pytest.mark.long), pytest.param({}, marks=pytest.mark.slow)],
    ids=["thin", "whole"],
)
def figures(tmp_path_factory, request):
    folder = tmp_path_factory.mktemp("paper")
    for path in (ROOT / "inputs/paper").glob("*.toml"):
        text = path.read_text(encoding="utf-8")
        for whole, thin in request.param.get(path.stem, {}).items():
            assert whole in text
            text = text.replace(whole, thin)
        hallmpi.run(write(folder / path.name, text), folder / f"{path.stem}.h5")
    return folder


def rows(figures, name, **where):
    return hallmpi.load(figures / f"{name}.h5").select(**where)


def sign_changes(results):
    n, hall = results["n"], results["hall"]
    return [(n[i] + n[i + 1]) / 2 for i in np.flatnonzero(np.diff(hall > 0))]


def test_the_van_hove_singularities_merge_on_the_isotropic_lattice(figures):
    for scan, expected in (("isotropic", [-2]), ("anisotropic", [0, 2])):
        row = rows(figures, "density_of_states", scan=scan)
        omega, value = (row.arrays()[f"density_of_states/{name}"] for name in ("omega", "value"))
        peaks = (value > 0.3) & (value > np.roll(value, 1)) & (value > np.roll(value, -1))
        assert (omega + row["mu"])[peaks] == pytest.approx(expected, abs=0.01)
        assert np.trapezoid(value, omega) == pytest.approx(1, abs=0.005)


def test_the_sign_changes_at_zero_temperature(figures):
    assert sign_changes(rows(figures, "free", scan="versus_n")) == pytest.approx([0.5], abs=0.011)
    assert sign_changes(rows(figures, "atomic", scan="versus_n")) == pytest.approx([0.4, 1, 8 / 7], abs=0.011)


@pytest.mark.parametrize("t_prime", [-1, -0.5])
@pytest.mark.parametrize("n", [0.1, 0.2, 0.7, 1.05, 1.54, 1.8])
@pytest.mark.parametrize("method", ["free", "atomic"])
def test_hall_grows_linearly_with_the_slope_of_the_closed_form(method, n, t_prime):
    # The laws need W << T << U, and the paper's U = 500 leaves no room for that.
    def rise(name):
        point = {"U": 1e7, "n": n, "lattice": {"t": -1, "t_prime": t_prime}}
        return np.diff([hallmpi.solve(name, T=T, **point).hall for T in (100, 200, 400)])

    assert rise(method) == pytest.approx(rise(f"{method}-high-T"), rel=0.01)


def test_near_half_filling_the_slope_is_not_saturated_at_u_500(figures):
    curve, law = (
        rows(figures, "atomic", scan="versus_T", method=name, n=1.05)["hall"] for name in ("atomic", "atomic-high-T")
    )
    assert curve[-1] < 0.7 * law[-1]


def test_at_high_temperature_the_sign_is_that_of_minus_t_for_all_n_and_u(figures):
    assert np.all(rows(figures, "atomic", scan="slope")["hall"] > 0)


def test_the_second_order_self_energy_is_nearly_local_and_close_to_dmft(figures):
    second, dmft = (rows(figures, "self_energy", method=method).arrays() for method in ("perturbation", "dmft"))
    size = np.abs(second["sigma"] - 3.08).max()
    assert np.abs(second["sigma_std"]).max() < 0.5 * size
    assert np.abs(second["sigma"] - dmft["sigma"]).max() < 0.3 * size


@pytest.mark.parametrize("U", [1, 2, 3, 4])
def test_perturbation_is_within_two_percent_of_dmft_up_to_u_4(figures, U):
    second, dmft = (rows(figures, "interaction", scan=scan, U=U)["hall"][0] for scan in ("perturbation", "hirsch_fye"))
    assert second == pytest.approx(dmft, rel=0.02)


@pytest.mark.parametrize("where", [{"method": "atomic"}, {"scan": "ed"}])
def test_hall_saturates_at_large_u(figures, where):
    hall = rows(figures, "interaction", **where)["hall"]
    assert np.all(np.diff(hall) > 0) and hall[-1] == pytest.approx(hall[-2], rel=0.01)


def test_the_infrared_hall_coefficient_lies_near_the_plateau_and_rises_with_t(figures):
    results = rows(figures, "transport")
    infrared = np.array([results.arrays(row)["transport/probe/hall"][0].real for row in range(len(results))])
    assert infrared == pytest.approx(results["hall"] * (1 + 0.54) / 2, rel=0.04) and infrared[-1] > 1.7 * infrared[0]


def test_dmft_holds_for_the_cobaltate_and_fails_for_the_doped_square_lattice(figures):
    dmft, exact = rows(figures, "exact", scan="triangular", n=1.54, T=1)["hall"]
    assert dmft == pytest.approx(exact, rel=0.02)
    dmft, exact = rows(figures, "exact", scan="square", n=0.9, T=0.5)["hall"]
    assert dmft - exact > 0.15


def test_all_twelve_figures_are_drawn_with_an_overlay(figures):
    data = write(figures / "synthetic.csv", "T (K),R_H (cm3/C)\n100,5e-4\n300,1e-3\n")
    subprocess.run([sys.executable, ROOT / "scripts/paper_figures.py", figures, data], env=ENVIRONMENT, check=True)
    assert len(list(figures.glob("*.png"))) == len(list(figures.glob("*.pdf"))) == 12
