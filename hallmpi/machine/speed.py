"""How slow this machine is beside the one on which the cost models were measured. It serves estimates alone."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np

# The probes, and their seconds on that machine: an AVX2 core of an AMD EPYC, whose dgemm makes 40 Gflop/s.
PRODUCT_SIZE, PRODUCT_SECONDS = 256, 8.5e-4
EIGEN_SIZE, EIGEN_SECONDS = 100, 9e-4
SMALL_CALLS, SMALL_SECONDS = 500, 8e-4
REPEATS = 15


def _seconds(probe: Callable[[], object]) -> float:
    """By the wall clock, so that a machine that is busy counts as slow."""
    probe()
    start = time.perf_counter()
    for _ in range(REPEATS):
        probe()
    return (time.perf_counter() - start) / REPEATS


def slowness() -> float:
    """Return the geometric mean over the vector unit, LAPACK and the interpreter. It takes about 40 ms."""
    matrix = np.sin(np.arange(PRODUCT_SIZE**2) ** 2.0).reshape(PRODUCT_SIZE, PRODUCT_SIZE)
    ratios = [
        _seconds(lambda: matrix @ matrix) / PRODUCT_SECONDS,
        _seconds(lambda: np.linalg.eigh(matrix[:EIGEN_SIZE, :EIGEN_SIZE])) / EIGEN_SECONDS,
        _seconds(lambda: [matrix[0].sum() for _ in range(SMALL_CALLS)]) / SMALL_SECONDS,
    ]
    return float(np.exp(np.mean(np.log(ratios))))
