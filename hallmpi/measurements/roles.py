"""Which row of a measured table is its header, and which columns hold T, one quantity and its error."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass, field

from ..errors import InputError
from . import headers, unit_text
from .cells import UNCALCULATED, Row, Sheet, is_missing, looks_numeric, split_line
from .quantities import HALL, QUANTITIES, Quantity

KINDS = ("T", "value", "error")
LONGEST_UNIT = 5  # words
MOST_NAMED = 6
UNIT_MARK = re.compile(r"[(\[/]")


@dataclass
class Layout:
    """`remarks` are the rows between the header and the numbers, such as one of units. Columns count from 0."""

    header: Row | None
    columns: dict[str, int]
    width: int
    quantity: Quantity
    remarks: list[Row] = field(default_factory=list)
    is_aligned: bool = True  # whether the header has one name for each column

    def pair(self, row: Row) -> tuple[str, str]:
        return row.cell(self.columns["T"]), row.cell(self.columns["value"])


def named(row: Row | None) -> dict[str, list[int]]:
    kinds = [headers.classify(cell).kind for cell in row.cells] if row else []
    return {kind: [i for i, found in enumerate(kinds) if found == kind] for kind in ("T", *QUANTITIES, "error")}


def quantities_in(row: Row | None) -> list[Quantity]:
    """Return those that a row names beside T."""
    if row is None or "t" not in "".join(row.cells).lower():  # passes over rows of numbers quickly
        return []
    kinds = {headers.classify(cell).kind for cell in row.cells}
    return [own for own in QUANTITIES.values() if {"T", own.name} <= kinds]


def is_header(row: Row | None) -> bool:
    return bool(quantities_in(row))


def tables_of(quantity: Quantity, rows: list[Row]) -> list[Row]:
    """Leave out the tables that hold only other quantities, if some table names this one."""
    if not any(quantity in quantities_in(row) for row in rows):
        return rows
    kept, is_wanted, has_data = [], True, True
    for row in rows:
        if own := quantities_in(row):
            # A second row of names, such as Origin's short ones, belongs to the first.
            is_wanted, has_data = quantity in own or (is_wanted and not has_data), False
        has_data = has_data or is_data(row)
        if is_wanted:
            kept.append(row)
    return kept


def is_data(row: Row) -> bool:
    numbers = (cell for cell in row.cells if looks_numeric(cell) or cell == UNCALCULATED)
    has_two_numbers = any(itertools.islice(numbers, 1, None))
    return has_two_numbers and not row.is_comment and not is_header(row)


def _with_whole_units(header: Row) -> Row:
    """Join the words that spaces have cut off a name, as in `R_H uOhm cm/T`, where they make up its unit."""
    cells, words = [], list(header.cells)
    while words:
        kind, count = headers.classify(words[0]).kind, 1
        parse = unit_text.temperature_unit if kind == "T" else headers.any_factor
        for length in range(1, min(LONGEST_UNIT, len(words)) + 1) if kind else ():
            if parse(headers.classify(" ".join(words[:length])).rest):
                count = length
                break
        cells.append(" ".join(words[:count]))
        del words[:count]
    return header._replace(cells=cells)


def _unnamed_header(above: list[Row], width: int) -> Row | None:
    """Return the row above the numbers that is as wide as they are, or else one that names a quantity and a unit."""
    wide = [row for row in above if len(row.cells) == width]
    if len(wide) > 1 and wide[-2:] == above[-2:] and any(map(headers.is_unit, wide[-1].cells)):
        return wide[-2]
    if wide:
        return wide[-1]
    is_named = above and any(named(_with_other_delimiter(above[-1])).values())
    return above[-1] if is_named and UNIT_MARK.search("".join(above[-1].cells)) else None


def _only_repeats(row: Row, header: Row) -> bool:
    """Whether a row gives short names to the header's columns, and leaves out the units that the header has."""
    has_units = [bool(UNIT_MARK.search("".join(names.cells))) for names in (row, header)]
    return has_units == [False, True] and named(row) == named(header)


def _split_at_header(rows: list[Row], quantity: Quantity) -> tuple[Row | None, list[Row]]:
    """Return the header of the first table, and the rows below it."""
    header = None
    for row in rows:
        if header and is_data(row):
            break
        if quantity in quantities_in(row) and not (header and _only_repeats(row, header)):
            header = row
    if header:
        return header, [row for row in rows if row.line > header.line]
    data = [row for row in rows if is_data(row)]
    if not data:
        raise InputError(f"there is no row with two numbers. It needs a column of T and one of {quantity.symbol}.")
    first = next((row for row in data if looks_numeric(row.cells[0] or "0")), data[0])
    above = [row for row in rows if row.line < first.line and not is_data(row)]
    header = _unnamed_header(above, len(first.cells))
    remarks = above[above.index(header) + 1 :] if header else []
    return header, remarks + [row for row in rows if row.line >= first.line]


def _with_other_delimiter(header: Row) -> Row:
    """Cut a header that states units, but not with the delimiter of the numbers, as `numpy.savetxt` allows."""
    if len(header.cells) > 1 or not UNIT_MARK.search(header.cells[0]):
        return header
    cuts = (header._replace(cells=split_line(header.cells[0], delimiter)) for delimiter in "\t;, ")
    return next(filter(is_header, cuts), header)


