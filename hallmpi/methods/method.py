"""What a method declares about itself. The runner, the storage and the input know methods through this alone."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .. import limits
from ..machine.mpi import Team
from ..model.options import OptionSet
from ..model.point import Context, Point
from ..model.result import Arrays, Result
from ..model.units import NUMBER, POSITION, Unit
from ..parsing.keys import Options
from .cost import Cost, quick_cost, zone_cost

Rows = Callable[[range], np.ndarray]  # the values on some rows of a mesh
UNIT_ROUNDING = 1e-9  # of U or T by a change of units, which must not carry a value across a limit
FOREIGN = "which this hallmpi does not have. Use the hallmpi that wrote it, or choose another output with -o."


class KResolved(NamedTuple):
    dtype: type
    unit: Unit


class Declarations:
    """What a method and a solver of the impurity both declare.

    Every point that they are given is in units of the largest hopping, and has no on-site energy.
    """

    name: str
    # Its keys of the input, besides [numerics].
    options: Sequence[type[Options]] = ()
    # Keys like "dmft.seed". A change of one makes stored work wrong.
    defining_keys: Sequence[str] = ()
    # Keys that say when to stop. After a change of one, a stored point goes on.
    goal_keys: Sequence[str] = ()
    # What it may put into `Result.arrays`. NAME_error goes without saying.
    arrays: Mapping[str, Unit] = {}

    def objection(self, point: Point) -> str | None:
        """Say why it cannot be run at this point, and what to do. The input is then refused."""
        return None

    def warning(self, point: Point) -> str:
        """Say why it may mislead at this point."""
        return ""

    def cost(self, point: Point) -> Cost:
        return quick_cost(point)


class Method(Declarations, ABC):
    """A way from a Point to a Result."""

    needs_U = True
    takes_mu = False  # in place of n
    # The method that stands in for this one where the model has several orbitals.
    several_bands: Method | None = None
    # Whether `solve` goes on from `context.state`, which it once gave as `Result.state`.
    resumes = False
    # Whether its final state is dear, and serves for any [transport].
    keeps_solution = False
    # What `on_mesh` gives, and whether there is a `density_of_states`.
    k_resolved: Mapping[str, KResolved] = {}
    has_density_of_states = False
    # Whether `solve` heeds [transport]; and if not, why it cannot.
    has_transport = False
    without_transport = "it has no local self-energy"

    @abstractmethod
    def solve(self, point: Point, context: Context) -> Result:
        """Compute the point. All ranks of `context.team` call this, and must get the same result."""

    def at(self, point: Point) -> Method:
        """Return the method that computes this point."""
        return self.several_bands if self.several_bands and point.model.band is None else self

    def zone_cost(self, point: Point) -> Cost:
        """The work that quick points of one band and a similar T have in common."""
        return zone_cost(point)

    def defining_keys_for(self, options: OptionSet, solver: str) -> Sequence[str]:
        """Return the `defining_keys` of work that was done with these options, and has this in its column `solver`."""
        return self.defining_keys

    def tolerates(self, key: str, old: OptionSet, new: OptionSet) -> bool:
        """Whether a scan's own stored work can go on, although this one of the defining keys has changed."""
        return False

    def note(self, points: Iterable[Point]) -> str:
        """Give advice on the points that a job is about to compute."""
        return ""

    def on_mesh(self, point: Point, result: Result, mesh: int, team: Team) -> dict[str, Rows]:
        """Return a function for each of `k_resolved`. This call is collective, and theirs are not."""
        return {}

    def density_of_states(self, point: Point, result: Result, team: Team) -> Arrays:
        return {}

    def unit_of(self, array: str) -> Unit:
        arrays, value = self.arrays, array.removesuffix("_error")
        if array in arrays:
            return arrays[array]
        if value in arrays:
            return arrays[value].of_error
        raise KeyError(f"the method `{self.name}` does not declare its array `{array}`")


class LocalMethod(Method):
    """A method whose self-energy is local, so that n_k depends on k only through eps_k."""

    k_resolved: Mapping[str, KResolved] = {"n_k": KResolved(float, NUMBER), "energy": KResolved(float, POSITION)}

    @abstractmethod
    def occupation(self, point: Point, result: Result, energies: np.ndarray) -> np.ndarray:
        """Return n_k at these band energies."""

    def on_mesh(self, point: Point, result: Result, mesh: int, team: Team) -> dict[str, Rows]:
        return {
            "energy": lambda rows: point.band.energies(mesh, rows),
            "n_k": lambda rows: self.occupation(point, result, point.band.energies(mesh, rows)),
        }


def too_cold(point: Point) -> str | None:
    """The objection of a method that works on the Matsubara axis."""
    if point.T * (1 + UNIT_ROUNDING) >= limits.LOWEST_MATSUBARA_T:
        return None
    need = "T > 0" if point.T == 0 else f"T of at least {limits.LOWEST_MATSUBARA_T:g} |t|"
    return f"`{point.method}` needs {need}. Raise T, or use `free` or `atomic`"
