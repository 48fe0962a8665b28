"""dc from Matsubara data, against the spectrum of `nrg` from which those data are made, with noise."""

import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hallmpi
from hallmpi.errors import NumericalError
from hallmpi.model.point import Point
from hallmpi.transport.tabulated import TabulatedSigma
from hallmpi.transport.tensors import MAIN

from .cases import BANDS, THERMAL, Region, Sample, label, of_column

REGION, POINTS = Region(U=(2, 24), n=(0.3, 0.6, 0.8, 0.9, 1.1, 1.25, 1.54, 1.8), T=(0.015, 1.5)), 32
LATTICES = {"triangular": {"t": -1}, "square": {"geometry": "square", "t": 1, "t2": -0.3}}
NOISES = (1e-4, 1e-3, 1e-2)  # of the largest |Im Sigma|, at the first frequency
HIGHEST_FREQUENCY, FEWEST_FREQUENCIES = 60, 40
GROWTH = 3  # the frequency beyond which the noise grows as omega^2, as that of G^-1 does
ABOVE_AXIS = 1e-14


def spectrum(lattice: dict, U: float, n: float, T: float) -> TabulatedSigma:
    result = hallmpi.solve("dmft", U=U, n=n, T=T, lattice=lattice, transport={"spectra": False})
    if not np.isfinite(result.hall_dc):
        raise NumericalError(f"no dc at ({U}, {n}, {T}): {result.status}")
    return TabulatedSigma(result.arrays["spectrum/omega"], result.arrays["spectrum/sigma"])


def analytic(table: TabulatedSigma, z: np.ndarray) -> np.ndarray:
    """Return the Hilbert transform of Im Sigma, which is linear between the rows, without the Hartree term."""
    x, rho = table.omega, -table.sigma.imag / np.pi
    logs = np.log1p(np.diff(x) / (z[:, None] - x[1:]))
    return logs @ rho[:-1] + ((z[:, None] - x[:-1]) / np.diff(x) * logs - 1) @ np.diff(rho)


def on_real_axis(table: TabulatedSigma, **point: object) -> hallmpi.PointResult:
    """The real part is found anew, so that both axes have exactly the same function."""
    omega = np.sort(np.concatenate([table.omega[:-1] + share * np.diff(table.omega) for share in (0.25, 0.75)]))
    return external(omega, analytic(table, omega + ABOVE_AXIS * 1j), **point)


def external(omega: np.ndarray, sigma: np.ndarray, **point: object) -> hallmpi.PointResult:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder, "sigma.dat"), np.column_stack([omega, sigma.real, sigma.imag]))
        return hallmpi.solve("external", transport={"self_energy": path, "spectra": False}, **point)


def noisy_data(table: TabulatedSigma, T: float, noise: float, grows: bool, seed: int) -> tuple[np.ndarray, np.ndarray]:
    omega = np.pi * T * np.arange(1, 2 * max(HIGHEST_FREQUENCY / (2 * np.pi * T), FEWEST_FREQUENCIES), 2)
    sigma = analytic(table, 1j * omega)
    sizes = noise * np.abs(sigma.imag).max() * (np.hypot(GROWTH, omega) / np.hypot(GROWTH, omega[0])) ** (2 * grows)
    return omega, sigma + sizes * np.random.default_rng(seed).normal(size=2 * len(omega)).view(complex)


def measure(point: Point) -> Iterator[Sample]:
    lattice = LATTICES[next(name for name, band in BANDS.items() if band == point.band)]
    table, keys = spectrum(lattice, point.U, point.n, point.T), {"n": point.n, "T": point.T, "lattice": lattice}
    truth = on_real_axis(table, **keys)
    for noise in NOISES:
        for grows in (False, True):
            case = label(point, f"noise {noise:g}", "growing" if grows else "even")
            result = external(*noisy_data(table, point.T, noise, grows, zlib.crc32(case.encode())), **keys)
            for name in ("hall", *MAIN, *THERMAL):
                yield from of_column(f"Continuation: `{name}`", case, name, result, truth)
