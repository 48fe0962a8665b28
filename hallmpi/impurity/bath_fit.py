"""Fitting a hybridisation function with a few bath sites."""

from __future__ import annotations

import numpy as np

from ..matsubara import Grid, graded_energies
from .anderson import Poles
from .least_squares import levenberg_marquardt, nonnegative_fit


def split(values: np.ndarray) -> np.ndarray:
    """Stack the real parts on the imaginary ones."""
    return np.concatenate([values.real, values.imag])


def joined(parts: np.ndarray) -> np.ndarray:
    """Undo `split`, along the last axis."""
    count = parts.shape[-1] // 2
    return parts[..., :count] + 1j * parts[..., count:]


class BathFitter:
    """Least squares on the grid's frequencies, with the bath's energies kept from `low` to `high`.

    Each frequency counts for those that it stands for, divided by omega^2 + 1: a change of the bath acts
    on the impurity through G(i omega), which falls like that.
    """

    def __init__(self, grid: Grid, low: float, high: float) -> None:
        self.iw, self.T = grid.iw, grid.T
        metric = np.sqrt(np.gradient(grid.index) / (1 + np.abs(grid.iw) ** 2))
        self.metric = metric / np.linalg.norm(metric)
        self.centre, self.radius = (high + low) / 2, (high - low) / 2

    def misfit(self, bath: Poles, target: np.ndarray) -> float:
        """Return the weighted rms difference, relative to the target."""
        return float(np.linalg.norm(self.metric * (bath(self.iw) - target)) / np.linalg.norm(self.metric * target))

    def parameters(self, bath: Poles) -> np.ndarray:
        angles = np.arcsin(np.clip((bath.energies - self.centre) / self.radius, -0.9999, 0.9999))
        return np.concatenate([angles, np.sqrt(bath.weights)])

    def bath(self, parameters: np.ndarray) -> Poles:
        count = len(parameters) // 2
        return Poles(self.centre + self.radius * np.sin(parameters[:count]), parameters[count:] ** 2)

    def tangent(self, parameters: np.ndarray) -> np.ndarray:
        """Return the derivatives of the weighted hybridisation with respect to the parameters."""
        count, bath = len(parameters) // 2, self.bath(parameters)
        kernel = 1 / (self.iw[:, None] - bath.energies)
        shift = kernel * kernel * (bath.weights * self.radius * np.cos(parameters[:count]))
        return split(self.metric[:, None] * np.concatenate([shift, kernel * (2 * parameters[count:])], axis=1))

    def refine(self, target: np.ndarray, start: Poles) -> Poles:
        def residual(parameters: np.ndarray) -> np.ndarray:
            return split(self.metric * (self.bath(parameters)(self.iw) - target))

        return self.bath(levenberg_marquardt(residual, self.tangent, self.parameters(start)))

    def fit(self, target: np.ndarray, sites: int, previous: Poles | None = None) -> Poles:
        """Fit from the spectrum of the target and from a previous bath, and return the better fit."""
        starts = [self._from_spectrum(target, sites)]
        if previous is not None and len(previous.energies) == sites:
            starts.append(previous)
        return min((self.refine(target, start) for start in starts), key=lambda bath: self.misfit(bath, target))

    def _from_spectrum(self, target: np.ndarray, sites: int) -> Poles:
        """Fit many poles at fixed energies, then merge or split neighbours until `sites` are left."""
        scale = max(min(self.T, 1.0), 0.02)
        energies = graded_energies(scale, abs(self.centre) + self.radius, 0.1)
        energies = np.union1d(energies, self.centre + self.radius * np.linspace(-0.99, 0.99, 21))
        energies = energies[np.abs(energies - self.centre) < self.radius]
        design = split(self.metric[:, None] / (self.iw[:, None] - energies))
        norms = np.linalg.norm(design, axis=0)
        weights = nonnegative_fit(design / norms, split(self.metric * target)) / norms
        if not weights.any():
            weights[np.argmin(np.abs(energies))] = 1e-6
        energies, weights = energies[weights > 0], weights[weights > 0]
        while len(energies) > sites:
            total = weights[1:] + weights[:-1]
            middle = (energies[1:] * weights[1:] + energies[:-1] * weights[:-1]) / total
            parts = weights / (self.iw[:, None] - energies)
            loss = total / (self.iw[:, None] - middle) - parts[:, 1:] - parts[:, :-1]
            i = int(np.argmin(np.linalg.norm(self.metric[:, None] * loss, axis=0)))
            energies, weights = np.delete(energies, i), np.delete(weights, i)
            energies[i], weights[i] = middle[i], total[i]
        while len(energies) < sites:
            i = int(np.argmax(weights / np.hypot(energies, self.T)))
            weights[i] /= 2
            energies, weights = np.append(energies, energies[i] + scale), np.append(weights, weights[i])
            energies[i] -= scale
        return Poles(energies, weights)
