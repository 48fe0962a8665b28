"""One row of a run: a point of a scan, the settings it is computed with, and its result."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..lattice.dispersion import Dispersion
from ..lattice.tight_binding import CellVectors, TightBinding
from ..parsing.quantities import BOLTZMANN, ELECTRON_VOLTS
from ..text import point_name
from .columns import COLUMNS, Column
from .options import OptionSet, TransportOptions
from .point import Point
from .result import Result
from .status import PENDING, RUNNING

ELEMENTARY_CHARGE, HBAR = 1.602176634e-19, 1.054571817e-34
MICRO, SQUARE_METRES = 1e6, 1e-4  # in one unit, and in a square centimetre
NANO, METRES = 1e9, 1e-2  # in one unit, and in a centimetre


@dataclass(frozen=True)
class Settings:
    """What the points of a scan share.

    `lattice_keys` is the input that gave the model, for messages.
    """

    model: TightBinding
    options: OptionSet = field(default_factory=OptionSet)
    cell_volume: float | None = None  # cm^3
    density_of_states: bool = False
    lattice_keys: tuple[tuple[str, str], ...] = ()
    layer_spacing: float | None = None  # cm

    @property
    def band(self) -> Dispersion:
        return self.model.only_band

    @property
    def cell(self) -> CellVectors:
        return self.model.cell

    def with_transport(self, **changes: Any) -> Settings:
        return replace(self, options=self.options.with_members(replace(self.options[TransportOptions], **changes)))

    @property
    def scattering_rate(self) -> float:
        """In the user's unit, as the mean over the orbitals. It is rounded, so that "5 meV" comes back as 5."""
        transport = self.options[TransportOptions]
        return float(f"{transport.mean_rate * self.model.scale:.13g}") if transport.enabled else np.nan

    @property
    def cell_symbol(self) -> str:
        """What `hall` is divided by: the cell's area or its volume."""
        return "S" if self.model.dimensions == 2 else "V"

    @property
    def bulk_scale(self) -> float:
        """R_H in cm^3/C per unit of `hall`."""
        return self.cell_volume / ELEMENTARY_CHARGE if self.cell_volume else np.nan

    @property
    def resistivity_scale(self) -> float:
        """The resistivity in microohm cm per hbar / e^2 of one layer."""
        if not (self.layer_spacing and self.options[TransportOptions].enabled):
            return np.nan
        return MICRO * HBAR / ELEMENTARY_CHARGE**2 * self.layer_spacing

    @property
    def conductivity_scale(self) -> float:
        """The conductivity in 1 / (ohm cm) per e^2 / hbar of one layer."""
        return MICRO / self.resistivity_scale

    @property
    def seebeck_scale(self) -> float:
        """k_B / |e| in microvolts per kelvin. It needs no scale, but a file without transport lacks its column."""
        return MICRO * BOLTZMANN if self.options[TransportOptions].enabled else np.nan

    @property
    def flux_per_tesla(self) -> float:
        """The flux through one cell of a layer, in units of hbar / |e|."""
        if not (self.cell_volume and self.layer_spacing):
            return np.nan
        return SQUARE_METRES * self.cell_volume / self.layer_spacing * ELEMENTARY_CHARGE / HBAR

    @property
    def tesla_per_flux(self) -> float:
        return 1 / self.flux_per_tesla if self.options[TransportOptions].enabled else np.nan

    @property
    def nernst_scale(self) -> float:
        """k_B / |e| per flux, in nanovolts per kelvin and tesla."""
        return NANO * BOLTZMANN / self.tesla_per_flux

    @property
    def thermal_scale(self) -> float:
        """The thermal conductivity in W / (m K) per k_B eV / hbar of one layer."""
        return BOLTZMANN * self.conductivity_scale / METRES

    def laboratory_scale(self, column: Column, energy_unit: str) -> float:
        """Return the factor from a column's source to the column. It is NaN where a scale is not known."""
        electron_volts = ELECTRON_VOLTS.get(energy_unit, np.nan) ** COLUMNS[column.source].unit.power
        return getattr(self, column.scale) * electron_volts


class Origin(NamedTuple):
    path: Path
    row: int


@dataclass
class Entry:
    """`source` is the file and row that hold the arrays, when `result` does not.

    Of two stored versions of an entry, the one with the higher `revision` is the later. Where the input gives `mu`,
    n is that of the result. Where a scan has several scattering rates, `scanned_rate` tells its rows apart. A row that
    `follows` is still to be computed, and will start from the solution at the scan's first rate.
    """

    scan: str
    method: str
    U: float
    n: float
    T: float
    settings: Settings
    result: Result = field(default_factory=lambda: Result(status=PENDING))
    revision: int = 0
    source: Origin | None = None
    mu: float | None = None
    J: float = 0.0
    scanned_rate: float | None = None
    follows: bool = False

    def __post_init__(self) -> None:
        if self.mu is not None:
            self.n = self.result.n

    @property
    def point(self) -> Point:
        return Point(self.method, self.settings.model, self.U, self.n, self.T, self.settings.options, self.mu, self.J)

    @property
    def scattering_rate(self) -> float:
        return self.settings.scattering_rate if self.scanned_rate is None else self.scanned_rate

    @property
    def place(self) -> str:
        """The point, whatever its scattering rate."""
        filling = f"{self.n:.12g}" if self.mu is None else f"mu={self.mu:.12g}"
        return f"{self.method} {self.U:.12g} {filling} {self.T:.12g}" + (f" J={self.J:.12g}" if self.J else "")

    def name_in(self, unit: str) -> str:
        """Return the point for a message, with the `unit` of its energies if that is known."""
        T = self.T * ELECTRON_VOLTS[unit] / BOLTZMANN if unit else self.T
        rate = "" if self.scanned_rate is None else f", scattering_rate = {self.scanned_rate:g} {unit}".rstrip()
        return point_name(self.U, self.n, T, self.mu, self.J, unit) + rate

    @property
    def key(self) -> tuple[str, str]:
        return self.scan, self.place + ("" if self.scanned_rate is None else f" rate={self.scanned_rate:.12g}")

    @property
    def finished(self) -> bool:
        return self.result.status not in (PENDING, RUNNING)

    def number(self, column: Column, energy_unit: str) -> float:
        """Return a number of the result, or one that follows from it in the laboratory's units."""
        if column.source:
            return getattr(self.result, column.source) * self.settings.laboratory_scale(column, energy_unit)
        return getattr(self.result, column.name)

    def __str__(self) -> str:
        return f'scan "{self.scan}", {self.method} at {self.name_in("")}'
