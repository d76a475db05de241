"""The files beside an ESRI ASCII grid: NAME.prj and NAME.asc.aux.xml."""

import math
import os
import re
from pathlib import Path
from xml.etree import ElementTree

from popsim.errors import InputError, Notice
from popsim.formats import limits
from popsim.formats.rasters.reference_systems import WGS_84, as_wkt, is_geographic
from popsim.formats.text import decode, excerpt, read_bytes

_HAS_SCALE = re.compile(rb"<(?:Scale|Offset)\b", re.IGNORECASE)


def projection_file(path: Path) -> Path | None:
    """The .prj file of the grid at `path`, if it has one."""
    return next(filter(os.path.isfile, map(path.with_suffix, (".prj", ".PRJ"))), None)


def reference_system(path: Path) -> tuple[str, tuple[Notice, ...]]:
    """The one that a grid's .prj file gives, or "" and perhaps a warning."""
    if (projection := projection_file(path)) is None:
        return "", ()
    text = decode(read_bytes(projection, limits.PROJECTION_BYTES), str(projection)).strip()
    try:
        crs = as_wkt(text)
    except ImportError:
        crs, cause = "", 'needs the gis extra (pip install ".[gis]" in a clone of popsim)'
    else:
        cause = "is in no form that GDAL knows"
    if crs or not text or is_geographic(text):
        return crs or WGS_84 * bool(text), ()
    message = (
        f"{projection} {cause}, so its reference system is not checked, and is not in the result. "
        "A .prj file in well-known text (WKT) is always read."
    )
    return "", (Notice("reference_system_unread", message),)


def read_scale(path: Path) -> tuple[float, float]:
    """The scale and the offset that GDAL keeps beside a format that has no place for them."""
    beside = Path(f"{path}.aux.xml")
    data = read_bytes(beside, limits.AUXILIARY_BYTES) if os.path.isfile(beside) else b""
    if not _HAS_SCALE.search(data):
        return 1.0, 0.0
    try:
        root = ElementTree.fromstring(decode(data, str(beside)).strip())
    except ElementTree.ParseError as error:
        cause = f"is damaged ({error}), and holds the scale of {path.name}. Export the map again."
        raise InputError(cause, where=str(beside)) from None
    found = {"scale": 1.0, "offset": 0.0}
    for entry in root.findall("PAMRasterBand[@band='1']/*"):
        if (key := entry.tag.lower()) in found:
            found[key] = _finite(entry.text or "", key, beside)
    return found["scale"], found["offset"]


def _finite(text: str, key: str, beside: Path) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise InputError(f'has the {key} "{excerpt(text)}". Write a number.', where=str(beside))
