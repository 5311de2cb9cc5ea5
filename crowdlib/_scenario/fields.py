"""A start density that varies over the floor: a table, made from a function or a DataArray."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
import shapely
from pydantic import PlainValidator, model_validator
from shapely import Geometry

from crowdlib._checks import Floats, non_negative_array, positive, real_array
from crowdlib._errors import InputError
from crowdlib._models import tables
from crowdlib._scenario.values import KeyProblem, NumberRows, Numbers, Part, number, one_of
from crowdlib._solvers.grid import Lattice

MAX_POINTS = 2_000_000  # more would not fit in a scenario file
_AMPLE = 40_000  # a function is sampled finer than the grid, as long as this many points suffice


class DensityTable(Part):
    """People/m² in cells with the centres ``x`` and ``y``, ``per`` m² of floor or of whole cell."""

    x: Numbers
    y: Numbers
    values: NumberRows
    per: Annotated[str, one_of("floor", "cell")] = "floor"

    @model_validator(mode="after")
    def _well_formed(self) -> Self:
        for key in "xy":
            if not len(centres := getattr(self, key)) or (np.diff(centres) <= 0).any():
                raise KeyProblem("list the centres in rising order, each once.", key)
        if not 1 < len(self.x) * len(self.y) <= MAX_POINTS:
            raise InputError(f"a density field has from 2 to {MAX_POINTS:,} values. Resample it.")
        if [len(row) for row in self.values] != [len(self.x)] * len(self.y):
            raise KeyProblem(
                f"give a row for each of the {len(self.y)} values of y, with a number for each "
                f"of the {len(self.x)} values of x.",
                "values",
            )
        non_negative_array("the density", self.values)
        return self

    def __repr__(self) -> str:
        return tables.label("density", self.x, self.y, self.values)

    __str__ = __repr__

    def edges(self) -> list[Floats]:
        """The cells' edges along x and along y. The cells of a single row or column are square."""
        found = []
        for centres, other in (self.x, self.y), (self.y, self.x):
            steps = np.diff(centres) if len(centres) > 1 else np.diff(other)[:1]
            padded = np.array([centres[0] - steps[0], *centres, centres[-1] + steps[-1]])
            found.append((padded[1:] + padded[:-1]) / 2)
        return found


def _from_array(array: Any) -> DensityTable:
    is_frame = "time" in array.coords or array.attrs.get("long_name") == "density"
    array = array.squeeze(
        [name for name in array.dims if name not in ("x", "y") and array.sizes[name] == 1]
    )
    if set(array.dims) != {"x", "y"} or not {"x", "y"} <= set(array.coords):
        raise InputError(
            f"a density needs the dimensions y and x with coordinates in metres, but this has "
            f"{array.dims}. From a result, take one frame: result.density.sel(time=30, crowd='A')."
        )
    array = array.sortby(["y", "x"]).transpose("y", "x")
    keys = {name: real_array(name, array[name].values) for name in "xy"}
    values = non_negative_array("the density", array.values)
    return DensityTable.model_validate(
        keys | {"values": values, "per": "cell" if is_frame else "floor"}
    )


def _density(value: Any) -> Any:
    if hasattr(value, "dims") and hasattr(value, "coords") and not isinstance(value, Mapping):
        return _from_array(value) if value.ndim else _density(value.item())
    if isinstance(value, Mapping | DensityTable):
        return DensityTable.model_validate(value)
    if callable(value):
        return value  # until the floor and the cell size are known; see sample_density
    if isinstance(value, list | tuple) or np.ndim(value):
        raise InputError("a bare array has no x and y. Give an xarray.DataArray, or a function.")
    return positive("the value", number(value), or_zero=True)


def sample_density(
    function: Any, bounds: tuple[float, ...], area: Geometry, cell_size: float
) -> DensityTable:
    """A function's means over the grid's cells, or parts of them. It must hold within ``area``."""
    grid = Lattice.covering(bounds, cell_size)
    if (count := grid.rows * grid.columns) > MAX_POINTS:
        raise InputError(
            f"a function would be sampled in {count:,} cells; the limit is {MAX_POINTS:,}. "
            "Raise numerics.cell_size, or give a coarser DataArray."
        )
    parts = min(max(math.isqrt(_AMPLE // count), 1), 4)
    side, centre = cell_size / parts, np.reshape(bounds, (2, 2)).mean(axis=0)
    x, y = (
        middle + side * (np.arange(n * parts) + 0.5 - n * parts / 2)
        for middle, n in zip(centre, (grid.columns, grid.rows), strict=True)
    )
    gauss = side / math.sqrt(12) * np.array([-1, 1])
    xs, ys = np.meshgrid((x[:, None] + gauss).ravel(), (y[:, None] + gauss).ravel())
    values = tables.attempt("density", function, xs, ys)
    if (faulty := ~tables.is_valid(values)).any():
        within = shapely.contains_xy(area, xs[faulty], ys[faulty])
        tables.sample("density", function, xs[faulty][within], ys[faulty][within])  # may raise
    means = np.where(faulty, 0.0, values).reshape(len(y), 2, len(x), 2).mean(axis=(1, 3))
    return DensityTable.model_validate({"x": x, "y": y, "values": means})


Density = Annotated[float | DensityTable, PlainValidator(_density)]
