"""The chemical potential and the sums of one self-energy on one mesh."""

from __future__ import annotations

import functools

import numpy as np

from ...bands.mesh import Mesh, Zone, point_work
from ...bands.observables import Observer, Solution
from ...bands.self_energy import OrbitalSigma
from ...bands.spectral_weight import AxisDifference
from ...bands.zone_sums import Accuracy, Integrands, Sums
from ...lattice.symmetry import PointGroup, point_group
from ...lattice.tight_binding import SAMPLED_POINTS, TightBinding
from ...machine.mpi import Team
from ...matsubara import fermi
from ...model.point import Context, Point
from ...roots import find_root, newton_root
from . import targets, work
from .passes import Passes
from .variants import Candidates, Variant

FINER = 0.03  # the accuracy of the rules that show the error of the usual ones, over theirs
LOOSEST_SYMMETRY = 1e-4  # of the largest hopping; the six decimals of a Wannier90 file stay below it
GUESS_DIGITS = 6
DENSITY_WORK = 0.15  # of the sums for `hall`
# The difference between the two axes gets a mesh of about this work, and a broadening in units of the largest hopping.
DIFFERENCE_WORK, DIFFERENCE_BROADENING = 10_000, 0.05
SMALLEST_DIFFERENCE_MESH = 6


@functools.lru_cache(maxsize=8)
def _group(model: TightBinding, samples: bytes, tolerance: float) -> PointGroup:
    return point_group(model, list(np.frombuffer(samples, complex).reshape(-1, *model.matrices.shape[1:])), tolerance)


def zone_for(model: TightBinding, samples: np.ndarray, target: float, team: Team, along_field: bool = False) -> Zone:
    """Return the zone with the symmetries that leave the matrices `samples` alone, as nearly as the target needs."""
    key, tolerance = samples.astype(complex).tobytes(), min(targets.SYMMETRY_SHARE * target, LOOSEST_SYMMETRY)
    group = team.lead(lambda: _group(model, key, tolerance))
    operations = np.array([each.matrix for each in group.operations]).tobytes()
    return team.remember((model, operations, key, along_field), lambda: Zone(model, group, along_field))


def guess_of_mu(point: Point, sigma: OrbitalSigma) -> float:
    """Return mu for the levels of H + Re Sigma at some points that fill the zone evenly."""
    model, T = point.model, point.T
    if point.mu is not None:
        return point.mu
    shift = -sigma.zeta_for_density(np.array([np.pi * T]))[0].real.diagonal()
    levels = np.linalg.eigvalsh(model.at(model.even_points(SAMPLED_POINTS)) + np.diag(shift))

    def excess(mu: float) -> float:
        return float(model.capacity * fermi(levels - mu, T).mean() - point.n)

    return round(find_root(excess, float(levels.mean()), 1.0, 10.0**-GUESS_DIGITS), GUESS_DIGITS)


