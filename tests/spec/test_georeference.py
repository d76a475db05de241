"""Reference systems, distortion and the shape of cells, from a raster to the result."""

import sys

import numpy as np
import pytest
import xarray

import popsim
from popsim.formats.rasters.reference_systems import same_system
from popsim.formats.rasters.scale_factors import scale_range

rasterio = pytest.importorskip("rasterio")
pytest.importorskip("rasterio.shutil")
warp = pytest.importorskip("rasterio.warp")

MODEL = {"state": ["N"], "params": {"K": 1}, "next": {"N": "K + 0 * N"}}
ONES = np.ones((4, 6))
ARCINFO = "Projection UTM\nZone 33\nDatum WGS84\nZunits NO\nUnits METERS\nParameters\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, crs=None, corner=(5e5, 6e6), cell=(30, 30), values=ONES):
    """`corner` is the upper left one. GDAL itself makes the copy that is an .asc."""
    transform = rasterio.Affine(cell[0], 0, corner[0], 0, -cell[1], corner[1])
    place = {"crs": crs, "transform": transform, "dtype": "float32"}
    with rasterio.open(f"{name}.tif", "w", "GTiff", *values.shape[::-1], 1, **place) as dataset:
        dataset.write(values, 1)
    rasterio.shutil.copy(f"{name}.tif", f"{name}.asc", driver="AAIGrid")


def spec(file, mask=None):
    space = {"space": {"mask": {"file": mask}}} if mask else {}
    return {"model": MODEL, "params": {"K": {"file": file}}, "initial": {"N": 0}, **space}


def warnings(*files):
    return {notice.code: notice.message for notice in popsim.load(spec(*files)).notices}


def projected(crs, longitude, latitude):
    return np.ravel(warp.transform("EPSG:4326", crs, [longitude], [latitude]))


@pytest.mark.parametrize("code", [3035, 2193, 3006, 31467, 2180, 3857, 2263])
def test_gdals_own_copy_has_the_same_reference_system(code):
    write("a", f"EPSG:{code}")
    assert popsim.load(spec("a.asc", "a.tif")).grid.shape == (4, 6)


@pytest.mark.parametrize("codes", [(32632, 32633), (32632, 25832), (31467, 31468), (3857, 3395)])
@pytest.mark.parametrize("suffix", ["asc", "tif"])
def test_different_reference_systems_are_still_refused(codes, suffix):
    for name, code in zip("ab", codes, strict=True):
        write(name, f"EPSG:{code}")
    with pytest.raises(popsim.InputError, match="another reference system"):
        popsim.load(spec("a.asc", f"b.{suffix}"))


def test_two_dialects_of_one_system_agree_without_rasterio(monkeypatch):
    utm, other = map(rasterio.CRS.from_epsg, (32723, 32724))
    texts = utm.to_wkt(), utm.to_wkt(version="WKT1_ESRI"), other.to_wkt()
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert same_system(texts[0], texts[1])
    assert not same_system(texts[0], texts[2])


@pytest.mark.parametrize("text", [ARCINFO, "EPSG:32633", "+proj=utm +zone=33 +datum=WGS84"])
def test_a_prj_file_in_another_notation_is_translated(tmp_path, monkeypatch, text):
    write("a", "EPSG:32633")
    (tmp_path / "a.prj").write_text(text)
    assert rasterio.CRS.from_wkt(popsim.load(spec("a.asc")).grid.crs).to_epsg() == 32633
    assert warnings("a.asc", "a.tif") == {}
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert "gis extra" in warnings("a.asc")["reference_system_unread"]


@pytest.mark.parametrize("text", ["Projection FOO\nUnits METERS", "EPSG:1", "+proj=no", "hello"])
def test_a_prj_file_that_nobody_can_read_earns_a_warning(tmp_path, text):
    write("a")
    (tmp_path / "a.prj").write_text(text)
    assert list(warnings("a.asc")) == ["reference_system_unread"]


@pytest.mark.parametrize("text", ["Projection GEOGRAPHIC\nUnits DD", "EPSG:4258"])
def test_degrees_are_refused_in_any_notation(tmp_path, text):
    write("a")
    (tmp_path / "a.prj").write_text(text)
    with pytest.raises(popsim.InputError, match="in degrees"):
        popsim.load(spec("a.asc"))


