"""The numbers of one curve, in kelvin and in the unit of its quantity."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..errors import InputError
from ..text import parse_number
from . import headers, unit_text
from .blocks import Block
from .cells import UNCALCULATED, is_missing, looks_numeric
from .roles import Layout, named

Unit = TypeVar("Unit")
KELVIN_EXAMPLES = ("K", "mK", "°C")
LOOKS_LIKE_A_UNIT = re.compile(r"[/^°%]|^[(\[]")


def _name(layout: Layout, kind: str) -> str:
    return layout.quantity.name if kind == "value" else kind


def _stated(layout: Layout, kind: str, parse: Callable[[str], object]) -> list[str]:
    """Return all that the header and the rows below it say of a column's unit."""
    header, column = layout.header, layout.columns[kind]
    name = header.cell(column) if header else ""
    if header and not layout.is_aligned:
        # The name is found by its kind, and the words up to the next name may be its unit.
        starts = sorted(i for columns in named(header).values() for i in columns)
        own = named(header)[_name(layout, kind)]
        end = next((i for i in starts if own and i > own[0]), len(header.cells))
        words = header.cells[own[0] : end] if len(own) == 1 else [""]
        is_cut = not parse(headers.stated_unit(words[0], parse)) and LOOKS_LIKE_A_UNIT.search(" ".join(words[1:3]))
        name = " ".join(words[:3]) if is_cut else words[0]
    stated = [headers.stated_unit(name, parse)]
    for row in layout.remarks:
        pair = layout.pair(row)
        is_wide = len(row.cells) == layout.width
        if any(map(headers.is_unit, pair)) or (is_wide and LOOKS_LIKE_A_UNIT.search(pair[1]) and all(pair)):
            cell = row.cell(column) if is_wide or column + 1 < layout.width else " ".join(row.cells[column:])
            stated.append(headers.stated_unit(cell, parse, is_name=False))
    return [text.strip() for text in stated if text]


def _unit(layout: Layout, kind: str, flag: str | None, parse: Callable[[str], Unit | None]) -> Unit | None:
    """Return the one unit on which the header, the row of units and the flag agree, if any of them has one."""
    *firsts, last = KELVIN_EXAMPLES if kind == "T" else layout.quantity.examples
    stated, examples, kind = _stated(layout, kind, parse), f"{', '.join(firsts)} or {last}", _name(layout, kind)
    if flag and parse(flag) is None:
        raise InputError(f"the unit {flag!r} is not known. Write one like {examples}.")
    if unknown := [text for text in stated if parse(text) is None]:
        other_cure = "Or leave the column out with --columns." if kind == "error" else "No flag overrules a header."
        raise InputError(
            f"the unit of the {kind} column, {unknown[0]!r}, is not clear, or measures something else. Write in the "
            f"header the unit that the numbers have, like {examples}. {other_cure}"
        )
    found = [unit for text in (*stated, flag or "") if (unit := parse(text)) is not None]
    if len(set(found)) > 1:
        raise InputError(f"the {kind} column is given different units: {', '.join(filter(None, (*stated, flag)))}.")
    return found[0] if found else None


def _required(unit: Unit | None, name: str, example: str) -> Unit:
    if unit is None:
        raise InputError(f"the {name} column has no unit. Put it in the header, or use --{name}-unit {example}.")
    return unit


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


def _numbers(curve: Block, columns: list[int], delimiter: str, decimal: str | None) -> np.ndarray:
    width, kept = curve.layout.width, []
    for row in curve.rows:
        cells = [row.cell(column) for column in columns]
        if UNCALCULATED in cells:
            raise InputError(
                f"line {row.line}: {UNCALCULATED!r}, or with only the 0 that a program stores until it is calculated. "
                "Open the workbook in a spreadsheet, recalculate it, and save it."
            )
        if any(row.cells[width:]) or (delimiter == " " and len(row.cells) < width):
            raise InputError(
                f"line {row.line} has {len(row.cells)} cells, not {width}, so the columns are not clear. Fill empty "
                "cells, and separate decimal commas with semicolons."
            )
        if is_missing(cells[-1]):
            raise InputError(f"line {row.line} has no error bar. Add one, or leave the column out with --columns.")
        if bad := [cell for cell in cells if not looks_numeric(cell)]:
            raise InputError(f"line {row.line}: {bad[0][:40]!r} is not a number. Mend it, or start the line with #.")
        kept += [(row.line, cell) for cell in cells]
    _check_decimal_mark(kept, delimiter, decimal)
    values = np.array([parse_number(cell.replace(",", ".")) for _, cell in kept], float)
    if not np.all(is_finite := np.abs(values) < 1e100):
        raise InputError("line {}: {!r} is not a finite number.".format(*kept[is_finite.argmin()]))
    return values.reshape(-1, len(columns)).T


def read_values(curve: Block, delimiter: str, T_unit: str | None, unit: str | None, decimal: str | None) -> np.ndarray:
    """Return the rows of T and of the values, and a third of errors if the curve has them."""
    layout, columns = curve.layout, dict(curve.layout.columns)
    stated_T = _unit(layout, "T", T_unit, unit_text.temperature_unit)
    quantity, stated = layout.quantity, _unit(layout, "value", unit, layout.quantity.factor)
    factor, offset = _required(stated_T, "T", KELVIN_EXAMPLES[0])
    scale = _required(stated, quantity.name, quantity.examples[0])
    if "error" in columns and all(is_missing(row.cell(columns["error"])) for row in curve.rows):
        del columns["error"]
    values = _numbers(curve, list(columns.values()), delimiter, decimal)
    values[0] = factor * values[0] + offset
    values[1] *= scale
    if "error" in columns:
        values[2] *= _unit(layout, "error", None, quantity.factor) or scale
        if not np.all(values[2] > 0):
            line = curve.rows[np.argmin(values[2])].line
            raise InputError(
                f"line {line}: an error bar is zero or negative. Mend it, or leave the column out with --columns."
            )
    if np.any(values[0] < 0):
        raise InputError(f"a temperature is negative ({values[0].min():g} K). Check the columns and their units.")
    return values
