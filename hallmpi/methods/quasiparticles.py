"""The quasiparticle weight Z = 1 / (1 - dSigma / d omega), at the Fermi level.

The slope is Im Sigma(i pi T) / pi T wherever Sigma is known on the Matsubara axis. In a Fermi liquid the scattering
adds nothing to Im Sigma at that one frequency (Chubukov and Maslov 2012), so all solvers give the same Z.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..limits import LOWEST_MATSUBARA_T
from ..matsubara import fermi
from ..model.result import UNKNOWN, Result
from ..transport.self_energy import Function

THERMAL_NODES = np.linspace(-4, 4, 33)  # times T; every table of Sigma covers these


def thermal_slope(sigma: Function, T: float) -> np.ndarray:
    """Return that of the line which fits Re Sigma best, with the weight -f'."""
    omega = max(T, LOWEST_MATSUBARA_T) * THERMAL_NODES
    weights = omega * fermi(THERMAL_NODES, 1.0) * fermi(-THERMAL_NODES, 1.0)
    values = sigma(omega).real
    return weights @ (values - values[len(omega) // 2]) / (weights @ omega)


def spread(slope_of: Callable[[Any], np.ndarray], sigma: Any, variants: Iterable[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return the slope of a self-energy, and the error that its variants give it."""
    slope = slope_of(sigma)
    changes = [0 * slope, *(each.factor * (slope_of(each.sigma) - slope) for each in variants)]
    return slope, np.linalg.norm(np.array(changes), axis=0)


def with_weight(result: Result, slope: np.ndarray | float = 0.0, error: np.ndarray | float = 0.0) -> Result:
    """Add the column, or for several orbitals the array. A Re Sigma that rises has no quasiparticles, and no Z."""
    weight = 1 / (1 - np.asarray(slope))
    weight = np.where((slope <= error + np.finfo(np.float32).eps) & (error * weight < UNKNOWN), weight, np.nan)
    if np.ndim(slope):
        return replace(result, arrays=result.arrays | {"Z": weight, "Z_error": error * weight**2})
    return replace(result, Z=float(weight), Z_error=float(error * weight**2))


def from_matsubara_arrays(result: Result) -> Result:
    """Add Z to a result that has Sigma(i omega_n) with its error."""
    arrays = result.arrays
    if "sigma_error" not in arrays:
        return result
    return with_weight(result, *(arrays[name][0].imag / arrays["omega"][0] for name in ("sigma", "sigma_error")))
