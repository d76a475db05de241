"""A variable of a NetCDF file, through xarray. Its rows are turned north up, like a GeoTIFF's."""

import contextlib
import functools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from popsim.errors import InputError
from popsim.formats import hdf5
from popsim.formats.names import fold, match_name, suggestion
from popsim.formats.rasters.no_data import without_fills
from popsim.formats.rasters.raster import (
    NOWHERE,
    Georeference,
    Raster,
    RasterFile,
    Window,
    check_shape,
    georeference,
    needs_gis,
    window_shape,
)
from popsim.formats.rasters.reference_systems import WGS_84, as_wkt, projection_of
from popsim.formats.text import excerpt, read_start

NETCDF_STARTS = (b"CDF\x01", b"CDF\x02", hdf5.SIGNATURE)
# What an axis is called, by its name or by its attribute axis, standard_name or units.
DEGREES = {
    "x": {"lon", "long", "longitude", "degrees_east", "degree_east", "degrees_e"},
    "y": {"lat", "latitude", "degrees_north", "degree_north", "degrees_n"},
}
LENGTHS = {
    "x": {"x", "easting", "projection_x_coordinate", "grid_longitude"},
    "y": {"y", "northing", "projection_y_coordinate", "grid_latitude"},
}
CRS_ATTRIBUTES = ("crs_wkt", "spatial_ref", "esri_pe_string", "proj4", "proj4text", "epsg_code")
UNEVEN = 0.05  # of a cell: more than float32 rounds by, or a Gaussian grid's latitudes differ


def open_netcdf(path: Path, variable: str | None) -> RasterFile:
    name = str(path)
    with _opened(path) as dataset:
        array = dataset[variable := _chosen(dataset, variable, name)]
        y, x = _horizontal(array, name)
        others = [dim for dim in array.dims if dim not in (y, x) and array.sizes[dim] != 1]
        if len(others) > 1 or array.dtype.kind not in "biuf" or not array.size:
            cause = f"has {variable} on the axes {', '.join(array.dims)}, of type {array.dtype}."
            raise InputError(f"{cause} Save numbers on y, x and at most one more axis.", where=name)
        place, flips = _place(dataset, array, (y, x), path)
        count = array.sizes[others[0]] if others else 1
        labels = array[others[0]].values if others else np.zeros(1)
        bands = tuple(map(str, labels)) if labels.dtype.kind in "OU" else ("",) * count
        read = functools.partial(_read, path, variable, (y, x), flips)
        return RasterFile(name, (array.sizes[y], array.sizes[x]), place, bands, read)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import xarray

    options: dict[str, Any] = {"engine": "scipy"}
    try:
        if read_start(path, len(hdf5.SIGNATURE)) == hdf5.SIGNATURE:
            options = {
                "engine": "h5netcdf",
                "phony_dims": "sort",
                "driver_kwds": {"locking": False},
            }
            if link := hdf5.links_in(str(path)):
                cause = f"points at other data in the place of {link!r}. Save the values in it."
                raise InputError(cause, where=str(path))
        with warnings.catch_warnings(action="ignore"):
            options |= {"decode_times": False, "decode_timedelta": False, "cache": False}
            with xarray.open_dataset(path.absolute(), **options) as dataset:
                yield dataset
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError, IndexError, RuntimeError) as error:
        cause = f"is a damaged NetCDF file ({excerpt(str(error))}). Download or save it again."
        raise InputError(cause, where=str(path)) from None


def _chosen(dataset: Any, written: str | None, name: str) -> str:
    bounds = {array.attrs.get("bounds") for array in dataset.variables.values()}
    known = [
        key for key, array in dataset.data_vars.items() if array.ndim > 1 and key not in bounds
    ]
    if not known:
        raise InputError("has no variable with two axes. Is it the right file?", where=name)
    if written is None and len(known) > 1:
        cause = f"has several variables. Add, say, `variable: {known[0]}`. {suggestion('', known)}"
        raise InputError(cause, where=name)
    if (found := known[0] if written is None else match_name(written, known)) is None:
        cause = f"has no variable {excerpt(str(written))}. {suggestion(str(written), known)}"
        raise InputError(cause, where=name)
    return found


def _words(array: Any, dim: str) -> set[str]:
    attributes = array[dim].attrs
    return {fold(str(w)) for w in (dim, *map(attributes.get, ("axis", "standard_name", "units")))}


