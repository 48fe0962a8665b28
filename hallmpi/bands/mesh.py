"""Meshes of the zone that suit a model's layers and its point group, cut into tiles that ranks can share.

The axes are the model's compact ones, each with a number of points in proportion to the velocity along it. In a
centred lattice of layers the third vector leans, and a rotation then mixes the third axis with the others, which would
force equal numbers on all. So the mesh is sheared until its third axis stands upright.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._kernels.wedge import orbit_sizes
from ..lattice.basis import inverse
from ..lattice.symmetry import SAME_CENTRE, PointGroup
from ..lattice.tight_binding import TightBinding
from .vertices import FourierSeries

SMALLEST_MESHES = (12, 18)  # each is doubled again and again; multiples of 6 hold the corners of any regular zone
TILE_WORK = 150_000  # irreducible points times `point_work`, which takes some tens of milliseconds
# Beyond so many orbitals the matrices of all lanes outgrow the cache, and BLAS on one k-point at a time is as fast.
MOST_IN_LANES = 40
FEWEST_POINTS_IN_LANES = 48  # of a tile, so that few lanes stay empty
SMALL_MATRIX_OVERHEAD = 10
KEPT_BYTES = 100e6  # a mesh whose vertices fit into this keeps them for the next pass
MOST_LEANING = 48  # the largest denominator of a shear, which is at most the order of the group


def mesh_ladder() -> Iterator[int]:
    return (size * 2**doublings for doublings in itertools.count() for size in SMALLEST_MESHES)


def point_work(orbitals: int) -> int:
    return orbitals**3 + SMALL_MATRIX_OVERHEAD


def tile_points(orbitals: int) -> float:
    return max(TILE_WORK / point_work(orbitals), FEWEST_POINTS_IN_LANES if orbitals <= MOST_IN_LANES else 1)


def points_along(speeds: np.ndarray, size: float) -> np.ndarray:
    """An axis with hardly any dispersion still gains a point as the mesh doubles, so that its error shows."""
    return np.maximum(size * speeds / speeds.max(), max(math.log2(size) - 2, 1))


class Tile(NamedTuple):
    vertices: np.ndarray  # (k, 1 or all, orbitals, orbitals), packed
    weights: np.ndarray  # the share of the zone for which each point stands


def _in_three_dimensions(matrix: np.ndarray) -> np.ndarray:
    whole = np.eye(3, dtype=matrix.dtype)
    whole[: len(matrix), : len(matrix)] = matrix
    return whole


class Zone:
    """What all meshes of a model and a point group share. `along_field` asks for the velocity along the field too."""

    def __init__(self, model: TightBinding, group: PointGroup, along_field: bool = False) -> None:
        self.model, self.group = model, group
        axes = _in_three_dimensions(model.compact)
        on_k = np.array([inverse(axes).T @ _in_three_dimensions(each.matrix) @ axes.T for each in group.operations])
        # Where the layers are kept, k_3 goes to +-k_3 + u.k. Measured from shear.k, it goes to its own +-.
        keeps_layers = not on_k[:, :2, 2].any()
        self.shear = -np.mean(on_k[:, 2, :2] * on_k[:, 2, 2:], axis=0) if keeps_layers else np.zeros(2)
        self.period = next(
            m for m in range(1, MOST_LEANING + 1) if np.allclose(m * self.shear, (m * self.shear).round())
        )
        from_sheared = np.eye(3)
        from_sheared[2, :2] = self.shear
        self.on_mesh = (np.linalg.inv(from_sheared) @ on_k @ from_sheared).round().astype(int)
        to_indices = (from_sheared.T @ axes)[:, : model.dimensions]
        self.heights: np.ndarray = np.zeros(0)
        self.leaning: np.ndarray = np.zeros(2)
        if along_field and len(model.heights):
            self.heights, self.leaning = self._split_heights()
        self.series = FourierSeries(model, model.vectors @ to_indices.T, self.heights)
        # The root mean square velocity of the fastest orbital along each axis; equal along axes that the group mixes.
        speeds = np.sqrt(np.einsum("ij,ajk,ik->ia", to_indices, model.velocity_forms, to_indices).max(axis=1))
        self.speeds = (self.on_mesh.any(axis=0) * speeds).max(axis=1)

    def _split_heights(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the part of the heights that the group at most reverses, and the rest along the other two axes.

        There is a rest only if the hoppings have more symmetry than the cell.
        """
        model = self.model
        images = np.array([each.matrix @ model.heights for each in self.group.operations])
        kept = np.mean(images * np.sign(images @ model.field)[:, None], axis=0) * np.sign(model.heights @ model.field)
        return kept, np.linalg.lstsq(model.transverse, model.heights - kept)[0]

    def shape(self, size: int) -> tuple[int, ...]:
        """Return the points along each axis, of which the fastest has `size`."""
        return self.shape_with(points_along(self.speeds, size))

    def shape_with(self, counts: np.ndarray) -> tuple[int, ...]:
        """Return the smallest that has at least so many."""
        first, second, third = (math.ceil(count) for count in counts.round(6))
        return first, second, self.period * math.ceil(third / self.period) if self.model.dimensions == 3 else 1

    def irreducible_points(self, size: int) -> float:
        """About; the points on the planes of symmetry count for more."""
        return math.prod(self.shape(size)) / len(self.group.operations)

    def symmetrised(self, tensors: np.ndarray) -> np.ndarray:
        """Return the mean over the group of tensors whose last axis is (xx, yy, xy)."""
        plane = self.model.transverse
        turns = np.linalg.pinv(plane) @ np.array([each.matrix for each in self.group.operations]) @ plane
        mean = np.einsum("gia,...ij,gjb->...ab", turns, tensors[..., [[0, 2], [2, 1]]], turns) / len(turns)
        return mean[..., [0, 1, 0], [0, 1, 1]]

    def symmetrised_diagonal(self, matrix: np.ndarray) -> np.ndarray:
        """Return that of the mean over the group of a matrix in the orbitals."""
        sites = self.model.sites(SAME_CENTRE)
        on_site = matrix * (sites[:, None] == sites)
        return np.mean([operation.acting_on(on_site).diagonal() for operation in self.group.operations], axis=0)


