"""One layer of a raster, as fields on the grid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from popsim.errors import InputError, dotted
from popsim.formats.rasters import warping
from popsim.formats.rasters.raster import WHOLE, Raster, Window, squaring_notices
from popsim.formats.rasters.reader import read_band
from popsim.formats.rasters.reference_systems import title_of
from popsim.formats.rasters.totals import reprojected_sums
from popsim.formats.rasters.warping import CellLayout
from popsim.spec.fingerprints import Fingerprint, confirm_unchanged
from popsim.spec.layers.codes import CodeTable
from popsim.spec.layers.sources import RasterSource

CONSERVED = 1e-4  # of a total: a smaller loss is a sliver at the edge of the grid
PICKING = ("mode", "nearest")  # the methods that keep codes as they are


@dataclass(frozen=True)
class Resampling:
    window: Window  # of the file
    target: CellLayout
    method: str
    keeps_whole: bool = False  # whether whole counts have to stay so


@dataclass(frozen=True)
class LayerReader:
    source: RasterSource
    codes: CodeTable | None
    resampling: Resampling | None
    fingerprints: Mapping[str, Fingerprint]  # of the files that are not in memory

    def read(self, index: int) -> Raster:
        """Its values have a first axis for the `CodeTable.terms`, or else of length 1."""
        source, resampling, (file, band) = self.source, self.resampling, self.source.bands[index]
        if file.path in self.fingerprints:
            confirm_unchanged(Path(file.path), self.fingerprints[file.path])
        raster = read_band(file, band, resampling.window if resampling else WHOLE)
        if np.isnan(raster.values).all() and source.at[0] != "events":
            which = f" of band {band + 1}" * (len(file.bands) > 1)
            which += " on the grid" * bool(resampling)
            cause = f"has no data in any cell{which}. Check its no-data value."
            raise InputError(cause, where=file.path)
        if not resampling:
            notices = (*raster.notices, *squaring_notices(file))
            return replace(raster, values=self._terms(raster.values, file.path), notices=notices)
        if resampling.method in PICKING and not source.is_zone:
            return replace(raster, values=self._terms(self._warped(raster.values), file.path))
        terms = self._terms(raster.values, file.path)
        terms = np.where(np.isnan(terms), np.nan, terms != 0) if source.is_zone else terms
        fields = np.array(list(map(self._warped, terms)))
        if resampling.method == "sum" and len(fields) == 1 and not source.is_zone:
            return self._conserved(replace(raster, values=terms), fields)
        if source.is_zone and np.nansum(terms) and not np.nansum(fields):
            message = (
                f"{dotted(source.at)} is 0 all over the grid once it is resampled by "
                f"{resampling.method}. To take each cell that it touches, write `resample: mean`."
            )
            raster = raster.noting("zone_lost", message)
        return replace(raster, values=fields)

    def account(self) -> str:
        """What is done to it, in words."""
        source, resampling = self.source, self.resampling
        if not resampling:
            return ""
        own, target, name = source.layout, resampling.target, dotted(source.at)
        if own.offset_in(target):
            return f"{name} was cut to the grid." * (own.shape != target.shape)
        how = f"by {resampling.method}, from cells of {own.cell} to cells of {target.cell}"
        if warping.differ(own.crs, target.crs):
            return f"{name} was reprojected from {title_of(own.crs)} and resampled {how}."
        taken = " It gives no reference system, and was taken to be in the grid's."
        return f"{name} was resampled {how}.{taken * bool(target.crs and not own.crs)}"

    def footprint(self) -> np.ndarray | None:
        """Of a raster that spans the grid, but lies askew on it and so misses its corners."""
        if not (resampling := self.resampling) or not self.source.bounds_habitat:
            return None
        own, target = self.source.layout.part(resampling.window), resampling.target
        is_inside = np.subtract(own.bounds(target.crs), target.bounds()) * [1, 1, -1, -1]
        if (is_inside > abs(target.transform[0])).any():
            return None
        method = "mean" if resampling.method == "sum" else resampling.method  # which is far quicker
        return ~np.isnan(warping.warp(np.ones(own.shape), own, target, method))

    def _terms(self, values: np.ndarray, path: str) -> np.ndarray:
        return self.codes.terms(values, path) if self.codes else values[None]

    def _warped(self, values: np.ndarray) -> np.ndarray:
        """In a start or a zone, no data means none: it counts as 0 beside data."""
        assert self.resampling is not None
        target, method = self.resampling.target, self.resampling.method
        own = self.source.layout.part(self.resampling.window)
        method = "nearest" if own.offset_in(target) else method
        warped = _resampled(values, own, target, method)
        is_sparse = self.source.is_zone or (self.source.is_start and method in ("mean", "bilinear"))
        if is_sparse and np.isnan(values).any():
            filled = _resampled(np.nan_to_num(values), own, target, method)
            return np.where(np.isnan(warped), np.nan, filled)
        return warped

    def _conserved(self, raster: Raster, fields: np.ndarray) -> Raster:
        assert self.resampling is not None
        given, found = np.nansum(raster.values), np.nansum(fields)
        if abs(found - given) <= CONSERVED * abs(given):
            fields = fields * (given / found if found else 1)
        elif self.source.is_start:
            message = (
                f"{dotted(self.source.at)} adds up to {given:.7g}, of which {found:.7g} lies on "
                "the grid. The rest was left out. To keep it, widen space.extent."
            )
            raster = raster.noting("start_outside_habitat", message)
        if self.resampling.keeps_whole and not np.nansum(raster.values % 1):
            fields = in_whole_numbers(fields[0])[None]
        return replace(raster, values=fields)


def _resampled(
    values: np.ndarray, source: CellLayout, target: CellLayout, method: str
) -> np.ndarray:
    if method == "sum" and warping.differ(source.crs, target.crs):
        return reprojected_sums(values, source, target)
    return warping.warp(values, source, target, method)


def in_whole_numbers(field: np.ndarray) -> np.ndarray:
    """Rounds the running sum, one connected patch after another, so that each keeps its total."""
    from scipy import ndimage

    patches = ndimage.label(field > 0, np.ones((3,) * field.ndim))[0].ravel()
    cells = np.flatnonzero(patches)
    cells, whole = cells[np.argsort(patches[cells], kind="stable")], field.flatten()
    fractions, floors = np.modf(whole[cells])
    whole[cells] = floors + np.diff(fractions.cumsum().round(), prepend=0)
    return whole.reshape(field.shape)
