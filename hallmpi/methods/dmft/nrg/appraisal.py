"""The errors of the last iteration, and whether they call for another or for a finer stage."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ....machine.mpi import Team
from ....model.result import error_scale
from ....transport.assembly import is_resolved
from ....transport.direct_current import Zones, budget
from ....transport.medium import Variant
from ...observables import Observables
from .. import error_model
from ..equations import Equations
from ..lattice_error import lattice_error
from ..solver import DmftOptions
from .harvest import Harvest, lattice_observables
from .mixing import Secants
from .rivals import rivals_of
from .spectral_sigma import RealEquations

# A chain's density is off by a share of the carriers that no stage shows, and its mu and its doublons with it.
DENSITY_BIAS = 3e-3
# With [transport], and no target of its own, `hall` aims at this share of the target of `hall_dc`.
HALL_SHARE = 0.25
UNSETTLED = ("convergence",)
CURABLE = (*UNSETTLED, "truncation", "discretisation", "matsubara")  # by a finer stage
LASTING = ("discretisation", "matsubara", "broadening", "gap")  # whatever the loop does
SETTLED = 0.3  # of a target, or of the lasting error
HOPELESS = 8  # times a target; each finer stage halves the error at best


class Appraisal:
    """`harvests` has the last of each stage. With only one stage, the truncation is left out.

    Making one is collective, and asking it is not.
    """

    def __init__(
        self, harvests: Sequence[Harvest], secants: Secants, coarser: Equations, zones: Zones, team: Team
    ) -> None:
        *self.earlier, self.last = harvests
        self.real, self.coarser, self.zones = self.last.real, coarser, zones
        self.point = self.real.point
        self.foreseen = self.last.next_pass(secants, self.last.done.stage)
        self._on_lattice = lattice_observables(self.real, self.last.sigma).vector
        self.medium = self.real.medium(self.last.sigma)
        self.rivals = rivals_of(self.last, self.earlier, self.foreseen, team)
        self.variants = [Variant(cause, self.real.medium(sigma), factor) for cause, factor, sigma in self.rivals]
        if mu_error := self.real.anchor.held.mu_error:
            self.variants.append(Variant("gap", self.medium.shifted(mu_error)))
        self._dc = budget(self.point, zones, self.medium, self.variants, team) if self.point.transport.enabled else None

    @cached_property
    def _changes(self) -> list[tuple[str, np.ndarray]]:
        """Of `hall` and the kinetic energy, by cause."""
        return [
            (cause, factor * (lattice_observables(self.real, sigma).vector - self._on_lattice))
            for cause, factor, sigma in self.rivals
        ]

    def _impurity_errors(self) -> np.ndarray:
        """Return those of mu and the double occupancy."""
        last, point, anchor = self.last, self.point, self.real.anchor
        change = Observables.of(last.observables.vector - [*self.earlier[-1:], last][0].observables.vector)
        density = DENSITY_BIAS * point.carriers + abs(last.excess_density)
        mu_bias = density / max(anchor.susceptibility, density / (error_model.gap_centre_error(point) + point.T))
        doublons = last.observables.double_occupancy
        # Of the empty and the doubly occupied sites, the rarer kind sets the scale.
        rare_sites = abs(min(doublons, 1 - point.n + doublons))
        doublon_bias = density * np.sqrt(rare_sites / point.carriers)
        return Observables(
            mu=float(np.linalg.norm([change.mu, self.foreseen.mu - last.done.mu, mu_bias])),
            double_occupancy=float(np.hypot(change.double_occupancy, doublon_bias)),
        ).vector

    @cached_property
    def observables(self) -> tuple[np.ndarray, np.ndarray]:
        """Values and errors. The anchor gives those that it knows better."""
        anchor, real, values = self.real.anchor, self.real, self.last.observables.vector
        coarser = RealEquations(self.coarser, anchor, self.zones.coarse)
        mesh = lattice_observables(coarser, coarser.filled(self.last.sigma.masses)).vector - self._on_lattice
        own = np.linalg.norm([self._impurity_errors(), mesh, *(change for _, change in self._changes)], axis=0)
        # Against themselves the equations give the errors of rounding, and of a held mu.
        own += lattice_error(real.equations, real.equations, real.zeta(self.last.sigma), anchor.held)
        return np.where(anchor.errors < own, anchor.values, values), np.minimum(own, anchor.errors)

    @property
    def has_anchors_hall(self) -> bool:
        return Observables.of(self.observables[1]).hall == Observables.of(self.real.anchor.errors).hall

    @property
    def _hall_target(self) -> float:
        options, transport = self.point.options[DmftOptions], self.point.transport
        is_implied = transport.enabled and not options.target_error
        target = HALL_SHARE * transport.target_error if is_implied else options.target
        return target * error_scale(self.last.observables.hall)

    @property
    def standing(self) -> tuple[float, float]:
        """The error of `hall` and its target, both relative."""
        target = self._hall_target / error_scale(self.last.observables.hall)
        return self.hall_excess() * target, target

    def hall_excess(self, causes: Sequence[str] = ()) -> float:
        """Return the error of `hall` over its target, of some causes or of all."""
        whole = Observables.of(self.observables[1]).hall
        parts = [Observables.of(change).hall for cause, change in self._changes if cause in causes]
        return min(float(np.linalg.norm(parts)) if causes else np.inf, whole) / self._hall_target

    def transport_excess(self, causes: Sequence[str] = ()) -> float:
        """The same for the dc numbers. It is zero if they are not wanted, or drown in the broadening."""
        if (dc := self._dc) is None:
            return 0.0
        if not is_resolved(dc._replace(parts={cause: dc.parts[cause] for cause in dc.parts if cause not in CURABLE})):
            return 0.0
        present = [cause for cause in causes if cause in dc.parts]
        return float(np.nan_to_num(dc.excess(self.point.transport.target_error, *present), nan=np.inf))

    @property
    def _excesses(self) -> tuple[Callable[..., float], ...]:
        return self.hall_excess, self.transport_excess

    def is_settled(self) -> bool:
        """Whether the convergence leaves little beside the targets, or beside what misses them anyway."""
        return all(excess(UNSETTLED) <= SETTLED * max(excess(LASTING), 1) for excess in self._excesses)

    def wants_another(self) -> bool:
        """Whether a target is missed, and mostly for want of convergence."""
        return any(1 < excess() < 2 * excess(UNSETTLED) for excess in self._excesses)

    def wants_finer(self) -> bool:
        """Whether a target is missed, and mostly by what a finer stage can cure."""
        return any(1 < excess() < min(2 * excess(CURABLE), HOPELESS) for excess in self._excesses)
