"""Where the band's own axes lie in space. `hall` does not need that, but a resistivity does."""

from __future__ import annotations

import numpy as np

from ..lattice.tight_binding import TightBinding
from .cell import Cell, transverse_axes


def layer_spacing(model: TightBinding, cell: Cell | None, volume: float | None, given: float | None) -> float | None:
    """Return the thickness of one layer in cm, if it is known."""
    if model.dimensions == 3:
        return cell.centimetres * model.bulk_spacing(cell.vectors) if cell and cell.centimetres else None
    return volume / cell.size if volume and cell and cell.size else given


def _unit_area(axes: np.ndarray) -> np.ndarray:
    return axes / np.sqrt(abs(np.linalg.det(axes)))


def cartesian_axes(model: TightBinding, vectors: np.ndarray) -> np.ndarray:
    """Return the model's two axes normal to the field, in units of the root of the area that a layer has per cell.

    Without `vectors` we take the cell in which the band's mean square velocity is isotropic. That is the true
    one wherever there is a three-, four- or sixfold axis.
    """
    if band := model.band:
        bonds, transverse, strengths = band.bonds, band.transverse_bonds, band.strengths
    else:
        bonds = model.principal_bonds if not len(vectors) else np.eye(model.dimensions)
        transverse, strengths = bonds @ model.transverse, np.ones(len(bonds))
    if not len(vectors):
        weighted = transverse * strengths[:, None]
        return _unit_area(np.linalg.cholesky(np.linalg.inv(weighted.T @ weighted)))
    if model.dimensions == 2:
        return _unit_area(vectors)
    plane = transverse_axes(model.field_direction(vectors))
    axes, *_ = np.linalg.lstsq(transverse, bonds @ vectors @ plane.T)
    return axes * np.sqrt(model.bulk_spacing(vectors) / abs(np.linalg.det(vectors)))
