"""Numbers with their errors, and rows in columns, as text for people."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence

import numpy as np

from ..model.units import Unit

PLAIN_FROM, PLAIN_BELOW = 1e-4, 1e6  # other sizes get a power of ten
GAP = "  "  # between columns
TYPESET = {"hbar": "ħ", "uOhm": "µΩ", "uV": "µV", "^2": "²", "^3": "³"}


def with_error(value: float, error: float, most_digits: int = 7) -> str:
    """Write 2.5473(12) for 2.5473 +- 0.0012, and 7.35(11)e-6. An error below the last digit shown is left out."""
    if not math.isfinite(value):
        return ""
    if math.isinf(error):
        return f"{value:.2g}(∞)"
    if not error > 0 or error < abs(value) * 10.0**-most_digits:
        return f"{value:.{most_digits}g}"
    leading, _, power = f"{error:.1e}".partition("e")
    size, places, exponent = max(abs(value), error), 1 - int(power), 0
    if places < 0 or not PLAIN_FROM <= size < PLAIN_BELOW:
        exponent = max(math.floor(math.log10(size)), int(power))
    digits = f"{value / 10.0**exponent:z.{places + exponent}f}({leading.replace('.', '')})"
    return f"{digits}e{exponent}" if exponent else digits


def typeset(unit: Unit, energy_unit: str, cell_symbol: str) -> str:
    """Return the unit for a heading. A pure number has none, and nor has an energy that the input gives bare."""
    if not (unit.label or (unit.power and energy_unit)):
        return ""
    name = unit.name(energy_unit, cell_symbol).partition(" |e|B")[0]
    for plain, symbol in TYPESET.items():
        name = name.replace(plain, symbol)
    return name


def aligned(rows: Sequence[Sequence[str]], left: Sequence[int] = (0,)) -> list[str]:
    """Lay out rows under their header, without the columns that are empty."""
    widths = {i: max(map(len, column)) for i, column in enumerate(zip(*rows, strict=True)) if any(column[1:])}
    return [
        GAP.join(row[i].ljust(width) if i in left else row[i].rjust(width) for i, width in widths.items()).rstrip()
        for row in rows
    ]


def wrapped(text: str, width: int, indent: str = "") -> list[str]:
    return textwrap.wrap(text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def shortened(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 1] + "…"


def evenly(items: Sequence, most: int) -> list:
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int))]
