"""A default dc point: its cost in dgemm-seconds, its memory, and how two ranks share it."""

from collections.abc import Iterator
from statistics import median

import numpy as np

import hallmpi
from hallmpi import api
from hallmpi.machine.mpi import Team

from .jobs import launch
from .kernels import dgemm_rate
from .timing import best_seconds, report

LJUBLJANA = 3000  # dgemm-seconds, for a point of the reference
PAIRS = 5
SCIPY = ("scipy.interpolate", "scipy.optimize")  # loaded with the other imports, and not when first needed
SQUARE = {"geometry": "square", "t": 1.0}
MOTT_POINTS = 24
WARM = {"U": 8, "n": 1.54, "T": 0.2}
POINTS = [
    {"U": 8, "n": 1.54, "T": 1},
    WARM,
    {"U": 10, "n": 0.9, "T": 0.4, "lattice": SQUARE},
    {"U": 500, "n": 1.54, "T": 1},
    {"U": 8, "n": 1.54, "T": 0.01},
    {"U": 500, "n": 1.54, "T": 0.002},
]
JOB = "lattice = {{t = -1}}\ntransport = {{}}\n{}\n[[scan]]\nmethods = 'dmft'\nU = 8\nn = 1.54\nT = {}\n"


def efficiency(pairs: list[list[float]]) -> str:
    """The median over runs side by side, since the machine's speed drifts."""
    one, two = map(median, zip(*pairs, strict=True))
    return f"{one:.1f} s and {two:.1f} s: efficiency {median(one / two / 2 for one, two in pairs):.2f}"


def _timed(point: dict, repeats: int = 3) -> tuple[float, hallmpi.PointResult]:
    found = []

    def solve() -> None:
        api._ALONE = Team()  # forget the reduced zones
        found.append(hallmpi.solve("dmft", transport={}, **point))

    return best_seconds(solve, repeats), found[-1]


def doped_mott_points() -> Iterator[dict]:
    generator = np.random.default_rng(25)
    for lattice in MOTT_POINTS // 3 * [{"t": -1.0}, SQUARE, SQUARE | {"t2": -0.3}]:
        doping = generator.choice([-1, 1]) * generator.uniform(0.03, 0.1)
        T = np.exp(generator.uniform(np.log(0.002), np.log(0.03)))
        yield {
            "U": round(generator.uniform(12, 20), 1),
            "n": round(1 + doping, 3),
            "T": round(T, 4),
            "lattice": lattice,
        }


def cold_end() -> None:
    warm, _ = _timed(WARM)
    seconds, results = zip(*(_timed(point, repeats=1) for point in doped_mott_points()), strict=True)
    costs = np.array(seconds) / warm
    report(
        "doped Mott insulators that end ok", f"{sum(each.status == 'ok' for each in results)} of {len(results)}", "all"
    )
    figure = f"median {np.median(costs):.1f}, largest {costs.max():.1f}; {np.sum(costs <= 10)} within 10"
    report("  their time, in warm points", figure, "10, aim 4")
    _, cold = _timed({"U": 12, "n": 1.2, "T": 1e-3}, repeats=1)
    figure = f"{cold.seebeck:.5f}, to {cold.seebeck_error / cold.seebeck:.0%}"
    report("thermopower at U = 12, n = 1.2, T = 0.001", figure, "20%, aim 5%")


def points() -> None:
    for point in POINTS:
        seconds, result = _timed(point)
        assert result.status == "ok"
        cost = seconds * dgemm_rate() / 1e9
        lattice = "square, " if "lattice" in point else ""
        name = f"{lattice}U = {point['U']}, n = {point['n']}, T = {point['T']}"
        report(name, f"{seconds:.1f} s, {cost:.0f} dgemm-s, 1/{LJUBLJANA / cost:.0f} of NRG Ljubljana", "250, aim 100")
    cold_end()

    for name, text in (
        ("one point at T = 1", JOB.format("", 1)),
        ("one point at T = 0.01", JOB.format("", 0.01)),
        ("one point with 400 multiplets", JOB.format("dmft = {multiplets = 400}", 1)),
        ("a scan of eight points", JOB.format("", "{start = 0.05, stop = 2, num = 8, spacing = 'log'}")),
    ):
        pairs = [[launch(text, ranks, SCIPY) for ranks in (1, 2)] for _ in range(PAIRS)]
        whole = [[seconds for seconds, _ in pair] for pair in pairs]
        computing = [[max(rank["compute"] for rank in notes) for _, notes in pair] for pair in pairs]
        memory = max(rank["memory"] for pair in pairs for _, notes in pair for rank in notes)
        report(f"{name}, on 1 and on 2 ranks", f"{efficiency(computing)}, {memory:.0f} MB", "0.85, 500 MB")
        report("  the same with start-up, imports and output", efficiency(whole))
