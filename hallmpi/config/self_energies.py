"""The key `self_energy`: from a user's files to the table of each temperature of a scan."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .. import methods
from ..errors import InputError
from ..model.entry import Settings
from ..model.options import TransportOptions
from ..parsing.input_table import InputTable, as_list
from .lattice import Lattice
from .scan import Scan


def _path(table: InputTable, item: Any) -> Path:
    key = "self_energy"
    return (
        item
        if isinstance(item, Path)
        else Path(InputTable({key: item}, table.place, [key]).text(key, "").replace("\\", "/"))
    )


def _uses_table(scan: Scan) -> bool:
    return any("transport.self_energy" in methods.named(name).defining_keys for name in scan.methods)


def with_self_energies(scan: Scan, table: InputTable, found: Lattice, folder: Path, notes: list[str]) -> Scan:
    """`table` is the scan's [transport]. Remarks for the user go to `notes`."""
    if "self_energy" not in table or not scan.settings.options[TransportOptions].enabled:
        return scan
    paths = [folder / _path(table, item) for item in as_list(table.values["self_energy"])]
    # A scan without `external` may share the table with others. What one band has stored with it stays valid.
    if not _uses_table(scan) and (len(paths) != 1 or found.model.band is None):
        return scan
    if len(paths) not in (1, len(scan.T)):
        raise InputError(
            f'{table.place}: self_energy lists {len(paths)} files, but scan "{scan.name}" has {len(scan.T)} different '
            "temperatures. Give one file for each T, in the same order."
        )
    from .matched_sigma import MatchedSigma

    settings = []
    for number, path in enumerate(paths):
        own = MatchedSigma(table, found, path, notes)
        temperatures = scan.T if len(paths) == 1 else scan.T[number : number + 1]
        for T in temperatures if _uses_table(scan) else ():
            own.check_temperature(T, is_only_file=len(paths) == 1)
        settings.append(scan.settings.with_transport(**own.options(temperatures[0])))
    return replace(scan, settings=settings[0], by_T=tuple(settings) if len(paths) > 1 else ())


def marking_shared_tables(scans: Sequence[Scan]) -> list[Scan]:
    """Mark the tables of Sigma that stand for more than one T, n or mu, in any scans of the input."""
    uses: dict[str | None, dict[str, set[str]]] = defaultdict(lambda: {"T": set(), "n": set(), "mu": set()})
    for scan in filter(_uses_table, scans):
        for T, settings in zip(scan.T, scan.settings_of_each_T, strict=True):
            for axis, values in (("T", [T]), ("n", scan.n), ("mu", scan.mu)):
                uses[settings.options[TransportOptions].self_energy][axis] |= {f"{value:.6g}" for value in values}

    def marked(settings: Settings) -> Settings:
        name = settings.options[TransportOptions].self_energy
        shared = [axis for axis, values in uses[name].items() if len(values) > 1]
        return settings.with_transport(self_energy_serves=" and ".join(shared)) if name and shared else settings

    return [
        replace(scan, settings=marked(scan.settings), by_T=tuple(map(marked, scan.by_T))) if _uses_table(scan) else scan
        for scan in scans
    ]
