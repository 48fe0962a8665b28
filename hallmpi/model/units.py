"""The unit of a column or an array, which says how to convert it and how to label it."""

from __future__ import annotations

from typing import NamedTuple


class Unit(NamedTuple):
    """It holds the energy unit to the power `power`, and is named after that unless it has a `label`.

    A position on the energy axis, such as mu, also moves with the on-site energy.
    """

    power: int = 0
    is_position: bool = False
    label: str = ""

    @property
    def of_error(self) -> Unit:
        return self._replace(is_position=False)

    def name(self, energy_unit: str, cell_symbol: str = "S") -> str:
        """`energy_unit` is empty for bare numbers. `cell_symbol` stands for the cell's area or volume."""
        if self.label:
            return self.label.format(cell=cell_symbol, energy=energy_unit or "energy")
        if not self.power:
            return "1"
        return (energy_unit or "energy") + (f"^{self.power}" if self.power != 1 else "")


NUMBER = Unit()
ENERGY = Unit(1)
POSITION = Unit(1, is_position=True)
ENERGY_SQUARED = Unit(2)
PER_ENERGY = Unit(-1)
HALL = Unit(label="{cell}/|e|")
KELVIN = Unit(label="K")
CM3_PER_COULOMB = Unit(label="cm^3/C")
RESISTANCE = Unit(label="hbar/e^2")
CONDUCTANCE = Unit(label="e^2/hbar")
HALL_CONDUCTANCE = Unit(label="e^2/hbar per flux |e|B{cell}/hbar")
PER_FLUX = Unit(label="per flux |e|B{cell}/hbar")
THERMOPOWER = Unit(label="k_B/|e|")
MICROOHM_CM = Unit(label="uOhm cm")
MICROVOLT_PER_KELVIN = Unit(label="uV/K")
FLUX = Unit(label="hbar/(|e| area of a cell)")
TESLA = Unit(label="T")
LORENZ = Unit(label="(k_B/e)^2")
THERMAL_CONDUCTANCE = Unit(1, label="k_B {energy}/hbar")
WATT_PER_METRE_KELVIN = Unit(label="W/(m K)")
NERNST = Unit(label="k_B/|e| per flux |e|B{cell}/hbar")
NANOVOLT_PER_KELVIN_TESLA = Unit(label="nV/(K T)")
