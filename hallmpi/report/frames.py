"""The columns of a run as a pandas DataFrame or an xarray Dataset. Both libraries are optional."""

from __future__ import annotations

import importlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.columns import T_KELVIN

AXES = ("scan", "method", "U", "J", "n", "mu", "scattering_rate", "T")
MOST_CELLS_PER_ROW, FEW_CELLS = 100, 100_000  # a larger grid that is emptier than this is refused

Columns = Mapping[str, np.ndarray]


def _library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ImportError(
            f"to_{name}() needs {name}, which is optional. Install it with `pip install {name}`."
        ) from None


def data_frame(columns: Columns, units: Mapping[str, str], about: Mapping[str, str]) -> Any:
    frame = _library("pandas").DataFrame(dict(columns))
    frame.attrs.update(about, units=dict(units))
    return frame


def dataset(columns: Columns, units: Mapping[str, str], about: Mapping[str, str], is_mu_given: bool) -> Any:
    """Each axis that has several values is a dimension. Combinations that no row has are NaN, or empty text."""
    xarray = _library("xarray")
    axes = {
        name: np.unique(columns[name], return_inverse=True) for name in AXES if name != ("n" if is_mu_given else "mu")
    }
    dimensions = [name for name, (values, _) in axes.items() if len(values) != 1]
    shape, rows = [len(axes[name][0]) for name in dimensions], len(columns["T"])
    if math.prod(shape) > max(MOST_CELLS_PER_ROW * rows, FEW_CELLS):
        raise InputError(
            f"these {rows} rows would spread over a grid of {math.prod(shape)} cells. Choose one scan first, as in "
            f'select(scan="{columns["scan"][0]}"), or use to_pandas().'
        )
    places = (
        np.ravel_multi_index([axes[name][1] for name in dimensions], shape)
        if dimensions and rows
        else np.zeros(rows, int)
    )
    if len(np.unique(places)) < rows:
        raise InputError(
            "two rows lie at the same point, so they fit no grid. Choose one with select(), or use to_pandas()."
        )

    def described(name: str) -> dict[str, str]:
        return {"units": units[name]} if name in units else {}

    def on_grid(values: np.ndarray) -> np.ndarray:
        grid = np.full(math.prod(shape), "" if values.dtype.kind == "U" else np.nan, values.dtype)
        grid[places] = values
        return grid.reshape(shape)

    coordinates = {name: values for name, (values, _) in axes.items()}
    if T_KELVIN.name in columns:
        coordinates[T_KELVIN.name] = columns[T_KELVIN.name][np.unique(columns["T"], return_index=True)[1]]

    def coordinate(name: str, values: np.ndarray) -> tuple[Any, ...]:
        along = "T" if name == T_KELVIN.name else name
        return (along, values, described(name)) if along in dimensions else ((), values[0], described(name))

    return xarray.Dataset(
        {name: (dimensions, on_grid(own), described(name)) for name, own in columns.items() if name not in coordinates},
        {name: coordinate(name, values) for name, values in coordinates.items()},
        dict(about),
    )
