"""Where the band's own axes lie in space. `hall` does not need that, but a resistivity does."""

from __future__ import annotations

import numpy as np

from ..lattice.dispersion import Dispersion
from .cell import Cell

MOST_MILLER_INDEX = 6  # planes with higher ones are no layers
WHOLE = 1e-3  # how far from whole numbers the indices may be; files give their cells to a few digits
ALONG_FIELD = 1e-6  # x is so close to the field that y takes its place


def _field_direction(band: Dispersion, vectors: np.ndarray) -> np.ndarray:
    field = np.array(band.field) @ vectors
    return field / np.linalg.norm(field)


def _bulk_spacing(band: Dispersion, vectors: np.ndarray) -> float:
    """Return the distance of the lattice planes normal to the field. Where there are none, it is V^(1/3)."""
    heights = np.abs(vectors @ _field_direction(band, vectors))
    for largest_index in range(1, MOST_MILLER_INDEX + 1):
        spacing = heights.max() / largest_index
        if np.abs(heights / spacing - np.round(heights / spacing)).max() < WHOLE:
            return float(spacing)
    return float(np.cbrt(abs(np.linalg.det(vectors))))


def layer_spacing(band: Dispersion, cell: Cell | None, volume: float | None, given: float | None) -> float | None:
    """Return the thickness of one layer in cm, if it is known."""
    if band.dimensions == 3:
        return cell.centimetres * _bulk_spacing(band, cell.vectors) if cell and cell.centimetres else None
    return volume / cell.size if volume and cell and cell.size else given


def _unit_area(axes: np.ndarray) -> np.ndarray:
    return axes / np.sqrt(abs(np.linalg.det(axes)))


def cartesian_axes(band: Dispersion, vectors: np.ndarray) -> np.ndarray:
    """Return the axes of `transverse_bonds` as rows, in units of the root of the area that a layer has per site.

    Without `vectors` we take the cell in which the band's mean square velocity is isotropic. That is the true
    one wherever there is a three-, four- or sixfold axis.
    """
    if not len(vectors):
        weighted = band.transverse_bonds * band.strengths[:, None]
        return _unit_area(np.linalg.cholesky(np.linalg.inv(weighted.T @ weighted)))
    if band.dimensions == 2:
        return _unit_area(vectors)
    field = _field_direction(band, vectors)
    x, y, _ = np.eye(3) - np.outer(field, field)
    along = x if np.linalg.norm(x) > ALONG_FIELD else y
    plane = np.array([along, np.cross(field, along)]) / np.linalg.norm(along)
    axes, *_ = np.linalg.lstsq(band.transverse_bonds, band.bonds @ vectors @ plane.T)
    return axes * np.sqrt(_bulk_spacing(band, vectors) / abs(np.linalg.det(vectors)))
