"""What a cheap DMFT solution tells determinant QMC: a first mu, and the part of the finite-size error that it shares.

A cluster has only some k-points. With DMFT's self-energy, the change from those to the whole zone is known, at the
same density. It is the whole finite-size error at U = 0, and leaves the part that comes from non-local correlations.
"""

from __future__ import annotations

import numpy as np

from ...cluster.torus import Torus
from ...lattice.hall import hall_coefficient
from ...lattice.zone import Quadrature
from ..convergence import find_root
from ..dmft.equations import MU, Equations
from ..dmft.gap import starting_point
from ..observables import Observables

RESOLVED_COMPRESSIBILITY = 3e-3  # below this dn/dmu the start is the middle of the gap
MU_STEP, MU_ACCURACY = 0.05, 1e-11  # of the search on a cluster


class MeanField:
    """It depends on the point alone, so a resumed run finds it again."""

    def __init__(self, lattice: Equations) -> None:
        self.point, self._zeta_less_mu = lattice.point, lattice.grid.iw
        mu, density = 0.0, self.point.n
        if self.point.U:
            guide = starting_point(lattice, RESOLVED_COMPRESSIBILITY).guide
            self._zeta_less_mu, mu = lattice.grid.iw - guide.sigma, guide.newton.x[MU]
            density = lattice.lattice(self._zeta_less_mu + mu).density
        self._density = density
        self._infinite = self._observables(lattice, mu)
        self._clusters: dict[Torus, Observables] = {}

    def _observables(self, equations: Equations, guess: float) -> Observables:
        def excess(mu: float) -> float:
            return equations.lattice(self._zeta_less_mu + mu).density - self._density

        mu = find_root(excess, guess, MU_STEP, MU_ACCURACY)
        sums = equations.lattice(self._zeta_less_mu + mu).sums
        return Observables(hall=hall_coefficient(sums), mu=mu, kinetic_energy=2 * sums.energy)

    def on(self, torus: Torus) -> Observables:
        if torus not in self._clusters:
            equations = Equations(self.point, Quadrature.of(*torus.zone), torus.mesh, frequencies=None)
            self._clusters[torus] = self._observables(equations, self._infinite.mu)
        return self._clusters[torus]

    def correction(self, torus: Torus) -> np.ndarray:
        """Return what to add to this cluster's Observables."""
        return self._infinite.vector - self.on(torus).vector
