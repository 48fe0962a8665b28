"""The data with the fitted curves, and the residuals below them: a column for each quantity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..measurements.quantities import Quantity
from ..report import style
from ..report.layout import with_error
from ..report.measured_plots import AXES, MANY_POINTS, draw_measured, marker_size
from .assessment import Fit
from .display import unit_of
from .goodness import MISFIT
from .problem import RATE, Problem

SYMBOLS = {"t": "$t$", "U": "$U$", "J": "$J$", "n": "$n$", RATE: r"$\Gamma$"}
CURVE_POINTS = 40
# In inches. Two panels fill the width of a journal's page.
PANEL_WIDTH, LEAST_WIDTH, PANEL_HEIGHT, LEGEND_LINE = 3.5, 5.0, 3.6, 0.22
HEIGHTS = (3, 1.1)  # of the data and of the residuals
MARGIN, LEAST_RESIDUAL = 1.1, 3  # of the axis of the residuals
FAR_OFF = 10  # errors; larger residuals get a logarithmic axis
ROOM = 0.5  # of the data's range, which a curve may leave
DOTS_PER_INCH = 200

Looks = list[tuple[Fit, dict[str, Any]]]


def _verdict(problem: Problem, fit: Fit) -> str:
    """The figure shows a value only where that means something."""
    if fit.misfits:
        return MISFIT
    if not fit.is_converged:
        return "not converged"
    values = [
        f"{SYMBOLS[name]} = {with_error(own.value, own.error, 5).replace('-', '−')}{unit_of(name, problem)}"
        if own.is_fixed
        else f"{SYMBOLS[name]} not fixed"
        for name, own in fit.parameters.items()
    ]
    return ", ".join(values)


def _draw_quantity(top: Axes, bottom: Axes, problem: Problem, quantity: Quantity, looks: Looks) -> None:
    data, (label, factor) = [own for own in problem.data if own.quantity is quantity], AXES[quantity.name]
    fitted = np.concatenate([curve.T for curve in problem.curves if curve.quantity is quantity])
    every = np.concatenate([own.T for own in data])
    if len(fitted) < len(every):
        top.axvspan(fitted.min(), fitted.max(), color="0.93", zorder=0, label="fitted range")
    draw_measured(top, data, named=len(data) > 1)
    (low, high), kelvin = top.get_ylim(), np.linspace(every.min(), every.max(), CURVE_POINTS)
    # A line would vanish behind many points.
    line: dict[str, Any] = {"marker": "", "zorder": 6 if len(every) > MANY_POINTS else 2}
    points: dict[str, Any] = {"linestyle": "none", "markersize": marker_size(len(every))}
    for fit, look in looks:
        assert fit.curve
        top.plot(kelvin, factor * fit.curve(quantity, kelvin), **look | line)
        for curve, pulls in zip(problem.curves, problem.by_curve(fit.deviations / fit.errors), strict=True):
            if curve.quantity is quantity:
                bottom.plot(curve.T, pulls, **look | points)
    bottom_end, top_end = top.get_ylim()
    top.set(ylabel=label, ylim=(max(bottom_end, low - ROOM * (high - low)), min(top_end, high + ROOM * (high - low))))
    bottom.axhspan(-1, 1, color="0.9", zorder=0)
    bottom.axhline(0, color="0.4", linewidth=0.6, zorder=1)
    largest = max(MARGIN * np.abs(bottom.get_ylim()).max(), LEAST_RESIDUAL)
    if largest > FAR_OFF:
        bottom.set_yscale("symlog", linthresh=1, linscale=0.5)
        decade = 10 ** np.floor(np.log10(largest))
        bottom.set_yticks([-decade, 0, decade], minor=False)
        bottom.minorticks_off()
        largest *= 2
    bottom.set(xlabel="$T$ (K)", ylabel="residual/σ", ylim=(-largest, largest))


def draw(problem: Problem, fits: Sequence[Fit]) -> Figure:
    quantities = list(dict.fromkeys(curve.quantity for curve in problem.curves))
    looks: Looks = [
        (
            fit,
            style.look(style.method_index(fit.model.split()[0]))
            | {"linestyle": style.LINES[number % len(style.LINES)]},
        )
        for number, fit in enumerate(fit for fit in fits if fit.curve)
    ]
    size = max(PANEL_WIDTH * len(quantities), LEAST_WIDTH), PANEL_HEIGHT + LEGEND_LINE * len(fits)
    figure = Figure(figsize=size, dpi=DOTS_PER_INCH, layout="constrained")
    panels = figure.subplots(2, len(quantities), sharex="col", squeeze=False, height_ratios=HEIGHTS)
    for letter, quantity, (top, bottom) in zip("abc", quantities, panels.T, strict=False):
        _draw_quantity(top, bottom, problem, quantity, looks)
        if len(quantities) > 1:
            top.set_title(f"({letter})", loc="left", fontsize="medium")
        for panel in (top, bottom):
            panel.tick_params(direction="in", top=True, right=True)
    handles = [Line2D([], [], label=f"{fit.model}: {_verdict(problem, fit)}", **look) for fit, look in looks]
    style.legend_below(figure, handles, columns=1)
    figure.align_ylabels()
    return figure
