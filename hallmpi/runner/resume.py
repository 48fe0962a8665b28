"""Matching an input against stored work: what is reused, what goes on, and what is refused."""

from __future__ import annotations

import functools
from collections import defaultdict
from dataclasses import fields, replace

import numpy as np

from ..config import Job
from ..errors import InputError
from ..methods.asymptotes import METHODS as CLOSED_FORMS
from ..model.entry import Entry, Settings
from ..model.result import OK, PENDING, Result
from ..storage.layout import Run
from ..storage.reader import Damaged, read_state

# These say when to stop, and so may change. Any other key changes what is being computed.
GOALS = ("target_error", "max_iterations", "max_sweeps")
SOLVER_KEYS = {"hirsch-fye": ("slices", "seed", "sweeps", "chains", "kernel", "start"), "ed": ("bath_sites",)}
CURE = "Undo the change, choose another output with -o, or discard the stored work with --fresh."
FIRST_RELEASE = " (or hallmpi 1.0 stored it, which read no _wsvec.dat and could drop the wrong bonds)"


@functools.lru_cache(maxsize=256)
def conflict(method: str, old: Settings, new: Settings) -> str | None:
    """Name the key whose change makes stored work of this method wrong."""
    if not (old.band.has_hoppings_of(new.band) and old.band.has_field_of(new.band)):
        before, after = dict(old.lattice_keys), dict(new.lattice_keys)
        for key in {**after, **before}:
            if before.get(key) != after.get(key):
                return f"lattice.{key} was {before.get(key, 'not set')} and is now {after.get(key, 'not set')}"
        if old.band.has_hoppings_of(new.band):
            return "the direction of the field in the cell has changed"
        if "wannier90" in after:
            return "the band in lattice.wannier90 has changed" + FIRST_RELEASE * (not old.cell)
        return "the band in lattice.hoppings has changed"
    numerics = {"perturbation": [field.name for field in fields(old.numerics)], "dmft": ["mesh", "frequencies"]}
    keys = [("numerics", key) for key in numerics.get(method, [] if method in CLOSED_FORMS else ["mesh"])]
    if method == "dmft":
        keys += [("dmft", key) for key in ("solver", *SOLVER_KEYS[old.dmft.solver])]
    for table, key in keys:
        was, now = (getattr(getattr(settings, table), key) for settings in (old, new))
        if was != now:
            was, now = ("not set" if value is None else str(value).strip("(,)") for value in (was, now))
            return f"{table}.{key} was {was} and is now {now}"
    return None


def _wants_more(stored: Entry, new: Settings) -> bool:
    old = stored.settings
    if stored.method != "dmft":
        return stored.method in ("free", "atomic") and new.density_of_states and not old.density_of_states
    return any(getattr(old.dmft, goal) != getattr(new.dmft, goal) for goal in GOALS)


def _damage(entry: Entry, needs_state: bool) -> str | None:
    if entry.result.status == OK and not np.isfinite(entry.result.hall):
        return f"the stored result of {entry} is NaN"
    try:
        if needs_state and entry.method == "dmft":
            read_state(entry)
    except Damaged as error:
        return str(error)
    return None


def reconcile(job: Job, run: Run, place: str) -> list[Entry]:
    """Make `run` hold the job's points followed by any other stored ones, and return those left to compute.

    A row keeps the settings of its stored result until a new result replaces it.
    """
    stored = {entry.key: entry for entry in run.entries if entry.result.status != PENDING}
    by_place, by_method = defaultdict(list), defaultdict(dict)  # type: ignore[var-annotated]
    for entry in stored.values():
        by_place[entry.place].append(entry)
        by_method[entry.scan, entry.method][id(entry.settings)] = entry.settings
    if stored and run.unit != job.unit:
        was, now = (unit or "no unit" for unit in (run.unit, job.unit))
        raise InputError(f"{place}: the unit of lattice.t, or of the hoppings, was {was} and is now {now}. {CURE}")
    for scan in job.scans:
        for (name, method), group in by_method.items():
            for settings in group.values() if name == scan.name else ():
                if reason := conflict(method, settings, scan.settings):
                    raise InputError(f'{place}: scan "{name}" is stored with other settings: {reason}. {CURE}')

    rows, todo = [], []
    for entry in job.entries():
        alike = (other for other in by_place[entry.place] if not conflict(entry.method, other.settings, entry.settings))
        old = stored.pop(entry.key, None) or next(alike, None)
        if old is None:
            rows.append(entry)
            todo.append(entry)
            continue
        again = not old.finished or _wants_more(old, entry.settings)
        if damage := _damage(old, again):
            run.notes.append(f"{damage}; this point starts again")
            kept = old.result if old.finished and np.isfinite(old.result.hall) else Result(status=PENDING)
            old, again = replace(old, result=kept, source=None), True
        settings = entry.settings
        if again or old.settings.density_of_states > settings.density_of_states:
            settings = replace(old.settings, cell_volume=settings.cell_volume, cell=settings.cell)
        rows.append(replace(old, scan=entry.scan, settings=settings))
        if again:
            todo.append(replace(rows[-1], settings=entry.settings))
    if stored:
        run.notes.append(f"{len(stored)} stored points that the input no longer names are kept")
    run.entries = rows + list(stored.values())
    run.title, run.input_text, run.unit = job.title, job.text, job.unit
    return todo
