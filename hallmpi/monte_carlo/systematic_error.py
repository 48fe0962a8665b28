"""A bias that is measured as the difference of noisy runs, as from the time step or from the size of a cluster."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..model.observables import Observables

SURE = 2.5  # standard errors, by which a systematic error or a sign may be off


class SystematicError(NamedTuple):
    """A measured change that stands for the error, its own noise, and a part that has no noise."""

    change: Observables
    noise: Observables
    known: Observables

    def beyond_noise(self, standard_errors: float = 1.0) -> Observables:
        """The noise adds its variance to the square of the change, and is counted once already."""
        change, noise, known = (part.vector for part in self)
        return Observables.of(np.sqrt(np.maximum(change**2 - (standard_errors * noise) ** 2, 0) + known**2))
