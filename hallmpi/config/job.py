"""The input file as a whole."""

from __future__ import annotations

import os
import re
import tomllib
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .. import limits, methods
from ..errors import InputError
from ..lattice.tight_binding import TightBinding
from ..model.entry import Entry, Settings
from ..model.options import Interaction, Numerics, TransportOptions
from ..parsing.input_table import InputTable, as_list
from ..parsing.quantities import SECONDS, measure, split_quantity
from ..text import is_hdf5, printable, read_text
from . import lattice, sections
from .interaction_table import read_interaction
from .scan import AXES, Scan, check_points, parse_scan
from .self_energies import marking_shared_tables, with_self_energies
from .transport_table import read_rates, read_transport

OUTPUT_KEYS = ("k_resolved", "k_mesh", "density_of_states", "checkpoint_interval", "parallel")
DEFAULT_K_MESH = {2: 128, 3: 32}


@dataclass(frozen=True)
class Output:
    k_resolved: tuple[str, ...] = ()
    k_mesh: int | None = None
    density_of_states: bool = False
    checkpoint_interval: float = 30.0
    parallel: bool = True

    def k_shape(self, model: TightBinding) -> tuple[int, ...]:
        return (self.k_mesh or DEFAULT_K_MESH[model.dimensions],) * model.dimensions


@dataclass(frozen=True)
class Job:
    """`unit` is the energy unit, empty for bare numbers. `notes` are remarks for the user.

    A job that `is_one_step` of a fit shares its output with the other steps.
    """

    title: str
    text: str
    unit: str
    scans: tuple[Scan, ...]
    output: Output
    notes: tuple[str, ...]
    is_one_step: bool = False

    def entries(self) -> list[Entry]:
        return [entry for scan in self.scans for entry in scan.entries()]


def homes_of_keys() -> dict[str, str]:
    """Say where each key belongs, for the message about one that stands in the wrong place."""
    tables = defaultdict(list)
    for section, keys in {**sections.section_keys(), "output": OUTPUT_KEYS}.items():
        for key in keys:
            tables[key].append(f"[{section}]")
    return {
        **{key: " or ".join(names) for key, names in tables.items()},
        **dict.fromkeys(AXES, "a [[scan]]"),
        **dict.fromkeys(("title", "output"), "the top level"),
    }


def _parse_output(table: InputTable) -> Output:
    wanted = table.values.get("k_resolved", False)
    known = methods.k_resolved_names()
    names = (known if wanted else []) if isinstance(wanted, bool) else as_list(wanted)
    key = "checkpoint_interval"
    interval, unit = split_quantity(table, key, table.values.get(key, Output.checkpoint_interval))
    interval = measure(table, key, table.values[key], SECONDS) if unit else interval
    if interval < 0:
        raise table.error(key, table.values[key], 'is negative. Give seconds, or a time like "5 min".')
    return Output(
        tuple(dict.fromkeys(table.choice("k_resolved", name, known) for name in names)),
        table.optional_whole("k_mesh", 2, limits.K_MESH),
        table.flag("density_of_states", False),
        interval,
        table.flag("parallel", True),
    )


def _check_bulk_meshes(settings: Settings, output: Output, place: str) -> None:
    band, mesh = settings.model.band, settings.options[Numerics].mesh
    if band is None:
        return
    if band.dimensions == 3 and mesh and band.reduced.points(mesh) > limits.BULK_POINTS:
        raise InputError(
            f"{place}: mesh = {mesh} makes {band.reduced.points(mesh):.2g} points in three dimensions, past the limit "
            f"of {limits.BULK_POINTS:.2g}. Lower it, or leave it out."
        )
    if band.dimensions == 3 and output.k_resolved and output.k_shape(settings.model)[0] > limits.BULK_K_MESH:
        raise InputError(
            f"{place}: k_mesh = {output.k_mesh} is past the limit of {limits.BULK_K_MESH} in three dimensions. "
            "Lower it."
        )


