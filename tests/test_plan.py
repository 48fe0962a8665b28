import heapq
from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hallmpi.machine.mpi import share_of
from hallmpi.methods.cost import Cost
from hallmpi.runner.plan import CANDIDATES, duration, queues_for, team_sizes

COSTS = st.builds(Cost, st.floats(1e-3, 10), st.floats(0, 1e3), st.integers(1, 64))


@given(count=st.integers(0, 50), size=st.integers(1, 300))
def test_shares_cover_the_items_once_and_evenly(count, size):
    shares = [share_of(count, rank, size) for rank in range(size)]
    assert [item for share in shares for item in share] == list(range(count))
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


@given(costs=st.lists(COSTS, max_size=30), ranks=st.integers(1, 256))
def test_teams_use_every_rank_and_beat_a_single_team(costs, ranks):
    costs.sort(key=lambda cost: -cost.seconds())
    sizes = team_sizes(costs, ranks)
    assert sum(sizes) == ranks and min(sizes) >= 1 and len(sizes) <= max(len(costs), 1)
    assert duration(costs, sizes) <= duration(costs, [ranks])


def test_ranks_follow_the_cost():
    assert team_sizes([Cost(1, 400, 64), Cost(1, 100, 64)], 40) == [32, 8]
    assert team_sizes([Cost(1.0)] * 100, 8) == [1] * 8


@given(costs=st.lists(COSTS, min_size=1, max_size=60), ranks=st.integers(1, 40))
def test_every_task_is_offered_to_a_few_teams_and_each_first_task_to_one(costs, ranks):
    costs.sort(key=lambda cost: -cost.seconds())
    queues = queues_for(costs, team_sizes(costs, ranks))
    offers = Counter(task for queue in queues for task in queue)
    assert sorted(offers) == list(range(len(costs))) and max(offers.values()) <= CANDIDATES
    assert all(offers[queue[0]] == 1 for queue in queues)


def end_of(queues, seconds):
    """Play the teams through their queues, and return the time of the end and the number of claims tried."""
    clocks, taken, claims, end = [(0, team, iter(queue)) for team, queue in enumerate(queues)], set(), 0, 0
    while clocks:
        end, team, queue = heapq.heappop(clocks)
        for task in queue:
            claims += 1
            if task not in taken:
                taken.add(task)
                heapq.heappush(clocks, (end + seconds[task], team, queue))
                break
    return end, claims


def test_short_queues_balance_a_wrong_cost_model_as_well_as_one_shared_queue():
    points, teams = 4000, 256
    seconds = np.random.default_rng(1).lognormal(0, 0.5, points)
    end, claims = end_of(queues_for([Cost(1.0)] * points, [1] * teams), seconds)
    best, claims_of_all = end_of([[team, *range(teams, points)] for team in range(teams)], seconds)
    assert end < 1.05 * best
    assert claims <= 4 * points < claims_of_all / 50
