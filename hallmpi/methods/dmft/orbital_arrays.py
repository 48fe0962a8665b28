"""Sigma and the occupations of a DMFT solution for several orbitals, each with its error."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...model.result import Arrays
from ...model.units import ENERGY, NUMBER, Unit
from .equations import Equations, OrbitalEquations
from .error_model import OFF_DIAGONAL
from .lattice_error import COARSER_SAFETY, FLOOR
from .shell_basis import ShellBasis
from .sigma_estimate import ROUNDING, SigmaEstimate, complex_error, reported_frequencies

BY_ORBITAL = {"occupations": NUMBER, "sigma": ENERGY, "spectrum/sigma": ENERGY}
ARRAYS: dict[str, Unit] = {
    **dict.fromkeys(("occupations", "Z", "impurity", "shell_basis/vectors", "shell_basis/off_diagonal"), NUMBER),
    **{f"shell_basis/{name}": unit for name, unit in BY_ORBITAL.items()},
    "double_counting": ENERGY,
}


def occupations_of(
    equations: OrbitalEquations, coarser: Equations, mu: float, zeta: np.ndarray, deviations: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return them with their errors, given the `deviations` of zeta. They add up to n, and so do their changes to 0."""
    found, coarse = (each.on_lattice(mu, zeta).occupations for each in (equations, coarser))
    step = min(equations.point.T, 1) * np.sqrt(FLOOR)
    by_mu = np.abs(equations.on_lattice(mu + step, zeta + step).occupations - found) + ROUNDING * step
    by_mu /= by_mu.sum()

    def at_density(changes: np.ndarray) -> np.ndarray:
        return changes - changes.sum(axis=-1, keepdims=True) * by_mu

    excess = (found.sum() - equations.point.n) * by_mu
    solver = np.linalg.norm(at_density(equations.changes(mu, zeta, deviations).occupations), axis=0)
    lattice = COARSER_SAFETY * np.abs(at_density(coarse - found)) + equations.symmetry_error() + FLOOR
    lattice += OFF_DIAGONAL * equations.setting.basis.off_diagonal
    return found - excess, solver + lattice + np.abs(excess)


def orbital_arrays(
    equations: Equations,
    coarser: Equations,
    mu: float,
    zeta: np.ndarray,
    estimates: Sequence[SigmaEstimate],
    deviations: np.ndarray,
) -> Arrays:
    """`estimates` has one for each impurity. The `deviations` of zeta are those at a fixed mu."""
    assert isinstance(equations, OrbitalEquations)
    stored = slice(len(equations.grid.iw), None)
    occupations, errors = occupations_of(equations, coarser, mu, zeta, deviations)
    sigma = np.array([each.sigma[stored] for each in estimates])
    error = np.array([complex_error(each.sigma_deviations[:, stored]) for each in estimates])
    # The Hartree term follows the occupation of its own site.
    error += (equations.interactions * (equations.means @ errors) / 2)[:, None]
    error += (1 + 1j) * (ROUNDING + equations.symmetry_error()) * np.abs(sigma)
    return {
        "omega": reported_frequencies(equations)[stored].imag,
        "sigma": equations.by_orbital(sigma - equations.double_counting[:, None]),
        "sigma_error": equations.by_orbital(error),
        "occupations": occupations,
        "occupations_error": errors,
        "impurity": equations.rows + 1,
        "double_counting": equations.by_orbital(equations.double_counting),
    }


def in_users_orbitals(arrays: Arrays, basis: ShellBasis) -> Arrays:
    """Give the diagonal elements in those. What was solved for moves to `shell_basis/`."""
    names = [name + suffix for name in BY_ORBITAL for suffix in ("", "_error") if name in arrays]
    return arrays | {
        "shell_basis/vectors": basis.vectors,
        "shell_basis/off_diagonal": np.array(basis.off_diagonal),
        **{f"shell_basis/{name}": arrays[name] for name in names},
        **{name: arrays[name] @ basis.vectors.T**2 for name in names},
    }