def parse_job(document: Mapping[str, Any], place: str, folder: Path, text: str = "") -> Job:
    """Check a parsed input. `place` opens every message, and paths are relative to `folder`."""
    homes, section_names = homes_of_keys(), tuple(sections.section_keys())
    top = InputTable(document, place, ("title", *section_names, "output", "scan"), homes)
    output = _parse_output(InputTable(top.values.get("output", {}), f"{place}: [output]", OUTPUT_KEYS, homes))
    common = sections.common_sections(top, homes)
    if not as_list(top.values.get("scan", [])):
        raise InputError(f"{place}: there is nothing to compute. Add a [[scan]] with methods, U, n and T.")

    scans: dict[str, Scan] = {}
    lattices: dict[str, lattice.Lattice] = {}
    notes: list[str] = []
    unit, points = None, 0
    for number, values in enumerate(as_list(top.values["scan"]), 1):
        label = values.get("name") if isinstance(values, Mapping) else None
        where = f'{place}: scan "{printable(label)[:60]}"' if isinstance(label, str) else f"{place}: scan {number}"
        table = InputTable(values, where, (*AXES, *section_names), homes)
        name = table.text("name", f"scan{number}")
        if name in scans:
            raise table.error("name", name, "is used twice. Give each scan its own name.")
        own = sections.sections_of_scan(table, common, homes)
        signature = repr(own["lattice"].values)
        if signature not in lattices:
            lattices[signature] = lattice.parse_lattice(own["lattice"], folder, unit)
        found = lattices[signature]
        unit = found.energies.unit
        is_asked = TransportOptions.table in top or TransportOptions.table in table
        transport = read_transport(own[TransportOptions.table], is_asked, found, notes)
        settings = Settings(
            model=found.model,
            options=sections.read_options(own, transport, read_interaction(own[Interaction.table], found, notes)),
            cell_volume=found.cell_volume,
            density_of_states=output.density_of_states,
            lattice_keys=found.keys,
            layer_spacing=found.layer_spacing,
        )
        _check_bulk_meshes(settings, output, where)
        scan = parse_scan(table, name, settings, found.energies)
        if transport.enabled and len(rates := read_rates(own[TransportOptions.table], found)) > 1:
            scan = replace(scan, rates=rates)
        scans[name] = with_self_energies(scan, own[TransportOptions.table], found, folder, notes)
        points += scans[name].size
        if points > limits.POINTS:
            raise InputError(f"{where}: {points} points are past the limit of {limits.POINTS}. Split the input.")
        check_points(scans[name], where, unit or "")
    if (output.k_resolved or output.density_of_states) and not all(found.model.band for found in lattices.values()):
        notes.append("`k_resolved` and `density_of_states` of [output] are written for models of one band alone")
    notes[:0] = [note for found in lattices.values() for note in found.notes]
    marked = tuple(marking_shared_tables(list(scans.values())))
    return Job(top.text("title", ""), text, unit or "", marked, output, tuple(dict.fromkeys(notes)))


def _as_in_toml(value: Any) -> Any:
    """Turn arrays into lists and paths into text, and leave out keys whose value is None."""
    if isinstance(value, Mapping):
        return {str(key): _as_in_toml(own) for key, own in value.items() if own is not None}
    if isinstance(value, (list, tuple, range)):
        return [*map(_as_in_toml, value)]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return _as_in_toml(value.tolist()) if hasattr(value, "tolist") else value


def job_of(document: Mapping[str, Any], place: str) -> Job:
    """Check a dictionary, and give it the text that its file would have. Paths start at the working directory."""
    import tomli_w

    plain = _as_in_toml(document)
    job = parse_job(plain, place, Path())
    try:
        return replace(job, text=tomli_w.dumps(plain))
    except TypeError as error:
        raise InputError(f"{place}: {error}. Give numbers, text, lists and dictionaries.") from None


def _syntax_hint(text: str, message: str) -> str:
    position = re.search(r"line (\d+), column (\d+)", message)
    if not position:
        return "Check the brackets and quotes."
    line = text.split("\n")[int(position[1]) - 1]
    shown, code = f"The line is: {printable(line.strip())[:80]}", line.split("#")[0]
    for char in line[max(int(position[2]) - 1, 0) :][:1]:
        if not char.isascii():
            return f"Replace the {unicodedata.name(char, 'unusual character').lower()} with a plain one. {shown}"
    if re.search(r"=\s*-?\d+,\d", code):
        return f"Write a decimal point, not a comma. {shown}"
    if re.search(r"=\s*[-\d.]*\s*[A-Za-zÅ]", code):
        return f'Text, and a number with a unit, go in quotes, like "300 K". {shown}'
    return shown


def read_job(path: Path) -> Job:
    if is_hdf5(path):
        raise InputError(
            f"{path}: this is a results file, not an input. To see it, use `hallmpi show {path}`, or `export` or "
            "`plot`. To go on with it, run its input again."
        )
    text = read_text(path, limits.INPUT_BYTES)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = _syntax_hint(text, str(error))
        if path.name.lower().endswith(("_hr.dat", "_tb.dat")):
            hint = f'Name a Wannier90 file in an input, under [lattice]: wannier90 = "{path.name}".'
        raise InputError(f"{path}: not valid TOML: {str(error)[:200]}. {hint}") from None
    return parse_job(document, str(path), path.parent, text)
