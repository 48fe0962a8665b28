"""What a DMFT result holds besides its numbers, and the errors that both solvers share."""

from __future__ import annotations

import numpy as np

from ...impurity.anderson import Impurity, Poles, dressed_level
from ...impurity.pole_fit import SelfEnergy
from ...lattice.hall import hall_coefficient
from ...matsubara import frequencies
from ...model import Data, Result
from .equations import OBSERVABLES, Equations
from .gap import Held

POWERS = {"mu": 1, "kinetic_energy": 1, "step": 1, "largest_im_sigma": 1}
HISTORY = ("iteration", "level", "sweeps", *OBSERVABLES, "hall_error", "step", "largest_im_sigma", "settled")


def history_row(
    iteration: int, level: int, sweeps: int, observables: np.ndarray, error: float, step: np.ndarray, sigma: np.ndarray
) -> list[float]:
    return [iteration, level, sweeps, *observables, error, float(np.linalg.norm(step)), sigma.imag.max()]


def table(prefix: str, names: tuple[str, ...], rows: np.ndarray) -> dict[str, Data]:
    return {
        f"{prefix}/{name}": Data(column, POWERS.get(name.removesuffix("_error"), 0))
        for name, column in zip(names, rows.T, strict=True)
    }


def propagators(impurity: Impurity, sigma: SelfEnergy, tau: np.ndarray, g_tau: np.ndarray) -> dict[str, Data]:
    """Return Sigma, G and the Weiss field: on the Matsubara axis, in time, and as poles."""
    omega = frequencies(1 / impurity.beta)
    green, weiss = sigma.green(impurity), dressed_level(-impurity.mu, impurity.bath)
    arrays = {
        "omega": Data(omega, 1),
        "sigma": Data(sigma(1j * omega), 1),
        "green": Data(green(1j * omega), -1),
        "weiss": Data(weiss(1j * omega), -1),
        "tau": Data(tau, -1),
        "green_tau": Data(g_tau[0]),
        "green_tau_error": Data(g_tau[1]),
        "weiss_tau": Data(weiss.in_time(tau, impurity.beta)),
        "poles/sigma/hartree": Data(np.array(sigma.hartree), 1),
    }
    parts: dict[str, tuple[Poles, int]] = {
        "green": (green, 0),
        "weiss": (weiss, 0),
        "sigma": (sigma.poles, 2),
        "bath": (impurity.bath, 2),
    }
    for name, (poles, power) in parts.items():
        arrays[f"poles/{name}/energies"] = Data(poles.energies, 1)
        arrays[f"poles/{name}/weights"] = Data(poles.weights, power)
    return arrays


def occupation_rule(equations: Equations, zetas: list[np.ndarray], weights: np.ndarray) -> dict[str, Data]:
    """Return the arrays with which n_k = Re sum_j weights_j / (zeta_j - eps_k)."""
    return {
        "occupation/zeta": Data(np.concatenate(zetas), 1),
        "occupation/weights": Data(np.outer(weights, equations.rule).ravel(), 1),
    }


def lattice_error(equations: Equations, coarser: Equations, zeta: np.ndarray, held: Held) -> np.ndarray:
    """Return the errors of the OBSERVABLES from the mesh and the frequency sum, and from holding mu."""
    fine, coarse = equations.lattice(zeta)[0], coarser.lattice(zeta)[0]
    hall, density = hall_coefficient(fine), 2 * abs(fine.occupation - coarse.occupation)
    changes = np.array([hall - hall_coefficient(coarse), 0, 2 * (fine.energy - coarse.energy), 0])
    point = equations.point
    slopes = np.array([abs(hall) + 1, 4 * (1 + point.T), point.band.width, 1]) / min(point.n, 2 - point.n)
    error = 2 * (np.abs(changes) + slopes * density) + 1e-7 * np.array([abs(hall) + 1, 1, 1, 1])
    return error + np.array([abs(hall), 0, abs(2 * fine.energy), 0.1]) * held.relative_error + [0, held.mu_error, 0, 0]


def result(values: np.ndarray, errors: np.ndarray) -> Result:
    answer = Result()
    for name, value, error in zip(OBSERVABLES, values, errors, strict=True):
        setattr(answer, name, float(value))
        setattr(answer, f"{name}_error", float(error))
    return answer
