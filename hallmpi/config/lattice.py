"""The input's [lattice] table."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from ..lattice.band import Band, forward
from .table import Table, as_list, shown
from .units import CENTIMETRES, ELECTRON_VOLTS, Energies, measure, split_quantity
from .wannier import OUT_OF_PLANE_TOLERANCE, read_band

FORMS = {
    "t": ("t", "t_prime", "t2", "t3", "geometry"),
    "hoppings": ("hoppings", "vectors"),
    "wannier90": ("wannier90", "band", "out_of_plane_tolerance", "vectors"),
}
LENGTHS = ("a", "layer_spacing")
KEYS = tuple(dict.fromkeys((*FORMS["t"], *FORMS["hoppings"], *FORMS["wannier90"], *LENGTHS)))
PRESET_AREAS = {"triangular": np.sqrt(3) / 2, "square": 1.0}


@dataclass(frozen=True)
class Lattice:
    band: Band
    energies: Energies
    cell_volume: float | None
    keys: tuple[tuple[str, str], ...]
    notes: tuple[str, ...]


def overridden(common: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Merge a scan's table into the common one. Another way to give the band replaces the common way."""
    form = next((form for form in FORMS if form in own), None)
    kept = KEYS if form is None else (*FORMS[form], *LENGTHS)
    return {key: value for key, value in common.items() if key in kept} | own


def _unit(table: Table, key: str, values: list[Any], shared: str | None) -> str:
    """Return the unit of the first hopping that has one, unless an earlier scan has set the unit."""
    units = [(value, split_quantity(table, key, value)[1]) for value in values]
    value, unit = next((pair for pair in units if pair[1]), units[0])
    if unit and unit not in ELECTRON_VOLTS:
        Energies("eV").energy(table, key, value)
    if shared is not None and bool(shared) != bool(unit):
        raise table.error(key, value, "differs from an earlier scan in having a unit. Give all hoppings one, or none.")
    return shared or unit


def _preset(table: Table, shared: str | None, notes: list[str]) -> tuple[Band, Energies, str]:
    geometry = table.choice("geometry", table.values.get("geometry", "triangular"), PRESET_AREAS)
    given = [table.values[key] for key in ("t", "t_prime") if key in table]
    unit = _unit(table, "t", given if split_quantity(table, "t", given[0]) == (0, "") else given[:1], shared)
    t = Energies(unit).energy(table, "t", table.values["t"])
    others = {
        key: Energies(unit, abs(t)).energy(table, key, table.values[key]) for key in FORMS["t"][1:4] if key in table
    }
    for key in others:
        if t < 0 and str(table.values[key]).rstrip().endswith("t"):
            notes.append(f"{key} = {shown(table.values[key])} counts in |t|, so it is {others[key]:+g} {unit}")
    if geometry == "triangular":
        band = Band.triangular(t, others.get("t_prime", t), others.get("t2", 0.0), others.get("t3", 0.0))
    elif "t_prime" in others and "t2" in others:
        raise table.error("t2", table.values["t2"], "is the square lattice's diagonal, and so is t_prime. Keep one.")
    else:
        band = Band.square(t, others.get("t_prime", others.get("t2", 0.0)), others.get("t3", 0.0))
    return band, Energies(unit, abs(t) or None), geometry


def _listed(table: Table, shared: str | None) -> tuple[Band, Energies]:
    rows = as_list(table.values["hoppings"])
    if not 0 < len(rows) <= limits.HOPPINGS:
        raise InputError(
            f"{table.place}: hoppings has {len(rows)} rows. Give from 2 to the limit of {limits.HOPPINGS}."
        )
    for row in rows:
        if len(as_list(row)) != 3:
            raise table.error(
                "hoppings", row, "is not a row [n1, n2, t]. Write [[1, 0, 1.0], [0, 1, 1.0]], or the like."
            )
    energies = Energies(_unit(table, "hoppings", [row[2] for row in rows], shared))
    bonds: dict[tuple[int, int], float] = {}
    for row in rows:
        bond = forward(*(table.whole("hoppings", n, -limits.HOPPING_RANGE, limits.HOPPING_RANGE) for n in row[:2]))
        if bond == (0, 0):
            raise table.error("hoppings", row, "is an on-site energy, which only shifts mu. Leave it out.")
        if bond in bonds:
            raise table.error("hoppings", row, "gives a bond twice; the reverse of each bond is implied. Keep one.")
        bonds[bond] = energies.energy(table, "hoppings", row[2])
    return Band.of((*bond, t) for bond, t in bonds.items()), energies


