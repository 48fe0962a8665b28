"""Results as CSV, at full precision."""

from __future__ import annotations

import csv
import math
from typing import TextIO

from ..model.columns import COLUMNS
from ..storage.layout import Run, numeric_columns, text_columns
from ..text import printable

# The released order. All other columns follow, the late ones last, and `warning` ends the row.
FIRST = (
    *("scan", "method", "U", "n", "T", "hall", "hall_error", "mu", "kinetic_energy", "double_occupancy"),
    *("iterations", "sweeps", "status"),
)
# The late columns that format 2 has, which the later ones follow.
OF_FORMAT_2 = ("solver", "hall", "hall_dc", "resistivity", "seebeck", "sign")


def inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _age(name: str) -> tuple[bool, bool]:
    column = COLUMNS[name]
    return column.is_late, column.is_late and (column.source or name).removesuffix("_error") not in OF_FORMAT_2


def write_csv(run: Run, stream: TextIO) -> None:
    cells = {name: [*map(inert, words)] for name, words in text_columns(run.entries).items()}
    for name, values in numeric_columns(run).items():
        form = COLUMNS[name].kind
        cells[name] = ["" if math.isnan(value) else repr(form(value)) for value in values]
    names = [*FIRST, *sorted((name for name in cells if name not in (*FIRST, "warning")), key=_age), "warning"]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(names)
    writer.writerows(zip(*(cells[name] for name in names), strict=True))
