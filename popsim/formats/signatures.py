"""Formats that popsim does not read, recognised so that a refusal can say how to convert them."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from popsim.errors import InputError

SIGNATURE_BYTES = 512  # enough for every signature below

_GDAL = "Convert it to a GeoTIFF: gdal_translate {file} map.tif"
_GDAL_DATA = "Convert the data file of the same name to a GeoTIFF: gdal_translate DATA_FILE map.tif"
_NETCDF = "Convert it to NetCDF-4: nccopy -k nc4 {file} map.nc"
_POINTS_ELSEWHERE = "It points at other files or addresses. " + _GDAL
_R = 'Load it in R, and save the map with terra::writeRaster(x, "map.tif") or write.csv.'
_RASTERIZE = "Make a raster of it: gdal_rasterize -burn 1 -tr SIZE SIZE {file} map.tif"
_UNPACK = "Unpack it, and name the map inside."
_CSV = "Save the map as CSV, with one value a cell."
_NUMPY = "Load it in Python, and save one array with numpy.save."


class Format(NamedTuple):
    """`signature` matches a file's first bytes. `suffixes` stand in for one that has none."""

    name: str
    conversion: str  # to a map that popsim reads
    signature: bytes = b""
    suffixes: tuple[str, ...] = ()

    def refusal(self, path: Path) -> InputError:
        """For a file of this format that was named as a map."""
        fix = self.conversion.format(file=path.name, grd=f"{path.stem}.grd")
        return InputError(f"is {self.name}, which popsim does not read. {fix}", where=str(path))


FORMATS = (
    Format("a NetCDF file in the form CDF-5", _NETCDF, rb"CDF\x05"),
    Format("a NetCDF file", _NETCDF, rb"CDF[\x01\x02]"),
    Format("an HDF5 file or a NetCDF-4 file", _NETCDF, rb"\x89HDF"),
    Format("an HDF4 file", "Convert one layer with gdal_translate -sds.", rb"\x0e\x03\x13\x01"),
    Format("a GRIB file", _GDAL, rb"(?s)GRIB...[\x01\x02]"),
    Format("the data half of an R raster", "Name {grd} in its place.", b"", (".gri",)),
    Format("an R data file", _R, rb"RD[AX][23]\n|X\n\0\0\0[\x02\x03]", (".rds", ".rdata", ".rda")),
    Format("a Surfer grid", _GDAL, rb"DSAA\s|DSBB|DSRB"),
    Format("a GRASS ASCII grid", _GDAL, rb"(?i)north:\s*\S+\s+south:"),
    Format("an Erdas Imagine raster", _GDAL, rb"EHFA_HEADER_TAG"),
    Format("a PCRaster map", _GDAL, rb"RUU CROSS SYSTEM MAP"),
    Format("a GDAL virtual raster (VRT)", _POINTS_ELSEWHERE, rb"\s*<VRTDataset", (".vrt",)),
    Format("a description of a web map", _POINTS_ELSEWHERE, rb"\s*<(?:GDAL_WMT?S|WCS_GDAL)"),
    Format("an ArcInfo binary grid", _GDAL, rb"GRID1\.2\0", (".adf",)),
    Format("an ENVI or ESRI binary raster", _GDAL, b"", (".bil", ".bip", ".bsq", ".flt", ".envi")),
    Format("the header of an ENVI or ESRI binary raster", _GDAL_DATA, b"", (".hdr",)),
    Format("an Idrisi raster", _GDAL, b"", (".rst",)),
    Format("a SAGA grid", _GDAL, b"", (".sdat",)),
    Format("the header of an Idrisi or SAGA raster", _GDAL_DATA, b"", (".rdc", ".sgrd")),
    Format("an SRTM elevation tile", _GDAL, b"", (".hgt",)),
    Format("a Zarr store", _GDAL, b"", (".zarr",)),
    Format("an ESRI geodatabase", "Export the map from it as a GeoTIFF.", b"", (".gdb",)),
    Format(
        "a GeoPackage or another SQLite database",
        "Make a GeoTIFF with gdal_translate, or with gdal_rasterize if it holds polygons.",
        rb"SQLite format 3\0",
    ),
    Format("a shapefile", _RASTERIZE, rb"\0\0\x27\x0a\0", (".shp",)),
    Format("a GeoJSON or KML file", _RASTERIZE, b"", (".geojson", ".kml", ".kmz")),
    Format("a PNG image", _GDAL, rb"\x89PNG"),
    Format("a JPEG image", _GDAL, rb"\xff\xd8\xff|\0\0\0\x0cjP  "),
    Format("a GIF image", _GDAL, rb"GIF8[79]a"),
    Format("a BMP image", _GDAL, rb"(?s)BM....\0\0\0\0"),
    Format("a MATLAB file", "Save the map in MATLAB with writematrix.", rb"MATLAB \d\.\d MAT-file"),
    Format("a Parquet or Arrow table", _CSV, rb"PAR1\x15|ARROW1\0"),
    Format("a Python pickle", _NUMPY, rb"\x80[\x02-\x05]"),
    Format("a workbook", _CSV, b"", (".xlsx", ".xlsm", ".xlsb", ".ods")),
    Format("a workbook, a Word file or a zip archive", _UNPACK, rb"PK\x03\x04"),
    Format("an Excel or Word file", _CSV, rb"\xd0\xcf\x11\xe0"),
    Format("a gzip archive", _UNPACK, rb"\x1f\x8b"),
    Format("a compressed archive", _UNPACK, rb"BZh[1-9]1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd"),
    Format("a PDF file", _CSV, rb"%PDF-"),
    Format("a rich text file", _CSV, rb"\{\\rtf"),
)
UNKNOWN_BINARY = Format("binary data of an unknown format", f"If it is a raster, GDAL may. {_GDAL}")
# Three columns of numbers, which would pass for a narrow map.
XYZ = Format("a list of x, y and value (XYZ)", _GDAL)
_ARCHIVES = [known for known in FORMATS if known.conversion == _UNPACK]


def format_by_signature(start: bytes, name: str) -> Format | None:
    """The format that a file's first bytes show. Only its name says what an archive holds."""
    for known in FORMATS:
        if known.signature and re.match(known.signature, start):
            return (format_by_suffix(name) if known in _ARCHIVES else None) or known
    return None


def format_by_suffix(name: str) -> Format | None:
    """A guess, for a file that has turned out to be unreadable."""
    return next((known for known in FORMATS if name.lower().endswith(known.suffixes)), None)


def format_of_folder(path: Path) -> Format | None:
    """The format of a raster that is stored as a folder."""
    return format_by_suffix("hdr.adf" if os.path.isfile(path / "hdr.adf") else path.name)
