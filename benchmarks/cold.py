"""`auto` at seeded points from warm to very cold: whether each ends ok, and its CPU time beside a warm point's."""

import time
from collections import Counter
from typing import Any

import numpy as np

import hallmpi

from .timing import best_seconds, each_vector_unit, report

LATTICES = ({"t": -1.0}, {"geometry": "square", "t": 1.0, "t2": -0.3}, {"t": -1.0, "t_prime": -0.7})
POINTS, SEED = 50, 15
U_RANGE, N_RANGE, T_RANGE = (2, 16), (0.3, 1.7), (0.004, 1)


def seeded_points() -> list[dict[str, Any]]:
    """U and n are drawn evenly, and T evenly in its logarithm."""
    random = np.random.default_rng(SEED)
    return [
        {
            "lattice": LATTICES[number % len(LATTICES)],
            "U": round(random.uniform(*U_RANGE), 2),
            "n": round(random.uniform(*N_RANGE), 3),
            "T": float(f"{np.exp(random.uniform(*np.log(T_RANGE))):.3g}"),
        }
        for number in range(POINTS)
    ]


def survey() -> None:
    for unit in each_vector_unit():
        warm = best_seconds(lambda: hallmpi.solve("dmft", U=8, n=1.54, T=1), repeats=5)
        ratios, outcomes, points = [], Counter(), seeded_points()
        for point in points:
            start = time.process_time()
            result = hallmpi.solve("dmft", dmft={"solver": "auto"}, **point)
            ratios.append((time.process_time() - start) / warm)
            outcomes[f"{result.status} by {result.solver}"] += 1
        report(f"Hirsch-Fye at U = 8, n = 1.54, T = 1, on {unit}", f"{warm:.3f} s")
        report(
            f"  {POINTS} points under auto", ", ".join(f"{count} {what}" for what, count in outcomes.items()), "all ok"
        )
        report(
            "  their CPU time over that point's: median, ninth in ten, largest",
            ", ".join(f"{ratio:.1f}" for ratio in np.percentile(ratios, [50, 90, 100])),
            "100",
        )
        report("  the slowest", str(points[int(np.argmax(ratios))]))
