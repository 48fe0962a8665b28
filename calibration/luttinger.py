"""The bias of `nrg` far from the Fermi level: `hall_dc` of a very cold Fermi liquid, against its exact value.

By Luttinger's theorem the Fermi surface is that of free electrons. With a rate omega^2 + pi^2 T^2 on it, `hall_dc` is
their `hall` at T = 0, times <tau^2> / <tau>^2.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hallmpi.model.point import Point

from .cases import Region, Sample, factor_for, label, solved
from .scattering import dc_options

# No density lies near a van Hove point, where even this T would not be cold.
REGION = Region(U=(4, 100), n=(0.3, 0.85, 0.9, 0.94, 1.06, 1.1, 1.2, 1.54), T=(1e-4, 3e-4))
POINTS = 24


def spread_of_lifetimes() -> float:
    x = np.linspace(-40, 40, 801)
    window, lifetime = np.cosh(x / 2) ** -2, 1 / (x**2 + np.pi**2)
    return np.average(lifetime**2, weights=window) / np.average(lifetime, weights=window) ** 2


def measure(point: Point) -> Iterator[Sample]:
    run, free = solved(point, *dc_options(point)), solved(replace(point, method="free", U=0.0, T=0.0))
    deviation, term = (
        run.hall_dc - spread_of_lifetimes() * free.hall,
        run.arrays["transport/error_budget/distant_weight"][0],
    )
    error = np.hypot(run.hall_dc_error, free.hall_error)
    needed = factor_for(deviation, term, np.sqrt(error**2 - term**2))
    yield Sample("Distant weight of `nrg`: `hall_dc`", label(point), needed, deviation / error)
