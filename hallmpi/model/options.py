"""The options that several methods read, and the set of all that a scan has."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, TypeVar

from .. import limits
from ..parsing.input_table import InputTable
from ..parsing.keys import Options, flag, key, positive, whole
from .result import DEFAULT_TARGET

Kind = TypeVar("Kind", bound=Options)
Rate = float | tuple[float, ...]  # one for all orbitals, or one for each

DEFAULT_TRANSPORT_TARGET = 0.02  # for the error of `hall_dc`, relative to its `error_scale`


@dataclass(frozen=True)
class Numerics(Options):
    """Overrides of settings that otherwise converge by themselves."""

    table = "numerics"

    mesh: int | None = key(None, whole(4, limits.MESH))
    sigma_mesh: int | None = key(None, whole(2, limits.SIGMA_MESH))
    frequencies: int | None = key(None, whole(2, limits.FREQUENCIES))

    def check(self, table: InputTable) -> None:
        if self.mesh and self.sigma_mesh and self.sigma_mesh > self.mesh:
            raise table.error("sigma_mesh", self.sigma_mesh, "is the coarse mesh. Keep it at or below `mesh`.")


@dataclass(frozen=True)
class Accuracy(Options):
    """The base of options that aim at an error."""

    default_target: ClassVar[float] = DEFAULT_TARGET

    target_error: float | None = key(None, positive("1e-3"))

    @property
    def target(self) -> float:
        """The error of `hall` to reach, relative to its `error_scale`."""
        return self.target_error or self.default_target


@dataclass(frozen=True)
class TransportOptions(Options):
    """Energies are in units of the largest hopping."""

    table = "transport"

    enabled: bool = key(False)
    omega: tuple[float, ...] = key(())
    scattering_rate: float | tuple[float, ...] = key(0.0)  # a Rate
    target_error: float = key(DEFAULT_TRANSPORT_TARGET, positive("0.02"))
    spectra: bool = key(True, flag)  # whether the whole spectra are stored, which takes longer than dc
    self_energy: str | None = key(None)  # a checksum of the file's numbers
    self_energy_unit: str | None = key(None)
    # These three shape the rows below as the file is read, and are not kept.
    self_energy_path: None = key(None)
    self_energy_orbitals: None = key(None)
    double_counting: None = key(None)
    # omega, then Re and Im of each column of Sigma. Of two spins this is the mean, and half their difference follows.
    self_energy_rows: tuple[tuple[float, ...], ...] = field(default=(), repr=False, compare=False)
    # With several orbitals: the two orbitals of each element of Sigma that is not zero, and its column.
    self_energy_places: tuple[tuple[int, int, int], ...] = ()
    is_matsubara: bool = False  # whether omega stands for i omega_n
    self_energy_warning: str = ""
    self_energy_serves: str = ""  # "T", "n" or both, if the input uses the table at several values of them
    # The band's two axes normal to the field, as Cartesian vectors in units of the root of the cell's area.
    axes: tuple[tuple[float, ...], ...] = ()

    @property
    def rate(self) -> float:
        """The `scattering_rate` of a single band."""
        assert not isinstance(self.scattering_rate, tuple)
        return self.scattering_rate

    @property
    def mean_rate(self) -> float:
        """Over the orbitals."""
        return mean_of(self.scattering_rate)


def mean_of(rate: Rate) -> float:
    return sum(rate) / len(rate) if isinstance(rate, tuple) else rate


# A stored point goes on if one of these changes.
TRANSPORT_KEYS = tuple(
    f"transport.{name}" for name in ("enabled", "omega", "scattering_rate", "target_error", "spectra", "axes")
)


FULLY_LOCALISED, AROUND_MEAN_FIELD = "fll", "amf"


@dataclass(frozen=True)
class Interaction(Options):
    """Where U acts in a model of several orbitals. A single band has the defaults."""

    table = "interaction"

    shells: tuple[tuple[int, ...], ...] = key(())  # their orbitals; if empty, all that share a centre are one
    relative_U: tuple[float, ...] = key(())  # of each shell; if empty, 1
    double_counting: str | float = key(FULLY_LOCALISED)  # a formula, or an energy in units of the largest hopping


INTERACTION_KEYS = tuple(f"interaction.{name}" for name in Interaction.key_names())


@dataclass(frozen=True)
class OptionSet:
    """At most one of each kind of Options. `options[Kind]` is that one, or else the defaults."""

    members: tuple[Options, ...] = ()

    def __getitem__(self, kind: type[Kind]) -> Kind:
        for member in self.members:
            if type(member) is kind:
                return member
        return kind()

    def with_members(self, *new: Options) -> OptionSet:
        """Return the set with these in place of those of their kinds."""
        by_kind = {type(member): member for member in (*self.members, *new)}
        return OptionSet(tuple(by_kind.values()))

    @cached_property
    def tables(self) -> dict[str, dict[str, Any]]:
        """The values by table and key, as an input would have them."""
        tables: dict[str, dict[str, Any]] = {}
        for member in self.members:
            tables.setdefault(member.table, {}).update(vars(member))
        return tables

    def value(self, dotted_key: str) -> Any:
        """Return the value of a key like "dmft.seed"."""
        table, name = dotted_key.split(".")
        return self.tables[table][name]
