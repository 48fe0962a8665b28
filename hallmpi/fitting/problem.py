"""What is to be fitted: the measured curves within the range of T, and the scan that describes the sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..config import Job
from ..config.scan import Scan
from ..errors import InputError
from ..measurements import Measurements
from ..parsing.input_table import InputTable
from ..parsing.quantities import Energies
from ..text import parse_number, plain, suggestion
from . import goodness

RATE = "scattering_rate"


def _kelvin(flag: str, text: str | None, default: float) -> float:
    value = default if text is None else parse_number(plain(text).removesuffix("K").strip())
    if value is None:
        raise InputError(f"{flag} {text} is not a temperature in kelvin. Write 250, or 250K.")
    return value


def _within(data: Measurements, lowest: float, highest: float) -> Measurements:
    used = (lowest <= data.T) & (highest >= data.T)
    if np.sum(used & (data.T > 0)) < 2:
        raise InputError(
            f"{data.source or data.quantity.symbol}: fewer than two points lie in the range of T; the data span "
            f"{data.T.min():g} to {data.T.max():g} K."
        )
    return replace(
        data, T=data.T[used], values=data.values[used], error=None if data.error is None else data.error[used]
    )


def _chosen_scan(job: Job, name: str | None, varied: Sequence[str]) -> Scan:
    """It must fix all that is not varied. A scan that fixes those too comes first."""
    scans = [scan for scan in job.scans if name in (None, scan.name)]
    if not scans:
        raise InputError(f"the input has no scan {name!r}. {suggestion(name or '', (s.name for s in job.scans))}")
    for free in ((), varied):
        for scan in scans:
            counts = {"U": len(scan.U), "J": len(scan.J), "n": len(scan.n), RATE: len(scan.rates)}
            if scan.n and all(count <= 1 for axis, count in counts.items() if axis not in free):
                return scan
    raise InputError(
        "the fit needs a scan with a single U and a single n, and at most one J and one scattering_rate. Add one, or "
        "choose it with --scan."
    )


@dataclass(frozen=True)
class Problem:
    """`curves` are the parts of the `data` that are fitted. Arrays over "all points" run through them in turn."""

    scan: Scan
    unit: str
    data: Sequence[Measurements]
    curves: Sequence[Measurements]

    @classmethod
    def of(
        cls,
        job: Job,
        name: str | None,
        data: Sequence[Measurements],
        lowest: str | None = None,
        highest: str | None = None,
        varied: Sequence[str] = ("t",),
    ) -> Problem:
        scan = _chosen_scan(job, name, varied)
        if not (job.unit and scan.settings.cell_volume):
            raise InputError(
                'the fit needs physical units in [lattice]: t = "-10 meV", a and layer_spacing, or a cell with units.'
            )
        ends = _kelvin("--T-min", lowest, 0), _kelvin("--T-max", highest, np.inf)
        problem = cls(scan, job.unit, data, [_within(each, *ends) for each in data])
        if len(problem.T) <= len(varied):
            raise InputError(f"{len(problem.T)} points cannot test a fit of {len(varied)} parameters. Vary fewer.")
        return problem

    @cached_property
    def t(self) -> float:
        """The input's hopping: the paper's t or the key t of several orbitals, or else the largest one."""
        settings = self.scan.settings
        if band := settings.model.band:
            return band.paper_hoppings[0] if band.paper_hoppings else max((t for *_, t in band.hoppings), key=abs)
        given = dict(settings.lattice_keys).get("t", "0").strip('"')
        return Energies(self.unit).energy(InputTable({}, "fit", ()), "t", given) or settings.model.scale

    @cached_property
    def T(self) -> np.ndarray:
        return np.concatenate([curve.T for curve in self.curves])

    @cached_property
    def values(self) -> np.ndarray:
        return np.concatenate([curve.values for curve in self.curves])

    @cached_property
    def noise(self) -> np.ndarray:
        """The error bars; or, for a curve that has none, its scatter."""
        return np.concatenate(
            [
                np.full(len(curve.T), goodness.scatter(curve.T, curve.values)[0])
                if curve.error is None
                else curve.error
                for curve in self.curves
            ]
        )

    def by_curve(self, of_all_points: np.ndarray) -> list[np.ndarray]:
        return np.split(of_all_points, np.cumsum([len(curve.T) for curve in self.curves])[:-1])
