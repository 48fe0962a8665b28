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

from .dqmc_peer import Outcome, run_peer
from .kernels import dgemm_rate
from .timing import best_seconds, report

U, DENSITY, T, MU, SLICES = 8.0, 0.89, 0.5, 1.9, 20
POINT = Point("dqmc", TightBinding.of_band(Band.square(1.0)), U, DENSITY, T)
# Its dgemm-seconds for a sweep, and times the square of its error, where it cannot be run side by side.
RECORDED = {6: (0.045, 160 * 6.0e-3**2), 8: (0.205, 430 * 4.2e-3**2)}
PEER_CHAINS, PEER_SWEEPS = 128, 200  # which give its variance to 13%
TUNINGS = [{"n_matmul": wraps, "n_delay": delay} for wraps, delay in itertools.product((5, 10), (8, 16, 32))]
SWEEPS = 100_000
ALTERNATIONS = 5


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
    found = hallmpi.solve("dqmc", U=U, n=DENSITY, T=T, lattice={"geometry": "square", "t": 1.0}, dqmc=keys)
    assert found.status == "ok"
    return Outcome(found.hall, found.hall_error, time.process_time() - start, int(found.sweeps))


def side_by_side(folder: Path, size: int) -> tuple[float, float]:
    """Return the ratio of the sweeps per second, and the peer's seconds for an error of 1, at its best tuning."""

    def rate(tuning: dict[str, int]) -> float:
        return run_peer(folder, size, SLICES, U, T, MU, chains=2, sweeps=150, **tuning).rate

    best = max(TUNINGS, key=rate)
    ratio = float(np.median([1 / sweep_seconds(cluster(size)) / rate(best) for _ in range(ALTERNATIONS)]))
    peer = run_peer(folder, size, SLICES, U, T, MU, PEER_CHAINS, PEER_SWEEPS, **best)
    figure = f"{peer.rate:.0f} sweeps/s, hall = {peer.hall:.4f} ± {peer.error:.4f} in {peer.seconds:.0f} s"
    report(f"{size} x {size}, edwnh/dqmc with {best}", figure)
    return ratio, peer.effort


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
