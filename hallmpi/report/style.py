"""How figures look, and how they are saved. No display and no global settings are involved."""

from __future__ import annotations

import re
import unicodedata
import warnings
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..methods import METHODS
from ..storage.files import writing
from ..text import printable

# Okabe and Ito's colours, which stay distinct with colour blindness; markers repeat the distinction.
COLOURS = ("#0072B2", "#E69F00", "#D55E00", "#009E73", "#56B4E9", "#CC79A7", "#000000", "#999999")
MARKERS = "osD^vP<>"
LINES = ("-", "--", "-.", ":")
HALL = r"$R_\mathrm{H}\,|e|/S$"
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
    figure = Figure(figsize=(width * columns, 4.2 * rows**0.8), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for panel in axes:
        panel.grid(alpha=0.25, linewidth=0.6)
    if title:
        figure.suptitle(title, fontsize="medium")
    return figure, axes


def save(figure: Figure, folder: Path, stem: str) -> list[Path]:
    paths = [folder / f"{stem}.{suffix}" for suffix in ("png", "pdf")]
    with writing(folder), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        folder.mkdir(parents=True, exist_ok=True)
        for path in paths:
            figure.savefig(path, dpi=130)
            figure.set_layout_engine(None)  # the layout is found, and costs as much as the drawing
    return paths
