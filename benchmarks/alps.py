"""Driving the impurity solvers of the pyalps wheel."""

import ctypes.util
import os
import re
import resource
import subprocess
import tempfile
from pathlib import Path

import h5py
import numpy as np

from hallmpi.impurity.anderson import Impurity

ENVIRONMENT = dict(os.environ)


def _write_parameters(file: h5py.File, **parameters: float | str) -> None:
    for name, value in parameters.items():
        file[f"parameters/{name}"] = np.int32(value) if isinstance(value, int) else value


class Alps:
    def __init__(self, environment: Path) -> None:
        self.programs = next(environment.absolute().glob("lib/python*/site-packages/pyalps/bin"))
        self._scratch = tempfile.TemporaryDirectory()
        self.folder = Path(self._scratch.name)
        self.openblas = ctypes.util.find_library("openblas")

    def _run(self, *command: str, **variables: str) -> tuple[str, float]:
        """Return the program's log and its CPU time."""
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        log = subprocess.run(
            [self.programs / command[0], *command[1:]],
            cwd=self.folder, env=ENVIRONMENT | variables, check=True, text=True,
            stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        ).stdout  # fmt: skip
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return log, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    def hirsch_fye_rate(self, impurity: Impurity, slices: int, core: str) -> float:
        """Return sweeps per CPU second, with the system's OpenBLAS and its kernel `core` preloaded."""
        if not self.openblas:
            raise SystemExit("A fair comparison needs the system's OpenBLAS: install libopenblas0.")
        iw = 1j * np.pi * (2 * np.arange(1000) + 1) / impurity.beta
        weiss = 1 / (iw + impurity.mu - impurity.U / 2 - impurity.bath(iw))
        second_moment = float(impurity.bath.weights.sum())
        with h5py.File(self.folder / "hf.h5", "w") as file:
            _write_parameters(
                file, BETA=impurity.beta, U=impurity.U, MU=impurity.mu - impurity.U / 2, H=0.0, N=slices,
                NMATSUBARA=len(iw), SITES=1, FLAVORS=2, EPS_0=0.0, EPS_1=0.0, EPSSQ_0=second_moment,
                EPSSQ_1=second_moment, THERMALIZATION=0, SWEEPS=10**9, MAX_TIME=4, TOLERANCE=1e-4, SEED=1,
                BASENAME="hf",
            )  # fmt: skip
            for spin in (0, 1):
                file[f"G0/{spin}/mean/value"] = np.column_stack([weiss.real, weiss.imag])
                file[f"G0/{spin}/mean/value"].attrs["__complex__"] = np.int8(1)
            file["G0/nt"], file["G0/ns"], file["G0/nf"] = np.uint32([len(iw), 1, 2])
        pin = {"OPENBLAS_CORETYPE": core} if core else {}
        log, seconds = self._run("hirschfye", "hf.h5", "hf.out.h5", LD_PRELOAD=self.openblas, **pin)
        return int(re.findall(r"sweeps: (\d+)", log)[-1]) / seconds

    def hybridisation(
        self,
        beta: float,
        U: float,
        mu: float,
        delta_tau: np.ndarray,
        frequencies: int,
        seconds: int,
        seed: int,
        spacing: int,
    ) -> tuple[np.ndarray, np.ndarray, float, float]:
        """Run CT-HYB. Return G and Sigma G, averaged over spin, the density per spin, and the CPU time."""
        np.savetxt(
            self.folder / "delta.dat",
            np.column_stack([np.arange(len(delta_tau)), delta_tau, delta_tau]),
            "%d %.16e %.16e",
        )
        (self.folder / "hyb.out.h5").unlink(missing_ok=True)
        with h5py.File(self.folder / "hyb.h5", "w") as file:
            _write_parameters(
                file, BETA=beta, U=U, MU=mu, N_ORBITALS=2, N_TAU=len(delta_tau) - 1, DELTA="delta.dat", N_MEAS=spacing,
                THERMALIZATION=200, SWEEPS=2 * 10**9, MAX_TIME=seconds, SEED=seed, MEASURE_time=0, MEASURE_nn=0,
                MEASURE_freq=1, N_MATSUBARA=frequencies,
            )  # fmt: skip
        used = self._run("hybridization", "hyb.h5")[1]
        with h5py.File(self.folder / "hyb.out.h5") as file:

            def mean(name: str) -> np.ndarray:
                return np.mean([file[f"simulation/results/{name}_{spin}/mean/value"][()] for spin in (0, 1)], axis=0)

            return (
                mean("gw_re") + 1j * mean("gw_im"),
                mean("fw_re") + 1j * mean("fw_im"),
                float(mean("density")),
                used,
            )
