"""Results as a table for people, which fits the terminal; and as a summary, which fits one screen."""

from __future__ import annotations

import math
import shlex
import shutil
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from ..errors import InputError
from ..model.entry import Entry
from ..model.status import OK, PENDING, RUNNING
from ..storage.layout import Run, cell_symbol
from ..text import printable, suggestion
from .layout import GAP, aligned, evenly, shortened, wrapped
from .table_columns import ScanColumns, TableColumn

USUAL_WIDTH, LEAST_WIDTH = 100, 40  # the first serves where there is no terminal, and is the most for sentences
SCREEN_LINES = 20  # of a summary, which leaves some of the usual 24 to the log
SUMMARY_SCANS, SUMMARY_ROWS, SUMMARY_STATUSES = 5, 4, 2
LONGEST_NAME = 24  # of a scan, in the summary
MOST_NAMED = 6  # of the columns that did not fit
SHORT_STATUSES = (OK, PENDING, RUNNING)


def terminal_width() -> int:
    return max(shutil.get_terminal_size((USUAL_WIDTH, 0)).columns, LEAST_WIDTH)


def by_scan(run: Run) -> dict[str, list[Entry]]:
    scans = defaultdict(list)
    for entry in run.entries:
        scans[entry.scan].append(entry)
    return scans


def _statuses(entries: Sequence[Entry]) -> tuple[TableColumn, list[str]]:
    """Return the column, in which a long status is a number; and the notes that explain its numbers and stars."""
    long = [*dict.fromkeys(entry.result.status for entry in entries if entry.result.status not in SHORT_STATUSES)]
    marks = {status: f"[{number}]" for number, status in enumerate(long, 1)}
    cells = [marks.get(own.result.status, own.result.status) + (" *" if own.result.warning else "") for own in entries]
    warnings = dict.fromkeys(f"{entry.method}: {entry.result.warning}" for entry in entries if entry.result.warning)
    notes = [f"{mark} {status}" for status, mark in marks.items()] + [f"* warning, {text}" for text in warnings]
    return TableColumn("status", "status", "", cells, is_text=True), notes


def _fitting(columns: Sequence[TableColumn], room: int) -> int:
    """Return how many of them fit, and at least one."""
    for count, column in enumerate(columns):
        if (room := room - column.width) < 0:
            return max(count, 1)
    return len(columns)


def _scan_table(
    entries: Sequence[Entry], unit: str, width: int, names: Sequence[str] = ()
) -> tuple[list[str], list[str]]:
    """Return the lines, and the names of the columns that did not fit. Those that are asked for are all shown."""
    available = ScanColumns(entries, unit)
    coordinates, (status, notes) = available.coordinates(), _statuses(entries)
    given = {status.name, *(column.name for column in coordinates)}
    results = [
        column for column in (available.chosen(names) if names else available.results()) if column.name not in given
    ]
    room = width + len(GAP) - sum(column.width for column in (*coordinates, status))
    count = len(results) if names else _fitting(results, room)
    columns = [*coordinates, *results[:count], status]
    header = [[column.heading for column in columns], [column.unit for column in columns]]
    rows = [*filter(any, header), *zip(*(column.cells for column in columns), strict=True)]
    lines = aligned(rows, [i for i, column in enumerate(columns) if column.is_text])
    lines += [line for note in notes for line in wrapped(printable(note), min(width, USUAL_WIDTH), "    ")]
    return lines, [column.name for column in results[count:]]


def _tally(entries: Sequence[Entry]) -> list[str]:
    counts = Counter(entry.result.status for entry in entries).most_common()
    return [f"{count} {status}" if status in SHORT_STATUSES else f'{count} with "{status}"' for status, count in counts]


def _legend(entries: Sequence[Entry]) -> str:
    text = f"R_H(∞) is at infinite frequency; the column `hall` is R_H |e| / {cell_symbol(entries)}. "
    if any(entry.point.transport.enabled for entry in entries):
        text += "R_H(dc) is what a Hall bar measures. "
    text += "Positive is hole-like, and 2.55(12) means 2.55 ± 0.12."
    if any(entry.result.status != OK for entry in entries):
        text += " Numbers whose status is not `ok` are not converged."
    return text


