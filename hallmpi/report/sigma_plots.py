"""The self-energy of `external` as it was read, without its double counting."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..model.entry import Entry
from ..storage.reader import read_arrays
from ..transport.tabulated import tables_of
from . import style
from .layout import evenly
from .scales import Scales
from .spectra_plots import curve_with_error

MOST_TABLES, MOST_COLUMNS, MOST_NAMES = 4, 8, 4
MATSUBARA_ROWS = 40
NEAR = 10  # in T, on either side of the Fermi level


def _columns(entry: Entry) -> dict[int, list[tuple[int, int]]]:
    """Return the places of each column of the table, those on the diagonal first."""
    columns = defaultdict(list)
    for a, b, column in sorted(
        entry.point.transport.self_energy_places or [(0, 0, 0)], key=lambda place: place[0] != place[1]
    ):
        columns[column].append((a, b))
    return dict(list(columns.items())[:MOST_COLUMNS])


def _label(entry: Entry, places: list[tuple[int, int]]) -> str:
    names = entry.settings.model.names
    words = [names[a] if a == b else f"{names[a]}–{names[b]}" for a, b in places]
    return style.literal(", ".join(words[:MOST_NAMES]) + (", ..." if len(words) > MOST_NAMES else ""))


def _draw(panels: Sequence[Axes], entry: Entry, line: str, remark: str) -> None:
    (real, imaginary, near), transport, scale = panels, entry.point.transport, entry.settings.model.scale
    table, _ = tables_of(transport)
    rows = slice(MATSUBARA_ROWS if transport.is_matsubara else None)
    omega, arrays = scale * table.omega[rows], read_arrays(entry, skip="k_resolved") if transport.is_matsubara else {}
    for colour, (column, places) in zip(style.COLOURS, _columns(entry).items(), strict=False):
        look, sigma = {"color": colour, "linestyle": line, "linewidth": 1.2}, scale * table.sigma[rows, column]
        marker = "." if transport.is_matsubara else ""
        label = ", ".join(filter(None, ("" if entry.settings.model.band else _label(entry, places), remark)))
        real.plot(omega, sigma.real, marker=marker, label=label, **look)  # type: ignore[arg-type]
        imaginary.plot(omega, -sigma.imag, marker=marker, **look)  # type: ignore[arg-type]
        x, (a, b) = np.linspace(-NEAR, NEAR, 201) * entry.T, places[0]
        if not transport.is_matsubara:
            near.plot(x, np.interp(x, omega, -sigma.imag), **look)  # type: ignore[arg-type]
        elif a == b and "spectrum/omega" in arrays:
            grid = arrays["spectrum/omega"]
            rate, error = (
                np.interp(x, grid, arrays[name].reshape(len(grid), -1)[:, a].imag)
                for name in ("spectrum/sigma", "spectrum/sigma_error")
            )
            curve_with_error(near, x, -rate, error, **look)


def draw_self_energies(entries: Sequence[Entry], scales: Scales, heading: str) -> Figure | None:
    """Return nothing if no entry has a table."""
    tables = {entry.point.transport.self_energy: entry for entry in entries if entry.method == "external"}
    chosen = evenly([entry for entry in tables.values() if entry.point.transport.self_energy_rows], MOST_TABLES)
    if not chosen:
        return None
    figure, panels = style.new_figure(3, title=f"{heading}\nthe self-energy as it was read", width=4.6)
    for entry, line in zip(chosen, style.LINES, strict=False):
        _draw(panels, entry, line, scales.describe(["T"], entry))
    unit, (real, imaginary, near) = scales.units["U"] or "energy unit of the input", panels
    on_matsubara_axis = {entry.point.transport.is_matsubara for entry in chosen}
    axis = " or ".join(r"$\omega_n$" if own else r"$\omega$" for own in sorted(on_matsubara_axis))
    real.set(xlabel=f"{axis} ({unit})", ylabel=rf"Re $\Sigma$ ({unit})", title="Less the double counting")
    imaginary.set(xlabel=f"{axis} ({unit})", ylabel=rf"$-$Im $\Sigma$ ({unit})", title="Imaginary part")
    title = "Continued to the real axis" if any(on_matsubara_axis) else "Near the Fermi level"
    near.set(xlabel=rf"$\omega$ ({unit})", ylabel=rf"$-$Im $\Sigma$ ({unit})", title=title)
    figure.legend(loc="outside right center", fontsize="small")
    return figure
