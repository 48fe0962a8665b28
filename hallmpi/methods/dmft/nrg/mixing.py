"""Anderson's mixing. Its secants outlive a stage, since a finer one moves the fixed point but hardly the slopes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....model.schema import ARRAY, Part, Record

DEPTH = 5  # secants; older ones come from outside the linear regime
RIDGE = 0.02  # of the present residual; a secant that is shorter than this is mostly the noise of truncation
LONGEST = 4.0  # of the coefficients' norm, which keeps the step near the region that the secants explored


class Secants(NamedTuple):
    """Each row is a change from one iteration to the next."""

    residuals: np.ndarray
    outputs: np.ndarray

    @classmethod
    def none(cls) -> Secants:
        return cls(np.zeros((0, 0)), np.zeros((0, 0)))

    def with_one_more(self, residual: np.ndarray, output: np.ndarray) -> Secants:
        return Secants(np.array([*self.residuals, residual][-DEPTH:]), np.array([*self.outputs, output][-DEPTH:]))

    def extrapolated(self, residual: np.ndarray, output: np.ndarray) -> np.ndarray:
        """Return the output at which the residual would be least."""
        if not (len(self.residuals) and residual.any()):
            return output
        normal = self.residuals @ self.residuals.T
        normal += np.diag(RIDGE**2 * (np.diag(normal) + residual @ residual))
        coefficients = np.linalg.solve(normal, self.residuals @ residual)
        return output - coefficients @ self.outputs / max(float(np.linalg.norm(coefficients)) / LONGEST, 1)


SECANTS = Record(Secants, Part("residuals", "residuals", ARRAY), Part("outputs", "outputs", ARRAY))
