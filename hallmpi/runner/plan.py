"""Cutting the points into tasks, and the ranks into teams."""

from __future__ import annotations

import heapq
import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..methods import driver
from ..methods.cost import Cost
from ..model.entry import Entry

BATCH_SECONDS = 0.05  # quicker points are put together, since claiming a task is a file operation
MOST_BATCHES = 2000  # about; enough to balance any number of teams
CHEAPEST_ZONE = 1e-3  # seconds; reductions that cost less are as good as equal
ALL_COUNTS_UP_TO, SPREAD_COUNTS = 48, 16  # of teams: these are tried, and so many more up to the number of ranks
CANDIDATES = 4  # teams that may try to claim one task


class Task(NamedTuple):
    entries: list[Entry]
    cost: Cost


def tasks_for(entries: Sequence[Entry]) -> list[Task]:
    """Return tasks, the longest first. Quick points that share a zone reduction stay together.

    So does a point with those that follow it, at other scattering rates.
    """
    followers = defaultdict(list)
    for entry in filter(lambda entry: entry.follows, entries):
        followers[entry.scan, entry.place].append(entry)
    entries = [entry for entry in entries if not entry.follows]
    costs = [driver.cost(entry.point) for entry in entries]
    full = max(BATCH_SECONDS, sum(cost.serial for cost in costs if cost.serial < BATCH_SECONDS) / MOST_BATCHES)
    tasks: list[Task] = []
    batches: dict[object, int] = {}
    for entry, cost in zip(entries, costs, strict=True):
        if later := followers.pop((entry.scan, entry.place), []):
            serial, shared, *_ = driver.cost_of_another_rate(entry.point).scaled(len(later))
            tasks.append(Task([entry, *later], cost._replace(serial=cost.serial + serial, shared=cost.shared + shared)))
            continue
        if cost.shared or cost.serial >= BATCH_SECONDS:
            tasks.append(Task([entry], cost))
            continue
        zone = driver.zone_cost(entry.point)
        kind = (entry.settings.model.band, round(np.log2(max(zone.shared, CHEAPEST_ZONE))))
        if kind not in batches or tasks[batches[kind]].cost.serial > max(full, 2 * zone.shared):
            batches[kind] = len(tasks)
            tasks.append(Task([], zone))
        members, total = tasks[batches[kind]]
        members.append(entry)
        tasks[batches[kind]] = Task(members, total._replace(serial=total.serial + cost.serial))
    return sorted(tasks, key=lambda task: -task.cost.seconds())


def _sizes(costs: Sequence[Cost], teams: int, ranks: int) -> list[int]:
    """Give each spare rank to the team whose first task, or whose fair share of all, would end last."""
    fair = sum(cost.seconds() for cost in costs[teams:]) / teams
    sizes = [1] * teams
    queue = [(-(cost.seconds() + fair), team) for team, cost in enumerate(costs[:teams])]
    heapq.heapify(queue)
    for _ in range(ranks - teams):
        _, team = heapq.heappop(queue)
        sizes[team] += 1
        # A team whose first task can use no more ranks queues behind all others, the smallest first.
        is_full = sizes[team] >= costs[team].width
        seconds = costs[team].seconds(sizes[team]) + fair / sizes[team]
        heapq.heappush(queue, (float(sizes[team]) if is_full else -seconds, team))
    return sizes


class Forecast(NamedTuple):
    seconds: float
    owners: list[int]  # the team of each task


def _simulate(costs: Sequence[Cost], sizes: Sequence[int]) -> Forecast:
    """Each team starts on its own task, then takes the next that is free."""
    clocks = [(cost.seconds(size), size, team) for team, (cost, size) in enumerate(zip(costs, sizes, strict=False))]
    owners = list(range(len(clocks)))
    heapq.heapify(clocks)
    for cost in costs[len(sizes) :]:
        clock, size, team = clocks[0]
        heapq.heapreplace(clocks, (clock + cost.seconds(size), size, team))
        owners.append(team)
    return Forecast(max((clock for clock, _, _ in clocks), default=0.0), owners)


def duration(costs: Sequence[Cost], sizes: Sequence[int]) -> float:
    return _simulate(costs, sizes).seconds


def queues_for(costs: Sequence[Cost], sizes: Sequence[int]) -> list[list[int]]:
    """Return the tasks that each team tries to claim, in order.

    A claim is a file operation, so not every team may try every task. A task is offered to the team that the
    model expects to take it, and to a few deputies, who step in where the model is wrong.
    """
    teams, owners = len(sizes), _simulate(costs, sizes).owners
    queues: list[list[int]] = [[] for _ in sizes]
    deputies = itertools.cycle(range(teams))
    for task, owner in enumerate(owners):
        candidates = {owner}
        while task >= teams and len(candidates) < min(CANDIDATES, teams):
            candidates.add(next(deputies))
        for team in candidates:
            queues[team].append(task)
    return queues


def team_sizes(costs: Sequence[Cost], ranks: int) -> list[int]:
    """Return the split of the ranks that should end soonest. `costs` come longest first."""
    most = min(ranks, len(costs))
    if not most:
        return [ranks]
    counts = {
        *range(1, min(most, ALL_COUNTS_UP_TO) + 1),
        *np.geomspace(1, most, SPREAD_COUNTS).round().astype(int).tolist(),
    }
    return min((_sizes(costs, teams, ranks) for teams in sorted(counts)), key=lambda sizes: duration(costs, sizes))
