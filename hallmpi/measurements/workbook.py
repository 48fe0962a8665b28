"""The cells of an `.xlsx` workbook."""

from __future__ import annotations

import contextlib
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from .. import limits
from ..errors import InputError
from ..text import plain, printable, suggestion
from .cells import COMMENT, Row, Sheet, looks_numeric, without_instrument_headers
from .roles import is_header

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
CURE = "Save it as .xlsx or as CSV."
UNSAVED = "a formula with no saved value"
MOST_NAMED = 12
LAST_ROW = 2**20  # of a sheet in Excel


def is_workbook(data: bytes) -> bool:
    return data.startswith((ZIP, OLD_EXCEL))


def _check_archive(data: bytes) -> None:
    if data.startswith(OLD_EXCEL):
        raise InputError(f"this is an old .xls workbook, or one with a password. {CURE}")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"this archive is no .xlsx workbook; .ods, .xlsb and .zip files are not read. {CURE}")
        if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise InputError(f"unpacked, the workbook is past the limit of {limits.WORKBOOK_BYTES // 2**20} MB.")


def _text(value: Any, formula: Any) -> str:
    if value is not None:
        return " ".join(plain(str(value)).split())
    return UNSAVED if formula.data_type == "f" and formula.value and '""' not in str(formula.value) else ""


def _rows(values: Any, formulas: Any) -> Iterator[Row]:
    cells_read = 0
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # many programs write wrong ones
    for line, (row, sources) in enumerate(zip(values.iter_rows(values_only=True), formulas.rows, strict=True), 1):
        cells_read += len(row)
        if cells_read > limits.WORKBOOK_CELLS or line > LAST_ROW:
            raise InputError(f"a sheet is past the limit of {limits.WORKBOOK_CELLS} cells. Save the table by itself.")
        cells = [*map(_text, row, sources)]
        if any(cells):
            mark = COMMENT.match(cells[0])
            yield Row(line, [cells[0][mark.end() :], *cells[1:]] if mark else cells, bool(mark))


def _sheet(rows: list[Row]) -> Sheet:
    """A workbook does not store the empty cells at the end of a row, so the rows are filled to one width."""
    rows = without_instrument_headers(rows)
    width = max((i + 1 for row in rows for i, cell in enumerate(row.cells) if cell), default=0)
    if width * len(rows) > limits.WORKBOOK_CELLS:
        raise InputError(f"a sheet is past the limit of {limits.WORKBOOK_CELLS} cells. Save the table by itself.")
    return Sheet([row._replace(cells=[row.cell(i) for i in range(width)]) for row in rows], "\t")


def _sheets(data: bytes, name: str | None) -> dict[str, Sheet]:
    """Return the sheet of this name or number, or else all that are not hidden."""
    from openpyxl import load_workbook

    with contextlib.ExitStack() as stack:
        values, formulas = (
            stack.enter_context(contextlib.closing(load_workbook(io.BytesIO(data), read_only=True, data_only=saved)))
            for saved in (True, False)
        )
        titles = [sheet.title for sheet in values.worksheets]
        wanted = [sheet.title for sheet in values.worksheets if sheet.sheet_state == "visible"]
        if name is not None:
            numbered = [title for number, title in enumerate(titles, 1) if name == str(number)]
            wanted = [title for title in titles if title.casefold() == name.casefold()] or numbered
            if not wanted:
                raise InputError(printable(f"there is no sheet {name!r}. {suggestion(name, titles)}"))
        return {title: _sheet(list(_rows(values[title], formulas[title]))) for title in wanted}


def _has_numbers(sheet: Sheet) -> bool:
    return any(sum(looks_numeric(cell) or cell == UNSAVED for cell in row.cells) >= 2 for row in sheet.rows)


def read_workbook(data: bytes, name: str | None) -> tuple[Sheet, list[str]]:
    """Return the sheet that is asked for, or the only one that can be meant, and a note on the choice."""
    try:
        _check_archive(data)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no numbers
            sheets = _sheets(data, name)
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML readers raise
        raise InputError(f"the workbook is damaged or cut short ({printable(str(error))[:80]}). {CURE}") from None
    tables = [title for title, sheet in sheets.items() if _has_numbers(sheet)]
    titles = [title for title in tables if any(map(is_header, sheets[title].rows))] or tables
    if not titles:
        raise InputError("there is no row with two numbers. It needs a column of T and one of R_H.")
    if len(titles) > 1:
        names = ", ".join(map(repr, titles[:MOST_NAMED]))
        raise InputError(f"several sheets hold a table: {names}. Choose one, as in --sheet {titles[0]!r}.")
    return sheets[titles[0]], [f"the sheet {titles[0]!r} is read"] * (len(sheets) > 1)
