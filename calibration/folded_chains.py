"""dc from `nrg` for several orbitals: a band that is folded into two sites, against finer chains on the band itself."""

from collections.abc import Iterator

import numpy as np

import hallmpi
from hallmpi.errors import NumericalError
from hallmpi.model.point import Point

from .cases import THERMAL, Region, Sample, label, of_column

REGION, POINTS = Region(U=(1, 30), n=(0.3, 0.7, 0.85, 1.15, 1.3, 1.54), T=(0.005, 1)), 12
FINER = {"multiplets": 400}
# Over those of the band itself.
FOLDED_VALUES = {
    "hall_dc": 1 / 2,
    "resistivity": 1,
    "seebeck": 1,
    "lorenz": 1,
    "thermal_conductivity": 1,
    "nernst": 1 / 2,
}


def lattices(point: Point) -> tuple[dict, dict]:
    """Return the [lattice] tables of the band, and of the same with a cell that is twice as long."""
    hoppings = [list(row) for row in point.band.hoppings]
    folded = [[(site + n1) // 2, n2, 1 + site, 1 + (site + n1) % 2, t] for n1, n2, t in hoppings for site in (0, 1)]
    orbitals = [{"position": [0, 0]}, {"position": [0.5, 0]}]
    return {"vectors": [[1, 0], [0, 1]], "hoppings": hoppings}, {
        "vectors": [[2, 0], [0, 1]],
        "orbitals": orbitals,
        "hoppings": folded,
    }


def measure(point: Point) -> Iterator[Sample]:
    own, folded = lattices(point)
    truth = hallmpi.solve("dmft", U=point.U, n=point.n, T=point.T, lattice=own, transport={}, dmft=FINER)
    result = hallmpi.solve("dmft", U=point.U, n=2 * point.n, T=point.T, lattice=folded, transport={})
    if not np.isfinite(truth.hall_dc + result.hall_dc):
        raise NumericalError(f"{label(point)}: {truth.status}, and {result.status}")
    for name, factor in FOLDED_VALUES.items():
        term = "Several sites, `nrg`: " + ("thermal" if name in THERMAL else "dc")
        yield from of_column(term, label(point, name), name, result, truth, factor)
