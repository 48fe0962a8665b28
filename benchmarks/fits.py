"""A fit of n and Gamma to synthetic R_H and rho at ten temperatures, as a whole command on two ranks."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import hallmpi

from .alps import ENVIRONMENT
from .jobs import ROOT
from .timing import report

LATTICE = {"t": "-10 meV", "a": "2.83 Å", "layer_spacing": "5.46 Å"}
TRUE_DENSITY, TRUE_RATE, NOISE = 1.6, "2.5 meV", 0.02
KELVIN = np.linspace(80, 350, 10)
START = """
lattice = {{t = "-10 meV", a = "2.83 Å", layer_spacing = "5.46 Å"}}
transport = {{scattering_rate = "1 meV"}}
scan = [{{methods = "{method}", U = "5 eV", n = 1.5, T = "100 K"}}]
"""


def _write_data(path: Path, method: str) -> None:
    transport = {"scattering_rate": TRUE_RATE, "spectra": False}
    points = [
        hallmpi.solve(method, U="5 eV", n=TRUE_DENSITY, T=f"{T} K", lattice=LATTICE, transport=transport)
        for T in KELVIN
    ]
    random, columns = np.random.default_rng(1), [KELVIN]
    for name in ("hall_dc_cm3_per_C", "resistivity_uOhm_cm"):
        values = np.array([getattr(point, name) for point in points])
        errors = NOISE * np.abs(values)
        columns += [values + errors * random.normal(size=len(values)), errors]
    header = "T (K),R_H (cm3/C),error,rho (uOhm cm),error"
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")


def _seconds_to_fit(folder: Path) -> float:
    command = [ROOT / "scripts/mpirun.sh", sys.prefix, "2", "-m", "hallmpi", "fit", "data.csv", "in.toml"]
    command += ["--vary", "n,scattering_rate"]
    start = time.perf_counter()
    outcome = subprocess.run(command, cwd=folder, env=ENVIRONMENT, check=False, capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stderr
    return time.perf_counter() - start


def density_and_rate() -> None:
    for method in ("free", "atomic", "dmft"):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            _write_data(folder / "data.csv", method)
            (folder / "in.toml").write_text(START.format(method=method), encoding="utf-8")
            seconds = _seconds_to_fit(folder)
            fit = json.loads((folder / "data_fit.json").read_text(encoding="utf-8"))[method]
            found = ", ".join(f"{key} = {value:.4f} ± {error:.4f}" for key, (value, error) in fit["parameters"].items())
            report(f"{method}: {found}", f"{seconds:.0f} s", "300 s")
            if method == "dmft":
                report("  again, from the stored points", f"{_seconds_to_fit(folder):.0f} s")