def _horizontal(array: Any, name: str) -> tuple[str, str]:
    """Where they are not marked, the last two axes, as is the convention."""
    y, x = (
        [dim for dim in array.dims if _words(array, dim) & (DEGREES[axis] | LENGTHS[axis])]
        for axis in "yx"
    )
    if len(y) == len(x) == 1 and y != x:
        return y[0], x[0]
    if y or x:
        cause = (
            f"has {array.name} on the axes {', '.join(array.dims)}, which are not one y and one x."
        )
        raise InputError(f"{cause} Choose another `variable`.", where=name)
    return array.dims[-2:]


def _place(
    dataset: Any, array: Any, dims: tuple[str, str], path: Path
) -> tuple[Georeference, tuple[bool, ...]]:
    """And whether each axis has to be turned round."""
    if any(dim not in array.coords or array[dim].dtype.kind not in "iuf" for dim in dims):
        return NOWHERE, (False, False)
    crs = _reference_system(dataset, array, dims[1], path)
    metres = projection_of(crs).metres
    in_kilometres = metres and _words(array, dims[1]) & {"km", "kilometer", "kilometers"}
    unit = 1000 / metres if metres and in_kilometres else 1
    y, x = (array[dim].values.astype(float) * unit for dim in dims)
    steps = [(c[-1] - c[0]) / (len(c) - 1) if len(c) > 1 else 0 for c in (y, x)]
    for dim, centres, step in zip(dims, (y, x), steps, strict=True):
        even = centres[0] + step * np.arange(len(centres))
        if not np.abs(centres - even).max() <= UNEVEN * abs(step):
            cause = f"has uneven steps along {dim}. Put it on a regular grid, as cdo remapbil does."
            raise InputError(cause, where=str(path))
    height, width = abs(steps[0] or steps[1]), abs(steps[1] or steps[0])
    transform = width, 0.0, x.min() - width / 2, 0.0, -height, y.max() + height / 2
    place = georeference(tuple(map(float, transform)), crs, len(y), str(path))  # type: ignore[arg-type]
    return place, (steps[0] > 0, steps[1] < 0)


def _reference_system(dataset: Any, array: Any, x: str, path: Path) -> str:
    mapping = dataset.variables.get(str(array.attrs.get("grid_mapping", "")).partition(":")[0])
    given = {**dataset.attrs, **array.attrs, **({} if mapping is None else mapping.attrs)}
    try:
        for text in (str(given[key]).strip() for key in (*CRS_ATTRIBUTES, "crs") if key in given):
            if crs := as_wkt(text):
                return crs
        if given.get("grid_mapping_name", "latitude_longitude") != "latitude_longitude":
            return _from_parameters(path, array.name)
    except ImportError:
        if not _words(array, x) & DEGREES["x"]:
            raise InputError(needs_gis("has a reference system that"), where=str(path)) from None
    return WGS_84 if _words(array, x) & DEGREES["x"] else ""


def _from_parameters(path: Path, variable: str) -> str:
    """GDAL knows the projections of the CF conventions."""
    import rasterio

    if '"' in f"{path.absolute()}{variable}":
        return ""
    try:
        with rasterio.open(f'NETCDF:"{path.absolute()}":{variable}', driver="netCDF") as dataset:
            return dataset.crs.to_wkt() if dataset.crs else ""
    except rasterio.errors.RasterioError:
        return ""


def _read(
    path: Path,
    variable: str,
    dims: tuple[str, str],
    flips: tuple[bool, ...],
    band: int,
    window: Window,
) -> Raster:
    with _opened(path) as dataset:
        array = dataset[variable]
        check_shape(window_shape(tuple(array.sizes[dim] for dim in dims), window), str(path))
        chosen: dict[str, Any] = {dim: band * (size > 1) for dim, size in array.sizes.items()}
        for dim, span, flip in zip(dims, window or [slice(None)] * 2, flips, strict=True):
            first, end, _ = span.indices(count := array.sizes[dim])
            chosen[dim] = slice(count - end, count - first) if flip else slice(first, end)
        values = array.isel(chosen).transpose(*dims).values
        values = np.array(np.flip(values, tuple(np.flatnonzero(flips))), float, order="C")
    return without_fills(Raster(values), str(path))
