"""What a user at the prompt is told and waits for: `--check` against the real time, the progress, `plot` and `fit`."""

import json
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

from .alps import ENVIRONMENT
from .cold import seeded_points
from .jobs import ROOT
from .timing import report

FACTOR = 3  # within which an estimate counts as good
LONGEST_RUN = 300  # seconds; an input that is estimated to take longer is not run
# The program, with a line in its log at each change of the progress.
CHATTY = "import sys; from hallmpi import cli; from hallmpi.runner import progress as p; "
CHATTY += "p.SOONEST_LINE = p.LINE_SHARE = 0; sys.exit(cli.main())"
SMALL_MAP = "lattice = {t = -1}\n[[scan]]\nmethods = 'dmft'\nU = [2, 4, 6, 8]\nn = [1.2, 1.4, 1.6]\nT = 1\n"
COLD_PERTURBATION = "lattice = {t = -1}\n[[scan]]\nmethods = 'perturbation'\nU = 4\nn = 1.54\nbeta = 200\n"
TIGHT_TARGET = "lattice = {t = -1}\ndmft = {target_error = 1e-4}\n[[scan]]\nmethods = 'dmft'\nU = 8\nn = 1.3\nT = 0.2\n"
INVENTED_ROWS = "T (K),R_H (cm3/C)\n200,2.0e-3\n300,2.7e-3\n400,3.5e-3\n500,4.3e-3\n"


class Command(NamedTuple):
    wall: float
    cpu: float
    text: str


def _command(folder: str, *words: object) -> Command:
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    line = [sys.executable, "-c", CHATTY, *map(str, words)]
    outcome = subprocess.run(line, cwd=folder, env=ENVIRONMENT, check=False, capture_output=True, text=True)
    wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    assert outcome.returncode in (0, 3), outcome.stderr
    return Command(wall, sum(after[:2]) - sum(before[:2]), outcome.stdout + outcome.stderr)


class Trial(NamedTuple):
    estimate: float
    real: float
    moved_back: bool

    @property
    def is_good(self) -> bool:
        return self.real / FACTOR <= self.estimate <= self.real * FACTOR


def _estimate(folder: str, source: Path) -> int:
    (clock,) = re.findall(r"time (\d+):(\d+):(\d+)", _command(folder, source, "--check").text)
    return sum(int(part) * unit for part, unit in zip(clock, (3600, 60, 1), strict=True))


def estimate_of(text: str) -> int:
    """Return the seconds that `--check` foresees for this input on one rank."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.toml").write_text(text)
        return _estimate(folder, Path("in.toml"))


def _trial(source: Path | str) -> Trial:
    """`source` is an input, or its text."""
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(source, str):
            Path(folder, "in.toml").write_text(source)
            source = Path("in.toml")
        estimate = _estimate(folder, source)
        if estimate > LONGEST_RUN:
            return Trial(estimate, float("nan"), moved_back=False)
        run = _command(folder, source)
    percents = [float(percent) for percent in re.findall(r"([\d.]+)% \d+/", run.text)]
    return Trial(estimate, run.wall, percents != sorted(percents))


def _input_for(point: dict[str, Any]) -> str:
    lattice = "\n".join(f"{key} = {json.dumps(value)}" for key, value in point["lattice"].items())
    scan = "\n".join(f"{key} = {point[key]}" for key in "UnT")
    return f"[lattice]\n{lattice}\n[dmft]\nsolver = 'auto'\n[[scan]]\nmethods = 'dmft'\n{scan}\n"


def estimates() -> None:
    trials = [_trial(_input_for(point)) for point in seeded_points()]
    ratios = [trial.estimate / trial.real for trial in trials]
    report(
        f"--check within a factor of {FACTOR}, at the seeded points",
        f"{sum(trial.is_good for trial in trials)} of {len(trials)}; from {min(ratios):.2f} to {max(ratios):.2f}",
        "9 in 10",
    )
    sources = {"perturbation at beta = 200": COLD_PERTURBATION, "Hirsch-Fye to 1e-4 at T = 0.2": TIGHT_TARGET}
    for name, source in (
        sources | {str(p.relative_to(ROOT)): p for p in sorted(ROOT.glob("inputs/**/*.toml"))}
    ).items():
        trials.append(trial := _trial(source))
        real = (
            "not run" if trial.estimate > LONGEST_RUN else f"took {trial.real:.1f} s: {trial.estimate / trial.real:.2f}"
        )
        report(f"  {name}", f"said {trial.estimate} s, {real}")
    report("runs whose progress went backwards", str(sum(trial.moved_back for trial in trials)), "0")


def waiting() -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "map.toml").write_text(SMALL_MAP)
        Path(folder, "rows.csv").write_text(INVENTED_ROWS)
        main = _command(folder, ROOT / "inputs/na07.toml").cpu
        report("the main job, inputs/na07.toml", f"{main:.1f} s of CPU")
        _command(folder, "map.toml")
        for name, words in (
            ("fit on four rows", ("fit", "rows.csv", ROOT / "inputs/na07.toml")),
            ("plot of a map of 12 DMFT points", ("plot", "map.h5")),
            ("  with --points", ("plot", "map.h5", "--points")),
        ):
            seconds = _command(folder, *words).cpu
            report(name, f"{seconds:.1f} s: {seconds / main:.2f} of that job")
