"""A self-energy as masses on the real axis, and its way to the lattice and back to the impurity's bath."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....impurity.anderson import Poles
from ....impurity.nrg.correction import corrected
from ....impurity.nrg.discretisation import Hybridisation
from ....impurity.nrg.real_axis import RealAxis
from ....lattice.resolvent import Resolvent
from ....transport.medium import Medium
from ...convergence import find_root
from ...observables import Observables
from ..equations import Equations
from .anchor import Anchor

SUBDIVISIONS = 4  # of the axis's cells for the hybridisation, whose band edges are sharper than Sigma
FAR_BANDWIDTHS, FAR_TEMPERATURES = 1.5, 10  # a Hubbard band beyond the sum of these is cold, and behind a gap
LEVEL_STEP, LEVEL_ACCURACY = 0.01, 1e-11  # of the search for the density, in |t|
# The errors of the Matsubara data. Each change between two baths is shared by many neighbouring frequencies.
CHANGE_SAFETY = 2.5
SMALL_CHANGE = 1e-3  # |t|; above it the baths no longer converge fast, and count for ever less
DATA_FLOOR = 3e-4  # of Im Sigma; a closer fit would undo the broadening by wiggles


class SpectralSigma(NamedTuple):
    """Sigma(z) - mu = level + sum_j masses_j / (z - omega_j), with the nodes omega_j of an axis."""

    level: float
    masses: np.ndarray


def _axis(equations: Equations, mu: float) -> RealAxis:
    """It is fine at the Fermi level, across both Hubbard bands, and at the pole of Sigma that parts them."""
    point, half_width = equations.point, equations.point.band.width / 2
    pole = point.U * (1 - point.n / 2) - mu
    centres = [(0, 2 * point.T), (-mu, half_width), (point.U - mu, half_width), (pole, half_width)]
    return RealAxis(centres, equations.reach + 4 * half_width)


class RealEquations:
    """The counterpart of `Equations` on the real axis."""

    def __init__(self, equations: Equations, anchor: Anchor) -> None:
        self.equations, self.anchor, self.point = equations, anchor, equations.point
        self.mu = Observables.of(anchor.values).mu
        self.axis = _axis(equations, self.mu)

    def poles(self, sigma: SpectralSigma) -> Poles:
        return Poles(self.axis.omega, sigma.masses)

    def zeta(self, sigma: SpectralSigma) -> np.ndarray:
        """On the grid's frequencies."""
        iw = self.equations.grid.iw
        return iw - sigma.level - self.poles(sigma)(iw)

    def finished(self, lines: np.ndarray, broadening: float) -> SpectralSigma:
        """Broaden the lines, correct them by the anchor's data, and fill the band."""
        iw, change = self.equations.grid.iw, self.anchor.zeta_change
        values = iw - self.anchor.zeta
        errors = change * (CHANGE_SAFETY + change / SMALL_CHANGE) + DATA_FLOOR * np.abs(values.imag)
        return self.filled(corrected(self.axis, self.axis.broadened(lines, broadening), iw, values, errors))

    def filled(self, masses: np.ndarray) -> SpectralSigma:
        """Choose the level that gives the lattice its density; or, in a gap, that of the held mu.

        The Hartree term would not do: at large U it nearly cancels against the poles, and their errors with it.
        """
        zeta = self.zeta(SpectralSigma(0.0, masses))
        if self.anchor.held.mu_error:
            return SpectralSigma(self.point.U * self.point.n / 2 - self.mu, masses)

        def missing_density(level: float) -> float:
            return self.point.n - self.equations.lattice(zeta - level).density

        guess = float((zeta[0] - self.anchor.zeta[0]).real)
        return SpectralSigma(find_root(missing_density, guess, LEVEL_STEP, LEVEL_ACCURACY), masses)

    def medium(self, sigma: SpectralSigma) -> Medium:
        from scipy.interpolate import CubicSpline

        nodes, poles = self.axis.omega, self.poles(sigma)
        values = self.axis.retarded(sigma.masses)
        # Through its root, Im Sigma stays negative between the nodes.
        spline = CubicSpline(nodes, np.column_stack([values.real, np.sqrt(-values.imag)]))

        def on_real_axis(omega: np.ndarray) -> np.ndarray:
            real, root = spline(omega).T
            dynamic = real - 1j * root**2
            if (beyond := (omega < nodes[0]) | (omega > nodes[-1])).any():
                dynamic[beyond] = poles(omega[beyond])
            return sigma.level + dynamic

        return Medium(on_real_axis, lambda omega: sigma.level + poles(1j * omega), nodes)

    def hybridisation(self, sigma: SpectralSigma, resolvent: Resolvent) -> Hybridisation:
        nodes, point = self.axis.omega, self.point
        omega = np.interp(np.arange(SUBDIVISIONS * (len(nodes) - 1) + 1) / SUBDIVISIONS, np.arange(len(nodes)), nodes)
        density = np.maximum(-resolvent.hybridisation(self.medium(sigma).zeta(omega)).imag / np.pi, 0)
        far = max(-self.mu, point.U - self.mu, key=abs)
        near = min(-self.mu, point.U - self.mu, key=abs)
        clear = FAR_BANDWIDTHS * point.band.width + FAR_TEMPERATURES * point.T
        is_far = abs(far) - abs(near) > clear
        return Hybridisation.of(omega, density, math.copysign(abs(far) + abs(near), far) / 2 if is_far else None)
