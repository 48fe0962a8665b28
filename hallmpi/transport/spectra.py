"""The response at real and imaginary frequencies, with its errors. The ranks share the frequencies."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..lattice.resolvent import Resolvent
from ..machine.mpi import Team
from ..model import units
from ..model.point import Point
from ..model.result import Arrays
from .direct_current import ROUNDING, MeshPair
from .imaginary import bosonic_frequencies, imaginary_kernels
from .kubo import Kubo
from .self_energy import SelfEnergy
from .tensors import Response

UNITS = Response(units.HALL, units.CONDUCTANCE, units.HALL_CONDUCTANCE, units.PER_FLUX)._asdict()  # type: ignore[arg-type]
ARRAYS = {
    **{f"{group}/{name}": unit for group in ("transport", "transport/probe") for name, unit in UNITS.items()},
    **{f"transport/imaginary/{name}": UNITS[name] for name in ("hall", "conductivity")},
    **dict.fromkeys(("transport/omega", "transport/probe/omega", "transport/imaginary/nu"), units.ENERGY),
    **dict.fromkeys(("spectrum/omega", "spectrum/sigma"), units.ENERGY),
    "spectrum/density_of_states": units.PER_ENERGY,
}

# The grid. The trapezoid rule on it meets the sum rule of sigma to 1%.
BELOW_DRUDE = 0.03  # where it starts, in widths of the Drude peak
RATIO = 1.2  # from one frequency to the next
MOST_GEOMETRIC = 72  # frequencies, beyond which the ratio grows
PER_BANDWIDTH = 8  # frequencies across the transitions between the Hubbard bands
BEYOND = np.array([1.5, 2.5, 5, 15, 60])  # times the highest transition, where `hall` comes to its limit
PROBE_TOLERANCE = 1e-5  # of the bounds of `panels`, at a probe frequency
GRID_TOLERANCE = 1e-3  # the same on the grid
SHARP_TOLERANCE = 2e-5  # on the grid, where the band edges are sharp and those bounds are not generous
ERROR_STRIDE = 4  # the variants are computed at every so many frequencies of the grid
SUMMATION = 1e-6  # the relative error of the sums over Matsubara frequencies
AS_DC = 1e-3  # of the Drude width; below it the kernels lose their digits, and the dc values are as good


class Spectrum(NamedTuple):
    """A Response at some frequencies, as rows, with its errors. Those of Re and Im are taken as equal."""

    values: np.ndarray
    errors: np.ndarray

    @classmethod
    def stacked(cls, estimates: Sequence[Spectrum]) -> Spectrum:
        return cls(*(np.reshape(part, (-1, len(Response._fields))).T for part in zip(*estimates, strict=True)))

    def arrays(self, group: str, names: Sequence[str] = Response._fields, as_real: bool = False) -> Arrays:
        values, errors = Response(*self.values), Response(*self.errors + ROUNDING * abs(self.values))
        arrays = {}
        for name in names:
            value, error = getattr(values, name), getattr(errors, name)
            arrays[f"{group}/{name}"] = value.real if as_real else value.astype(complex)
            arrays[f"{group}/{name}_error"] = error if as_real else (1 + 1j) * error
        return arrays


def frequency_grid(drude_width: float, U: float, bandwidth: float) -> np.ndarray:
    """Return frequencies above zero, for transitions within a band and across U."""
    highest = U + 2 * bandwidth + drude_width
    lowest = BELOW_DRUDE * min(drude_width, bandwidth)
    count = min(int(np.log(highest / lowest) / np.log(RATIO)), MOST_GEOMETRIC)
    omega = np.geomspace(lowest, highest, count)
    step = bandwidth / PER_BANDWIDTH
    # Even steps take over near U, once the geometric ones are wider.
    start = max(U - bandwidth - step, step / (RATIO - 1))
    even = np.arange(start, max(U + bandwidth + 2 * step, start), step) if U else np.zeros(0)
    others = omega[(omega < even[0] - step / 2) | (omega > even[-1] + step / 2)] if len(even) else omega
    return np.sort(np.concatenate([others, even, highest * BEYOND]))


class OpticalResponse:
    """That of a self-energy and its variants, under the point's own Gamma or else under `rate`."""

    def __init__(self, point: Point, meshes: MeshPair, sigma: SelfEnergy, rate: float = 0) -> None:
        self.T, self.axes = point.T, np.array(point.transport.axes)
        self.own = Kubo(meshes.fine, sigma, point.T, rate or point.transport.rate)
        self.others = [(Kubo(meshes.coarse, sigma, point.T, self.own.rate), 1.0)]
        self.others += [(Kubo(meshes.fine, each.sigma, point.T, self.own.rate), each.factor) for each in sigma.variants]

    def _response(self, omega: float, kernels: np.ndarray) -> np.ndarray:
        return np.array(Response.of_kernels(np.array(omega), kernels, self.axes))

    def _spread(self, values: np.ndarray, of: Callable[[Kubo], np.ndarray]) -> np.ndarray:
        return np.linalg.norm([factor * (of(kubo) - values) for kubo, factor in self.others], axis=0)

    def at_zero(self, team: Team) -> Spectrum:
        def response(kubo: Kubo) -> np.ndarray:
            dc, _ = kubo.at_zero()
            return np.array(Response.of(dc.hall, dc.conductivity, self.axes))

        kubos = [self.own, *(kubo for kubo, _ in self.others)]
        responses = dict(zip(kubos, team.sum(lambda kubo: [response(kubo)], kubos), strict=True))
        return Spectrum(responses[self.own], self._spread(responses[self.own], responses.__getitem__))

    def at(self, omega: float, tolerance: float, with_variants: bool = True) -> Spectrum:
        kernels, bounds = self.own.kernels(omega, tolerance)
        values = self._response(omega, kernels)
        errors = np.linalg.norm([self._response(omega, kernels + shift) - values for shift in np.diag(bounds)], axis=0)
        if with_variants:
            spread = self._spread(values, lambda kubo: self._response(omega, kubo.kernels(omega, tolerance).value))
            errors = np.hypot(errors, spread)
        return Spectrum(values, errors)

    def drude_width(self) -> float:
        """Return that of a peak with the dc conductivity and the whole weight of the sum rule."""
        dc, _ = self.own.at_zero()
        sums, _ = self.own.zone_sums()
        return float(abs(2 * sums.xx / dc.conductivity[0]))

    def spectrum(self, omega: np.ndarray) -> Arrays:
        """Return Sigma - mu and the density of states, both without Gamma."""

        def of(kubo: Kubo) -> np.ndarray:
            unscattered = Kubo(kubo.resolvent, kubo.sigma, self.T)
            sigma = kubo.sigma.on_real_axis(omega)
            return np.array([sigma.real, np.minimum(sigma.imag, 0), unscattered.density_of_states(omega)])

        real, imaginary, density = values = of(self.own)
        real_error, imaginary_error, density_error = self._spread(values, of)
        return {
            "spectrum/omega": omega,
            "spectrum/sigma": real + 1j * imaginary,
            "spectrum/sigma_error": real_error + 1j * imaginary_error,
            "spectrum/density_of_states": density,
            "spectrum/density_of_states_error": density_error,
        }


