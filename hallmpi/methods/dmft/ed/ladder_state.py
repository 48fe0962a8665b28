"""All that the ladder of baths needs to go on, and its names in a checkpoint."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ....impurity.anderson import POLES, Poles
from ....model.schema import ARRAY, FLOAT, Part, Record, rows
from ...observables import Observables
from ..error_model import Held
from ..gap import HELD
from ..history import HISTORY, Iteration
from ..newton import NEWTON, Newton


@dataclass(frozen=True, kw_only=True)
class Rung(Observables):
    """The converged answer on one bath."""

    bath_sites: int
    misfit: float


@dataclass
class LadderState:
    newton: Newton
    bath: Poles
    held: Held
    history: list[Iteration] = field(default_factory=list)
    rungs: list[Rung] = field(default_factory=list)
    # Of the last iteration.
    mu: float = 0.0
    g_tau: np.ndarray = field(default_factory=lambda: np.zeros(0))
    zeta: np.ndarray = field(default_factory=lambda: np.zeros(0))
    unsettled: np.ndarray = field(default_factory=lambda: np.zeros(0))  # what its step may still change in Observables


RUNGS = rows(Rung, "bath_sites", "misfit", "hall", "mu", "kinetic_energy", "double_occupancy")
CHECKPOINT = Record(
    LadderState,
    Part("newton", "newton", NEWTON),
    Part("bath", "bath", POLES),
    Part("held", "held", HELD),
    Part("history", "history", HISTORY),
    Part("levels", "rungs", RUNGS),
    Part("sampled_mu", "mu", FLOAT),
    Part("g_tau", "g_tau", ARRAY),
    Part("zeta", "zeta", ARRAY),
    Part("unsettled", "unsettled", ARRAY),
)
