"""The DMFT equations on the real axis: from the spectral weights of Sigma to the lattice, and on to the bath."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ....impurity.anderson import Poles
from ....impurity.nrg.correction import corrected
from ....impurity.nrg.discretisation import Hybridisation
from ....impurity.nrg.fermi_liquid import DEGREE, without_ripples
from ....impurity.nrg.real_axis import RealAxis
from ....machine.mpi import Team
from ....model.observables import Estimate, Observables
from ....model.point import Context, Point
from ....model.result import Result
from ....transport.self_energy import SelfEnergy, Variant
from ....transport.tensors import DirectCurrent
from ..equations import Equations
from .ed_reference import EdReference

SUBDIVISIONS = 4  # of the axis's cells for the hybridisation, whose band edges are sharper than Sigma
SEPARATE_BANDS = 1.45  # bandwidths; from this U on a gap separates the Hubbard bands
GAP_EDGE = 0.42  # times U; a Hubbard band ends within this of its centre, and within one bandwidth
SHARP_POLE = 1 / 8  # the width of the axis's centre at a pole in the gap
# The errors of the Matsubara data. Each change between two baths is shared by many neighbouring frequencies.
CHANGE_SAFETY = 2.5
SMALL_CHANGE = 1e-3  # |t|; above it a small bath no longer converges fast, and counts for ever less
DATA_FLOOR = 3e-4  # of Im Sigma; a closer fit would undo the broadening by wiggles
TOO_WEAK = "the scattering is too weak to resolve: raise U or T, or give a scattering_rate"


class SpectralSigma(NamedTuple):
    """For each impurity, Sigma(z) - mu_s = level + sum_j weights_j / (z - omega_j), with an axis's nodes omega_j."""

    levels: np.ndarray
    weights: np.ndarray
    mu: float  # of the orbitals that have no Sigma


Variants = Sequence[Variant[SpectralSigma]]


def _centres(site: Point, mu: float, has_separate_bands: bool) -> list[tuple[float, float]]:
    """The axis is fine across both Hubbard bands, and at the pole of Sigma between them."""
    half_width, pole = site.model.width / 2, site.U * (1 - site.filling / 2) - mu
    pole_width = SHARP_POLE * site.model.width if has_separate_bands else half_width
    return [(-mu, half_width), (site.U - mu, half_width), (pole, pole_width)]


def _folded_into_bands(omega: np.ndarray, density: np.ndarray, is_in_gap: np.ndarray) -> np.ndarray:
    """Return the density of the hybridisation with empty gaps, since weight in them would spoil the chains.

    That weight is the tail of a Hubbard band. It goes to the nearest edge, with its part of Re Delta(0) unchanged.
    In a gap that holds the Fermi level it comes from broadening the pole of Sigma, and is dropped.
    """
    widths, kept = np.gradient(omega), np.flatnonzero(~is_in_gap)
    stretch = np.cumsum(~is_in_gap)  # the same for all nodes of one gap
    fermi = np.searchsorted(omega, 0)
    is_tail = is_in_gap & ~(is_in_gap[fermi] & (stretch == stretch[fermi]))
    tails = np.flatnonzero(is_tail)
    edges = kept[np.searchsorted((omega[kept][1:] + omega[kept][:-1]) / 2, omega[tails])]
    moved = density[tails] * widths[tails] * omega[edges] / omega[tails]
    return np.where(is_in_gap, 0, density) + np.bincount(edges, moved, len(omega)) / widths


