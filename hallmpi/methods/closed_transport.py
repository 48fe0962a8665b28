"""Transport for `free` and `atomic`, whose states are sharp: with a constant Gamma, or in the limit of none.

In that limit each Hubbard band conducts like a free one. Its weight cancels against its lifetime and its velocity,
so the dc values follow from the sums of `hall`, with f(lower) + f(upper) in the place of n_k.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..lattice.hall import ROUNDING_OF_A_SUM, ZoneSums, hall_rounding
from ..lattice.triangles import DensityOfStates
from ..lattice.zone import Quadrature
from ..machine.mpi import Team
from ..matsubara import fermi
from ..model.point import Point
from ..model.result import UNKNOWN, Result, error_scale
from ..model.status import TargetMissed, against_target
from ..transport import assembly, spectra
from ..transport.direct_current import ROUNDING, MeshPair, converged_meshes, monitored_transport, scales
from ..transport.kubo import SOMMERFELD
from ..transport.self_energy import SelfEnergy, Variant
from ..transport.spectra import PROBE_TOLERANCE, OpticalResponse, Spectrum
from ..transport.tensors import WITH_RATE, DirectCurrent, Response
from .atom import AtomicSelfEnergy

Zone = Quadrature | DensityOfStates

BAND_NODES = np.linspace(-0.1, 1.1, 241)  # of the bandwidth, from its lower edge
POLE_NODES = np.geomspace(0.03, 1, 16)  # of the bandwidth, from the pole of Sigma in the gap
OFF_THE_POLE = 1e-60  # keeps Sigma finite where an integral samples its very pole
FAINT_RATE = 1e-4  # of the frequency or the bandwidth: the Gamma that stands for none between the Hubbard bands
RESOLVED_RATE = 1e-2  # of the bandwidth: the Gamma for which the mesh of that limit is chosen
DILUTE = 12  # times T from mu; two terms of a series in exp(-omega / T) then give ten digits
LOWEST_FREQUENCY = 0.1  # of the bandwidth, as the width of a Drude peak that has none


def _self_energy(point: Point, atom: AtomicSelfEnergy, mu: float) -> SelfEnergy:
    low, _ = point.band.edges
    energies = low + point.band.width * BAND_NODES
    bands = atom.bands(energies, mu)[:2] if atom.weight else [energies - mu]
    nodes = np.unique(np.concatenate([*bands, [-point.band.width, point.band.width]]))
    if atom.weight:
        nodes = np.union1d(nodes, atom.pole + point.band.width * np.append(-POLE_NODES, POLE_NODES))
    return SelfEnergy(
        on_real_axis=lambda omega: atom(omega + 1j * OFF_THE_POLE) - mu,
        on_imaginary_axis=lambda omega: atom(1j * omega) - mu,
        nodes=nodes,
        transition_energy=atom.U,
    )


def _meshes(point: Point, sigma: SelfEnergy, team: Team) -> MeshPair:
    return converged_meshes(point.band, lambda resolvent: monitored_transport(point, resolvent, sigma), team)


def _entropy(energies: np.ndarray, T: float) -> np.ndarray:
    """Of one state, which is the integral of -f' omega / T from its energy on."""
    if not T:
        return np.zeros_like(energies)
    distance = np.abs(energies) / T
    return np.log1p(np.exp(-distance)) + distance * fermi(distance, 1.0)


def _second_moment(energies: np.ndarray, T: float) -> np.ndarray:
    """The integral of -f' (omega / T)^2 from this energy on."""
    from scipy.special import spence

    if not T:
        return SOMMERFELD[-1] * fermi(energies, T)
    x = np.abs(energies) / T
    boltzmann = np.exp(-x)
    # -Li_2(-y). Adding y to 1 would lose the digits of a small one.
    dilogarithm = np.where(x < DILUTE, -spence(1 + boltzmann), boltzmann - boltzmann**2 / 4)
    tail = x**2 * fermi(x, 1.0) + 2 * x * np.log1p(boltzmann) + 2 * dilogarithm
    return np.where(energies > 0, tail, SOMMERFELD[-1] - tail)


def _tensor(sums: ZoneSums) -> np.ndarray:
    return np.array([sums.xx, sums.yy, sums.xy])


