"""The quasi-Newton search for mu and the Weiss field together, with a noisy residual."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...model.schema import ARRAY, FLOAT, Part, Record
from .equations import Evaluation

# Which secants to learn from.
CLEAR_OF_NOISE = 30  # times the noise of its ends; a secant that the noise blurs would spoil the Jacobian
SHORTEST_SECANT = 1e-7  # rounding blurs a shorter one
LEAST_OVERLAP = 0.1  # with its prediction; one that turns the step around would make the Jacobian nearly singular
# The trust radius.
SETBACK = 1.5  # if a move lengthens the next step by this factor, the radius shrinks to half of that move
WIDENING = 1.5  # otherwise it grows to so many times the move
SMALLEST_RADIUS = 1e-3  # so that setbacks cannot stall the search
RESTART_RADIUS = 0.1  # at least, since the setbacks of one problem say little about the next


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
        radius = max(self.radius, RESTART_RADIUS)
        return Newton(self.x.copy(), self.inverse.copy(), self.response.copy(), radius, self.widest)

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
        """Make the least change to `inverse` and to `response` with which they would have predicted the last move."""
        moved = self.x - self.last_x
        length = float(np.linalg.norm(moved))
        if not length > max(CLEAR_OF_NOISE * noise, SHORTEST_SECANT):
            return
        self._adapt_radius(evaluation, length)
        predicted = self.inverse @ (evaluation.residual - self.last_residual)
        overlap = moved @ predicted
        if overlap > LEAST_OVERLAP * length**2:
            self.inverse = self.inverse + np.outer(moved - predicted, moved @ self.inverse) / overlap
        surprise = evaluation.observables - self.last_observables - self.response @ moved
        self.response = self.response + np.outer(surprise, moved) / length**2

    def _adapt_radius(self, evaluation: Evaluation, length: float) -> None:
        step_before = np.linalg.norm(self.inverse @ self.last_residual)
        step_after = np.linalg.norm(self.inverse @ evaluation.residual)
        if step_after > SETBACK * step_before:
            self.radius = max(length / 2, SMALLEST_RADIUS)
        else:
            self.radius = min(max(self.radius, WIDENING * length), self.widest)

    def move_to(self, target: np.ndarray) -> None:
        """Go towards `target`, but not past the trust radius."""
        distance = np.linalg.norm(target - self.x)
        self.x = target if distance <= self.radius else self.x + (target - self.x) * (self.radius / distance)


NEWTON = Record(
    Newton,
    Part("x", "x", ARRAY),
    Part("inverse", "inverse", ARRAY),
    Part("response", "response", ARRAY),
    Part("radius", "radius", FLOAT),
    Part("widest", "widest", FLOAT),
    Part("last_x", "last_x", ARRAY),
    Part("last_residual", "last_residual", ARRAY),
    Part("last_observables", "last_observables", ARRAY),
    Part("last_noise", "last_noise", FLOAT),
)