class RealAxisEquations(ABC):
    """The counterpart of `Equations` on the real axis. A subclass is the lattice, on a fine zone and a coarse one.

    How the electrons divide among the sites is taken from exact diagonalisation. A chain's own density is less sure.
    """

    mesh: int
    zone_cause = "zone"  # of the error that the zone gives the baths

    def __init__(self, equations: Equations, coarser: Equations, reference: EdReference) -> None:
        self.equations, self.coarser, self.reference, self.point = equations, coarser, reference, equations.point
        self.mu = reference.small.values.mu
        self.site_mu = self.mu - equations.levels
        self.occupations = reference.large.occupations if len(reference.large.occupations) else np.array([self.point.n])
        self.sites, width = equations.site_points(self.occupations), self.point.model.width
        # Only then does all weight lie near the two Hubbard bands of any one site.
        self.has_separate_bands = (
            SEPARATE_BANDS * width <= equations.interactions.min()
            and not equations.has_ligands
            and not np.ptp(equations.interactions)
        )
        of_sites = zip(self.sites, self.site_mu, strict=True)
        centres = [centre for site, mu in of_sites for centre in _centres(site, mu, self.has_separate_bands)]
        self.axis = RealAxis([(0, 2 * self.point.T), *centres], equations.reach + 2 * width)

    @abstractmethod
    def filled(self, weights: np.ndarray, occupations: np.ndarray) -> SpectralSigma:
        """Choose the levels that give the lattice its density, and each impurity's orbitals these occupations."""

    @abstractmethod
    def observables(self, sigma: SpectralSigma) -> Observables:
        """Return those that the lattice gives."""

    @abstractmethod
    def free_observables(self) -> Observables:
        """The same at U = 0."""

    @abstractmethod
    def mesh_change(self, sigma: SpectralSigma) -> Observables:
        """Return what the coarse zone does to those."""

    @abstractmethod
    def matsubara_hybridisation(self, sigma: SpectralSigma) -> np.ndarray: ...

    @abstractmethod
    def energy_scale(self, sigma: SpectralSigma) -> float:
        """Return the least change of zeta that changes an impurity's G(i pi T) by its own size."""

    @abstractmethod
    def bath_densities(self, sigma: SpectralSigma, omega: np.ndarray, is_coarse: bool) -> np.ndarray:
        """Return -Im Delta / pi."""

    @abstractmethod
    def refined(self, weights: np.ndarray, team: Team) -> Self:
        """Return the equations on a zone that is fine enough for this Sigma. This is collective."""

    @abstractmethod
    def zone_changes_the_baths(self, weights: np.ndarray) -> bool:
        """Whether the coarse zone would give this Sigma other baths, so that they must be solved too."""

    @abstractmethod
    def doublings_left(self, sigma: SpectralSigma) -> float:
        """Return how often the change from the coarse zone may repeat on finer ones."""

    @abstractmethod
    def dc_estimate(self, sigma: SpectralSigma, variants: Variants, team: Team) -> Estimate[DirectCurrent]:
        """This is collective, and must be cheap enough for every iteration."""

    @abstractmethod
    def with_transport(self, result: Result, sigma: SpectralSigma, variants: Variants, context: Context) -> Result:
        """Add all that [transport] asks for. This is collective, and may checkpoint."""

    def dynamic(self, weights: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Return Sigma without its constant, above the real axis."""
        return weights @ (1 / (z - self.axis.omega[:, None]))

    def zeta(self, sigma: SpectralSigma, z: np.ndarray | None = None) -> np.ndarray:
        """By default on the grid's frequencies."""
        z = self.equations.grid.iw if z is None else z
        return z - sigma.levels[:, None] - self.dynamic(sigma.weights, z)

    def from_lines(self, lines: np.ndarray, broadening: float) -> SpectralSigma:
        return self.from_smooth(self.smoothed(lines, broadening))

    def smoothed(self, lines: np.ndarray, broadening: float, degree: int = DEGREE) -> np.ndarray:
        return self.without_ripples(np.array([self.axis.broadened(own, broadening) for own in lines]), degree)

    def without_ripples(self, weights: np.ndarray, degree: int = DEGREE) -> np.ndarray:
        """Each impurity that is a Fermi liquid loses them, to a polynomial of this degree."""
        return np.array([without_ripples(self.axis, own, self.point.T, degree) for own in weights])

    def from_smooth(self, weights: np.ndarray) -> SpectralSigma:
        """Correct the weights by the data of exact diagonalisation, and fill the bands."""
        iw, exact = self.equations.grid.iw, self.reference.large
        values, change = iw - exact.zeta, exact.zeta_change
        safety = CHANGE_SAFETY if self.reference.has_grown else CHANGE_SAFETY + change / SMALL_CHANGE
        errors = np.hypot(safety * change, DATA_FLOOR * values.imag)
        each = zip(weights, values, errors, strict=True)
        return self.at_density(np.array([corrected(self.axis, own, iw, *data) for own, *data in each]))

    def at_density(self, weights: np.ndarray, shifts: np.ndarray | float = 0.0) -> SpectralSigma:
        """Choose the levels that give the occupations, with these `shifts`; or, in a gap, those of the held mu.

        The Hartree term would not do: at large U it nearly cancels against the poles, and their errors with it.
        """
        occupations = self.occupations + shifts
        if self.reference.held.is_held:
            return SpectralSigma(self.equations.interactions * occupations / 2 - self.site_mu, weights, self.mu)
        return self.filled(weights, occupations)

    def likely_levels(self, weights: np.ndarray) -> np.ndarray:
        """Return those with which Re Sigma(i pi T) is that of exact diagonalisation."""
        return -(self.dynamic(weights, self.equations.grid.iw[:1])[:, 0] + self.reference.small.zeta[:, 0]).real

    def self_energy(self, sigma: SpectralSigma, site: int = 0) -> SelfEnergy:
        from scipy.interpolate import CubicSpline

        nodes, level, weights = self.axis.omega, sigma.levels[site], sigma.weights[site]
        values = self.axis.retarded(weights)
        # Through its root, Im Sigma stays negative between the nodes.
        spline = CubicSpline(nodes, np.column_stack([values.real, np.sqrt(np.maximum(-values.imag, 0))]))

        def on_real_axis(omega: np.ndarray) -> np.ndarray:
            real, root = spline(omega).T
            dynamic = real - 1j * root**2
            if (beyond := (omega < nodes[0]) | (omega > nodes[-1])).any():
                dynamic[beyond] = Poles(nodes, weights)(omega[beyond])
            return level + dynamic

        def on_imaginary_axis(omega: np.ndarray) -> np.ndarray:
            # Real arithmetic is five times faster.
            lorentzians = 1 / (omega[:, None] ** 2 + nodes**2)
            return level - lorentzians @ (nodes * weights) - 1j * omega * (lorentzians @ weights)

        return SelfEnergy(on_real_axis, on_imaginary_axis, nodes, transition_energy=self.point.U)

    def hybridisations(self, sigma: SpectralSigma, is_coarse: bool) -> list[Hybridisation]:
        nodes, point = self.axis.omega, self.point
        omega = np.interp(np.arange(SUBDIVISIONS * (len(nodes) - 1) + 1) / SUBDIVISIONS, np.arange(len(nodes)), nodes)

        def of_site(site: Point, mu: float, density: np.ndarray) -> Hybridisation:
            if not self.has_separate_bands:
                return Hybridisation.of(omega, density)
            density = _folded_into_bands(omega, density, self.is_in_gap(omega))
            near, far = sorted((abs(mu), abs(site.U - mu)))
            is_distant = far - near > max(point.model.width / 2, 2 * point.T)
            return Hybridisation.of(omega, density, site.U / 2 - mu, is_distant)

        return list(map(of_site, self.sites, self.site_mu, self.bath_densities(sigma, omega, is_coarse)))

    def is_in_gap(self, omega: np.ndarray) -> np.ndarray:
        """Or beyond the Hubbard bands. Where these are not separate, nothing is."""
        model, U, n = self.point.model, self.equations.interactions.max(), self.point.filling
        reach = min(model.width, GAP_EDGE * U)
        tail = reach - model.width / 2

        def is_outside(centre: float, share: float) -> np.ndarray:
            """A Hubbard band that holds nearly all the weight has the shape of the free band, however lopsided."""
            bottom, top = share * np.array(model.edges)
            return (omega - centre < min(bottom - tail, -reach)) | (omega - centre > max(top + tail, reach))

        return self.has_separate_bands & is_outside(-self.mu, 1 - n / 2) & is_outside(U - self.mu, n / 2)
