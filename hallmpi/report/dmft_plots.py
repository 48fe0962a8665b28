"""The figure of one DMFT point: its convergence, its extrapolation and its self-energy."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..model.entry import Entry
from ..model.result import Arrays
from ..monte_carlo.extrapolation import MOST_LEVELS
from . import style

MOST_IMPURITIES = 6  # in the panel of Sigma
TIME_STEP_TICKS = 4  # their numbers are long


def _convergence(panel: Axes, arrays: Arrays, word: str) -> None:
    for number, level in enumerate(np.unique(arrays["history/level"])):
        x, y, error = (
            arrays[f"history/{name}"][arrays["history/level"] == level] for name in ("iteration", "hall", "hall_error")
        )
        panel.errorbar(x, y, error, label=f"{level:.0f} {word}", capsize=2, **style.look(number))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panel.set(xlabel="iteration", title="Convergence")
    style.legend_under(panel)


def label_time_steps(panel: Axes) -> None:
    panel.set(xlabel=r"$(\Delta\tau\,|t|)^2$")
    panel.xaxis.set_major_locator(MaxNLocator(TIME_STEP_TICKS, steps=[1, 2, 5]))


def squared_time_steps(entry: Entry, arrays: Arrays) -> np.ndarray:
    return (entry.settings.model.scale / entry.T / arrays["levels/slices"]) ** 2


def draw_polynomial(panel: Axes, x: np.ndarray, values: np.ndarray, colour: str) -> None:
    """Draw the one through the finest levels, down to zero time step."""
    x, values = x[-MOST_LEVELS:], values[-MOST_LEVELS:]
    fine = np.linspace(0, x.max())
    panel.plot(fine, np.polynomial.Polynomial.fit(x, values, len(x) - 1)(fine), color=colour, linewidth=1)


def _extrapolation(panel: Axes, entry: Entry, arrays: Arrays) -> None:
    x, hall = squared_time_steps(entry, arrays), arrays["levels/hall"]
    panel.errorbar(x, hall, arrays["levels/hall_error"], linestyle="none", label="each $L$", capsize=2, **style.look(0))
    if len(x) > 1:
        draw_polynomial(panel, x, hall, "grey")
        panel.errorbar(
            [0], [entry.result.hall], [entry.result.hall_error], label="extrapolated", capsize=2, **style.look(2)
        )
    panel.set(title="Time step")
    label_time_steps(panel)
    style.legend_under(panel)


def _bath_sizes(panel: Axes, entry: Entry, arrays: Arrays) -> None:
    hall, error = entry.result.hall, np.nan_to_num(entry.result.hall_error)
    panel.axhspan(hall - error, hall + error, color=style.COLOURS[2], alpha=0.2, label="stated error")
    panel.plot(arrays["levels/bath_sites"], arrays["levels/hall"], label="each bath", **style.look(0))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panel.set(xlabel="bath sites", title="Bath size")
    style.legend_under(panel)


def _residuals(panel: Axes, entry: Entry, arrays: Arrays) -> None:
    panel.semilogy(arrays["history/iteration"], arrays["history/step"] / entry.settings.model.scale, **style.look(0))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    panel.set(xlabel="iteration", ylabel="residual ($|t|$)", title="Self-consistency")


# By the array that tells a solver: what its levels count, and its second panel.
LIMITS = {"levels/slices": ("slices", _extrapolation), "levels/bath_sites": ("bath sites", _bath_sizes)}


def _sigma_curves(entry: Entry, arrays: Arrays) -> list[tuple[str, np.ndarray, np.ndarray | None]]:
    """Return the label, the values and the errors of each. Of several impurities, only Im Sigma is shown."""
    sigma, errors = arrays["sigma"], arrays.get("sigma_error")
    if sigma.ndim == 1:
        parts = ((np.real, r"Re $\Sigma - nU/2$"), (np.imag, r"Im $\Sigma$"))
        return [
            (label, part(sigma - entry.n * entry.U / 2), None if errors is None else part(errors))
            for part, label in parts
        ]
    numbers, orbitals = np.unique(arrays["impurity"], return_index=True)
    return [
        (
            rf"Im $\Sigma$ of {style.literal(entry.settings.model.names[a])}",
            sigma[:, a].imag,
            arrays["sigma_error"][:, a].imag,
        )
        for a in orbitals[numbers > 0][:MOST_IMPURITIES]
    ]


def _self_energy(panel: Axes, entry: Entry, arrays: Arrays, unit: str) -> None:
    shown = slice(max(12, int(np.searchsorted(arrays["omega"], 2 * entry.U + 10 * entry.settings.model.scale))))
    omega = arrays["omega"][shown]
    every = 1 + len(omega) // 40
    for index, (label, values, errors) in enumerate(_sigma_curves(entry, arrays)):
        bars, look = None if errors is None else errors[shown], style.look(index)
        panel.errorbar(omega, values[shown], bars, label=label, markevery=every, errorevery=every, capsize=3, **look)
    suffix = f" ({unit or 'energy unit of the input'})"
    title = "Self-energy" if "sigma_error" in arrays else "Self-energy: a pole fit, of unknown error"
    panel.set(xlabel=r"$\omega_n$" + suffix, ylabel=r"$\Sigma(i\omega_n)$" + suffix, title=title)
    style.legend_under(panel)


def draw_dmft_point(entry: Entry, arrays: Arrays, unit: str, title: str) -> Figure:
    figure, (history, limit, sigma) = style.new_figure(3, title=title, width=4.4)
    word, draw_limit = next((LIMITS[name] for name in LIMITS if name in arrays), ("multiplets", _residuals))
    _convergence(history, arrays, word)
    for panel in (history, limit):
        panel.set_ylabel(style.hall_label(entry.settings.cell_symbol))
    draw_limit(limit, entry, arrays)
    if "sigma" in arrays:
        _self_energy(sigma, entry, arrays, unit)
    return figure
