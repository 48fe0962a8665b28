"""Other self-energies that might be the true one. What each changes, times its factor, is a part of the error.

`make calibrate` compares those errors with far finer runs.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ....impurity.nrg.fermi_liquid import DEGREE
from ....machine.mpi import Team
from ....transport.self_energy import Variant
from ..error_model import CHANGE_SAFETY
from .equations import SpectralSigma
from .solution import NrgSolution
from .state import NrgIteration

# The factors.
HALF_THE_SHIFTS = 0.7
OTHER_WIDTH = 0.7  # for each of a wider and a narrower Gaussian
LAST_STEP = 0.3  # for what the mixer does not foresee
UNCORRECTED = 0.5
WIDTH_RATIO = 1.4  # of those Gaussians
# In the change between two stages, truncation and discretisation may cancel. So the scattering rate is always taken
# to be off by USUAL_BIAS times (ln Lambda)^2, and by as much in its slope.
USUAL_BIAS = 0.017
BIASED_WINDOW = 10  # times T
ODD_SCALE = 0.3  # |t|, over which that slope acts
# Unless it is a Fermi liquid's, the rate keeps ripples within that window, for which a wave of unknown phase stands.
# They are strong where the bath changes within a few T, as at the edge of a band. Second order in U sizes them.
RIPPLE_WAVE_NUMBER = 1.3  # over T
LEAST_RIPPLE, STRONGEST_RIPPLE = 0.01, 0.14  # shares of the rate, over (ln Lambda)^2
SMOOTHING_LOSS = 0.1  # scattering rounds such an edge, and has halved its ripples when 1 - Z is this
# Far from the Fermi level the weight of Sigma is off by this share at every stage, unless exact diagonalisation mends
# it. Through the density that moves the Fermi surface. Luttinger's theorem shows how far.
DISTANT_BIAS = 0.025
LUTTINGER_BIAS = 6e-4  # times the bandwidth and 1 - Z; by so much the Fermi level of a Fermi liquid is off even then
DISTANT_WEIGHT = "distant_weight"  # the cause
LEAST_DOPING = 0.02  # at half filling itself, it stands for the carriers that heat or the metal gives


def _rate_error_from_density(last: NrgSolution) -> float:
    """Return it as a share. The rate goes as a power of the carriers, which in a Mott insulator are its doping."""
    real = last.real
    misses = np.abs(last.excess_density) + CHANGE_SAFETY * np.abs(real.reference.large.occupation_change)
    dopings = [max(abs(1 - site.filling), LEAST_DOPING) if site.model.width < site.U else 1 for site in real.sites]
    return float(np.max(misses / np.minimum([site.carriers for site in real.sites], dopings)))


def _quasiparticle_weights(last: NrgSolution) -> np.ndarray:
    return np.pi * last.real.point.T / last.real.zeta(last.sigma)[:, 0].imag


def _off_luttinger(last: NrgSolution) -> SpectralSigma:
    shifts = LUTTINGER_BIAS * last.real.point.model.width * (1 - _quasiparticle_weights(last))
    return last.sigma._replace(levels=last.sigma.levels + shifts)


def _odd_scale(last: NrgSolution) -> float:
    """Near a van Hove point the bath varies much faster than over ODD_SCALE, and so does the bias of the rate."""
    return min(ODD_SCALE, float(_quasiparticle_weights(last).min() * last.real.energy_scale(last.sigma)))


def _ripples(last: NrgSolution) -> np.ndarray:
    """Return their size for each impurity. The first two Matsubara frequencies show how uneven its bath is."""
    first, second = last.real.matsubara_hybridisation(last.sigma)[:, :2].T
    change = np.abs(second - first)
    unevenness = change / np.maximum(np.abs(first.imag), change + np.finfo(float).tiny)
    sharpness = 1 / (1 + (1 - _quasiparticle_weights(last)) / SMOOTHING_LOSS)
    return np.hypot(LEAST_RIPPLE, STRONGEST_RIPPLE * sharpness * unevenness**2)


def variants_of(
    last: NrgSolution,
    coarser_stage: NrgSolution | None,
    coarser_zone: NrgSolution | None,
    next_iteration: NrgIteration,
    team: Team,
) -> list[Variant[SpectralSigma]]:
    real, lines, width = last.real, last.lines, last.stage.broadening
    smooth, more_flexible = (real.smoothed(lines, width, degree) for degree in (DEGREE, DEGREE + 2))
    even = USUAL_BIAS * np.exp(-((real.axis.omega / (BIASED_WINDOW * real.point.T)) ** 2))
    odd = even * np.tanh(real.axis.omega / _odd_scale(last))
    distant = DISTANT_BIAS * (1 - even / USUAL_BIAS)
    coarseness = np.log(last.stage.discretisation) ** 2
    density_error = _rate_error_from_density(last) / USUAL_BIAS
    recipes: list[tuple[str, float, Callable[[], SpectralSigma]]] = [
        ("discretisation", HALF_THE_SHIFTS, lambda: real.from_lines(last.lines_by_shift[::2].mean(axis=0), width)),
        ("discretisation", coarseness, lambda: real.from_smooth(smooth * (1 + even))),
        ("discretisation", coarseness, lambda: real.from_smooth(smooth * (1 + odd))),
        ("convergence", 1.0, lambda: real.at_density(next_iteration.weights)),
        ("convergence", LAST_STEP, lambda: last.input_sigma),
        ("convergence", density_error, lambda: real.from_smooth(smooth * (1 + even))),
        ("broadening", OTHER_WIDTH, lambda: real.from_lines(lines, width * WIDTH_RATIO)),
        ("broadening", OTHER_WIDTH, lambda: real.from_lines(lines, width / WIDTH_RATIO)),
        (DISTANT_WEIGHT, 1.0, lambda: real.from_smooth(smooth * (1 + distant))),
        ("matsubara", UNCORRECTED, lambda: real.at_density(smooth)),
    ]
    is_rippled = np.all(smooth == more_flexible, axis=1)
    if is_rippled.any():
        ripples, phase = is_rippled * _ripples(last), RIPPLE_WAVE_NUMBER * real.axis.omega / real.point.T
        envelope, size = np.outer(ripples / ripples.max(), even), coarseness * ripples.max() / USUAL_BIAS
        recipes.append(("discretisation", size, lambda: real.from_smooth(smooth * (1 + envelope * np.cos(phase)))))
        recipes.append(("discretisation", size, lambda: real.from_smooth(smooth * (1 + envelope * np.sin(phase)))))
    if not is_rippled.all():
        recipes.append(("fermi_liquid", 1.0, lambda: real.from_smooth(more_flexible)))
        recipes.append((DISTANT_WEIGHT, 1.0, lambda: _off_luttinger(last)))
    if len(lines) > 1:  # a bias that all sites share would cancel in the Hall coefficient
        signs = (-1) ** np.arange(len(lines))[:, None]
        recipes.append(("discretisation", coarseness, lambda: real.from_smooth(smooth * (1 + signs * even))))
    if (shifts := real.reference.large.occupation_change).any():
        recipes.append(("matsubara", CHANGE_SAFETY, lambda: real.at_density(last.sigma.weights, shifts)))
    sigmas = team.sum(lambda make: [make()], [make for *_, make in recipes])
    variants = [Variant("truncation", coarser_stage.sigma)] if coarser_stage else []
    variants += [Variant(cause, sigma, factor) for (cause, factor, _), sigma in zip(recipes, sigmas, strict=True)]
    if coarser_zone:
        variants.append(Variant(real.zone_cause, coarser_zone.sigma, real.doublings_left(last.sigma)))
    return variants
