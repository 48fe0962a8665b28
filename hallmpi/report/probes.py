"""The response of a row at its probe frequencies."""

from __future__ import annotations

import numpy as np

from ..model.entry import Entry
from ..model.result import Arrays
from ..parsing.quantities import ELECTRON_VOLTS, PHOTONS
from ..storage.reader import read_arrays


def frequencies(entry: Entry) -> list[float]:
    """Return them in the user's unit. They are rounded, so that those of different rows can be compared."""
    return [float(f"{omega * entry.settings.model.scale:.13g}") for omega in entry.point.transport.omega]


def wavenumber(omega: float, unit: str) -> float:
    """It is rounded, so that "1100 /cm" comes back as 1100."""
    return float(f"{omega * ELECTRON_VOLTS[unit] / PHOTONS['/cm']:.12g}") if unit else np.nan


def stored_arrays(entry: Entry) -> Arrays:
    """Return those of a finished row. An unfinished one may still hold the arrays of another scattering rate."""
    return (entry.result.arrays or read_arrays(entry, skip="k_resolved")) if entry.finished else {}


def at_probes(entry: Entry, name: str = "hall", arrays: Arrays | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and their errors, both complex, and NaN where the row has none."""
    nothing = np.full(len(entry.point.transport.omega), complex(np.nan, np.nan))
    if arrays is None:
        arrays = stored_arrays(entry) if len(nothing) else {}
    return arrays.get(f"transport/probe/{name}", nothing), arrays.get(f"transport/probe/{name}_error", nothing)