def format_run(run: Run, width: int, scan: str | None = None, columns: Sequence[str] = ()) -> str:
    """Return the table of every scan, or of the one that is named."""
    scans = by_scan(run)
    if scan is not None and scan not in scans:
        raise InputError(f"--scan: the file has no scan {printable(scan)!r}. {printable(suggestion(scan, scans))}")
    scans = scans if scan is None else {scan: scans[scan]}
    lines, left_out = wrapped(printable(run.title), width), list[str]()
    for name, entries in scans.items():
        table, more = _scan_table(entries, run.unit, width, columns)
        lines += ["", shortened(f"scan {printable(name)}", width), *table]
        left_out += more
    entries = [entry for own in scans.values() for entry in own]
    sentences = [f"{printable(', '.join(_tally(entries)))}. {_legend(entries)}"]
    if left_out:
        names = ", ".join([*dict.fromkeys(left_out)][:MOST_NAMED])
        sentences.append(f"For more, give `hallmpi show` --columns all, or some of {names}.")
    lines += ["", *(line for text in sentences for line in wrapped(text, min(width, USUAL_WIDTH)))]
    return "\n".join(lines).lstrip("\n")


def _extent(entries: Sequence[Entry], unit: str) -> str:
    """Say what varies in a scan."""
    spans = []
    for column in ScanColumns(entries, unit).coordinates()[1:]:
        if len(values := {*filter(None, column.cells)}) > 1 and not any("(" in cell for cell in values):
            spans.append(
                f"{column.heading} = {min(values, key=float)} to {max(values, key=float)} {column.unit}".strip()
            )
    return ", ".join(spans)


def format_summary(run: Run, width: int, path: Path, advice: str = "") -> str:
    """Return what a finished job prints: the whole table if that fits a screen, and otherwise its main part."""
    width, file = min(width, USUAL_WIDTH), shlex.quote(printable(str(path)))
    advice = advice or f"`hallmpi show {file}` prints every row. `plot` draws them, and `export` writes CSV."
    if len(run.entries) < SCREEN_LINES and (whole := format_run(run, width)).count("\n") < SCREEN_LINES:
        return whole
    scans, tally = by_scan(run), _tally(run.entries)
    counts = ", ".join(tally[:SUMMARY_STATUSES]) + (", ..." if len(tally) > SUMMARY_STATUSES else "")
    lines = [shortened(printable(f"{run.title or path.stem}: {len(run.entries)} points; {counts}"), width), ""]
    rows = [["scan", "points", "methods", "over"]]
    for name, entries in [*scans.items()][:SUMMARY_SCANS]:
        methods = ", ".join(dict.fromkeys(entry.method for entry in entries))
        rows.append([shortened(printable(name), LONGEST_NAME), str(len(entries)), methods, _extent(entries, run.unit)])
    lines += [shortened(line, width) for line in aligned(rows, (0, 2, 3))]
    lines += [f"... and {len(scans) - SUMMARY_SCANS} more scans"] if len(scans) > SUMMARY_SCANS else []
    # What can be measured matters most, and then the dearest method.
    name, entries = max(scans.items(), key=lambda scan: max(map(_interest, scan[1])))
    best = max(map(_interest, entries))
    shown = evenly([entry for entry in entries if _interest(entry) == best], SUMMARY_ROWS)
    part = f", {len(shown)} of {len(entries)} rows" if len(shown) < len(entries) else ""
    lines += ["", shortened(f"scan {printable(name)}{part}", width), *_scan_table(shown, run.unit, width)[0], ""]
    return "\n".join(lines + wrapped(_legend(run.entries), width) + wrapped(advice, width))


def _interest(entry: Entry) -> tuple[bool, bool]:
    return math.isfinite(entry.result.hall_dc), entry.result.iterations > 0
