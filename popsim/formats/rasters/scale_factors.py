"""A projection's scale factor: a length on the map divided by the same length on the ground."""

import functools
import math

import numpy as np

from popsim.formats.rasters.reference_systems import Projection, projection_of

Places = tuple[tuple[float, float], ...]  # x and y

EQUATORIAL_RADIUS, FLATTENING = 6_378_137.0, 1 / 298.257223563  # WGS 84, in metres
STEP = 100.0  # metres: far above round-off, and far below the distance over which scale changes
_MERCATOR = ("mercator", "popularvisualisationpseudomercator")
_TRANSVERSE_MERCATOR = ("transversemercator", "gausskruger")


@functools.lru_cache(maxsize=64)
def scale_range(wkt: str, places: Places) -> tuple[float, float] | None:
    """The least and greatest scale factor at these places, in any direction, if they are known.

    Raises ImportError for a projection that needs rasterio, where that is absent.
    """
    projection = projection_of(wkt)
    if not (projection.method and projection.metres):
        return None
    with np.errstate(all="ignore"):
        if projection.method.startswith(_MERCATOR + _TRANSVERSE_MERCATOR):
            factors = _mercator(projection, projection.metres, np.array(places))
        else:
            factors = _tissot(wkt, STEP / projection.metres, np.array(places))
    factors = factors[np.isfinite(factors)]
    return (float(factors.min()), float(factors.max())) if factors.size else None


def _mercator(projection: Projection, metres: float, places: np.ndarray) -> np.ndarray:
    """On a sphere it is k cosh(d / kR), at a distance d from the line where the scale is k.

    This covers the commonest systems, Web Mercator and UTM, without rasterio.
    """

    def parameter(word: str, default: float) -> float:
        return next((v for name, v in projection.parameters.items() if word in name), default)

    least = parameter("scalefactor", 1)
    if projection.method.startswith(_MERCATOR):
        least *= math.cos(math.radians(parameter("standardparallel", 0)))
        distances = places[:, 1] - parameter("falsenorthing", 0)
    else:
        distances = places[:, 0] - parameter("falseeasting", 0)
    return least * np.cosh(distances * metres / (least * EQUATORIAL_RADIUS))


def _tissot(wkt: str, step: float, places: np.ndarray) -> np.ndarray:
    """The axes of Tissot's indicatrix, from where a step along x and one along y lead on Earth."""
    import rasterio
    from rasterio.warp import transform

    factors = []
    with rasterio.Env():
        try:
            system = rasterio.CRS.from_wkt(wkt)
        except ValueError:
            return np.empty(0)
        # With no datum there is no shift between datums, which would need PROJ's grid files.
        globe = rasterio.CRS.from_proj4("+proj=longlat +ellps=WGS84")
        for x, y in places:
            try:
                angles = transform(system, globe, [x, x + step, x], [y, y, y + step])
            except Exception:  # off the globe; rasterio's class for GDAL's errors is private
                continue
            here, *ahead = _in_space(*np.radians(angles))
            if np.isfinite(steps := np.subtract(ahead, here)).all():
                factors.append(STEP / np.linalg.svd(steps, compute_uv=False))
    return np.ravel(factors)


def _in_space(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Earth-centred coordinates in metres, a row for each place."""
    squash = (1 - FLATTENING) ** 2
    normal = EQUATORIAL_RADIUS / np.sqrt(1 - (1 - squash) * np.sin(latitude) ** 2)
    from_axis, height = normal * np.cos(latitude), normal * squash * np.sin(latitude)
    return np.c_[from_axis * np.cos(longitude), from_axis * np.sin(longitude), height]
