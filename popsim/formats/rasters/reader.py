"""Maps from .npy, delimited text, ESRI ASCII grids and GeoTIFF, told apart by their contents."""

import os
import tokenize
from pathlib import Path

import numpy as np

from popsim.errors import InputError
from popsim.formats import limits, signatures
from popsim.formats.rasters.esri import is_esri_grid, read_esri_grid
from popsim.formats.rasters.geotiff import TIFF_STARTS, read_geotiff
from popsim.formats.rasters.matrices import read_matrix
from popsim.formats.rasters.matrix_size import check_text_size
from popsim.formats.rasters.no_data import without_fills
from popsim.formats.rasters.raster import Raster, check_shape
from popsim.formats.text import BinaryDataError, decode, read_bytes, read_start, size_of


def read_raster(path: Path) -> Raster:
    """Read a map. Each value is finite, or NaN for no data, and at least one is finite."""
    name = str(path)
    raster = _read_any_format(path, name)
    if np.isinf(raster.values).any():
        cause = "holds an infinite value. Replace it with a number, or mark it as no data."
        raise InputError(cause, where=name)
    if np.isnan(raster.values).all():
        raise InputError("has no data in any cell. Check how it was saved.", where=name)
    return raster


def _read_any_format(path: Path, name: str) -> Raster:
    if os.path.isdir(path) and (other := signatures.format_of_folder(path)):
        raise other.refusal(path)
    if size_of(path) == 0 and path.is_fifo():
        raise InputError("is a pipe, and a map must be a file. Save it first.", where=name)
    start = read_start(path, signatures.SIGNATURE_BYTES)
    if start.startswith(b"\x93NUMPY"):
        return without_fills(Raster(_read_npy(path, name)), name)
    if start.startswith(TIFF_STARTS):
        return read_geotiff(path)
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
        raster = read_matrix(text, name)
    except BinaryDataError:
        binary = signatures.format_by_suffix(name) or signatures.UNKNOWN_BINARY
        raise binary.refusal(path) from None
    except InputError:
        if other := signatures.format_by_suffix(name):
            raise other.refusal(path) from None
        raise
    if raster.values.shape[-1] == 3 and (path.suffix.lower() == ".xyz" or _is_xyz(raster.values)):
        raise signatures.XYZ.refusal(path)
    return without_fills(raster, name)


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
