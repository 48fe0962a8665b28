"""The response at imaginary frequencies, from a solver that knows Sigma only there."""

from __future__ import annotations

import numpy as np

from ...machine.mpi import Team
from ...model.result import Arrays, Result
from ...transport.direct_current import doubling_meshes, zones_on
from ...transport.medium import between_matsubara
from ...transport.spectra import imaginary_arrays
from .equations import Equations


def imaginary_transport(equations: Equations, result: Result, team: Team) -> Arrays:
    """Sigma is the stored one as far as that reaches, and then that of the grid."""
    arrays, iw = result.arrays, equations.grid.iw
    beyond = iw.imag > arrays["omega"][-1] + equations.point.T
    omega = np.append(arrays["omega"], iw[beyond].imag)
    values = np.append(arrays["sigma"] - result.mu, (iw - arrays["occupation/zeta"])[beyond])
    errors = np.append(arrays["sigma_error"], arrays["sigma_error"][-1].real * np.ones(beyond.sum()))
    others = [(between_matsubara(omega, values + shift), 1.0) for shift in (errors.real, -1j * errors.imag)]

    _, *meshes = doubling_meshes(equations.point.band)
    zones = zones_on(equations.point.band, next((mesh for mesh in meshes if mesh >= equations.mesh), meshes[-1]), team)
    own = between_matsubara(omega, values)
    return imaginary_arrays(equations.point, zones, own, others, equations.reach, team)
