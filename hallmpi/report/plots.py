"""`hallmpi plot`: which figures a scan gets, and those of the Hall coefficient against whatever was scanned."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..errors import InputError
from ..measurements import Measurements
from ..measurements.quantities import HALL
from ..model.entry import Entry
from ..storage.layout import Run
from . import style
from .band_plots import draw_band
from .layout import evenly
from .measured_plots import draw_measured, of_quantity
from .orbital_plots import draw_bands
from .point_plots import point_figures
from .scales import Scales, compress_huge_values, grouped, mark_trouble, scale_for, usual_size
from .sigma_plots import draw_self_energies
from .spectra_plots import draw_spectra
from .spectral_function import draw_spectral_functions
from .table import by_scan
from .transport_plots import DC_LOOK, curves_of, draw_comparison, draw_direct_current, has_dc, has_transport

MOST_CURVES, MOST_SLICES, MOST_MARKERS = 8, 12, 40
DC_OFFSET = 0.15  # from the value at infinite frequency, where a scan has a single point
MOST_BANDS, MOST_FERMI_LEVELS = 24, 4


def _curves(
    entries: Sequence[Entry], scales: Scales, axis: str, family: Sequence[str], title: str, data: Sequence[Measurements]
) -> Figure:
    figure, (panel,) = style.new_figure(title=title, width=6.5)
    for curve, x, name, look, dc_label in curves_of(entries, scales, axis, family):
        label = rf"{name}, $\omega=\infty$" if has_dc(entries) and not family else name
        few: dict[str, Any] = {"capsize": 2 * (len(x) < MOST_MARKERS), "markevery": 1 + len(x) // MOST_MARKERS}
        panel.errorbar(x, scales.hall(curve), scales.hall(curve, "hall_error"), label=label, **look | few)
        if has_dc(curve) and not family:
            dc, errors = scales.hall(curve, "hall_dc"), scales.hall(curve, "hall_dc_error")
            panel.errorbar(x, dc, errors, label=dc_label, capsize=2, **look | DC_LOOK)
    draw_measured(panel, of_quantity(data, HALL.name) if axis == "T" else ())
    mark_trouble(panel, entries, scales.at(axis, entries), scales.hall(entries))
    compress_huge_values(panel, scales.hall(entries), scales.hall(entries, "hall_error"))
    at_infinity = "" if has_dc(entries) and not family else r" at $\omega=\infty$"
    panel.set(
        xlabel=scales.label(axis), ylabel=scales.hall_label + at_infinity, xscale=scale_for(scales.at(axis, entries))
    )
    style.legend_below(figure)
    return figure


def _single_point(entries: Sequence[Entry], scales: Scales, title: str) -> Figure:
    figure, (panel,) = style.new_figure(title=title)
    for place, entry in enumerate(entries):
        look = style.look(style.method_index(entry.method))
        label = rf"{entry.method}, $\omega=\infty$" if has_dc(entries) else None
        panel.errorbar(
            [place], scales.hall([entry]), scales.hall([entry], "hall_error"), label=label, capsize=3, **look
        )
        if has_dc([entry]):
            dc, error = scales.hall([entry], "hall_dc"), scales.hall([entry], "hall_dc_error")
            panel.errorbar([place + DC_OFFSET], dc, error, label=f"{entry.method}, dc", capsize=3, **look | DC_LOOK)
    mark_trouble(panel, entries, np.arange(len(entries)), scales.hall(entries))
    panel.set_xticks(range(len(entries)), [entry.method for entry in entries])
    panel.set(xlim=(-0.5, len(entries) - 0.5), xlabel="method", ylabel=scales.hall_label)
    style.legend_below(figure)
    return figure


def _map(entries: Sequence[Entry], scales: Scales, axes: Sequence[str], title: str, name: str = "hall") -> Figure:
    figure, (panel,) = style.new_figure(title=title)
    x, y = (scales.at(axis, entries) for axis in axes)
    (columns, i), (rows, j) = (np.unique(values, return_inverse=True) for values in (x, y))
    grid = np.full((len(rows), len(columns)), np.nan)
    grid[j, i] = scales.hall(entries, name)
    # R_H diverges at empty and full bands and in a Mott insulator, which would leave the rest without contrast.
    values, errors = scales.hall(entries, name), scales.hall(entries, f"{name}_error")
    usual = values[np.abs(values) <= usual_size(values, errors)]
    low, high = usual.min(), usual.max()
    changes_sign = np.nanmin(values + np.nan_to_num(errors)) < 0 < np.nanmax(values - np.nan_to_num(errors))
    colours: dict[str, Any] = {"vmin": low, "vmax": high}
    if changes_sign:
        high = max(-low, high)
        low, colours = -high, {"cmap": "PuOr_r", "norm": CenteredNorm(0, high)}
    ends = ("neither", "min", "max", "both")[int(np.nanmin(values) < low) + 2 * int(np.nanmax(values) > high)]
    edges = []
    for values in (columns, rows):
        log = scale_for(values) == "log"
        spaced = np.log(values) if log else values
        middles = np.concatenate([spaced[:1], (spaced[1:] + spaced[:-1]) / 2, spaced[-1:]])
        edges.append(np.exp(middles) if log else middles)
    image = panel.pcolormesh(*edges, grid, rasterized=True, **colours)
    figure.colorbar(image, label=scales.hall_label, extend=ends)
    handles = []
    if changes_sign and min(grid.shape) > 1:
        # Clipped, since a huge neighbour would pull the line onto the other point.
        panel.contour(columns, rows, np.clip(grid, low, high), [0], colors="black", linewidths=1.3)
        handles.append(Line2D([], [], color="black", linewidth=1.3, label=r"$R_\mathrm{H}$ changes sign"))
    panel.set(xlabel=scales.label(axes[0]), ylabel=scales.label(axes[1]), xscale=scale_for(x), yscale=scale_for(y))
    panel.grid(False)
    mark_trouble(panel, entries, x, y)
    style.legend_below(figure, handles)
    return figure


def _some_curves(entries: Sequence[Entry], *family: str) -> list[Entry]:
    return [*itertools.chain(*evenly(grouped(entries, "method", *family), MOST_CURVES))]


def _of_two_axes(
    entries: Sequence[Entry], scales: Scales, axes: Sequence[str], title: str, data: Sequence[Measurements]
) -> Iterator[tuple[str, Figure]]:
    """`entries` are those of one method. The first of the `axes` has more values."""
    first, second = axes
    yield "-map", _map(entries, scales, axes, title + r", at $\omega=\infty$")
    yield "", _curves(_some_curves(entries, second), scales, first, [second], title, data)
    if has_dc(entries):
        yield "-dc-map", _map(entries, scales, axes, f"{title}, at dc", "hall_dc")
    if has_transport(entries):
        yield "-transport", draw_direct_current(_some_curves(entries, second), scales, first, [second], title, data)
        if second == "T":
            yield "-transport-T", draw_direct_current(_some_curves(entries, first), scales, "T", [first], title, data)


def _figures(
    entries: list[Entry], unit: str, heading: str, data: Sequence[Measurements]
) -> Iterator[tuple[str, Figure]]:
    scales = Scales(unit, entries)
    counts = {axis: len({getattr(entry, axis) for entry in entries}) for axis in scales.axes[::-1]}
    axes = sorted((axis for axis in counts if counts[axis] > 1), key=lambda axis: -counts[axis])

    def title(part: Sequence[Entry], shown: Sequence[str], method: str = "") -> str:
        """`shown` are the axes that the figure itself tells apart."""
        shared = scales.describe([axis for axis in scales.axes if axis not in shown], part[0])
        return f"{heading}\n{', '.join(filter(None, (method, shared)))}"

    if not axes:
        yield "", _single_point(entries, scales, title(entries, axes))
    if len(axes) == 1:
        yield "", _curves(entries, scales, axes[0], [], title(entries, axes), data)
        if has_transport(entries):
            yield "-transport", draw_direct_current(entries, scales, axes[0], [], title(entries, axes), data)
    if data:
        family = [axis for axis in axes if axis != "T"]
        yield (
            "-data",
            draw_comparison(_some_curves(entries, *family), scales, family, title(entries, [*axes, "T"]), data),
        )
    for group in grouped(entries, "method"):
        method = group[0].method
        slices = evenly(grouped(group, *axes[2:]), MOST_SLICES) if len(axes) > 1 else []
        for number, part in enumerate(slices, 1):
            if np.isfinite(scales.hall(part)).any():
                name = f"-{method}-{number}" if len(axes) > 2 else f"-{method}"
                figures = _of_two_axes(part, scales, axes[:2], title(part, axes[:2], method), data)
                yield from ((name + suffix, figure) for suffix, figure in figures)
        for suffix, draw in (("spectra", draw_spectra), ("spectral-function", draw_spectral_functions)):
            if figure := draw(group, scales, axes or ["T"], title(group, axes, method)):
                yield f"-{method}-{suffix}", figure
    if figure := draw_self_energies(entries, scales, heading):
        yield "-self-energy", figure


def _has_laboratory_units(entries: Sequence[Entry], unit: str) -> bool:
    return bool(unit) and all(entry.settings.cell_volume for entry in entries)


def draw_run(run: Run, folder: Path, all_points: bool = False, data: Sequence[Measurements] = ()) -> list[Path]:
    """Draw every scan that has a result, its points in trouble or `all_points`, and each band once.

    Return the files written.
    """
    if data and not any(_has_laboratory_units(entries, run.unit) for entries in by_scan(run).values()):
        raise InputError(
            '--data needs results in physical units. Give [lattice] t = "-10 meV" or the like, with a and '
            "layer_spacing or a cell with units, and run the input again."
        )
    paths: list[Path] = []
    used: set[str] = set()
    densities, drawn = defaultdict[Hashable, set[float]](set), set[Hashable]()
    for entry in run.entries:
        densities[entry.settings.model.band or entry.settings.model] |= {entry.n} if np.isfinite(entry.n) else set()
    for name, entries in by_scan(run).items():
        stem = style.file_stem(name)
        while stem.lower() in used:
            stem += f"_{len(used) + 1}"
        used.add(stem.lower())
        heading = ": ".join(style.literal(text, 45) for text in (run.title, name) if text)
        if any(np.isfinite(entry.result.hall) for entry in entries):
            of_points = point_figures(entries, run.unit, heading, all_points)
            of_scan = _figures(entries, run.unit, heading, data if _has_laboratory_units(entries, run.unit) else ())
            for suffix, figure in itertools.chain(of_scan, of_points):
                paths += style.save(figure, folder, stem + suffix)
        settings = entries[-1].settings
        bands = settings.model.band or settings.model
        if bands not in drawn and len(drawn) < MOST_BANDS:
            drawn.add(bands)
            levels = evenly(sorted(densities[bands]), MOST_FERMI_LEVELS)
            figure = (draw_band if settings.model.band else draw_bands)(settings, levels, run.unit, heading)
            paths += style.save(figure, folder, f"{stem}-band")
    return paths
