"""One Hirsch-Fye solution of the impurity: work that can be shared out, paused and resumed."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import NumericalError
from . import statistics
from .anderson import Impurity, Solution
from .bath_fit import split
from .chains import BUNDLE, Chains, Sampling
from .pole_fit import PoleFitter, SelfEnergy

PIECE_SECONDS = 0.03


@dataclass
class Task:
    """Chains that have done `done` of their `warm_up` + `blocks` blocks, counted per bundle."""

    chains: Chains
    warm_up: int
    blocks: int
    done: np.ndarray
    drift: np.ndarray

    @classmethod
    def fresh(cls, chains: Chains, warm_up: int, blocks: int) -> Task:
        chains = chains.cleared(measuring=blocks > 0)
        bundles = len(chains.fields) // BUNDLE
        return cls(chains, warm_up, blocks, np.zeros(bundles, np.int64), np.zeros(bundles))

    @property
    def left(self) -> np.ndarray:
        return self.warm_up + self.blocks - self.done

    def __getitem__(self, bundles: slice) -> Task:
        chains = self.chains[bundles.start * BUNDLE : bundles.stop * BUNDLE]
        return replace(self, chains=chains, done=self.done[bundles], drift=self.drift[bundles])

    def __setitem__(self, bundles: slice, other: Task) -> None:
        self.chains[bundles.start * BUNDLE : bundles.stop * BUNDLE] = other.chains
        self.done[bundles], self.drift[bundles] = other.done, other.drift

    def advance(self, sampling: Sampling) -> None:
        """Do one short piece of the work that is left, on the bundles that lag most."""
        first = int(np.argmin(self.done))
        done = int(self.done[first])
        warming = done < self.warm_up
        budget = max(1, int(PIECE_SECONDS * 1e9 / (sampling.cost * sampling.block * BUNDLE)))
        blocks = min(self.warm_up - done if warming else int(self.left[first]), budget)
        alike = int(np.argmin(np.append(self.done[first:] == done, False)))
        piece = self[first : first + min(alike, budget // blocks)]
        np.maximum(piece.drift, piece.chains.advance(sampling, blocks, not warming), out=piece.drift)
        piece.done += blocks
        if warming:
            piece.chains.sums[:] = 0


@dataclass
class Assignment:
    """Some bundles of one task, as sent to a rank."""

    index: int
    bundles: slice
    sampling: Sampling
    task: Task
    failure: NumericalError | None = None


def share_out(work: Sequence[tuple[Sampling, Task]], ranks: int) -> list[list[Assignment]]:
    """Give each rank an equal part of every task's remaining work, which needs no model of their costs."""
    shares: list[list[Assignment]] = [[] for _ in range(ranks)]
    loads = np.zeros(ranks)
    for index in sorted(range(len(work)), key=lambda i: -work[i][0].cost * work[i][1].left.sum()):
        sampling, task = work[index]
        left = task.left
        if not left.any():
            continue
        parts = min(ranks, len(left))
        owner = ((np.cumsum(left) - left / 2) * parts / left.sum()).astype(int).clip(0, parts - 1)
        cuts = np.searchsorted(owner, np.arange(parts + 1))
        pieces = sorted(map(slice, cuts[:-1], cuts[1:]), key=lambda piece: -left[piece].sum())
        for bundles, rank in zip(pieces, np.argsort(loads, kind="stable"), strict=False):
            if left[bundles].any():
                shares[rank].append(Assignment(index, bundles, sampling, task[bundles]))
                loads[rank] += left[bundles].sum() * sampling.block * sampling.cost
    return shares


def work_on(share: list[Assignment], seconds: float, interrupted: Callable[[], bool]) -> list[Assignment]:
    """Advance the assignments until they are done, the time is up, or the job is told to stop."""
    deadline = time.monotonic() + seconds
    for assignment in share:
        while assignment.task.left.any():
            try:
                assignment.task.advance(assignment.sampling)
            except NumericalError as error:
                assignment.failure = error
            if assignment.failure or time.monotonic() > deadline or interrupted():
                return share
    return share


def solution(
    impurity: Impurity, sampling: Sampling, task: Task, fitter: PoleFitter, near: np.ndarray
) -> tuple[Solution, SelfEnergy]:
    """Turn a finished task into G(i omega), keeping each chain's part in the noise."""
    values = statistics.chain_means(task.chains.sums, sampling, task.blocks)
    mean = values.mean(axis=0)
    noise = (values - mean) / np.sqrt(len(values) * (len(values) - 1))
    error = np.linalg.norm(noise[:, :-1], axis=0)
    sigma, giw = fitter.transform(impurity, mean[:-1], error, near)
    noise = np.column_stack([noise[:, :-1] @ split(fitter.remainder).T, noise[:, -1]])
    checks = statistics.diagnostics(task.chains.sums, sampling, task.blocks) | {"drift": task.drift.max()}
    return Solution(fitter.tau, mean[:-1], error, giw, float(mean[-1]), noise, checks), sigma
