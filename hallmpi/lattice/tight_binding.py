"""A tight-binding model with any number of orbitals: H(R), the cell, and the centres of the orbitals."""

from __future__ import annotations

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .basis import Layers, compact_axes, inverse
from .dispersion import Dispersion

CellVectors = tuple[tuple[float, ...], ...]

# Wannier functions of one atom lie this close, as a share of the shortest vector of the cell, in a distorted crystal.
SAME_ATOM = 0.02
SAMPLED_POINTS = 216  # of the zone, for a rough picture of the spectrum
MOST_MILLER_INDEX = 6  # planes with higher ones are no layers
WHOLE = 1e-3  # how far from whole numbers the indices may be; files give their cells to a few digits
MISPLACED = 0.9  # lattice vectors; no orbital lies so far from the mean of its neighbours


@dataclass(frozen=True, eq=False)
class TightBinding:
    """H(k) = sum_R exp(i k.R) H(R), where H_ab(R) = <a, 0|H|b, R>.

    The centres leave the eigenvalues alone, but the velocities between bands need them. A model with one orbital also
    has a `band`, for which every zone sum reduces to an integral over densities of states. That is far faster.
    """

    vectors: np.ndarray  # (R, dimensions): the two or three indices of each R
    matrices: np.ndarray  # (R, orbitals, orbitals)
    cell: CellVectors = ()  # the primitive vectors, in any one unit; empty where they are not known
    centres: np.ndarray | None = None  # (orbitals, dimensions), counted in those vectors; None where not known
    band: Dispersion | None = None
    field: tuple[float, ...] = ()  # its direction, counted in those vectors; empty in two dimensions
    names: tuple[str, ...] = ()  # of the orbitals
    spinors: bool = False  # whether each orbital holds one electron, and not two

    @classmethod
    def of_band(cls, band: Dispersion, cell: CellVectors = ()) -> TightBinding:
        origin = np.zeros((1, band.dimensions), int)
        vectors = np.vstack([origin, band.bonds, -band.bonds])
        elements = np.concatenate([[band.on_site], -band.strengths, -band.strengths])
        return cls(vectors, elements[:, None, None], cell, origin.astype(float), band, band.field, ("1",))

    @cached_property
    def checksum(self) -> str:
        """Of H(R) and the centres."""
        digest = hashlib.blake2b(digest_size=8)
        for part in (self.vectors, self.matrices, self.positions):
            digest.update(np.ascontiguousarray(part, complex).data)
        return digest.hexdigest()

    @cached_property
    def _identity(self) -> Hashable:
        if self.band:
            return self.band, self.cell
        return self.cell, self.checksum, self.field, self.names, self.spinors

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TightBinding) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def only_band(self) -> Dispersion:
        """The `band`, for what cannot work with several."""
        if self.band is None:
            raise TypeError(f"a model of {self.orbitals} orbitals has no single band")
        return self.band

    @cached_property
    def levels(self) -> np.ndarray:
        """The on-site energy of each orbital."""
        return self.matrices[~self.vectors.any(axis=1)].sum(axis=0).diagonal().real

    @property
    def level_variances(self) -> np.ndarray:
        """The variance of the bare spectrum of each orbital."""
        return (np.abs(self.matrices) ** 2).sum(axis=(0, 2)) - self.levels**2

    @cached_property
    def on_site(self) -> float:
        """The mean of those."""
        return self.band.on_site if self.band else float(self.levels.mean())

    @cached_property
    def scale(self) -> float:
        """The largest hopping between two places. Elements within an atom, such as spin-orbit coupling, are none."""
        if self.band:
            return self.band.scale
        sizes, sites = np.abs(self.matrices), self.sites()
        sizes[~self.vectors.any(axis=1)] *= sites[:, None] != sites
        return float(sizes.max())

    @cached_property
    def reduced(self) -> TightBinding:
        """This model in units of its largest hopping, and without its mean on-site energy."""
        if self.band:
            return self.of_band(self.band.reduced, self.cell)
        matrices = self.matrices / self.scale
        matrices[~self.vectors.any(axis=1)] -= self.on_site / self.scale * np.eye(self.orbitals)
        return replace(self, matrices=matrices)

    def times(self, factor: float) -> TightBinding:
        """Return the model in another unit of energy."""
        if not self.band:
            return self if factor == 1 else replace(self, matrices=factor * self.matrices)
        hoppings = tuple((*bond, factor * t) for *bond, t in self.band.hoppings)
        return self.of_band(replace(self.band, hoppings=hoppings, on_site=factor * self.band.on_site), self.cell)

    @property
    def spins(self) -> int:
        """The electrons that one orbital holds."""
        return 1 if self.spinors else 2

    @property
    def capacity(self) -> int:
        """The electrons that the cell holds."""
        return self.spins * self.orbitals

    @property
    def positions(self) -> np.ndarray:
        """The centres. They are unknown only where the orbitals are hardly coupled, and there they play no part."""
        return np.zeros((self.orbitals, self.dimensions)) if self.centres is None else self.centres

    def sites(self, tolerance: float = SAME_ATOM) -> np.ndarray:
        """Return, for each orbital, the first one that has the same centre."""
        cell = np.array(self.cell) if self.cell else np.eye(self.dimensions)
        places = self.positions @ cell / np.linalg.norm(cell, axis=1).min()
        return (np.linalg.norm(places[:, None] - places, axis=-1) <= tolerance).argmax(axis=1)

    @cached_property
    def transverse(self) -> np.ndarray:
        """The matrix (dimensions, 2) that takes the indices of a bond to two coordinates normal to the field."""
        if self.dimensions == 2:
            return np.eye(2)
        if self.band:
            return np.linalg.lstsq(self.band.bonds, self.band.transverse_bonds)[0]
        along = int(np.abs(self.field).argmax())
        projected = np.eye(3) - np.outer(np.eye(3)[along], self.field) / self.field[along]
        return np.delete(projected, along, axis=1)

    def field_direction(self, cell: np.ndarray) -> np.ndarray:
        field = np.array(self.field) @ cell
        return field / np.linalg.norm(field)

    def bulk_spacing(self, cell: np.ndarray) -> float:
        """Return the distance of the lattice planes normal to the field. Where there are none, it is V^(1/3)."""
        heights = np.abs(cell @ self.field_direction(cell))
        for largest_index in range(1, MOST_MILLER_INDEX + 1):
            spacing = heights.max() / largest_index
            if np.abs(heights / spacing - np.round(heights / spacing)).max() < WHOLE:
                return float(spacing)
        return float(np.cbrt(abs(np.linalg.det(cell))))

    @cached_property
    def heights(self) -> np.ndarray:
        """How far each primitive vector reaches along the field, over the root of a layer's area per cell.

        It is empty for an isolated layer.
        """
        if self.dimensions == 2 or not self.cell:
            return np.zeros(0)
        cell = np.array(self.cell)
        return cell @ self.field_direction(cell) * np.sqrt(self.bulk_spacing(cell) / abs(np.linalg.det(cell)))

    @cached_property
    def velocity_forms(self) -> np.ndarray:
        """For each orbital a, the zone's mean of <a|v_i v_j|a>, which is the sum of |H_ab(R)|^2 d_i d_j."""
        squares, R = np.abs(self.matrices) ** 2, self.vectors.astype(float)
        offsets = self.positions - self.positions[:, None]
        mixed = np.einsum("abi,abj->aij", np.tensordot(squares, R, (0, 0)), offsets)
        between_cells = np.tensordot(squares.sum(axis=2), R[:, :, None] * R[:, None], (0, 0))
        within = np.einsum("ab,abi,abj->aij", squares.sum(axis=0), offsets, offsets)
        return between_cells + mixed + mixed.swapaxes(1, 2) + within

    @property
    def principal_bonds(self) -> np.ndarray:
        """Two or three bonds of unit strength that have the same mean square velocity as the model."""
        squares, directions = np.linalg.eigh(self.velocity_forms.mean(axis=0))
        return np.sqrt(np.maximum(squares, 0))[:, None] * directions.T

    @cached_property
    def compact(self) -> np.ndarray:
        """The change of primitive cell that suits a mesh: its last axis crosses the layers, if there are any."""
        bonds = np.pad(self.principal_bonds, (0, 3 - self.dimensions))
        return compact_axes(bonds, np.ones(3))[: self.dimensions, : self.dimensions]

    @cached_property
    def spectral_radius(self) -> float:
        """A bound on the size of every level, counted from the mean on-site energy."""
        sizes = np.abs(self.matrices).sum(axis=(0, 2)) - np.abs(self.levels) + np.abs(self.levels - self.on_site)
        return float(sizes.max())

    @cached_property
    def sampled_levels(self) -> np.ndarray:
        return self.levels_at(self.even_points(SAMPLED_POINTS))

    @cached_property
    def edges(self) -> tuple[float, float]:
        """The lowest level and the highest. For several orbitals they are right to a few percent of their distance."""
        return self.band.edges if self.band else (float(self.sampled_levels.min()), float(self.sampled_levels.max()))

    @property
    def width(self) -> float:
        return self.edges[1] - self.edges[0]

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

    @property
    def coupling(self) -> float:
        """The root of the summed squares of all elements that join one orbital to others, at its largest."""
        squares = (np.abs(self.matrices) ** 2).sum(axis=0) * ~np.eye(self.orbitals, dtype=bool)
        return float(np.sqrt(squares.sum(axis=1).max()))

    def hermitian(self) -> TightBinding:
        """Return the model with H(-R) exactly the adjoint of H(R), and without the R that have no element."""
        kept = self.strengths > 0
        vectors, which = np.unique(
            np.concatenate([self.vectors[kept], -self.vectors[kept], 0 * self.vectors[:1]]), axis=0, return_inverse=True
        )
        matrices = np.zeros((len(vectors), self.orbitals, self.orbitals), complex)
        matrices[which.ravel()[: kept.sum()]] = self.matrices[kept] / 2
        # The vectors are sorted, so -R stands as far from the end as R from the start.
        matrices += matrices[::-1].conj().swapaxes(1, 2)
        return replace(self, vectors=vectors.astype(int), matrices=matrices)

    def misplaced_orbitals(self) -> list[str]:
        """Name those whose bonds to other orbitals would on the whole be far shorter if they lay in another cell."""
        squares = np.abs(self.matrices) ** 2 * ~np.eye(self.orbitals, dtype=bool)
        sums = squares.sum(axis=2).T @ self.vectors + squares.sum(axis=0) @ self.positions
        weights = squares.sum(axis=(0, 2))[:, None]
        mean_bonds = np.where(weights, sums / np.where(weights, weights, 1) - self.positions, 0)
        return [name for name, bond in zip(self.names, mean_bonds, strict=True) if np.abs(bond).max() > MISPLACED]

    def in_axes(self, axes: np.ndarray) -> TightBinding:
        """Return the same model in another primitive cell, where a bond has the indices axes @ n."""
        cell = tuple(map(tuple, (inverse(axes).T @ self.cell).tolist())) if self.cell else ()
        centres = None if self.centres is None else self.centres @ axes.T
        field = tuple((axes @ self.field).tolist()) if self.field else ()
        return TightBinding(self.vectors @ axes.T, self.matrices, cell, centres, None, field, self.names, self.spinors)

    def layer(self, layers: Layers) -> TightBinding:
        """Return H(R) of one layer alone, in two dimensions."""
        vectors = self.vectors @ layers.axes.T
        inside = vectors[:, 2] == 0
        return TightBinding(vectors[inside, :2], self.matrices[inside], names=self.names, spinors=self.spinors)

    def at(self, k: np.ndarray) -> np.ndarray:
        """Return H at each k, with the phases of the centres. A symmetry then acts as one matrix for all k."""
        phases = np.exp(1j * k @ self.positions.T)
        lattice_sum = np.tensordot(np.exp(1j * (k @ self.vectors.T)), self.matrices, 1)
        return phases.conj()[..., :, None] * lattice_sum * phases[..., None, :]

    def even_points(self, count: int) -> np.ndarray:
        """Return wave vectors that fill the zone more evenly than random ones: multiples of three square roots."""
        return 2 * np.pi * np.outer(np.arange(count), np.sqrt([2, 3, 5])[: self.dimensions])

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
