"""Telling the curves within a block of readings apart: by a column of labels, and by T itself."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..text import parse_number
from . import headers
from .blocks import Block
from .cells import Row

# Names of columns that label curves, less their units.
SAMPLE = (
    r"(?:sample|specimen|crystal|device|curve|series|data ?set|run)(?:[ _]?(?:name|id|no\.?|number))?"
    r"|label|name|compound|material|doping|x|ch|channel"
)
FIELD = r"(?:magnetic |applied )?field|(?:μ_?0 ?|mu_?0 ?)?[bh]"
# Readings count as equal within these shares of the range of T, and of the largest field.
JITTER, SAME_FIELD = 0.02, 0.02
REPEATED = 0.6  # with a smaller share of distinct temperatures, any column may be the one that labels them
SHORTEST_SWEEP = 3  # rows
MOST_NAMED = 6


def _numbers(rows: list[Row], column: int) -> np.ndarray:
    """A bad number counts as 0 here, and is refused once its curve is read."""
    return np.clip([parse_number(row.cell(column).replace(",", ".")) or 0 for row in rows], -1e100, 1e100)


def _temperatures(block: Block) -> np.ndarray:
    return _numbers(block.rows, block.layout.columns["T"])


def _overlap(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two sweeps share a stretch of T."""
    span = np.ptp(np.concatenate([first, second]))
    return bool(min(first.max(), second.max()) - max(first.min(), second.min()) > JITTER * span)


def _field_labels(fields: np.ndarray) -> list[str]:
    """Opposite fields belong to one curve, since their mean is how R_H is measured."""
    sizes = np.unique(np.abs(fields))
    lowest = sizes[np.diff(sizes, prepend=-np.inf) > SAME_FIELD * sizes[-1]]
    return [f"{size:.4g}" for size in lowest[np.searchsorted(lowest, np.abs(fields), "right") - 1]]


def _text_labels(rows: list[Row], column: int) -> list[str]:
    """An empty cell continues the label above it, as a merged cell does."""
    labels = [""]
    for row in rows:
        labels.append(row.cell(column) or labels[-1])
    return labels[1:]


def _labelled_parts(block: Block, column: int, T: np.ndarray) -> list[Block]:
    """Return the curves that a column labels, or none if it holds something else."""
    header = block.layout.header
    name = header.cell(column) if header and block.layout.is_aligned else ""
    word = headers.BRACKETS.sub("", name).partition("/")[0].strip().lower()
    is_field, is_sample = re.fullmatch(FIELD, word), re.fullmatch(SAMPLE, word)
    if not (is_field or is_sample or len(np.unique(T)) < REPEATED * len(T)):
        return []
    labels = _field_labels(_numbers(block.rows, column)) if is_field else _text_labels(block.rows, column)
    groups = defaultdict(list)
    for position, label in enumerate(labels):
        groups[label].append(position)
    sweeps = [T[positions] for positions in groups.values() if len(positions) > 1 and np.ptp(T[positions]) > 0]
    if len(sweeps) < 2 or not (is_sample or _overlap(sweeps[0], np.concatenate(sweeps[1:]))):
        return []
    if not (is_sample or is_field or all(np.array_equal(T[positions], sweeps[0]) for positions in groups.values())):
        return []
    return [
        replace(block, rows=[block.rows[i] for i in positions], name=f"{name or f'column {column + 1}'} = {label[:40]}")
        for label, positions in groups.items()
    ]


def _by_label(block: Block) -> Iterator[Block]:
    layout, T = block.layout, _temperatures(block)
    others = (column for column in range(layout.width) if column not in layout.columns.values())
    parts = next(filter(None, (_labelled_parts(block, column, T) for column in others)), None)
    for part in parts or ():
        yield from _by_label(part)
    if not parts:
        yield block


def _cut(block: Block, starts: list[int]) -> Iterator[Block]:
    """Cut before those of these rows at which T goes over the same stretch again."""
    T, first, name = _temperatures(block), 0, block.name
    for start, end in itertools.pairwise([*starts, len(T)]):
        if end - start > 1 and _overlap(T[first:start], T[start:end]):
            yield replace(block, rows=block.rows[first:start], name=name)
            first, name = start, "T goes over the same range again"
    yield replace(block, rows=block.rows[first:], name=name)


def _by_restart(block: Block) -> Iterator[Block]:
    """Cut sweeps that all run one way. Scattered readings, or a way up and back down, stay one curve."""
    T = _temperatures(block)
    for direction in (1, -1):
        starts = np.flatnonzero(direction * np.diff(T) < -JITTER * np.ptp(T)) + 1
        shortest = SHORTEST_SWEEP if np.any(T[starts] != T[0]) else 2
        if len(starts) and np.diff([0, *starts, len(T)]).min() >= shortest:
            return _cut(block, starts.tolist())
    return iter([block])


def _by_pause(block: Block) -> Iterator[Block]:
    return _cut(block, [i for i, row in enumerate(block.rows[:-1], 1) if row.line in block.pauses])


def find_curves(blocks: list[Block]) -> list[Block]:
    """Cut blocks further, until each holds one curve."""
    for split in (_by_label, _by_restart, _by_pause):
        blocks = [part for block in blocks for part in split(block)]
    return blocks


def choose(curves: list[Block], choice: str | None, symbol: str) -> list[Block]:
    """Return the curves that the flag --curve asks for."""
    if not curves:
        raise InputError(f"there are no rows of finite numbers in the columns of T and {symbol}.")
    if (choice is None and len(curves) == 1) or choice == "all":
        return curves
    if choice and re.fullmatch(r"[1-9][0-9]{0,6}", choice) and int(choice) <= len(curves):
        return [curves[int(choice) - 1]]
    listing = [
        f"curve {number} on lines {curve.rows[0].line} to {curve.rows[-1].line}"
        + (f" ({curve.name})" if curve.name else "")
        for number, curve in enumerate(curves[:MOST_NAMED], 1)
    ]
    cause = f"there is no --curve {choice}" if choice else "a second table or curve follows the first"
    raise InputError(
        f"{cause}. The file holds {len(curves)}: {'; '.join(listing)}{'; ...' if len(curves) > MOST_NAMED else ''}. "
        "Choose one, as in --curve 1. If all are readings of one sample, use --curve all."
    )
