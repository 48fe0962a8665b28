"""The quasi-Newton search for mu and the Weiss field together, with a noisy residual."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .equations import Evaluation


def _empty() -> np.ndarray:
    return np.zeros(0)


@dataclass
class Newton:
    """Broyden's method, started from an approximate Jacobian.

    `inverse` maps the residual to minus the step, and `response` maps a step to the change of the
    observables. Steps stay within `radius`, which may grow to `widest`. The `last_` fields belong to the
    previous iteration.
    """

    x: np.ndarray
    inverse: np.ndarray
    response: np.ndarray
    radius: float
    widest: float
    last_x: np.ndarray = field(default_factory=_empty)
    last_residual: np.ndarray = field(default_factory=_empty)
    last_observables: np.ndarray = field(default_factory=_empty)
    last_noise: float = 0.0

    def restarted(self) -> Newton:
        """Return a search for a slightly different problem, which starts from what this one knows."""
        return Newton(self.x.copy(), self.inverse.copy(), self.response.copy(), max(self.radius, 0.1), self.widest)

    def step(self, evaluation: Evaluation) -> tuple[np.ndarray, np.ndarray]:
        """Learn from this evaluation, and return the step to the fixed point and its noise per chain."""
        noise = float(np.linalg.norm(evaluation.residual_noise @ self.inverse.T))
        if len(self.last_x):
            self._learn(evaluation, np.hypot(noise, self.last_noise))
        self.last_x, self.last_noise = self.x, noise
        self.last_residual, self.last_observables = evaluation.residual, evaluation.observables
        step = -self.inverse @ evaluation.residual
        step *= self.widest / max(float(np.linalg.norm(step)), self.widest)
        return step, -evaluation.residual_noise @ self.inverse.T

    def _learn(self, evaluation: Evaluation, noise: float) -> None:
        moved = self.x - self.last_x
        length = float(np.linalg.norm(moved))
        # A secant that the noise blurs would spoil the Jacobian.
        if not length > max(30 * noise, 1e-7):
            return
        before, after = (np.linalg.norm(self.inverse @ r) for r in (self.last_residual, evaluation.residual))
        self.radius = (
            max(length / 2, 1e-3) if after > 1.5 * before else min(max(self.radius, 1.5 * length), self.widest)
        )
        predicted = self.inverse @ (evaluation.residual - self.last_residual)
        overlap = moved @ predicted
        # A secant that turns the step around would make the Jacobian nearly singular.
        if overlap > 0.1 * length**2:
            self.inverse = self.inverse + np.outer(moved - predicted, moved @ self.inverse) / overlap
        surprise = evaluation.observables - self.last_observables - self.response @ moved
        self.response = self.response + np.outer(surprise, moved) / length**2

    def move_to(self, target: np.ndarray) -> None:
        """Go towards `target`, but not past the trust radius."""
        distance = np.linalg.norm(target - self.x)
        self.x = target if distance <= self.radius else self.x + (target - self.x) * (self.radius / distance)
