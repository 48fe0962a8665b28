"""The points of a calibration, what is found at them, and the noise-free self-consistency that finds it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hallmpi.errors import NumericalError
from hallmpi.impurity import exact
from hallmpi.impurity.anderson import Impurity, ImpuritySigma, Solution
from hallmpi.impurity.bath_fit import split
from hallmpi.iteration.broyden import Broyden
from hallmpi.lattice.band import Band
from hallmpi.lattice.tight_binding import TightBinding
from hallmpi.machine.mpi import Team
from hallmpi.methods import driver
from hallmpi.methods.dmft.ed.options import EdOptions
from hallmpi.methods.dmft.equations import Equations, Evaluation
from hallmpi.methods.dmft.solver import DmftOptions
from hallmpi.model.observables import Observables
from hallmpi.model.options import OptionSet
from hallmpi.model.point import Context, Point
from hallmpi.model.result import Result
from hallmpi.parsing.keys import Options

BANDS = {
    "triangular": Band.triangular(-1, -1),
    "square": Band.square(1, -0.3),
}
FREQUENCIES = 5  # of Sigma, which are on the grid too; beyond these the noise of a real run hides any bias
THERMAL = ("lorenz", "thermal_conductivity", "nernst")
LARGEST_PULL = 3.5  # true error bars pass it once in 2000 numbers
CONVERGED_STEP, MOST_ITERATIONS = 1e-7, 30  # far below any error that is measured here


class Region(NamedTuple):
    """U and T are drawn evenly in their logarithm from these ranges, and n from this list."""

    U: tuple[float, float]
    n: tuple[float, ...]
    T: tuple[float, float]
    method: str = "dmft"

    def draw(self, count: int, seed: int) -> list[Point]:
        random = np.random.default_rng(seed)

        def between(ends: tuple[float, float]) -> float:
            return float(f"{np.exp(random.uniform(*np.log(ends))):.2g}")

        bands, densities = list(BANDS.values()), np.resize(random.permutation(self.n), count)
        return [
            Point(
                self.method,
                TightBinding.of_band(bands[random.integers(len(bands))]),
                between(self.U),
                n,
                between(self.T),
            )
            for n in densities
        ]


class Sample(NamedTuple):
    name: str
    case: str
    needed: float  # the factor on the term with which it would just cover the deviation from the truth
    pulls: np.ndarray | float  # the deviations over the whole error bar, of which the term is one part
    limit: float = LARGEST_PULL


def label(point: Point, *details: str) -> str:
    lattice = next(name for name, band in BANDS.items() if band == point.band)
    return ", ".join([f"{lattice} ({point.U:g}, {point.n:g}, {point.T:g})", *details])


def factor_for(deviation: np.ndarray, term: np.ndarray, rest: np.ndarray | float = 0.0) -> np.ndarray:
    """Return the factor with which the term covers the deviation, in quadrature with the `rest` of the error."""
    return np.sqrt(np.maximum(deviation**2 - rest**2, 0)) / term


def of_column(name: str, case: str, column: str, result: object, truth: object, factor: float = 1) -> list[Sample]:
    """Compare a whole error bar with the deviation from `factor` times the truth. An empty cell claims nothing."""
    deviation, error = getattr(result, column) - factor * getattr(truth, column), getattr(result, f"{column}_error")
    rest = factor * getattr(truth, f"{column}_error")
    if not np.isfinite(deviation):
        return []
    return [Sample(name, case, factor_for(deviation, error, rest), deviation / np.hypot(error, rest))]


def of_observables(
    name: str, case: str, needed: np.ndarray, pulls: np.ndarray, limit: float = LARGEST_PULL
) -> list[Sample]:
    """`hall` is reported by itself. The factor of the other three is the worst of them."""
    is_hall = np.array(Observables.names()) == "hall"
    return [
        Sample(f"{name}: {which}", case, needed[chosen].max(), pulls[chosen], limit)
        for which, chosen in (("`hall`", is_hall), ("other numbers", ~is_hall))
    ]


def of_sigma(name: str, case: str, deviation: np.ndarray, term: np.ndarray, error: np.ndarray) -> Sample:
    """The factor is the worst of the real and imaginary parts at the first frequencies."""
    sizes = abs(split(deviation))
    return Sample(f"{name}: Σ", case, np.max(sizes / split(term)), split(deviation) / split(error))


def of_sampled_runs(name: str, point: Point, run: Result, reference: Result, part: str) -> list[Sample]:
    """Compare two independent runs of `dqmc`. `part` names the term among the errors of the first."""
    if not np.isfinite(run.hall + reference.hall):
        raise NumericalError(f"{label(point)}: {run.status}, and {reference.status}")
    deviation = values_of(run) - values_of(reference)
    error = np.hypot(values_of(run, "_error"), values_of(reference, "_error"))
    term = np.array([run.arrays[f"errors/{part}/{observable}"] for observable in Observables.names()])
    # A term that is below the rest of the error cannot be sized at this point.
    rest = np.sqrt(error**2 - term**2)
    return of_observables(name, label(point), factor_for(deviation, np.maximum(term, rest), rest), deviation / error)


def dynamic_part(equations: Equations, found: Evaluation) -> np.ndarray:
    """Return Sigma less its Hartree term, on the grid's frequencies."""
    point = equations.point
    return equations.sigma(found.observables.mu, found.zeta)[0] - point.U * point.n / 2


def values_of(result: Result, suffix: str = "") -> np.ndarray:
    return Observables.taken_from(result, suffix).vector


def solved(point: Point, *options: Options) -> Result:
    return driver.solve(replace(point, options=OptionSet(options)), Context(Team()))


def diagonalised(point: Point, sites: int) -> Result:
    return solved(point, DmftOptions(solver="ed"), EdOptions(bath_sites=sites))


def fixed_point(equations: Equations, start: Broyden, sites: int) -> Evaluation:
    return fixed_point_and_misfit(equations, start, sites)[0]


def fixed_point_and_misfit(
    equations: Equations, start: Broyden, sites: int, solve: Callable[[Impurity], Solution] | None = None
) -> tuple[Evaluation, float]:
    """Converge the equations on a bath of so many sites, by exact diagonalisation unless `solve` is given."""
    search, fitter, grid = start.restarted(), equations.fitter, equations.grid
    bath = fitter.fit(equations.impurity_problems(search.x)[0].hybridisation, sites)
    for _ in range(MOST_ITERATIONS):
        (problem,) = equations.impurity_problems(search.x)
        bath = fitter.refine(problem.hybridisation, bath)
        solution = solve(problem.on(bath)) if solve else exact.solve(problem.on(bath), grid)
        evaluation, step = equations.step(search, [ImpuritySigma.from_green(solution, bath, grid)])
        if step.length < CONVERGED_STEP:
            return evaluation, fitter.misfit(bath, problem.hybridisation)
        search.move_towards(search.x + step.change)
    raise NumericalError(f"no fixed point at {label(equations.point)}: the last step was {step.length:.1g}")
