"""Matching an input against stored work: what is reused, what goes on, and what is refused."""

from __future__ import annotations

import functools
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import methods
from ..config import Job
from ..config.scan import Scan
from ..errors import InputError
from ..lattice.dispersion import ROUNDING
from ..lattice.tight_binding import TightBinding
from ..model.entry import Entry, Settings
from ..model.options import TRANSPORT_KEYS, TransportOptions
from ..model.result import Result
from ..model.status import OK, PENDING, RUNNING
from ..storage.layout import Run
from ..storage.reader import Damaged, read_state

Key = tuple[str, str]  # of an Entry

CURE = "Undo the change, choose another output with -o, or discard the stored work with --fresh."
FIRST_RELEASE = " (or hallmpi 1.0 stored it, which read no _wsvec.dat and could drop the wrong bonds)"


def _has_hoppings_of(old: TightBinding, new: TightBinding) -> bool:
    if old.band and new.band:
        return old.band.has_hoppings_of(new.band)
    if (old.matrices.shape, old.spinors) != (new.matrices.shape, new.spinors) or not np.array_equal(
        old.vectors, new.vectors
    ):
        return False
    return np.allclose(old.matrices, new.matrices, 0, ROUNDING * old.scale) and np.allclose(
        old.positions, new.positions, 0, ROUNDING
    )


def _has_field_of(old: TightBinding, new: TightBinding) -> bool:
    return old.band.has_field_of(new.band) if old.band and new.band else np.allclose(old.field, new.field, 0, ROUNDING)


def _has_heights_of(old: TightBinding, new: TightBinding) -> bool:
    """The resistivity along the field depends on them."""
    return np.allclose(np.outer(old.heights, old.heights), np.outer(new.heights, new.heights), 0, ROUNDING)


def _band_conflict(old: Settings, new: Settings) -> str | None:
    has_hoppings = _has_hoppings_of(old.model, new.model)
    if has_hoppings and _has_field_of(old.model, new.model):
        return None
    before, after = dict(old.lattice_keys), dict(new.lattice_keys)
    for key in {**after, **before}:
        if before.get(key) != after.get(key):
            return f"lattice.{key} was {before.get(key, 'not set')} and is now {after.get(key, 'not set')}"
    if has_hoppings:
        return "the direction of the field in the cell has changed"
    if not old.model.band:
        return "the hoppings or the centres of the orbitals have changed"
    if "wannier90" in after:
        return "the band in lattice.wannier90 has changed" + ("" if old.cell else FIRST_RELEASE)
    return "the band in lattice.hoppings has changed"


def _shown(value: Any) -> str:
    return "not set" if value is None else str(value).strip("(,)")


@functools.lru_cache(maxsize=256)
def _conflict(method: str, solver: str, old: Settings, new: Settings, is_same_scan: bool) -> str | None:
    if reason := _band_conflict(old, new):
        return reason
    for key in methods.named(method).defining_keys_for(old.options, solver):
        was, now = old.options.value(key), new.options.value(key)
        if was != now and not (is_same_scan and methods.named(method).tolerates(key, old.options, new.options)):
            return f"{key} was {_shown(was)} and is now {_shown(now)}"
    return None


def conflict(stored: Entry, new: Settings, is_same_scan: bool) -> str | None:
    """Name the key whose change makes this stored work wrong.

    Another scan's work must be what this one would compute, or a restart would change the numbers.
    """
    return _conflict(stored.method, stored.result.solver, stored.settings, new, is_same_scan)


def _settings_for(stored: Entry, scan: Scan) -> Settings:
    """Where each T has its own self-energy, a stored T that the scan no longer names keeps the one it had."""
    for T, settings in zip(scan.T, scan.by_T, strict=False):
        if f"{T:.12g}" == f"{stored.T:.12g}":
            return settings
    if not scan.by_T:
        return scan.settings
    return replace(scan.settings, options=scan.settings.options.with_members(stored.settings.options[TransportOptions]))


def _refuse_conflicts(job: Job, unit: str, stored: Iterable[Entry], place: str) -> None:
    """A scan may not mix results of two different problems."""
    scans = {scan.name: scan for scan in job.scans}
    distinct = {(entry.scan, entry.method, entry.result.solver, entry.T, id(entry.settings)): entry for entry in stored}
    if distinct and unit != job.unit:
        was, now = (name or "no unit" for name in (unit, job.unit))
        raise InputError(f"{place}: the unit of lattice.t, or of the hoppings, was {was} and is now {now}. {CURE}")
    for entry in distinct.values():
        # Rows that this hallmpi could not write back whole are refused, even if the input no longer names them.
        methods.named(entry.method).defining_keys_for(entry.settings.options, entry.result.solver)
        if entry.scan in scans and (
            reason := conflict(entry, _settings_for(entry, scans[entry.scan]), is_same_scan=True)
        ):
            raise InputError(f'{place}: scan "{entry.scan}" is stored with other settings: {reason}. {CURE}')


