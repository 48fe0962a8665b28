"""A tight-binding Hamiltonian with any number of orbitals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .basis import Layers


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H(k) = sum_R exp(i k.R) H(R), in eV. `vectors` holds the two or three indices of each R."""

    vectors: np.ndarray
    matrices: np.ndarray

    @property
    def orbitals(self) -> int:
        return self.matrices.shape[1]

    @property
    def dimensions(self) -> int:
        return self.vectors.shape[1]

    @property
    def strengths(self) -> np.ndarray:
        """The largest matrix element of each R."""
        return np.abs(self.matrices).max(axis=(1, 2))

    def in_axes(self, axes: np.ndarray) -> Hamiltonian:
        """Return the same Hamiltonian in another primitive cell."""
        return Hamiltonian(self.vectors @ axes.T, self.matrices)

    def layer(self, layers: Layers) -> Hamiltonian:
        """Return one layer alone, in two dimensions."""
        vectors = self.vectors @ layers.axes.T
        inside = vectors[:, 2] == 0
        return Hamiltonian(vectors[inside, :2], self.matrices[inside])

    def _levels(self, waves: np.ndarray) -> np.ndarray:
        return np.linalg.eigvalsh(np.tensordot(waves, self.matrices, 1))

    def levels_at(self, k: np.ndarray) -> np.ndarray:
        """Return the eigenvalues at each k, in ascending order along the last axis."""
        return self._levels(np.exp(1j * k @ self.vectors.T))

    def levels_on(self, shape: tuple[int, ...], which: slice = slice(None)) -> np.ndarray:
        """Return the eigenvalues `which` on the mesh k_i = 2 pi j_i / shape_i."""
        *outer, along_row = (
            np.exp(2j * np.pi / size * (np.outer(np.arange(size), n) % size))
            for size, n in zip(shape, self.vectors.T, strict=True)
        )
        rows = [
            self._levels(along_row * np.prod([waves[j] for waves, j in zip(outer, row, strict=True)], axis=0))[:, which]
            for row in np.ndindex(shape[:-1])
        ]
        return np.reshape(rows, (*shape, -1))
