"""What a solver of the impurity declares about itself, and the solvers by name."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from ... import limits
from ...model.options import Accuracy
from ...model.point import Context
from ...model.result import Result
from ...parsing.keys import key, one_of, whole
from ..method import Declarations
from .equations import Equations


class Solver(Declarations, ABC):
    """A self-consistency around one kind of impurity solver.

    Its keys stand in [dmft]. It is never asked at U = 0.
    """

    # Whether `solve` heeds [transport]. If not, `imaginary_transport` adds what needs no continuation.
    has_real_axis = False
    # Of the equations, unless the user fixes one; a finer mesh would cost time and add nothing to its accuracy.
    finest_mesh = limits.MESH

    @abstractmethod
    def solve(self, equations: Equations, coarser: Equations, context: Context) -> Result:
        """Solve the equations, or go on from `context.state`. All ranks call this, and must get the same result.

        The `coarser` equations are for `lattice_error`.
        """


SOLVERS: dict[str, Solver] = {}


def register_solver(solver: Solver) -> None:
    if solver.name in SOLVERS:
        raise ValueError(f"there is a solver `{solver.name}` already")
    SOLVERS[solver.name] = solver


@dataclass(frozen=True)
class DmftOptions(Accuracy):
    """The keys that hold for every solver."""

    table = "dmft"

    solver: str = key("hirsch-fye", one_of(SOLVERS))
    max_iterations: int = key(40, whole(1, limits.ITERATIONS))

    @classmethod
    def implied(cls, wants_transport: bool) -> dict[str, Any]:
        return {"solver": "nrg"} if wants_transport else {}
