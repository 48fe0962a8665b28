"""How figures look, and how they are saved. No display and no global settings are involved."""

from __future__ import annotations

import contextlib
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ..methods import METHODS
from ..storage.files import writing
from ..text import printable

# Okabe and Ito's colours and Tol's wine, which stay distinct with colour blindness; markers repeat the distinction.
# Grey is kept for guides.
COLOURS = ("#0072B2", "#E69F00", "#D55E00", "#009E73", "#56B4E9", "#CC79A7", "#000000", "#882255")
MARKERS = "osD^vP<>"
LINES = ("-", "--", "-.", ":")
HALL = r"$R_\mathrm{H}\,|e|/S$"
DOTS_PER_INCH = 130
ONE_DECADE, FEW_DECADES = 8, 100  # spans of a logarithmic axis, as ratios
LETTER_WIDTH, HANDLE_LETTERS = 0.075, 7  # of a legend: in inches, and the room that a marker takes
BELOW_THE_LABEL = 3.2  # lines of text, from a panel down to its legend
MISSING_GLYPH = r"Glyph (\d+) .*missing"
BULK_HALL = r"$R_\mathrm{H}$ ($10^{-4}$ cm$^3$/C)"


def hall_label(cell_symbol: str) -> str:
    return HALL.replace("S$", f"${cell_symbol}" if len(cell_symbol) > 1 else f"{cell_symbol}$")


def method_index(name: str) -> int:
    """Return the index of the look that a method has in every figure. A file may hold one that we do not know."""
    return [*METHODS, name].index(name)


def look(index: int, markers: bool = True) -> dict[str, Any]:
    """Return the colour of a curve, and its marker or else its dashes."""
    second = {"marker": MARKERS[index % 8], "markersize": 4} if markers else {"linestyle": LINES[index % 4]}
    return {"color": COLOURS[index % 8], "linewidth": 1.4, **second}


def literal(text: str, longest: int = 70) -> str:
    """Return user's text as a label that Matplotlib will not read as mathematics."""
    text = printable(text)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def file_stem(text: str) -> str:
    """Return user's text as a harmless part of a file name."""
    letters = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9]+", "_", letters).strip("_")[:60] or "scan"


def new_figure(columns: int = 1, rows: int = 1, title: str = "", width: float = 6.0) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width * columns, 4.2 * rows**0.8), dpi=DOTS_PER_INCH, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for panel in axes:
        panel.grid(alpha=0.25, linewidth=0.6)
    if title:
        figure.suptitle(title, fontsize="medium")
    return figure, axes


def logarithmic(panel: Axes, axes: str) -> None:
    """Make "x", "y" or both so. An axis of under two decades keeps plain numbers, and gets enough of them."""
    for name in axes:
        panel.set(**{f"{name}scale": "log"})
        panel.autoscale(axis="x" if name == "x" else "y")
        axis = panel.xaxis if name == "x" else panel.yaxis
        low, high = axis.get_view_interval()
        if high < FEW_DECADES * low:
            axis.set_major_locator(
                LogLocator(subs=(1, 2, 5)) if high > ONE_DECADE * low else MaxNLocator(5, steps=[1, 2, 5])
            )
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())


def _columns_for(labels: Sequence[str], inches: float) -> int:
    longest = max(len(re.sub(r"\\[a-zA-Z]+|[${}^_]", "", label)) for label in labels)
    return max(1, min(len(labels), int(inches / (LETTER_WIDTH * (longest + HANDLE_LETTERS)))))


def legend_below(figure: Figure, handles: Sequence[Artist] = (), columns: int = 0) -> None:
    """Give the figure one legend, outside its panels so that it covers no data. Equal labels stand once."""
    by_label: dict[str, Artist] = {}
    for panel in figure.axes:
        own, labels = panel.get_legend_handles_labels()
        by_label |= {label: handle for label, handle in zip(labels, own, strict=True) if label not in by_label}
    by_label |= {str(handle.get_label()): handle for handle in handles}
    if labels := list(by_label):
        columns = columns or _columns_for(labels, figure.get_figwidth())
        figure.legend(
            [*by_label.values()], labels, loc="outside lower center", ncols=columns, fontsize="small", frameon=False
        )


def legend_under(panel: Axes, title: str = "") -> None:
    """The same for one panel, where each has curves of its own."""
    _, labels = panel.get_legend_handles_labels()
    if labels and (figure := panel.get_figure()):
        columns = _columns_for(
            labels, 0.8 * figure.bbox.width / figure.dpi / len({own.get_position().x0 for own in figure.axes})
        )
        panel.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=BELOW_THE_LABEL + 1,
            ncols=columns,
            title=title,
            fontsize="small",
            title_fontsize="small",
            frameon=False,
        )


@contextlib.contextmanager
def noting_missing_letters(say: Callable[[str], None]) -> Iterator[None]:
    """Turn Matplotlib's warnings about letters that its font lacks into one note."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", MISSING_GLYPH)
        yield
    glyphs = [re.match(MISSING_GLYPH, str(each.message)) for each in caught]
    for each in (each for each, glyph in zip(caught, glyphs, strict=True) if not glyph):
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    if letters := dict.fromkeys(chr(int(glyph[1])) for glyph in glyphs if glyph):
        say(
            f"note: the font lacks the letters {' '.join(letters)}, so the figures show boxes for them. Rename what "
            "has them, or name a font that has them as font.family in your matplotlibrc"
        )


def save(figure: Figure, folder: Path, stem: str, for_print: bool = False) -> list[Path]:
    """Journals ask for TrueType fonts in a PDF, which take longer to embed."""
    paths = [folder / f"{stem}.{suffix}" for suffix in ("png", "pdf")]
    with writing(folder), rc_context({"pdf.fonttype": 42} if for_print else {}):
        folder.mkdir(parents=True, exist_ok=True)
        for path in paths:
            figure.savefig(path)
            figure.set_layout_engine(None)  # the layout is found, and costs as much as the drawing
    return paths
