"""What photoemission sees: A(k, omega) along the band's path, and the Fermi surface with its self-energy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from .. import methods
from ..lattice.section import Section
from ..lattice.tight_binding import TightBinding
from ..methods.several_bands import SeveralBands
from ..model.entry import Entry
from ..model.result import Arrays
from . import style
from .band_plots import cell_of, draw_path, draw_zone, grid_around
from .layout import evenly
from .probes import stored_arrays
from .scales import Scales

MOST_POINTS = 2  # of a scan
FREQUENCIES, SURFACE_POINTS = 240, 140
# More orbitals get coarser pictures, of at most this many inversions times the cube of their number.
MOST_WORK, FEWEST_PIXELS = 3e7, 40
POINTS_AT_ONCE = 500
WINDOW = 0.6  # bandwidths on either side of the Fermi level, at most
MARGIN = 0.25  # bandwidths beyond the bare bands, into which the interaction may carry weight
BRIGHTEST = 99.7  # the percentile that saturates
COLOURS = "magma_r"


@dataclass(frozen=True)
class Propagator:
    """G = 1 / (omega + mu - H(k) - Sigma(omega)). `sigma` gives matrices, and includes the scattering rates."""

    model: TightBinding
    mu: float
    sigma: Callable[[np.ndarray], np.ndarray]

    def spectral_function(self, H: np.ndarray, omega: float, blur: np.ndarray | float) -> np.ndarray:
        """Per spin. The `blur` of each k is added to the rate, so that no line falls between two pixels."""
        zeta = np.multiply.outer(omega + self.mu + 1j * np.asarray(blur), np.eye(self.model.orbitals))
        inverse = zeta - H - self.sigma(np.array([omega]))
        green = 1 / inverse if self.model.orbitals == 1 else np.linalg.inv(inverse)
        return -green.trace(axis1=-2, axis2=-1).imag / np.pi * self.model.spins / 2

    def levels(self, H: np.ndarray) -> np.ndarray:
        """Return those of H + Re Sigma(0) - mu, which vanish on the Fermi surface."""
        (sigma,) = self.sigma(np.zeros(1))
        return np.linalg.eigvalsh(H + (sigma + sigma.conj().T) / 2) - self.mu


def propagator(entry: Entry, arrays: Arrays) -> Propagator:
    """The arrays hold the diagonal of Sigma. Where that is not all, the basis of the shells or the table gives more."""
    model, point, nodes = entry.settings.model, entry.point, arrays["spectrum/omega"]
    values = arrays.get("shell_basis/spectrum/sigma", arrays["spectrum/sigma"]).reshape(len(nodes), -1)
    vectors = arrays["shell_basis/vectors"] if "shell_basis/spectrum/sigma" in arrays else np.eye(model.orbitals)
    rates = 1j * model.scale * np.diag(np.zeros(model.orbitals) + point.transport.scattering_rate)

    def from_arrays(omega: np.ndarray) -> np.ndarray:
        diagonal = np.column_stack([np.interp(omega, nodes, own) for own in values.T])
        return (vectors * diagonal[:, None]) @ vectors.conj().T - rates

    method = methods.of(point)
    if isinstance(method, SeveralBands) and any(a != b for a, b, _ in point.transport.self_energy_places):
        whole = method.candidates(point.reduced()).own
        return Propagator(
            model, entry.result.mu, lambda x: model.scale * whole.matrices(whole.on_real_axis(x / model.scale)) - rates
        )
    return Propagator(model, entry.result.mu, from_arrays)


def _hamiltonians(section: Section, k: np.ndarray) -> np.ndarray:
    vectors = section.wave_vectors(k, 0)
    return np.concatenate([section.model.at(vectors[i : i + POINTS_AT_ONCE]) for i in range(0, len(k), POINTS_AT_ONCE)])


def _shade(panel: Axes, x: np.ndarray, y: np.ndarray, weight: np.ndarray, unit: str) -> None:
    norm = PowerNorm(0.5, 0, max(float(np.percentile(weight, BRIGHTEST)), np.finfo(float).tiny))
    even = np.linspace(x[0], x[-1], len(x))
    pixels = np.array([np.interp(even, x, row) for row in weight])
    extent = x[0], x[-1], y[0], y[-1]
    image = panel.imshow(pixels, COLOURS, norm, origin="lower", extent=extent, aspect="auto", interpolation="bilinear")
    panel.figure.colorbar(image, ax=panel, label=f"$A$ per spin (1/{unit or 'energy'})", extend="max")
    panel.grid(False)


def _along_path(panel: Axes, section: Section, green: Propagator, unit: str) -> None:
    (k, distance), model = draw_path(panel, section), green.model
    H = _hamiltonians(section, k)
    levels, width = green.levels(H), model.width
    low, high = max(levels.min() - MARGIN * width, -WINDOW * width), min(levels.max() + MARGIN * width, WINDOW * width)
    count = int(np.clip(MOST_WORK / len(k) / model.orbitals**3, FEWEST_PIXELS, FREQUENCIES))
    omega = np.linspace(min(low, -MARGIN * width), max(high, MARGIN * width), count)
    _shade(panel, distance, omega, np.array([green.spectral_function(H, x, omega[1] - omega[0]) for x in omega]), unit)
    bare, *_ = panel.plot(distance, levels, color=style.COLOURS[0], linewidth=0.8, linestyle="--")
    bare.set_label(r"bands of $H$ + Re $\Sigma(0)$")
    panel.axhline(0, color="0.3", linewidth=0.6)
    panel.set(ylim=(omega[0], omega[-1]), ylabel=rf"$\omega$ ({unit or 'energy unit of the input'})")


def _at_fermi_level(panel: Axes, section: Section, green: Propagator, unit: str) -> None:
    points = int(np.clip(np.sqrt(MOST_WORK / green.model.orbitals**3), FEWEST_PIXELS, SURFACE_POINTS))
    x, y = grid_around(section, points)
    H = _hamiltonians(section, np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
    levels = green.levels(H).reshape(points, points, -1)
    crossing = np.flatnonzero((levels.min(axis=(0, 1)) < 0) & (levels.max(axis=(0, 1)) > 0))
    per_pixel = np.abs(np.diff(levels[..., crossing] if len(crossing) else levels, axis=0)).mean()
    _shade(panel, x, y, green.spectral_function(H, 0.0, per_pixel).reshape(points, points), unit)
    for band in crossing:
        panel.contour(x, y, levels[..., band], [0], colors=style.COLOURS[4], linewidths=0.8, linestyles="--")
    draw_zone(panel, section, x, y)


def draw_spectral_functions(entries: Sequence[Entry], scales: Scales, axes: Sequence[str], title: str) -> Figure | None:
    """The first and the last point of one method. Return nothing if they have no Sigma on the real axis."""
    interacting = [entry for entry in entries if entry.finished and (entry.U or entry.method == "external")]
    stored = [(entry, stored_arrays(entry)) for entry in evenly(interacting, MOST_POINTS) if entry.method != "free"]
    if not (stored := [(entry, arrays) for entry, arrays in stored if "spectrum/sigma" in arrays]):
        return None
    figure, panels = style.new_figure(2, len(stored), title=title, width=5.6)
    for (entry, arrays), path, surface in zip(stored, panels[::2], panels[1::2], strict=True):
        section, green = Section(entry.settings.model, cell_of(entry.settings)), propagator(entry, arrays)
        _along_path(path, section, green, scales.unit)
        _at_fermi_level(surface, section, green, scales.unit)
        path.set_title(rf"$A(k, \omega)$ at {scales.describe(axes, entry)}{scales.remark(entry)}")
        surface.set_title("Fermi surface: $A(k, 0)$")
    style.legend_below(figure)
    return figure
