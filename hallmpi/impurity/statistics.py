"""From the sums of the Markov chains to means with errors, and signs of trouble."""

from __future__ import annotations

import numpy as np

from .chains import Sampling

FOLDS = 8
RIDGE = 5e-7
CHAINS_PER_VARIATE = 8
DOUBLE, DOUBLE_SQUARED, FLIPS, GLOBAL_MOVES, NEGATIVE_RATIOS, FIRST_VARIATE = range(6)


def subtract_variates(values: np.ndarray, variates: np.ndarray) -> np.ndarray:
    """Remove from each chain's values what its control variates, whose mean is zero, predict.

    A chain's coefficients are fitted on other chains only, so the mean stays unbiased.
    """
    variates = variates[:, : len(values) // CHAINS_PER_VARIATE]
    sizes = np.maximum(np.sqrt(np.mean(variates**2, axis=0)), 1e-100)
    design = np.column_stack([variates / sizes, np.ones(len(values))]).reshape(FOLDS, -1, variates.shape[1] + 1)
    centred = (values - values.mean(axis=0)).reshape(FOLDS, -1, values.shape[1])
    gram, overlap = design.mT @ design, design.mT @ centred
    # Variates and G are all of order one. Far larger coefficients would cancel on the common fields, and
    # blow up on a rare one.
    variance = np.mean(centred**2, axis=(1, 2))
    penalty = RIDGE * np.outer((variance.sum() - variance) / (FOLDS - 1), np.append(sizes**-2, 0))
    ridge = len(values) * (1e-11 + penalty[:, :, None]) * np.eye(design.shape[2])
    coefficients = np.linalg.solve(gram.sum(axis=0) - gram + ridge, overlap.sum(axis=0) - overlap)
    return values - (design[..., :-1] @ coefficients[:, :-1]).reshape(values.shape)


def chain_means(sums: np.ndarray, sampling: Sampling, blocks: int) -> np.ndarray:
    """Return each chain's G(tau) at the L + 1 times from 0 to beta, followed by its double occupancy."""
    L, means = sampling.slices, sums / (blocks * sampling.cycles)
    values = np.column_stack([-means[:, :L], means[:, 0] - 1, means[:, L + DOUBLE]])
    return subtract_variates(values, means[:, L + FIRST_VARIATE :])


def diagnostics(sums: np.ndarray, sampling: Sampling, blocks: int) -> dict[str, float]:
    """Judge the chains by the double occupancy, which follows the slow changes of the atom's state.

    `autocorrelation` is the integrated time in sweeps; it cannot fall below half of the interval between
    measurements. `disagreement` is the difference between even and odd chains, in standard errors.
    """
    tallies, measurements = sums[:, sampling.slices :], blocks * sampling.cycles
    proposals = blocks * sampling.block * sampling.slices
    double = tallies[:, DOUBLE] / measurements
    between = double.var(ddof=1) + 1e-28
    single = max(tallies[:, DOUBLE_SQUARED].mean() / measurements - double.mean() ** 2, between / 2, 1e-14)
    halves = np.sqrt((double[::2].var(ddof=1) + double[1::2].var(ddof=1)) * 2 / len(double)) + 1e-12
    return {
        "acceptance": tallies[:, FLIPS].mean() / proposals,
        "global_acceptance": tallies[:, GLOBAL_MOVES].mean() / blocks,
        "sign": 1 - 2 * tallies[:, NEGATIVE_RATIOS].mean() / proposals,
        "autocorrelation": sampling.interval * max(measurements * between / single, 1) / 2,
        "disagreement": abs(double[::2].mean() - double[1::2].mean()) / halves,
    }
