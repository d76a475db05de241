"""Rasters moved to another grid or reference system, by rasterio.warp. These need the gis extra."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from popsim.errors import InputError
from popsim.formats.rasters.raster import Transform, Window, needs_gis
from popsim.formats.rasters.reference_systems import WGS_84, is_geographic, same_system

GDAL_NAMES = {"mean": "average"}  # of the methods that it calls otherwise
PLANE = 'LOCAL_CS["plane",UNIT["metre",1]]'  # stands in where neither side has a system
MARGIN = 2  # cells round a window, for the methods that look at neighbours
ALIGNED = 0.01  # of a cell: text formats round their coordinates
BULGE = 0.002  # of a window's length: how far an edge may bend outwards between two samples
ALL_ROUND = 359  # degrees of longitude, beyond which a map spans the world
SAMPLES = 41  # along each side of a grid, that are moved to find where it lies in another system


class Bounds(NamedTuple):
    west: float
    south: float
    east: float
    north: float

    @property
    def area(self) -> float:
        return max(self.east - self.west, 0) * max(self.north - self.south, 0)

    def within(self, other: "Bounds") -> "Bounds":
        return Bounds(
            *np.maximum(self[:2], other[:2]).tolist(), *np.minimum(self[2:], other[2:]).tolist()
        )

    def __str__(self) -> str:
        return f"x {self.west:.7g} to {self.east:.7g}, y {self.south:.7g} to {self.north:.7g}"


class CellLayout(NamedTuple):
    """Where the cells of a raster or a grid lie."""

    shape: tuple[int, ...]
    transform: Transform
    crs: str

    @classmethod
    def covering(cls, bounds: Bounds, crs: str) -> "CellLayout":
        width = (bounds.east - bounds.west) / SAMPLES
        height = (bounds.north - bounds.south) / SAMPLES
        return cls((SAMPLES, SAMPLES), (width, 0, bounds.west, 0, -height, bounds.north), crs)

    @property
    def cell(self) -> str:
        """Its size, for a message."""
        a, b, _, d, e, _ = self.transform
        unit = " degrees" * is_geographic(self.crs)
        return " by ".join(dict.fromkeys(f"{math.hypot(*s):.5g}" for s in ((a, d), (b, e)))) + unit

    @property
    def is_global(self) -> bool:
        west, _, east, _ = self.bounds()
        return is_geographic(self.crs) and east - west > ALL_ROUND

    @property
    def middle(self) -> np.ndarray:
        """x and y of its centre, as one of `places`."""
        return self.places(3)[:, 4:5]

    def offset_in(self, other: "CellLayout") -> tuple[int, int] | None:
        """The other's row and column at which it begins, if its cells are cells of the other."""
        if differ(self.crs, other.crs):
            return None
        corners = other.indices(*self.places(2))
        first, (rows, columns) = corners[:, :1].round(), self.shape
        wanted = first + np.array([[0, rows, 0, rows], [0, 0, columns, columns]])
        is_aligned = abs(corners - wanted).max() < ALIGNED
        return (int(first[0, 0]), int(first[1, 0])) if is_aligned else None

    def places(self, count: int = SAMPLES) -> np.ndarray:
        """x and y of points that cover it evenly, out to its edges."""
        rows, columns = np.meshgrid(*(np.linspace(0, side, count) for side in self.shape))
        a, b, c, d, e, f = self.transform
        return np.array([a * columns + b * rows + c, d * columns + e * rows + f]).reshape(2, -1)

    def indices(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The rows and columns of these places, with their fractions."""
        a, b, c, d, e, f = self.transform
        if is_geographic(self.crs):  # whose longitudes may run from 0 to 360
            x = _around(self.places(2)[0].mean(), x)
        return np.array([a * (y - f) - d * (x - c), e * (x - c) - b * (y - f)]) / (a * e - b * d)

    def part(self, window: Window) -> "CellLayout":
        (rows, columns), (a, b, c, d, e, f) = window, self.transform
        left, top = c + a * columns.start + b * rows.start, f + d * columns.start + e * rows.start
        shape = rows.stop - rows.start, columns.stop - columns.start
        return CellLayout(shape, (a, b, left, d, e, top), self.crs)

    def bounds(self, crs: str | None = None) -> Bounds:
        return bounds_of(moved(self.places(), self.crs, self.crs if crs is None else crs))


def bounds_of(places: np.ndarray) -> Bounds:
    x, y = places[:, np.isfinite(places).all(axis=0)]
    return Bounds(*map(float, (x.min(), y.min(), x.max(), y.max()) if len(x) else (0,) * 4))


@contextlib.contextmanager
def _gis() -> Iterator[Any]:
    try:
        import rasterio.warp
    except ImportError:
        raise InputError(needs_gis("has to be reprojected or resampled, which")) from None
    with rasterio.Env(PROJ_NETWORK="OFF"):
        yield rasterio


def differ(first: str, second: str) -> bool:
    """One that has no system is taken to be in the other's."""
    return bool(first and second and not same_system(first, second))


def moved(places: np.ndarray, source: str, target: str) -> np.ndarray:
    """x and y in another system; NaN for a place that is not on its map."""
    if not differ(source, target):
        return places
    with _gis() as rasterio:
        systems = [rasterio.CRS.from_wkt(wkt) for wkt in (source, target)]

        def move(some: np.ndarray) -> np.ndarray:
            try:
                return np.array(rasterio.warp.transform(*systems, *some))
            except Exception as error:  # rasterio's classes for GDAL's errors are private
                if "Cannot find coordinate operations" in str(error):
                    cause = "is in a system that has no place on Earth. Give its `crs`."
                    raise InputError(cause) from None
                if some.shape[1] == 1:
                    return np.full((2, 1), np.nan)
                return np.hstack([move(half) for half in np.array_split(some, 2, axis=1)])

        found = move(places)
    return np.where(np.isfinite(found), found, np.nan)


def _around(middle: float, longitude: Any) -> Any:
    """The same meridian, written within 180 degrees of `middle`."""
    return middle + (longitude - middle + 180) % 360 - 180


def equal_area_around(longitude: float, latitude: float) -> str:
    """Lambert's azimuthal projection, as a PROJ string."""
    centre = f"+lat_0={round(latitude, 2):g} +lon_0={round(_around(0, longitude), 2):g}"
    return f"+proj=laea {centre} +datum=WGS84 +units=m"


def on_earth(layout: CellLayout, near: float | None = None) -> Bounds:
    """In longitude and latitude, as `near` this longitude as it can be put."""
    longitude, latitude = moved(layout.places(), layout.crs, WGS_84)
    if not is_geographic(layout.crs):  # it may straddle the 180th meridian
        longitude = _around(longitude[len(longitude) // 2], longitude)
    west, south, east, north = bounds_of(np.array([longitude, latitude]))
    if near is None:
        return Bounds(west, south, east, north)
    if east - west > ALL_ROUND:
        return Bounds(near - 180, south, near + 180, north)
    turns = 360 * round((near - (west + east) / 2) / 360)
    return Bounds(west + turns, south, east + turns, north)


def window_under(source: CellLayout, target: CellLayout) -> Window | None:
    """The part of the source that the target needs, if they meet at all."""
    found = source.indices(*moved(target.places(), target.crs, source.crs))
    first_row, first_column, last_row, last_column = bounds_of(found)
    # Between the samples an edge may bulge, and bilinear means reach over a cell of the target.
    window = []
    for low, high, count, cells in zip(
        (first_row, first_column), (last_row, last_column), source.shape, target.shape, strict=True
    ):
        if high <= 0 or low >= count:
            return None
        margin = MARGIN + (high - low) * (1 / cells + BULGE)
        window.append(slice(max(math.floor(low - margin), 0), min(math.ceil(high + margin), count)))
    return tuple(window)


def _without_seam(
    values: np.ndarray, source: CellLayout, target: CellLayout
) -> tuple[np.ndarray, CellLayout]:
    """A map of the world, turned so that its two ends lie opposite the target."""
    (width, *rest), columns = source.transform, source.shape[1]
    _, [middle] = source.indices(*moved(target.middle, target.crs, source.crs))
    if not abs(width * columns - 360) < ALIGNED * width or not np.isfinite(middle):
        return values, source
    turn, (_, left, _, step, top) = round(middle - columns / 2), rest
    transform = width, 0.0, (left + turn * width + 360) % 360 - 360, 0.0, step, top
    return np.roll(values, -turn, axis=1), source._replace(transform=transform)


def warp(values: np.ndarray, source: CellLayout, target: CellLayout, method: str) -> np.ndarray:
    """NaN is no data, on both sides."""
    result = np.full(target.shape, np.nan)
    if source.is_global and differ(source.crs, target.crs):
        values, source = _without_seam(values, source, target)
    crs = (source.crs, target.crs) if differ(source.crs, target.crs) else (PLANE, PLANE)
    with _gis() as rasterio:
        rasterio.warp.reproject(
            values,
            result,
            src_transform=rasterio.Affine(*source.transform),
            src_crs=rasterio.CRS.from_wkt(crs[0]),
            src_nodata=np.nan,
            dst_transform=rasterio.Affine(*target.transform),
            dst_crs=rasterio.CRS.from_wkt(crs[1]),
            dst_nodata=np.nan,
            resampling=rasterio.enums.Resampling[GDAL_NAMES.get(method, method)],
            warp_mem_limit=1 + 4 * (values.nbytes + result.nbytes) // 2**20,  # in one piece
        )
    return result