def shared(work: Callable[[int], Spectrum], count: int, team: Team) -> Spectrum:
    """Deal the frequencies out in turn, since their cost rises along the grid."""
    order = sorted(range(count), key=lambda index: (index // ERROR_STRIDE % team.size, index))
    results = dict(team.sum(lambda index: [(index, work(index))], order))
    return Spectrum.stacked([results[index] for index in range(count)])


def on_grid(at: Callable[[float, float, bool], Spectrum], omega: np.ndarray, tolerance: float, team: Team) -> Spectrum:
    """Between the frequencies that have the variants, the relative error is the larger of the two neighbours'."""
    index = np.arange(len(omega))
    is_whole = (index % ERROR_STRIDE == 0) | (index == len(omega) - 1)
    values, errors = shared(lambda i: at(omega[i], tolerance, is_whole[i]), len(omega), team)
    whole = index[is_whole]
    before, after = whole[index // ERROR_STRIDE], whole[np.searchsorted(whole, index)]
    # R_H may pass through zero, and its error does not follow it there.
    sizes = np.abs(values) * np.maximum(1 / np.abs(Response(*values).hall), 1) ** np.array([[1], [0], [1], [1]])
    relative = errors / sizes
    return Spectrum(values, sizes * np.fmax(relative, np.fmax(relative[:, before], relative[:, after])))


def imaginary_arrays(point: Point, meshes: MeshPair, sigma: SelfEnergy, team: Team) -> Arrays:
    """Return the response at the bosonic Matsubara frequencies, which needs Sigma on the imaginary axis alone."""
    if not point.T:
        return {}
    nu, options, reach = bosonic_frequencies(point.T), point.transport, np.abs(sigma.nodes).max()

    def response(resolvent: Resolvent, own: SelfEnergy) -> np.ndarray:
        kernels = imaginary_kernels(resolvent, own.on_imaginary_axis, point.T, options.rate, reach)
        return np.array(Response.of_kernels(1j * nu, kernels, np.array(options.axes)))

    cases = [(meshes.fine, sigma), (meshes.coarse, sigma), *((meshes.fine, each.sigma) for each in sigma.variants)]
    values, *rest = team.sum(lambda case: [response(*case)], cases)
    factors = [1.0, *(variant.factor for variant in sigma.variants)]
    errors = np.linalg.norm([factor * (other - values) for other, factor in zip(rest, factors, strict=True)], axis=0)
    estimate = Spectrum(values, errors + SUMMATION * np.abs(values))
    return {"transport/imaginary/nu": nu} | estimate.arrays("transport/imaginary", ("hall", "conductivity"), True)
