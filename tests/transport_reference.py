"""Reference values of transport in DMFT, from separate programs.

The imaginary frequencies are from exact diagonalisation with plain sums. The dc values, each with its error, are
from NRG Ljubljana (R. Zitko) with Lambda = 2, 8 shifts and 1000 multiplets.
"""

from typing import NamedTuple

import numpy as np

TRIANGULAR = {"t": -1.0}
SQUARE = {"geometry": "square", "t": 1.0}
ANISOTROPIC = {"t": -1.0, "t_prime": -0.7}
BOSONIC = [0, 1, 3, 7]  # the places of m = 1, 2, 4 and 8


class Row(NamedTuple):
    lattice: dict
    U: float
    n: float
    T: float
    hall_imaginary: list
    conductivity_imaginary: list
    dc: dict

    @property
    def point(self):
        return {"lattice": self.lattice, "U": self.U, "n": self.n, "T": self.T}

    def misfit(self, result):
        """Return the largest relative one of hall(i nu) and sigma(i nu)."""
        own = [result.arrays[f"transport/imaginary/{name}"][BOSONIC] for name in ("hall", "conductivity")]
        return np.abs(np.divide(own, [self.hall_imaginary, self.conductivity_imaginary]) - 1).max()

    def __str__(self):
        return f"U={self.U:g},n={self.n:g},T={self.T:g}"


# fmt: off
ROWS = [
    Row(TRIANGULAR, 4, 1.54, 1, [2.507887, 2.524112, 2.538363, 2.544789],
        [0.1284261, 0.0652561, 0.0328605, 0.0164689],
        {}),
    Row(TRIANGULAR, 8, 1.54, 1, [2.578433, 2.622983, 2.670658, 2.69643],
        [0.1155103, 0.0597951, 0.0304378, 0.015323],
        {"hall_dc": (2.596, 0.026), "resistivity": (0.466, 0.023), "seebeck": (0.436, 0.013)}),
    Row(TRIANGULAR, 500, 1.54, 1, [2.571665, 2.604211, 2.621507, 2.632446],
        [0.0841534, 0.0443663, 0.022615, 0.0113718],
        {}),
    Row(TRIANGULAR, 8, 1.54, 0.2, [2.184205, 2.189693, 2.204971, 2.237286],
        [0.6913768, 0.3521723, 0.1795748, 0.0914893],
        {"hall_dc": (2.299, 0.023), "resistivity": (0.0199, 0.001), "seebeck": (0.125, 0.0037)}),
    Row(SQUARE, 10, 0.9, 0.4, [0.53687, 0.438477, 0.348979, 0.271308],
        [0.0684561, 0.0459298, 0.0289506, 0.0167051],
        {"hall_dc": (0.902, 0.05), "resistivity": (5.82, 0.29)}),
    Row(ANISOTROPIC, 6, 0.8, 0.5, [1.506504, 1.6407, 1.765957, 1.833349],
        [0.1626996, 0.0986405, 0.0545376, 0.0283718],
        {}),
]
# fmt: on


def _cold(lattice, U, n, T, **values):
    return {"lattice": lattice, "U": U, "n": n, "T": T}, values


# For U <= 1, from the local self-energy of second order on the exact density of states. For large U, from the laws of
# the Fermi liquid, with the vertex and Z of a separate NRG on hallmpi's bath.
COLD = [
    _cold(TRIANGULAR, 12, 1.2, 0.001, resistivity=(7.35e-6, 1.1e-7), hall_dc=(1.306183, 1e-3), Z=(0.4319162, 0.0065)),
    _cold(SQUARE, 10, 0.85, 0.002, resistivity=(5.223006e-4, 7.8e-6), hall_dc=(-0.588776, 1e-3), Z=(0.2287343, 0.0034)),
    _cold(
        SQUARE,
        0.1,
        0.8,
        0.02,
        resistivity=(1.188758e-6, 3.9e-9),
        hall_dc=(-0.7595711, 5e-4),
        seebeck=(4.903e-3, 3.5e-4),
    ),
    _cold(SQUARE, 0.3, 1, 0.002, resistivity=(1.526194e-6, 8.7e-9), hall_dc=(0, 5e-4)),
    _cold(SQUARE, 1, 1, 0.004, resistivity=(5.318713e-5, 1.8e-6), hall_dc=(0, 5e-4)),
    _cold(TRIANGULAR, 0.05, 0.5, 0.01, resistivity=(1.6851e-6, 1.7e-8)),
]
