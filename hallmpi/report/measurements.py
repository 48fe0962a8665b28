"""Reading a measured table of R_H against T. What is ambiguous is refused, never guessed."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from .. import limits
from ..errors import InputError
from ..text import parse_number, read_text
from . import headers
from .cells import Row, looks_numeric, read_rows

Unit = TypeVar("Unit")
MISSING = ("", "-", "--", "---", "na", "n/a", "#n/a", "nan", "null", "none", "?")
UNIT_FLAGS = {"T": "--T-unit K", "hall": "--hall-unit cm3/C (or m3/C, mm3/C)", "error": "--columns without it"}


@dataclass(frozen=True)
class Measurements:
    T: np.ndarray  # K
    hall: np.ndarray  # cm^3/C
    error: np.ndarray | None
    notes: list[str]


def _cell(row: Row | None, column: int) -> str:
    return row.cells[column] if row and column < len(row.cells) else ""


def _named(row: Row) -> dict[str, list[int]]:
    kinds = [headers.classify(cell)[0] for cell in row.cells]
    return {kind: [i for i, found in enumerate(kinds) if found == kind] for kind in ("T", "hall", "error")}


def _is_data(row: Row) -> bool:
    numbers = sum(map(looks_numeric, row.cells))
    return not row.is_comment and numbers >= 2 and not all(_named(row)[kind] for kind in ("T", "hall"))


def _layout(rows: list[Row], chosen: str | None) -> tuple[Row | None, dict[str, int], list[Row]]:
    """Return the header, the column of each quantity, and the rows below the header."""
    header = None
    for row in rows:
        if header and _is_data(row):
            break
        if all(_named(row)[kind] for kind in ("T", "hall")):
            header = row
    named = _named(header) if header else {}
    if header is None:
        first = next((i for i, row in enumerate(rows) if _is_data(row) and looks_numeric(row.cells[0])), None)
        if first is None:
            raise InputError("there is no row with two numbers. It needs a column of T and one of R_H.")
        header = next((row for row in rows[:first][::-1] if len(row.cells) == len(rows[first].cells)), None)
        below = rows[first:]
    else:
        below = [row for row in rows if row.line > header.line]
    if chosen:
        if not re.fullmatch(r"[1-9][0-9]{0,3}(,[1-9][0-9]{0,3}){1,2}", chosen):
            raise InputError(f"--columns {chosen} is not two or three column numbers, like 1,3 or 1,3,4.")
        return (header, dict(zip(("T", "hall", "error"), (int(i) - 1 for i in chosen.split(",")), strict=False)), below)
    if named and all(len(found) <= 1 for found in named.values()):
        return header, {kind: found[0] for kind, found in named.items() if found}, below
    if (
        not named
        and len(below[0].cells) == 2
        and not (header and (_named(header)["hall"] == [0] or _named(header)["T"] == [1]))
    ):
        return header, {"T": 0, "hall": 1}, below
    raise InputError(
        f"{'several columns could be meant' if named else 'no header names the columns T and R_H'}. "
        "Give their numbers, as in --columns 1,3."
    )


def _unit(kind: str, stated: list[str], flag: str | None, parse: Callable[[str], Unit | None]) -> Unit:
    """Return the one unit on which the header, the row of units and the flag agree."""
    stated = [text for text in stated if headers.bare_unit(text)]
    if flag and parse(flag) is None:
        raise InputError(f"the unit {flag!r} is not known. Use {UNIT_FLAGS[kind]}.")
    unknown = [text for text in stated if parse(text) is None]
    if unknown and not flag:
        raise InputError(
            f"the unit of the {kind} column, {unknown[0].strip()!r}, is not clear. Use {UNIT_FLAGS[kind]}."
        )
    found = [unit for text in (*stated, flag or "") if (unit := parse(text)) is not None]
    if not found:
        raise InputError(f"the {kind} column has no unit. Put it in the header, or use {UNIT_FLAGS[kind]}.")
    if not np.allclose(found, found[0], rtol=1e-9, atol=0):  # type: ignore[arg-type]
        raise InputError(f"the {kind} column is given different units: {', '.join(filter(None, (*stated, flag)))}.")
    return found[0]


def _check_decimal_mark(cells: list[tuple[int, str]], delimiter: str, decimal: str | None) -> None:
    """1,234 and 1.234 may each be a thousand times off, unless the table shows which mark is the decimal one."""
    commas, points = ([(line, cell) for line, cell in cells if mark in cell] for mark in ",.")
    if (commas and points) or (commas and decimal == "point") or (points and decimal == "comma"):
        line, cell = (points if decimal == "comma" else commas)[0]
        raise InputError(
            f"line {line}: {cell!r} mixes decimal commas and points. Use one mark, and no thousands separator."
        )
    grouped = commas and all(re.fullmatch(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}", cell) for _, cell in commas)
    if grouped and delimiter != ";" and not decimal:
        raise InputError(
            f"line {commas[0][0]}: the comma in {commas[0][1]!r} may mark thousands. If not, use --decimal comma."
        )


def _numbers(
    rows: list[Row], columns: dict[str, int], header: Row | None, delimiter: str, decimal: str | None
) -> tuple[np.ndarray, list[int]]:
    """Return the values of the columns, and the lines that were skipped."""
    kept, skipped = [], []
    first = next((row for row in rows if _is_data(row)), None)
    width = len((header if header and delimiter != " " else first or Row(0, [], False)).cells)
    for row in rows:
        cells = [_cell(row, column) for column in columns.values()]
        if row.is_comment or (header and row.cells == header.cells):
            continue
        if header and all(_named(row)[kind] for kind in ("T", "hall")):
            raise InputError(f"line {row.line} starts a second table with another header. Keep one table per file.")
        if not any(re.match(r"[+-]?[.,]?[0-9]", cell) for cell in cells[:2]) or any(
            c.lower() in MISSING for c in cells[:2]
        ):
            skipped.append(row.line)
            continue
        if any(row.cells[width:]) or (delimiter == " " and len(row.cells) < width):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, not {width}, so the columns are not clear. Fill empty "
                "cells, and separate decimal commas with semicolons."
            )
        if len(cells) > 2 and cells[2].lower() in MISSING:
            raise InputError(f"line {row.line} has no error bar. Add one, or leave the column out with --columns.")
        if bad := [cell for cell in cells if not looks_numeric(cell)]:
            raise InputError(f"line {row.line}: {bad[0][:40]!r} is not a number. Mend it, or start the line with #.")
        kept.append((row.line, cells))
    _check_decimal_mark([(line, cell) for line, cells in kept for cell in cells], delimiter, decimal)
    values = np.array([[parse_number(cell.replace(",", ".")) for cell in cells] for _, cells in kept], float)
    if not len(values) or not np.all(np.abs(values) < 1e100):
        raise InputError("there are no rows of finite numbers in the columns of T and R_H.")
    return values, skipped


def parse_measurements(
    text: str,
    T_unit: str | None = None,
    hall_unit: str | None = None,
    chosen: str | None = None,
    decimal: str | None = None,
) -> Measurements:
    rows, delimiter = read_rows(text)
    header, columns, below = _layout(rows, chosen)
    first = next((row for row in below if _is_data(row)), None)
    if header and first and delimiter == " " and len(header.cells) != len(first.cells):
        if not chosen:
            raise InputError(
                f"the header has {len(header.cells)} names for {len(first.cells)} columns. "
                "Use --columns and the unit flags."
            )
        header = None
    second = below[0] if below and below[0] is not first else None
    is_units = second and (
        headers.temperature_unit(_cell(second, columns["T"])) or headers.hall_unit(_cell(second, columns["hall"]))
    )
    units = below.pop(0) if is_units else None

    def stated(kind: str) -> list[str]:
        name = _cell(header, columns[kind])
        is_unit = headers.temperature_unit(name) or headers.hall_unit(name)
        return [name if is_unit else headers.classify(name)[1], _cell(units, columns[kind])]

    factor, offset = _unit("T", stated("T"), T_unit, headers.temperature_unit)
    scale = _unit("hall", stated("hall"), hall_unit, headers.hall_unit)
    notes = []
    if "error" in columns and all(_cell(row, columns["error"]).lower() in MISSING for row in below):
        del columns["error"]
    values, skipped = _numbers(below, columns, header, delimiter, decimal)
    T, error = values[:, 0] * factor + offset, None
    if "error" in columns:
        own = any(map(headers.bare_unit, stated("error")))
        error = values[:, 2] * (_unit("error", stated("error"), None, headers.hall_unit) if own else scale)
        if not np.all(error > 0):
            raise InputError("an error bar is zero or negative. Mend it, or leave the column out with --columns.")
    if np.any(T < 0):
        raise InputError(f"a temperature is negative ({T.min():g} K). Check the columns and their units.")
    if skipped:
        notes.append(f"skipped {len(skipped)} line(s) without T and R_H: {', '.join(map(str, skipped[:10]))}")
    return Measurements(T, values[:, 1] * scale, error, notes)


def read_measurements(path: Path, *options: str | None) -> Measurements:
    """Read a file; the options are those of `parse_measurements`."""
    text = read_text(path, limits.TABLE_BYTES)
    try:
        return parse_measurements(text, *options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
