"""`hallmpi fit`. Rank 0 fits and reports, and all ranks compute the points that it asks for."""

from __future__ import annotations

import time
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from .. import measurements
from ..config import Job, read_job
from ..config.job import Output
from ..errors import DONE, NOT_CONVERGED, STOPPED, InputError, Stopped
from ..fitting import closed_forms, display
from ..fitting.model import Model, probe_frequency
from ..fitting.parameters import varied_names
from ..fitting.problem import Problem
from ..fitting.variation import Request, Variation, carry_out, variations
from ..machine.mpi import Team
from ..methods import driver
from ..model.entry import Entry
from ..model.point import Context
from ..runner.output_file import stored_run
from ..runner.plan import tasks_for
from ..runner.progress import SOONEST_LINE, Progress, clock
from ..runner.resume import reconcile
from ..runner.session import Session
from ..runner.stopping import Alarm, stop_message, wall_seconds
from ..storage.files import writing
from ..storage.reader import read_run
from .check import rough_seconds
from .measured import flags_of, noted, read_data

WORTH_A_FORECAST = 20.0  # seconds
USUAL_STEPS = 3  # the time of a whole fit over that of its first step, from a start that is a few steps off


class Plan:
    """What the command line asks for. Without --vary, t is fitted by the closed forms, where those apply."""

    def __init__(self, arguments: Namespace) -> None:
        self.job = read_job(arguments.input)
        has_one_band = all(scan.settings.model.band for scan in self.job.scans if arguments.scan in (None, scan.name))
        self.is_closed = arguments.vary is None and len(arguments.data) == 1 and has_one_band
        self.names = varied_names(arguments.vary or ["t"])
        if self.is_closed:
            data = noted([measurements.read_measurements(arguments.data[0], *flags_of(arguments))])
        else:
            data = read_data(arguments, arguments.data)
        for note in self.job.notes:
            Progress().say(f"note: {note}")
        self.problem = problem = Problem.of(
            self.job, arguments.scan, data, arguments.T_min, arguments.T_max, self.names
        )

        omega = probe_frequency(problem, arguments.omega)
        labels = {} if self.is_closed else {name: name for name in problem.scan.methods}
        if arguments.dmft or (self.is_closed and arguments.omega is not None):
            if not problem.scan.U[0]:
                raise InputError("--dmft needs U above 0. Give the scan one, or choose another with --scan.")
            labels["dmft"] = ("dmft at the probe" if omega else "dmft at dc") if self.is_closed else "dmft"
        models = [(Model(problem, name, omega), label) for name, label in labels.items()]
        self.variations = variations(models, self.names) if models else []
        if (arguments.fresh or arguments.wall_time) and self.is_closed and not models:
            raise InputError("--fresh and --wall-time are for the table of DMFT. Add --dmft, or leave them out.")

    def report(self, folder: Path, first: Path) -> int:
        from ..fitting.figure import draw
        from ..report import style

        problem, varied = self.problem, [each.fit for each in self.variations]
        fits = [*closed_forms.fit_all(problem), *varied] if self.is_closed else varied
        text = (
            display.format_hoppings(problem, fits) if self.is_closed else display.format_fits(problem, fits, self.names)
        )
        print(text, end="\n\n", flush=True)
        stem = f"{style.file_stem(first.stem)}_fit"
        print(display.write_json(problem, fits, folder / f"{stem}.json"), flush=True)
        with style.noting_missing_letters(Progress().say):
            print(*style.save(draw(problem, fits), folder, stem, for_print=True), sep="\n", flush=True)
        return DONE if all(fit.is_converged for fit in varied) else NOT_CONVERGED


