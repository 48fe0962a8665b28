"""What we need of Wannier90's own input file: the cell, and whether the orbitals carry spin."""

from __future__ import annotations

import re

import numpy as np

from ...errors import InputError
from ...text import parse_number, plain
from ..cell import Cell

UNITS = {"ang": "Å", "bohr": "bohr"}
BLOCK = "unit_cell_cart"


def _lines(text: str) -> list[str]:
    """Return the lines in lower case, without comments, and with spaces for the marks that may stand for them."""
    codes = (re.sub(r"[=:,]", " ", re.split(r"[!#]", line, maxsplit=1)[0]) for line in text.split("\n"))
    return [line for code in codes if (line := plain(code).lower())]


def flag(text: str, key: str) -> bool | None:
    """Return a logical keyword, which may be written T, true or .true., or None if it is absent."""
    values = (re.match(rf"{key}\s+\.?([tf])", line) for line in _lines(text))
    return next((value[1] == "t" for value in values if value), None)


def parse_cell(text: str, name: str) -> Cell | None:
    """Return the cell, or None if the file has none."""
    lines = _lines(text)
    begins, ends = (
        [i for i, line in enumerate(lines) if re.fullmatch(rf"{mark}\s*{BLOCK}", line)] for mark in ("begin", "end")
    )
    if not begins and not ends:
        return None
    if len(begins) != 1 or len(ends) != 1 or ends < begins:
        raise InputError(f"there must be one `begin {BLOCK}`, and after it one `end {BLOCK}`.")
    rows = [line.split() for line in lines[begins[0] + 1 : ends[0]]]
    word = " ".join(rows.pop(0)) if len(rows) == 4 else "ang"
    unit = next((unit for start, unit in UNITS.items() if word.replace("å", "a").startswith(start)), None)
    if unit is None:
        raise InputError(f"the unit of {BLOCK}, {word[:40]!r}, is neither `ang` nor `bohr`.")
    numbers = [parse_number(word) for row in rows for word in row]
    if [len(row) for row in rows] != [3, 3, 3] or None in numbers:
        raise InputError(f"{BLOCK} must hold three rows of three numbers, after an optional `ang` or `bohr`.")
    return Cell.from_file(np.array(numbers, float).reshape(3, 3), unit, name)
