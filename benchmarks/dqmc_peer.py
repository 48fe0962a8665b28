"""edwnh/dqmc, built elsewhere, on the square lattice. It has no Hall coefficient, so we form it from its G."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hallmpi.storage.hdf5 import h5py

from .alps import ENVIRONMENT

WARM_UP = 20  # sweeps of each of its chains, whose time is not counted
MEASURING_PERIOD = 2  # slices
MU_STEP = 0.1  # |t|; within it the density is linear, and its change well above the noise


class Outcome(NamedTuple):
    hall: float
    error: float
    seconds: float
    sweeps: int

    @property
    def rate(self) -> float:
        return self.sweeps / self.seconds

    @property
    def effort(self) -> float:
        """The seconds for an error of 1."""
        return self.seconds * self.error**2


def _children_seconds() -> float:
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime


def _hall(green: np.ndarray) -> float:
    """With g = <c+ c> = -G off the site, the Hessian's sums are 2 g(1, 0), 2 g(0, 1) and 4 g(1, 1)."""
    diagonal = np.mean([green[x, y] for x in (1, -1) for y in (1, -1)])
    return 2 * diagonal / ((green[1, 0] + green[-1, 0]) * (green[0, 1] + green[0, -1]))


class Cluster(NamedTuple):
    size: int
    slices: int
    U: float
    T: float


class Sums(NamedTuple):
    """Each chain's G and sign, summed over its measurements."""

    greens: np.ndarray
    signs: np.ndarray
    seconds: float

    def jackknife(self) -> np.ndarray:
        """Return G of all chains, and then G without each in turn."""
        green, sign = self.greens.sum(axis=0), self.signs.sum()
        return np.array([green / sign, *(green - self.greens) / (sign - self.signs)[:, None, None]])


def _sample(folder: Path, cluster: Cluster, mu: float, seed: int, chains: int, sweeps: int, **tuning: int) -> Sums:
    size, slices, U, T = cluster
    keys = {"Nx": size, "Ny": size, "U": U, "mu": mu - U / 2, "L": slices, "dt": 1 / (T * slices), "seed": seed}
    keys |= {"Nfiles": chains, "n_sweep_warm": WARM_UP, "n_sweep_meas": sweeps, "period_eqlt": MEASURING_PERIOD}
    options = {"env": ENVIRONMENT | {"PYTHONPATH": str(folder.absolute())}, "check": True, "capture_output": True}
    with tempfile.TemporaryDirectory() as work:
        arguments = [f"{name}={value}" for name, value in (keys | tuning).items()]
        subprocess.run([sys.executable, "-m", "dqmc_util.gen_1band_hub", *arguments], cwd=work, **options)
        signs, greens, start = [], [], _children_seconds()
        for path in sorted(Path(work).glob("sim_*.h5")):
            subprocess.run([folder.absolute() / "build/dqmc", path.name], cwd=work, **options)
            with h5py.File(path) as file:
                signs.append(file["meas_eqlt/sign"][()])
                greens.append(file["meas_eqlt/g00"][()].reshape(size, size))
        seconds = (_children_seconds() - start) * sweeps / (sweeps + WARM_UP)
    return Sums(np.array(greens), np.array(signs), seconds)


def _outcome(jackknife: np.ndarray, seconds: float, sweeps: int) -> Outcome:
    hall, *without_one = map(_hall, jackknife)
    return Outcome(hall, np.std(without_one) * np.sqrt(len(without_one) - 1), seconds, sweeps)


def run_peer(folder: Path, cluster: Cluster, mu: float, chains: int, sweeps: int, **tuning: int) -> Outcome:
    """Run chains of so many sweeps each."""
    sums = _sample(folder, cluster, mu, 1, chains, sweeps, **tuning)
    return _outcome(sums.jackknife(), sums.seconds, chains * sweeps)


def run_peer_at_density(
    folder: Path, cluster: Cluster, n: float, mu: float, chains: int, sweeps: int, **tuning: int
) -> Outcome:
    """Run so many chains on either side of the right `mu`, and interpolate G to the density."""
    sides = [_sample(folder, cluster, mu + side * MU_STEP, 2 + side, chains, sweeps, **tuning) for side in (-1, 1)]
    below, above = (sums.jackknife() for sums in sides)
    share = (1 - n / 2 - below[:, :1, :1]) / (above - below)[:, :1, :1]
    return _outcome(below + share * (above - below), sum(sums.seconds for sums in sides), 2 * chains * sweeps)
