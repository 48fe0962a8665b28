"""Write hall.csv and rho.csv for docs/tutorial_fit.md. They are synthetic: the atomic limit, with 2% of noise."""

import numpy as np

import hallmpi

TRUE_DENSITY, TRUE_RATE, NOISE = 1.6, "2.5 meV", 0.02
LATTICE = {"t": "-10 meV", "a": "2.83 Å", "layer_spacing": "5.46 Å"}
KELVIN = np.linspace(70, 350, 8)

transport = {"scattering_rate": TRUE_RATE, "spectra": False}
points = [
    hallmpi.solve("atomic", U="5 eV", n=TRUE_DENSITY, T=f"{T} K", lattice=LATTICE, transport=transport) for T in KELVIN
]
random = np.random.default_rng(1)
for name, header, column in (
    ("hall.csv", "R_H (cm3/C)", "hall_dc_cm3_per_C"),
    ("rho.csv", "rho (uOhm cm)", "resistivity_uOhm_cm"),
):
    values = np.array([getattr(point, column) for point in points])
    errors = NOISE * values
    table = np.column_stack([KELVIN, values + errors * random.normal(size=len(values)), errors])
    np.savetxt(name, table, "%.4g", ",", header=f"# synthetic data\nT (K),{header},error", comments="")
