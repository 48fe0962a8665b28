"""One method as the model of a fit: the points that a set of parameters needs, and the curves that those give."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy.interpolate import make_interp_spline

from .. import limits, methods
from ..config.scan import Scan
from ..config.transport_table import axes_of, reduced_frequency
from ..measurements.quantities import HALL, RESISTIVITY, Quantity
from ..methods.dmft.shells import largest_shell
from ..methods.dmft.solver import DmftOptions
from ..model.columns import COLUMNS
from ..model.entry import Entry, Settings
from ..model.options import Interaction, Rate, TransportOptions, mean_of
from ..model.status import OK
from ..parsing.input_table import InputTable
from ..parsing.quantities import Energies
from ..report.probes import at_probes
from ..storage.layout import kelvin_per_unit
from .descent import Sample
from .parameters import given_values
from .problem import RATE, Problem

# Between the temperatures that are computed, for a dear method and for the others. The curves are smooth in log T.
DEAR_RATIO, QUICK_RATIO = 1.5, 1.2
FEWEST_TEMPERATURES = 4  # for a cubic spline
FEW_TEMPERATURES = 16  # so many of the data's own are computed by a quick method, whatever their range
DISTINCT = 1.01  # the data's own temperatures serve only if they lie this factor apart
COLDEST = 3 * limits.LOWEST_MATSUBARA_T  # in the input's largest hopping; colder data are compared with the model here

Values = Mapping[str, float]  # of t, U, J, n and the scattering rate


def probe_frequency(problem: Problem, text: str | None) -> float:
    """Return that of `--omega` in the unit of the input, and 0 for dc."""
    if text is None:
        return 0.0
    table, scale = InputTable({"--omega": text}, "fit", ["--omega"]), problem.scan.settings.model.scale
    return scale * reduced_frequency(table, "--omega", text, Energies(problem.unit, abs(problem.t)), scale)


class Model:
    """The values of its Samples have a part for each quantity, with the resistivity as its logarithm."""

    def __init__(self, problem: Problem, method: str, omega: float = 0.0) -> None:
        self.problem, self.method, self.omega = problem, methods.named(method), omega
        self.given, self.kelvin = given_values(problem), kelvin_per_unit(problem.unit)
        self.quantities = list(dict.fromkeys(curve.quantity for curve in problem.curves))
        self.has_table = "transport.self_energy" in self.method.defining_keys
        self._settings = cache(self._settings_at)

    @property
    def is_dear(self) -> bool:
        """Whether its points are stored."""
        return self.method.keeps_solution

    def idle(self, name: str) -> str:
        """Say why varying this parameter would change nothing, if that is so."""
        method, point = self.method, next(iter(self.problem.scan.entries())).point
        if name == "t" and self.has_table:
            return "the self-energy belongs to the input's t"
        depends = {
            "U": method.needs_U,
            "J": method.needs_U and largest_shell(point) > 1,
            RATE: method.has_transport,
        }
        return "" if depends.get(name, True) else f"`{method.name}` does not depend on {name} here"

    @cached_property
    def temperatures(self) -> np.ndarray:
        """Those that are computed, in kelvin. Where they are not the data's own, a later fit finds them again."""
        scan = self.problem.scan
        if self.has_table and scan.by_T:
            return self.kelvin * np.sort(scan.T)
        own = np.unique(np.maximum(self.problem.T, COLDEST * scan.settings.model.scale * self.kelvin))
        ratio = DEAR_RATIO if self.is_dear else QUICK_RATIO
        lowest, highest = math.floor(math.log(own[0], ratio)), math.ceil(math.log(own[-1], ratio))
        powers = np.arange(lowest, max(highest + 1, lowest + FEWEST_TEMPERATURES))
        is_few = len(own) <= max(len(powers), 0 if self.is_dear else FEW_TEMPERATURES)
        return own if is_few and np.all(own[1:] > DISTINCT * own[:-1]) else ratio ** powers.astype(float)

    def _settings_at(self, t: float, settings: Settings) -> Settings:
        """Return them with the hoppings scaled to t. All other energies keep their values in the user's unit."""
        factor, options = t / self.problem.t, settings.options
        model, transport, interaction = settings.model.times(factor), options[TransportOptions], options[Interaction]
        has_probe = self.omega and HALL in self.quantities
        transport = replace(
            transport,
            enabled=self.method.has_transport,
            omega=(self.omega / model.scale,) if has_probe else (),
            spectra=False,
            axes=axes_of(settings.model),
        )
        if not isinstance(interaction.double_counting, str):
            interaction = replace(interaction, double_counting=interaction.double_counting / factor)
        options = options.with_members(transport, interaction, options[DmftOptions].for_transport())
        return replace(settings, model=model, options=options, density_of_states=False)

    def _rates_with_mean(self, rate: float) -> Rate:
        """Those of different orbitals keep their ratios."""
        given = self.problem.scan.settings.options[TransportOptions].scattering_rate
        return tuple(own * rate / mean_of(given) for own in given) if isinstance(given, tuple) else rate

    def scans(self, wanted: Sequence[Values]) -> list[Scan]:
        """Return the points of these parameters. Those that differ in the scattering rate alone share a scan."""
        groups, scan = defaultdict[tuple[float, ...], set[float]](set), self.problem.scan
        for values in wanted:
            groups[tuple(values[name] for name in ("t", "U", "J", "n"))].add(values[RATE])
        tables = [own for _, own in sorted(zip(scan.T, scan.by_T, strict=False), key=lambda pair: pair[0])]
        scans = []
        for (t, U, J, n), rates in groups.items():
            settings = self._settings(t, scan.settings)
            scans.append(
                Scan(
                    f"t = {t:.10g} {self.problem.unit}",
                    (self.method.name,),
                    (U,),
                    (n,),
                    tuple((self.temperatures / self.kelvin).tolist()),
                    settings,
                    by_T=tuple(self._settings(t, own) for own in tables if self.has_table),
                    J=(J,),
                    rates=tuple(self._rates_with_mean(rate / settings.model.scale) for rate in sorted(rates))
                    if self.method.has_transport
                    else (),
                )
            )
        return scans

    def _measured(self, entry: Entry, quantity: Quantity) -> tuple[float, float]:
        if quantity is HALL and self.omega and self.method.has_transport:
            (value,), (error,) = at_probes(entry)
            return value.real * entry.settings.bulk_scale, error.real * entry.settings.bulk_scale
        column = COLUMNS["hall_cm3_per_C" if quantity is HALL and not self.method.has_transport else quantity.column]
        value, error = (entry.number(own, self.problem.unit) for own in (column, COLUMNS[column.error_name]))
        return (math.log(value), error / value) if quantity is RESISTIVITY and value > 0 else (value, error)

    def sample(self, entries: Sequence[Entry]) -> Sample:
        """`entries` are the computed points of one set of parameters, by rising T."""
        numbers = np.array([self._measured(*pair[::-1]) for pair in itertools.product(self.quantities, entries)])
        has_value = np.isfinite(numbers).all(axis=1).reshape(-1, len(entries)).all(axis=0)
        troubled = [entry for entry, is_whole in zip(entries, has_value, strict=True) if not is_whole]
        troubled += [entry for entry in entries if entry.result.status != OK]
        if not troubled:
            return Sample(*numbers.T)
        status = troubled[0].result.status
        cause = "there is no value without a scattering_rate" if status == OK else status
        return Sample(numbers[:, 0], numbers[:, 1], f"at {troubled[0].name_in(self.problem.unit)}: {cause}")

    def _interpolation(self, kelvin: np.ndarray, degree: int) -> np.ndarray:
        """Return the matrix that takes values at the computed temperatures to these."""
        nodes = self.temperatures
        if len(nodes) == 1:
            return np.ones((len(kelvin), 1))
        spline = make_interp_spline(np.log(nodes), np.eye(len(nodes)), min(degree, len(nodes) - 1))
        return spline(np.log(np.maximum(kelvin, nodes[0])))

    def _onto_the_data(self, degree: int) -> np.ndarray:
        return np.vstack(
            [
                np.kron([own is curve.quantity for own in self.quantities], self._interpolation(curve.T, degree))
                for curve in self.problem.curves
            ]
        )

    @cached_property
    def _onto(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The matrices from a Sample to all points, by the best spline and by a lower one; and which are logarithms."""
        degree = min(3, len(self.temperatures) - 1)
        is_log = np.concatenate([np.full(len(own.T), own.quantity is RESISTIVITY) for own in self.problem.curves])
        return self._onto_the_data(degree), self._onto_the_data(max(degree - 1, 1)), is_log

    def at_the_data(self, values: np.ndarray) -> np.ndarray:
        spline, _, is_log = self._onto
        smooth = spline @ values
        return np.exp(smooth, where=is_log, out=smooth)

    def slopes_at_the_data(self, values: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """`changes` has a row for each way in which the values may change, and the result a column."""
        spline, _, is_log = self._onto
        return np.where(is_log, self.at_the_data(values), 1)[:, None] * (spline @ changes.T)

    def errors_at_the_data(self, sample: Sample) -> np.ndarray:
        """The numerical ones, with that of the interpolation. That of the resistivity refers to the measured one."""
        spline, lower, is_log = self._onto
        errors = np.hypot(np.abs(spline) @ sample.errors, (spline - lower) @ sample.values)
        return errors * np.where(is_log, np.abs(self.problem.values), 1)

    def curve(self, values: np.ndarray, quantity: Quantity, kelvin: np.ndarray) -> np.ndarray:
        """It is NaN beyond the temperatures that were computed."""
        own = np.split(values, len(self.quantities))[self.quantities.index(quantity)]
        smooth = self._interpolation(kelvin, 3) @ own
        is_within = (kelvin >= min(self.temperatures[0], self.problem.T.min())) & (
            kelvin < DISTINCT * self.temperatures[-1]
        )
        return np.where(is_within, np.exp(smooth) if quantity is RESISTIVITY else smooth, np.nan)
