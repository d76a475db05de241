"""Raster files of every format that popsim reads, told apart by their contents."""

import functools
import os
import tokenize
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from popsim.errors import InputError
from popsim.formats import limits, signatures
from popsim.formats.rasters.esri import is_esri_grid, read_esri_grid
from popsim.formats.rasters.gdal import GRD_START, TIFF_STARTS, open_with_gdal
from popsim.formats.rasters.matrices import read_matrix
from popsim.formats.rasters.matrix_size import check_text_size
from popsim.formats.rasters.netcdf import NETCDF_STARTS, open_netcdf
from popsim.formats.rasters.no_data import without_fills
from popsim.formats.rasters.raster import WHOLE, Raster, RasterFile, Window, check_shape
from popsim.formats.tables.delimited import open_sheet
from popsim.formats.tables.workbooks import is_workbook, sheet_of
from popsim.formats.text import BinaryDataError, decode, read_bytes, read_start, size_of


def open_raster(path: Path, variable: str | None = None, hold: bool = True) -> RasterFile:
    """A format that can only be read whole is held in memory; or if not `hold`, is read again."""
    name, start = str(path), _start(path)
    if start.startswith(NETCDF_STARTS):
        return open_netcdf(path, variable)
    if variable is not None:
        cause = "is no NetCDF file, so it has no variables. Remove `variable`, or write `band`."
        raise InputError(cause, where=name)
    if start.startswith(TIFF_STARTS) or GRD_START.match(start):
        return open_with_gdal(path, "RRASTER" if GRD_START.match(start) else "GTiff")
    raster = _read_whole(path)
    read = functools.partial(_part_of, raster if hold else path)
    return RasterFile(name, raster.values.shape, raster.place, ("",), read)


def array_as_raster(values: np.ndarray) -> RasterFile:
    """As if it had been saved to a .npy file."""
    check_shape(values.shape, name := "the array")
    raster = without_fills(Raster(values), name)
    return RasterFile(name, values.shape, raster.place, ("",), functools.partial(_part_of, raster))


def read_band(file: RasterFile, band: int, window: Window) -> Raster:
    """Each value is finite, or NaN for no data."""
    raster = file.read(band, window)
    if np.isinf(raster.values).any():
        cause = "holds an infinite value. Replace it with a number, or mark it as no data."
        raise InputError(cause, where=file.path)
    return raster


def holding(file: RasterFile, band: int) -> Callable[[int, Window], Raster]:
    """A `read` for this band that no longer needs the file."""
    return functools.partial(_part_of, file.read(band, WHOLE))


def _part_of(source: Raster | Path, band: int, window: Window) -> Raster:
    raster = source if isinstance(source, Raster) else _read_whole(source)
    return replace(raster, values=raster.values[window]) if window else raster


def _start(path: Path) -> bytes:
    if os.path.isdir(path) and (other := signatures.format_of_folder(path)):
        raise other.refusal(path)
    if size_of(path) == 0 and path.is_fifo():
        raise InputError("is a pipe, and a map must be a file. Save it first.", where=str(path))
    return read_start(path, signatures.SIGNATURE_BYTES)


def _read_whole(path: Path) -> Raster:
    name, start = str(path), _start(path)
    if start.startswith(b"\x93NUMPY"):
        return without_fills(Raster(_read_npy(path, name)), name)
    if is_workbook(start, name):
        return _plain(read_matrix(sheet_of(read_bytes(path, limits.TABLE_BYTES), name)), path)
    if path.suffix.lower() in (".npy", ".npz"):
        cause = "is not a NumPy .npy file. Write one array with numpy.save."
        raise InputError(cause, where=name)
    if other := signatures.format_by_signature(start, name):
        raise other.refusal(path)
    return _read_text(path, name)


def _read_text(path: Path, name: str) -> Raster:
    try:
        check_text_size(path)
        text = decode(read_bytes(path, limits.RASTER_TEXT_BYTES), name)
        if is_esri_grid(text):
            return read_esri_grid(text, path)
        raster = read_matrix(open_sheet(text, name))
    except BinaryDataError:
        binary = signatures.format_by_suffix(name) or signatures.UNKNOWN_BINARY
        raise binary.refusal(path) from None
    except InputError:
        if other := signatures.format_by_suffix(name):
            raise other.refusal(path) from None
        raise
    return _plain(raster, path)


def _plain(raster: Raster, path: Path) -> Raster:
    if raster.values.shape[-1] == 3 and (path.suffix.lower() == ".xyz" or _is_xyz(raster.values)):
        raise signatures.XYZ.refusal(path)
    return without_fills(raster, str(path))


def _is_xyz(rows: np.ndarray) -> bool:
    """Whether the first two of three columns list each point of a grid once."""
    if rows.ndim == 1 or not rows[:, :2].max() > 1:
        return False
    across, up, points = (
        len(np.unique(part, axis=0)) for part in (rows[:, 0], rows[:, 1], rows[:, :2])
    )
    return min(across, up) > 1 and across * up == points == len(rows)


def _read_npy(path: Path, name: str) -> np.ndarray:
    try:
        with path.open("rb") as file:
            is_first_version = np.lib.format.read_magic(file) == (1, 0)
            if is_first_version:
                shape, _, dtype = np.lib.format.read_array_header_1_0(file)
            else:
                shape, _, dtype = np.lib.format.read_array_header_2_0(file)
            if dtype.kind not in "biuf":
                cause = f"holds {dtype.name} values. Save an array of real numbers."
                raise InputError(cause, where=name)
            check_shape(shape, name)
            file.seek(0)
            return np.ascontiguousarray(np.load(file, allow_pickle=False), dtype=np.float64)
    except InputError:
        raise
    except (ValueError, TypeError, SyntaxError, EOFError, OSError, tokenize.TokenError):
        cause = "is a damaged or incomplete .npy file. Save it again with numpy.save."
        raise InputError(cause, where=name) from None
