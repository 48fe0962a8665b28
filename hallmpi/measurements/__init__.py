"""Reading measured tables of R_H, the resistivity and the thermopower. What is ambiguous is refused, never guessed."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import limits
from ..errors import InputError
from ..text import decoded, read_bytes
from . import workbook
from .blocks import Block, find_blocks
from .cells import Sheet, quoted, read_sheet
from .curves import choose, find_curves
from .quantities import HALL, QUANTITIES, Quantity
from .roles import EmptyColumn, quantities_in
from .unit_text import without_markup
from .values import read_values

MOST_LINES_NAMED = 10


class Flags(NamedTuple):
    """The flags of `fit` and `plot` that say how to read the table."""

    T_unit: str | None = None
    hall_unit: str | None = None
    columns: str | None = None
    decimal: str | None = None
    curve: str | None = None
    sheet: str | None = None
    resistivity_unit: str | None = None
    seebeck_unit: str | None = None


@dataclass(frozen=True)
class Measurements:
    """One quantity against T, in kelvin."""

    T: np.ndarray
    values: np.ndarray
    error: np.ndarray | None
    notes: list[str]
    quantity: Quantity = HALL
    source: str = ""  # the name of its file


def _listed(lines: list[int]) -> str:
    return ", ".join(map(str, lines[:MOST_LINES_NAMED])) + (", ..." if len(lines) > MOST_LINES_NAMED else "")


def _notes_on(curves: list[Block], sheet: Sheet, is_told_the_columns: bool) -> list[str]:
    """Say what is unusual about the cells that are used."""
    lines_by_caveat, notes = defaultdict(set), []
    for curve in curves:
        header, columns = curve.layout.header, curve.layout.columns
        for row, column in itertools.product(curve.rows, columns.values()):
            for caveat in sheet.caveats(row.line, column):
                lines_by_caveat[caveat].add(row.line)
        if header and not (curve.layout.quantity in quantities_in(header) or is_told_the_columns):
            notes.append(
                f"the columns under {header} on line {header.line} are taken for T and {curve.layout.quantity.symbol}"
            )
    return notes + [f"{caveat}: line(s) {_listed(sorted(lines))}" for caveat, lines in lines_by_caveat.items()]


def _measurements(sheet: Sheet, flags: Flags, quantity: Quantity) -> Measurements:
    blocks, skipped, left_out = find_blocks(sheet, flags.columns, quantity)
    curves = choose(find_curves(blocks), flags.curve, quantity.symbol)
    unit = getattr(flags, f"{quantity.name}_unit")
    parts = [read_values(curve, sheet.delimiter, flags.T_unit, unit, flags.decimal) for curve in curves]
    if len({len(part) for part in parts}) > 1:
        raise InputError("only some of the curves have error bars. Choose one, or leave them out with --columns.")
    T, values, *error = np.concatenate(parts, axis=1)
    notes = _notes_on(curves, sheet, bool(flags.columns))
    if skipped:
        notes.append(f"skipped {len(skipped)} line(s) without T and {quantity.symbol}: {_listed(skipped)}")
    if left_out:
        notes.append(f"left out {len(left_out)} line(s) of numbers that are comments or titles: {_listed(left_out)}")
    return Measurements(T, values, error[0] if error else None, notes, quantity)


def _named_in(sheet: Sheet) -> list[Quantity]:
    return list(dict.fromkeys(quantity for row in sheet.rows for quantity in quantities_in(row)))


def _only_hall(sheet: Sheet, flags: Flags) -> list[Measurements]:
    others = ", ".join(quantity.symbol for quantity in _named_in(sheet) if quantity is not HALL)
    hint = f"To fit {others}, say what to vary, as in --vary n,scattering_rate"
    try:
        found = _measurements(sheet, flags, HALL)
    except InputError as error:
        raise InputError(f"{error} {hint}.") if others and HALL not in _named_in(sheet) else error from None
    return [replace(found, notes=[*found.notes, f"only R_H is used. {hint}"]) if others else found]


def _all_quantities(sheet: Sheet, flags: Flags) -> list[Measurements]:
    """The header names them. Where it does not, or where --columns chooses one, the unit must tell."""
    named = _named_in(sheet)
    by_name = [] if flags.columns else named
    found, failures = [], []
    for quantity in by_name or dict.fromkeys([*named, *QUANTITIES.values()]):
        try:
            found.append(_measurements(sheet, flags, quantity))
        except InputError as error:
            if by_name and not isinstance(error, EmptyColumn):
                raise
            failures.append(error)
    if not found:
        raise failures[0]
    if len(found) > 1 and not by_name:
        symbols = " or ".join(each.quantity.symbol for each in found)
        raise InputError(f"the values could be {symbols}. Name the column in a header, with its unit.")
    for each in found:
        _refuse_other_component(sheet, each.quantity, is_chosen=bool(by_name or flags.columns))
    return found


def _refuse_other_component(sheet: Sheet, quantity: Quantity, is_chosen: bool) -> None:
    """A unit cannot tell rho_xx from rho_xy."""
    other = re.compile(rf"(?:hall[ _]resist|{quantity.pattern}[ _]?(?:{quantity.unless}))", re.I)
    for row in () if is_chosen or quantity is HALL else sheet.rows:
        if cell := next(filter(other.match, map(without_markup, row.cells)), None):
            raise InputError(
                f"line {row.line}: {quoted(cell)} is not {quantity.symbol} along x, which is the one that is compared. "
                "If it is, rename the column."
            )


def parse_measurements(text: str, *flags: str | None) -> Measurements:
    """Read R_H from a text table. `flags` are the fields of Flags."""
    return _measurements(read_sheet(text), Flags(*flags), HALL)


def _read(path: Path, flags: Flags, find: Callable[[Sheet, Flags], list[Measurements]]) -> list[Measurements]:
    data = read_bytes(path, limits.TABLE_BYTES)
    text = None if workbook.is_workbook(data) else decoded(data, path)
    try:
        if text is not None and flags.sheet is not None:
            raise InputError("--sheet is for workbooks, and this is a text file. Leave it out.")
        sheet, notes = workbook.read_workbook(data, flags.sheet) if text is None else (read_sheet(text), [])
        return [replace(each, notes=[*notes, *each.notes], source=path.name) for each in find(sheet, flags)]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_measurements(path: Path, *flags: str | None) -> Measurements:
    """Read R_H from a text table or a workbook, whatever its name. `flags` are the fields of Flags."""
    return _read(path, Flags(*flags), _only_hall)[0]


def read_all(paths: list[Path], flags: Flags) -> list[Measurements]:
    """Read every quantity of every file."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("a file of data is given twice, so it would count twice. Give each once.")
    return [each for path in paths for each in _read(path, flags, _all_quantities)]
