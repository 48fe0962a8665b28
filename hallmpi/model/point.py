"""What a method is asked, and where it runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..lattice.dispersion import Dispersion
from ..machine.mpi import Team
from .result import DEFAULT_TARGET, Result

DEFAULT_MAX_SWEEPS = 3 * 10**8


@dataclass(frozen=True)
class Numerics:
    """Overrides of settings that otherwise converge by themselves."""

    mesh: int | None = None
    sigma_mesh: int | None = None
    frequencies: int | None = None


@dataclass(frozen=True)
class Dmft:
    """The keys of the input's [dmft] table."""

    solver: str = "hirsch-fye"
    slices: tuple[int, ...] | None = None
    sweeps: int | None = None
    chains: int = 256
    kernel: str = "auto"
    start: str = "mixed"
    seed: int = 1
    bath_sites: int | None = None
    target_error: float | None = None
    max_iterations: int = 40
    max_sweeps: int | None = None

    @property
    def sweep_limit(self) -> float:
        return self.max_sweeps or (np.inf if self.sweeps else DEFAULT_MAX_SWEEPS)

    @property
    def target(self) -> float:
        """The relative error to reach. Fixed sweeps have none unless the user names one."""
        if self.target_error is not None:
            return self.target_error
        return np.inf if self.sweeps and self.solver == "hirsch-fye" else DEFAULT_TARGET


@dataclass(frozen=True)
class Point:
    """One calculation. The band, U and T share one energy unit."""

    method: str
    band: Dispersion
    U: float
    n: float
    T: float
    numerics: Numerics = Numerics()
    dmft: Dmft = Dmft()


@dataclass(frozen=True)
class Context:
    """Where a method runs.

    A long method resumes from `state`. Its leader calls `pulse` several times a second with a function
    that takes a snapshot and with the fraction done; `pulse` may save the snapshot and raise Stopped.
    """

    team: Team
    state: dict[str, np.ndarray] = field(default_factory=dict)
    pulse: Callable[[Callable[[], Result], float], None] = lambda snapshot, done: None
