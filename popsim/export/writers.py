"""GeoTIFF, NetCDF and tidy CSV. The first two are packed in memory, where no write can fail."""

import csv
import io
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import IO, Any

import numpy as np

from popsim.errors import InputError
from popsim.export.cubes import Along, Cube
from popsim.formats.rasters.raster import needs_gis
from popsim.formats.rasters.reference_systems import cf_units
from popsim.formats.text import as_csv_text
from popsim.metrics.sweeps.table import described
from popsim.version import VERSION

MOST_BANDS = 65_535  # that a TIFF can hold
GDAL_CACHE_BYTES = 16 * 2**20  # or it would hold every band unpacked
CHUNK_SIDE = 1024  # cells, in NetCDF
MAKER = f"popsim {VERSION}"


def write_geotiff(cube: Cube, file: IO[bytes]) -> None:
    """North up, with a band for each time, point and class."""
    if not cube.is_plane:
        raise InputError(
            f"must be a .csv or .nc file, since {cube.name} is no map of a plane.", where="-o"
        )
    if (count := math.prod(len(axis.indices) for axis in cube.outer)) > MOST_BANDS:
        cause = (
            f"would have {count:,} bands, too many for a GeoTIFF. Pick some with --time or --at."
        )
        raise InputError(cause, where="-o")
    try:
        import rasterio
    except ImportError:
        raise InputError(
            needs_gis("is a GeoTIFF, which", ", or export to .nc"), where="-o"
        ) from None
    y, x = (axis.columns[axis.name] for axis in cube.inner)
    crs, dx = cube.result.file.crs, cube.result.file.cell_size("x")
    profile = {
        "driver": "GTiff",
        "width": len(x),
        "height": len(y),
        "count": count,
        "dtype": "float64",
        "nodata": np.nan,
        "crs": rasterio.CRS.from_wkt(crs) if crs else None,
        "transform": rasterio.Affine(dx, 0, x[0] - dx / 2, 0, -dx, y.max() + dx / 2),
        "compress": "deflate",
        "interleave": "band",
        "tiled": True,
        "bigtiff": "if_safer",
    }
    with rasterio.Env(GDAL_CACHEMAX=GDAL_CACHE_BYTES), rasterio.MemoryFile() as memory:
        with memory.open(**profile) as dataset:
            dataset.update_tags(TIFFTAG_SOFTWARE=MAKER, variable=cube.name, **_states(cube))
            for band, (_, labels, values) in enumerate(cube.pieces(), 1):
                dataset.write(values[:: -1 if y[0] < y[-1] else 1].astype(float), band)
                dataset.set_band_description(
                    band, " at ".join(filter(None, [cube.name, described(labels)]))
                )
        file.write(memory.getbuffer())


def write_netcdf(cube: Cube, file: IO[bytes]) -> None:
    """By the CF conventions, with the additions that GDAL looks for."""
    import h5netcdf

    image, axes, crs = io.BytesIO(), (*cube.outer, *cube.inner), cube.result.file.crs
    with h5netcdf.File(image, "w") as dataset:
        dataset.attrs.update({"Conventions": _chars("CF-1.8"), "source": _chars(MAKER)})
        dataset.dimensions = {axis.name: len(axis.indices) for axis in axes}
        for axis in axes:
            _add_coordinates(dataset, axis, cube)
        sides = [min(len(axis.indices), CHUNK_SIDE) for axis in cube.inner]
        chunks = (*[1] * len(cube.outer), *sides)
        packing: dict[str, Any] = {"chunks": chunks, "compression": "gzip"} if cube.inner else {}
        dims = tuple(axis.name for axis in axes)
        variable = dataset.create_variable(cube.name, dims, float, fillvalue=np.nan, **packing)
        notes = {"long_name": cube.result.about(cube.name) or cube.name, **_states(cube)}
        notes["coordinates"] = " ".join(k for axis in axes for k in axis.columns if k != axis.name)
        if crs and cube.is_plane:
            mapping = dataset.create_variable("spatial_ref", (), np.int8, data=0)
            mapping.attrs.update({"crs_wkt": _chars(crs), "spatial_ref": _chars(crs)})
            notes["grid_mapping"] = "spatial_ref"
        variable.attrs.update({key: _chars(note) for key, note in notes.items() if note})
        for places, _, values in cube.pieces():
            variable[places] = values
    file.write(image.getbuffer())


def write_csv(cube: Cube, file: IO[bytes]) -> None:
    """A row for each value, but none for the cells outside the habitat. Null is an empty cell."""
    _write_rows(_tidy_rows(cube), file)


def write_table(table: Mapping[str, np.ndarray], file: IO[bytes]) -> None:
    rows = (table, *zip(*(column.tolist() for column in table.values()), strict=True))
    _write_rows((["" if v != v else _as_cell(v) for v in row] for row in rows), file)


def _write_rows(rows: Iterable[Iterable[Any]], file: IO[bytes]) -> None:
    text = io.TextIOWrapper(file, "utf-8", newline="")
    csv.writer(text, lineterminator="\n").writerows(rows)
    text.detach()


def _as_cell(value: Any) -> Any:
    return as_csv_text(value) if isinstance(value, str) else value


def _tidy_rows(cube: Cube) -> Iterator[Iterable[Any]]:
    habitat = cube.habitat
    # x before y, as R's rast() takes them.
    inner = cube.inner[::-1] if cube.is_plane else cube.inner
    headings = [key for axis in (*cube.outer, *inner) for key in axis.columns]
    yield map(as_csv_text, [*headings, cube.name])
    grids = np.meshgrid(*(axis.columns[axis.name] for axis in cube.inner), indexing="ij")
    kept: Any = ... if habitat is None else habitat
    places = [grid[kept].ravel().tolist() for grid in (grids[::-1] if cube.is_plane else grids)]
    states = list(map(as_csv_text, cube.result.variables)) if cube.name == "cell" else None
    for _, labels, values in cube.pieces():
        cells = map(_as_cell, labels.values())
        numbers = np.ravel(values[kept]).tolist()
        column = ("" if n != n else states[int(n)] if states else n for n in numbers)
        yield from zip(*map(itertools.repeat, cells), *places, column, strict=False)


WRITERS: dict[str, Callable[[Cube, IO[bytes]], None]] = {
    ".tif": write_geotiff,
    ".tiff": write_geotiff,
    ".nc": write_netcdf,
    ".csv": write_csv,
}


def _states(cube: Cube) -> dict[str, str]:
    """Of an automaton, whose sites hold their numbers from 0."""
    return {"states": " ".join(cube.result.variables)} if cube.name == "cell" else {}


def _chars(text: str) -> np.bytes_:
    """As NetCDF's classic text, since some readers pass over its newer strings."""
    return np.bytes_(text.encode())


def _add_coordinates(dataset: Any, axis: Along, cube: Cube) -> None:
    for key, values in axis.columns.items():
        is_text = values.dtype.kind in "OU"
        data = values.astype(object) if is_text else values.astype(float)
        variable = dataset.create_variable(key, (axis.name,), str if is_text else float, data=data)
        if axis in cube.inner and key in ("x", "y"):
            notes = {"axis": key.upper(), "standard_name": f"projection_{key}_coordinate"}
            notes["units"] = cf_units(cube.result.file.crs) or ""
            variable.attrs.update({name: _chars(note) for name, note in notes.items() if note})
