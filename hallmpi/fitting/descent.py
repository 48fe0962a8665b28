"""The search for the best coordinates, for a model that is dear and a little noisy.

The model is computed on a stencil of whole steps, and replaced by the quadratic through those nodes. The stencil moves
until it holds that quadratic's best fit. The model is then computed there too, and the quadratic is shifted to meet it.

The search is a generator, so that one rank can lead it: it yields the nodes that it needs, and is sent their Samples.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.optimize import least_squares

FIRST_REACH = 4  # steps that the first move may take; it doubles with each success
SHIFT_REACH = 2  # steps, since a shift may carry the best fit out of the stencil
MOST_MOVES, MOST_SHIFTS = 40, 5
WORTH_A_MOVE = 0.2  # in chi-squared, which is less than half an error bar
CLOSE = 0.3  # of an error bar; a shift that moves the best fit by less is the last
POOR = 0.15  # of the change across a stencil; a quadratic that misses the model by more needs shorter steps
STIFFNESS = 0.01  # per step, in errors; it keeps a parameter that the data do not fix where it is
AT_EDGE = 1e-3  # of a step

Node = tuple[float, ...]
Outcome = TypeVar("Outcome")


class Sample(NamedTuple):
    """The model at one node, in a form that is nearly linear in the coordinates. It is NaN where it has no value."""

    values: np.ndarray
    errors: np.ndarray
    trouble: str = ""

    @property
    def is_whole(self) -> bool:
        return bool(np.isfinite(self.values + self.errors).all())


Search = Generator[list[Node], list[Sample], Outcome]


class Objective(NamedTuple):
    """`deviations` takes the values of a Sample to the model less the data. `errors` takes a Sample to their errors."""

    deviations: Callable[[np.ndarray], np.ndarray]
    errors: Callable[[Sample], np.ndarray]
    lowest: np.ndarray
    highest: np.ndarray


class Patience(NamedTuple):
    halvings: int  # of the steps, at most
    grain: float  # of a step, to which the best fit is rounded before the model is computed there


class NoValue(Exception):
    """The model has none near the start. The message says why."""


@dataclass(frozen=True)
class Quadratic:
    """The model around a node, whose neighbours lie `spacing` away."""

    centre: np.ndarray
    spacing: float
    sample: Sample
    slopes: np.ndarray  # (coordinates, values), per spacing
    curvatures: np.ndarray

    def __call__(self, x: np.ndarray) -> np.ndarray:
        steps = (x - self.centre) / self.spacing
        return self.sample.values + steps @ (self.slopes + np.tensordot(steps, self.curvatures, 1) / 2)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return (self.slopes + np.tensordot((x - self.centre) / self.spacing, self.curvatures, 1)) / self.spacing

    def through(self, x: np.ndarray, sample: Sample) -> Quadratic:
        """Return it shifted so that it meets the model at x."""
        return replace(self, sample=sample._replace(values=self.sample.values + sample.values - self(x)))


def stencil(centre: np.ndarray, spacing: float) -> list[Node]:
    """The centre, its neighbours above, those below, and one diagonal neighbour for each pair of coordinates."""
    steps = spacing * np.eye(len(centre))
    diagonal = [first + second for first, second in itertools.combinations(steps, 2)]
    return [tuple((centre + step).tolist()) for step in (0 * centre, *steps, *-steps, *diagonal)]


def _quadratic(centre: np.ndarray, spacing: float, samples: Sequence[Sample]) -> Quadratic:
    count = len(centre)
    middle, above, below, diagonal = np.split(
        np.array([each.values for each in samples]), [1, 1 + count, 1 + 2 * count]
    )
    curvatures = np.eye(count)[:, :, None] * (above + below - 2 * middle)
    for (i, j), values in zip(itertools.combinations(range(count), 2), diagonal, strict=True):
        curvatures[i, j] = curvatures[j, i] = values - above[i] - above[j] + middle[0]
    return Quadratic(centre, spacing, samples[0], (above - below) / 2, curvatures)


class Optimum(NamedTuple):
    x: np.ndarray
    model: Quadratic
    is_converged: bool


class Descent:
    def __init__(self, objective: Objective, patience: Patience, spacing: float = 1.0) -> None:
        self.objective, self.patience, self.spacing = objective, patience, spacing
        self.trouble = ""  # why the latest stencil without a value has none

    def nearest_centre(self, x: np.ndarray) -> np.ndarray:
        """Return the node nearest to x whose neighbours lie within the bounds."""
        lowest, highest = self.objective.lowest / self.spacing, self.objective.highest / self.spacing
        return self.spacing * np.clip(np.round(x / self.spacing), np.ceil(lowest) + 1, np.floor(highest) - 1) + 0.0

    def _expand(self, x: np.ndarray) -> Search[Quadratic | None]:
        centre = self.nearest_centre(x)
        samples = yield stencil(centre, self.spacing)
        if holes := [sample for sample in samples if not sample.is_whole]:
            self.trouble = holes[0].trouble
            return None
        return _quadratic(centre, self.spacing, samples)

    def _halve(self) -> bool:
        """Return whether the steps could still be shortened."""
        if self.spacing <= 2.0**-self.patience.halvings:
            return False
        self.spacing /= 2
        return True

    def _residuals(self, values: np.ndarray, weighed_like: Quadratic) -> np.ndarray:
        return self.objective.deviations(values) / self.objective.errors(weighed_like.sample)

    def _misfit(self, values: np.ndarray, weighed_like: Quadratic) -> float:
        return float(np.sum(self._residuals(values, weighed_like) ** 2))

    def _minimum(
        self, model: Callable[[np.ndarray], np.ndarray], local: Quadratic, x: np.ndarray, reach: float
    ) -> np.ndarray:
        """Return the best fit within `reach` steps of the centre, starting from x."""
        errors = self.objective.errors(local.sample)
        lowest = np.maximum(local.centre - reach * local.spacing, self.objective.lowest)
        highest = np.minimum(local.centre + reach * local.spacing, self.objective.highest)

        def residuals(steps: np.ndarray) -> np.ndarray:
            return np.append(self.objective.deviations(model(x + local.spacing * steps)) / errors, STIFFNESS * steps)

        bounds = np.minimum((lowest - x) / local.spacing, 0), np.maximum((highest - x) / local.spacing, 0)
        found = least_squares(residuals, np.zeros(len(x)), "3-point", bounds, "dogbox", ftol=1e-12, xtol=1e-12)
        return x + local.spacing * found.x

    def _least_gain(self, values: np.ndarray, local: Quadratic) -> float:
        """A model that misses the data widens the errors, and so the change of chi-squared that matters."""
        return max(float(np.mean(self._residuals(values, local) ** 2)), 1)

    def _beyond(self, local: Quadratic, best: np.ndarray, reach: float, edge: float = 1) -> np.ndarray | None:
        """Return a better place if the `best` lies at the `edge` of the stencil, where the curvature is not trusted."""
        if np.abs(best - local.centre).max() < (edge - AT_EDGE) * local.spacing:
            return None
        values, gradient = local(best), local.gradient(best)

        def tangent(x: np.ndarray) -> np.ndarray:
            return values + (x - best) @ gradient

        # The gain is judged over whole steps, since a short reach promises little even on a slope.
        promise = self._minimum(tangent, local, best, 1 + FIRST_REACH / local.spacing)
        gain = self._misfit(values, local) - self._misfit(tangent(promise), local)
        is_worth_it = gain > WORTH_A_MOVE * self._least_gain(values, local)
        return self._minimum(tangent, local, best, 1 + reach) if is_worth_it else None

    def _travel(self, local: Quadratic, best: np.ndarray) -> Search[Optimum]:
        """Move the stencil until it holds the best fit. That has failed if even a short move makes the fit worse."""
        reach = float(FIRST_REACH)
        for _ in range(MOST_MOVES):
            if (further := self._beyond(local, best, reach)) is None:
                return Optimum(best, local, True)
            moved = yield from self._expand(further)
            there = self._minimum(moved, moved, moved.centre, 1) if moved else best
            if moved and self._misfit(moved(there), local) < self._misfit(local(best), local):
                local, best, reach = moved, there, 2 * reach
            elif (reach := (np.abs(further - local.centre).max() / local.spacing - 1) / 2) < 1 / 2:
                break
        return Optimum(best, local, False)

    def _meet(self, local: Quadratic, best: np.ndarray) -> Search[Optimum]:
        """Shift the quadratic until it meets the model at its best fit. That has failed if it was far off."""
        grain, tried = self.patience.grain * local.spacing, []
        for _ in range(MOST_SHIFTS):
            x = np.clip(grain * np.round(best / grain) + 0.0, self.objective.lowest, self.objective.highest)
            if (node := tuple(x.tolist())) in tried:
                return Optimum(best, local, True)
            tried.append(node)
            (sample,) = yield [node]
            if not sample.is_whole:
                self.trouble = sample.trouble
                break
            miss = self._distance(sample.values, local(x), local)
            across = max(self._distance(local(x) + slope, local(x), local) for slope in local.slopes)
            before, local = best, local.through(x, sample)
            best = self._minimum(local, local, best, SHIFT_REACH)
            is_poor = miss > max(POOR * across, np.sqrt(len(self._residuals(sample.values, local))))
            if is_poor or self._beyond(local, best, 0, SHIFT_REACH) is not None:
                break
            if self._distance(local(best), local(before), local) < CLOSE * np.sqrt(
                self._least_gain(local(best), local)
            ):
                return Optimum(best, local, True)
        return Optimum(best, local, False)

    def _distance(self, values: np.ndarray, others: np.ndarray, local: Quadratic) -> float:
        return float(np.linalg.norm(self._residuals(values, local) - self._residuals(others, local)))

    def run(self, start: np.ndarray) -> Search[Optimum]:
        """Whatever fails is tried again with steps of half the length."""
        found: Optimum | None = None
        while True:
            if local := (yield from self._expand(found.x if found else start)):
                found = yield from self._travel(local, self._minimum(local, local, local.centre, 1))
                if found.is_converged:
                    found = yield from self._meet(found.model, found.x)
            if (found and found.is_converged) or not self._halve():
                break
        if found is None:
            raise NoValue(self.trouble)
        return found