def _clean_dc(point: Point, atom: AtomicSelfEnergy, mu: float, zone: Zone) -> tuple[DirectCurrent, ZoneSums, float]:
    """Return the dc numbers as for Gamma = 1/2, the sums behind them, and the rounding of `hall_dc`."""
    rule, T = zone.resolving(atom.features(mu)), point.T
    integrals = (fermi, _entropy, _second_moment)
    if atom.weight:
        lower, upper, _ = atom.bands(rule.energies, mu)
        # Counted from one full band, so that the few carriers of an insulator keep their digits.
        weights = [own(upper, T) - sign * own(-lower, T) for own, sign in zip(integrals, (1, -1, 1), strict=True)]
    else:
        weights = [own(rule.energies - mu, T) for own in integrals]
    sums = [rule.sums(own) for own in weights]
    moments = np.array([[*_tensor(own), own.determinant] for own in sums])
    rounding = hall_rounding(sums[0], point.band.curvature, ROUNDING_OF_A_SUM * np.abs(weights[0]).max())
    return DirectCurrent.from_moments(moments, np.array(point.transport.axes), T), sums[0], rounding


def _drude(point: Point, omega: float, dc: DirectCurrent, sums: ZoneSums, relative_error: float) -> Spectrum:
    """Free electrons have the same R_H at every frequency, and sigma = 2i <eps_ij n_k> / omega."""
    conductivity = 2j * _tensor(sums) / omega if omega else np.full(3, np.nan)
    values = np.array(Response.of(np.array(dc.hall_dc), conductivity, np.array(point.transport.axes)))
    sizes = Response.of(np.array(error_scale(dc.hall_dc)), conductivity, np.array(point.transport.axes))
    return Spectrum(values, relative_error * np.abs(sizes))


def _faintly_scattered(point: Point, meshes: MeshPair, sigma: SelfEnergy, omega: float, tolerance: float) -> Spectrum:
    """Extrapolate from two faint rates to none. Their difference counts as an error."""

    def with_rate(rate: float, with_variants: bool) -> Spectrum:
        response = OpticalResponse(point, meshes, sigma, rate * min(omega, point.band.width))
        return response.at(omega, tolerance, with_variants)

    faint, stronger = with_rate(FAINT_RATE, True), with_rate(2 * FAINT_RATE, False)
    change = faint.values - stronger.values
    return Spectrum(faint.values + change, faint.errors + np.abs(change))


def _without_scattering(
    result: Result, point: Point, atom: AtomicSelfEnergy, rules: Sequence[Zone], team: Team
) -> Result:
    (coarse, *_), (dc, sums, rounding) = (_clean_dc(point, atom, result.mu, zone) for zone in rules)
    shifted, *_ = _clean_dc(point, atom, result.mu + result.mu_error, rules[-1])
    errors = abs(dc - coarse) + abs(dc - shifted) + ROUNDING * scales(dc)
    errors = replace(errors, hall_dc=errors.hall_dc + rounding)
    relative_error = errors.hall_dc / error_scale(dc.hall_dc)
    sigma, bandwidth = _self_energy(point, atom, result.mu), point.band.width
    meshes = _meshes(point, sigma.damped(RESOLVED_RATE * bandwidth), team)

    def at(omega: float, tolerance: float = PROBE_TOLERANCE, with_variants: bool = True) -> Spectrum:
        if omega and atom.weight:
            return _faintly_scattered(point, meshes, sigma, omega, tolerance)
        return _drude(point, omega, dc, sums, relative_error)

    arrays = assembly.probe_arrays(point, at, team) | assembly.sigma_arrays(point, result.mu, meshes, sigma, team)
    if point.transport.spectra:
        omega = np.append(0, spectra.frequency_grid(LOWEST_FREQUENCY * bandwidth, atom.U, bandwidth))
        on_grid = spectra.shared(lambda i: at(omega[i], spectra.GRID_TOLERANCE), len(omega), team)
        arrays |= {"transport/omega": omega} | on_grid.arrays("transport")
    result = replace(result, arrays=result.arrays | arrays)
    if not relative_error < UNKNOWN:
        return assembly.with_status(result, assembly.INSULATING)
    status = against_target(relative_error, point.transport.target_error, TargetMissed.TRANSPORT)
    return assembly.with_status(replace(result, **dc.columns(errors, left_out=WITH_RATE)), status)


def with_closed_transport(
    result: Result, point: Point, atom: AtomicSelfEnergy, rules: Sequence[Zone], team: Team
) -> Result:
    """`rules` are a coarser reduction of the zone, and the one that gave the result."""
    if not point.transport.scattering_rate:
        return _without_scattering(result, point, atom, rules, team)
    sigma = _self_energy(point, atom, result.mu)
    meshes = _meshes(point, sigma, team)
    sigma = sigma.with_variants(Variant("convergence", sigma.shifted(result.mu_error)))
    return assembly.with_transport(result, point, meshes, sigma, team, tolerance=spectra.SHARP_TOLERANCE)
