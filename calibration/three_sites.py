"""dc from three bath sites and a continuation, as a shell gets it; but on one band, where `nrg` knows the answer."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hallmpi.errors import NumericalError
from hallmpi.impurity.bath_fit import split
from hallmpi.machine.mpi import Team
from hallmpi.methods.dmft.ed.continued_transport import with_continued_transport
from hallmpi.methods.dmft.solver import DmftOptions
from hallmpi.model.options import OptionSet, TransportOptions
from hallmpi.model.point import Context, Point
from hallmpi.transport.tensors import MAIN

from .cases import THERMAL, Region, Sample, diagonalised, factor_for, label, of_column, solved

REGION, POINTS = Region(U=(2, 16), n=(0.4, 0.7, 0.85, 1.15, 1.3, 1.54), T=(0.015, 0.7)), 48
TRANSPORT = TransportOptions(enabled=True, omega=(0.3, 1.5, 5.0), spectra=False, axes=((1.0, 0.0), (0.0, 1.0)))


def measure(point: Point) -> Iterator[Sample]:
    truth = solved(point, DmftOptions(solver="nrg"), TRANSPORT)
    if not np.isfinite(truth.hall_dc):
        raise NumericalError(f"no dc at {label(point)}: {truth.status}")
    with np.errstate(all="ignore"):
        asking = replace(point, options=OptionSet((TRANSPORT,)))
        result = with_continued_transport(diagonalised(point, 3), asking, Context(Team()))
    for name in (*MAIN, *THERMAL):
        yield from of_column(f"Three bath sites: `{name}`", label(point), name, result, truth)
    if "transport/probe/hall" in result.arrays:
        deviation = split(result.arrays["transport/probe/hall"] - truth.arrays["transport/probe/hall"])
        error, rest = (split(each.arrays["transport/probe/hall_error"]) for each in (result, truth))
        needed, pulls = factor_for(deviation, error, rest).max(), deviation / np.hypot(error, rest)
        yield Sample("Three bath sites: R_H at probes", label(point), needed, pulls)
