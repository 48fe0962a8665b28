"""What the figures of a scan share: its units, its groups of points, and the marks of those in trouble."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, MaxNLocator

from ..model.columns import COLUMNS, LABORATORY_NUMBERS, SCATTERING_RATE
from ..model.entry import Entry
from ..model.status import OK
from ..storage.layout import cell_symbol, kelvin_per_unit
from . import style
from .probes import wavenumber
from .table_columns import scan_digits

RATE = SCATTERING_RATE.name
SYMBOLS = {"U": "$U$", "J": "$J$", "n": "$n$", "mu": r"$\mu$", "T": "$T$", RATE: r"$\Gamma$"}
NOT_OK = {"marker": "x", "color": "black", "linestyle": "none", "markersize": 10, "zorder": 5, "label": "not ok"}
HUGE = 10  # times the median size; such a value would leave all others without contrast
FAR_BEYOND = 3  # times the largest of those others, from where an axis is no longer linear
# The label of each dc column, in the laboratory's unit and in our own.
PER_FLUX = r"flux $|e|BS/\hbar$"
LABELS = {
    "resistivity": (r"$\rho$ (µΩ cm)", r"$\rho$ ($\hbar/e^2$ per layer)"),
    "seebeck": ("$S$ (µV/K)", r"$S$ ($k_\mathrm{B}/|e|$)"),
    "cot_hall_angle": (r"$B\,|\cot\theta_\mathrm{H}|$ (T)", rf"$|\cot\theta_\mathrm{{H}}|$ times the {PER_FLUX}"),
    "lorenz": (r"$\kappa/\sigma T$ ($k_\mathrm{B}^2/e^2$)",) * 2,
    "nernst": (r"$\nu$ (nV K$^{-1}$ T$^{-1}$)", rf"$\nu$ ($k_\mathrm{{B}}/|e|$ per {PER_FLUX})"),
}


class Scales:
    """The units in which one scan is drawn: kelvin and cm^3/C where they are known."""

    def __init__(self, unit: str, entries: Sequence[Entry]) -> None:
        self.unit = unit
        self.factors = dict.fromkeys(SYMBOLS, 1.0) | {"T": kelvin_per_unit(unit) if unit else 1.0}
        self.units = dict.fromkeys(SYMBOLS, unit) | {"n": "", "T": "K" if unit else ""}
        self.filling = "mu" if all(entry.mu is not None for entry in entries) else "n"
        self.axes = ["U", *(["J"] if any(entry.J for entry in entries) else []), self.filling, "T"]
        if np.sum([entry.scattering_rate for entry in entries]) > 0:
            self.axes.insert(-1, RATE)
        self.counted_per = "site" if entries[0].settings.model.band else "cell"
        self.bulk = all(entry.settings.cell_volume for entry in entries)
        self.hall_label = style.BULK_HALL if self.bulk else style.hall_label(cell_symbol(entries))
        self.layered = all(entry.settings.layer_spacing for entry in entries)
        self.digits = scan_digits(entries, 5)

    def at(self, axis: str, entries: Sequence[Entry]) -> np.ndarray:
        return self.factors[axis] * np.array([getattr(entry, axis) for entry in entries])

    def hall(self, entries: Sequence[Entry], name: str = "hall") -> np.ndarray:
        return np.array([getattr(entry.result, name) for entry in entries]) * self.hall_factors(entries)

    def hall_factors(self, entries: Sequence[Entry]) -> np.ndarray:
        return np.array([1e4 * entry.settings.bulk_scale if self.bulk else 1.0 for entry in entries])

    def transport(self, entries: Sequence[Entry], name: str) -> np.ndarray:
        """Return the values of one of the LABELS, and their errors."""
        column = next((own for own in LABORATORY_NUMBERS if own.source == name and self.layered), COLUMNS[name])
        pair = (column, COLUMNS[column.error_name])
        return np.array([[entry.number(own, self.unit) for entry in entries] for own in pair])

    def transport_label(self, name: str) -> str:
        in_laboratory, plain = LABELS[name]
        return in_laboratory if self.layered else plain

    def frequency(self, omega: float) -> str:
        return f"{wavenumber(omega, self.unit):.4g} cm$^{{-1}}$" if self.unit else rf"$\omega$ = {omega:.4g}"

    @staticmethod
    def remark(entry: Entry) -> str:
        return "" if entry.result.status == OK else " (not ok)"

    def label(self, axis: str) -> str:
        unit = f"electrons per {self.counted_per}" if axis == "n" else self.units[axis] or "energy unit of the input"
        return f"{SYMBOLS[axis]} ({unit})"

    def describe(self, axes: Sequence[str], entry: Entry) -> str:
        values = (f"{self.at(axis, [entry])[0]:.{self.digits[axis]}g} {self.units[axis]}".strip() for axis in axes)
        return ", ".join(f"{SYMBOLS[axis]} = {value}" for axis, value in zip(axes, values, strict=True))


def grouped(entries: Sequence[Entry], *names: str) -> list[list[Entry]]:
    groups = defaultdict(list)
    for entry in entries:
        groups[tuple(getattr(entry, name) for name in names)].append(entry)
    return list(groups.values())


def scale_for(values: np.ndarray) -> str:
    distinct = np.unique(values)
    spread_out = len(distinct) > 2 and distinct[0] > 0 and distinct[-1] > 20 * distinct[0]
    return "log" if spread_out and np.median(distinct) < 0.25 * distinct[-1] else "linear"


def usual_size(values: np.ndarray, errors: np.ndarray) -> float:
    """Return the largest size that is not HUGE. Values that vanish within their errors set no scale."""
    sizes = np.abs(values[np.abs(values) / 2 > np.nan_to_num(errors)])
    return float(sizes[sizes <= HUGE * np.median(sizes)].max()) if len(sizes) else np.inf


def compress_huge_values(panel: Axes, values: np.ndarray, errors: np.ndarray) -> None:
    """Make the axis logarithmic beyond the usual values, if those would otherwise be squeezed flat."""
    size, largest = usual_size(values, errors), np.nanmax(np.abs(values), initial=0)
    if not largest > FAR_BEYOND * size:
        return
    linear = np.array(MaxNLocator(4, steps=[1, 2, 5]).tick_values(-size, size))
    decades = 10 ** np.arange(np.ceil(np.log10(2 * linear[-1])), np.log10(largest) + 1)
    panel.set_yscale("symlog", linthresh=linear[-1], linscale=max(len(decades), 2))
    panel.yaxis.set_major_locator(FixedLocator([*-decades, *linear, *decades]))
    panel.yaxis.set_major_formatter("{x:g}")
    panel.autoscale(axis="y")


def mark_trouble(panel: Axes, entries: Sequence[Entry], x: np.ndarray, y: np.ndarray) -> None:
    bad = np.array([entry.result.status != OK for entry in entries])
    if (bad & np.isfinite(y)).any():
        panel.plot(x[bad], y[bad], **NOT_OK)  # type: ignore[arg-type]
    if (missing := bad & ~np.isfinite(y)).any():
        edge = panel.get_xaxis_transform()
        panel.plot(x[missing], 0.02 + 0 * x[missing], "k2", markersize=10, transform=edge, label="no result")
