"""The final output: rank 0 lays the file out, every rank writes its own slabs into it, and rank 0 checks them."""

from __future__ import annotations

import contextlib
import os
import uuid
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..machine.mpi import SHARED_ERRORS, Team, share_of
from . import files, layout
from .hdf5 import DAMAGE, h5py
from .layout import Run
from .reader import Damaged, opened
from .writer import Reservation, edited, write_draft

Rows = Callable[[range], np.ndarray]
Producer = Callable[[str], Rows]
SLAB_POINTS = 16_384  # at most, which bounds a rank's memory
FEWEST_SLABS = 64  # where there are so many rows, so that many ranks can share a small dataset
COLLECTIVE_SECONDS = 900  # to open or to close the draft, which may flush many gigabytes


def has_mpio(team: Team) -> bool:
    return team.comm is not None and bool(h5py.get_config().mpi)


def _slabs(shape: tuple[int, ...]) -> list[range]:
    """Cut the first axis into slabs that the shape alone fixes."""
    step = max(1, min(SLAB_POINTS // int(np.prod(shape[1:])), shape[0] // FEWEST_SLABS))
    return [range(first, min(first + step, shape[0])) for first in range(0, shape[0], step)]


def _checksum(dataset: Reservation, slab: range, values: np.ndarray) -> int:
    """It depends on the slab's place, so that the sum over all slabs, in any order, vouches for the file."""
    place = zlib.crc32(f"{dataset.name} {slab.start}".encode())
    return zlib.crc32(np.asarray(values, dataset.dtype).tobytes(), place)


class _Target:
    """One rank's handle on the draft. It keeps a failure for later, since the other ranks still need this one."""

    def __init__(self, draft: Path, team: Team, mpio: bool) -> None:
        self.draft, self.team, self.mpio = draft, team, mpio
        self._exits, self._name, self._failure = contextlib.ExitStack(), "", ""

    @contextlib.contextmanager
    def _noting(self) -> Iterator[None]:
        try:
            yield
        except DAMAGE as error:
            reason = getattr(error, "strerror", "") or str(error) or type(error).__name__
            self._failure = self._failure or " ".join(reason.split())

    def _in_time(self) -> contextlib.AbstractContextManager:
        """MPI-IO opens and closes collectively. If that fails on only some ranks, the others wait for ever."""
        message = (
            f"{self.draft}: MPI-IO does not answer. The checkpoints are kept. Run the same command again; "
            "if this recurs, set `parallel = false` in [output]."
        )
        return self.team.watchdog(COLLECTIVE_SECONDS, message) if self.mpio else contextlib.nullcontext()

    def open(self) -> str:
        """Open the draft on all ranks, and return what went wrong."""
        with self._in_time():
            with self._noting():
                if self.mpio:
                    file = h5py.File(self.draft, "r+", driver="mpio", comm=self.team.comm)
                    self._file = self._exits.enter_context(file)
                elif self.team.leads:
                    self._file = self._exits.enter_context(edited(self.draft, "r+"))
            failure = max(self.team.each(lambda: self._failure))
        return failure and self.close()

    def write(self, name: str, slab: range, values: np.ndarray) -> None:
        if not self._failure:
            with self._noting():
                if name != self._name:
                    self._name, self._dataset = name, self._file[name]
                self._dataset[slab.start : slab.stop] = values

    def close(self) -> str:
        """Close the draft on all ranks, and return what went wrong since it was opened."""
        self.team.wait_for_all(lambda: None)
        with self._in_time():
            with self._noting():
                self._exits.close()
            return max(self.team.each(lambda: self._failure))


def _write_slabs(target: _Target, dataset: Reservation, rows: Rows) -> int:
    """Compute this rank's slabs, write them directly or through rank 0, and return their checksum.

    The writes are independent, not collective, so a rank with no rows has nothing to wait for.
    """
    team, slabs, checksum = target.team, _slabs(dataset.shape), 0
    share = share_of(len(slabs), team.rank, team.size)
    for turn in range(-(-len(slabs) // team.size)):
        own = [(slabs[index], rows(slabs[index])) for index in share[turn : turn + 1]]
        checksum += sum(_checksum(dataset, *piece) for piece in own)
        for piece in own if target.mpio else [piece for part in team.gather(own) for piece in part]:
            target.write(dataset.name, *piece)
    return checksum


def _fill(draft: Path, datasets: Sequence[Reservation], producer: Producer, team: Team, mpio: bool) -> str:
    """Write the reserved datasets, and return what went wrong."""
    target = _Target(draft, team, mpio)
    if failure := target.open():
        return failure
    try:
        own_checksum = sum(_write_slabs(target, dataset, producer(dataset.name)) for dataset in datasets)
    except SHARED_ERRORS:
        target.close()
        raise
    checksums = team.gather(own_checksum)
    return target.close() or team.lead(lambda: _verify(draft, datasets, sum(checksums)))


def _verify(draft: Path, datasets: Sequence[Reservation], expected: int) -> str:
    """Bring the draft to the disk, and read its slabs back. Return what is wrong with it."""
    total = 0
    try:
        with draft.open("r+b") as stream:
            os.fsync(stream.fileno())
        with opened(draft) as file:
            for dataset in datasets:
                stored = file[dataset.name]
                total += sum(_checksum(dataset, slab, stored[slab.start : slab.stop]) for slab in _slabs(dataset.shape))
    except (OSError, Damaged) as error:
        return str(error)
    return "" if total == expected else "some of the data did not arrive"


def publish(
    run: Run | None,
    draft: Path,
    reservations: Sequence[Reservation],
    producer: Producer,
    team: Team,
    mpio: bool,
    attributes: dict[str, str],
) -> str:
    """Write the whole of `run`, which rank 0 holds, to `draft`. `producer(name)` is called on all ranks.

    If the first try fails, rank 0 writes everything, and the reason is returned as a note for the user.
    """

    def lay_out(driver: str) -> tuple[dict[str, np.ndarray], list[Reservation]]:
        assert run
        with files.writing(draft, draft):
            missing = write_draft(draft, run, reservations, attributes | {layout.PUBLISHED: driver})
        columns = {f"results/{name}": values for name, values in layout.numeric_columns(run).items()}
        return columns, [*(Reservation(name, values.shape, float) for name, values in columns.items()), *missing]

    def attempt(mpio: bool) -> str:
        columns, datasets = team.lead(lambda: lay_out("mpio" if mpio else "serial"))
        return _fill(
            draft, datasets, lambda name: columns[name].take if name in columns else producer(name), team, mpio
        )

    trouble = attempt(mpio)
    if not trouble:
        return ""
    if again := attempt(mpio=False):
        raise InputError(f"{draft}: cannot be written ({again}). {files.TRY_AGAIN}")
    if not mpio:
        return f"the output was written a second time, since the first failed ({trouble})"
    return (
        f"the parallel write failed ({trouble}), so rank 0 gathered and wrote the output. "
        "`parallel = false` in [output] does that at once"
    )


def try_writing(folder: Path, team: Team) -> str:
    """Write a scratch file in `folder` the way that outputs are written, and return the note on it."""
    values = np.arange(1.0, 2 * team.size + 2)
    path = team.lead(lambda: folder / f"hallmpi-doctor-{uuid.uuid4().hex[:8]}.h5")
    trial = [Reservation("trial", values.shape, float)]
    try:
        return publish(Run("", "", "", "", []), path, trial, lambda name: values.take, team, has_mpio(team), {})
    finally:
        if team.leads:
            files.discard(path)
