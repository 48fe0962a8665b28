"""The dc numbers and the probe frequencies along a scan, and beside measurements."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..measurements import Measurements
from ..measurements.quantities import HALL
from ..model.entry import Entry
from ..model.status import OK
from . import probes, style
from .layout import evenly
from .measured_plots import draw_measured, of_quantity
from .scales import Scales, compress_huge_values, grouped, mark_trouble, scale_for

MOST_PROBES = 3
LOGARITHMIC = 30  # a positive quantity that spans this factor gets a logarithmic axis
DC_LOOK: dict[str, Any] = {"linestyle": "--", "markerfacecolor": "white"}
GUIDE: dict[str, Any] = {"color": "0.55", "linewidth": 0.9, "zorder": 1}
TITLES = {
    "resistivity": "Resistivity",
    "seebeck": "Thermopower",
    "cot_hall_angle": "Hall angle",
    "lorenz": "Lorenz number",
    "nernst": "Nernst coefficient",
}
POWER_LAWS = ("resistivity", "cot_hall_angle")  # against T, these have two logarithmic axes
SOMMERFELD = np.pi**2 / 3


class Curve(NamedTuple):
    entries: list[Entry]
    x: np.ndarray
    name: str
    look: dict[str, Any]
    dc_label: str


def has_dc(entries: Sequence[Entry]) -> bool:
    return any(np.isfinite(entry.result.hall_dc) for entry in entries)


def has_transport(entries: Sequence[Entry]) -> bool:
    """An insulator has its probe frequencies alone."""
    return has_dc(entries) or any(np.isfinite(probes.at_probes(entry)[0]).any() for entry in entries)


def curves_of(entries: Sequence[Entry], scales: Scales, axis: str, family: Sequence[str]) -> Iterator[Curve]:
    """Yield one for each method and each value of the axes in the `family`."""
    has_one_method = len({entry.method for entry in entries}) == 1
    for number, group in enumerate(grouped(entries, "method", *family)):
        curve, method = sorted(group, key=lambda entry: getattr(entry, axis)), group[0].method
        name = ", ".join(filter(None, ("" if family and has_one_method else method, scales.describe(family, curve[0]))))
        look = style.look(number if family else style.method_index(method))
        yield Curve(curve, scales.at(axis, curve), name, look, name if family else f"{name}, dc")


def _at_probes(curve: Curve, scales: Scales) -> dict[float, np.ndarray]:
    """Return Re R_H and its error along the curve, at some of its frequencies."""
    found: dict[float, np.ndarray] = {}
    for index, (entry, factor) in enumerate(zip(curve.entries, scales.hall_factors(curve.entries), strict=True)):
        for omega, *pair in zip(probes.frequencies(entry), *probes.at_probes(entry), strict=True):
            found.setdefault(omega, np.full((2, len(curve.x)), np.nan))[:, index] = factor * np.real(pair)
    return {omega: found[omega] for omega in evenly([*found], MOST_PROBES) if np.isfinite(found[omega]).any()}


def _hall_curves(panel: Axes, curve: Curve, scales: Scales, with_all_frequencies: bool) -> None:
    entries, x, name, look, dc_label = curve
    if with_all_frequencies or not has_dc(entries):
        panel.errorbar(
            x, scales.hall(entries), scales.hall(entries, "hall_error"), label=rf"{name}, $\omega=\infty$", **look
        )
    at_probes = _at_probes(curve, scales) if with_all_frequencies else {}
    for marker, (omega, pair) in zip("x+1", at_probes.items(), strict=False):
        own: dict[str, Any] = look | {"marker": marker, "markersize": 6, "linestyle": ":"}
        panel.errorbar(x, *pair, label=f"{name}, {scales.frequency(omega)}", **own)
    if has_dc(entries):
        dc = scales.hall(entries, "hall_dc"), scales.hall(entries, "hall_dc_error")
        panel.errorbar(x, *dc, label=dc_label, capsize=2, **look | DC_LOOK)


def _dc_curves(panel: Axes, curves: Sequence[Curve], scales: Scales, name: str, data: Sequence[Measurements]) -> bool:
    """Return whether any value was computed."""
    for entries, x, _, look, label in curves:
        values, errors = scales.transport(entries, name)
        if np.isfinite(values).any():
            values = np.abs(values) if name in POWER_LAWS else values
            panel.errorbar(x, values, errors, label=label, capsize=2, **look | DC_LOOK)
    has_values = panel.has_data()
    draw_measured(panel, of_quantity(data, name))
    is_clean = all(
        entry.result.status == OK and not entry.scattering_rate for curve in curves for entry in curve.entries
    )
    lack = "" if has_values else ": none without a scattering rate" if is_clean and name != "seebeck" else ": no value"
    panel.set(ylabel=scales.transport_label(name), title=TITLES[name] + lack)
    if not panel.has_data():
        panel.set_yticks([])
    return has_values


def _power_laws(panel: Axes) -> None:
    """Give it logarithmic axes, on which T and its square are straight lines. Both meet the first curve."""
    x, y = (np.asarray(part, float) for part in panel.lines[0].get_data())
    x, y = x[(x > 0) & (y > 0)], y[(x > 0) & (y > 0)]
    if len(x) < 2:
        return
    style.logarithmic(panel, "xy")
    limits = {"xlim": panel.get_xlim(), "ylim": panel.get_ylim()}
    ends = np.array(limits["xlim"])
    for power, line, label in ((1, ":", r"$\propto T$"), (2, "-.", r"$\propto T^2$")):
        panel.plot(ends, y[len(x) // 2] * (ends / x[len(x) // 2]) ** power, linestyle=line, label=label, **GUIDE)
    panel.set(**limits)


def draw_direct_current(
    entries: Sequence[Entry], scales: Scales, axis: str, family: Sequence[str], title: str, data: Sequence[Measurements]
) -> Figure:
    """With a `family`, each probe frequency has a panel of its own. The `data` are drawn where the axis is T."""
    curves = [curve for curve in curves_of(entries, scales, axis, family) if has_transport(curve.entries)]
    at_probes = [_at_probes(curve, scales) for curve in curves] if family else []
    omegas = [*dict.fromkeys(omega for own in at_probes for omega in own)][:MOST_PROBES]
    figure, (hall, *panels) = style.new_figure(3, 3 if omegas else 2, title=title, width=4.6)
    x, data = scales.at(axis, entries), data if axis == "T" else ()
    for panel in (hall, *panels):
        panel.set(xlabel=scales.label(axis), xscale=scale_for(x))
        panel.update_datalim([(x.min(), 1), (x.max(), 1)], updatey=False)

    for curve in curves:
        _hall_curves(hall, curve, scales, with_all_frequencies=not family)
    draw_measured(hall, of_quantity(data, HALL.name))
    dc = scales.hall(entries, "hall_dc")
    mark_trouble(hall, entries, x, dc)
    compress_huge_values(hall, dc, scales.hall(entries, "hall_dc_error"))
    hall.set(ylabel=scales.hall_label, title="Hall coefficient" + (" at dc" if family else ""))

    for panel, name in zip(panels, TITLES, strict=False):
        has_values = _dc_curves(panel, curves, scales, name, data)
        if has_values and name in POWER_LAWS:
            sizes = np.abs(scales.transport(entries, name)[0])
            if axis == "T":
                _power_laws(panel)
            elif np.nanmax(sizes) > LOGARITHMIC * np.nanmin(sizes):
                style.logarithmic(panel, "y")
        if has_values and name == "lorenz":
            panel.axhline(SOMMERFELD, label="Wiedemann-Franz", **GUIDE)

    for panel, omega in itertools.zip_longest(panels[len(TITLES) :], omegas):
        panel.set(visible=omega is not None, ylabel=f"Re {scales.hall_label}")
        for curve, own in zip(curves, at_probes, strict=True):
            if omega in own:
                panel.errorbar(curve.x, *own[omega], capsize=2, **curve.look | DC_LOOK)
                panel.set_title(f"Hall coefficient at {scales.frequency(omega)}")
        if omega is not None:
            compress_huge_values(panel, *np.hstack([own[omega] for own in at_probes if omega in own]))
    style.legend_below(figure)
    return figure


def draw_comparison(
    entries: Sequence[Entry], scales: Scales, family: Sequence[str], title: str, data: Sequence[Measurements]
) -> Figure:
    """Draw each measured quantity against T with the points of a scan, whatever that scan varies."""
    names = [*dict.fromkeys(own.quantity.name for own in data)]
    figure, panels = style.new_figure(len(names), title=title, width=6 if len(names) == 1 else 4.8)
    curves = list(curves_of(entries, scales, "T", family))
    for panel, name in zip(panels, names, strict=True):
        if name == HALL.name:
            for curve in curves:
                _hall_curves(panel, curve, scales, with_all_frequencies=not family)
            mark_trouble(
                panel, entries, scales.at("T", entries), scales.hall(entries, "hall_dc" if has_dc(entries) else "hall")
            )
            panel.set(
                ylabel=scales.hall_label, title="Hall coefficient" + (" at dc" if family and has_dc(entries) else "")
            )
            draw_measured(panel, of_quantity(data, name))
        else:
            _dc_curves(panel, curves, scales, name, data)
        panel.set_xlabel(scales.label("T"))
    style.legend_below(figure)
    return figure
