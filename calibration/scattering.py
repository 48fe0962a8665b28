"""The usual bias of `nrg`'s scattering rate: the dc numbers of a default run, against a far finer one.

The error of the finer run counts too.
"""

from collections.abc import Iterator

import numpy as np

from hallmpi.config.transport_table import axes_of
from hallmpi.errors import NumericalError
from hallmpi.methods.dmft.nrg.stages import NrgOptions
from hallmpi.methods.dmft.solver import DmftOptions
from hallmpi.model.options import TransportOptions
from hallmpi.model.point import Point
from hallmpi.transport.tensors import MAIN

from .cases import THERMAL, Region, Sample, factor_for, label, of_column, solved

REGION, POINTS = Region(U=(1, 500), n=(0.3, 0.5, 0.7, 0.88, 1.1, 1.3, 1.54, 1.7), T=(0.002, 5)), 12
FAR_FINER = NrgOptions(multiplets=800, discretisation=2.0, shifts=8, broadening=0.1)


def dc_options(point: Point) -> tuple[DmftOptions, TransportOptions]:
    return DmftOptions(solver="nrg"), TransportOptions(enabled=True, axes=axes_of(point.model), spectra=False)


def measure(point: Point) -> Iterator[Sample]:
    options = dc_options(point)
    run, finer = solved(point, *options), solved(point, *options, FAR_FINER)
    if np.isnan(finer.resistivity):
        raise NumericalError(f"{label(point)}: {finer.status}")
    for name, term in zip(MAIN, run.arrays["transport/error_budget/discretisation"], strict=True):
        deviation = getattr(run, name) - getattr(finer, name)
        error = np.hypot(getattr(run, f"{name}_error"), getattr(finer, f"{name}_error"))
        needed = factor_for(deviation, term, np.sqrt(error**2 - term**2))
        yield Sample(f"Discretisation of `nrg`: `{name}`", label(point), needed, deviation / error)
    for name in THERMAL:
        yield from of_column(f"Discretisation of `nrg`: `{name}`", label(point), name, run, finer)