def _error_of(header: Row, value: int, errors: list[int], filled: set[int]) -> list[int]:
    """Return the columns that may be the error of this one: those of its channel, and of those the ones named so.

    An error without a name belongs to the last quantity before it.
    """
    names = [headers.classify(cell) for cell in header.cells]
    own, channel = names[value].kind, headers.channel(header.cell(value))
    errors = [i for i in errors if headers.channel(header.cell(i)) in (None, channel)]

    def owner(column: int) -> str:
        return next((names[i].kind for i in range(column, -1, -1) if i in filled and names[i].kind in QUANTITIES), own)

    return [i for i in errors if names[i].quantity == own] or [
        i for i in errors if not names[i].quantity and owner(i) == own
    ]


def _as_flag(header: Row, columns: tuple[int, ...]) -> str:
    names = ", ".join(repr(header.cell(i)[:40]) for i in columns)
    return f"--columns {','.join(str(i + 1) for i in columns)} for {names}"


class EmptyColumn(InputError):
    """As that of an instrument's idle channel."""


def _by_name(header: Row, filled: set[int], quantity: Quantity) -> dict[str, int]:
    """Columns without numbers do not count."""
    found = {kind: [i for i in columns if i in filled] for kind, columns in named(header).items()}
    for kind in ("T", quantity.name):
        if not found[kind]:
            name = header.cell(named(header)[kind][0])
            raise EmptyColumn(f"there are no rows of finite numbers in the column {name[:40]!r}.")
    choices: list[tuple[int, ...]] = []
    for T, value in itertools.product(found["T"], found[quantity.name]):
        # Where each quantity has a T of its own, that is the last one before it.
        if _has_own_temperatures(found) and max(i for i in found["T"] if i < value) != T:
            continue
        choices += [(T, value, error) for error in _error_of(header, value, found["error"], filled)] or [(T, value)]
    if len(choices) > 1:
        flags = (_as_flag(header, choice) for choice in choices[:MOST_NAMED])
        raise InputError(f"several columns could be meant. Choose {'; or '.join(flags)}.")
    return dict(zip(KINDS, choices[0], strict=False))


def _has_own_temperatures(found: dict[str, list[int]]) -> bool:
    """Whether columns of T and of the quantities stand in turn."""
    values = sorted(i for name in QUANTITIES for i in found[name])
    in_turn = [i for pair in zip(found["T"], values, strict=False) for i in pair]
    return in_turn == sorted([*found["T"], *values])


def _by_position(header: Row | None, filled: set[int], quantity: Quantity) -> dict[str, int]:
    found = named(header)
    if len(filled) == 2 and found[quantity.name] != [min(filled)] and found["T"] != [max(filled)]:
        return {"T": min(filled), "value": max(filled)}
    cause = f"no header names the columns T and {quantity.symbol}"
    if found["T"] and quantity is HALL:
        cause = "no header names a column R_H or Hall, and a resistance or voltage must first be turned into R_H"
    raise InputError(f"{cause}. If the table has both, give their numbers, as in --columns 1,3.")


def _by_number(chosen: str) -> dict[str, int]:
    if not re.fullmatch(r"[1-9][0-9]{0,3}(,[1-9][0-9]{0,3}){1,2}", chosen):
        raise InputError(f"--columns {chosen} is not two or three column numbers, like 1,3 or 1,3,4.")
    return dict(zip(KINDS, (int(i) - 1 for i in chosen.split(",")), strict=False))


def find_layout(sheet: Sheet, chosen: str | None, quantity: Quantity) -> tuple[Layout, list[Row]]:
    """Return the layout of the first table, and all rows below its header. `chosen` is the flag --columns."""
    header, below = _split_at_header(sheet.rows, quantity)
    data = [row for row in below if is_data(row)]
    is_cut_alike = header is not None and len(header.cells) > 1 and sheet.delimiter != " "
    width = len(header.cells) if header and (is_cut_alike or not data) else len(data[0].cells)
    if header and len(header.cells) != width:
        header = _with_whole_units(_with_other_delimiter(header))
    is_aligned = not header or len(header.cells) == width
    by_column = itertools.zip_longest(*(row.cells for row in data), fillvalue="")
    filled = {i for i, column in enumerate(by_column) if not all(map(is_missing, set(column)))}
    is_named = quantity in quantities_in(header)
    if chosen:
        columns = _by_number(chosen)
    elif is_named and not is_aligned and width == 2:
        columns = {"T": 0, "value": 1} if named(header)["T"] < named(header)[quantity.name] else {"T": 1, "value": 0}
    elif header and is_named and not is_aligned:
        raise InputError(f"the header has {len(header.cells)} names for {width} columns. Use --columns.")
    elif header and is_named:
        columns = _by_name(header, filled or set(range(width)), quantity)
    else:
        columns = _by_position(header, {i for i, cell in enumerate(data[0].cells) if cell} | filled, quantity)
    return Layout(header, columns, width, quantity, is_aligned=is_aligned), below
