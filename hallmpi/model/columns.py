"""The columns of a result. A line here reaches the file, the CSV, the table of `show` and the Python API.

The names are released, and never change. A column that is added must be declared `is_late`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

from . import units
from .units import CM3_PER_COULOMB, ENERGY, HALL, KELVIN, NUMBER, POSITION, Unit


@dataclass(frozen=True)
class Column:
    name: str = ""
    unit: Unit = NUMBER
    kind: type = float  # int for a count, str for words
    heading: str = ""  # in the table of `show`, which leaves out a column that has none unless it is asked for
    digits: int = 7  # the most that the table shows
    magnified: float = 1.0  # the table shows the value times this, and says so
    is_late: bool = False  # whether a release lacked it; where a file does, it reads as empty
    # A column in the laboratory's unit is the column `source`, times that property `scale` of the row's Settings.
    # The source's energies are first converted to eV.
    source: str = ""
    scale: str = ""

    @property
    def error_name(self) -> str:
        """hall has hall_error, and hall_cm3_per_C has hall_error_cm3_per_C."""
        stem = self.source or self.name
        return self.name.replace(stem, f"{stem}_error", 1)

    @property
    def empty(self) -> Any:
        return "" if self.kind is str else math.nan


def column(unit: Unit = NUMBER, *, default: Any = None, **traits: Any) -> Any:
    """Declare a field as a column, with the `traits` of Column. A late one leaves the released positions alone."""
    declared = Column(unit=unit, **traits)
    return field(
        default=declared.empty if default is None else default,
        kw_only=declared.is_late,
        metadata={"column": declared},
    )


def _converted(unit: Unit, scale: str) -> Callable[..., Any]:
    return partial(column, unit, scale=scale, digits=5, is_late=True)


_in_cm3_per_C = _converted(CM3_PER_COULOMB, "bulk_scale")
_in_uOhm_cm = _converted(units.MICROOHM_CM, "resistivity_scale")
_in_uV_per_K = _converted(units.MICROVOLT_PER_KELVIN, "seebeck_scale")
_in_tesla = _converted(units.TESLA, "tesla_per_flux")
_in_W_per_m_K = _converted(units.WATT_PER_METRE_KELVIN, "thermal_scale")
_in_nV_per_K_T = _converted(units.NANOVOLT_PER_KELVIN_TESLA, "nernst_scale")
_late = partial(column, digits=5, is_late=True)


@dataclass(frozen=True)
class Numbers:
    """What a method computes. NaN marks a number that does not apply."""

    hall: float = column(HALL, heading="R_H(∞)")
    hall_error: float = column(HALL)
    mu: float = column(POSITION, heading="mu", digits=6)
    mu_error: float = column(ENERGY)
    kinetic_energy: float = column(ENERGY)
    kinetic_energy_error: float = column(ENERGY)
    double_occupancy: float = column(heading="double occ.", digits=5)
    double_occupancy_error: float = column()
    iterations: float = column(kind=int)
    sweeps: float = column(kind=int)
    mesh: float = column(kind=int)
    sigma_mesh: float = column(kind=int)
    hall_dc: float = column(HALL, heading="R_H(dc)", is_late=True)
    hall_dc_error: float = column(HALL, is_late=True)
    resistivity: float = column(units.RESISTANCE, heading="ρ", digits=5, is_late=True)
    resistivity_error: float = column(units.RESISTANCE, is_late=True)
    seebeck: float = column(units.THERMOPOWER, heading="S", digits=5, is_late=True)
    seebeck_error: float = column(units.THERMOPOWER, is_late=True)
    sign: float = column(heading="sign", digits=3, is_late=True)
    sign_error: float = column(is_late=True)
    n_error: float = column(is_late=True)
    double_counting: float = column(ENERGY, heading="double counting", digits=5, is_late=True)
    hall_number: float = _late(heading="n_H")
    hall_number_error: float = _late()
    cot_hall_angle: float = _late(units.FLUX, heading="B cot θ_H")
    cot_hall_angle_error: float = _late(units.FLUX)
    lorenz: float = _late(units.LORENZ, heading="κ/σT")
    lorenz_error: float = _late(units.LORENZ)
    thermal_conductivity: float = _late(units.THERMAL_CONDUCTANCE, heading="κ")
    thermal_conductivity_error: float = _late(units.THERMAL_CONDUCTANCE)
    nernst: float = _late(units.NERNST, heading="Nernst")
    nernst_error: float = _late(units.NERNST)
    resistivity_yy: float = _late(units.RESISTANCE, heading="ρ_yy")
    resistivity_yy_error: float = _late(units.RESISTANCE)
    resistivity_zz: float = _late(units.RESISTANCE, heading="ρ_zz")
    resistivity_zz_error: float = _late(units.RESISTANCE)
    Z: float = _late(heading="Z")
    Z_error: float = _late()


@dataclass(frozen=True)
class LaboratoryNumbers:
    """The same in the laboratory's units, where the input gives the scales."""

    hall_cm3_per_C: float = column(
        CM3_PER_COULOMB, source="hall", scale="bulk_scale", heading="R_H(∞)", magnified=1e4, digits=5
    )
    hall_error_cm3_per_C: float = column(CM3_PER_COULOMB, source="hall_error", scale="bulk_scale", is_late=True)
    hall_dc_cm3_per_C: float = _in_cm3_per_C(source="hall_dc", heading="R_H(dc)", magnified=1e4)
    hall_dc_error_cm3_per_C: float = _in_cm3_per_C(source="hall_dc_error")
    resistivity_uOhm_cm: float = _in_uOhm_cm(source="resistivity", heading="ρ")
    resistivity_error_uOhm_cm: float = _in_uOhm_cm(source="resistivity_error")
    seebeck_uV_per_K: float = _in_uV_per_K(source="seebeck", heading="S")
    seebeck_error_uV_per_K: float = _in_uV_per_K(source="seebeck_error")
    cot_hall_angle_T: float = _in_tesla(source="cot_hall_angle", heading="B cot θ_H")
    cot_hall_angle_error_T: float = _in_tesla(source="cot_hall_angle_error")
    thermal_conductivity_W_per_m_K: float = _in_W_per_m_K(source="thermal_conductivity", heading="κ")
    thermal_conductivity_error_W_per_m_K: float = _in_W_per_m_K(source="thermal_conductivity_error")
    nernst_nV_per_K_T: float = _in_nV_per_K_T(source="nernst", heading="Nernst")
    nernst_error_nV_per_K_T: float = _in_nV_per_K_T(source="nernst_error")
    resistivity_yy_uOhm_cm: float = _in_uOhm_cm(source="resistivity_yy", heading="ρ_yy")
    resistivity_yy_error_uOhm_cm: float = _in_uOhm_cm(source="resistivity_yy_error")
    resistivity_zz_uOhm_cm: float = _in_uOhm_cm(source="resistivity_zz", heading="ρ_zz")
    resistivity_zz_error_uOhm_cm: float = _in_uOhm_cm(source="resistivity_zz_error")


@dataclass(frozen=True)
class Words:
    """What a method says about its numbers."""

    status: str = column(kind=str, default="ok")
    warning: str = column(kind=str)
    solver: str = column(kind=str, is_late=True)


def _columns_of(group: type) -> tuple[Column, ...]:
    return tuple(replace(part.metadata["column"], name=part.name) for part in fields(group))


NUMBERS, LABORATORY_NUMBERS, WORDS = map(_columns_of, (Numbers, LaboratoryNumbers, Words))
# These say which point a row is.
LABELS = (Column("scan", kind=str), Column("method", kind=str))
COORDINATES = (Column("U", ENERGY, heading="U"), Column("n", heading="n"), Column("T", ENERGY, heading="T"))
HUNDS_J = Column("J", ENERGY, heading="J", is_late=True)  # it is 0 where a file lacks it
SCATTERING_RATE = Column("scattering_rate", ENERGY, heading="Γ", is_late=True)
T_KELVIN = Column("T_kelvin", KELVIN, heading="T")

COLUMNS = {
    each.name: each
    for each in (*LABELS, *WORDS, *COORDINATES, HUNDS_J, SCATTERING_RATE, *NUMBERS, T_KELVIN, *LABORATORY_NUMBERS)
}
