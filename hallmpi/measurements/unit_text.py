"""The units of a measured table. A quantity may be in any product of prefixed units that has its dimension.

General unit libraries do not fit: they give the gauss its CGS dimension, and cannot read "µΩcm/T" or "m3/As".
"""

from __future__ import annotations

import html
import re
from typing import NamedTuple

import numpy as np

from ..text import plain

# Powers of the kilogram, the metre, the second, the ampere and the kelvin.
LENGTH, TIME, CURRENT, TEMPERATURE = (0, 1, 0, 0, 0), (0, 0, 1, 0, 0), (0, 0, 0, 1, 0), (0, 0, 0, 0, 1)
CHARGE, VOLTAGE, RESISTANCE, FIELD = (0, 0, 1, 1, 0), (1, 2, -3, -1, 0), (1, 2, -3, -2, 0), (1, 0, -2, -1, 0)


class SiMultiple(NamedTuple):
    """10^decade of the SI unit."""

    decade: int
    dimension: tuple[int, ...]


CM3_PER_COULOMB = SiMultiple(-6, (0, 3, -1, -1, 0))
MICROOHM_CM = SiMultiple(-8, (1, 3, -3, -2, 0))
MICROVOLT_PER_KELVIN = SiMultiple(-6, (1, 2, -3, -1, -1))

# In lower case. The oersted stands for mu_0 H, as it does on instruments.
BASES = {
    "m meter meters metre metres": SiMultiple(0, LENGTH),
    "s sec second": SiMultiple(0, TIME),
    "a amp ampere": SiMultiple(0, CURRENT),
    "c coul coulomb coulombs": SiMultiple(0, CHARGE),
    "v volt volts": SiMultiple(0, VOLTAGE),
    "ω ohm ohms": SiMultiple(0, RESISTANCE),
    "t tesla": SiMultiple(0, FIELD),
    "g gs gauss oe oersted": SiMultiple(-4, FIELD),
    "wb weber": SiMultiple(0, (1, 2, -2, -1, 0)),
}
PREFIXES = {"p pico": -12, "n nano": -9, "μ u mu micro": -6, "m milli": -3, "c centi": -2, "d deci": -1, "k kilo": 3}
SPELLINGS = {
    "cc": SiMultiple(-6, (0, 3, 0, 0, 0)),
    "å": SiMultiple(-10, LENGTH),
    **dict.fromkeys(("k", "kelvin", "°k", "°c", "deg", "degk", "degc"), SiMultiple(0, TEMPERATURE)),
    **{
        prefix + name: SiMultiple(unit.decade + decade, unit.dimension)
        for prefixes, decade in (*PREFIXES.items(), ("mega", 6), ("", 0))
        for prefix in prefixes.split(" ")
        for names, unit in BASES.items()
        for name in names.split()
        if prefix + name != "cc"
    },
}
TOKEN = re.compile(
    rf"(?P<name>{'|'.join(sorted(SPELLINGS, key=len, reverse=True))})|(?P<mark>[/()])"
    r"|\s*\^?\s*(?P<power>[+-]?[1-9])(?![0-9])|[\s*·⋅∙•×._-]"
)
LEADING_FACTOR = re.compile(r"[x×*]?\s*(?:10\s*(?:\^\s*|(?=[+-]))|1(?:\.0*)?e)([+-]?[0-9]{1,2})(?![0-9])\s*[x×*·]?\s*")
# The factor and the offset to kelvin.
TEMPERATURES = {
    **dict.fromkeys(("k", "kelvin", "°k", "degk"), (1.0, 0.0)),
    **dict.fromkeys(("mk", "millikelvin"), (1e-3, 0.0)),
    **dict.fromkeys(("°c", "oc", "degc", "celsius"), (1.0, 273.15)),
}
ORIGIN_GREEK = str.maketrans("mWsD", "μΩσΔ")
LATEX = {"mu": "μ", "Omega": "Ω", "cdot": "·", "times": "×", "circ": "°", "sigma": "σ", "Delta": "Δ", "delta": "δ"}


