"""From the zone's tensors, whose last axis is (xx, yy, xy) along the band's own axes, to what is measured."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..model.observables import Quantities
from ..model.result import UNKNOWN

MAIN = ("hall_dc", "resistivity", "seebeck")  # in the released order of the error budget
POSITIVE = ("resistivity", "resistivity_yy", "resistivity_zz", "lorenz", "thermal_conductivity")
# These go as the scattering rate or as the lifetime, and have no value in the clean limit.
WITH_RATE = ("resistivity", "resistivity_yy", "resistivity_zz", "thermal_conductivity", "nernst")
QUARTER_TURN = np.array([[0, 1], [-1, 0]])


def determinant(tensor: np.ndarray) -> np.ndarray:
    xx, yy, xy = np.moveaxis(tensor, -1, 0)
    return xx * yy - xy**2


def _inverse(matrix: np.ndarray) -> np.ndarray:
    """Of a symmetric 2 x 2 matrix. That of an insulator is not finite, and raises nothing."""
    (xx, xy), (_, yy) = matrix
    return np.array([[yy, -xy], [-xy, xx]]) / (xx * yy - xy**2)


def hall_of(integrals: np.ndarray) -> np.ndarray:
    """Return `hall_dc` from K_xx, K_yy, K_xy and N."""
    return -integrals[3] / (2 * determinant(integrals[:3]))


def size(tensor: np.ndarray) -> np.ndarray:
    """Return the scale of each entry, to which its error refers."""
    xx, yy, _ = np.abs(tensor)
    return np.array([xx, yy, np.sqrt(xx * yy)])


def cartesian(tensor: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Return it as 2 x 2 matrices. The rows of `axes` are the band's, in units of the root of the cell's area."""
    return axes.T @ tensor[..., [[0, 2], [2, 1]]] @ axes


@dataclass(frozen=True)
class DirectCurrent(Quantities):
    """The first three have targets, and an error budget. What is not known is NaN."""

    hall_dc: float
    resistivity: float
    seebeck: float
    lorenz: float = np.nan
    thermal_conductivity: float = np.nan
    nernst: float = np.nan
    resistivity_yy: float = np.nan
    resistivity_zz: float = np.nan

    @classmethod
    def from_moments(cls, moments: np.ndarray, axes: np.ndarray, T: float) -> DirectCurrent:
        """The rows of `moments` have the weights 1, omega / T and its square. The columns are K_xx, K_yy, K_xy and N.

        With K, L and M for the three tensors, the thermopower is -K^-1 L, and the heat that flows without a current
        gives kappa = 2 T (M - L K^-1 L). The Nernst coefficient is the part of -S_yx that is linear in the field.
        """
        K, L, M = cartesian(moments[:, :3], axes)
        transverse, heat_transverse, _ = -moments[:, 3] * np.linalg.det(axes) ** 2
        resistivity, thermopower = _inverse(2 * K), -_inverse(K) @ L
        heat_resistivity = _inverse(2 * (M + L @ thermopower))[0, 0]
        nernst = _inverse(K) @ QUARTER_TURN @ (heat_transverse * np.eye(2) + transverse * thermopower)
        return cls(
            hall_dc=float(hall_of(moments[0])),
            resistivity=float(resistivity[0, 0]),
            seebeck=float(thermopower[0, 0]),
            lorenz=float(resistivity[0, 0] / heat_resistivity),
            thermal_conductivity=float(T / heat_resistivity),
            nernst=float(nernst[1, 0]),
            resistivity_yy=float(resistivity[1, 1]),
        )

    @property
    def main(self) -> np.ndarray:
        return np.array([getattr(self, name) for name in MAIN])

    def columns(self, errors: DirectCurrent, left_out: Collection[str] = ()) -> dict[str, Any]:
        """Return the fields of a Result. One that must be positive is left empty if its error allows zero."""
        found: dict[str, float] = {}
        for name in set(self.names()) - set(left_out):
            value, error = float(getattr(self, name)), float(getattr(errors, name))
            if np.isfinite(value + error) and (name not in POSITIVE or error <= UNKNOWN * value):
                found |= {name: value, f"{name}_error": error}
        return found


class Response(NamedTuple):
    """At some frequencies. The last two are per flux: the field's, through one cell, in units of hbar / |e|."""

    hall: np.ndarray
    conductivity: np.ndarray
    hall_conductivity: np.ndarray
    hall_angle: np.ndarray

    @classmethod
    def of(cls, hall: np.ndarray, conductivity: np.ndarray, axes: np.ndarray) -> Response:
        along_x = cartesian(conductivity, axes)[..., 0, 0]
        transverse = hall * determinant(conductivity) * np.linalg.det(axes) ** 2
        return cls(hall, along_x, transverse, transverse / along_x)

    @classmethod
    def of_kernels(cls, z: np.ndarray, kernels: np.ndarray, axes: np.ndarray) -> Response:
        """The last axis of `kernels` is P_xx, P_yy, P_xy and X: sigma = 2i P / z, and hall = -z X / (8 det P)."""
        current, transverse = kernels[..., :3], kernels[..., 3]
        return cls.of(-z * transverse / (8 * determinant(current)), 2j * current / np.asarray(z)[..., None], axes)
