"""Reading text and numbers as people save and type them, and quoting them safely."""

from __future__ import annotations

import codecs
import contextlib
import difflib
import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from .errors import InputError

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
HDF5_START = b"\x89HDF"
MOST_DIGITS = 12  # points that agree to so many digits are one
DASHES = str.maketrans(dict.fromkeys("−–—‐‑‒﹣", "-"))


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in MARKS:
        if data.startswith(mark):
            return [encoding]
    if data[:400].count(0) > len(data[:400]) / 4:
        return ["utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        too_large = path.stat().st_size > limit
        with path.open("rb") as file:
            data = b"" if too_large else file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({getattr(error, 'strerror', error)}). Check the path.") from None
    if too_large or len(data) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit // 2**20} MB.")
    return data


def is_hdf5(path: Path) -> bool:
    with contextlib.suppress(OSError, ValueError):
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                return file.read(len(HDF5_START)) == HDF5_START
    return False


def decoded(data: bytes, path: Path) -> str:
    """Return text with plain line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.lstrip("\ufeff").rstrip("\x1a")
            return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text
    raise InputError(f"{path}: this is not a text file in a known encoding. Save it as UTF-8 text.")


def read_text(path: Path, limit: int) -> str:
    return decoded(read_bytes(path, limit), path)


def plain(text: str) -> str:
    """Replace typographic dashes, spaces and look-alike letters with plain ones."""
    return (text if text.isascii() else unicodedata.normalize("NFKC", text).translate(DASHES)).strip()


def parse_number(text: str) -> float | None:
    """Return the value of a plain or Fortran number, or None if the text is anything else."""
    return float(re.sub("[dD]", "e", text)) if re.fullmatch(NUMBER, text) else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the closest known word, or lists them all."""
    names = {name.lower(): name for name in known}
    # Any short word is close to a name of one or two letters, and means something else.
    candidates = [name for name in names if len(name) > 2 or name == word.lower()]
    close = difflib.get_close_matches(word.lower(), candidates, n=1)
    return f"Did you mean `{names[close[0]]}`?" if close else f"Choose from {', '.join(names.values())}."


def digits_for(axis: str, values: Iterable[float], least: int = 6) -> int:
    """Return the significant digits that tell these values of U, n or T apart.

    A density also keeps three digits of its distance from half filling and from the full band.
    """
    distinct = {float(f"{value:.{MOST_DIGITS}g}") for value in values}
    distances = [abs(n - special) for n in distinct for special in (1, 2) if n != special] if axis == "n" else []
    least = min(max(least, 3 - math.floor(math.log10(min(distances, default=1)))), MOST_DIGITS)
    candidates = range(least, MOST_DIGITS + 1)
    return next(digits for digits in candidates if len({f"{value:.{digits}g}" for value in distinct}) == len(distinct))


def point_name(U: float, n: float, T: float, mu: float | None = None, J: float = 0.0, unit: str = "") -> str:
    """With the `unit` of the energies, T is in kelvin."""
    unit, kelvin = (f" {unit}", " K") if unit else ("", "")
    filling = f"n = {n:.{digits_for('n', [n])}g}" if mu is None else f"mu = {mu:.8g}{unit}"
    interaction = f"U = {U:g}{unit}, J = {J:g}{unit}" if J else f"U = {U:g}{unit}"
    return f"{interaction}, {filling}, T = {T:g}{kelvin}"


def printable(text: str) -> str:
    """Return user's text on one line, without characters that would steer a terminal."""
    return "".join(" " if unicodedata.category(char) in ("Cc", "Zl", "Zp") else char for char in text)