def without_markup(text: str) -> str:
    r"""Return plain text for Origin's `cm\+(3)`, LaTeX's `$\mu\Omega$` and HTML's `<sup>`."""
    if re.search(r"[\\$<&{]", text):
        text = re.sub(r"\\g\((\w*)\)", lambda match: match[1].translate(ORIGIN_GREEK), html.unescape(text))
        text = re.sub(r"\\([-+ib])\(([^()]*)\)", lambda match: {"+": "^", "-": "_"}.get(match[1], "") + match[2], text)
        text = re.sub(r"\\([A-Za-z]+)", _latex, text)
        text = re.sub(r"</su[bp]>|[${}]", "", text.replace("<sup>", "^").replace("<sub>", "_"))
        text = re.sub(r"\\[,;! ]|~", " ", text)
    return plain(text)


def _latex(command: re.Match[str]) -> str:
    return "" if command[1] in ("mathrm", "rm", "text", "textrm") else LATEX.get(command[1], command[0])


def _closes_at_the_end(text: str) -> bool:
    depths = np.cumsum([(char in "([") - (char in ")]") for char in text])
    return bool(depths[-1] == 0 and depths[:-1].all())


def bare(text: str) -> str:
    """Strip the brackets and words around a unit."""
    text = re.sub(r"^[\s_,:]*(?:in[\s_]+|/\s*)?", "", without_markup(text))
    while len(text) > 1 and text[0] in "([" and _closes_at_the_end(text):
        text = text[1:-1].strip().removeprefix("in ")
    return text


def temperature_unit(text: str) -> tuple[float, float] | None:
    """Return the factor and the offset to kelvin."""
    return TEMPERATURES.get(re.sub(r"[\s._^]", "", bare(text).lower()))


def _product(text: str) -> np.ndarray | None:
    """Return the decade and the dimension. All that follows a slash divides, up to the closing bracket."""
    groups: list[list[np.ndarray]] = [[]]
    signs, position, takes_power = [1], 0, False
    while position < len(text):
        token = TOKEN.match(text, position)
        if not token or (token["power"] and not takes_power) or (token["mark"] == ")" and len(groups) == 1):
            return None
        if token["name"]:
            unit = SPELLINGS[token["name"]]
            groups[-1].append(signs[-1] * np.array([unit.decade, *unit.dimension], float))
        elif token["power"]:
            groups[-1][-1] *= int(token["power"])
        elif token["mark"] == "/":
            signs[-1] = -1
        elif token["mark"] == "(":
            groups.append([])
            signs.append(1)
        elif token["mark"] == ")":
            signs.pop()
            inside = sum(groups.pop(), np.zeros(1 + len(LENGTH)))
            groups[-1].append(signs[-1] * inside)
        position, takes_power = token.end(), bool(token["name"]) or token["mark"] == ")"
    return sum(groups[0], np.zeros(1 + len(LENGTH))) if len(groups) == 1 else None


def factor_to(unit: SiMultiple, text: str) -> float | None:
    """Return the factor to this unit. A power of ten counts only directly before the text's, where it is clear."""
    text = re.sub(r"\^\(([+-]?[0-9]+)\)", r"^\1", bare(text).replace("**", "^"))
    if re.search(r"M[\s-]*(?:Ω|OHM|V\s*/\s*K)", text) and text.replace("Ω", "").isupper():
        return None  # in capitals, M may be mega or milli
    text = re.sub(r"M(?=Ω|[Oo]hm)", "mega", text).lower().replace("[", "(").replace("]", ")")
    text = re.sub(r"[\s_]*per[\s_]*", "/", text)
    # A lone prefix belongs to the ohm after it, so "m Ω/T" is a sheet's slope, and no R_H.
    text = re.sub(r"(?<![a-z])([μunm]|micro|milli|nano)[\s_-]+(?=ω|ohm)", r"\1", text)
    factor = LEADING_FACTOR.match(text)
    if factor and text[factor.end() :].startswith("("):
        return None  # "R_H x 10^4 (cm3/C)" is written for both directions
    powers = _product(text[factor.end() :] if factor else text)
    if powers is None or tuple(powers[1:]) != unit.dimension:
        return None
    decade = powers[0] - unit.decade + (int(factor[1]) if factor else 0)
    return float(f"1e{decade:.0f}") if abs(decade) < 100 else None
