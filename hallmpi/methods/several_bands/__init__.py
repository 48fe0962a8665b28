"""`free` and `external` for several orbitals; and `external` for any model whose Sigma is Matsubara data."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ... import limits
from ...model.point import Context, Point
from ...model.result import Result
from ...transport.tabulated import tables_of
from ..cost import Cost
from ..method import UNIT_ROUNDING, Method
from ..sigma_table import table_objection, table_warning
from . import variants, work
from .calculation import Calculation
from .matsubara_data import from_matsubara_axis
from .results import ARRAYS, result_of
from .variants import Candidates


class SeveralBands(Method):
    """A self-energy that is known beforehand, on a mesh of k."""

    needs_U = False
    takes_mu = True
    resumes = True
    has_transport = True
    arrays = ARRAYS

    @abstractmethod
    def candidates(self, point: Point) -> Candidates: ...

    def at(self, point: Point) -> Method:
        return self

    def objection(self, point: Point) -> str | None:
        if point.T * (1 + UNIT_ROUNDING) < limits.LOWEST_MATSUBARA_T:
            return (
                f"several bands need T of at least {limits.LOWEST_MATSUBARA_T:g} |t|, since the mesh must resolve the "
                "Fermi step. Raise T"
            )
        return None

    def least_rate(self, point: Point) -> float:
        return float(np.min(point.transport.scattering_rate))

    def cost(self, point: Point) -> Cost:
        return work.cost(point, self.least_rate(point))

    def solve(self, point: Point, context: Context) -> Result:
        candidates = self.candidates(point)
        return result_of(point, candidates, Calculation(point, context, candidates).run())


class FreeBands(SeveralBands):
    name = "free"

    def objection(self, point: Point) -> str | None:
        if point.transport.omega and not np.any(point.transport.scattering_rate):
            return "transitions between bands are sharp without scattering. `omega` needs a scattering_rate above 0"
        return super().objection(point)

    def candidates(self, point: Point) -> Candidates:
        return variants.without_interaction(point)


class ExternalBands(SeveralBands):
    name = "external"

    def objection(self, point: Point) -> str | None:
        return table_objection(point) or super().objection(point)

    def warning(self, point: Point) -> str:
        return table_warning(point)

    def least_rate(self, point: Point) -> float:
        table, _ = tables_of(point.transport)
        return super().least_rate(point) + float(np.abs(table.at(np.zeros(1)).imag).max()) / 2

    def candidates(self, point: Point) -> Candidates:
        return from_matsubara_axis(point) if point.transport.is_matsubara else variants.from_real_axis(point)
