"""The k-resolved datasets that the user asks for, computed slab by slab while the output is written."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from .. import methods
from ..config import Output
from ..machine.mpi import Team
from ..methods.asymptotes import METHODS as CLOSED_FORMS
from ..model.entry import Entry
from ..storage.layout import group_name
from ..storage.publish import Rows
from ..storage.reader import read_arrays
from ..storage.writer import Reservation

KINDS = {"n_k": (float, 0), "energy": (float, 1), "sigma": (complex, 1)}


def reservations(entries: Sequence[Entry], output: Output) -> list[Reservation]:
    return [
        Reservation(f"{group_name('points', row)}/k_resolved/{shape[0]}/{name}", shape, *KINDS[name])
        for row, entry in enumerate(entries)
        for shape in [output.k_shape(entry.settings.band)]
        for name in output.k_resolved
        if entry.method not in CLOSED_FORMS and entry.result.hall == entry.result.hall and entry.finished
        if name != "sigma" or entry.method == "perturbation"
    ]


def producer(entries: Sequence[Entry], team: Team) -> Callable[[str], Rows]:
    """Return a collective function from a dataset's name to its rows. Only rank 0 needs the entries."""
    latest: dict[str, dict[str, Rows]] = {}

    def load(row: int) -> Entry:
        arrays = read_arrays(entries[row], skip="k_resolved")
        return replace(entries[row], result=replace(entries[row].result, arrays=arrays))

    def rows_of(name: str) -> Rows:
        _, row, _, mesh, kind = name.split("/")
        if row not in latest:
            entry = team.lead(lambda: load(int(row)))
            latest.clear()
            latest[row] = methods.on_mesh(entry.point, entry.result, int(mesh), team)
        return latest[row][kind]

    return rows_of
