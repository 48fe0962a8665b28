"""Keys of the input, each declared once: as a field, with its default and the way to read it."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

from .input_table import InputTable, as_list

Reader = Callable[[InputTable, str], Any]  # of a key that the table has


def key(default: Any, reader: Reader | None = None) -> Any:
    """A key without a reader needs the lattice, and is read by `config`. A plain field is stored, but is no key."""
    return field(default=default, metadata={"reader": reader})


@dataclass(frozen=True)
class Options:
    """Keys of the input's `table`, which several classes may share. The names of the fields are released.

    Values must be hashable, and survive JSON: numbers, text, None, and tuples of these.
    """

    table: ClassVar[str]
    # Groups of keys that say one thing in different ways. If a scan gives one, it inherits none of the others.
    alternatives: ClassVar[tuple[frozenset[str], ...]] = ()

    @classmethod
    def key_names(cls) -> tuple[str, ...]:
        return tuple(part.name for part in fields(cls) if "reader" in part.metadata)

    @classmethod
    def implied(cls, wants_transport: bool) -> dict[str, Any]:
        """Return the defaults that depend on the rest of the input."""
        return {}

    @classmethod
    def read(cls, table: InputTable, wants_transport: bool = False) -> Self:
        readers = {part.name: part.metadata.get("reader") for part in fields(cls) if part.name in table}
        given = {name: reader(table, name) for name, reader in readers.items() if reader}
        options = cls(**cls.implied(wants_transport) | given)
        options.check(table)
        return options

    def check(self, table: InputTable) -> None:
        """Raise `table.error` for what the readers of single keys let pass."""


def flag(table: InputTable, name: str) -> bool:
    return table.flag(name, False)


def whole(low: int, high: int) -> Reader:
    return lambda table, name: table.whole(name, table.values[name], low, high)


def whole_numbers(low: int, high: int, most: int) -> Reader:
    """One number or a list, read as a rising tuple."""

    def read(table: InputTable, name: str) -> tuple[int, ...]:
        given = as_list(table.values[name])
        if not 0 < len(given) <= most:
            raise table.error(name, given, f"must list from 1 to the limit of {most} values.")
        return tuple(sorted({table.whole(name, value, low, high) for value in given}))

    return read


def positive(example: str) -> Reader:
    def read(table: InputTable, name: str) -> float:
        number = table.number(name, table.values[name])
        if not number > 0:
            raise table.error(name, table.values[name], f"must be positive, like {example}.")
        return number

    return read


def between(low: float, high: float) -> Reader:
    def read(table: InputTable, name: str) -> float:
        number = table.number(name, table.values[name])
        if not low <= number <= high:
            raise table.error(name, table.values[name], f"must lie between {low:g} and {high:g}.")
        return number

    return read


def one_of(choices: Collection[str]) -> Reader:
    """`choices` may be a registry that is still to be filled."""
    return lambda table, name: table.choice(name, table.values[name], choices)
