"""From the clusters and time steps to the infinite lattice at zero time step, with the error of either step."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...model.observables import Estimate, Observables
from ...model.point import Point
from ...model.result import error_scale
from ...monte_carlo import extrapolation
from ...monte_carlo.systematic_error import SystematicError
from .mean_field import MeanField
from .parameters import fastest_energy, is_bare, is_symmetric, thermal_length, torus_of
from .run import RunEstimate

# The size. What DMFT does not share falls exponentially, and no slower than the spin waves' 1 / size^3.
SLOWEST_POWER = 3
SHORTEST_DECAY_LENGTH = 0.7  # in cells; when cold it is the thermal length
LEAST_SIZE_ERROR = 0.25  # of the change between the two largest sizes, since what is left of it may have either sign
MEAN_FIELD_ERROR = 0.3  # of DMFT's correction to the largest cluster

# The time step. Each power of dtau^2 is smaller than the last by (dtau E)^2 over about this. For an atom it is
# 60. `make calibrate` sizes these, and those of the size above.
SERIES_RATIOS = Observables(hall=15, mu=20, kinetic_energy=20, double_occupancy=30)
LEAST_ENERGY = 1.15  # bandwidths; at weak coupling the series converges as if E were no smaller
# An observable's term in dtau^2 may vanish by chance. Its next is then judged by this share of the kinetic energy's.
CHANCE = 0.3


def size_weights(point: Point, sizes: Sequence[int]) -> np.ndarray:
    """Return w, such that w @ values continues the two largest sizes as a geometric series."""
    if len(sizes) == 1:
        return np.ones(1)
    smaller, larger = sizes[-2:]
    length = max(thermal_length(point), SHORTEST_DECAY_LENGTH)
    ratio = min(math.exp(-(larger - smaller) / length), (smaller / larger) ** SLOWEST_POWER)
    return np.pad([-ratio / (1 - ratio), 1 / (1 - ratio)], (len(sizes) - 2, 0))


def grid_weights(point: Point, sizes: Sequence[int], slices: Sequence[int]) -> np.ndarray:
    return np.outer(size_weights(point, sizes), extrapolation.weights(slices))


class Extrapolation:
    """The `runs` are those of every size with every number of slices, in rising order."""

    def __init__(self, point: Point, mean_field: MeanField, runs: Sequence[RunEstimate]) -> None:
        self.point, self.runs = point, runs
        self.sizes = sorted({run.size for run in runs})
        self.slices = sorted({run.slices for run in runs})
        self.weights = grid_weights(point, self.sizes, self.slices)
        self.corrections = [
            Observables() if is_bare(point) else mean_field.correction(torus_of(point, size)) for size in self.sizes
        ]
        shape = (*self.weights.shape, -1)
        bare = Observables.stacked(run.at_density.values for run in runs).reshape(shape)
        self._corrected = bare + Observables.stacked(self.corrections)[:, None]
        self._noise = Observables.stacked(run.at_density.errors for run in runs).reshape(shape)

    def _combined(self, weights: np.ndarray) -> tuple[Observables, Observables]:
        """Return a weighted sum over the corrected grid, and its noise."""
        values = (weights[..., None] * self._corrected).sum(axis=(0, 1))
        variances = ((weights[..., None] * self._noise) ** 2).sum(axis=(0, 1))
        return Observables.of(values), Observables.of(np.sqrt(variances))

    def _alone(self, size: int) -> np.ndarray:
        """Return the weights that take one size to zero time step."""
        return np.outer(np.array(self.sizes) == size, extrapolation.weights(self.slices))

    def of_size(self, size: int) -> tuple[Observables, Observables]:
        return self._combined(self._alone(size))

    @property
    def _size_error_weights(self) -> np.ndarray:
        """That error is at least the whole step from the largest cluster to the limit."""
        if len(self.sizes) == 1:
            return np.zeros_like(self.weights)
        smaller, larger = self.sizes[-2:]
        tail = size_weights(self.point, self.sizes)[-1] - 1
        return max(tail, LEAST_SIZE_ERROR) * (self._alone(larger) - self._alone(smaller))

    @property
    def influence(self) -> np.ndarray:
        """How much of each run's noise reaches the error. A change that is all noise adds half its variance."""
        return np.sqrt(self.weights**2 + self._size_error_weights**2 / 2).ravel()

    @cached_property
    def finite_size(self) -> SystematicError:
        return SystematicError(*self._combined(self._size_error_weights), MEAN_FIELD_ERROR * self.corrections[-1])

    @cached_property
    def time_step(self) -> SystematicError:
        """The first term that the polynomial lacks, judged from the step between the finest run and the limit."""
        finest = np.outer(size_weights(self.point, self.sizes), np.array(self.slices) == self.slices[-1])
        step, noise = self._combined(self.weights - finest)
        limit, _ = self._combined(self.weights)
        energy = max(fastest_energy(self.point), LEAST_ENERGY * self.point.band.width)
        share = Observables.filled(1)
        for coarser in extrapolation.levels_used(self.slices)[:-1]:
            share *= Observables.filled((energy / (self.point.T * coarser)) ** 2) / SERIES_RATIOS
        is_fixed_by_symmetry = all(is_symmetric(self.point, size) for size in self.sizes)
        sizes = Observables(
            hall=0 if is_fixed_by_symmetry else error_scale(limit.hall),
            mu=0 if is_fixed_by_symmetry else 1,
            kinetic_energy=limit.kinetic_energy,
            double_occupancy=limit.double_occupancy - max(self.point.n - 1, 0),  # what the density does not force
        )
        relative = step.kinetic_energy / limit.kinetic_energy
        return SystematicError(share * step, share * noise, share * CHANCE * relative * sizes)

    @cached_property
    def estimate(self) -> Estimate[Observables]:
        values, noise = self._combined(self.weights)
        finite_size, time_step = self.finite_size.beyond_noise(), self.time_step.beyond_noise()
        return Estimate(values, [("noise", noise), ("finite_size", finite_size), ("time_step", time_step)])
