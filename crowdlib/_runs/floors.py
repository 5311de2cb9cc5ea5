"""The floor under a result, and the density of people on a part of it."""

import numpy as np
import shapely
import xarray
from shapely import Geometry

from crowdlib._checks import Floats
from crowdlib._errors import InputError, brief
from crowdlib._floor_plans import shapes
from crowdlib._grid.passages import cavities, filled_obstacles
from crowdlib._grid.raster import Raster
from crowdlib._scenario.loading import load_scenario
from crowdlib._scenario.schema import Scenario
from crowdlib._solvers.grid import Lattice

_NOTHING = 1e-5  # cells of floor; so little is rounding, where an area ends at a wall


def raster_of(result: xarray.Dataset, scenario: Scenario) -> Raster:
    """The floor on a result's own grid, which an earlier release may have made a cell smaller."""
    h = scenario.numerics.cell_size
    lattice = Lattice(result.sizes.get("y", 0), result.sizes.get("x", 0))
    usual = Lattice.covering(scenario.walkable.bounds, h)
    middle = np.reshape(scenario.walkable.bounds, (2, 2)).mean(axis=0)
    for axis, centre, count, full in zip(
        "xy", middle, (lattice.columns, lattice.rows), (usual.columns, usual.rows), strict=True
    ):
        centres = centre + h * (np.arange(count) - (count - 1) / 2)
        if count < max(full - 1, 1) or abs(result[axis].values - centres).max() > 1e-3 * h:
            raise InputError(
                "The result is only a part of the floor. Pass it with all its x and y, in order."
            )
    return Raster(scenario.walkable, filled_obstacles(scenario), h, lattice)


def density_in(result: xarray.Dataset, area: Geometry | str | None = None) -> xarray.DataArray:
    """The people per m² of the floor within an area, over ``[time, crowd]``.

    ``area`` is a shapely polygon or its WKT, in m; by default, the whole floor. Walls, obstacles
    and whatever lies outside the building do not count as floor. A cell that the area cuts gives
    its people in proportion to its floor. A mean of ``result.density`` reads too low instead,
    since that is per m² of whole cells, walls included.

    Here 20 people stand on 10 m² of a room, and the last area is half outside it:

    >>> from crowdlib import Scenario, simulate
    >>> corner = "POLYGON ((0 0, 5 0, 0 4, 0 0))"
    >>> result = simulate(Scenario(
    ...     duration=1,
    ...     walkable="POLYGON ((0 0, 10 0, 10 4, 0 4, 0 0))",
    ...     exits={"door": "LINESTRING (10 1, 10 3)"},
    ...     crowds={"A": {"start": {"area": corner, "people": 20}}},
    ... ))
    >>> density_in(result).sel(time=0).round(3).item()
    0.5
    >>> density_in(result, "POLYGON ((-1 0, 1 0, 1 1, -1 1, -1 0))").sel(time=0).round(3).item()
    2.0
    """
    if not isinstance(result, xarray.Dataset) or "density" not in result:
        raise InputError("result must be a dataset from simulate, or from xarray.open_dataset.")
    scenario = load_scenario(result)
    raster = raster_of(result, scenario)
    hollow = cavities(raster, scenario.exits.values())
    shares, size = np.ones(raster.shape), raster.drawn.area - hollow.area
    if area is not None:
        shape, floor = _as_area(area), raster.outline - hollow
        part = shapely.MultiPolygon(shapes.polygons(floor & raster.to_cells(shape)))
        if (cover := raster.cover(part)).sum() < _NOTHING:
            raise InputError(
                f"area: the shape at {shapes.place(shape)} holds no floor. Move it onto the "
                "walkable area, clear of the obstacles, and give it in metres."
            )
        shares = _shares(cover, raster.cover(raster.drawn))
        size *= part.area / floor.area  # as a share, since on the grid a thin wall takes some floor

    density = result["density"].transpose(..., "y", "x")
    means = xarray.zeros_like(density.isel(y=0, x=0, drop=True), float)
    for index in np.ndindex(means.shape):  # one field at a time, since a result may be on disk
        means.values[index] = (density.variable[index].values * shares).sum() / size
    means.attrs = {"units": "people/m^2", "long_name": "density on the floor within the area"}
    return means.rename("density_in")


def _as_area(area: object) -> Geometry:
    try:
        shape = shapes.from_wkt(area) if isinstance(area, str) else area
        if not isinstance(shape, Geometry):
            raise InputError(f"expected WKT or a shapely polygon, not {brief(area)}.")
        areas, lines = shapes.areas_and_lines(shape)
        if lines or not areas:
            raise InputError(
                "the shape must be an area, such as POLYGON ((0 0, 4 0, 4 3, 0 0)). "
                "To count the people who cross a line, add it to the scenario's lines."
            )
    except InputError as error:
        raise InputError(f"area: {error}") from None
    return shapes.merge_areas(areas)


def _shares(part: Floats, whole: Floats) -> Floats:
    """The share of each cell's people who stand on a part of its floor.

    An earlier release may have had people in a cell that has no floor on today's grid. They go
    with the nearest cell that has some.
    """
    from scipy.ndimage import distance_transform_edt

    nearest = tuple(distance_transform_edt(whole == 0, return_distances=False, return_indices=True))
    return part[nearest] / whole[nearest]
