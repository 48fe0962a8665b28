"""The response against frequency as CSV, with a row for each point and frequency: the probes, or the whole spectra."""

from __future__ import annotations

import csv
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TextIO

import numpy as np

from ..errors import InputError
from ..model.columns import HUNDS_J, SCATTERING_RATE, T_KELVIN
from ..model.entry import Entry, Settings
from ..storage.layout import Run, numeric_columns
from ..text import printable
from . import probes
from .export import inert

Numbers = dict[str, float]
Frequencies = Iterator[tuple[Numbers, Numbers]]  # the plain numbers of each, and those in the laboratory's units


class Quantity(NamedTuple):
    name: str
    laboratory_unit: str
    scale: Callable[[Settings], float]


QUANTITIES = (
    Quantity("hall", "cm3_per_C", lambda settings: settings.bulk_scale),
    Quantity("conductivity", "per_Ohm_cm", lambda settings: settings.conductivity_scale),
    Quantity(
        "hall_conductivity", "per_Ohm_cm_T", lambda settings: settings.conductivity_scale * settings.flux_per_tesla
    ),
    Quantity("hall_angle", "per_T", lambda settings: settings.flux_per_tesla),
)


def _parts(name: str, value: complex, error: complex, suffix: str = "", scale: float = 1.0) -> Numbers:
    parts = {"real": value.real, "imag": value.imag, "real_error": error.real, "imag_error": error.imag}
    return {f"{name}_{part}{suffix}": scale * number for part, number in parts.items()}


def _response(
    entry: Entry, unit: str, omegas: Iterable[float], of: Callable[[str], tuple[np.ndarray, ...]]
) -> Frequencies:
    """`of` gives the values and the errors of a quantity."""
    spectra = {quantity: of(quantity.name) for quantity in QUANTITIES}
    for index, omega in enumerate(omegas):
        plain, laboratory = {"omega": omega}, {"omega_per_cm": probes.wavenumber(omega, unit)}
        for (name, laboratory_unit, scale), (values, errors) in spectra.items():
            plain |= _parts(name, values[index], errors[index])
            laboratory |= _parts(name, values[index], errors[index], f"_{laboratory_unit}", scale(entry.settings))
        yield plain, laboratory


def _probes(entry: Entry, unit: str) -> Frequencies:
    if omegas := probes.frequencies(entry):
        arrays = probes.stored_arrays(entry)
        yield from _response(entry, unit, omegas, lambda name: probes.at_probes(entry, name, arrays))


def _spectra(entry: Entry, unit: str) -> Frequencies:
    """Several bands have no grid of their own, so their probes stand for it."""
    arrays = probes.stored_arrays(entry) if entry.point.transport.enabled else {}
    if "transport/omega" not in arrays:
        return _probes(entry, unit)

    def of(name: str) -> tuple[np.ndarray, ...]:
        return arrays[f"transport/{name}"], arrays[f"transport/{name}_error"]

    return _response(entry, unit, arrays["transport/omega"], of)


def _self_energy(entry: Entry, unit: str) -> Frequencies:
    """Each orbital has columns of its own."""
    arrays, model = probes.stored_arrays(entry), entry.settings.model
    omegas = arrays.get("spectrum/omega", ())
    for index, omega in enumerate(omegas):
        plain = {"omega": omega}
        sigma = (np.atleast_1d(arrays[f"spectrum/sigma{suffix}"][index]) for suffix in ("", "_error"))
        for orbital, value, error in zip(model.names, *sigma, strict=True):
            plain |= _parts("sigma" if model.band else f"sigma_{printable(orbital)}", value, error)
        for name in ("density_of_states", "density_of_states_error"):
            plain |= {name: arrays[f"spectrum/{name}"][index]} if f"spectrum/{name}" in arrays else {}
        yield plain, {}


class Table(NamedTuple):
    frequencies: Callable[[Entry, str], Frequencies]
    if_empty: str


# By the flag of `export`.
TABLES = {
    "omega": Table(
        _probes, 'no point has a probe frequency. Add one like omega = "4 t" to [transport], and run again.'
    ),
    "spectra": Table(
        _spectra,
        "no point has a spectrum. Add a [transport] table and run again; for several bands, with a range of `omega`.",
    ),
    "sigma": Table(
        _self_energy, "no point has a self-energy on the real axis. Add a [transport] table, and run again."
    ),
}


def write_frequencies_csv(run: Run, table: Table, stream: TextIO) -> None:
    """Cells are empty where a point has no value. A laboratory column is there only if some row fills it."""
    columns, rows, names = numeric_columns(run), [], dict[str, bool]()
    coordinates = [name for name in ("U", "n", "T", T_KELVIN.name) if name in columns]
    # These came later, and so stand last.
    late = [HUNDS_J.name] if columns[HUNDS_J.name].any() else []
    late += [SCATTERING_RATE.name] if any(entry.scanned_rate is not None for entry in run.entries) else []

    def cells(numbers: Numbers) -> dict[str, str]:
        return {name: "" if math.isnan(value) else repr(float(value)) for name, value in numbers.items()}

    for index, entry in enumerate(run.entries):
        first = {"scan": inert(entry.scan), "method": inert(entry.method)}
        first |= cells({name: columns[name][index] for name in coordinates})
        last = {name: inert(getattr(entry.result, name)) for name in ("status", "solver", "warning")}
        last |= cells({name: columns[name][index] for name in late})
        for plain, laboratory in table.frequencies(entry, run.unit):
            rows.append(first | cells(plain | laboratory) | last)
            for name, cell in rows[-1].items():
                names[name] = names.get(name) or name not in laboratory or bool(cell)
    if not rows:
        raise InputError(table.if_empty)
    writer = csv.DictWriter(stream, [*filter(names.get, names)], lineterminator="\n", extrasaction="ignore")
    writer.writeheader()
    writer.writerows(rows)
