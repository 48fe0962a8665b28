"""The Python interface: one point, a whole input, and results as arrays."""

from __future__ import annotations

import contextlib
import functools
import os
import warnings
import zlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.linalg  # noqa: F401 (loads SciPy's BLAS, so that its threads can be limited too)
from threadpoolctl import ThreadpoolController

from .config import job_of, parse_job, read_job
from .config.sections import section_keys
from .errors import InputError
from .machine.mpi import Team
from .machine.threads import libraries_left_to_us
from .methods import driver
from .model.columns import COLUMNS, LABORATORY_NUMBERS, NUMBERS, WORDS, LaboratoryNumbers, Numbers, Words
from .model.point import Context
from .report import frames
from .report.layout import aligned, typeset, with_error
from .runner.faults import aborting
from .runner.progress import PointProgress
from .storage import layout
from .text import point_name

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

MOST_NAMED = 6
SEE_THE_REST = 'Read a column as in results["hall"], choose rows with select(), or see all with to_pandas().'
_ALONE = Team()  # keeps its zone reductions from call to call


@dataclass(frozen=True, repr=False)
class PointResult(Words, LaboratoryNumbers, Numbers):
    """The columns of one point, named as in `export`; NaN where one does not apply. Check `status`."""

    arrays: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    n: float = field(default=np.nan, kw_only=True)
    U: float = field(default=np.nan, kw_only=True)
    J: float = field(default=np.nan, kw_only=True)
    T: float = field(default=np.nan, kw_only=True)
    T_kelvin: float = field(default=np.nan, kw_only=True)
    scattering_rate: float = field(default=np.nan, kw_only=True)
    method: str = field(default="", kw_only=True)
    energy_unit: str = field(default="", kw_only=True)

    def __repr__(self) -> str:
        T = self.T_kelvin if self.energy_unit else self.T
        place = point_name(self.U, self.n, T, J=self.J, unit=self.energy_unit) if np.isfinite(self.n) else "no point"
        rate = (
            f", scattering_rate = {self.scattering_rate:g} {self.energy_unit}".rstrip()
            if self.scattering_rate > 0
            else ""
        )
        rows = [["name", "value", "unit"]]
        for column in (own for own in NUMBERS if own.heading):
            for own in (column, *(twin for twin in LABORATORY_NUMBERS if twin.source == column.name)):
                value = with_error(getattr(self, own.name), getattr(self, own.error_name, np.nan), own.digits)
                unit = "" if own.source or "{cell}" in own.unit.label else typeset(own.unit, self.energy_unit, "")
                rows += [[own.name, value, unit]] if value else []
        lines = aligned(rows, (0, 1, 2))[1:] + ([f"warning: {self.warning}"] if self.warning else [])
        return "\n  ".join([f"<hallmpi.PointResult {self.method} at {place}{rate}: {self.status}", *lines]) + ">"


