"""Dynamical mean-field theory."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...lattice.zone import largest_mesh, mesh_quadrature, meshes_from, resolving_mesh
from ...machine.mpi import Team
from ...model.point import Context, Point
from ...model.result import OK, Data, Result
from .. import local
from ..convergence import coarsened
from . import diagonalisation, monte_carlo
from .equations import Equations

SOLVERS = {"hirsch-fye": monte_carlo.solve, "ed": diagonalisation.solve}


def equations_for(point: Point, team: Team) -> tuple[Equations, Equations]:
    """Return the equations, and the same on a coarser mesh and frequency sum, whose results bound the error."""
    fixed, T = point.numerics, point.T
    smaller, mesh = meshes_from(resolving_mesh(point.band, T, 8), largest_mesh(point.band), 2)[:2]
    coarse = coarsened(fixed, replace(fixed, mesh=smaller), 0.6)

    def on(point: Point, mesh: int) -> Equations:
        return Equations(point, mesh_quadrature(point.band, mesh, T, team, frugal=not fixed.mesh), mesh)

    return on(point, fixed.mesh or mesh), on(replace(point, numerics=coarse), coarse.mesh or smaller)


def solve(point: Point, context: Context) -> Result:
    if point.U == 0:
        return replace(local.solve(replace(point, method="free"), context), iterations=0, sweeps=0)
    equations, coarser = equations_for(point, context.team)
    result = replace(SOLVERS[point.dmft.solver](equations, coarser, context), mesh=equations.mesh)
    if result.status == OK and not np.isfinite(result.hall + result.hall_error):
        result.status = "error not finite"
    if "occupation/zeta" in result.arrays:
        result.arrays["mu_is_held"] = Data(np.array(result.state["held/mu_error"] > 0))
    return result


def occupation(point: Point, result: Result, energies: np.ndarray) -> np.ndarray:
    if point.U == 0:
        return local.occupation(point, result, energies)
    poles = zip(result.arrays["occupation/zeta"].values, result.arrays["occupation/weights"].values, strict=True)
    return np.asarray(sum((weight / (zeta - energies)).real for zeta, weight in poles))
