"""Reading the files of data that `fit` and `plot` are given."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from ..measurements import Flags, Measurements, read_all
from ..runner.progress import Progress


def flags_of(arguments: Namespace) -> Flags:
    return Flags(*(getattr(arguments, name) for name in Flags._fields))


def noted(data: Sequence[Measurements]) -> list[Measurements]:
    for note in dict.fromkeys(f"{each.source}: {note}" for each in data for note in each.notes):
        Progress().say(f"note: {note}")
    return list(data)


def read_data(arguments: Namespace, paths: list[Path]) -> list[Measurements]:
    return noted(read_all(paths, flags_of(arguments)))
