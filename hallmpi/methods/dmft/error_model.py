"""The parts of a DMFT error bar that a run cannot measure, with their calibrated constants.

`make calibrate` sizes each on one set of points, and judges it on another. docs/validation.md has the table.
Energies are in units of the largest hopping.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...model.observables import Observables
from ...model.point import Point
from ...monte_carlo import extrapolation
from ...monte_carlo.systematic_error import SystematicError


def natural_sizes(point: Point) -> Observables:
    """Return what 1 is for a single band. A cell of m sites has m times its energy, and 1/m of its Hall coefficient."""
    orbitals = point.model.orbitals
    return Observables(hall=1 / orbitals, mu=1, kinetic_energy=orbitals, double_occupancy=1)


RARE_FIELDS = 0.007  # the shift of the density, times the measurements, far from an empty or a full band
RARE_FIELDS_NEAR_AN_EDGE = 0.002  # the same times the density of carriers, since fields with a carrier are then rare


def rare_fields(point: Point, hall: float) -> Observables:
    """Return how far fields too rare to have been met may shift the Observables, times the measurements.

    The control variates fit the common fields so well that rare ones carry much of what is left, above
    all near an empty or full band. Until the chains have met those, their scatter is too small.
    """
    carriers = point.carriers
    shift = RARE_FIELDS + RARE_FIELDS_NEAR_AN_EDGE / (carriers + 0.005)
    strength = min(point.U / point.T / 4, 1) ** 2  # below U = 4 T the fields couple weakly
    slopes = Observables(
        hall=abs(hall) / carriers,
        mu=point.T / carriers,
        kinetic_energy=point.model.orbitals * (1 + min(0.2 / carriers, 5)),
        double_occupancy=0.3 + 0.02 / carriers,
    )
    return shift * strength * slopes


# The time step. Its measure is x = (trotter_scale / L)^2, in whose powers the bias of one L is a series.
NEXT_TO_LAST_TERM = 0.05  # a term of the series over the one before it, per unit of x
# The coarsest L also errs in the transform of G(tau), which is no power of x. So the last term is itself uncertain.
LAST_TERM_SHARE = 0.7
FIRST_TERM_SHARE = 0.2  # the same with two L, where the last term is the leading one, and far larger
TRANSFORM_FLOOR = 1e-6  # relative; what the fit and the transform of G(tau) leave, however many L there are
NATURAL_SIZE, NATURAL_RADIUS = 0.08, 20  # the last term may vanish by chance; term k is about SIZE (x / RADIUS)^k
# What the extrapolation leaves of the finest L's bias in Sigma.
LEFT_BELOW_NYQUIST = 0.002  # at low frequency
LEFT_ABOVE_NYQUIST = 2.0  # far past the Nyquist frequency of the coarsest L
HALF_WAY = 1.55  # times that frequency, between the two


def trotter_scale(point: Point) -> float:
    """Return beta times the energy that sets the Trotter error."""
    return float(np.hypot(point.U, point.model.width * 5 / 9) / point.T)


def _squared_steps(point: Point, slices: Sequence[int]) -> np.ndarray:
    return (trotter_scale(point) / np.array(extrapolation.levels_used(slices))) ** 2


def next_term(point: Point, slices: Sequence[int], values: np.ndarray) -> np.ndarray:
    """Estimate what the polynomial in dtau^2 lacks from its last term, which is measured. A single L has none."""
    if len(slices) == 1:
        return np.zeros(values.shape[1])
    least_share = FIRST_TERM_SHARE if len(slices) == 2 else LAST_TERM_SHARE
    share = max(NEXT_TO_LAST_TERM * _squared_steps(point, slices).max(), least_share)
    return share * extrapolation.last_term(slices, values)


def _sizes(point: Point, values: Observables) -> Observables:
    """Return what a relative bias refers to. It vanishes with U, and the size of mu says nothing about it."""
    return abs(replace(values, mu=0)).apply(np.maximum, natural_sizes(point)) * min(point.U / 2, 1)


def transform(point: Point, slices: Sequence[int], values: Observables) -> Observables:
    """Return the errors that no further L removes."""
    return TRANSFORM_FLOOR * min(trotter_scale(point) / slices[0], 1) * _sizes(point, values)


def _natural_term(point: Point, slices: Sequence[int], finest: Observables) -> Observables:
    if len(slices) == 1:
        return Observables()
    return NATURAL_SIZE * float(np.prod(_squared_steps(point, slices) / NATURAL_RADIUS)) * _sizes(point, finest)


def time_step(point: Point, slices: Sequence[int], values: Sequence[Observables]) -> Observables:
    """Return what the extrapolation leaves of the bias, given the values at each L."""
    natural = _natural_term(point, slices, values[-1])
    errors = Observables.of(next_term(point, slices, Observables.stacked(values))).apply(np.hypot, natural)
    # The last term of mu passes through zero at densities where its bias does not.
    return replace(errors, mu=max(errors.mu, errors.kinetic_energy / point.model.orbitals))


def noisy_time_step(
    point: Point, slices: Sequence[int], values: Sequence[Observables], errors: Sequence[Observables]
) -> SystematicError:
    """Return the parts of `time_step`, with the noise that the `errors` of the values give it."""
    weights = next_term(point, slices, np.eye(len(slices)))
    return SystematicError(
        change=Observables.of(weights @ Observables.stacked(values)),
        noise=Observables.in_quadrature([weight * error for weight, error in zip(weights, errors, strict=True)]),
        known=_natural_term(point, slices, values[-1]),
    )


def sigma_time_step(
    point: Point,
    slices: Sequence[int],
    omega: np.ndarray,
    dynamic: np.ndarray,
    hybridisation: np.ndarray,
    bath_weight: float,
) -> np.ndarray:
    """Return the bias of Re Sigma followed by that of Im Sigma. `dynamic` is Sigma less its Hartree term.

    To order dtau^2, slicing changes the Hamiltonian by double commutators of U with the hybridisation,
    divided by 12. One rescales the bath. The other shifts the level, with the bath's total weight V^2.
    """
    used, doping = extrapolation.levels_used(slices), abs(1 - point.filling)
    strength = 0.4 + 2.0 * doping**2
    rescaling = strength * point.U**2 * abs(hybridisation) + bath_weight * abs(dynamic)
    shift = 2 * doping * point.U * bath_weight
    bias = np.array([rescaling + shift, rescaling]) / (12 * (point.T * max(used)) ** 2)
    if len(used) > 1:
        past_nyquist = (omega / (HALF_WAY * np.pi * point.T * min(used))) ** 4
        bias *= LEFT_BELOW_NYQUIST + LEFT_ABOVE_NYQUIST * past_nyquist / (1 + past_nyquist)
    return bias.ravel()


# The bath. These are errors per unit of its misfit; those of Sigma are relative to it, less its Hartree term.
SAMPLED_BATH_HALL = 0.08  # for Hirsch-Fye, which has no other bath to compare with
SAMPLED_BATH_RATIOS = Observables(hall=1, mu=12, kinetic_energy=1, double_occupancy=1.5)  # to the error of `hall`
SAMPLED_BATH_SIGMA = 0.8
DIAGONALISED_BATH = 0.01  # for `ed`, a floor under the change from a smaller bath, which may vanish by chance
COARSE_BATH = 0.05  # that floor above SMALL_MISFIT, where baths have yet to approach the limit from one side
DIAGONALISED_BATH_SIGMA = 0.1
# A site that leaves this share of the misfit lies far from the Fermi level, and its change says nothing.
STALLED_MISFIT = 0.8
SMALL_MISFIT = 1e-3  # below it a fit may stall for want of digits, and DIAGONALISED_BATH covers that
STALLED_BATH = 2.0  # the error where no smaller bath says anything
CHANGE_SAFETY = 2  # times that change is the error
EXPECTED_SHARE = 0.5  # of the change that the one before it lets us expect; a smaller one is chance
POLE_FIT_SIGMA = 3e-6  # what the fit of Sigma to an exact G(tau) leaves, whatever the bath
UNRESOLVED_SIGMA = 0.3  # of what the filter misses of a pole placed at random; the small bath is far nearer


def sampled_bath(point: Point, misfit: float) -> Observables:
    return SAMPLED_BATH_HALL * misfit * SAMPLED_BATH_RATIOS * natural_sizes(point)


def bath_filling(point: Point, misfit: float) -> float:
    """Return how far a bath may leave the electrons per orbital off."""
    return SMALL_BATH_DENSITY * misfit * min(2 * point.carriers, 1) * min(point.U / 4, 1) ** 2


def diagonalised_bath(point: Point, change: Observables, misfit: float, safety: float) -> Observables:
    """Return the errors, given the change from the next smaller bath."""
    floor = COARSE_BATH if misfit > SMALL_MISFIT else DIAGONALISED_BATH
    return (safety * abs(change)).apply(np.maximum, floor * misfit * natural_sizes(point))


def expected_bath(earlier_change: Observables, misfit_ratio: float) -> Observables:
    """Return the least errors, given the change by the site before, and what the last site gained in the misfit."""
    return EXPECTED_SHARE * misfit_ratio * abs(earlier_change)


def diagonalised_sigma(change: np.ndarray, dynamic: np.ndarray, misfit: float) -> np.ndarray:
    """Return the size of the error of Sigma, whose part `dynamic` has changed so much from the next smaller bath."""
    return abs(CHANGE_SAFETY * change) + (DIAGONALISED_BATH_SIGMA * misfit + POLE_FIT_SIGMA) * abs(dynamic)


# Shells of several orbitals. These are relative errors; that of Sigma refers to it less its Hartree term.
SHELL_SAFETY = 1  # in the place of CHANGE_SAFETY; each of the first few sites lowers the error about threefold
NEGLECTED_STATES = 2e-3  # from those that heat hardly reaches
OFF_DIAGONAL = 0.5  # times the share of the hybridisation that is left off the diagonal
SHELL_SIGMA = 1.0  # times the misfit, as a floor under the change from a smaller bath
LANCZOS_SIGMA = 5e-4  # the absolute error that the tolerances of the diagonalisation leave
# Their continuation. These refer to the largest |Im Sigma|; the second is per unit of the misfit.
CONTINUED_NOISE, CONTINUED_MISFIT = 3e-3, 0.08
LARGEST_CONTINUED_MISFIT = 0.1  # up to which the errors of dc are tested


def continued_noise(misfit: float) -> float:
    return float(np.hypot(CONTINUED_NOISE, CONTINUED_MISFIT * misfit))


# A held mu, in a Mott gap.
SMALL_BATH_DENSITY = 0.01  # the small bath's error in the density, per unit of its misfit
SMALL_BATH_DENSITY_FLOOR = 1e-8  # and that from its convergence
HALL_PER_DENSITY = 10.0  # d ln(hall) / dn near the centre of the gap
HELD_DOUBLE_OCCUPANCY = 0.1  # its scale, to which the relative error refers


def small_bath_density(misfit: float) -> float:
    return SMALL_BATH_DENSITY * misfit + SMALL_BATH_DENSITY_FLOOR


def gap_centre_error(point: Point) -> float:
    """Return how far the centre of the gap may lie from its estimate in `mott_gap.py`."""
    return point.model.width / 9
