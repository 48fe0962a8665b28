"""The method `external`: a user's own Sigma(omega), from a table."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..lattice.hall import hall_coefficient, hall_gradient
from ..lattice.resolvent import Resolvent
from ..model.observables import Estimate, Observables, result_of
from ..model.point import Context, Point
from ..model.result import Result, error_scale
from ..model.status import TargetMissed, against_target
from ..roots import find_root
from ..transport import assembly
from ..transport.direct_current import MeshPair, converged_meshes, depends_on_faint_rate, monitored_transport
from ..transport.kubo import Kubo
from ..transport.self_energy import SelfEnergy, Variant
from ..transport.tabulated import TabulatedSigma, spins_of, tables_of
from . import quasiparticles
from .cost import Cost, transport_cost
from .method import Method
from .several_bands import ExternalBands
from .sigma_table import table_objection, table_warning, weight_warning

MU_ACCURACY = 1e-8
DENSITY_ACCURACY = 1e-6  # of its integral
# A rate that is far below any scale, and yet changes the resistivity, shows that Im Sigma vanishes somewhere.
FAINT_RATE = 1e-10


def _tables(point: Point) -> list[TabulatedSigma]:
    return [TabulatedSigma(table.omega, table.sigma[:, 0]) for table in spins_of(*tables_of(point.transport))]


class AtDensity(NamedTuple):
    mu: float
    sigma: SelfEnergy


def _at_density(point: Point, resolvent: Resolvent, table: TabulatedSigma, guess: float, n: float = 0) -> AtDensity:
    sigma = table.self_energy(point.band.width, point.T)
    if point.mu is not None:
        return AtDensity(point.mu, sigma.shifted(point.mu))

    def excess(mu: float) -> float:
        sums, _ = Kubo(resolvent, sigma.shifted(mu), point.T).zone_sums()
        return 2 * sums.occupation - (n or point.n)

    mu = find_root(excess, guess, step=0.01 * (1 + point.T), accuracy=MU_ACCURACY)
    return AtDensity(mu, sigma.shifted(mu))


def _density(point: Point, resolvent: Resolvent, found: AtDensity) -> float:
    return float(2 * Kubo(resolvent, found.sigma, point.T).zone_sums()[0].occupation)


def _observables(point: Point, resolvent: Resolvent, found: AtDensity) -> tuple[Observables, Observables]:
    """Return them, and the errors of their integrals. Sigma alone does not give the double occupancy."""
    sums, errors = Kubo(resolvent, found.sigma, point.T).zone_sums()
    values = Observables(
        hall=hall_coefficient(sums), mu=found.mu, kinetic_energy=2 * sums.energy, double_occupancy=np.nan
    )
    return values, Observables(
        hall=np.abs(hall_gradient(sums)) @ errors, mu=MU_ACCURACY, kinetic_energy=2 * errors.energy
    )


def _solve(point: Point, meshes: MeshPair, guess: float) -> tuple[Result, SelfEnergy]:
    (table, *spins), fine = _tables(point), meshes.fine
    own = _at_density(point, fine, table, guess)
    # A table that breaks Kramers and Kronig's relation, or is cut short, loses weight; and we do not know where.
    weight = Kubo(fine, own.sigma, point.T).zone_sums(whole=True)[0].occupation
    others = [
        (_at_density(point, fine, table.thinned(), own.mu), 1 / 3),
        (_at_density(point, fine, table.fading(), own.mu), 1.0),
        (_at_density(point, fine, table, own.mu, point.n * weight), 1.0),
    ]
    if spins:  # one spin at the common mu, and the other at the common density
        others.append((AtDensity(own.mu, spins[0].self_energy(point.band.width, point.T).shifted(own.mu)), 1.0))
        others.append((_at_density(point, fine, spins[1], own.mu), 1.0))
    on_coarse = _at_density(point, meshes.coarse, table, own.mu)

    values, integration = _observables(point, fine, own)
    parts = [("integration", integration), ("zone", _observables(point, meshes.coarse, on_coarse)[0] - values)]
    parts += [("table", factor * (_observables(point, fine, other)[0] - values)) for other, factor in others]
    result = replace(result_of(Estimate(values, parts)), mesh=meshes.mesh)
    result = replace(result, warning=weight_warning(weight))
    if point.mu is not None:
        n = _density(point, fine, own)
        changes = [factor * (_density(point, fine, other) - n) for other, factor in others]
        changes += [_density(point, meshes.coarse, on_coarse) - n, 2 * (1 - weight), DENSITY_ACCURACY]
        result = replace(result, mu_error=0.0, n=n, n_error=float(np.linalg.norm(changes)))
        result = replace(result, hall_error=float(np.hypot(result.hall_error, (1 - weight) * result.hall)))
    variants = [Variant("table", other.sigma, factor) for other, factor in others]
    return result, own.sigma.with_variants(*variants, Variant("zone", on_coarse.sigma))


class External(Method):
    name = "external"
    needs_U = False
    defining_keys = ("transport.self_energy",)
    has_transport = True
    takes_mu = True
    several_bands = ExternalBands()
    arrays = several_bands.arrays

    def at(self, point: Point) -> Method:
        return self.several_bands if point.transport.is_matsubara else super().at(point)

    def objection(self, point: Point) -> str | None:
        return table_objection(point)

    def warning(self, point: Point) -> str:
        return table_warning(point)

    def cost(self, point: Point) -> Cost:
        return transport_cost(point)

    def solve(self, point: Point, context: Context) -> Result:
        table, *_ = _tables(point)
        guess = float(np.interp(0, table.omega, table.sigma.real))

        def monitored(resolvent: Resolvent) -> tuple[np.ndarray, np.ndarray]:
            return monitored_transport(point, resolvent, _at_density(point, resolvent, table, guess).sigma)

        meshes = converged_meshes(point.band, monitored, context.team)
        result, sigma = _solve(point, meshes, guess)
        target = point.transport.target_error * error_scale(result.hall)
        result = replace(result, status=against_target(result.hall_error, target, TargetMissed.TABLE))
        slope = quasiparticles.spread(
            lambda own: quasiparticles.thermal_slope(own.on_real_axis, point.T), sigma, sigma.variants
        )
        result = quasiparticles.with_weight(result, *slope)
        unresolved = assembly.UNSCATTERED if depends_on_faint_rate(point, meshes.fine, sigma, FAINT_RATE) else ""
        return assembly.with_transport(result, point, meshes, sigma, context.team, unresolved)