class Points:
    """How the ranks compute those of a fit. A dear method's go into a results file, the table."""

    def __init__(self, arguments: Namespace, job: Job, world: Team, alarm: Alarm) -> None:
        self.world, self.alarm, self.progress = world, alarm, Progress(quiet=not world.leads)
        self.path = (arguments.output or Path()) / f"{arguments.input.stem}_fit_table.h5"
        self.fresh, self.wall_time = arguments.fresh, wall_seconds(arguments.wall_time)
        output = Output(checkpoint_interval=job.output.checkpoint_interval, parallel=job.output.parallel)
        self._job = replace(job, title="Table for the fit", output=output, notes=(), is_one_step=True)
        self._alone, self._count, self._last_line = Context(Team()), 0, time.monotonic()

    def forecast(self, variation: Variation, if_short: bool) -> str:
        """Say what the first step takes. That of a quick method is left unsaid, unless it is long or asked for."""
        job, model = replace(self._job, scans=tuple(variation.first_request())), variation.model
        total = len(left := job.entries())
        if model.is_dear:
            left = reconcile(job, stored_run(job, self.path, self.fresh), str(self.path))
        seconds = rough_seconds([task.cost for task in tasks_for(left)], len(left), self.world.size)
        if not (model.is_dear or if_short or seconds > WORTH_A_FORECAST):
            return ""
        solved = sum(not (entry.follows or entry.source) for entry in left)
        stored = (
            f" Of those, {total - len(left)} are stored, and {solved} need a self-consistency." if model.is_dear else ""
        )
        return (
            f"{variation.fit.model}: the first step of the fit takes {total} points, at {len(model.temperatures)} "
            f"temperatures.{stored} Rough estimate: time {clock(seconds)} on {self.world.size} rank(s), and "
            f"{clock(USUAL_STEPS * seconds)} for the whole fit if the start is close."
        )

    def stored(self, request: Request) -> Sequence[Entry]:
        def make_folder() -> None:
            with writing(self.path.parent):
                self.path.parent.mkdir(parents=True, exist_ok=True)

        self.world.lead(make_folder)
        session = Session(replace(self._job, scans=tuple(request)), self.path, self.world, self.alarm, self.progress)
        if reason := session.run(self.fresh, self.wall_time):
            self.progress.say(stop_message(reason, self.path))
            raise Stopped
        self.fresh = False
        return self.world.lead(lambda: read_run(self.path).entries)

    def in_memory(self, request: Request) -> Sequence[Entry]:
        """Each rank computes whole points by itself."""

        def computed(entry: Entry) -> Entry:
            if self.alarm.reason:
                raise Stopped
            result = driver.solve(entry.point, self._alone)
            probes = {name: values for name, values in result.arrays.items() if name.startswith("transport/probe/")}
            return replace(entry, result=replace(result, arrays=probes))

        entries = [entry for scan in request for entry in scan.entries()]
        self.alarm.set_timer(self.world.lead(lambda: self.alarm.working_seconds(self.wall_time)))
        try:
            entries = self.world.map(computed, entries)
        except Stopped:
            self.progress.say(f"stopped. The points of `{entries[0].method}` are quick, and are not stored.")
            raise
        self._count += len(entries)
        if time.monotonic() > self._last_line + 2 * SOONEST_LINE:
            self._last_line = time.monotonic()
            self.progress.say(f"{self._count} points so far; the last at {entries[-1].name_in(self._job.unit)}")
        return entries


def fit(arguments: Namespace, world: Team, alarm: Alarm) -> int:
    plans: list[Plan] = []  # the leader's alone

    def prepare() -> tuple[Job, dict[int, bool]]:
        """Return also which variations are to be carried out, and whether each is dear."""
        plans.append(plan := Plan(arguments))
        return plan.job, {i: own.model.is_dear for i, own in enumerate(plan.variations) if not own.fit.notes}

    job, wanted = world.lead(prepare)
    points = Points(arguments, job, world, alarm)

    def announce() -> None:
        (plan,) = plans
        for text in filter(None, (points.forecast(plan.variations[index], arguments.check) for index in wanted)):
            (print if arguments.check else points.progress.say)(text)
        if arguments.check:
            print(f"The data and the input are valid: {display.heading(plan.problem, plan.names)}.", flush=True)

    world.lead(announce)
    if arguments.check:
        return DONE
    try:
        for index, is_dear in wanted.items():
            carry_out(lambda: plans[0].variations[index], points.stored if is_dear else points.in_memory, world)  # noqa: B023
    except Stopped:
        return STOPPED
    return world.lead(lambda: plans[0].report(arguments.output or Path(), arguments.data[0]))