class Mesh:
    """The mesh through k = 0. Its tiles are the same for any number of ranks."""

    def __init__(self, zone: Zone, size: int, shape: tuple[int, ...] = ()) -> None:
        self.zone, self.size, self.shape = zone, size, np.array(shape or zone.shape(size))
        points, orbitals = int(self.shape.prod()) / len(zone.group.operations), zone.model.orbitals
        self._rows = int(self.shape[1] * self.shape[2])
        # A tile takes every so-manieth row. A step that shares no factor with the mesh gives each a fair sample.
        self.tiles = min(math.ceil(points / tile_points(orbitals)), self._rows)
        while 1 < self.tiles < self._rows and math.gcd(self.tiles, self._rows) > 1:
            self.tiles += 1
        self._waves = zone.series.waves(2 * np.pi / self.shape[0] * np.arange(self.shape[0]))
        self._is_kept = points * zone.series.count * orbitals**2 * np.dtype(float).itemsize < KEPT_BYTES
        self._kept: dict[int, Tile] = {}

    def _points(self, index: int) -> Iterator[np.ndarray]:
        """Yield the tile's rows that have irreducible points, and the size of the orbit of each of their points."""
        rows = np.arange(index, self._rows, self.tiles)
        twist = (self.zone.shear * self.shape[2]).round().astype(int)
        sizes = orbit_sizes(rows, self.shape, self.zone.on_mesh, twist)
        yield from (part[sizes.any(axis=1)] for part in (rows, sizes))

    def _computed(self, index: int, count: int) -> Tile:
        rows, sizes = self._points(index)
        j3, j2 = np.divmod(rows, self.shape[1])
        series, orbitals = self.zone.series, self.zone.model.orbitals
        coefficients = series.rows(2 * np.pi / self.shape[1] * j2, 2 * np.pi / self.shape[2] * j3, count)
        row_of, j1 = np.nonzero(sizes)
        vertices, waves = np.empty((len(j1), count * orbitals**2)), self._waves[j1]
        ends = np.searchsorted(row_of, np.arange(len(rows) + 1)).tolist()
        for own, start, stop in zip(coefficients, ends, ends[1:], strict=False):
            np.dot(waves[start:stop], own, out=vertices[start:stop])
        return Tile(vertices.reshape(len(j1), count, orbitals, orbitals), sizes[row_of, j1] / self.shape.prod())

    def tile(self, index: int, with_derivatives: bool) -> Tile:
        if not self._is_kept:
            return self._computed(index, self.zone.series.count if with_derivatives else 1)
        if index not in self._kept:
            self._kept[index] = self._computed(index, self.zone.series.count)
        return self._kept[index]
