"""One point of several bands: ever finer meshes until they agree, then the variants of Sigma on a coarser one."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ...bands.matsubara_rule import BEST_ACCURACY
from ...bands.mesh import Mesh, point_work
from ...bands.observables import LOCAL_NAMES, Solution
from ...bands.zone_sums import Accuracy
from ...model.point import Context, Point
from ...model.result import Arrays
from ...transport.direct_current import NOTICEABLE
from ...transport.tensors import determinant
from . import targets, work
from .one_mesh import FINER, MeshSolver, guess_of_mu
from .variants import Candidates, Variant, consistency, hardly_scatters

COARSEST_FREQUENCIES = 3e-4  # the rules are never worse than this, since a step has three nodes anyway
SLOWEST_DECAY = 0.5  # of the change from one mesh to the next, where it is still erratic
CHEAP_WORK = 1e6  # a fraction of a second; see `targets.POLISHED`
# Meshes that are so many times finer than the first, and gain less than this factor in three steps, have met rounding.
STALLED_SIZE, STALLED_STEPS, STALLED_GAIN = 30, 3, 0.5
FAINT_RATE = 1e-7  # far below any scale; if it changes the resistivity, Im Sigma vanishes for states that conduct
FAINTER_RATE = 1e-9  # takes its place for a cold solution of DMFT in which every orbital scatters
VARIANT_MESH = -3  # the one, counted from the finest, on which the variants are compared
INTEGRATION_FACTOR = 2  # finer rules show the error itself, but on a coarser mesh than the result has
INTEGRATION_SHARE, MOST_ATTEMPTS = 0.7, 3  # of the target; above it, all is done again with finer rules
LEAST_INTEGRATION = 0.25  # of the accuracy at which the rules on the real axis aim
TINY = np.finfo(float).tiny


class Outcome(NamedTuple):
    values: Arrays
    errors: dict[str, Arrays]  # by cause
    mesh: int
    mesh_excess: float  # the mesh's error over the target
    is_unscattered: bool
    warning: str


class Step(NamedTuple):
    mesh: Mesh
    accuracy: Accuracy
    solution: Solution


class Calculation:
    """A Sigma that `was_dear` deserves a `work.variant_mesh`, since a coarser one would widen its errors."""

    def __init__(self, point: Point, context: Context, candidates: Candidates, was_dear: bool = False) -> None:
        self.point, self.context, self.candidates = point, context, candidates
        self.target, sigma = targets.target_of(point), candidates.own
        self.guess = guess_of_mu(point, sigma)
        self.table = consistency(point, candidates, self.guess)
        self.solver = MeshSolver(point, context, candidates, self.table.needs_real_axis)
        self.zone, self.passes = self.solver.zone, self.solver.passes
        rates = sigma.retarded(np.zeros(1))[0, : sigma.orbitals].imag
        self.rate = float(rates.min()) if point.transport.enabled else 0.0
        self.mean_rate = float(rates.mean())  # an orbital without a rate of its own scatters through the others
        self.faint_rate = FAINTER_RATE if was_dear and self.rate > 0 else FAINT_RATE
        self.coarsest = self.zone.speeds.max() / work.smoothing_width(point, self.rate)
        first = work.variant_mesh(point, self.zone, self.rate) if was_dear else 0
        self.sizes = work.mesh_sizes(point, self.zone, max(self.coarsest, first))

    def _accuracy_after(self, step: Step) -> Accuracy:
        """Return what the next mesh needs, now that it is known how many carriers there are."""
        thermal = self.point.T * abs(step.solution.compressibility) / self.point.model.capacity
        occupation = max(targets.DENSITY_SHARE * self.solver.hall_target * min(thermal, 1), BEST_ACCURACY)
        if not self.solver.has_transport:
            return step.accuracy._replace(occupation=occupation)
        # A metal has K = 1 / Gamma at most, and N = 1 / Gamma^2.
        current, transverse = step.solution.sums.dc[0, :3], step.solution.sums.dc[0, 3]
        square, rate = abs(determinant(current)), max(self.mean_rate, self.faint_rate)
        dilution = np.nan_to_num(min(1, rate * np.sqrt(square), rate**2 * max(square, abs(transverse))))
        # In powers of ten, so that most meshes share their rules.
        return step.accuracy._replace(occupation=occupation, dilution=10 ** np.ceil(np.log10(dilution + TINY)))

    def _mesh_errors(self, steps: list[Step]) -> tuple[Arrays, float]:
        """Return the last change; or the one before, lowered as the changes fall on the whole. And its excess."""
        observer = self.solver.observer
        allowed = targets.allowances(self.point, observer(steps[-1].solution))
        before, last = (observer.change_of_mesh(steps[i].solution, steps[i - 1].solution) for i in (-2, -1))
        decay = np.fmin(targets.excess(last, allowed) / max(targets.excess(before, allowed), TINY), 1)
        # Where the changes fall slowly, as near a crossing of bands, those that are still to come add up to more.
        errors = {name: np.maximum((1 + decay) * last[name], min(decay, SLOWEST_DECAY) * before[name]) for name in last}
        if "resistivity_zz" in errors and steps[-1].mesh.shape[-1] == steps[-2].mesh.shape[-1]:
            # With the same few points across the layers, the last change does not show their error.
            errors["resistivity_zz"] = np.maximum(errors["resistivity_zz"], before["resistivity_zz"])
        return errors, targets.excess(errors, allowed)

    def _is_done(self, excesses: list[float], size: int) -> bool:
        if self.point.numerics.mesh:
            return False
        recent, earlier = excesses[-STALLED_STEPS:], excesses[:-STALLED_STEPS]
        if earlier and min(recent) >= STALLED_GAIN * min(earlier) and size > STALLED_SIZE * self.sizes[0]:
            return True
        is_cheap = 2 * self.zone.irreducible_points(size) * point_work(self.point.model.orbitals) < CHEAP_WORK
        is_polished = is_cheap and not self.solver.has_transport
        return excesses[-1] <= targets.MESH_SHARE * (targets.POLISHED if is_polished else 1)

    def _is_unscattered(self, step: Step) -> bool:
        sigma, observer = self.candidates.own, self.solver.observer
        if not self.solver.has_transport or self.candidates.is_clean:
            return False
        if not hardly_scatters(self.point, sigma, self.faint_rate / NOTICEABLE):
            return False
        damped = Variant("", sigma.damped(self.faint_rate), keeps_mu=True)
        change = observer.change(
            step.solution, self.solver.solve(step.mesh, damped, step.solution.mu, step.accuracy, "faint")
        )
        sizes = targets.scales(self.point, observer(step.solution))
        return not all(change[name] < NOTICEABLE * sizes[name] for name in ("resistivity", "hall_dc"))

    def _refine(self, accuracy: Accuracy) -> tuple[list[Step], Arrays, float]:
        """Return the last three meshes, the errors of the finest, and the largest of those over its target."""
        own, mu = Variant("", self.candidates.own), self.guess
        likely = work.likely_size(self.point, self.zone.speeds.max(), self.rate)
        steps, excesses = list[Step](), list[float]()
        for size in self.sizes:
            ahead = work.ALL_MESHES * self.solver.work_of(max(size, likely))
            self.passes.work_foreseen = max(ahead, self.passes.work_done + self.solver.work_of(size))
            steps, mesh = steps[1 - work.FEWEST_MESHES :], Mesh(self.zone, size)
            steps.append(Step(mesh, accuracy, self.solver.solve(mesh, own, mu, accuracy)))
            mu, accuracy = steps[-1].solution.mu, self._accuracy_after(steps[-1])
            if len(steps) == 1 and self._is_unscattered(steps[0]):
                self.solver.has_transport = False
            if len(steps) == work.FEWEST_MESHES:
                errors, excess = self._mesh_errors(steps)
                excesses.append(excess)
                self.context.report_error(excess * self.target, self.target)
                if self._is_done(excesses, size):
                    break
        return steps, errors, excess

    def _variant_errors(self, coarse: Step, final: Step) -> dict[str, Arrays]:
        point, solver, own, accuracy = self.point, self.solver, self.candidates.own, final.accuracy
        missed = abs(float(solver.observer(final.solution)["n"]) - point.n) if point.mu is None else 0.0
        finer = Variant(
            "integration",
            own,
            INTEGRATION_FACTOR,
            density_shift=missed + point.model.capacity * accuracy.occupation,
            is_finer=True,
        )
        variants = [finer, *self.candidates.variants, *self.table.variants]
        self.passes.work_foreseen = self.passes.work_done + len(variants) * solver.work_of(coarse.mesh.size)
        compared = coarse.solution
        if coarse.accuracy.dilution != accuracy.dilution:
            compared = solver.solve(coarse.mesh, Variant("", own), compared.mu, accuracy, "again")
        squares: dict[str, Arrays] = defaultdict(lambda: defaultdict(lambda: np.zeros(())))
        for number, variant in enumerate(variants):
            other = solver.solve(coarse.mesh, variant, compared.mu, accuracy, f"variant {number}")
            change = solver.observer.change(compared, other)
            if point.mu is not None:  # the density cannot be shifted, and `hall` goes about as 1 / carriers
                values = solver.observer(compared)
                carriers = max(min(float(values["n"]), point.model.capacity - float(values["n"])), TINY)
                shifts = {"n": 1.0, "occupations": 1.0, "hall": abs(float(values["hall"])) / carriers}
                change |= {name: change[name] + variant.density_shift * slope for name, slope in shifts.items()}
            for name, part in change.items():
                squares[variant.cause][name] = squares[variant.cause][name] + (variant.factor * part) ** 2
        for name, size in targets.scales(point, solver.observer(final.solution)).items():
            if hidden := self.candidates.hidden_errors:
                squares["continuation"][name] = squares["continuation"][name] + (hidden.get(name, 0) * size) ** 2
            if name not in LOCAL_NAMES:  # what the finer rules change may vanish by chance
                squares["integration"][name] = (
                    squares["integration"][name] + (LEAST_INTEGRATION * accuracy.transport * size) ** 2
                )
        return {cause: {name: np.sqrt(square) for name, square in parts.items()} for cause, parts in squares.items()}

    def _symmetry_errors(self, final: Solution) -> Arrays:
        """A violation counts beside the Fermi energy, which in a layer is about 2 pi times the mean curvature.

        Centres that are not known enter with the square of the hopping between their orbitals.
        """
        model = self.point.model
        violation = self.zone.group.violation + (model.coupling**2 if model.centres is None else 0)
        energy = np.clip(2 * np.pi * np.sqrt(abs(determinant(2 * final.sums.curvature.real))), np.pi * self.point.T, 1)
        sizes = targets.scales(self.point, self.solver.observer(final))
        return {name: violation / energy * size for name, size in sizes.items()}

    def _needs_finer_rules(self, final: Solution, errors: dict[str, Arrays]) -> bool:
        """Where large terms cancel, the sums over frequency need more digits than the result."""
        allowed = targets.allowances(self.point, self.solver.observer(final))
        excesses = {cause: targets.excess(part, allowed) for cause, part in errors.items()}
        return excesses.pop("integration") > INTEGRATION_SHARE and max(excesses.values()) < 1

    def _first_accuracy(self) -> Accuracy:
        transport = min(targets.FREQUENCY_SHARE * self.target, COARSEST_FREQUENCIES)
        return Accuracy(BEST_ACCURACY, self.solver.strictness * transport)

    def rough(self) -> tuple[Arrays, dict[str, Arrays]]:
        """Return the values on the first mesh alone, and the errors that the variants give them."""
        mesh, accuracy = Mesh(self.zone, self.sizes[0]), self._first_accuracy()
        step = Step(mesh, accuracy, self.solver.solve(mesh, Variant("", self.candidates.own), self.guess, accuracy))
        if self._is_unscattered(step):
            return {}, {}
        final = step._replace(accuracy=self._accuracy_after(step))
        return self.solver.observer(step.solution), self._variant_errors(step, final)

    def run(self) -> Outcome:
        for attempt in range(MOST_ATTEMPTS):
            self.solver.strictness = FINER**attempt
            steps, mesh_errors, excess = self._refine(self._first_accuracy())
            final = steps[-1]
            errors = self._variant_errors(steps[VARIANT_MESH], final) | {"zone": mesh_errors}
            if not self._needs_finer_rules(final.solution, errors):
                break
            self.sizes = [size for size in self.sizes if size >= steps[0].mesh.size]
        errors["symmetry"] = self._symmetry_errors(final.solution)
        is_resolved = self.point.numerics.mesh or final.mesh.size >= self.coarsest
        return Outcome(
            values=self.solver.observer(final.solution),
            errors=errors,
            mesh=final.mesh.size,
            mesh_excess=excess if is_resolved else np.inf,
            is_unscattered=self.point.transport.enabled and not self.solver.has_transport,
            warning=self.table.warning,
        )
