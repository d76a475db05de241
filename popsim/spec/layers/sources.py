"""The bands that a spec chooses from its rasters, known by their headers alone."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from popsim.errors import InputError, KeyPath, placed
from popsim.formats.names import match_name, suggestion
from popsim.formats.rasters.raster import Georeference, RasterFile, georeference, needs_gis
from popsim.formats.rasters.reference_systems import as_wkt
from popsim.formats.rasters.warping import CellLayout
from popsim.spec.habitat import STARTS
from popsim.spec.inputs import Inputs
from popsim.spec.layers.sections import BandRange, File
from popsim.validation import shown


@dataclass(frozen=True)
class RasterSource:
    """A band for each layer: a file, and an index from 0. All lie on the same cells."""

    at: KeyPath
    section: File
    bands: tuple[tuple[RasterFile, int], ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.bands[0][0].shape

    @property
    def place(self) -> Georeference:
        return self.bands[0][0].place

    @property
    def layout(self) -> CellLayout:
        if self.place.transform is None:
            cause = "does not say where it lies, so it cannot be resampled."
            raise InputError(f"{cause} Save it as a GeoTIFF or an ESRI ASCII grid.", self.at)
        return CellLayout(self.shape, self.place.transform, self.place.crs)

    @property
    def is_start(self) -> bool:
        return self.at[0] in STARTS

    @property
    def is_zone(self) -> bool:
        """Whether all that matters is where it is not 0."""
        return self.at[0] in ("space", "events")

    @property
    def bounds_habitat(self) -> bool:
        return not self.is_start and self.at[0] != "events"


def open_source(at: KeyPath, section: File, inputs: Inputs) -> RasterSource:
    with placed(*at):
        files = [
            inputs.raster(p, section.variable, hold=not section.changes) for p in section.paths
        ]
        if section.crs:
            files = [_in_system(file, section.crs) for file in files]
        for file in files:
            if not _alike(file, files[0]):
                cause = (
                    f"must all lie on the same cells, but {file.path} and {files[0].path} differ."
                )
                raise InputError(f"{cause} Export them alike.", ("files",))
        bands = [(file, band) for file in files for band in _chosen(section, file)]
    return RasterSource(at, section, tuple(bands))


def system_of(written: str) -> str:
    """As well-known text."""
    try:
        wkt = as_wkt(written)
    except ImportError:
        raise InputError(needs_gis("names a reference system, which"), ("crs",)) from None
    if not wkt:
        cause = f"cannot be {shown(written)}, which is no reference system that GDAL knows."
        raise InputError(f"{cause} Write a code such as EPSG:3035, or a PROJ string.", ("crs",))
    return wkt


def _alike(one: RasterFile, other: RasterFile) -> bool:
    if (one.shape, one.place) == (other.shape, other.place):
        return True
    if not (one.place.transform and other.place.transform):
        return False
    first, second = (CellLayout(f.shape, f.place.transform, f.place.crs) for f in (one, other))  # type: ignore[arg-type]
    return one.shape == other.shape and first.offset_in(second) == (0, 0)


def _in_system(file: RasterFile, written: str) -> RasterFile:
    if file.place.transform is None:
        raise InputError(
            f"is of no use, since {file.path} has no coordinates. Remove it.", ("crs",)
        )
    place = georeference(file.place.transform, system_of(written), file.shape[0], file.path)
    return replace(file, place=place)


def _chosen(section: File, file: RasterFile) -> Iterator[int]:
    count, written = len(file.bands), section.bands or [section.band or 1]
    key = "bands" if section.bands else "band"
    has = f"{file.path} has {count} band{'s' * (count > 1)}"
    if count > 1 and not (section.bands or section.band):
        advice = "Choose one with `band: 1`, or take one for each step with `bands: all`."
        raise InputError(f"needs a band, since {has}. {advice}")
    if not isinstance(written, list):
        span = BandRange() if written == "all" else written
        if span.first > (last := span.last or max(count, span.first)):
            raise InputError(f"must run from low to high, not from {span.first} to {last}.", (key,))
        written = range(span.first, last + 1) if last <= count else [last]
    names = [name for name in file.bands if name]
    for band in written:
        if isinstance(band, int) and band <= count:
            yield band - 1
        elif isinstance(band, str) and (name := match_name(band, names)):
            yield file.bands.index(name)
        else:
            advice = suggestion(band, names) if isinstance(band, str) and names else ""
            advice = advice or "Give a number, counted from 1."
            raise InputError(f"asks for band {shown(band)}, but {has}. {advice}", (key,))
