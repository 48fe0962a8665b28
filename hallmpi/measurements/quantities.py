"""What a measured table may hold beside T, and the names that people give to its columns."""

from __future__ import annotations

from typing import NamedTuple

from . import unit_text

# What may follow the name of a tensor.
IN_PLANE = r"(?:[ _]?(?:xx|ab|a))?(?![a-z])"
OTHER_AXES = r"\(?(?:xy|yx|yy|zz|c|perp|⊥)(?![a-z])"


class Quantity(NamedTuple):
    """`name` is that of its flag. Its values are converted to the `unit`, in which the result has the `column`."""

    name: str
    symbol: str
    column: str
    unit: unit_text.SiMultiple
    examples: tuple[str, ...]  # of units
    pattern: str  # with which a header begins, in any case
    unless: str  # what follows that in the name of another quantity

    def factor(self, text: str) -> float | None:
        return unit_text.factor_to(self.unit, text)


HALL = Quantity(
    "hall",
    "R_H",
    "hall_dc_cm3_per_C",
    unit_text.CM3_PER_COULOMB,
    ("cm3/C", "m3/(A s)", "uOhm cm/T", "1e-3 cm3/C"),
    r"(?:r[ _]*(?:hall|h)|hall(?:[ _-]?(?:coefficient|coeff?\.?|constant|koeffizient))?)(?![a-z])",
    r"(?:voltage|resist|mobility|angle|density|bar|number|conduct|factor|carrier|current|probe|sensor)",
)
# The Hall resistivity and the one across the layers have the same unit, and must not be taken for it.
RESISTIVITY = Quantity(
    "resistivity",
    "ρ",
    "resistivity_uOhm_cm",
    unit_text.MICROOHM_CM,
    ("uOhm-cm", "mOhm cm", "Ohm m"),
    rf"(?:bridge ?[0-9] )?(?:electrical |in-plane |longitudinal )?(?:resistivity|res\.|rho|ρ){IN_PLANE}",
    rf"{OTHER_AXES}|h(?:all)?(?![a-z])",
)
SEEBECK = Quantity(
    "seebeck",
    "S",
    "seebeck_uV_per_K",
    unit_text.MICROVOLT_PER_KELVIN,
    ("uV/K", "mV/K", "V/K"),
    rf"(?:seebeck(?:[ _-]?(?:coefficient|coeff?\.?))?|thermo(?:electric)?[ _-]?power|tep|s){IN_PLANE}",
    rf"{OTHER_AXES}|/ ?t(?![a-z])",
)
QUANTITIES = {each.name: each for each in (HALL, RESISTIVITY, SEEBECK)}
