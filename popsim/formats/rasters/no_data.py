"""The numbers that stand for no data in a map: those that it declares, and those that it forgot."""

import math
from dataclasses import replace

import numpy as np

from popsim.formats.rasters.raster import Raster

# GDAL's rule: a marker that passed through float32 on its way into the cells still matches.
FLOAT32_ROUND_OFF = 4 * float(np.finfo(np.float32).eps)
# Beyond this size programs also round a marker as they print it, as in -3.4e38.
HUGE, PRINTED_ROUND_OFF = 1e30, 1e-3

# Nobody means these as values, wherever they lie among the others.
LIMITS_OF_TYPES = (
    -3.4028235e38,  # float32
    3.4028235e38,
    -1.7976931348623157e308,  # float64
    1.7976931348623157e308,
    9.96921e36,  # NetCDF's default fill
    -9.96921e36,
    1.70141e38,  # Surfer's blank
    -(2**31),  # int32, and R's NA
    -(2**31) + 1,
    -(2.0**63),
)
# These are no data if they also stand apart from all other values.
USUAL_FILLS = (-9999, -9999.9, -9999.99, -99999, -999999, -9999999, -32768, -32767)
# These may be real even then, so they only earn a warning.
POSSIBLE_FILLS = (-99, -99.9, -128, -999, -999.9, 255, 9999, 32767, 65535, 2**31 - 1, 2**32 - 1)
# Fills such as -1e30 and 1e20 are too many to list. They are vast, among values that are not.
VAST, ORDINARY = 1e19, 1e15
APART = 2  # times the size of any other value


def clear_marker(raster: Raster, marker: float) -> Raster:
    """Put NaN, in place, where the values are a file's declared marker for no data."""
    values = raster.values
    values[values == marker] = np.nan
    if not math.isfinite(marker):
        return raster
    slack = _slack(marker)
    near = (values >= marker - slack) & (values <= marker + slack)
    if slack >= 1 and abs(marker) <= 2**31 and not (values > np.floor(values)).any():
        # In a map of whole numbers, the marker's neighbours are other classes.
        near = values == float(np.float32(marker))
    values[near] = np.nan
    return replace(raster, corrected=bool(near.any()))


def without_fills(raster: Raster, name: str) -> Raster:
    """Put NaN, in place, for a fill that the file does not declare, and warn of it."""
    values = raster.values
    for extreme in (np.fmin, np.fmax):
        # There may be several at one end, as where -3.4e38 was put around a map that had -9999.
        while _is_suspect(fill := float(extreme.reduce(values, axis=None))):
            cells = values == fill
            found = f"{name} has {fill:.10g} in {cells.sum():,} of its {values.size:,} cells"
            # One fill must not hide another, as where maps with -32768 and -32767 were joined.
            others = ~cells & ~np.isin(values, USUAL_FILLS)
            next_value = float(extreme.reduce(values, None, where=others, initial=0))
            if not _is_fill(fill, next_value):
                if _may_be_fill(fill, next_value):
                    fix = "If it means no data, make it the file's no-data value, or write NaN."
                    message = f"{found}, which looks like a fill. It was read as data. {fix}"
                    raster = raster.noting("possible_fill_value", message)
                break
            values[cells] = np.nan
            fix = "To say so in the file, make it the no-data value, or write NaN."
            raster = raster.noting("fill_value", f"{found}, which was taken as no data. {fix}")
            raster = replace(raster, corrected=True)
    return raster


def _is_suspect(value: float) -> bool:
    listed = _is_among(value, LIMITS_OF_TYPES + USUAL_FILLS + POSSIBLE_FILLS)
    return math.isfinite(value) and (listed or abs(value) > VAST)


def _is_fill(value: float, next_value: float) -> bool:
    is_usual = _is_among(value, USUAL_FILLS) or value < -VAST
    return _is_among(value, LIMITS_OF_TYPES) or (is_usual and _stands_apart(value, next_value))


def _may_be_fill(value: float, next_value: float) -> bool:
    if value in USUAL_FILLS:  # resampling may have smeared it into the data
        return True
    # Unless it is the only positive value: a mask that was saved as an image has 0 and 255.
    return _stands_apart(value, next_value) and (value < 0 or next_value > 0)


def _stands_apart(value: float, next_value: float) -> bool:
    return abs(next_value) < min(abs(value) / APART, ORDINARY)


def _slack(marker: float) -> float:
    return abs(marker) * (PRINTED_ROUND_OFF if abs(marker) > HUGE else FLOAT32_ROUND_OFF)


def _is_among(value: float, fills: tuple[float, ...]) -> bool:
    return any(abs(value - fill) <= _slack(fill) for fill in fills)
