"""From the means over the zone to the numbers that a user reads, and how far two such sets lie apart."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..lattice.tight_binding import TightBinding
from ..model.result import Arrays
from ..transport.tensors import DirectCurrent, Response, determinant
from .zone_sums import Sums

PROBE, AT_ZERO = "transport/probe/", "at zero frequency/"
LOCAL_NAMES = ("mu", "n", "occupations", "hall", "kinetic_energy")  # these need the density matrix alone


class Solution(NamedTuple):
    mu: float
    sums: Sums

    @property
    def compressibility(self) -> float:
        """dn / dmu, with Sigma held fixed."""
        return float(4 * self.sums.compressibility.real)


class Observer(NamedTuple):
    """`axes` and `probes` are those of [transport], and empty without it."""

    model: TightBinding
    T: float
    axes: np.ndarray
    probes: np.ndarray

    def __call__(self, solution: Solution) -> Arrays:
        """Return the columns and the arrays, by their names. The density matrix is 1/2 + S + S^+."""
        model, sums = self.model, solution.sums
        from_sums = 4 * sums.diagonal.real
        occupations = model.spins / 2 + from_sums
        values = {
            "mu": solution.mu,
            "n": occupations.sum(),
            "occupations": occupations,
            "hall": -sums.hall.real / determinant(2 * sums.curvature.real),
            "kinetic_energy": 4 * sums.energy.real - model.levels @ from_sums,
        }
        if len(self.axes):
            dc, (*conductivity, _, along_field) = DirectCurrent.from_moments(sums.dc, self.axes, self.T), 2 * sums.dc[0]
            values |= dc.by_name() | {"resistivity_zz": 1 / along_field if len(model.heights) else np.nan}
            response = Response.of(np.array(dc.hall_dc), np.array(conductivity), self.axes)
            values |= {AT_ZERO + name: part for name, part in response._asdict().items()}
        if len(self.probes):
            response = Response.of_kernels(self.probes, sums.optical, self.axes)
            values |= {PROBE + name: part for name, part in response._asdict().items()}
        return {name: np.asarray(value) for name, value in values.items()}

    def change(self, own: Solution, other: Solution) -> Arrays:
        values, others = self(own), self(other)
        return {name: np.abs(others[name] - values[name]) for name in values}

    def change_of_mesh(self, own: Solution, other: Solution) -> Arrays:
        """Return the amplitude of the change, which cannot vanish by chance as the change itself can.

        The error of a mesh oscillates with the Fermi wave vector. A quarter of a period away it is the error of the
        imaginary part of a Matsubara sum, and that of the next moment in omega / (pi T) of a real integral.
        """
        first, second = own.sums, other.sums
        change = Sums(*(theirs - ours for ours, theirs in zip(first, second, strict=True)))
        slope = np.pi * self.T * change.compressibility.real
        turned = first._replace(
            diagonal=first.diagonal + slope / self.model.orbitals,
            energy=first.energy + change.energy.imag,
            curvature=first.curvature + change.curvature.imag,
            hall=first.hall + change.hall.imag,
            dc=first.dc + np.roll(change.dc, -1, axis=0) / np.pi,
        )
        # At a given density, mu moves so as to undo the change of n.
        mu = own.mu + (slope / first.compressibility.real if own.mu != other.mu else 0.0)
        direct, quarter = self.change(own, other), self.change(own, Solution(float(mu), turned))
        return {name: np.hypot(direct[name], quarter[name]) for name in direct}