@pytest.mark.parametrize(
    ("crs", "place", "factors"),
    [
        ("EPSG:3857", (10, 60), (2, 2)),
        ("EPSG:3994", (100, 0), (np.cos(np.radians(41)),) * 2),  # true at 41 S
        ("EPSG:32633", (15, 50), (0.9996, 0.9996)),
        ("EPSG:32633", (35, 0), (1 / np.cos(np.radians(20)),) * 2),
        ("EPSG:4087", (10, 60), (1, 2)),  # plate carrée
        ("EPSG:6933", (10, 60), (1 / 3**0.5, 3**0.5)),  # equal areas, true at 30 degrees
        ("EPSG:3035", (10, -8), (3**0.5 / 2, 2 / 3**0.5)),  # 60 degrees from its centre
        ("EPSG:2263", (-74, 40.7), (1, 1)),  # in feet
    ],
)
def test_scale_factors_are_those_of_the_textbook_sphere(crs, place, factors):
    wkt, places = rasterio.CRS.from_string(crs).to_wkt(), (tuple(projected(crs, *place)),)
    assert scale_range(wkt, places) == pytest.approx(factors, rel=0.005)  # Earth is no sphere


@pytest.mark.parametrize(
    ("crs", "place", "warned"),
    [
        ("EPSG:3857", (10, 60), True),
        ("EPSG:3857", (10, -13), True),
        ("EPSG:3857", (10, 9), False),
        ("ESRI:54008", (100, 50), True),
        ("EPSG:3413", (-45, 89), True),
        ("EPSG:8857", (10, 60), True),
        ("EPSG:3035", (25, 65), False),
        ("EPSG:5070", (-82, 33), False),
        ("EPSG:27700", (-5, 57), False),
    ],
)
def test_a_scale_that_is_off_by_two_percent_earns_a_warning(crs, place, warned):
    write("a", crs, projected(crs, *place))
    assert list(warnings("a.tif")) == list(warnings("a.asc")) == ["projection_scale"] * warned


def test_web_mercator_is_judged_without_rasterio(monkeypatch):
    write("a", "EPSG:3857", projected("EPSG:3857", 11, 60))
    monkeypatch.setitem(sys.modules, "rasterio", None)
    assert "are 2 times those on the ground" in warnings("a.asc")["projection_scale"]


def test_only_the_scale_in_the_habitat_counts():
    values = np.where(np.arange(40)[:, None] < 32, np.nan, np.ones((40, 2)))
    write("a", "EPSG:3857", (0, 4e6), (1e5, 1e5), values)
    assert warnings("a.tif") == {}


@pytest.mark.parametrize(
    ("file", "corner", "cell", "warned"),
    [
        ("a.asc", (10, 50), 0.5, True),
        ("a.asc", (-60, -10), 0.25, True),
        ("a.asc", (200, 20), 0.1, True),
        ("a.tif", (10, 50), 1 / 120, True),
        ("a.asc", (-180, 90), 60, True),
        ("a.asc", (0, 2), 0.5, False),
        ("a.tif", (0, 0), 0.5, False),
        ("a.asc", (-1.5, 1), 0.5, False),
        ("a.asc", (100, 60), 10, False),
        ("a.asc", (500, 6000), 0.5, False),
    ],
)
def test_a_grid_that_fits_degrees_earns_a_warning(tmp_path, file, corner, cell, warned):
    write("a", None, corner, (cell, cell), ONES[:3] if cell == 60 else ONES)
    assert list(warnings(file)) == ["maybe_degrees"] * warned
    (tmp_path / "a.prj").write_text('LOCAL_CS["plane"]')
    assert warnings(file, "a.asc") == {}


@pytest.mark.parametrize("file", ["a.tif", "a.asc"])
def test_nearly_square_cells_keep_their_area(file):
    write("a", "EPSG:32633", cell=(31.530, 31.525))
    result = popsim.run(spec(file, "a.tif"), "a.h5", set={"steps": 1})
    assert "cells_not_square" in [warning["code"] for warning in result.warnings]
    assert popsim.load("a.h5").grid.dx ** 2 == pytest.approx(31.530 * 31.525, rel=1e-12)


def test_nearly_square_cells_must_still_line_up():
    write("a", cell=(30.1, 30))
    write("b", corner=(5e5, 6e6 + 0.4), cell=(30, 30.1))
    with pytest.raises(popsim.InputError, match=r"has cells of 30\.1 by 30, but"):
        popsim.load(spec("a.tif", "b.tif"))


@pytest.mark.parametrize(("code", "units", "rows"), [(3035, "m", 4), (2263, "US_survey_foot", 1)])
def test_gdal_and_xarray_find_a_results_georeference(code, units, rows):
    values = np.arange(rows * 6.0).reshape(rows, 6)
    write("a", f"EPSG:{code}", values=values)
    popsim.run(spec("a.tif", "a.tif"), output := f"{code}.h5", set={"steps": 1})
    with xarray.open_dataset(output) as result:
        assert (result.x.units, result.y.units) == (units, units)
        assert "spatial_ref" in result.N.coords  # where rioxarray looks
    for name, wanted in (("N", values), ("habitat", values > 0)):
        with rasterio.open(f"NETCDF:{output}:{name}") as dataset:
            assert dataset.crs.to_epsg() == code
            assert dataset.transform[:6] == (30, 0, 5e5, 0, -30, 6e6)
            np.testing.assert_array_equal(dataset.read(dataset.count), wanted)
