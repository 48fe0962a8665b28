"""The ripples of `nrg`'s scattering rate: the dc numbers of a dilute, warm band, against many shifts and narrow lines.

The error of the finer run does not count, since it is mostly its change from a coarser one. So the pulls are too large,
if anything.
"""

from collections.abc import Iterator

import numpy as np

from hallmpi.methods.dmft.nrg.stages import NrgOptions
from hallmpi.model.point import Point
from hallmpi.transport.tensors import MAIN

from .cases import THERMAL, Region, Sample, label, solved
from .scattering import dc_options

# The end of the band lies within a few T of the Fermi level.
REGION, POINTS = Region(U=(0.3, 100), n=(0.05, 0.1, 0.2, 1.75, 1.85, 1.9, 1.96), T=(0.1, 1.5)), 14
NARROW_LINES = NrgOptions(multiplets=400, discretisation=2.0, shifts=12, broadening=0.08)


def measure(point: Point) -> Iterator[Sample]:
    options = dc_options(point)
    run, finer = solved(point, *options), solved(point, *options, NARROW_LINES)
    for name in (*MAIN, *THERMAL):
        pull = (getattr(run, name) - getattr(finer, name)) / getattr(run, f"{name}_error")
        if np.isfinite(pull):
            kind = "dc" if name in MAIN else "thermal"
            yield Sample(f"Ripples of `nrg`: {kind}", f"{name}, {label(point)}", abs(pull), pull)
