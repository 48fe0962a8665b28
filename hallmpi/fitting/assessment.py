"""From the best parameters to their errors and correlations, and to a verdict on the model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..measurements.quantities import Quantity
from . import goodness
from .problem import Problem

VAGUE = 0.5  # a parameter whose error is above this share of its `size` is not fixed by the data
WIDEST = 100  # times its size, the error of a parameter on which nothing depends

Curve = Callable[[Quantity, np.ndarray], np.ndarray]  # a model in the laboratory's units, at temperatures in kelvin


class Estimate(NamedTuple):
    value: float
    error: float
    size: float  # to which the error is compared

    @property
    def is_fixed(self) -> bool:
        return not self.error > VAGUE * self.size


@dataclass(frozen=True)
class Fit:
    """Without `parameters` there is no fit, and the `notes` say why. Arrays run over all points of the Problem."""

    model: str
    notes: tuple[str, ...] = ()
    is_converged: bool = True
    parameters: dict[str, Estimate] = field(default_factory=dict)
    correlations: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    deviations: np.ndarray = field(default_factory=lambda: np.zeros(0))  # the data less the model
    errors: np.ndarray = field(default_factory=lambda: np.zeros(0))  # of those
    freedom: int = 0
    misfits: tuple[str, ...] = ()  # the symbols of the quantities that it does not describe
    curve: Curve | None = None

    @property
    def chi_squared(self) -> float:
        """Per degree of freedom."""
        return float(np.sum((self.deviations / self.errors) ** 2) / self.freedom) if self.parameters else np.nan

    @property
    def unfixed(self) -> str:
        names = [name for name, estimate in self.parameters.items() if not estimate.is_fixed]
        return f"the data do not fix {' or '.join(names)}" if names else ""

    @property
    def remark(self) -> str:
        misfit = f"{goodness.MISFIT} ({', '.join(self.misfits)})" if self.misfits else ""
        return "; ".join(filter(None, (misfit, self.unfixed, *self.notes)))


def response(slopes: np.ndarray, errors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return how far each parameter moves per change of each point. `slopes` has a column for each parameter."""
    scaled = slopes * sizes / errors[:, None]
    return (
        sizes[:, None] * np.linalg.pinv(np.vstack([scaled, np.eye(len(sizes)) / WIDEST]), 0)[:, : len(errors)] / errors
    )


def assessed(
    problem: Problem,
    name: str,
    values: dict[str, float],
    sizes: Sequence[float],
    model: np.ndarray,
    slopes: np.ndarray,
    model_error: np.ndarray | float = 0.0,
) -> Fit:
    """Judge the `model` at its best `values`, where it has these `slopes` by them.

    Each point is weighed by its noise and by the model's numerical error. Error bars are trusted unless their curve
    scatters more than they allow. A curve without any has the scatter of its own residuals.
    """
    deviations, model_error = problem.values - model, np.broadcast_to(model_error, model.shape)
    errors, size = np.hypot(problem.noise, model_error), np.array(sizes)
    moves = response(slopes, errors, size)
    leverage = np.einsum("pi,ip->i", moves, slopes)
    variances, misfits = [], []
    parts = map(problem.by_curve, (deviations, problem.noise, errors, model_error, leverage))
    for curve, own, noise, error, numerical, used in zip(problem.curves, *parts, strict=True):
        freedom = max(len(own) - used.sum(), 1)
        if curve.error is None:
            least = goodness.USUAL_NOISE if len(own) - used.sum() < VAGUE else 0
            variances.append(np.full(len(own), max(own @ own / freedom, (least * abs(curve.values).max()) ** 2)))
            misses = goodness.misses_scatter(curve.T, curve.values, np.maximum(abs(own) - numerical, 0), freedom)
        else:
            variances.append(noise**2 * max(np.sum((own / error) ** 2) / freedom, 1))
            misses = goodness.misses_error_bars(own, error, freedom)
        misfits += [curve.quantity.symbol] if misses else []

    # The model's errors may be independent from point to point, or move a whole quantity one way. Both count.
    quantities = np.repeat([curve.quantity.name for curve in problem.curves], [len(c.T) for c in problem.curves])
    together = moves @ (model_error[:, None] * (quantities[:, None] == np.unique(quantities)))
    covariance = (moves * (np.concatenate(variances) + model_error**2)) @ moves.T + together @ together.T
    # What the data cannot move at all is as uncertain as the widest error allows.
    unmoved = WIDEST * (np.eye(len(size)) - moves @ slopes) * size
    covariance += unmoved @ unmoved.T
    spread = np.sqrt(covariance.diagonal())
    return Fit(
        name,
        parameters={
            key: Estimate(values[key], *map(float, own)) for key, *own in zip(values, spread, size, strict=True)
        },
        correlations=covariance / np.outer(spread, spread).clip(np.finfo(float).tiny),
        deviations=deviations,
        errors=errors,
        freedom=len(model) - len(size),
        misfits=tuple(dict.fromkeys(misfits)),
    )
