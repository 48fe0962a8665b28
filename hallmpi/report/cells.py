"""Cutting a text table into rows of cells, whichever delimiter it uses."""

from __future__ import annotations

import csv
import re
from typing import NamedTuple

from ..text import parse_number, plain

COMMENT = re.compile(r"\s*\"?(?:#+|%+|!|//)\s*")
DELIMITERS = ("\t", ";", ",", "|", " ")


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_comment: bool


def looks_numeric(cell: str) -> bool:
    return not cell.endswith(",") and parse_number(cell.replace(",", ".")) is not None


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter != " ":
        try:
            return [plain(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
        except csv.Error:
            return [line]
    # A unit in brackets stays with the name before it, and "Hall coefficient" stays whole.
    line = re.sub(r"(?i)\b(hall) (coeff|const)", r"\1_\2", plain(line))
    if re.fullmatch(r"(\s*[(\[][^()\[\]]*[)\]])+", line):
        return re.findall(r"[(\[][^()\[\]]*[)\]]", line)
    return [cell.strip('"') for cell in re.findall(r'"[^"]*"|(?:[^\s(\[]|\s*[(\[][^)\]]*[)\]]|[(\[])+', line)]


def read_rows(text: str) -> tuple[list[Row], str]:
    """Return the rows that are not empty, and the delimiter that cuts them into the cleanest numbers."""
    lines = [
        (number, line[mark.end() :] if (mark := COMMENT.match(line)) else re.sub(r"\s+#\s.*", "", line), bool(mark))
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not re.match(r"\"?sep=.", line)
    ]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [_split(line, delimiter) for _, line, is_comment in lines[:2000] if not is_comment]
        data = [cells for cells in rows if sum(map(looks_numeric, cells)) >= 2]
        return len(data), -sum(bool(cell) and not looks_numeric(cell) for cells in data for cell in cells)

    scores = {delimiter: score(delimiter) for delimiter in DELIMITERS}
    most = max(count for count, _ in scores.values())
    # A tab or a semicolon between numbers is no accident, as a comma or a space may be.
    plausible = [delimiter for delimiter in DELIMITERS if scores[delimiter][0] >= max(most / 2, 1)] or [" "]
    delimiter = plausible[0] if plausible[0] in "\t;" else max(plausible, key=lambda d: scores[d][1] + scores[d][0] / 2)
    rows = [Row(number, _split(line, delimiter), is_comment) for number, line, is_comment in lines]
    return [row for row in rows if any(row.cells)], delimiter
