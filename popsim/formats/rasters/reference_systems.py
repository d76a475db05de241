"""Coordinate reference systems, which popsim keeps as well-known text (WKT).

The little that is needed of one is read from that text, so that it works without the gis extra.
GDAL, through rasterio, translates other notations and settles harder comparisons.
"""

import functools
import math
import re
from typing import NamedTuple

_WKT = re.compile(r"\w+\s*\[")
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:E[-+]?[0-9]+)?"
_NOT_HORIZONTAL = re.compile(r"\b(?:VERT_?CS|VERTCRS|TARGETCRS)\s*\[", re.IGNORECASE)
# One cell, which is all that GDAL needs in order to read the .prj file beside it.
_SMALLEST_GRID = b"ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n0\n"
# Metres in a unit, by its name in the CF conventions.
_CF_UNITS = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "US_survey_foot": 1200 / 3937}
WGS_84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)


class Projection(NamedTuple):
    """What defines a system, whatever its title and axis order. Names are bare lower case."""

    datum: str
    method: str
    parameters: dict[str, float]
    metres: float | None  # in one unit of x and y


def projection_of(wkt: str) -> Projection:
    """Parts that the text lacks are empty."""
    horizontal = _NOT_HORIZONTAL.split(wkt)[0]

    def named(keyword: str) -> list[tuple[str, str]]:
        pattern = rf'\b(?:{keyword})\s*\[\s*"([^"]*)"(?:\s*,\s*({_NUMBER}))?'
        found = re.findall(pattern, horizontal, re.IGNORECASE)
        finite = [(name, number) for name, number in found if math.isfinite(float(number or 0))]
        return [(re.sub(r"^d_|[\W_]", "", name.lower()), number) for name, number in finite]

    datums, methods = named("DATUM|ENSEMBLE"), named("PROJECTION|METHOD")
    # The units of the ellipsoid and of angles come before that of the axes.
    unit, metres = [("", ""), *named("UNIT|LENGTHUNIT")][-1]
    return Projection(
        datums[0][0] if datums else "",
        methods[0][0] if methods else "",
        {name: float(number) for name, number in named("PARAMETER") if number},
        float(metres) if metres and unit not in ("degree", "unknown") else None,
    )


def cf_units(wkt: str) -> str | None:
    """The unit of x and y as the CF conventions write it, if the system has one."""
    if not (metres := projection_of(wkt).metres):
        return None
    known = (name for name, size in _CF_UNITS.items() if math.isclose(size, metres, rel_tol=1e-7))
    return next(known, f"{metres:.15g} m")


def title_of(wkt: str) -> str:
    """Its name, for a message."""
    found = re.match(r'\w+\s*\[\s*"([^"]{1,80})"', wkt)
    is_named = found and not found[1].lower().startswith(("unk", "unn"))
    unnamed = "longitude and latitude" if is_geographic(wkt) else "a projection of its own"
    return found[1] if found and is_named else unnamed


def is_geographic(text: str) -> bool:
    """Whether a system, in any notation that spells it out, is longitude and latitude."""
    # A projected system names the geographic one that it is based on.
    is_projected = re.search(r"PROJ(?:CS|CRS|ECTEDCRS)\s*\[", text, re.IGNORECASE)
    words = r"GEO[GD]CR?S|GEOGRAPHIC|longlat|latlong|^EPSG:4326$"
    return not is_projected and bool(re.search(words, text, re.IGNORECASE))


def as_wkt(text: str) -> str:
    """WKT as it is; an ArcInfo description, PROJ string or EPSG code translated; else "".

    Raises ImportError where a translation needs rasterio and it is absent.
    """
    if not text or _WKT.match(text):
        return text
    import rasterio
    from rasterio.io import MemoryFile

    try:
        with rasterio.Env():
            if code := re.fullmatch(r"EPSG:\s*([0-9]{1,9})", text, re.IGNORECASE):
                return str(rasterio.CRS.from_epsg(int(code[1])).to_wkt())
            if code := re.fullmatch(r"ESRI:\s*([0-9]{1,9})", text, re.IGNORECASE):
                return str(rasterio.CRS.from_authority("ESRI", int(code[1])).to_wkt())
            if text.startswith("+proj=") and "://" not in text:
                return str(rasterio.CRS.from_proj4(text).to_wkt())
            # GDAL reads ArcInfo's notation only from a file beside a grid.
            with MemoryFile(_SMALLEST_GRID, filename="grid.asc") as grid:
                folder = grid.name.split("/")[-2]
                with MemoryFile(text.encode(), folder, "grid.prj"), grid.open("AAIGrid") as dataset:
                    wkt = str(dataset.crs.to_wkt()) if dataset.crs else ""
    except (rasterio.errors.RasterioError, ValueError):
        return ""
    # GDAL calls a projection that it does not know local.
    return "" if wkt.startswith("LOCAL_CS") else wkt


@functools.lru_cache(maxsize=64)
def same_system(first: str, second: str) -> bool:
    """Whether x and y mean the same in both. A raster's x is east, whatever the official order."""
    if first == second or _same_projection(projection_of(first), projection_of(second)):
        return True
    try:
        import rasterio

        with rasterio.Env():
            one, other = map(rasterio.CRS.from_wkt, (first, second))
            if one == other:
                return True
            # ESRI's dialect has no axis order, and one name for each datum and parameter.
            texts = [system.to_wkt(version="WKT1_ESRI") for system in (one, other)]
    except (ImportError, ValueError):
        return False
    return _same_projection(*map(projection_of, texts))


def _same_projection(one: Projection, other: Projection) -> bool:
    # A datum without a name differs from the next only in its ellipsoid.
    is_named = bool(one.datum and one.method) and not one.datum.startswith(("unk", "unn"))
    numbers = [(one.metres or 0, other.metres or 0)]
    for name in one.parameters.keys() | other.parameters.keys():
        numbers.append((one.parameters.get(name, 0), other.parameters.get(name, 0)))
    return (
        is_named
        and (one.datum, one.method) == (other.datum, other.method)
        and all(math.isclose(a, b, rel_tol=1e-9) for a, b in numbers)
    )
