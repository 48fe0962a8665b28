from hypothesis import given
from hypothesis import strategies as st

from hallmpi.methods.cost import Cost
from hallmpi.parallel import share_of
from hallmpi.runner.plan import duration, team_sizes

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