class MeshSolver:
    """Its own Sigma fixes the point group. With `needs_real_axis`, the density matrix is that of the real axis."""

    def __init__(self, point: Point, context: Context, candidates: Candidates, needs_real_axis: bool) -> None:
        self.point, self.needs_real_axis, model, sigma = point, needs_real_axis, point.model, candidates.own
        self.has_transport = point.transport.enabled
        self.strictness = 1.0  # a factor on the accuracy of the density
        samples = sigma.samples(point.T, self.has_transport)
        self.zone = zone_for(model, samples, targets.target_of(point), context.team, self.has_transport)
        self.passes = Passes(context, repr((model.checksum, point.T, point.transport)) + candidates.checksum)

    @property
    def observer(self) -> Observer:
        transport = self.point.transport
        axes, probes = (transport.axes, [*filter(None, transport.omega)]) if self.has_transport else ((), [])
        return Observer(self.point.model, self.point.T, np.array(axes), np.array(probes))

    @property
    def hall_target(self) -> float:
        return self.strictness * targets.target_of(self.point) * (1 if self.has_transport else targets.POLISHED)

    def work_of(self, size: float) -> float:
        """Of all sums on a mesh, in the unit of the passes."""
        return self.zone.irreducible_points(int(size)) * work.evaluations(self.point)

    @functools.cached_property
    def _difference_meshes(self) -> tuple[Mesh, Mesh]:
        """The usual one, and a finer one that shows its error."""
        size, points = SMALLEST_DIFFERENCE_MESH, DIFFERENCE_WORK / point_work(self.point.model.orbitals)
        while self.zone.irreducible_points(size) < points:
            size += SMALLEST_DIFFERENCE_MESH
        return Mesh(self.zone, size), Mesh(self.zone, size + SMALLEST_DIFFERENCE_MESH)

    def _axis_difference(self, label: str, variant: Variant, mu: float, with_vertices: bool) -> np.ndarray:
        """Return the matrix and the traces, as `Integrands.whole` begins."""
        mesh, broadening = self._difference_meshes[variant.is_finer], DIFFERENCE_BROADENING / (1 + variant.is_finer)
        difference = AxisDifference(self.point.model, variant.sigma, mu, self.point.T, broadening)

        def term(index: int) -> np.ndarray:
            return np.concatenate([*map(np.ravel, difference(mesh.tile(index, with_vertices), mu, with_vertices))])

        return self.passes.sum(f"real axis {with_vertices} {label} {mu:.12g}", mesh, term, 0.0)

    def _mu(self, label: str, mesh: Mesh, variant: Variant, integrands: Integrands, guess: float) -> float:
        model, T = self.point.model, self.point.T
        # The shift points away from the nearer end of the bands, beyond which no mu lies.
        n = self.point.n + np.copysign(variant.density_shift, model.capacity / 2 - self.point.n)
        pass_work = self.zone.irreducible_points(mesh.size) * DENSITY_WORK * work.LOCAL_EVALUATIONS

        def excess(mu: float) -> tuple[float, float]:
            sums = self.passes.sum(
                f"density {label} {mu:.12g}",
                mesh,
                lambda index: integrands.density(mesh.tile(index, False), mu),
                pass_work,
            )
            if self.needs_real_axis:
                more = self._axis_difference(label, variant, mu, with_vertices=False)
                sums = sums + np.array([more[: model.orbitals**2 : model.orbitals + 1].sum(), -more[-1]])
            density, slope = 2 * model.spins * sums.real
            return model.capacity / 2 + density - n, slope

        # Newton's method leaves an error of about step^2 / T.
        last_step = T * np.sqrt(targets.DENSITY_SHARE * self.hall_target)
        return newton_root(excess, guess, model.capacity * integrands.accuracy.occupation, last_step, 1 + T)

    def solve(self, mesh: Mesh, variant: Variant, guess: float, accuracy: Accuracy, label: str = "") -> Solution:
        point, sigma = self.point, variant.sigma
        if variant.is_finer:
            accuracy = accuracy._replace(occupation=FINER * accuracy.occupation, transport=FINER * accuracy.transport)
        reach = point.model.spectral_radius + abs(guess) + sigma.reach
        probes = self.observer.probes.tolist() if self.has_transport else None
        integrands = Integrands(self.zone, sigma, point.T, reach, accuracy, probes)
        label = f"{label} {probes}"
        mu = self._mu(label, mesh, variant, integrands, guess) if point.mu is None and not variant.keeps_mu else guess
        total = self.passes.sum(
            f"whole {label} {mu:.12g}",
            mesh,
            lambda index: integrands.whole(mesh.tile(index, True), mu),
            self.work_of(mesh.size),
        )
        if self.needs_real_axis:
            more = self._axis_difference(label, variant, mu, with_vertices=True)
            total = total + np.pad(more, (0, len(total) - len(more)))
        return Solution(mu, Sums.of(total, self.zone))
