"""The profile of chi-squared: its least value while one parameter is held away from the best fit.

Errors from the slopes take chi-squared for a parabola. Where parameters nearly compensate each other, its valley bends
and flattens, and values far outside those errors fit as well. So we follow the valley, and widen the errors to match.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import approx_fprime, brentq

from .assessment import Estimate
from .descent import SHIFT_REACH, STIFFNESS, Descent, Node, NoValue, Objective, Optimum, Sample, Search
from .parameters import Parameter

ERRORS_AWAY = 3  # at which a parameter is held
NEARLY = 0.5  # of the parabola's rise, from which the rest is extrapolated; below it the distance is doubled


class Profile:
    """All nodes are weighed like the best fit."""

    def __init__(self, descent: Descent, optimum: Optimum) -> None:
        self.descent, self.best, self.local = descent, optimum.x, optimum.model
        self.errors = descent.objective.errors(self.local.sample)
        self.least = self._chi_squared(self.local(self.best))
        slopes = approx_fprime(self.best, lambda x: self._residuals(self.local(x))).reshape(-1, len(self.best))
        self.covariance = np.linalg.inv(slopes.T @ slopes + STIFFNESS**2 * np.eye(len(self.best)))

    def _residuals(self, values: np.ndarray) -> np.ndarray:
        return self.descent.objective.deviations(values) / self.errors

    def _chi_squared(self, values: np.ndarray) -> float:
        return float(np.sum(self._residuals(values) ** 2))

    def _held(self, index: int, start: np.ndarray) -> Search[tuple[np.ndarray, float]]:
        """Fit the other coordinates from this start, and return all with the rise of chi-squared.

        Near the best fit the quadratic stands for the model, so a fit that the data fix well needs no further points.
        """
        is_near = np.abs(start - self.local.centre).max() <= SHIFT_REACH * self.local.spacing

        def samples(others: list[Node]) -> Search[list[Sample]]:
            nodes = [(*node[:index], float(start[index]), *node[index:]) for node in others]
            if is_near:
                return [self.local.sample._replace(values=self.local(np.array(node))) for node in nodes]
            return (yield nodes)

        if len(start) == 1:
            (sample,) = yield from samples([()])
            return start, self._chi_squared(sample.values) - self.least if sample.is_whole else math.inf
        deviations, _, *bounds = self.descent.objective
        objective = Objective(deviations, lambda _: self.errors, *(np.delete(bound, index) for bound in bounds))
        search = Descent(objective, self.descent.patience, self.local.spacing).run(np.delete(start, index))
        try:
            wanted = next(search)
            while True:
                wanted = search.send((yield from samples(wanted)))
        except NoValue:
            return start, math.inf
        except StopIteration as end:
            x, model, _ = end.value
            return np.insert(x, index, start[index]), self._chi_squared(model(x)) - self.least

    def _error_towards(self, index: int, parameter: Parameter, estimate: Estimate, bound: float) -> Search[float]:
        """Return the error on the side of this bound of the coordinate."""
        place, objective = self.best[index], self.descent.objective
        room = abs(parameter.value_at(bound) - estimate.value)
        parabola = (ERRORS_AWAY * estimate.error / parameter.step(place)) ** 2 / self.covariance[index, index]
        valley = self.covariance[index] / self.covariance[index, index]
        error, too_small = estimate.error, estimate.error
        while ERRORS_AWAY * error < room and estimate._replace(error=error).is_fixed:
            held = brentq(lambda x: abs(parameter.value_at(x) - estimate.value) - ERRORS_AWAY * error, place, bound)  # noqa: B023
            start = np.clip(self.best + (held - place) * valley, objective.lowest, objective.highest)
            found, rise = yield from self._held(index, start)
            if rise > NEARLY * parabola:
                return max(error * math.sqrt(parabola / rise), too_small)
            valley = (found - self.best) / (held - place)
            error, too_small = 2 * error, error
        return max(min(error, room / ERRORS_AWAY), estimate.error)

    def widened(self, index: int, parameter: Parameter, estimate: Estimate) -> Search[Estimate]:
        """Return it with the error of its wider side."""
        below = yield from self._error_towards(index, parameter, estimate, parameter.lowest)
        above = yield from self._error_towards(index, parameter, estimate, parameter.highest)
        return estimate._replace(error=max(below, above))
