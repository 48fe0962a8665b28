"""What the figures show. They are laid out, but not saved."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.contour import ContourSet
from synthetic import COBALTATE, HALL, RHO, save

import hallmpi
from hallmpi.cli import main
from hallmpi.measurements import Flags, read_all
from hallmpi.report import plots, spectral_function, style
from hallmpi.storage.reader import read_arrays, read_run


@pytest.fixture(scope="module")
def figures(tmp_path_factory):
    """A scan that crosses a zero of R_H, and comes very close to a Mott insulator."""
    folder, found = tmp_path_factory.mktemp("figures"), {}
    scan = {"name": "a", "methods": "atomic", "U": "0.3 eV", "n": [0.1, 0.6, 0.9999], "T": ["40 K", "80 K"]}
    transport = {"scattering_rate": "1 meV", "omega": "100/cm", "spectra": False}
    hallmpi.run({"lattice": COBALTATE, "transport": transport, "scan": scan}, folder / "a.h5")
    curves = {"T": np.array([50.0, 70]), HALL: np.array([3e-4, 4e-4]), RHO: np.array([200.0, 300])}
    data = read_all([save(folder / "sample.csv", curves, [HALL, RHO], 1e-9, 0)], Flags())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(style, "save", lambda figure, _, stem: found.update({stem: figure}) or [])
        plots.draw_run(read_run(folder / "a.h5"), folder, data=data)
    return found


def panel(figure, title):
    return next(own for own in figure.axes if own.get_title().startswith(title))


def test_a_map_has_its_zero_line_and_keeps_its_contrast(figures):
    image, line = figures["a-atomic-dc-map"].axes[0].collections
    assert isinstance(line, ContourSet) and 0.1 < line.allsegs[0][0][:, 0].max() < 0.6
    assert (
        image.get_array().max() > 30 * image.norm.vmax
        and np.median(np.abs(image.get_array().data)) > 0.1 * image.norm.vmax
    )


def test_probes_and_the_hall_angle_are_drawn_when_n_and_T_vary(figures):
    assert len(panel(figures["a-atomic-transport"], "Hall coefficient at 100 cm").containers) == 2
    for title in ("Resistivity", "Hall angle"):
        against_T = panel(figures["a-atomic-transport-T"], title)
        assert (against_T.get_xscale(), against_T.get_yscale(), against_T.get_xlabel()) == ("log", "log", "$T$ (K)")
        assert r"$\propto T^2$" in against_T.get_legend_handles_labels()[1]


@pytest.mark.parametrize("name", ["a-data", "a-atomic-transport-T"])
def test_measurements_lie_over_their_own_quantity(figures, name):
    for title, values in (("Hall coefficient", [3, 4]), ("Resistivity", [200, 300])):
        (drawn,) = (own for own in panel(figures[name], title).containers if own.get_label() == "sample.csv")
        assert drawn[0].get_xydata() == pytest.approx(np.column_stack([[50, 70], values]))


@pytest.mark.parametrize("name", ["a-atomic-dc-map", "a-atomic", "a-data", "a-band"])
def test_no_legend_lies_in_a_panel_or_outside_its_figure(figures, name):
    figure = figures[name]
    figure.draw_without_rendering()
    boxes = [
        own.get_window_extent() for own in [*figure.legends, *filter(None, (own.get_legend() for own in figure.axes))]
    ]
    assert boxes and not any(box.overlaps(own.get_window_extent()) for box in boxes for own in figure.axes)
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


@pytest.mark.parametrize("has_two_orbitals", [False, True])
def test_the_spectral_function_holds_the_electrons(folder, has_two_orbitals):
    """This needs mu, the on-site energies, the Hartree term and the units all to fit together."""
    omega = np.sinh(np.linspace(-7, 7, 801))
    sigma = 1.5 + 4 / (omega - 1 + 3j)
    np.savetxt("sigma.dat", np.column_stack([omega, *[sigma.real, sigma.imag] * (1 + has_two_orbitals)]))
    lattice = {"t": -2}
    if has_two_orbitals:
        orbitals = [{"position": [0, 0], "energy": 3}, {"position": [0.5, 0], "energy": 4}]
        bonds = [[0, 0, 1, 2, 2], [1, 0, 2, 1, 2], [0, 1, 1, 1, 1], [0, 1, 2, 2, 1]]
        lattice = {"vectors": [[2, 0], [0, 1]], "orbitals": orbitals, "hoppings": bonds}
    transport = {"self_energy": "sigma.dat", "spectra": False}
    hallmpi.run({"lattice": lattice, "transport": transport, "scan": {"methods": "external", "n": 1.4, "T": 1}}, "a.h5")
    (entry,) = read_run(Path("a.h5")).entries
    green, model = spectral_function.propagator(entry, read_arrays(entry)), entry.settings.model
    H, x = model.at(model.even_points(500)), np.linspace(-40, 12, 400)
    weight = np.array([green.spectral_function(H, own, 0).mean() for own in x])
    assert 2 * np.trapezoid(weight / (1 + np.exp(x)), x) == pytest.approx(1.4, rel=0.01)


def test_letters_that_the_font_lacks_get_one_note(folder, capsys, monkeypatch):
    monkeypatch.setattr(plots, "MOST_BANDS", 0)
    hallmpi.run({"title": "温度", "lattice": {"t": -1}, "scan": {"methods": "free", "n": 1, "T": 1}}, "a.h5")
    assert main(["plot", "a.h5"]) == 0 and capsys.readouterr().err.count("the font lacks the letters 温 度") == 1
