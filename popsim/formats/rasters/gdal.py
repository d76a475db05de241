"""GeoTIFF files and R's .grd, through rasterio. GDAL is told the driver, and so opens no other."""

import contextlib
import functools
import math
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from popsim.errors import InputError
from popsim.formats.limits import MEGABYTE
from popsim.formats.rasters.no_data import clear_marker, without_fills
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
from popsim.formats.text import read_start

TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
GRD_START = re.compile(rb"(?:\xef\xbb\xbf)?\[(?:general|georeference)\]\s+(?:\[|\w+ ?=)")
FORMATS = {"GTiff": "GeoTIFF", "RRASTER": "raster from R"}
# For GDAL's cache, which would else take in every band; and for bands that are read ahead.
MOST_HELD = 16 * MEGABYTE
Box = tuple[tuple[int, int], ...]  # the first and the end of the rows, and of the columns


def open_with_gdal(path: Path, driver: str) -> RasterFile:
    name = str(path)
    if driver == "RRASTER" and not any(path.with_suffix(s).is_file() for s in (".gri", ".GRI")):
        cause = f"has its values in {path.stem}.gri, which is not beside it. Copy that too."
        raise InputError(cause, where=name)
    with _opened(path, driver) as dataset:
        if "complex" in dataset.dtypes[0]:
            raise InputError("holds complex numbers. Save real ones.", where=name)
        if driver == "RRASTER":
            _check_length(path, dataset)
        place, bands = _place(dataset, name), tuple(text or "" for text in dataset.descriptions)
        # Where the bands of a cell lie together, to read one is to unpack them all.
        is_mixed = dataset.count > 1 and getattr(dataset.interleaving, "name", "") == "pixel"
        read = functools.partial(_read, path, driver, dataset.shape, is_mixed)
        return RasterFile(name, dataset.shape, place, bands, read)


@contextlib.contextmanager
def _opened(path: Path, driver: str) -> Iterator[Any]:
    name = str(path)
    try:
        import rasterio
    except ImportError:
        cause = needs_gis(f"is a {FORMATS[driver]}, which", ", or save it as an ESRI ASCII grid")
        raise InputError(cause, where=name) from None
    # GDAL opens a mask beside the file in any format, and some formats point at other sources.
    for mask in path.parent.iterdir():
        if (
            mask.name.lower() == f"{path.name.lower()}.msk"
            and read_start(mask, 4) not in TIFF_STARTS
        ):
            raise InputError("is a mask that is not a TIFF. Remove it.", where=str(mask))
    try:
        with warnings.catch_warnings(), rasterio.Env(GDAL_CACHEMAX=MOST_HELD):
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            # An absolute path cannot be taken for a URL.
            with rasterio.open(path.absolute(), driver=driver) as dataset:
                yield dataset
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError, UnicodeError) as error:
        cause = f"is a damaged {FORMATS[driver]} ({error.__cause__ or error}). Export it again."
        raise InputError(cause, where=name) from None


def _check_length(path: Path, dataset: Any) -> None:
    """GDAL would read what is missing as zeros."""
    data = next(file for file in dataset.files if file.lower().endswith(".gri"))
    wanted = dataset.count * math.prod(dataset.shape) * np.dtype(dataset.dtypes[0]).itemsize
    if (size := os.path.getsize(data)) < wanted:
        cause = f"has {size:,} bytes, but {path.name} promises {wanted:,}. Copy it again."
        raise InputError(cause, where=data)


def _place(dataset: Any, name: str) -> Georeference:
    transform = dataset.transform
    if dataset.gcps[0] or (transform.is_identity and dataset.rpcs):
        cause = "is placed by control points. Put it on a grid, for example with gdalwarp."
        raise InputError(cause, where=name)
    if transform.is_identity and not dataset.crs:
        return NOWHERE
    crs = dataset.crs.to_wkt() if dataset.crs else ""
    return georeference(transform[:6], crs, dataset.height, name)


def _read(
    path: Path, driver: str, shape: tuple[int, int], is_mixed: bool, band: int, window: Window
) -> Raster:
    check_shape(part := window_shape(shape, window), str(path))
    spans = zip(window or [slice(None)] * 2, shape, strict=True)
    box = tuple(span.indices(count)[:2] for span, count in spans)
    if not is_mixed:
        return _bands(path, driver, box, band, 1)[0]
    count = max(MOST_HELD // (8 * math.prod(part)), 1)
    changed = path.stat().st_mtime_ns
    return _read_ahead(changed, path, driver, box, band - band % count, count)[band % count]


@functools.lru_cache(maxsize=2)
def _read_ahead(changed: int, *arguments: Any) -> list[Raster]:
    return _bands(*arguments)


def _bands(path: Path, driver: str, box: Box, first: int, count: int) -> list[Raster]:
    """With their scales and offsets applied."""
    from rasterio.enums import MaskFlags

    rasters = []
    with _opened(path, driver) as dataset:
        bands = dataset.indexes[first : first + count]
        blocks, flags = dataset.read(bands, window=box, out_dtype=float), dataset.mask_flag_enums
        for band, values in zip(bands, blocks, strict=True):
            if MaskFlags.per_dataset in flags[band - 1] or count == 1:
                values[dataset.read_masks(band, window=box) == 0] = np.nan
            raster = Raster(values)
            if (marker := dataset.nodatavals[band - 1]) is not None:
                raster = clear_marker(raster, marker)
            rasters.append(without_fills(raster, str(path)))
            values *= dataset.scales[band - 1]
            values += dataset.offsets[band - 1]
    return rasters
