"""What each command does, once its arguments are parsed."""

from __future__ import annotations

import math
import os
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import BAD_INPUT, DONE, NOT_CONVERGED, STOPPED, InputError
from ..machine import launcher
from ..runner.progress import Progress
from ..runner.stopping import Alarm, stop_message, wall_seconds
from .arguments import refuse_unknown_command

if TYPE_CHECKING:
    from ..config import Job
    from ..machine.mpi import Team
    from ..storage.layout import Run


def on_all_ranks(line: list[str], parse: Callable[[], Namespace], computing: bool, alarm: Alarm) -> int:
    """Carry out the command `line`, and return the exit status. Rank 0 alone complains."""
    from ..runner.faults import aborting
    from ..runner.world import common_arguments, join_world

    world = join_world(computing)
    try:
        with aborting(world):
            return _carry_out(common_arguments(world, line, parse), world, alarm, computing)
    except InputError as error:
        copies = launcher.detect().size if launcher.is_independent() else 1
        hint = ""
        if copies > 1:
            hint = f" ({launcher.INDEPENDENT} is set, so each of the {copies} processes runs by itself.)"
        if world.leads:
            print(f"hallmpi: {error}{hint}", file=sys.stderr, flush=True)
        world.wait_for_all(lambda: None)
        return BAD_INPUT


def _carry_out(arguments: Namespace, world: Team, alarm: Alarm, computing: bool) -> int:
    if arguments.command == "run":
        return _run(arguments, world, alarm)
    if arguments.command == "doctor":
        from .doctor import examine

        status = examine(world)
        return STOPPED if any(world.each(lambda: alarm.reason)) else status
    if world.size == 1 and not computing and launcher.is_follower(launcher.detect()):
        Progress().say(f"only rank 0 runs `{arguments.command}`, unless {launcher.INDEPENDENT}=1 is set")
        return DONE
    if arguments.command == "fit":
        from .fit_command import fit

        return fit(arguments, world, alarm)
    reports = {"show": show, "export": export, "plot": plot, "examples": examples}
    world.lead(lambda: reports[arguments.command](arguments))
    sys.stdout.flush()
    return DONE


def _refuse_to_replace(input_path: Path, output: Path) -> None:
    from ..storage.files import status

    given, stored = status(input_path), status(output)
    if given and stored and os.path.samestat(given, stored):
        raise InputError(f"{output}: the output would replace the input. Choose another with -o.")


def _check(job: Job, output: Path, fresh: bool, world: Team) -> None:
    """Without MPI each process checks by itself, and the first speaks for all that find no mistake."""
    from . import check

    launch = launcher.detect()
    if world.size > 1 or launcher.is_lone(launch):
        launch = launcher.Launch(size=world.size)
    description = check.describe(job, output, fresh, launch.size)
    if launch.rank == 0:
        print(description, flush=True)


def _run(arguments: Namespace, world: Team, alarm: Alarm) -> int:
    from ..config import read_job
    from ..model.status import OK
    from ..report import table
    from ..runner.output_file import default_output
    from ..runner.session import Session
    from ..storage.reader import read_run

    wall_time = wall_seconds(arguments.wall_time)
    world.lead(lambda: refuse_unknown_command(str(arguments.input)))
    job = world.lead(lambda: read_job(arguments.input))
    output = arguments.output or default_output(arguments.input)
    world.lead(lambda: _refuse_to_replace(arguments.input, output))
    if arguments.check:
        world.lead(lambda: _check(job, output, arguments.fresh, world))
        return DONE
    progress = Progress(quiet=not world.leads)
    reason = Session(job, output, world, alarm, progress).run(arguments.fresh, wall_time)
    if reason:
        progress.say(stop_message(reason, output))
        return STOPPED

    def conclude() -> int:
        run, wanted = read_run(output), {entry.key for entry in job.entries()}
        print(table.format_summary(run, table.terminal_width(), output), flush=True)
        troubled = sum(entry.result.status != OK for entry in run.entries if entry.key in wanted)
        if troubled:
            progress.say(f"{troubled} point(s) failed or did not converge; see their status.")
        return NOT_CONVERGED if troubled else DONE

    return world.lead(conclude)


def _read(path: Path) -> Run:
    from ..storage.reader import read_run

    run = read_run(path)
    for note in run.notes:
        Progress().say(f"note: {note}")
    return run


def show(arguments: Namespace) -> None:
    from ..report.table import format_run, terminal_width
    from ..report.table_columns import requested

    columns = () if arguments.columns is None else requested(arguments.columns)
    print(format_run(_read(arguments.file), terminal_width(), arguments.scan, columns))


def export(arguments: Namespace) -> None:
    from ..report.export import write_csv
    from ..report.export_omega import TABLES, write_frequencies_csv

    run = _read(arguments.file)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")
    if table := next((table for flag, table in TABLES.items() if getattr(arguments, flag)), None):
        write_frequencies_csv(run, table, sys.stdout)
    else:
        write_csv(run, sys.stdout)


def plot(arguments: Namespace) -> None:
    from ..model.status import OK
    from ..report.plots import draw_run
    from ..report.point_plots import has_point_figure
    from ..report.style import noting_missing_letters
    from .measured import read_data

    run = _read(arguments.file)
    data = read_data(arguments, arguments.data or [])
    with noting_missing_letters(Progress().say):
        paths = draw_run(run, arguments.output or Path(f"{arguments.file.stem}_plots"), arguments.points, data)
    print(*paths, sep="\n")
    if not arguments.points and any(has_point_figure(entry) and entry.result.status == OK for entry in run.entries):
        Progress().say("note: --points also draws the diagnostics of the points that are ok")
    if all(math.isnan(entry.result.hall) for entry in run.entries):
        print("No point has a result yet, so there is nothing to draw but the band.")


def examples(arguments: Namespace) -> None:
    from ..storage.files import writing

    package = Path(__file__).parent.parent
    installed, checkout = package / "inputs", package.with_name("inputs")
    source = installed if installed.is_dir() else checkout
    for path in sorted(path for path in source.rglob("*") if path.suffix in (".toml", ".dat", ".csv", ".py")):
        target = arguments.folder / path.relative_to(source)
        with writing(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            if target.exists():
                print(f"{target} exists, and is left as it is")
            else:
                target.write_bytes(path.read_bytes())
                print(target)
