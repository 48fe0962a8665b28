"""The spectra of some points of a scan: R_H, the conductivity and the Hall angle; Sigma and the density of states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..model.entry import Entry
from ..model.result import Arrays
from . import style
from .layout import evenly
from .probes import stored_arrays
from .scales import Scales

MOST_SPECTRA = 6
LOGARITHMIC = 30  # so large a Hall angle gets a logarithmic axis
LEAST_MARGIN = 0.2  # of `hall`, around curves that symmetry keeps at zero
NEAR_BANDWIDTHS = 2  # on either side of the Fermi level, within which Sigma and the density of states are drawn


def curve_with_error(panel: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray, **look: Any) -> None:
    (line,) = panel.plot(x, y, **look)
    panel.fill_between(x, y - error, y + error, color=line.get_color(), alpha=0.2, linewidth=0, rasterized=True)


def _response(panels: Sequence[Axes], entry: Entry, arrays: Arrays, scales: Scales, label: str, colour: str) -> None:
    hall, conductivity, angle = panels
    omega, (factor,) = arrays["transport/omega"][1:], scales.hall_factors([entry])
    for panel, name, scale in ((hall, "hall", factor), (conductivity, "conductivity", 1), (angle, "hall_angle", 1)):
        values, errors = (scale * arrays[f"transport/{name}{suffix}"][1:] for suffix in ("", "_error"))
        curve_with_error(panel, omega, values.real, errors.real, color=colour, label=label)
        curve_with_error(panel, omega, values.imag, errors.imag, color=colour, linestyle="--", linewidth=1)
    ends = scales.hall([entry], "hall_dc"), scales.hall([entry])
    hall.plot(omega[[0, -1]], np.ravel(ends), "o", color=colour, markerfacecolor="white", markersize=5)


def _spectrum(panels: Sequence[Axes], entry: Entry, arrays: Arrays, colour: str) -> None:
    omega = arrays["spectrum/omega"]
    near = np.abs(omega) < NEAR_BANDWIDTHS * entry.settings.band.width
    sigma, error = arrays["spectrum/sigma"] - entry.result.mu, arrays["spectrum/sigma_error"]
    density = arrays["spectrum/density_of_states"], arrays["spectrum/density_of_states_error"]
    for panel, (y, spread) in zip(panels, ((sigma.real, error.real), (-sigma.imag, error.imag), density), strict=True):
        curve_with_error(panel, omega[near], y[near], spread[near], color=colour)


def draw_spectra(entries: Sequence[Entry], scales: Scales, axes: Sequence[str], title: str) -> Figure | None:
    """Some points of one method, told apart by their `axes`. Return nothing if none has a spectrum."""
    asked = [entry for entry in entries if entry.point.transport.enabled and entry.finished]
    stored = [(entry, stored_arrays(entry)) for entry in evenly(asked, MOST_SPECTRA)]
    stored = [(entry, arrays) for entry, arrays in stored if "transport/omega" in arrays]
    if not stored:
        return None
    figure, panels = style.new_figure(3, 2, title=title, width=4.6)
    for (entry, arrays), colour in zip(stored, style.COLOURS, strict=False):
        _response(panels[:3], entry, arrays, scales, scales.describe(axes, entry) + scales.remark(entry), colour)
        _spectrum(panels[3:], entry, arrays, colour)

    unit = scales.units["U"] or "energy unit of the input"
    titles = (
        (scales.hall_label, r"$R_\mathrm{H}$: Re, Im (dashed), dc and $\infty$ (rings)"),
        (r"$\sigma_{xx}$ ($e^2/\hbar$ per layer)", "Conductivity: Re, Im (dashed)"),
        (r"$\sigma_{xy}/\sigma_{xx}$ per flux $|e|BS/\hbar$", "Hall angle: Re, Im (dashed)"),
        (rf"Re $\Sigma-\mu$ ({unit})", "Self-energy"),
        (rf"$-$Im $\Sigma$ ({unit})", "Scattering rate"),
        (f"states per spin and {scales.units['U'] or 'energy'}", "Density of states"),
    )
    for panel, (ylabel, heading) in zip(panels, titles, strict=True):
        panel.set(xlabel=rf"$\omega$ ({unit})", ylabel=ylabel, title=heading)
    for panel in panels[:3]:
        panel.set_xscale("log")
    hall, conductivity, angle, _, rate, _ = panels
    _without_resonances(hall, LEAST_MARGIN * scales.hall_factors(entries)[0])
    if np.abs(angle.get_ylim()).max() > LOGARITHMIC:
        angle.set_yscale("symlog", linthresh=1)
        angle.autoscale(axis="y")
    for panel, decades in ((conductivity, 8), (rate, 7)):
        _logarithmic(panel, decades)
    style.legend_below(figure)
    return figure


def _without_resonances(panel: Axes, least_margin: float) -> None:
    """At omega = U, R_H is of the order of U over the bandwidth. That may leave the panel."""
    curves = [np.asarray(line.get_ydata()) for line in panel.lines]
    usual = [np.nanmedian(values) for values in curves if np.isfinite(values).any()]
    # The rings count in full.
    usual += [value for values in curves if len(values) == 2 for value in values if np.isfinite(value)]
    low, high = min(usual), max(usual)
    bottom, top = panel.get_ylim()
    margin = max((high - low) / 2, least_margin)
    panel.set_ylim(max(bottom, low - margin), min(top, high + margin))


def _logarithmic(panel: Axes, decades: int) -> None:
    """Show at most so many decades, since a gap has no floor."""
    values = np.concatenate([line.get_ydata() for line in panel.lines])
    if len(positive := values[values > 0]):
        panel.set(yscale="log", ylim=(max(positive.min(), positive.max() / 10**decades) / 2, 2 * positive.max()))