def _wants_more(stored: Entry, new: Settings) -> bool:
    method, old = methods.of(stored.point), stored.settings
    if method.has_density_of_states and new.density_of_states and not old.density_of_states:
        return True
    if old.options[TransportOptions].enabled and old.cell and not _has_heights_of(old.model, new.model):
        return True
    # A method without transport runs again only to say so.
    keys = (*method.goal_keys, *(TRANSPORT_KEYS if method.has_transport else ["transport.enabled"]))
    return any(old.options.value(key) != new.options.value(key) for key in keys)


def _damage(entry: Entry, goes_on: bool) -> str | None:
    if entry.result.status == OK and not np.isfinite(entry.result.hall):
        return f"the stored result of {entry} is NaN"
    try:
        if goes_on and methods.of(entry.point).resumes:
            read_state(entry)
    except Damaged as error:
        return str(error)
    return None


def _reused(old: Entry, wanted: Entry, notes: list[str]) -> tuple[Entry, bool]:
    """Return the row that stored work gives to a point of the input, and whether it must be computed again."""
    again = not old.finished or _wants_more(old, wanted.settings)
    if damage := _damage(old, again):
        notes.append(f"{damage}; this point starts again")
        kept = old.result if old.finished and np.isfinite(old.result.hall) else Result(status=PENDING)
        old, again = replace(old, result=kept, source=None), True
    # A row keeps the settings of its stored result until a new result replaces it.
    settings = wanted.settings
    if again or old.settings.density_of_states > settings.density_of_states:
        model = replace(old.settings.model, cell=settings.cell) if settings.model.band else settings.model
        settings = replace(
            old.settings, model=model, cell_volume=settings.cell_volume, layer_spacing=settings.layer_spacing
        )
    row = replace(old, scan=wanted.scan, settings=settings, scanned_rate=wanted.scanned_rate)
    if wanted.scanned_rate is None or old.scattering_rate == wanted.scanned_rate:
        return row, again
    # The numbers belong to another rate, and only the solution behind them is of use.
    if not (old.source and methods.of(wanted.point).keeps_solution):
        return wanted, True
    return replace(row, result=Result(status=RUNNING, solver=old.result.solver)), True


def _best_of(others: Sequence[Entry], wanted: Entry, is_first_rate: bool) -> Entry | None:
    """Choose among the stored work for the same point, which another scan or another rate may have done."""
    alike = [other for other in others if not conflict(other, wanted.settings, is_same_scan=False)]
    same_rate = [other for other in alike if other.scattering_rate == wanted.scattering_rate]
    return next(iter(same_rate or (alike if is_first_rate else ())), None)


def _superseded(others: Iterable[Entry], job: Job, rows: Sequence[Entry], stored: Iterable[Entry]) -> set[Key]:
    """Return those of the `others` that would stand twice, since a scan was renamed or has come to list its rates.

    A scan counts as renamed if one of the job's scans holds most of its rows. Two inputs may share an output.
    """
    rows_at = defaultdict(list)
    for row in rows:
        rows_at[row.place].append(row)
    twins = {
        (old.key, row.scan)
        for old in others
        for row in rows_at[old.place]
        if row.source == old.source or (row.finished and not conflict(old, row.settings, is_same_scan=False))
        if row.result.status == old.result.status and not _wants_more(old, row.settings)
    }
    sizes, shared = Counter(entry.scan for entry in stored), Counter((old[0], new) for old, new in twins)
    named = {scan.name for scan in job.scans}
    return {
        (old, point)
        for (old, point), new in twins
        if old == new or (old not in named and 2 * shared[old, new] > sizes[old])
    }


def reconcile(job: Job, run: Run, place: str) -> list[Entry]:
    """Make `run` hold the job's points followed by any other stored ones, and return those left to compute.

    Where the scattering rate is scanned, the later rates go on from the solution at the first.
    """
    stored = {entry.key: entry for entry in run.entries if entry.result.status != PENDING}
    _refuse_conflicts(job, run.unit, stored.values(), place)
    others, by_place = dict(stored), defaultdict(list)
    for entry in stored.values():
        by_place[entry.place].append(entry)

    rows, settled, left = [], [], []
    first_rates: dict[Key, Entry | None] = {}  # None where that row is left to compute
    for entry in job.entries():
        point = (entry.scan, entry.place)
        old = others.pop(entry.key, None) or _best_of(by_place[entry.place], entry, point not in first_rates)
        if not old and point in first_rates and methods.of(entry.point).keeps_solution:
            old = first_rates[point]
            entry.follows = old is None
        row, again = _reused(old, entry, run.notes) if old else (entry, True)
        first_rates.setdefault(point, None if again else row)
        rows.append(row)
        if again:
            left.append(replace(row, settings=entry.settings) if old else entry)
        if old and not _wants_more(row, entry.settings):
            settled.append(row)
    for key in _superseded(others.values(), job, settled, stored.values()):
        del others[key]
    if others and not job.is_one_step:
        run.notes.append(f"{len(others)} stored points that the input no longer names are kept")
    run.entries = rows + list(others.values())
    run.title, run.input_text, run.unit = job.title, job.text, job.unit
    return left
