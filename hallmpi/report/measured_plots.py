"""Measurements as points in a panel, whose axes are T in kelvin and a quantity in the laboratory's unit."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.axes import Axes

from ..measurements import Measurements
from . import style
from .scales import LABELS

# By quantity: the label of its axis, and the factor on its values.
AXES = {
    "hall": (style.BULK_HALL, 1e4),
    "resistivity": (LABELS["resistivity"][0], 1.0),
    "seebeck": (LABELS["seebeck"][0], 1.0),
}
MANY_POINTS = 60  # more get small markers


def marker_size(points: int) -> float:
    return 1.5 if points > MANY_POINTS else 3.5


def of_quantity(data: Sequence[Measurements], name: str) -> list[Measurements]:
    return [own for own in data if own.quantity.name == name]


def draw_measured(panel: Axes, data: Sequence[Measurements], named: bool = True) -> None:
    for number, own in enumerate(data):
        _, factor = AXES[own.quantity.name]
        panel.errorbar(
            own.T,
            factor * own.values,
            None if own.error is None else factor * own.error,
            label=style.literal(own.source, 40) if named else "data",
            color="black",
            marker=style.MARKERS[number % len(style.MARKERS)],
            markerfacecolor="white" if number % 2 else "black",
            markersize=marker_size(len(own.T)),
            linestyle="none",
            elinewidth=0.8,
            zorder=5,
        )
