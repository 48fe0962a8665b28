"""Whole jobs under mpirun: parallel efficiency, memory, and the cost of checkpoints."""

import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from hallmpi.config import read_job
from hallmpi.methods import driver
from hallmpi.methods.cost import Cost
from hallmpi.runner.plan import duration, team_sizes

from .alps import ENVIRONMENT
from .timing import report

ROOT = Path(__file__).absolute().parent.parent
NA07, PAPER = ((ROOT / f"inputs/{name}.toml").read_text() for name in ("na07", "na07_paper"))
# Its last scan is the dc one, which `transport.py` covers.
NA07, _ = NA07.rsplit("[[scan]]", 1)
LONG_POINT = "lattice = {t = -1}\n[[scan]]\nmethods = 'dmft'\nU = 8\nn = 1.54\nT = 1\ndmft = {sweeps = 3e6}\n"
# What the projection assumes of a cluster's network.
LATENCY, BANDWIDTH = 20e-6, 5e9


def launch(text: str, ranks: int, preloaded: Sequence[str] = (), status: int = 0) -> tuple[float, list[Counter]]:
    """Return the wall time of the whole command, and each rank's notes."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.toml").write_text(text)
        command = [ROOT / "scripts/mpirun.sh", sys.prefix, str(ranks), ROOT / "benchmarks/probe.py", "in.toml"]
        start = time.perf_counter()
        environment = ENVIRONMENT | {"PRELOADED": " ".join(preloaded)}
        outcome = subprocess.run(command, cwd=folder, env=environment, check=False, capture_output=True, text=True)
        assert outcome.returncode == status, outcome.stderr
        return time.perf_counter() - start, [
            Counter(json.loads(path.read_text())) for path in Path(folder).glob("*.json")
        ]


def scaling() -> None:
    for name, text in (("one long DMFT point", LONG_POINT), ("the scan na07_paper.toml", PAPER)):
        (one, (notes,)), (two, _) = launch(text, 1), launch(text, 2)
        report(f"{name}, on 1 and on 2 ranks", f"{one:.1f} s and {two:.1f} s: efficiency {one / two / 2:.2f}", "0.9")
    project(one, notes)


def project(seconds: float, notes: Counter, ranks: int = 256) -> None:
    """Scale the cost model to the measured times of na07_paper.toml, and let the planner split the ranks."""
    points = [entry.point for entry in read_job(ROOT / "inputs/na07_paper.toml").entries()]
    costs = [cost for point in points if point.method == "dmft" and (cost := driver.cost(point)).shared]
    leader, rounds = (notes["rounds"] - notes["sampling"]) / len(costs), notes["iteration calls"] / len(costs)
    network = 2 * rounds * (notes["message bytes"] / BANDWIDTH + LATENCY * ranks / len(costs))
    scale = notes["sampling"] / sum(cost.shared for cost in costs)
    costs = sorted(
        (Cost(leader + network, scale * cost.shared, cost.width) for cost in costs), key=lambda cost: -cost.shared
    )
    computing = duration(costs, team_sizes(costs, ranks)) + (notes["compute"] - notes["rounds"]) / len(costs)
    outside = seconds - notes["compute"]
    report(
        "  on 1 rank: sampling, the leader's steps, start-up and output",
        f"{notes['sampling']:.1f} s, {leader * len(costs):.2f} s, {outside:.2f} s",
    )
    report("  messages per point and round", f"{notes['message bytes'] / 1e3:.0f} kB each way")
    report(
        f"  projected efficiency on {ranks} ranks, while computing",
        f"{notes['compute'] / computing / ranks:.2f}",
        "0.8",
    )
    report(
        "  the same with start-up and output",
        f"{seconds / (computing + outside) / ranks:.2f}, {computing + outside:.1f} s",
    )


def memory() -> None:
    tenfold = NA07.replace("num = 11", "num = 110").replace("num = 25", "num = 250")
    mesh = "lattice = {{t = -1}}\nnumerics = {{mesh = {}, sigma_mesh = 16}}\n"
    mesh += "[[scan]]\nmethods = ['free', 'perturbation']\nU = 4\nn = 1.54\nT = 1"
    for name, text in (
        ("inputs/na07.toml, less dc", NA07),
        ("ten times its points", tenfold),
        ("free and perturbation on a 2048^2 mesh", mesh.format(2048)),
        ("on a 4096^2 mesh, four times the work", mesh.format(4096)),
    ):
        seconds, notes = launch(text, 2)
        report(
            f"{name}, 2 ranks", f"{seconds:.1f} s, {max(rank['memory'] for rank in notes):.0f} MB per rank", "300 MB"
        )


def checkpoints() -> None:
    """Count writing the checkpoints and copying them into the output, less the arrays that any output needs."""
    many = "lattice = {t = -1}\n[[scan]]\nmethods = ['free', 'atomic']\nU = 8\n"
    many += "n = {start = 0.1, stop = 1.9, num = 200}\nT = {start = 0.02, stop = 2, num = 50}"
    for name, text in (
        ("one long DMFT point", LONG_POINT.replace("3e6", "6e6")),
        ("20,000 quick points", many),
        ("inputs/na07.toml, less dc", NA07),
    ):
        notes = launch(text, 1)[1][0]
        share = (notes["journal"] - notes["arrays"] + notes["copying"]) / notes["job"]
        report(
            f"checkpoints, {name}",
            f"{notes['journal calls']:.0f} written in {notes['job']:.0f} s: {share:.2%} of the run",
            "2%",
        )
