"""The band that a scan was computed with: its dispersion, its density of states and its Fermi surface."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..config.lattice import PRESET_VECTORS
from ..lattice.density import density_of_states
from ..lattice.dispersion import Dispersion
from ..lattice.section import Section
from ..machine.mpi import Team
from ..model.entry import Settings
from ..text import digits_for
from . import style

DENSITY_MESH = {2: 512, 3: 192}
ENERGIES, STEPS_PER_LEG, SURFACE_POINTS = 1200, 80, 161
LABEL_WIDTH = 0.03  # of the path
# The planes of a bulk zone that are drawn, as shares of the way from Γ to its top.
HEIGHTS = {2: {"": 0.0}, 3: {"through Γ": 0.0, "half-way up": 0.5, "top of the zone": 1.0}}


def cell_of(settings: Settings) -> Sequence[Sequence[float]]:
    """Format 1 stores no cell, but the keys of a preset tell it."""
    keys = dict(settings.lattice_keys)
    if settings.cell or "t" not in keys:
        return settings.cell
    return PRESET_VECTORS["square" if "square" in keys.get("geometry", "").lower() else "triangular"].tolist()


def _density(band: Dispersion) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return energies, the density of states per spin, and the density n that fills the band up to there."""
    edges = np.linspace(*band.edges, ENERGIES + 1)
    filled = density_of_states(band, DENSITY_MESH[band.dimensions], Team()).states_below(edges)
    return edges, np.maximum(np.gradient(filled, edges), 0), 2 * np.maximum.accumulate(filled)


def draw_path(panel: Axes, section: Section) -> tuple[np.ndarray, np.ndarray]:
    """Label the axis. Return the wave vectors along the path, and their places on it."""
    corners, names = section.path()
    legs = [np.linspace(start, end, STEPS_PER_LEG) for start, end in itertools.pairwise(corners)]
    k = np.concatenate(legs)
    distance = np.cumsum(np.linalg.norm(np.diff(k, axis=0, prepend=k[:1]), axis=1))
    ticks = np.append(distance[::STEPS_PER_LEG], distance[-1])
    has_room = np.diff(ticks, append=np.inf) > LABEL_WIDTH * distance[-1]
    panel.set_xticks(ticks, [name if room else "" for name, room in zip(names, has_room, strict=True)])
    panel.set_xlim(0, distance[-1])
    return k, distance


def _dispersion(panel: Axes, section: Section) -> None:
    k, distance = draw_path(panel, section)
    for number, (name, height) in enumerate(HEIGHTS[section.model.dimensions].items()):
        energies = section.model.on_site + section.energies(k, height)
        panel.plot(distance, energies, color="black", linestyle=style.LINES[number], linewidth=1.3, label=name)
    if section.model.dimensions == 3:
        style.legend_under(panel, "plane normal to the field")


def grid_around(section: Section, points: int) -> list[np.ndarray]:
    return [np.linspace(-reach, reach, points) for reach in 1.1 * np.abs(section.outline).max(axis=0)]


def draw_zone(panel: Axes, section: Section, x: np.ndarray, y: np.ndarray) -> None:
    corners, names = section.path()
    panel.plot(*np.vstack([section.outline, section.outline[:1]]).T, color="0.3", linewidth=0.8)
    panel.plot(*corners.T, color="0.6", linewidth=0.8, marker=".")
    for corner, name in zip(corners[:-1], names, strict=False):
        panel.annotate(name, corner, xytext=(3, 3), textcoords="offset points")
    panel.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), aspect="equal", xticks=[], yticks=[])


def _fermi_surface(panel: Axes, section: Section, levels: np.ndarray) -> None:
    x, y = grid_around(section, SURFACE_POINTS)
    for number, height in enumerate(HEIGHTS[section.model.dimensions].values()):
        energies = section.energies_on_grid(x, y, height)
        for index, level in enumerate(levels):
            if energies.min() < level < energies.max():
                panel.contour(x, y, energies, [level], colors=style.COLOURS[index], linestyles=style.LINES[number])
    draw_zone(panel, section, x, y)


def draw_band(settings: Settings, densities: Sequence[float], unit: str, title: str) -> Figure:
    """Draw the band with the Fermi level of each density, at U = 0 and T = 0."""
    band, energy_unit = settings.band, unit or "energy unit of the input"
    section = Section(settings.model, cell := cell_of(settings))
    figure, (dispersion, density, surface) = style.new_figure(3, title=title, width=4.4)
    energies, states, filling = _density(band)
    levels = np.interp(densities, filling, energies)
    _dispersion(dispersion, section)
    density.sharey(dispersion)
    density.fill_betweenx(band.on_site + energies, states, color="0.75")
    for index, (n, level) in enumerate(zip(densities, levels, strict=True)):
        look = {"y": band.on_site + level, "color": style.COLOURS[index], "linewidth": 1}
        dispersion.axhline(**look)
        density.axhline(label=f"$n$ = {n:.{digits_for('n', densities)}g}", **look)
    if densities:
        style.legend_under(density, "Fermi level at $U = T = 0$")
    _fermi_surface(surface, section, levels)
    dispersion.set(ylabel=rf"$\varepsilon_k$ ({energy_unit})", title="Band")
    density.set(xlabel=f"states per spin and site (1/{unit or 'energy'})", xlim=(0, None), title="Density of states")
    surface.set(title="Fermi surface", xlabel="seen along the field" if cell else "as if the cell were square")
    return figure
