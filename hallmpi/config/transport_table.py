"""The input's [transport] table."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from ..lattice.tight_binding import TightBinding
from ..model.options import Rate, TransportOptions, mean_of
from ..parsing.input_table import InputTable, as_list
from ..parsing.quantities import Energies
from .frame import cartesian_axes
from .lattice import Lattice
from .orbitals import orbital_number
from .scan import values_of

AXES_DIGITS = 12  # they are compared with the stored ones, which another machine may have rounded otherwise
LEAST_RATE = 1e-10  # of the largest hopping; below it the integrals lose their digits


def reduced_frequency(table: InputTable, key: str, value: Any, energies: Energies, scale: float) -> float:
    """Return a frequency in units of the largest hopping, which is `scale`."""
    number = energies.frequency(table, key, value) / scale
    if not 0 <= number <= limits.ENERGY_RATIO:
        cause = "is negative" if number < 0 else f"is past the limit of {limits.ENERGY_RATIO:g} |t|"
        raise table.error(key, value, f"{cause}. Give a value from 0 up to that limit.")
    if 0 < number < LEAST_RATE:
        raise table.error(key, value, f"is below the limit of {LEAST_RATE:g} |t|. Raise it, or write 0.")
    return number


def _reduced(table: InputTable, key: str, value: Any, found: Lattice) -> float:
    return reduced_frequency(table, key, value, found.energies, found.model.scale)


def _probes(table: InputTable, found: Lattice) -> tuple[float, ...]:
    if not as_list(table.values.get("omega", [])):
        return ()
    omega = values_of(table, "omega", "1", functools.partial(_reduced, found=found))
    if len(omega) > limits.PROBE_FREQUENCIES:
        raise InputError(f"{table.place}: omega has more values than the limit of {limits.PROBE_FREQUENCIES}.")
    return omega


def _is_by_orbital(given: Any, found: Lattice) -> bool:
    """A table that is no range."""
    return isinstance(given, Mapping) and not given.keys() & ({"start", "stop", "num"} - {*found.model.names})


def _by_orbital(table: InputTable, given: Mapping[str, Any], found: Lattice) -> Rate:
    """Return one rate, or else one for each orbital if they differ."""
    key, names = "scattering_rate", found.model.names
    rates = {
        orbital_number(table, key, name, names): _reduced(table, f"{key}.{name}", rate, found)
        for name, rate in given.items()
    }
    if missing := [name for number, name in enumerate(names) if number not in rates]:
        raise InputError(
            f"{table.place}: {key} has no rate for {', '.join(missing)}. Give each orbital one, or one for all."
        )
    return rates[0] if len(set(rates.values())) == 1 else tuple(rates[number] for number in range(len(names)))


def read_rates(table: InputTable, found: Lattice) -> tuple[Rate, ...]:
    """Return the values of `scattering_rate`. There is at least one."""
    key = "scattering_rate"
    given = as_list(table.values.get(key, 0))
    if not any(_is_by_orbital(item, found) for item in given):
        return values_of(table, key, "0.1", functools.partial(_reduced, found=found)) if key in table else (0.0,)
    rates = dict.fromkeys(
        _by_orbital(table, item, found) if _is_by_orbital(item, found) else _reduced(table, key, item, found)
        for item in given
    )
    if len({f"{mean_of(rate):.12g}" for rate in rates}) < len(rates):
        raise InputError(
            f"{table.place}: two values of {key} have the same mean over the orbitals, so their rows could not be "
            "told apart. Give each a scan of its own."
        )
    return tuple(rates)


def axes_of(model: TightBinding) -> tuple[tuple[float, ...], ...]:
    axes = cartesian_axes(model, np.array(model.cell)).round(AXES_DIGITS) + 0.0
    return tuple(map(tuple, axes.tolist()))


def read_transport(table: InputTable, is_asked: bool, found: Lattice, notes: list[str]) -> TransportOptions:
    """`is_asked` says whether the input has the table at all. Remarks for the user go to `notes`."""
    if not table.flag("enabled", is_asked):
        return TransportOptions()
    if not found.model.cell:
        notes.append("no cell is known, so the resistivity is that of the cell in which the band is most isotropic")
    return replace(
        TransportOptions.read(table),
        enabled=True,
        omega=_probes(table, found),
        scattering_rate=read_rates(table, found)[0],
        axes=axes_of(found.model),
    )
