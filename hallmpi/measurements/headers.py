"""What one cell of a header says: which quantity its column holds, and in what unit."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from typing import NamedTuple

from ..text import NUMBER
from . import unit_text
from .cells import IN_BRACKETS, looks_numeric
from .quantities import QUANTITIES

TEMPERATURE = r"(?:sample ?)?(?:temperature|temperatur|température|temp|t)(?![a-z])\.?"
DEVIATION = r"std\.?[ _]?(?:dev|err(?:or)?)\.?|standard[ _](?:deviation|error)|stdev|std"
ERROR = rf"(?:{DEVIATION}|errors?|err|sigma|uncertainty|unc|delta|σ|δ|±|\+/-)(?![a-z])"
CHANNEL = r"(?<![a-z])(?:ch|channel|bridge)[ _.]?([0-9]+)"


def _error_of(name: str) -> str:
    return rf"{name}[ _.-]?(?:{CHANNEL} ?)?{ERROR}|(?:{ERROR}[ _(]?|[dδσ][ _(]?){name}(?:\)(?![^(]*\)))?"


# The first that fits decides. Each has the kind of the column, and the quantity that it belongs to.
PATTERNS = (
    *(("", "", rf"(?:{ERROR}[ _(]?|[dδσ][ _(]?)?{own.pattern}[ _]?(?:{own.unless})") for own in QUANTITIES.values()),
    *(("error", own.name, _error_of(own.pattern)) for own in QUANTITIES.values()),
    ("error", "", rf"{ERROR}(?![ _(]*{TEMPERATURE})"),
    ("", "", rf"{TEMPERATURE}[ _.-]?(?:{ERROR}|status|set ?point|range|rate)"),
    ("T", "", TEMPERATURE),
    *((own.name, own.name, own.pattern) for own in QUANTITIES.values()),
)
# Words that say which curve a column holds, and nothing of its unit.
LABEL = re.compile(
    rf"{CHANNEL}|(?<![a-z])(?:(?:sample|run|crystal|curve|no\.)[ _#]*\w+|ab|xy|yx|avg|mean|up|down|cooling|warming"
    rf"|heating|(?:at |@ ?)?(?:\w{{1,4}} ?= ?)?(?<![0-9^+-]){NUMBER} ?(?:t|tesla|k?oe|kg|gpa|kbar)|[a-z] ?= ?{NUMBER})"
    r"(?![a-z/])",
    re.I,
)
# Outside the unit, these change the numbers in a way that is not clear: a power of ten, a sign, a modulus.
FACTOR = re.compile(
    r"[×*^%|]|(?<![a-z0-9.])x ?[0-9]|10[-+0]|[0-9]e[+-]?[0-9]|[0-9] ?/|/ ?[0-9]|^-|\b(?:log|ln|abs)", re.I
)
BRACKETS = re.compile(IN_BRACKETS)
LONGEST_CELL = 200


class Name(NamedTuple):
    """`kind` is "T", the name of a quantity, "error" or empty. `rest` follows the name, and should be the unit."""

    kind: str
    rest: str
    quantity: str = ""  # an error need not say whose it is


@functools.lru_cache(maxsize=1024)
def _classified(cell: str) -> Name:
    text = unit_text.without_markup(cell)
    for kind, quantity, pattern in PATTERNS:
        if match := re.match(pattern, text, re.I):
            return Name(kind, text[match.end() :] if kind else text, quantity)
    return Name("", text)


def classify(cell: str) -> Name:
    return _classified(cell[:LONGEST_CELL]) if cell.lstrip("+-.,0123456789eE") else Name("", cell)


def channel(cell: str) -> str | None:
    found = re.search(CHANNEL, cell, re.I)
    return found[1] if found else None


def any_factor(text: str) -> float | None:
    """That of a unit of any quantity."""
    return next(filter(None, (own.factor(text) for own in QUANTITIES.values())), None)


def is_unit(cell: str) -> bool:
    is_word = len(cell) < LONGEST_CELL and not looks_numeric(cell)
    return is_word and bool(unit_text.temperature_unit(cell) or any_factor(cell))


def _without_labels(text: str) -> str:
    return re.sub(r"^[\s_,:]*#?[0-9]{0,2}(?=\s|$)|[(\[][\s,;_]*[)\]]", "", LABEL.sub("", text)).strip(" ,;_")


def stated_unit(cell: str, parse: Callable[[str], object], is_name: bool = True) -> str:
    """Return the part of a cell that states a unit, understood or not. It is empty if the cell states none.

    The cell is a column's name, or else it stands in a row of units.
    """
    cell = cell[:LONGEST_CELL]
    kind, rest, _ = classify(cell) if is_name else Name("unit", unit_text.without_markup(cell))
    for text in (cell, rest, rest := _without_labels(rest)):
        if parse(text):
            return text
    brackets, words = BRACKETS.findall(rest), BRACKETS.sub(" ", rest).strip()
    if FACTOR.search(words):
        return rest
    if brackets:
        understood = [text for text in brackets if parse(text)]
        is_clear = len(understood) == 1 and not any(FACTOR.search(text) for text in brackets if text not in understood)
        return understood[0] if is_clear else rest
    if kind:
        return rest if unit_text.bare(rest).strip("-") else ""
    # A name that we do not know, and then perhaps a unit.
    tails = (words[mark.end() :] for mark in re.finditer(r"[\s_,/]+", words))
    return next(filter(parse, tails), words if "/" in words else "")
