"""Fitting one method by several parameters. The leader searches, and all ranks compute the points that it asks for."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace

import numpy as np

from ..config.scan import Scan
from ..errors import InputError
from ..machine.mpi import Team
from ..measurements.quantities import HALL, RESISTIVITY
from ..methods import driver
from ..model.entry import Entry
from ..model.result import Result
from .assessment import WIDEST, Estimate, Fit, assessed, response
from .descent import AT_EDGE, Descent, Node, NoValue, Objective, Optimum, Patience, Sample, Search, stencil
from .model import DISTINCT, Model
from .parameters import parameter
from .problem import RATE
from .profile import Profile

DEAR, QUICK = Patience(halvings=2, grain=1 / 8), Patience(halvings=12, grain=1 / 1024)
UNSETTLED = "not converged: the search did not settle"

Request = Sequence[Scan]
Compute = Callable[[Request], Sequence[Entry]]  # collective; it gives the leader the points of the scans, computed


class Variation:
    """It lives on the leader. `fit` holds the outcome once the `search` has ended."""

    def __init__(self, model: Model, names: Sequence[str], label: str = "") -> None:
        self.model, self.problem, self.names = model, model.problem, names
        self.parameters = [parameter(self.problem, name) for name in names if not model.idle(name)]
        self.start = np.array([own.start for own in self.parameters])
        objective = Objective(
            deviations=lambda values: model.at_the_data(values) - self.problem.values,
            errors=lambda sample: np.hypot(self.problem.noise, model.errors_at_the_data(sample)),
            lowest=np.array([own.lowest for own in self.parameters]),
            highest=np.array([own.highest for own in self.parameters]),
        )
        self.descent = Descent(objective, DEAR if model.is_dear else QUICK)
        self.fit = Fit(label or model.method.name)
        self.samples: dict[Node, Sample] = {}

    def objection(self) -> str:
        """Say why this method cannot be fitted to these data."""
        model, method = self.model, self.model.method
        if not method.has_transport and (others := [own.symbol for own in model.quantities if own is not HALL]):
            return f"`{method.name}` gives no {' or '.join(others)}, since {method.without_transport}"
        if not self.parameters:
            return "; ".join(dict.fromkeys(map(model.idle, self.names)))
        scatters = model.given[RATE] or RATE in self.names or model.has_table or (model.is_dear and model.given["U"])
        if RESISTIVITY in model.quantities and not scatters:
            return f"`{method.name}` has no resistivity without a {RATE}. Give one in [transport], or vary it"
        lowest, *_, highest = *model.temperatures, model.temperatures[-1]
        is_covered = lowest < DISTINCT * self.problem.T.min() and self.problem.T.max() < DISTINCT * highest
        if model.has_table and self.problem.scan.by_T and not is_covered:
            return (
                f"the self-energies span {lowest:g} to {highest:g} K. Keep the fit within that, by --T-min and --T-max"
            )
        return self._refusal(self._entries(tuple(self.start.tolist())))

    def _values(self, node: Sequence[float]) -> dict[str, float]:
        return self.model.given | {own.name: own.value(x) for own, x in zip(self.parameters, node, strict=True)}

    def _entries(self, node: Node) -> list[Entry]:
        (scan,) = self.model.scans([self._values(node)])
        return scan.entries()

    def _refusal(self, entries: Sequence[Entry]) -> str:
        reasons = ((entry, driver.objection(entry.point)) for entry in entries)
        return next((f"at {entry.name_in(self.problem.unit)}, {reason}" for entry, reason in reasons if reason), "")

    def first_request(self) -> Request:
        return self._request(stencil(self.descent.nearest_centre(self.start), self.descent.spacing))

    def _request(self, nodes: Sequence[Node]) -> Request:
        return self.model.scans([self._values(node) for node in nodes if not self._refusal(self._entries(node))])

    def _learn(self, nodes: Sequence[Node], computed: Sequence[Entry]) -> None:
        by_key = {entry.key: entry for entry in computed}
        for node in nodes:
            wanted = self._entries(node)
            refused = Result(status=self._refusal(wanted))
            self.samples[node] = self.model.sample(
                [by_key.get(own.key, replace(own, result=refused)) for own in wanted]
            )

    def _fitted(self) -> Search[Fit]:
        optimum = yield from self.descent.run(self.start)
        fit = self._assessed(optimum)
        if fit.misfits or not fit.is_converged:
            return fit
        profile, estimates = Profile(self.descent, optimum), dict(fit.parameters)
        for index, own in enumerate(self.parameters):
            estimates[own.name] = yield from profile.widened(index, own, estimates[own.name])
        return replace(fit, parameters=estimates)

    def search(self) -> Generator[Request, Sequence[Entry], None]:
        steps = self._fitted()
        try:
            nodes = next(steps)
            while True:
                new = [node for node in nodes if node not in self.samples]
                request = self._request(new)
                self._learn(new, (yield request) if request else ())
                nodes = steps.send([self.samples[node] for node in nodes])
        except NoValue as error:
            self.fit = replace(self.fit, notes=(f"no fit; {error}",), is_converged=False)
        except StopIteration as end:
            self.fit = end.value

    def _bounds_reached(self, x: np.ndarray, fit: Fit, slopes: np.ndarray) -> tuple[list[str], bool]:
        """Return a note for each, and whether one of them is just the end of the search."""
        estimates = fit.parameters.values()
        onwards = response(slopes, fit.errors, np.array([own.size for own in estimates])) @ fit.deviations
        notes, ran_away = [], False
        for own, place, estimate, change in zip(self.parameters, x, estimates, onwards, strict=True):
            # A rate comes near zero by ever smaller steps, so it stops short of that bound.
            if own.may_vanish and (place < own.lowest + AT_EDGE or estimate.value + change < -estimate.error):
                notes.append(f"{own.name} runs to its bound of 0")
            elif not own.lowest + AT_EDGE < place < own.highest - AT_EDGE:
                unit = "" if own.name == "n" else f" {self.problem.unit}"
                notes.append(f"{own.name} runs to its bound of {estimate.value:.5g}{unit}")
                ran_away = ran_away or own.name != "J"
        return notes, ran_away

    def _assessed(self, optimum: Optimum) -> Fit:
        (x, local, is_converged), model = optimum, self.model
        values, best = {own.name: own.value(place) for own, place in zip(self.parameters, x, strict=True)}, local(x)
        steps = [own.step(place) for own, place in zip(self.parameters, x, strict=True)]
        slopes = model.slopes_at_the_data(best, local.gradient(x)) / steps
        sizes = [own.size(values[own.name]) for own in self.parameters]
        errors = model.errors_at_the_data(local.sample._replace(values=best))
        fit = assessed(self.problem, self.fit.model, values, sizes, model.at_the_data(best), slopes, errors)

        notes, ran_away = self._bounds_reached(x, fit, slopes)
        if not is_converged:
            notes.append(UNSETTLED + (f", with no value {self.descent.trouble}" if self.descent.trouble else ""))
        if local.sample.trouble:
            notes.append(local.sample.trouble)
        if not model.method.has_transport:
            notes.append("its R_H is that of infinite frequency")
        notes += driver.warnings(entry.point for entry in self._entries(tuple(x.tolist())))
        idle = {name: model.given[name] for name in self.names if name not in values}
        size = self.problem.scan.settings.model.scale
        return replace(
            fit,
            parameters=fit.parameters
            | {name: Estimate(value, WIDEST * max(abs(value), size), 0) for name, value in idle.items()},
            notes=(*dict.fromkeys(map(model.idle, idle)), *notes),
            is_converged=is_converged and not ran_away,
            curve=functools.partial(model.curve, best),
        )


def variations(models: Sequence[tuple[Model, str]], names: Sequence[str]) -> list[Variation]:
    """Return one for each model and label. One that cannot be fitted says why, and it is an error if none can."""
    found = [Variation(model, names, label) for model, label in models]
    objections = [each.objection() for each in found]
    if all(objections):
        raise InputError(f"there is nothing to fit: {'; '.join(dict.fromkeys(objections))}.")
    for each, objection in zip(found, objections, strict=True):
        each.fit = replace(each.fit, notes=(f"no fit; {objection}",) if objection else ())
    return found


def carry_out(variation: Callable[[], Variation], compute: Compute, world: Team) -> None:
    """Run a search to its end. All ranks call this, but only the leader is asked for the `variation`."""
    searches: list[Generator[Request, Sequence[Entry], None]] = []  # the leader's alone
    computed: Sequence[Entry] = ()

    def next_request() -> Request | None:
        with contextlib.suppress(StopIteration), np.errstate(all="ignore"):
            if searches:
                return searches[0].send(computed)
            searches.append(variation().search())
            return next(searches[0])
        return None

    while request := world.lead(next_request):
        computed = compute(request)