class Results:
    """The rows of a results file, as returned by `run` and `load`. `results["hall"]` is a column."""

    def __init__(self, run: layout.Run, path: Path) -> None:
        self._run, self._path = run, path
        self.title: str = run.title
        self.energy_unit: str = run.unit
        text = {name: np.array(words, str) for name, words in layout.text_columns(run.entries).items()}
        self._columns = text | layout.numeric_columns(run)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(self._columns)

    def __len__(self) -> int:
        return len(self._run.entries)

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self._columns:
            raise KeyError(f"no column {column!r}; there are {', '.join(self._columns)}")
        return self._columns[column].copy()

    def __repr__(self) -> str:
        from .report.table import USUAL_WIDTH, format_summary

        head = f"<hallmpi.Results {self.title!r}: {len(self)} rows>"
        return f"{head}\n{format_summary(self._run, USUAL_WIDTH, self._path, SEE_THE_REST)}" if len(self) else head

    @property
    def units(self) -> dict[str, str]:
        """That of each numeric column. "1" is a pure number, and "energy" the unit of an input with bare numbers."""
        cell = layout.cell_symbol(self._run.entries)
        numeric = (COLUMNS[name] for name in self._columns if COLUMNS[name].kind is not str)
        return {column.name: column.unit.name(self.energy_unit, cell) for column in numeric}

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each point. `attrs["units"]` has the unit of each column."""
        return frames.data_frame(self._columns, self.units, {"title": self.title, "energy_unit": self.energy_unit})

    def to_xarray(self) -> Any:
        """Return a Dataset whose dimensions are what the rows vary. Each variable has the attribute `units`."""
        is_mu_given = all(entry.mu is not None for entry in self._run.entries)
        about = {"title": self.title, "energy_unit": self.energy_unit}
        return frames.dataset(self._columns, self.units, about, is_mu_given)

    def select(self, **values: str | float | Collection[str | float]) -> Results:
        """Return the rows whose columns have these values, as in `select(method="dmft", U=[2, 4], T="300 K")`.

        A value that cannot be understood raises InputError. A scan, U, J, n or T that no row has gives a warning.
        """
        from .report.selection import as_values, matching

        keep = np.ones(len(self), bool)
        for name, wanted in values.items():
            column, has_one = self[name], np.zeros(len(self), bool)
            for value in as_values(wanted):
                found = matching(name, column, value, self._run.entries, self.energy_unit)
                if name in ("scan", "U", "J", "n", "T") and len(self) and not found.any():
                    present = ", ".join(map(str, np.unique(column)[:MOST_NAMED].tolist()))
                    message = f"no row has {name} = {value!r}. The column holds values such as {present}."
                    warnings.warn(message, RuntimeWarning, stacklevel=2)
                has_one |= found
            keep &= has_one
        entries = [self._run.entries[row] for row in np.flatnonzero(keep)]
        chosen = Results(replace(self._run, entries=entries), self._path)
        chosen._columns = {name: column[keep] for name, column in self._columns.items()}
        return chosen

    def arrays(self, row: int = 0) -> dict[str, np.ndarray]:
        """Read what lies behind one row: Sigma, G, the poles, the iterations."""
        from .storage.reader import read_arrays, relocated

        return read_arrays(relocated(self._run.entries[row], self._path))


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@contextlib.contextmanager
def _one_blas_thread() -> Iterator[None]:
    with _libraries().select(internal_api=libraries_left_to_us()).limit(limits=1):
        yield


def _warn_of_other_arguments(team: Team, function: str, arguments: object) -> None:
    if len(set(team.each(lambda: repr(arguments)))) > 1:
        message = (
            f"the ranks of `comm` gave hallmpi.{function} different arguments, and all get the result for those of "
            "rank 0. For a separate calculation on each rank, leave out `comm`."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def solve(
    method: str,
    *,
    n: float | None = None,
    T: float | str,
    mu: float | str | None = None,
    U: float | str = 0.0,
    J: float | str = 0.0,
    lattice: Mapping[str, Any] | None = None,
    dmft: Mapping[str, Any] | None = None,
    numerics: Mapping[str, Any] | None = None,
    comm: Intracomm | None = None,
    progress: bool | None = None,
    **tables: Mapping[str, Any] | None,
) -> PointResult:
    """Compute one point, and write nothing.

    `lattice`, `dmft`, `numerics` and `transport` take the keys of the input's tables, as does any other table that
    a method declares. The default lattice is the paper's, t = t' = -1. `free` and `external` take `mu` in place
    of n. With `comm`, all its ranks must call, and all get the result. A point that takes more than a few seconds
    shows its `progress`; by default only on a terminal or in a notebook.

    >>> round(solve("free", n=1.54, T=1).hall, 5)
    2.44574
    """
    if unknown := sorted(tables.keys() - section_keys().keys()):
        raise TypeError(f"solve() got an unexpected keyword argument {unknown[0]!r}")
    if n is None and mu is None:
        raise TypeError("solve() needs the keyword argument 'n', or 'mu' in its place")
    document = {
        "lattice": {"t": -1.0} if lattice is None else lattice,
        **{name: keys for name, keys in dict(tables, dmft=dmft, numerics=numerics).items() if keys is not None},
        "scan": {"methods": method, "U": U, "J": J, "T": T}
        | {name: value for name, value in (("n", n), ("mu", mu)) if value is not None},
    }
    team = _ALONE if comm is None else Team(comm)
    _warn_of_other_arguments(team, "solve", document)
    with aborting(team), _one_blas_thread():
        job = team.lead(lambda: parse_job(document, "hallmpi.solve", Path()))
        entry, *others = job.entries()
        if others:
            raise InputError("hallmpi.solve computes one point. Loop over the values, or use hallmpi.run.")
        with contextlib.closing(PointProgress(progress if team.leads else False)) as watch:
            context = Context(team, {}, lambda _, done: watch.report(done), watch.report, watch.report_error)
            entry = replace(entry, result=driver.solve(entry.point, context))
            watch.finish()
    columns: dict[str, Any] = {
        column.name: float(entry.number(column, job.unit)) for column in NUMBERS + LABORATORY_NUMBERS
    }
    columns |= {column.name: getattr(entry.result, column.name) for column in WORDS}
    columns |= {name: getattr(entry, name) for name in ("method", "U", "J", "n", "T", "scattering_rate")}
    kelvin = layout.in_kelvin(entry.T, job.unit) if job.unit else np.nan
    return PointResult(**columns, arrays=entry.result.arrays, T_kelvin=kelvin, energy_unit=job.unit)


def run(
    input: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str] | None = None,
    *,
    fresh: bool = False,
    progress: bool = False,
    comm: Intracomm | None = None,
) -> Results:
    """Run or resume an input as the command line does, and return its results.

    The input is a file, or a dictionary with the same keys. By default, the output of a dictionary is named after its
    content, so that the same one resumes and another starts anew.

    If the SLURM allocation ends first, some rows are unfinished, and a RuntimeWarning says so.
    """
    from .runner.output_file import default_output
    from .runner.progress import Progress
    from .runner.session import Session
    from .runner.stopping import Alarm

    team = Team(comm)
    _warn_of_other_arguments(
        team, "run", (input if isinstance(input, Mapping) else os.fspath(input), output and Path(output), fresh)
    )
    with aborting(team):
        job = team.lead(lambda: job_of(input, "hallmpi.run") if isinstance(input, Mapping) else read_job(Path(input)))
    name = Path(f"hallmpi_{zlib.crc32(job.text.encode()):08x}" if isinstance(input, Mapping) else input)
    target = default_output(name) if output is None else Path(output)
    with _one_blas_thread():
        reason = Session(job, target, team, Alarm(), Progress(quiet=not (progress and team.leads))).run(fresh)
    if reason:
        message = (
            f"hallmpi.run was stopped by {reason}, so some rows of {target} are unfinished. Call it again to resume."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return team.lead(lambda: load(target))


def load(path: str | os.PathLike[str]) -> Results:
    """Read a results file, finished or not."""
    from .storage.reader import read_run

    return Results(read_run(Path(path).absolute()), Path(path).absolute())
