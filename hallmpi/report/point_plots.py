"""Which points of a scan get a figure of their own, and under what name."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from matplotlib.figure import Figure

from ..model.entry import Entry
from ..model.status import OK
from ..storage.reader import read_arrays
from . import style
from .dmft_plots import draw_dmft_point
from .dqmc_plots import draw_dqmc_point
from .layout import evenly
from .scales import Scales

MOST_POINT_FIGURES = 24
# The methods that have a figure for a single point: the name in its caption, and how to draw it.
POINT_FIGURES = {"dmft": ("DMFT", draw_dmft_point), "dqmc": ("Determinant QMC", draw_dqmc_point)}


def has_point_figure(entry: Entry) -> bool:
    return entry.method in POINT_FIGURES and entry.result.iterations > 0


def numbered(entries: Sequence[Entry]) -> Iterator[tuple[int, Entry]]:
    """An even choice of the points comes first, whose numbers are released. Others in trouble follow."""
    chosen = evenly(entries, MOST_POINT_FIGURES)
    keys = {entry.key for entry in chosen}
    troubled = [entry for entry in entries if entry.result.status != OK and entry.key not in keys]
    return enumerate([*chosen, *evenly(troubled, MOST_POINT_FIGURES)], 1)


def point_figures(entries: Sequence[Entry], unit: str, heading: str, all_points: bool) -> Iterator[tuple[str, Figure]]:
    """Yield the end of each file's name, and its figure."""
    scales = Scales(unit, entries)
    for method, (label, draw) in POINT_FIGURES.items():
        for number, entry in numbered(
            [entry for entry in entries if entry.method == method and has_point_figure(entry)]
        ):
            is_troubled = entry.result.status != OK
            if (all_points or is_troubled) and (arrays := read_arrays(entry, skip="k_resolved")):
                status = style.literal(f" ({entry.result.status})") if is_troubled else ""
                caption = f"{heading}\n{label} at {scales.describe(scales.axes, entry)}{status}"
                yield f"-{method}-point-{number:02d}", draw(entry, arrays, unit, caption)
