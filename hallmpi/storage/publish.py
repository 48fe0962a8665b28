"""The final output: rank 0 lays the file out, and every rank writes its own slices into it."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import h5py
import numpy as np

from ..errors import InputError
from ..parallel import Team, share_of
from . import layout
from .layout import Run
from .reader import opened
from .workspace import writing
from .writer import Reservation, write_draft

Rows = Callable[[range], np.ndarray]
SLAB_POINTS = 16_384


def has_mpio() -> bool:
    return bool(h5py.get_config().mpi)


def _slabs(shape: tuple[int, ...], team: Team) -> list[list[range]]:
    """Cut the first axis into slabs that the shape alone fixes, and return each rank's."""
    step = max(1, min(SLAB_POINTS // int(np.prod(shape[1:])), shape[0] // 64))
    slabs = [range(first, min(first + step, shape[0])) for first in range(0, shape[0], step)]
    return [[slabs[i] for i in share_of(len(slabs), rank, team.size)] for rank in range(team.size)]


def fill(path: Path, datasets: Iterator[tuple[str, tuple[int, ...], Rows]], team: Team, mpio: bool) -> None:
    """Have each rank compute its slabs of each dataset, and write them itself or through rank 0.

    The writes are independent, not collective, so a rank with no rows has nothing to wait for.
    """
    file = None
    if mpio:
        file = h5py.File(path, "r+", driver="mpio", comm=team.comm)
    elif team.leads:
        file = h5py.File(path, "r+", locking=False)
    for name, shape, rows in datasets:
        dataset, shares = file and file[name], _slabs(shape, team)
        for turn in range(max(map(len, shares))):
            own = [(slab, rows(slab)) for slab in shares[team.rank][turn : turn + 1]]
            for slab, values in own if mpio else [piece for part in team.gather(own) for piece in part]:
                dataset[slab.start : slab.stop] = values  # type: ignore[index]
    if file:
        file.close()


def publish(
    run: Run | None,
    draft: Path,
    reservations: Sequence[Reservation],
    producer: Callable[[str], Rows],
    team: Team,
    mpio: bool,
    notes: dict[str, str],
) -> None:
    """Write the whole of `run`, which rank 0 holds, to `draft`. `producer(name)` is called on all ranks."""

    def lay_out() -> tuple[dict[str, np.ndarray], list[Reservation]]:
        assert run
        with writing(draft, draft):
            missing = write_draft(draft, run, reservations, notes | {"hdf5_driver": "mpio" if mpio else "serial"})
        return layout.numeric_columns(run), missing

    def datasets() -> Iterator[tuple[str, tuple[int, ...], Rows]]:
        for name, values in columns.items():
            yield f"results/{name}", values.shape, values.take
        for reservation in missing:
            yield reservation.name, reservation.shape, producer(reservation.name)

    def verify() -> None:
        with opened(draft) as file:
            if not all(np.array_equal(file["results"][name], columns[name], equal_nan=True) for name in columns):
                raise InputError(
                    f"{draft}: the parallel write did not arrive. The checkpoints are kept; set parallel = false "
                    "in [output], and run again."
                )

    columns, missing = team.lead(lay_out)
    fill(draft, datasets(), team, mpio)
    team.lead(verify)


def write_and_read_back(folder: Path, team: Team) -> bool:
    """Try the way that outputs are written, on a scratch file in `folder`."""
    values = np.arange(1.0, 2 * team.size + 2)

    def lay_out() -> Path:
        path = folder / f"hallmpi-doctor-{uuid.uuid4().hex[:8]}.h5"
        with writing(path, path):
            write_draft(path, Run("", "", "", "", []), [Reservation("trial", values.shape, float, 0)])
        return path

    def read_back() -> bool:
        with opened(path) as file:
            return np.array_equal(file["trial"], values)

    path = team.lead(lay_out)
    try:
        fill(path, iter([("trial", values.shape, values.take)]), team, has_mpio())
        return team.lead(read_back)
    finally:
        if team.leads:
            path.unlink()
