"""How determinant QMC scales with the size of the cluster, and with the number of ranks."""

import itertools
import pickle
import re
import tomllib
from collections import Counter
from statistics import median
from typing import NamedTuple

import numpy as np

from hallmpi.config.job import parse_job
from hallmpi.methods import driver
from hallmpi.methods.cost import Cost
from hallmpi.methods.dqmc import run as cluster_run
from hallmpi.methods.dqmc.options import DqmcOptions
from hallmpi.model.point import Point
from hallmpi.monte_carlo import rounds
from hallmpi.monte_carlo.chains import BUNDLE
from hallmpi.runner.plan import duration, queues_for, tasks_for, team_sizes

from .dqmc import SLICES, cluster, sweep_seconds
from .jobs import BANDWIDTH, LATENCY, ROOT, launch
from .prompt import estimate_of
from .timing import best_seconds, report

JOB = "lattice = {{t = -1}}\n[[scan]]\nmethods = 'dqmc'\nU = 8\nn = 1.54\nT = 1\ndqmc = {{{}}}\n"
EXACT = (ROOT / "inputs/na07_exact.toml").read_text()
PAIRS = 3
RANKS = 256
LAUNCH_SECONDS = 10  # what the projection assumes that starting 256 processes takes beyond starting one
ITERATIONS = 5  # of a point of na07_exact.toml: the pilot, the shortest run, and growth to its sweeps


class Projection(NamedTuple):
    work: float  # the seconds of one core
    seconds: float
    teams: list[int]


def sizes() -> None:
    costs = {size: sweep_seconds(cluster(size)) / (size**6 * SLICES) for size in range(6, 17, 2)}
    figure = ", ".join(f"{cost / costs[6]:.2f}" for cost in costs.values())
    report("a sweep over N^3 L, from 6 x 6 to 16 x 16, relative to the first", figure, "at most 1")
    _, (notes,) = launch(JOB.format("size = 16, slices = 16, chains = 32, max_sweeps = 1"), 1, status=3)
    report("memory of a job on 16 x 16 sites", f"{notes['memory']:.0f} MB per rank", "500 MB")


def _actual_cost(point: Point, ranks: int, leader_seconds: float) -> Cost:
    """Time the point's own kernels and messages, and deal its bundles to so many ranks as a run would."""
    options = point.options[DqmcOptions]
    mu = point.U / 2 + (point.n - 1) * point.band.width
    runs = [cluster_run.ClusterRun.start(point, *step, mu) for step in itertools.product(options.size, options.slices)]
    extra = cluster_run.WARM_UP + cluster_run.PILOT + cluster_run.settling(point)
    for run in runs:
        run.schedule(point, options.sweeps + extra * options.chains)
    work = [rounds.Work(run.sampling(point), run.batch) for run in runs]
    blocks = [sweep_seconds(sampler, seconds=0) * sampler.block * BUNDLE for sampler, _ in work]
    shares = rounds.share_out(work, ranks)
    loads = [sum(blocks[part.index] * part.batch.left.sum() for part in share) for share in shares]

    messages = [pickle.dumps(share) for share in shares]
    packing = best_seconds(lambda: [pickle.loads(pickle.dumps(share)) for share in shares])
    network = 2 * (sum(map(len, messages)) / BANDWIDTH + LATENCY * ranks)
    # The last rank may end a round almost a whole block after the others, which is half a block after their mean.
    per_round = packing + network + max(blocks) / 2
    waiting = max(loads) - sum(loads) / ranks + per_round * (max(loads) / rounds.round_seconds(work) + ITERATIONS)
    return Cost(serial=leader_seconds + waiting, shared=sum(loads), width=ranks)


def project(text: str, notes: Counter, ranks: int) -> Projection:
    """Let the planner split the ranks by its model, and run that plan on measured times."""
    tasks = tasks_for(parse_job(tomllib.loads(text), "na07_exact.toml", ROOT).entries())
    modelled = [task.cost for task in tasks]
    teams = team_sizes(modelled, ranks)
    team_of = {task: team for team, queue in reversed(list(enumerate(queues_for(modelled, teams)))) for task in queue}
    actual = []
    for number, task in enumerate(tasks):
        point = task.entries[0].point.reduced()
        if point.method != "dqmc" or not point.U:
            actual.append(task.cost)
            continue
        # The leader's steps grow with the chains and the runs, of which the measured job has 128 and one.
        options = point.options[DqmcOptions]
        growth = options.chains / 128 * len(options.size) * len(options.slices)
        steps = notes["dqmc iteration"] / notes["dqmc iteration calls"] * growth * ITERATIONS
        actual.append(_actual_cost(point, teams[team_of[number]], driver.cost(point).serial + steps))
    work = sum(cost.shared if cost.shared else cost.serial for cost in actual)
    return Projection(work, duration(actual, teams), teams)


def real_part(notes: Counter, outside: float) -> None:
    """Run the input at two of its U, one of them with global moves, and with a tenth of its sweeps."""
    text, changes = re.subn(r"(?m)^U = .*", 'U = ["6 t", "18 t"]', EXACT)
    text, more = re.subn(r"(?m)^sweeps = 400_000", "sweeps = 40_000", text)
    assert changes == more == 1
    estimate, projected = estimate_of(text), project(text, notes, 2).seconds + outside
    seconds, ranks = launch(text, 2)
    core_seconds = sum(rank["compute"] for rank in ranks)
    report("a part of na07_exact.toml, on 2 ranks", f"{seconds:.0f} s")
    report("  the estimate of --check for one rank, over the time of both", f"{estimate / core_seconds:.2f}")
    report("  the projection for 2 ranks, over the real time", f"{projected / seconds:.2f}")


def scaling() -> None:
    sizes()
    for name, keys in (
        ("a point to 1e-3", "target_error = 1e-3"),
        ("one run on 8 x 8", "size = 8, slices = 16, sweeps = 2e4"),
    ):
        pairs = [[launch(JOB.format(keys), ranks) for ranks in (1, 2)] for _ in range(PAIRS)]
        times = np.array([[seconds for seconds, _ in pair] for pair in pairs])
        efficiency = median(one / two / 2 for one, two in times)
        one, two = np.median(times, axis=0)
        report(
            f"{name}, whole job on 1 and on 2 ranks", f"{one:.1f} s and {two:.1f} s: efficiency {efficiency:.2f}", "0.9"
        )
    (seconds, (notes,)), _ = pairs[-1]
    real_part(notes, outside=seconds - notes["compute"])
    work, computing, teams = project(EXACT, notes, RANKS)
    outside = seconds - notes["compute"] + LAUNCH_SECONDS
    total = computing + outside
    report("na07_exact.toml", f"{work / 3600:.0f} core hours, in teams of {dict(Counter(teams))}")
    report("  the estimate of --check over that", f"{estimate_of(EXACT) / work:.2f}")
    figure = f"{total:.0f} s: {work / total / RANKS:.2f}"
    report(f"  projected on {RANKS} ranks, with {outside:.0f} s of start-up", figure, "0.9")
