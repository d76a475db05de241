"""GeoTIFF files, through rasterio."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from popsim.errors import InputError
from popsim.formats.rasters.no_data import clear_marker, without_fills
from popsim.formats.rasters.raster import Raster, check_shape, in_degrees, with_cells
from popsim.formats.text import read_start

TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def read_geotiff(path: Path) -> Raster:
    """Read the one band, with its scale and offset applied."""
    name = str(path)
    try:
        import rasterio
    except ImportError:
        raise InputError(
            'is a GeoTIFF, which needs the gis extra. Run pip install ".[gis]" in a clone of '
            "popsim, or save the map as an ESRI ASCII grid.",
            where=name,
        ) from None
    # GDAL opens a mask beside the file in any format, and some formats point at other sources.
    for mask in path.parent.iterdir():
        if (
            mask.name.lower() == f"{path.name.lower()}.msk"
            and read_start(mask, 4) not in TIFF_STARTS
        ):
            raise InputError("is a mask that is not a TIFF. Remove it.", where=str(mask))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            # An absolute path cannot be taken for a URL.
            with rasterio.open(path.absolute(), driver="GTiff") as dataset:
                return _read_band(dataset, name)
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError) as error:
        reason = error.__cause__ or error
        raise InputError(f"is a damaged TIFF ({reason}). Export it again.", where=name) from None


def _read_band(dataset: Any, name: str) -> Raster:
    if dataset.count != 1:
        cause = f"has {dataset.count} bands. Save one alone, for example with gdal_translate -b 1."
        raise InputError(cause, where=name)
    if "complex" in dataset.dtypes[0]:
        raise InputError("holds complex numbers. Save real ones.", where=name)
    if dataset.crs and dataset.crs.is_geographic:
        raise in_degrees(name)
    check_shape(dataset.shape, name)
    values = dataset.read(1, out_dtype=np.float64)
    values[dataset.read_masks(1) == 0] = np.nan
    raster = Raster(values, crs=dataset.crs.to_wkt() if dataset.crs else "")
    if dataset.nodata is not None:
        raster = clear_marker(raster, dataset.nodata)
    raster = without_fills(_placed(raster, dataset, name), name)
    values *= dataset.scales[0]
    values += dataset.offsets[0]
    return raster


def _placed(raster: Raster, dataset: Any, name: str) -> Raster:
    transform = dataset.transform
    if transform.is_identity and not (dataset.crs or dataset.gcps[0] or dataset.rpcs):
        return raster
    tilt = max(abs(transform.b), abs(transform.d))
    if dataset.gcps[0] or (transform.is_identity and dataset.rpcs) or tilt > 1e-9 * transform.a:
        raise InputError(
            "is rotated, mirrored or placed by control points. "
            "Align it with the axes, for example with gdalwarp.",
            where=name,
        )
    low_y = min(transform.f, transform.f + transform.e * dataset.height)
    raster = replace(raster, corner=(low_y, transform.c), north_up=transform.e < 0)
    return with_cells(raster, transform.a, abs(transform.e), name)
