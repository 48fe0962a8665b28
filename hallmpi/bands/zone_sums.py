"""What one tile of a mesh adds to the density, and to the traces of docs/bands.md. The kernels do the work."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from functools import cached_property
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ..machine.simd import instruction_set
from ..transport.tensors import cartesian
from .matsubara_rule import matsubara_rule
from .mesh import MOST_IN_LANES, Tile, Zone
from .real_axis import FarRule, Intervals, dc_integral, optical_integral
from .self_energy import OrbitalSigma

LOCAL_TRACES, MOMENTS, TRACES = 7, 3, 5  # as in the kernels
SHARED_PEAK = 3  # rates; a probe frequency above this separates the peaks of G and G+, whose errors then stand out


def kernels(orbitals: int) -> ModuleType:
    build = instruction_set() if orbitals <= MOST_IN_LANES else "blas"
    return importlib.import_module(f"hallmpi._kernels.orbitals_{build}")


class Sums(NamedTuple):
    """Means over the zone, for one spin. `S` is T times the sum of G over the positive Matsubara frequencies."""

    diagonal: np.ndarray  # of S
    energy: np.ndarray  # Tr S H
    curvature: np.ndarray  # Tr S H_ij, for xx, yy and xy
    hall: np.ndarray  # Tr S det H_ij, and half the response of the density matrix to the field
    compressibility: np.ndarray  # the derivative of Tr S by mu
    dc: np.ndarray  # (moments, 5): K_xx, K_yy, K_xy, N and K_zz, with the weights 1, omega / T and its square
    optical: np.ndarray  # (probes, 4): P_xx, P_yy, P_xy and X

    @classmethod
    def of(cls, vector: np.ndarray, zone: Zone) -> Sums:
        """From the sums over the irreducible points, as `Integrands.whole` lays them out."""
        orbitals = zone.model.orbitals
        matrix, local, dc, optical = np.split(vector, np.cumsum([orbitals**2, LOCAL_TRACES, MOMENTS * TRACES]))
        diagonal = zone.symmetrised_diagonal(matrix.reshape(orbitals, orbitals))
        energy, xx, yy, xy, determinant, response, squares = local
        rows = np.concatenate([[[xx, yy, xy, 0, 0]], dc.reshape(-1, TRACES), optical.reshape(-1, TRACES)])
        rows[:, :3] = zone.symmetrised(rows[:, :3])
        rows[:, 4] += cartesian(rows[:, :3], zone.leaning[:, None])[:, 0, 0]
        dc, optical = np.split(rows[1:], [MOMENTS])
        whole = (diagonal, energy, rows[0, :3], determinant + response / 2, -squares, dc.real, optical[:, :4])
        return cls(*(zone.model.spins / 2 * part for part in whole))


class Accuracy(NamedTuple):
    """What the sums over frequency aim at."""

    occupation: float  # absolute
    transport: float  # relative
    dilution: float = 1.0  # of the carriers, beside those of a metal


class Integrands:
    """The frequencies and self-energies of one pass over a mesh. `probes` is None if no transport is wanted."""

    def __init__(
        self,
        zone: Zone,
        sigma: OrbitalSigma,
        T: float,
        reach: float,
        accuracy: Accuracy,
        probes: Sequence[float] | None,
    ) -> None:
        self.sigma, self.T, self.reach, self.accuracy, self.probes = sigma, T, reach, accuracy, probes
        self.both_orders = zone.group.reverses_time
        self.kernels = kernels(sigma.orbitals)
        self.identity = np.eye(sigma.orbitals)
        heights, self.rule = matsubara_rule(T, reach, accuracy.occupation)
        self.zeta = sigma.zeta_for_density(heights)

    @cached_property
    def dc_rules(self) -> tuple[Intervals, FarRule]:
        return dc_integral(self.sigma, self.T, self.accuracy.transport, self.accuracy.dilution)

    @cached_property
    def _far_zeta(self) -> np.ndarray:
        """At zero, and at the nodes of the far rule."""
        return self.sigma.matrices(self.sigma.retarded(np.append(0, self.dc_rules[1].omega)))

    @cached_property
    def _optical_rules(self) -> list[tuple[Intervals, np.ndarray, np.ndarray]]:
        """For each probe: the intervals on the real axis, and the pairs of zeta off the axis with their weights."""
        sigma, (occupation, transport, dilution) = self.sigma, self.accuracy
        rate = float(np.median(self._far_zeta[0].imag.diagonal()))
        rules = []
        for frequency in self.probes or ():
            accuracy = transport * max(min(1, SHARED_PEAK * rate / frequency), occupation)
            heights, weights = matsubara_rule(
                self.T, self.reach + frequency + sigma.rates.max(), min(accuracy, occupation)
            )
            own, above, below = (sigma.zeta_above(1j * heights + x) for x in (0, frequency, -frequency))
            own_adjoint, below_adjoint = (zeta.conj().swapaxes(1, 2) for zeta in (own, below))
            # The bubble at zero frequency stands for the diamagnetic term.
            pairs = [(own, above), (below_adjoint, own_adjoint), (own, own), (own_adjoint, own_adjoint)]
            zeta = np.concatenate([np.stack(pair, axis=1) for pair in pairs])
            intervals = optical_integral(sigma, self.T, frequency, accuracy, dilution)
            rules.append((intervals, zeta, np.concatenate([weights, weights, -weights, -weights])))
        return rules

    def density(self, tile: Tile, mu: float) -> np.ndarray:
        """Return Tr S, and its derivative by mu."""
        matrix, traces = self.kernels.matsubara_sums(*tile, self.zeta + mu * self.identity, self.rule, False)
        return np.array([matrix.trace(), -traces[-1]])

    def _dc(self, tile: Tile, mu: float) -> np.ndarray:
        (intervals, far), zeta = self.dc_rules, self._far_zeta + mu * self.identity
        distances = self.kernels.distances(tile.vertices, zeta[0])
        # Points at a like distance take a like number of steps, and so share a vector well.
        order = np.argsort(distances, kind="stable")
        near, distant = np.split(order, [np.count_nonzero(distances < far.distance)])
        sums, _ = self.kernels.axis_sums(*tile, near, *intervals.arguments(mu), self.both_orders)
        sums += self.kernels.node_sums(
            *tile, distant, zeta[1:, None], far.weights, far.omega / self.T, self.both_orders
        )
        return (sums.real + sums.imag) / (-4 * np.pi)

    def _optical(self, tile: Tile, mu: float) -> list[np.ndarray]:
        every, sums = np.arange(len(tile.weights)), []
        for frequency, (intervals, zeta, weights) in zip(self.probes or (), self._optical_rules, strict=True):
            on_axis, _ = self.kernels.axis_sums(*tile, every, *intervals.arguments(mu), self.both_orders)
            off_axis = self.kernels.node_sums(
                *tile, every, zeta + mu * self.identity, weights, weights, self.both_orders
            )
            sums.append(frequency / (2j * np.pi) * on_axis[0] + off_axis[0])
        return sums

    def whole(self, tile: Tile, mu: float) -> np.ndarray:
        """Return all sums as one vector."""
        matrix, traces = self.kernels.matsubara_sums(*tile, self.zeta + mu * self.identity, self.rule, True)
        if self.probes is None:
            return np.concatenate([matrix.ravel(), traces, np.zeros(MOMENTS * TRACES)])
        return np.concatenate([matrix.ravel(), traces, self._dc(tile, mu).ravel(), *self._optical(tile, mu)])
