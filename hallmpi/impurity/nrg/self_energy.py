"""The lines of the self-energy of one chain, by the improved estimator of Kugler (2022).

With q = d n for the other spin, G = <<d; d+>>, F = <<q; d+>> and I = <<q; q+>>,

    Sigma = U <n> + U^2 (I - F^2 / G),

which does not change if a multiple of d is added to q. For lines on the nodes of an axis it is a sum of poles with
positive weights: one at each node, and one at each zero of G. So we broaden Sigma itself, and never G, whose
broadening would add a scattering rate of its own.

Truncation leaves Re F slightly off, which adds a constant to -Im Sigma: at T = 1e-4 |t| a hundred times the true
rate. The equation of motion, Sigma = U F / G, measures that offset, and near the Fermi level we take it out.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._kernels.chain import Histogram
from ..._kernels.lines import quotient_poles
from ...matsubara import fermi
from ..anderson import Poles
from .full_density import collect_lines
from .real_axis import RealAxis
from .shells import Atom, Site

FAINTEST = 1e-22  # the weight of a line of G that is taken for none
OFFSET_WINDOW = 0.2  # |t|; the offset is taken out where hypot(omega, 10 T) is below this


class ChainSolution(NamedTuple):
    weights: np.ndarray  # of Sigma, at the nodes
    occupation: float  # per spin
    double_occupancy: float


def _offset(omega: np.ndarray, spectra: np.ndarray, signed_U: float, T: float) -> float:
    """Return the constant in F by which the two estimators of Im Sigma differ at the first Matsubara frequency."""
    G, F, I = 1 / (1j * np.pi * T - omega) @ spectra  # noqa: E741
    return float((F / G - signed_U * (I - F**2 / G)).imag / (1 / G).imag)


def solve_chain(axis: RealAxis, U: float, mu: float, sites: Sequence[Site], T: float, multiplets: int) -> ChainSolution:
    doublons_are_rare = mu <= U / 2
    lines = Histogram(axis.omega, axis.knee)
    collect_lines(lines, Atom.of(U, mu, doublons_are_rare), sites, T, multiplets)

    present = lines.sums[:, 0] > FAINTEST
    g, f, i = lines.sums[present].T.copy()
    zeros, amplitudes, units = quotient_poles(axis.omega[present], g, f)
    offset = _offset(axis.omega[present], lines.sums[present], U if doublons_are_rare else -U, T)
    window = np.exp(-((np.hypot(zeros, 10 * T) / OFFSET_WINDOW) ** 2))
    weights = axis.binned(Poles(zeros, (amplitudes - window * offset * units) ** 2))
    weights[present] += np.maximum(i - f**2 / g, 0)

    rare_part = float(f.sum())
    occupation = rare_part if doublons_are_rare else 1 - rare_part
    # The lines of F below the Fermi level count the doublons, and those above it the empty sites.
    rare_sites = float(f @ fermi(axis.omega[present] * (1 if doublons_are_rare else -1), T))
    return ChainSolution(U**2 * weights, occupation, rare_sites + (0 if doublons_are_rare else 2 * occupation - 1))
