"""What the header of a measured table says: which column is which, and in what unit."""

from __future__ import annotations

import re

from ..text import plain

TEMPERATURE = r"(?:sample ?)?(?:temperature|temperatur|température|temp|t)(?![a-z])\.?"
HALL = r"(?:r[ _]?\{?(?:hall|h)\}?|hall(?:[ _-]?(?:coefficient|coeff?\.?|constant|koeffizient))?)(?![a-z])"
ERROR = r"(?:errors?|err|sigma|std(?:ev)?|uncertainty|unc|delta|σ|δ|±|\+/-)"
BARE_UNIT = r"[\s_,:]*(?:in\s+|/\s*)?[(\[]?\s*(.*?)\s*[)\]]?"
VOLUMES = {"cm": 1.0, "m": 1e6, "mm": 1e-3}
TEMPERATURES = {"k": (1.0, 0.0), "kelvin": (1.0, 0.0), "°k": (1.0, 0.0), "mk": (1e-3, 0.0), "°c": (1.0, 273.15)}


def classify(cell: str) -> tuple[str, str]:
    """Return "T", "hall", "error" or nothing, and the rest of the cell, which should be the unit."""
    text = plain(cell).lower().replace("$", "")
    patterns = (
        (
            "error",
            rf"{HALL}[ _.-]?{ERROR}(?![a-z])|(?:{ERROR}|d)[ _(]?{HALL}\)?|{ERROR}(?![a-z])(?![ _(]*{TEMPERATURE})",
        ),
        ("", rf"{TEMPERATURE}[ _.-]?{ERROR}|{HALL}[ _]?(?:voltage|resist|mobility|angle|density|bar)"),
        ("T", TEMPERATURE),
        ("hall", HALL),
    )
    for kind, pattern in patterns:
        if match := re.match(pattern, text):
            return kind, text[match.end() :]
    return "", "".join(re.findall(r"[(\[].*[)\]]", text))


def bare_unit(text: str) -> str:
    """Strip the brackets and words around a unit."""
    match = re.fullmatch(BARE_UNIT, plain(text).lower(), re.S)
    return match[1] if match else text


def temperature_unit(text: str) -> tuple[float, float] | None:
    """Return the factor and the offset to kelvin."""
    return TEMPERATURES.get(bare_unit(text))


def hall_unit(text: str) -> float | None:
    """Return the factor to cm^3/C. A power of ten counts only directly before the unit, where it is clear."""
    match = re.fullmatch(
        r"(?:[x×]?(?:10(?:\^|\*\*)?|1e)([+-][0-9]{1,2})[x×*·]?)?(cm|mm|m)(?:\^|\*\*)?3"
        r"(?:(?:/|_?per_?)(?:c|coulomb|as)|[*·.]?c\^?-1)",
        re.sub(r"[\s{}]", "", bare_unit(text)),
    )
    return match and 10.0 ** int(match[1] or 0) * VOLUMES[match[2]]
