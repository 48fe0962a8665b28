"""The dc numbers of `nrg` with the form of a Fermi liquid, against far finer chains without that form."""

from collections.abc import Iterator
from unittest import mock

from hallmpi.methods.dmft.nrg import equations
from hallmpi.methods.dmft.nrg.stages import NrgOptions
from hallmpi.model.point import Point
from hallmpi.transport.tensors import MAIN

from .cases import THERMAL, Region, Sample, label, of_column, solved
from .scattering import dc_options

REGION, POINTS = Region(U=(1, 30), n=(0.2, 0.3, 1.15, 1.3, 1.54, 1.7), T=(0.004, 0.2)), 16
MANY_SHIFTS = NrgOptions(multiplets=400, discretisation=2.0, shifts=24)  # which leave few ripples


def measure(point: Point) -> Iterator[Sample]:
    run = solved(point, *dc_options(point))
    if "transport/error_budget/fermi_liquid" not in run.arrays:
        return
    with mock.patch.object(equations, "without_ripples", lambda axis, weights, T, degree: weights):
        finer = solved(point, *dc_options(point), MANY_SHIFTS)
    for name in (*MAIN, *THERMAL):
        yield from of_column("Fermi liquid: dc and thermal", f"{name}, {label(point)}", name, run, finer)
