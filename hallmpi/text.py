"""Reading text and numbers as people save and type them, and quoting them safely."""

from __future__ import annotations

import codecs
import difflib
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


def decoded(data: bytes, path: Path) -> str:
    """Return text with plain line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    raise InputError(f"{path}: this is not a text file in a known encoding. Save it as UTF-8 text.")


def read_text(path: Path, limit: int) -> str:
    return decoded(read_bytes(path, limit), path)


def plain(text: str) -> str:
    """Replace typographic dashes, spaces and look-alike letters with plain ones."""
    return unicodedata.normalize("NFKC", text).translate(DASHES).strip()


def parse_number(text: str) -> float | None:
    """Return the value of a plain or Fortran number, or None if the text is anything else."""
    return float(re.sub("[dD]", "e", text)) if re.fullmatch(NUMBER, text) else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the closest known word, or lists them all."""
    names = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word.lower(), names, n=1)
    return f"Did you mean `{names[close[0]]}`?" if close else f"Choose from {', '.join(names.values())}."


def printable(text: str) -> str:
    """Return user's text on one line, without characters that would steer a terminal."""
    return "".join(" " if unicodedata.category(char) in ("Cc", "Zl", "Zp") else char for char in text)
