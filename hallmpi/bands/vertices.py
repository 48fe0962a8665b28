"""H(k) and its derivatives on rows of a mesh.

With d = R + tau_b - tau_a, a derivative along k_i multiplies H_ab(R) by i d_i. The phases of the centres themselves
drop out of every trace, and are left out. The Fourier sum runs over the second and third index once for each row, and
then over the first for each point.
"""

from __future__ import annotations

import itertools

import numpy as np

from ..lattice.tight_binding import TightBinding

VERTICES = 6  # H, v_x, v_y, H_xx, H_yy, H_xy


def _packed(terms: np.ndarray) -> np.ndarray:
    """Return Z such that Re(exp(i phi) Z) is the Hermitian part of exp(i phi) `terms`, packed for the kernels."""
    return ((1 - 1j) * terms + (1 + 1j) * terms.swapaxes(-1, -2)) / 4


class FourierSeries:
    """The vertices of a model. The rows of `indices` count its vectors R along the three axes of the mesh.

    Each pair of R and -R is held once, and they are grouped by their first index. If the primitive vectors are given
    `heights`, the velocity along those is one more vertex.
    """

    def __init__(self, model: TightBinding, indices: np.ndarray, heights: np.ndarray) -> None:
        direction = np.sign(indices.round(9)) @ [4, 2, 1]
        kept = np.flatnonzero((direction >= 0) & (model.strengths > 0))
        kept = kept[np.argsort(indices[kept, 0], kind="stable")]
        self.orbitals, self.count = model.orbitals, VERTICES + bool(len(heights))
        self.first_indices, starts = np.unique(indices[kept, 0].round(9), return_index=True)
        self._groups = [slice(*ends) for ends in itertools.pairwise([*starts, len(kept)])]
        self._across = [np.unique(indices[kept, axis].round(9), return_inverse=True) for axis in (1, 2)]
        directions = np.column_stack([model.transverse, heights]) if len(heights) else model.transverse
        offsets = (model.positions - model.positions[:, None]) @ directions
        self._terms = np.empty((len(kept), self.count, self.orbitals**2), complex)
        for group in self._groups:
            own = kept[group]
            H = model.matrices[own] * np.where(direction[own], 2, 1)[:, None, None]
            x, y, *z = np.moveaxis((model.vectors[own] @ directions)[:, None, None] + offsets, -1, 0)
            factors = np.stack([np.ones_like(x), 1j * x, 1j * y, -x * x, -y * y, -x * y, *(1j * d for d in z)], axis=1)
            self._terms[group] = _packed(factors * H[:, None]).reshape(len(own), self.count, -1)

    def waves(self, k1: np.ndarray) -> np.ndarray:
        """Return the matrix that takes the coefficients of a row to its vertices at these k_1."""
        angles = np.outer(k1, self.first_indices)
        return np.concatenate([np.cos(angles), -np.sin(angles)], axis=1)

    def rows(self, k2: np.ndarray, k3: np.ndarray, count: int) -> np.ndarray:
        """Return the coefficients of the first `count` vertices, for each row."""
        second, third = (
            np.exp(1j * np.outer(k, values))[:, which]
            for k, (values, which) in zip((k2, k3), self._across, strict=True)
        )
        phases, terms = second * third, self._terms[:, :count].reshape(len(self._terms), -1)
        sums = np.stack([phases[:, group] @ terms[group] for group in self._groups], axis=1)
        return np.concatenate([sums.real, sums.imag], axis=1)
