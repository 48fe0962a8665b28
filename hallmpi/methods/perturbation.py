"""The method `perturbation`: second order in U, on meshes that grow until they agree."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..lattice.band import Band
from ..lattice.hall import ZoneSums
from ..lattice.harmonics import BLOCKS
from ..lattice.zone import MESHES, meshes_from, resolving_mesh
from ..machine.mpi import Team
from ..matsubara import frequencies, graded_indices
from ..model.options import Numerics
from ..model.point import Context, Point
from ..model.result import Result
from ..model.units import ENERGY, NUMBER, Unit
from ..roots import find_root, follow_root
from .atom import atomic_mu
from .convergence import converge, with_rounding
from .cost import Cost
from .method import UNIT_ROUNDING, KResolved, LocalMethod, Method, Rows, too_cold
from .quasiparticles import from_matsubara_arrays
from .second_order import SecondOrder, frequency_groups, spectral_reach

TOLERANCE = 1e-6  # between two meshes
FIRST_MESH_DIGITS = 3.5  # Sigma smooths n_k, so coarser meshes do than for free electrons
LARGEST_MESH = 2048  # the paper's
SIGMA_MESH_PER_ROOT = 3  # sigma_mesh is about this times sqrt(mesh), since Sigma(r) falls off far faster than G(r)
# The search for mu. Each of its trials computes Sigma anew.
MU_ACCURACY = 1e-9  # far inside the tolerance
FIRST_STEP = 1.0  # from the atom's mu
REFINING_STEP = 1e-3  # from the mu of a coarser mesh
DEAR_ABOVE = 256  # on larger meshes each trial counts, so secants start from a mu that CHEAP_MESHES have found
CHEAP_MESHES = Numerics(mesh=192, sigma_mesh=24)
STEEP_DENSITY = 6  # dn / dmu times the bandwidth, for the first secant; three times the mean, so as not to overshoot
# For the cost.
LAST_MESH_DIGITS = 5  # that the last mesh usually resolves
TRIALS = 4  # of mu, on each mesh

PROBES = ("n_k", "sigma_k")  # arrays of which only the largest error is kept


def _levels(point: Point) -> list[Numerics]:
    fixed = point.numerics
    if fixed.mesh:
        # Only sigma_mesh grows, up to the fixed mesh.
        meshes = [mesh for mesh in MESHES if mesh < fixed.mesh**2 / SIGMA_MESH_PER_ROOT**2] or [min(MESHES)]
    else:
        meshes = meshes_from(resolving_mesh(point.band, point.T, FIRST_MESH_DIGITS), LARGEST_MESH, at_least=3)
    levels = []
    for mesh in meshes:
        dense = fixed.mesh or max(mesh, fixed.sigma_mesh or 0)
        coarse = fixed.sigma_mesh or 2 * int(SIGMA_MESH_PER_ROOT / 2 * np.sqrt(mesh))
        levels.append(replace(fixed, mesh=dense, sigma_mesh=min(coarse, dense)))
    return list(dict.fromkeys(levels))


def _trial_seconds(point: Point, level: Numerics) -> float:
    assert level.mesh and level.sigma_mesh and isinstance(point.band, Band)
    per_term = 1e-8 * (1 + level.sigma_mesh / 100)  # for one k and one frequency
    omega = np.pi * point.T * (2 * graded_indices(point.T, spectral_reach(point, 0.0)) + 1)
    groups = frequency_groups(point.band, omega, level.mesh, level.sigma_mesh)
    return sum(mesh**2 * (3e-8 + per_term * (which.stop - which.start)) for mesh, which in groups)


def _expected_levels(point: Point) -> list[Numerics]:
    levels, last = _levels(point), resolving_mesh(point.band, point.T, LAST_MESH_DIGITS)
    count = max(2, sum(not point.numerics.mesh and (level.mesh or 0) < last for level in levels))
    # A setting that the user fixed is lowered once more, for its error.
    return levels[:count] + (levels[:1] if point.numerics != Numerics() else [])


class _Progress:
    """The progress of a point, from the model's seconds of its trials."""

    def __init__(self, point: Point, context: Context) -> None:
        self.point, self.context = point, context
        self._done, self._planned = 0.0, TRIALS * sum(_trial_seconds(point, level) for level in _expected_levels(point))

    def count(self, level: Numerics) -> None:
        if self.context.team.leads:
            seconds = _trial_seconds(self.point, level)
            self._done += seconds
            self.context.report_progress(self._done / max(self._planned, self._done + seconds))


