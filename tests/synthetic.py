"""Synthetic measurements: a known model plus seeded noise; and fits of them, in this process."""

import json
from pathlib import Path

import numpy as np
from support import write

from hallmpi import solve
from hallmpi.cli import main

COBALTATE = {"t": "-10 meV", "a": "2.83 Å", "layer_spacing": "5.46 Å"}
KAGOME = {"geometry": "kagome", "t": "30 meV", "a": "5.5 Å", "layer_spacing": "9 Å"}
HEADERS = {
    "hall_dc_cm3_per_C": "R_H (cm3/C)",
    "resistivity_uOhm_cm": "rho (uOhm cm)",
    "seebeck_uV_per_K": "S (uV/K)",
}
HALL, RHO, SEEBECK = HEADERS


def truth(method, kelvin, rate, lattice=COBALTATE, **point):
    """Return T and the three columns. The rate is in meV."""
    transport = {"scattering_rate": f"{rate} meV", "spectra": False} | point.pop("transport", {})
    rows = [solve(method, T=f"{T} K", lattice=lattice, transport=transport, **point) for T in kelvin]
    return {"T": np.array(kelvin, float)} | {name: np.array([getattr(row, name) for row in rows]) for name in HEADERS}


def save(name, curves, columns, noise, seed, with_errors=True):
    """Each column gets this share of its mean size as noise."""
    random, cells, header = np.random.default_rng(seed), [curves["T"]], ["T (K)"]
    for column in columns:
        error = np.full(len(curves["T"]), noise * np.abs(curves[column]).mean())
        cells += [curves[column] + error * random.normal(size=len(error)), *([error] if with_errors else [])]
        header += [HEADERS[column], *(["error"] if with_errors else [])]
    np.savetxt(name, np.column_stack(cells), delimiter=",", header=",".join(header), comments="")
    return name


def input_file(methods, lattice=COBALTATE, more="", **scan):
    keys = {"methods": methods, "T": "100 K"} | scan
    lines = ["[lattice]", *(f"{key} = {json.dumps(value)}" for key, value in lattice.items()), more, "[[scan]]"]
    return write("in.toml", "\n".join(lines + [f"{key} = {json.dumps(value)}" for key, value in keys.items()]))


def fitted(*arguments, status=0):
    """Return what the JSON file holds."""
    assert main(["fit", *arguments]) == status
    return json.loads(Path(f"{Path(arguments[0]).stem}_fit.json").read_text(encoding="utf-8"))


def pulls(fit, **true):
    return np.array([(fit["parameters"][name][0] - value) / fit["parameters"][name][1] for name, value in true.items()])
