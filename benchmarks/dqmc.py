"""Determinant QMC against edwnh/dqmc: sweeps per second, and the CPU time for a given error of `hall`."""

import itertools
import time
from pathlib import Path

import numpy as np

import hallmpi
from hallmpi.cluster.sampling import ClusterSampling
from hallmpi.cluster.torus import Torus
from hallmpi.lattice.band import Band
from hallmpi.lattice.tight_binding import TightBinding
from hallmpi.model.point import Point
from hallmpi.monte_carlo.chains import BUNDLE, Chains

from .dqmc_peer import Cluster, Outcome, run_peer, run_peer_at_density
from .kernels import dgemm_rate
from .timing import best_seconds, report

U, DENSITY, T, MU, SLICES = 8.0, 0.89, 0.5, 1.9, 20
POINT = Point("dqmc", TightBinding.of_band(Band.square(1.0)), U, DENSITY, T)
# Its dgemm-seconds for a sweep, and times the square of its error, where it cannot be run side by side.
RECORDED = {6: (0.045, 160 * 6.0e-3**2), 8: (0.205, 430 * 4.2e-3**2)}
PEER_CHAINS, PEER_SWEEPS = 128, 200  # which give its variance to 13%
DELAYS = (8, 16, 32)  # of the peer's updates
LONGEST_PRODUCT = 1.0  # in imaginary time, between two of its stabilisations
SWEEPS = 100_000
ALTERNATIONS = 5
LATTICE = {"geometry": "square", "t": 1.0}
EXTRAPOLATED_TARGET = 3e-3  # for which the sweeps, and not the start, set the time
EXTRAPOLATED_CHAINS = 48  # of the peer at each mu, size and time step, which give its whole variance to about 12%


def sweep_seconds(sampling: ClusterSampling, seconds: float = 0.5) -> float:
    """Return the time of one sweep of one warm chain, with all measurements, rebuilds and global moves."""
    torus = sampling.torus
    chains = Chains.start(BUNDLE, torus.sites * sampling.slices, np.random.SeedSequence(1), "random")
    chains = chains.with_sums(sampling.sums_per_chain)
    blocks = max(1, round(seconds * 1e9 / (sampling.work * sampling.block * BUNDLE)))
    chains.advance(sampling, blocks)
    return best_seconds(lambda: chains.advance(sampling, blocks), 2) / (blocks * sampling.block * BUNDLE)


def cluster(size: int) -> ClusterSampling:
    return ClusterSampling.plan(POINT, Torus(POINT.band, size, "periodic"), SLICES, MU)


def whole_point(size: int) -> Outcome:
    """The time holds the start, the warm-up and the search for mu, and the error that of mu."""
    keys = {"size": size, "slices": SLICES, "boundary": "periodic", "sweeps": SWEEPS, "chains": 256}
    start = time.process_time()
    found = hallmpi.solve("dqmc", U=U, n=DENSITY, T=T, lattice=LATTICE, dqmc=keys)
    assert found.status == "ok"
    return Outcome(found.hall, found.hall_error, time.process_time() - start, int(found.sweeps))


def peer_rate(folder: Path, cluster: Cluster, tuning: dict[str, int]) -> float:
    return run_peer(folder, cluster, MU, chains=2, sweeps=150, **tuning).rate


def best_tuning(folder: Path, cluster: Cluster) -> dict[str, int]:
    """Try the two longest products that divide the slices."""
    products = [count for count in range(1, cluster.slices // 2 + 1) if cluster.slices % count == 0]
    longest = [count for count in products if count / (cluster.T * cluster.slices) <= LONGEST_PRODUCT][-2:]
    tunings = [{"n_matmul": count, "n_delay": delay} for count, delay in itertools.product(longest, DELAYS)]
    return max(tunings, key=lambda tuning: peer_rate(folder, cluster, tuning))


def side_by_side(folder: Path, size: int) -> tuple[float, float]:
    """Return the ratio of the sweeps per second, and the peer's seconds for an error of 1, at its best tuning."""
    same = Cluster(size, SLICES, U, T)
    best = best_tuning(folder, same)
    ratios = [1 / sweep_seconds(cluster(size)) / peer_rate(folder, same, best) for _ in range(ALTERNATIONS)]
    peer = run_peer(folder, same, MU, PEER_CHAINS, PEER_SWEEPS, **best)
    figure = f"{peer.rate:.0f} sweeps/s, hall = {peer.hall:.4f} ± {peer.error:.4f} in {peer.seconds:.0f} s"
    report(f"{size} x {size}, edwnh/dqmc with {best}", figure)
    return float(np.median(ratios)), peer.effort


def extrapolated_point(folder: Path) -> None:
    """The peer runs our last sizes and time steps, and its results get our weights.

    It is told mu, takes periodic boundaries alone, and shares its time among the runs in the best way.
    """
    start = time.process_time()
    found = hallmpi.solve("dqmc", U=U, n=DENSITY, T=T, lattice=LATTICE, dqmc={"target_error": EXTRAPOLATED_TARGET})
    seconds, noise = time.process_time() - start, float(found.arrays["errors/noise/hall"])
    assert found.status == "ok"
    report("a whole point, hallmpi", f"hall = {found.hall:.4f} ± {found.hall_error:.4f} in {seconds:.0f} s")
    weights, runs = [], []
    levels = (found.arrays[f"levels/{name}"] for name in ("size", "slices", "mu", "weight"))
    for size, slices, mu, weight in zip(*levels, strict=True):
        if weight:
            same = Cluster(int(size), int(slices), U, T)
            tuning = best_tuning(folder, same)
            runs.append(run_peer_at_density(folder, same, DENSITY, mu, EXTRAPOLATED_CHAINS, PEER_SWEEPS, **tuning))
            weights.append(weight)
    hall = np.dot(weights, [run.hall for run in runs])
    error = np.linalg.norm(np.multiply(weights, [run.error for run in runs]))
    needed = (np.abs(weights) @ np.sqrt([run.effort for run in runs]) / noise) ** 2
    report(f"  edwnh/dqmc, in {2 * len(runs)} runs", f"hall = {hall:.4f} ± {error:.4f}; {needed:.0f} s for our noise")
    report("  CPU time for the same noise", f"1/{needed / seconds:.1f}")


def against_the_peer(folder: Path | None) -> None:
    peak = dgemm_rate() / 1e9
    report("dgemm, 2000 x 2000", f"{peak:.1f} Gflop/s")
    for size, (sweep, effort) in RECORDED.items():
        seconds = sweep_seconds(cluster(size))
        speed, effort = side_by_side(folder, size) if folder else (sweep / peak / seconds, effort / peak)
        ours = whole_point(size)
        figure = f"{1 / seconds:.0f} sweeps/s, hall = {ours.hall:.4f} ± {ours.error:.4f} in {ours.seconds:.0f} s"
        how = "side by side" if folder else "in dgemm-seconds"
        report(f"{size} x {size}, hallmpi", figure)
        report(f"  sweeps per second, {how}", f"{speed:.1f} x", "2 x, aim 5 x")
        report(f"  CPU time for the same error, {how}", f"1/{effort / ours.effort:.1f}", "1/10, aim 1/30")
    if folder:
        extrapolated_point(folder)