def _at_density(
    point: Point, level: Numerics, progress: _Progress, guess: float, step: float
) -> tuple[SecondOrder, ZoneSums]:
    """Search for the Hartree-shifted mu that gives the density, and return Sigma and the zone sums there."""
    trials: dict[float, tuple[SecondOrder, ZoneSums]] = {}
    excesses: dict[float, float] = {}

    def excess(shifted_mu: float) -> float:
        sigma = SecondOrder(point, shifted_mu, level, progress.context.team)
        sums = sigma.zone_sums()
        progress.count(level)
        trials[shifted_mu], excesses[shifted_mu] = (sigma, sums), 2 * sums.occupation - point.n
        # The root is nearly always one of the two best trials, and a self-energy is large.
        best = sorted(trials, key=lambda mu: abs(excesses[mu]))[:2]
        for stale in trials.keys() - {*best, shifted_mu}:
            del trials[stale]
        return excesses[shifted_mu]

    if (level.mesh or 0) > DEAR_ABOVE:
        shifted_mu = follow_root(excess, guess, STEEP_DENSITY / point.band.width, MU_ACCURACY)
    else:
        shifted_mu = find_root(excess, guess, step, MU_ACCURACY)
    if shifted_mu not in trials:
        excess(shifted_mu)
    return trials[shifted_mu]


class Perturbation(Method):
    name = "perturbation"
    without_transport = "its self-energy depends on k, which brings vertex corrections. `dmft` has transport"
    defining_keys = ("numerics.mesh", "numerics.sigma_mesh", "numerics.frequencies")
    arrays: Mapping[str, Unit] = {
        "omega": ENERGY,
        "sigma": ENERGY,
        "sigma_std": ENERGY,
        "n_k_error": NUMBER,
        "sigma_k_error": ENERGY,
    }
    k_resolved: Mapping[str, KResolved] = {**LocalMethod.k_resolved, "sigma": KResolved(complex, ENERGY)}

    def objection(self, point: Point) -> str | None:
        if point.band.dimensions == 3:
            return "`perturbation` needs a two-dimensional band, and this one has three. Use `dmft`, which serves any U"
        return too_cold(point)

    def warning(self, point: Point) -> str:
        is_strong = point.band.width * (1 + UNIT_ROUNDING) < point.U
        return "U exceeds the bandwidth, where second order is not reliable" if is_strong else ""

    def cost(self, point: Point) -> Cost:
        levels = _expected_levels(point)
        return Cost(
            serial=TRIALS * 0.004 * len(levels),
            shared=TRIALS * sum(_trial_seconds(point, level) for level in levels),
            width=BLOCKS,
            memory=3e7 + 6e4 * min(max(level.mesh or 0 for level in levels), LARGEST_MESH),
        )

    def solve(self, point: Point, context: Context) -> Result:
        guess, step = atomic_mu(0, point.n, point.T), FIRST_STEP
        levels, progress = _levels(point), _Progress(point, context)
        if (levels[0].mesh or 0) > DEAR_ABOVE:
            guess, step = _at_density(point, CHEAP_MESHES, progress, guess, step)[0].shifted_mu, REFINING_STEP

        def evaluate(level: Numerics) -> Result:
            nonlocal guess, step
            sigma, sums = _at_density(point, level, progress, guess, step)
            guess, step = sigma.shifted_mu, REFINING_STEP
            result = with_rounding(sums, sigma.shifted_mu + point.n * point.U / 2, point)
            return replace(result, arrays=sigma.statistics() | sigma.probes())

        result = converge(evaluate, levels, point.numerics, TOLERANCE)
        arrays = {name: values for name, values in result.arrays.items() if name not in PROBES}
        arrays |= {f"{name}_error": np.abs(arrays[f"{name}_error"]).max() for name in PROBES}
        return from_matsubara_arrays(replace(result, arrays=arrays | {"omega": frequencies(point.T)}))

    def on_mesh(self, point: Point, result: Result, mesh: int, team: Team) -> dict[str, Rows]:
        level = replace(point.numerics, mesh=int(result.mesh), sigma_mesh=int(result.sigma_mesh))
        sigma = SecondOrder(point, result.mu - point.n * point.U / 2, level, team)
        return {
            "energy": lambda rows: point.band.energies(mesh, rows),
            "n_k": lambda rows: sigma.occupation(point.band.energies(mesh, rows), rows),
            "sigma": lambda rows: sigma.at_first_frequency(mesh, rows),
        }
