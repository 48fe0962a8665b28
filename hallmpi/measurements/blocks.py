"""Cutting a sheet into blocks of readings, wherever another header or title stands."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from .cells import UNCALCULATED, Row, Sheet, is_missing, looks_numeric
from .headers import is_unit
from .quantities import Quantity
from .roles import Layout, find_layout, is_data, is_header, tables_of

# What a spreadsheet calls a row that is computed from those above it.
SUMMARIES = {"total", "sum", "mean", "average", "median"}


@dataclass
class Block:
    """`rows` are readings, and `name` says how they begin. After each line in `pauses` other lines come between."""

    layout: Layout
    name: str
    rows: list[Row] = field(default_factory=list)
    pauses: set[int] = field(default_factory=set)


def _name(heading: Row | None) -> str:
    return f"the header {heading} on line {heading.line}" if heading else ""


def _sections(rows: list[Row]) -> Iterator[list[Row]]:
    """Cut before each header that names its columns in another way than the last, or that follows a nameless table."""
    start, known, has_data = 0, None, False
    for position, row in enumerate(rows):
        if is_header(row):
            if known is None:
                numeric = (
                    other for other in rows[:position] if is_data(other) and all(map(looks_numeric, other.cells))
                )
                has_data = sum(len(other.cells) == len(row.cells) for other in numeric) >= 2
            if has_data and row.cells != known:
                yield rows[start:position]
                start, has_data = position, False
            known = row.cells
        has_data = has_data or (known is not None and is_data(row))
    if has_data or not start:
        yield rows[start:]


def _starts_as_number(cell: str) -> bool:
    return cell == UNCALCULATED or (bool(re.match(r"[<>~≈]? ?[+-]?[.,]?[0-9]", cell)) and not is_unit(cell))


def _is_reading(row: Row, layout: Layout) -> bool:
    """Whether a row was meant to hold numbers, be they good, bad or missing."""
    return any(map(_starts_as_number, layout.pair(row))) and not row.is_comment and not is_header(row)


def _is_summary(row: Row) -> bool:
    return any(cell.lower().rstrip(":") in SUMMARIES for cell in filter(None, row.cells))


def _first_word(row: Row) -> str:
    return re.split(r"[^a-z]", "".join(row.cells).lower())[0]


def _new_heading(between: list[Row], above: list[Row], layout: Layout, delimiter: str) -> Row | None:
    """Return the row between two readings that starts another block. `above` are the rows that opened this one."""
    news = [row for row in between if all(row.cells != other.cells for other in above) and not is_header(row)]
    titles = {_first_word(row) for row in above if not is_header(row)} - {""}
    for row in news:
        is_wide = delimiter != " " or len(row.cells) == layout.width
        heads_both_columns = is_wide and not row.is_comment and not any(map(is_missing, layout.pair(row)))
        if heads_both_columns or _first_word(row) in titles:
            return row
    return news[0] if news and any(map(is_header, between)) else None


def _blocks(section: Sheet, layout: Layout, below: list[Row], skipped: list[int]) -> Iterator[Block]:
    runs = [(key, list(rows)) for key, rows in itertools.groupby(below, lambda row: _is_reading(row, layout))]
    remarks = runs.pop(0)[1] if runs and not runs[0][0] else []
    above = [row for row in section.rows if not runs or row.line < runs[0][1][0].line]
    block = Block(replace(layout, remarks=remarks), _name(layout.header))
    for position, (are_readings, rows) in enumerate(runs, 1):
        if are_readings:
            block.pauses |= {row.line for row, after in itertools.pairwise(rows) if after.line > row.line + 1}
            for row in rows:
                is_summary = block.rows and _is_summary(row) and not _is_summary(block.rows[0])
                if is_summary or any(map(is_missing, layout.pair(row))):
                    skipped.append(row.line)
                else:
                    block.rows.append(row)
        elif position < len(runs) and (heading := _new_heading(rows, above, layout, section.delimiter)):
            yield block
            # A header that names the quantities holds for the later blocks too, and so do their units.
            header = layout.header if is_header(layout.header) else heading
            own = [row for row in rows if row is not header and not is_header(row)]
            block, above = Block(replace(layout, header=header, remarks=remarks + own), _name(heading)), rows
        else:
            block.pauses |= {row.line for row in block.rows[-1:]}
            skipped += [row.line for row in rows if not (row.is_comment or is_header(row))]
    yield block


def _looks_like_reading(row: Row, layout: Layout) -> bool:
    """Unlike a title, it has numbers for both T and the value; or for one, and nothing else there."""
    given = [cell for cell in layout.pair(row) if not is_missing(cell)]
    is_whole = len(given) == 2 or (len(row.cells) >= layout.width > 1 and not row.is_comment)
    return bool(given) and is_whole and all(map(looks_numeric, given))


def find_blocks(
    sheet: Sheet, chosen_columns: str | None, quantity: Quantity
) -> tuple[list[Block], list[int], list[int]]:
    """Return the blocks, the lines that were skipped for lack of a number, and other readings that were left out."""
    blocks, skipped, left_out = [], list[int](), []
    for rows in _sections(tables_of(quantity, sheet.rows)):
        section = sheet._replace(rows=rows)
        layout, below = find_layout(section, chosen_columns, quantity)
        own = [block for block in _blocks(section, layout, below, skipped) if block.rows]
        accounted = {*skipped, *(row.line for block in own for row in block.rows)}
        left_out += [row.line for row in rows if row.line not in accounted and _looks_like_reading(row, layout)]
        blocks += own
    return blocks, skipped, left_out
