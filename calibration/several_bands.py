"""The meshes and the rules in frequency of several bands, against a run with a far tighter target.

Each point draws a model of its own. Its U stands for the scattering rate, and its n counts per orbital.
"""

import itertools
import zlib
from collections.abc import Iterator

import numpy as np

import hallmpi
from hallmpi.errors import NumericalError
from hallmpi.model.point import Point
from hallmpi.transport.tensors import MAIN

from .cases import THERMAL, Region, Sample, of_column

REGION, POINTS = Region(U=(0.01, 1), n=(0.03, 0.3, 0.6, 0.85, 1, 1.2, 1.6, 1.95), T=(0.02, 1)), 120
TARGETS, TIGHT = (0.02, 1e-3), 2e-5
COLUMNS = {
    "`hall` and μ": ("mu", "hall"),
    "dc": MAIN,
    "thermal": THERMAL,
    "other axes": ("resistivity_yy", "resistivity_zz"),
}
BROAD = 0.1  # three dimensions are drawn only above this rate and T, where the tight run is quick


def random_lattice(random: np.random.Generator, may_be_bulk: bool) -> tuple[dict, int]:
    """Return a [lattice] table and its number of orbitals. One in three has the symmetry of a preset."""
    if (kind := random.integers(6)) < 2:
        geometry, orbitals = (("honeycomb", 2), ("kagome", 3))[kind]
        return {"geometry": geometry, "t": 1, "t2": random.uniform(-0.2, 0.2)}, orbitals
    size, orbitals = 3 if kind == 5 and may_be_bulk else 2, int(random.integers(2, 5))
    cells = [[0] * size, *np.eye(size, dtype=int).tolist(), [1, 1, 0][:size]]
    pairs = list(itertools.product(range(1, orbitals + 1), repeat=2))
    bonds = [[*R, a, b] for R in cells for a, b in pairs if any(R) or a < b]
    return {
        "vectors": (np.eye(size) + 0.2 * random.normal(size=(size, size))).tolist(),
        "orbitals": [{"position": random.random(size).tolist(), "energy": random.normal()} for _ in range(orbitals)],
        "hoppings": [[*bond, random.normal() * (0.6 if bond[-1] == bond[-2] else 0.2)] for bond in bonds],
    }, orbitals


def measure(point: Point) -> Iterator[Sample]:
    case = f"rate {point.U:g}, n {point.n:g}, T {point.T:g}"
    random = np.random.default_rng(zlib.crc32(case.encode()))
    lattice, orbitals = random_lattice(random, min(point.U, point.T) > BROAD)
    names = "ABC" if "geometry" in lattice else range(1, orbitals + 1)
    rates = dict(zip(names, (point.U * random.choice([1, 1, 3], orbitals)).tolist(), strict=False))
    truth, *results = (
        hallmpi.solve(
            "free",
            n=point.n * orbitals,
            T=point.T,
            lattice=lattice,
            transport={"scattering_rate": rates, "target_error": target},
        )
        for target in (TIGHT, *TARGETS)
    )
    if truth.status != "ok":
        raise NumericalError(f"{case}: {truth.status}")
    for result, target in zip(results, TARGETS, strict=True):
        for term, names in COLUMNS.items():
            for name in names:
                own = f"{case}, target {target:g}, {name}"
                yield from of_column(f"Mesh of several bands: {term}", own, name, result, truth)
