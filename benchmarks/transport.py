"""A default dc point: its cost in dgemm-seconds, its memory, and how two ranks share it."""

import hallmpi
from hallmpi import api
from hallmpi.machine.mpi import Team

from .jobs import launch
from .kernels import dgemm_rate
from .timing import best_seconds, report

LJUBLJANA = 3000  # dgemm-seconds, for a point of the reference
SQUARE = {"geometry": "square", "t": 1.0}
POINTS = [
    {"U": 8, "n": 1.54, "T": 1},
    {"U": 8, "n": 1.54, "T": 0.2},
    {"U": 10, "n": 0.9, "T": 0.4, "lattice": SQUARE},
    {"U": 500, "n": 1.54, "T": 1},
    {"U": 8, "n": 1.54, "T": 0.01},
    {"U": 500, "n": 1.54, "T": 0.002},
]
JOB = "lattice = {{t = -1}}\ntransport = {{}}\n{}\n[[scan]]\nmethods = 'dmft'\nU = 8\nn = 1.54\nT = {}\n"


def points() -> None:
    for point in POINTS:

        def solve(point: dict = point) -> None:
            api._ALONE = Team()  # forget the reduced zones
            assert hallmpi.solve("dmft", transport={}, **point).status == "ok"

        seconds = best_seconds(solve)
        cost = seconds * dgemm_rate() / 1e9
        name = f"{'square, ' * ('lattice' in point)}U = {point['U']}, n = {point['n']}, T = {point['T']}"
        report(name, f"{seconds:.1f} s, {cost:.0f} dgemm-s, 1/{LJUBLJANA / cost:.0f} of NRG Ljubljana", "600, aim 150")

    for name, text in (
        ("one point at T = 1", JOB.format("", 1)),
        ("one point at T = 0.01", JOB.format("", 0.01)),
        ("one point with 400 multiplets", JOB.format("dmft = {multiplets = 400}", 1)),
        ("a scan of eight points", JOB.format("", "{start = 0.05, stop = 2, num = 8, spacing = 'log'}")),
    ):
        runs = [[launch(text, ranks)[1] for ranks in (1, 2)] for _ in range(3)]
        one, two = (min(max(rank["compute"] for rank in notes) for notes in own) for own in zip(*runs, strict=True))
        memory = max(rank["memory"] for run in runs for notes in run for rank in notes)
        figure = f"{one:.1f} s and {two:.1f} s: efficiency {one / two / 2:.2f}, {memory:.0f} MB"
        report(f"{name}, computing on 1 and on 2 ranks", figure, "0.85, 500 MB")
