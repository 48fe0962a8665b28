"""The errors of the last iteration, by cause, and whether they call for another iteration or for a finer stage."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ....iteration.refinement import Prospect
from ....machine.mpi import Team
from ....model.observables import Estimate, Observables
from ....transport.assembly import is_resolved
from ....transport.direct_current import dc_excess
from .. import error_model
from ..lattice_error import lattice_error
from .ed_reference import aiming_at_hall
from .solution import NrgSolution
from .state import NrgIteration
from .variants import DISTANT_WEIGHT, variants_of

# A chain's density is off by a share of the carriers that no stage shows, and its mu and its doublons with it.
DENSITY_BIAS = 3e-3
# So are `hall` and the kinetic energy, by this share of what U does to them. `make calibrate` sizes both.
INTERACTION_BIAS = 8e-3
# Groups of causes.
CURED_BY_ITERATING = ("convergence",)
CURED_BY_A_FINER_STAGE = ("convergence", "truncation", "discretisation", "matsubara")
LEFT_AFTER_ITERATING = (
    "discretisation",
    "matsubara",
    "broadening",
    "fermi_liquid",
    DISTANT_WEIGHT,
    "gap",
    "zone",
    "bath",
)
SETTLED = 0.3  # of a target, or of the error that iterating leaves
BEST_GAIN = 8  # of all finer stages together; each halves the error at best


class NrgErrors:
    """Making one is collective, and asking it is not. Without a `coarser_stage`, the truncation is left out."""

    def __init__(
        self,
        last: NrgSolution,
        coarser_stage: NrgSolution | None,
        coarser_zone: NrgSolution | None,
        next_iteration: NrgIteration,
        team: Team,
    ) -> None:
        self.last, self.coarser_stage, self.next_iteration = last, coarser_stage, next_iteration
        self.real, self.point = last.real, last.real.point
        self.hall_target = aiming_at_hall(self.point).target  # relative
        self.variants = variants_of(last, coarser_stage, coarser_zone, next_iteration, team)
        self._dc = self.real.dc_estimate(last.sigma, self.variants, team) if self.point.transport.enabled else None

    @cached_property
    def bias(self) -> Observables:
        """The errors that no stage shows."""
        point, real, shares = self.point, self.real, self.real.equations.shares
        by_U = INTERACTION_BIAS * abs(self.last.observables - real.free_observables())
        carriers, doublons = np.array([site.carriers for site in real.sites]), self.last.site_doublons
        density = DENSITY_BIAS * carriers + abs(self.last.excess_density)
        least_susceptibility = density / (error_model.gap_centre_error(point) + point.T)
        # Of the empty and the doubly occupied sites, the rarer kind sets the scale.
        rare_sites = abs(np.minimum(doublons, 1 - real.occupations + doublons))
        return replace(
            by_U,
            mu=shares @ (density / np.maximum(real.reference.susceptibility, least_susceptibility)),
            double_occupancy=shares @ (density * np.sqrt(rare_sites / carriers)),
        )

    @cached_property
    def of_chains(self) -> Estimate[Observables]:
        """The Observables as the renormalisation group itself finds them."""
        real, last = self.real, self.last
        on_lattice = real.observables(last.sigma)
        by_stage = last.observables - (self.coarser_stage or last).observables
        mu_change = float(np.hypot(by_stage.mu, np.abs(self.next_iteration.mu - last.iteration.mu).max()))
        parts = [
            ("impurity", Observables(mu=mu_change, double_occupancy=by_stage.double_occupancy)),
            ("bias", self.bias),
            ("mesh", real.mesh_change(last.sigma)),
        ]
        parts += [
            (cause, factor * (real.observables(sigma) - on_lattice))
            for cause, sigma, factor in self.variants
            if cause != DISTANT_WEIGHT  # which the bias stands for
        ]
        # Against themselves the equations give the errors of rounding, and of a held mu.
        lattice = lattice_error(
            real.equations, real.equations, last.sigma.mu, real.zeta(last.sigma), real.reference.held
        )
        return Estimate(last.observables, parts, bounds=[("lattice", lattice)])

    @cached_property
    def best(self) -> Estimate[Observables]:
        """Each observable comes from the chains or from exact diagonalisation, whichever knows it better."""
        exact, own = self.real.reference.large, self.of_chains
        better = {name: value for name, value in exact.values.by_name().items() if self.reference_is_better(name)}
        return Estimate(replace(own.values, **better), bounds=[("solver", own.errors.apply(np.minimum, exact.errors))])

    def reference_is_better(self, name: str) -> bool:
        return getattr(self.real.reference.large.errors, name) < getattr(self.of_chains.errors, name)

    @property
    def _allowed_hall_error(self) -> float:
        return self.hall_target * self.point.hall_scale(self.last.observables.hall)

    def hall_excess(self, causes: Sequence[str] = ()) -> float:
        """Return the error of `hall` over its target, of some causes or of all."""
        part = self.of_chains.error_from(causes).hall if causes else np.inf
        return min(part, self.best.errors.hall) / self._allowed_hall_error

    def transport_excess(self, causes: Sequence[str] = ()) -> float:
        """The same for the dc numbers. It is zero if they are not wanted, or drown in the broadening."""
        if (dc := self._dc) is None:
            return 0.0
        incurable = [cause for cause, _ in dc.parts if cause not in CURED_BY_A_FINER_STAGE]
        if not is_resolved(dc.values, dc.error_from(incurable)):
            return 0.0
        errors = dc.error_from(causes) if causes else dc.errors
        excess = dc_excess(dc.values, errors, self.point.transport.target_error, self.point.model.orbitals)
        return float(np.nan_to_num(excess, nan=np.inf))

    @property
    def _excesses(self) -> list[Callable[..., float]]:
        return [self.hall_excess, self.transport_excess]

    def is_settled(self) -> bool:
        """Whether the convergence leaves little beside the targets, or beside what misses them anyway."""
        return all(each(CURED_BY_ITERATING) <= SETTLED * max(each(LEFT_AFTER_ITERATING), 1) for each in self._excesses)

    def wants_larger_baths(self) -> bool:
        """Whether the chains alone will miss a target, or have missed that of `hall`."""
        if not self.real.reference.may_grow:
            return False
        if self.transport_excess([DISTANT_WEIGHT]) > SETTLED:
            return True
        return self.hall_excess() > 1 if self.coarser_stage else self.bias.hall > self._allowed_hall_error

    def wants_another_iteration(self) -> bool:
        """Whether a target is missed, and mostly for want of convergence."""
        return any(1 < excess() < 2 * excess(CURED_BY_ITERATING) for excess in self._excesses)

    def prospects(self) -> list[Prospect]:
        """A finer stage can help only where what it cures is most of the error."""
        excesses = [self.transport_excess] if self.bias.hall > self._allowed_hall_error else self._excesses
        return [Prospect(excess(), min(2 * excess(CURED_BY_A_FINER_STAGE), BEST_GAIN)) for excess in excesses]