def _wannier(table: Table, folder: Path, shared: str | None, notes: list[str]) -> tuple[Band, Energies]:
    unit = _unit(table, "wannier90", ["1 eV"], shared)
    key = "out_of_plane_tolerance"
    tolerance = Energies("eV").energy(table, key, table.values[key]) if key in table else OUT_OF_PLANE_TOLERANCE
    index = table.optional_whole("band", 0, limits.WANNIER_ORBITALS - 1)
    band, remarks = read_band(folder / table.text("wannier90", "").replace("\\", "/"), index, tolerance)
    notes += remarks
    factor = 1 / ELECTRON_VOLTS[unit]
    return Band.of(((n1, n2, factor * t) for n1, n2, t in band.hoppings), factor * band.on_site), Energies(unit)


def _length(table: Table, key: str) -> float | None:
    if key not in table:
        return None
    length = measure(table, key, table.values[key], CENTIMETRES)
    if not length > 0:
        raise table.error(key, table.values[key], "must be a positive length.")
    return length


def _cell_area(table: Table, a: float | None) -> float | None:
    """Return the area that `vectors` span, in cm^2, if it is known. Bare vectors count in `a`."""
    rows = table.require("vectors", "[[1, 0], [0, 1]]")
    if len(as_list(rows)) != 2 or any(len(as_list(row)) != 2 for row in rows):
        raise table.error("vectors", rows, "must be two vectors in the plane, like [[1, 0], [0, 1]].")
    parts = [split_quantity(table, "vectors", value) for row in rows for value in row]
    with_units = any(unit for _, unit in parts)
    if with_units and a:
        raise table.error(
            "a", table.values["a"], "scales bare vectors, but these have units. Leave out one of the two."
        )
    numbers = [measure(table, "vectors", value, CENTIMETRES) for row in rows for value in row] if with_units else None
    vectors = np.reshape(numbers or [number for number, _ in parts], (2, 2))
    area = abs(vectors[0, 0] * vectors[1, 1] - vectors[0, 1] * vectors[1, 0])
    if not area > 1e-9 * np.prod(np.hypot(*vectors.T)):
        raise table.error("vectors", rows, "are parallel or zero, and span no cell. Give two independent ones.")
    return float(area) if with_units else a and float(area) * a**2


def parse_lattice(table: Table, folder: Path, shared_unit: str | None) -> Lattice:
    form = next((form for form in ("wannier90", "hoppings") if form in table), "t")
    if form == "t":
        table.require("t", "-1.0 (or `vectors` with `hoppings` or `wannier90`)")
    for key in table.values:
        if key not in (*FORMS[form], *LENGTHS):
            raise table.error(key, table.values[key], f"does not go with `{form}`. Give the band in one way only.")
    notes: list[str] = []
    a, spacing = _length(table, "a"), _length(table, "layer_spacing")
    if form == "t":
        band, energies, geometry = _preset(table, shared_unit, notes)
        area = a and PRESET_AREAS[geometry] * a**2
    else:
        area = _cell_area(table, a)
        band, energies = (
            _listed(table, shared_unit) if form == "hoppings" else _wannier(table, folder, shared_unit, notes)
        )
    strong = Band(tuple(bond for bond in band.hoppings if abs(bond[2]) > 1e-9 * band.scale))
    if not strong.hoppings or not strong.is_two_dimensional or band.scale < 1e-100:
        raise InputError(
            f"{table.place}: the band has no transverse dispersion, and so no Hall coefficient. Give non-zero "
            f"{'t and t_prime' if form == 't' else 'hoppings along two directions'}."
        )
    if bool(area) != bool(spacing):
        notes.append("R_H in cm³/C needs both `a` and `layer_spacing`, and is left out")
    keys = tuple((key, shown(value)) for key, value in table.values.items() if key not in (*LENGTHS, "vectors"))
    volume = float(area * spacing) if area and spacing else None
    return Lattice(band, Energies(energies.unit, energies.t or band.scale), volume, keys, tuple(notes))
