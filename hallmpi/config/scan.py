"""One [[scan]] of the input: the product of its methods, U, J, n, scattering rates and T."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from .. import limits, methods
from ..errors import InputError
from ..lattice.tight_binding import TightBinding
from ..methods import driver
from ..model.entry import Entry, Settings
from ..model.options import Rate
from ..parsing.input_table import InputTable, as_list
from ..parsing.quantities import Energies

AXES = ("name", "methods", "U", "J", "n", "mu", "T", "beta")

Convert = Callable[[InputTable, str, Any], float]


@dataclass(frozen=True)
class Scan:
    """It has values of `n` or of `mu`. Where each T has a self-energy of its own, `by_T` has the settings of each.

    `rates` are the scattering rates, if those are scanned.
    """

    name: str
    methods: tuple[str, ...]
    U: tuple[float, ...]
    n: tuple[float, ...]
    T: tuple[float, ...]
    settings: Settings
    mu: tuple[float, ...] = ()
    by_T: tuple[Settings, ...] = ()
    J: tuple[float, ...] = (0.0,)
    rates: tuple[Rate, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(map(len, (self.methods, self.U, self.J, self.n or self.mu, self.T))) * max(len(self.rates), 1)

    @property
    def settings_of_each_T(self) -> tuple[Settings, ...]:
        return self.by_T or (self.settings,) * len(self.T)

    def entries(self) -> list[Entry]:
        fillings = [*((n, None) for n in self.n), *((math.nan, mu) for mu in self.mu)]
        temperatures = list(zip(self.T, self.settings_of_each_T, strict=True))
        if self.rates:
            with_rate = cache(lambda settings, rate: settings.with_transport(scattering_rate=rate))
            temperatures = [(T, with_rate(settings, rate)) for rate in self.rates for T, settings in temperatures]
        points = itertools.product(self.methods, self.U, self.J, fillings, temperatures)
        entries = [
            Entry(self.name, method, U, n, T, settings, mu=mu, J=J) for method, U, J, (n, mu), (T, settings) in points
        ]
        for entry in entries if self.rates else ():
            entry.scanned_rate = entry.settings.scattering_rate
        return entries


def values_of(table: InputTable, key: str, example: str, convert: Convert) -> tuple[float, ...]:
    """Expand a number, a list or a range; a list may hold ranges too. Repeated values count once."""
    values: list[float] = []
    for item in as_list(table.require(key, example)):
        if len(values) > limits.POINTS:
            raise InputError(f"{table.place}: {key} has more values than the limit of {limits.POINTS} points.")
        if not isinstance(item, Mapping):
            values.append(convert(table, key, item))
            continue
        span = InputTable(item, f"{table.place}: range of {key}", ("start", "stop", "num", "spacing"))
        start, stop = (convert(table, f"{key}.{end}", span.require(end, example)) for end in ("start", "stop"))
        num = span.whole("num", span.require("num", "10"), 1, limits.POINTS)
        spacing = span.choice("spacing", span.values.get("spacing", "linear"), ("linear", "log"))
        if spacing == "log" and not min(start, stop) > 0:
            raise span.error("spacing", spacing, "needs a positive start and stop.")
        steps = (np.geomspace if spacing == "log" else np.linspace)(start, stop, num)
        values += [float(f"{value:.14g}") for value in steps]
    if not values:
        raise table.error(key, [], "is empty. Give at least one value.")
    return tuple({f"{value:.12g}": value for value in values}.values())


def _density(table: InputTable, key: str, value: Any, model: TightBinding) -> float:
    n = table.number(key, value)
    if not limits.DILUTION <= n <= model.capacity - limits.DILUTION:
        counts = "n counts both spins per site" if model.band else "n counts the electrons of the whole cell"
        raise table.error(
            key, value, f"is outside (0, {model.capacity}), or within {limits.DILUTION:g} of an end. {counts}."
        )
    return n


def parse_scan(table: InputTable, name: str, settings: Settings, energies: Energies) -> Scan:
    largest = limits.ENERGY_RATIO * settings.model.scale

    def energy(table: InputTable, key: str, value: Any) -> float:
        number = energies.energy(table, key, value)
        if not 0 <= number <= largest:
            cause = "is negative" if number < 0 else f"is past the limit of {limits.ENERGY_RATIO:g} |t|"
            raise table.error(
                key, value, f"{cause}. Give a value from 0 up to {largest:g} {energies.unit}".strip() + "."
            )
        return number

    def chemical_potential(table: InputTable, key: str, value: Any) -> float:
        number = energies.energy(table, key, value)
        if not abs(number) <= largest:
            raise table.error(key, value, f"is past the limit of {limits.ENERGY_RATIO:g} |t|.")
        return number

    def beta(table: InputTable, key: str, value: Any) -> float:
        number = energies.inverse_energy(table, key, value)
        if not number * largest >= 1:
            raise table.error(key, value, "must be positive, and not vanishingly small. For T = 0, give T.")
        return number

    given = as_list(table.require("methods", '["free", "dmft"]'))
    names = tuple(dict.fromkeys(table.choice("methods", method, methods.METHODS) for method in given))
    if not names:
        raise table.error("methods", [], f"is empty. Choose from {', '.join(methods.METHODS)}.")
    if "T" in table and "beta" in table:
        raise table.error("beta", table.values["beta"], "stands beside T. Give one of the two.")
    needs_U = any(methods.named(method).needs_U for method in names)
    U = values_of(table, "U", "4", energy) if needs_U or "U" in table else (0.0,)
    T = (
        tuple(1 / b for b in values_of(table, "beta", "1", beta))
        if "beta" in table
        else values_of(table, "T", "1", energy)
    )
    J = values_of(table, "J", "0.5", energy) if "J" in table else (0.0,)
    if "mu" not in table:
        n = values_of(table, "n", "1.54", partial(_density, model=settings.model))
        return Scan(name, names, U, n, T, settings, J=J)
    if "n" in table:
        raise table.error("mu", table.values["mu"], "stands beside n. Give one of the two.")
    return Scan(name, names, U, (), T, settings, values_of(table, "mu", "0.5", chemical_potential), J=J)


def check_points(scan: Scan, place: str, unit: str) -> None:
    """Refuse points at which a method does not exist or is hopeless."""
    for entry in scan.entries():
        if reason := driver.objection(entry.point):
            raise InputError(f"{place}: at {entry.name_in(unit)}, {reason}.")
