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


def run_peer(
    folder: Path, size: int, slices: int, U: float, T: float, mu: float, chains: int, sweeps: int, **tuning: int
) -> Outcome:
    """Run chains of so many sweeps each. Their jackknife gives the error."""
    keys = {"Nx": size, "Ny": size, "U": U, "mu": mu - U / 2, "L": slices, "dt": 1 / (T * slices), "seed": 1}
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
    green, sign = np.sum(greens, axis=0), np.sum(signs)
    without_one = [_hall((green - one) / (sign - its_sign)) for one, its_sign in zip(greens, signs, strict=True)]
    return Outcome(_hall(green / sign), np.std(without_one) * np.sqrt(chains - 1), seconds, chains * sweeps)
