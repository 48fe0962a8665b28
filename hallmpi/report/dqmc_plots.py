"""The figure of one point of determinant QMC: its two extrapolations, and its n_k."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..model.entry import Entry
from ..model.result import Arrays
from . import style
from .dmft_plots import draw_polynomial, label_time_steps, squared_time_steps

BESIDE = 0.15  # of the way between two sizes, so that error bars do not hide each other


def _by_size(panel: Axes, entry: Entry, arrays: Arrays, name: str, extrapolate: bool) -> None:
    x = squared_time_steps(entry, arrays)
    for number, size in enumerate(np.unique(arrays["levels/size"])):
        own, look = arrays["levels/size"] == size, style.look(number)
        values, errors = arrays[f"levels/{name}"][own], arrays[f"levels/{name}_error"][own]
        panel.errorbar(x[own], values, errors, linestyle="none", label=f"{size:.0f} × {size:.0f}", capsize=2, **look)
        if extrapolate and own.sum() > 1:
            draw_polynomial(panel, x[own], values, look["color"])
    panel.set(xlim=(0, None))
    label_time_steps(panel)
    style.legend_under(panel)


def _sizes(panel: Axes, entry: Entry, arrays: Arrays) -> None:
    sizes, corrected, errors = (arrays[f"sizes/{name}"] for name in ("size", "hall", "hall_error"))
    hall, error = entry.result.hall, entry.result.hall_error
    panel.axhspan(hall - error, hall + error, color=style.COLOURS[2], alpha=0.2, label="result, with its error")
    bare = corrected - arrays["sizes/correction/hall"]
    panel.errorbar(sizes, bare, errors, linestyle="none", label="the cluster", capsize=2, **style.look(7))
    if len(sizes) > 1:
        label = "with DMFT's correction"
        panel.errorbar(sizes + BESIDE, corrected, errors, linestyle="none", label=label, capsize=2, **style.look(6))
    panel.set(xlabel="sites along an edge", title="Cluster size", xticks=sizes, xlim=(sizes[0] - 1, sizes[-1] + 1))
    style.legend_under(panel)


def _occupation(panel: Axes, entry: Entry, arrays: Arrays, unit: str) -> None:
    """With a local self-energy, these points would lie on one curve."""
    n_k, errors, band = arrays["cluster/n_k"], arrays["cluster/n_k_error"], entry.settings.band
    energies = band.energies(len(n_k), range(len(n_k))) + band.on_site
    panel.errorbar(energies.ravel(), n_k.ravel(), errors.ravel(), linestyle="none", **style.look(0))
    label = rf"$\varepsilon_k$ ({unit or 'energy unit of the input'})"
    panel.set(xlabel=label, ylabel="$n_k$", title="Occupation on the largest cluster")


def draw_dqmc_point(entry: Entry, arrays: Arrays, unit: str, title: str) -> Figure:
    """A point that the sign problem stopped has only the last panel."""
    has_value = "levels/hall" in arrays
    figure, (*panels, sign) = style.new_figure(2, 2, title, width=5) if has_value else style.new_figure(title=title)
    _by_size(sign, entry, arrays, "sign", extrapolate=False)
    sign.set(ylabel="mean sign", title="Sign")
    if has_value:
        time_step, size, occupation = panels
        _by_size(time_step, entry, arrays, "hall", extrapolate=True)
        time_step.set_title("Time step")
        _sizes(size, entry, arrays)
        for panel in (time_step, size):
            panel.set_ylabel(style.hall_label(entry.settings.cell_symbol))
        _occupation(occupation, entry, arrays, unit)
    return figure
