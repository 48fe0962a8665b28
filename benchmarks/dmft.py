"""CPU time for the same error on the Hall coefficient: Hirsch-Fye DMFT against a loop on ALPS CT-HYB.

The peer gets every advantage that we could think of. It starts at the exact fixed point, uses the
Sigma G estimator and the spin average, measures few frequencies and takes the rest from the exact
self-energy, and its mu is solved on the lattice at no cost. Its time is that of the solver alone. Our
time is that of the whole solution from nothing. Both errors are the scatter of independent repeats.
"""

import time

import numpy as np

import hallmpi
from hallmpi.lattice.band import Band
from hallmpi.lattice.hall import hall_coefficient
from hallmpi.machine.mpi import Team
from hallmpi.methods.convergence import find_root
from hallmpi.methods.dmft.equations import equations_for
from hallmpi.model.point import Point

from .alps import Alps
from .timing import report

CASES = ((4.0, 1.54, 1.0), (8.0, 1.54, 1.0), (12.0, 1.54, 1.0), (8.0, 1.54, 0.2))
ITERATIONS, SECONDS, SEEDS = 30, 2, 16
UPDATES_PER_MEASUREMENT = 20


def peer_loop(alps: Alps, U: float, n: float, T: float, exact: hallmpi.PointResult) -> tuple[np.ndarray, float]:
    """Return the Hall coefficient of each iteration, and the CPU time of all."""
    equations = equations_for(Point("dmft", Band.triangular(-1, -1), U, n, T), Team())[0]
    grid, arrays = equations.grid, exact.arrays
    poles = arrays["poles/sigma/weights"] / (grid.iw[:, None] - arrays["poles/sigma/energies"])
    known = arrays["poles/sigma/hartree"] + poles.sum(axis=1)
    count = int((U + 9) / (np.pi * T))
    omega = np.pi * T * (2 * np.arange(count) + 1)
    on_axis = arrays["sigma"][:count]
    # The noise in Sigma is smoothed onto a few poles, whose transform is exact on any grid.
    basis = np.sinh(np.linspace(-1, 1, 3 + int(2 / T**0.5)) * np.arcsinh((U + 5) / (4 * T))) * 4 * T
    design = 1 / (1j * omega[:, None] - basis)
    weight = np.abs(arrays["green"][:count, None])
    solver = np.linalg.pinv(np.vstack([(weight * design).real, (weight * design).imag]))
    to_time, sigma, mu, halls, used = grid.to_time(np.linspace(0, 1 / T, 4001)), known, exact.mu, [], 0.0
    for iteration in range(ITERATIONS):
        delta_tau = (to_time @ equations.lattice(grid.iw + mu - sigma).hybridisation).real
        g, f, density, seconds = alps.hybridisation(
            1 / T, U, mu, delta_tau, count, SECONDS, iteration + 1, UPDATES_PER_MEASUREMENT
        )
        shift = U * density - arrays["poles/sigma/hartree"]
        change = weight[:, 0] * (f / g - on_axis - shift)
        sigma = known + shift + (1 / (grid.iw[:, None] - basis)) @ (solver @ np.concatenate([change.real, change.imag]))
        mu = find_root(lambda x, s=sigma: equations.lattice(grid.iw + x - s).density - n, mu, 0.01, 1e-10)
        halls.append(hall_coefficient(equations.lattice(grid.iw + mu - sigma).sums))
        used += seconds
    return np.array(halls), used


def time_to_error(alps: Alps) -> None:
    for U, n, T in CASES:
        exact = hallmpi.solve("dmft", U=U, n=n, T=T, dmft={"solver": "ed"})
        halls, peer_seconds = peer_loop(alps, U, n, T, exact)
        peer_error = halls.std(ddof=1) / np.sqrt(len(halls))
        start = time.process_time()
        runs = [
            hallmpi.solve("dmft", U=U, n=n, T=T, dmft={"seed": seed, "target_error": peer_error / abs(exact.hall)})
            for seed in range(SEEDS)
        ]
        seconds = (time.process_time() - start) / SEEDS
        error = np.sqrt(np.mean([(run.hall - exact.hall) ** 2 for run in runs]))
        report(
            f"U = {U:g}, n = {n:g}, T = {T:g}: CT-HYB",
            f"{peer_seconds:.0f} s for {peer_error:.1e}, off by {halls.mean() - exact.hall:+.1e}",
        )
        report(
            "  hallmpi, asked for that error",
            f"{seconds:.2f} s for {error:.1e}: 1/{peer_seconds / seconds:.0f} of the time",
        )
        ratio = peer_seconds * peer_error**2 / (seconds * error**2)
        report("  at the error that hallmpi reached", f"1/{ratio:.0f} of the time", "1/10" * (U < 10 and T == 1))
