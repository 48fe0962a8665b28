"""What a method answers."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .columns import Numbers, Words

OK, PENDING, RUNNING = Words.status, "pending", "running"
PRECISION_LOST = "beyond double precision"
NOT_CONVERGED, TARGET_MISSED, CHAINS_DISAGREE = "not converged", "target_error not reached", "chains disagree"
DEFAULT_TARGET = 1e-3  # for the error of `hall`, relative to its `error_scale`; far below that of any approximation
# What a calculation may raise that ends up in a status, and not in a traceback.
NUMERICAL_TROUBLE = (ArithmeticError, np.linalg.LinAlgError)

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Result(Words, Numbers):
    """The answer at one point.

    `arrays` holds what lies behind the numbers, in the units that the method declares. `state` is what the method
    needs to go on, always in units of the largest hopping.
    """

    arrays: Arrays = field(default_factory=dict, repr=False)
    state: Arrays = field(default_factory=dict, repr=False)


def failure(error: Exception) -> Result:
    return Result(status=f"failed: {error}")


def error_scale(hall: float) -> float:
    """Relative errors of the Hall coefficient refer to this."""
    return max(abs(hall), 1.0)
