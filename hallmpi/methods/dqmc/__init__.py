"""The method `dqmc`: determinant QMC (Blankenbecler et al. 1981), extrapolated in the time step and the size."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...lattice.band import Band
from ...lattice.basis import inverse
from ...lattice.harmonics import interpolated, relabelled
from ...lattice.tight_binding import TightBinding
from ...machine.mpi import Team
from ...model.options import OptionSet
from ...model.point import Context, Point
from ...model.result import Result
from ...monte_carlo.controller import simulate
from ..cost import Cost
from ..local import Free
from ..method import KResolved, LocalMethod, Method, Rows
from . import parameters
from .arrays import ARRAYS
from .cost import dqmc_cost
from .mean_field import MeanField
from .options import DqmcOptions
from .simulation import CHECKPOINT, DqmcSimulation


def _is_free(point: Point) -> bool:
    return not (point.U or parameters.is_bare(point))


def _without_transport(point: Point) -> Point:
    return replace(point, options=OptionSet((point.numerics,)))


def _compact(point: Point) -> Point:
    """A cluster is the same in any primitive cell, but bonds with large indices would seem not to fit on it."""
    return replace(point, model=TightBinding.of_band(point.band.compact[0])) if isinstance(point.band, Band) else point


def _compact_cell(point: Point) -> np.ndarray:
    assert isinstance(point.band, Band)
    return inverse(point.band.compact[1])


def _by_given_axes(result: Result, point: Point) -> Result:
    on_mesh = {name: values for name, values in result.arrays.items() if name.startswith("cluster/n_k")}
    arrays = {name: relabelled(values, _compact_cell(point)) for name, values in on_mesh.items()}
    return replace(result, arrays=result.arrays | arrays)


def _sampled(point: Point, context: Context) -> Result:
    mean_field = MeanField(point, context.team)
    return simulate(lambda: DqmcSimulation(point, mean_field, context), context)


class Dqmc(Method):
    """At U = 0 it is `free`, unless the user asks for one cluster."""

    name = "dqmc"
    resumes = True
    keeps_solution = True
    options = (DqmcOptions,)
    defining_keys = (
        *("numerics.mesh", "numerics.frequencies"),
        *("dqmc.size", "dqmc.slices", "dqmc.boundary", "dqmc.seed", "dqmc.sweeps", "dqmc.chains"),
    )
    goal_keys = ("dqmc.target_error", "dqmc.max_sweeps")
    arrays = ARRAYS
    k_resolved: Mapping[str, KResolved] = LocalMethod.k_resolved
    without_transport = "it measures at equal times only"

    def objection(self, point: Point) -> str | None:
        return parameters.objection(_compact(point))

    def warning(self, point: Point) -> str:
        return "" if _is_free(point) else parameters.warning(_compact(point))

    def cost(self, point: Point) -> Cost:
        return Free().cost(_without_transport(point)) if _is_free(point) else dqmc_cost(_compact(point))

    def solve(self, point: Point, context: Context) -> Result:
        if _is_free(point):
            free = Free().solve(_without_transport(point), context)
            return replace(free, iterations=0, sweeps=0, sign=1.0, sign_error=0.0)
        if context.team.lead(lambda: bool(context.state) and not CHECKPOINT.unpack(context.state).has_compact_cell):
            return _sampled(point, context)
        relabelling = context.amending(lambda snapshot: _by_given_axes(snapshot, point))
        return _by_given_axes(_sampled(_compact(point), relabelling), point)

    def on_mesh(self, point: Point, result: Result, mesh: int, team: Team) -> dict[str, Rows]:
        if _is_free(point):
            return Free().on_mesh(point, result, mesh, team)
        return {
            "energy": lambda rows: point.band.energies(mesh, rows),
            "n_k": lambda rows: interpolated(result.arrays["cluster/n_k"], mesh, rows, _compact_cell(point)),
        }
