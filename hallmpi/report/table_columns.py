"""The columns that the table of one scan may have, each with its heading, its unit and its cells."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.columns import COLUMNS, LABORATORY_NUMBERS, NUMBERS, SCATTERING_RATE, T_KELVIN, WORDS, Column
from ..model.entry import Entry
from ..storage.layout import cell_symbol, kelvin_per_unit
from ..text import digits_for, printable, suggestion
from . import probes
from .layout import GAP, typeset, with_error

PROBES, ALL = "probes", "all"  # which --columns takes beside the names of columns
AXES = ("U", "J", "n", "mu", "T", SCATTERING_RATE.name)  # along which a scan may go
# What a narrow terminal shows first. All other columns with a heading follow.
MAIN = ("hall_dc", "hall", "resistivity", "seebeck", "sign")
FIRST_PROBES = 2  # stand beside dc


class TableColumn(NamedTuple):
    name: str
    heading: str
    unit: str
    cells: list[str]
    is_text: bool = False

    @property
    def width(self) -> int:
        return max(map(len, (self.heading, self.unit, *self.cells))) + len(GAP)


def scan_digits(entries: Sequence[Entry], least: int = 6) -> dict[str, int]:
    """Return the digits of each of the AXES that tell these rows apart."""
    given = {axis: {getattr(entry, axis) for entry in entries} - {None} for axis in AXES}
    given["n"] = {entry.n for entry in entries if entry.mu is None}
    return {axis: digits_for(axis, filter(math.isfinite, values), least) for axis, values in given.items()}


def requested(text: str) -> list[str]:
    """Return the names that --columns gives. An error stands with its value, and so it names that."""
    known = {name.lower(): name for name in (*COLUMNS, PROBES, ALL)}
    words = text.replace(",", " ").split()
    if not words:
        raise InputError("--columns is empty. Name some, as in --columns hall_dc,mu, or write --columns all.")
    if unknown := [word for word in words if word.lower() not in known]:
        raise InputError(
            f"--columns: there is no column `{printable(unknown[0])}`. {suggestion(unknown[0], known.values())}"
        )
    return [*dict.fromkeys(known[word.lower()].replace("_error", "") for word in words)]


class ScanColumns:
    """`unit` is that of the energies, and empty for bare numbers."""

    def __init__(self, entries: Sequence[Entry], unit: str) -> None:
        self.entries, self.unit = entries, unit
        self.digits, self.cell_symbol = scan_digits(entries), cell_symbol(entries)

    def _cell(self, entry: Entry, column: Column) -> str:
        name = column.name
        if column.kind is str:
            return printable(getattr(entry if hasattr(entry, name) else entry.result, name))
        if name == T_KELVIN.name:
            return f"{entry.T * kelvin_per_unit(self.unit):.{self.digits['T']}g}" if self.unit else ""
        if name == "n" and entry.mu is not None:
            return with_error(entry.n, entry.result.n_error)
        if name in AXES and (value := getattr(entry, name)) is not None:
            return f"{value:.{self.digits[name]}g}" if math.isfinite(value) else ""
        value, error = entry.number(column, self.unit), math.nan
        if column.kind is int:
            return f"{value:.0f}" if math.isfinite(value) else ""
        if column.error_name in COLUMNS:
            error = entry.number(COLUMNS[column.error_name], self.unit)
        return with_error(value * column.magnified, error * column.magnified, column.digits)

    def _unit_of(self, column: Column) -> str:
        factor = f"1e{-math.log10(column.magnified):.0f} " if column.magnified != 1 else ""
        return factor + typeset(column.unit, self.unit, self.cell_symbol)

    def named(self, name: str) -> TableColumn:
        column = COLUMNS[name]
        cells = [self._cell(entry, column) for entry in self.entries]
        return TableColumn(name, column.heading or name, self._unit_of(column), cells, column.kind is str)

    def _has_scale(self, column: Column) -> bool:
        distinct = {id(entry.settings): entry.settings for entry in self.entries}
        return all(math.isfinite(each.laboratory_scale(column, self.unit)) for each in distinct.values())

    def _in_best_unit(self, name: str) -> Column:
        """Return the column's twin in the laboratory's units, if every row knows their scale."""
        twins = (twin for twin in LABORATORY_NUMBERS if twin.source == name and self._has_scale(twin))
        return next(twins, COLUMNS[name])

    @cached_property
    def probes(self) -> list[TableColumn]:
        """Re R_H at each frequency that some row has."""
        hall, cells = self._in_best_unit("hall"), dict[float, list[str]]()
        for row, entry in enumerate(self.entries):
            scale = hall.magnified * (entry.settings.bulk_scale if hall.source else 1)
            for omega, value, error in zip(probes.frequencies(entry), *probes.at_probes(entry), strict=True):
                cell = with_error(scale * value.real, scale * error.real, hall.digits)
                cells.setdefault(omega, [""] * len(self.entries))[row] = cell
        names = (f"{probes.wavenumber(omega, self.unit):.5g}/cm" if self.unit else f"ω={omega:.5g}" for omega in cells)
        return [
            TableColumn(PROBES, f"R_H({name})", self._unit_of(hall), own)
            for name, own in zip(names, cells.values(), strict=True)
        ]

    def coordinates(self) -> list[TableColumn]:
        """Return those that say which point a row is."""
        entries = self.entries
        names = ["method", "U"]
        names += ["J"] if any(entry.J for entry in entries) else []
        names += ["n", "mu"] if any(entry.mu is not None for entry in entries) else ["n"]
        names += [T_KELVIN.name if self.unit else "T"]
        names += [SCATTERING_RATE.name] if np.nansum([entry.scattering_rate for entry in entries]) else []
        return [*map(self.named, names)]

    def results(self) -> list[TableColumn]:
        """Return all with a heading and some value, those that matter most first."""
        others = [column.name for column in (*WORDS, *NUMBERS) if column.heading and column.name not in MAIN]
        dc, *main = (self.named(self._in_best_unit(name).name) for name in MAIN)
        columns = [dc, *self.probes[:FIRST_PROBES], *main, *self.probes[FIRST_PROBES:]]
        columns += [self.named("hall")] if main[0].name != "hall" else []
        columns += [self.named(self._in_best_unit(name).name) for name in others]
        return [column for column in columns if any(column.cells)]

    def chosen(self, names: Sequence[str]) -> list[TableColumn]:
        groups = {ALL: self.results, PROBES: lambda: self.probes}
        return [column for name in names for column in (groups[name]() if name in groups else [self.named(name)])]
