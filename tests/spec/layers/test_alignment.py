"""Reprojecting, resampling and points."""

import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis.extra.numpy import arrays
from hypothesis.strategies import floats
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.warp import transform

import popsim
from popsim.spec.layers.reading import in_whole_numbers

FINE = np.arange(24.0).reshape(4, 6)
COUNTED = """
model:
  state: {N: {counts: true}}
  params: {K: 1}
  next: {N: "binomial(N, min(K, 1))"}
steps: 0
"""


@pytest.fixture
def in_degrees(geotiff):
    """A raster of 10 longitude + latitude, which any linear interpolation keeps."""

    def write(west, north, cell, shape):
        rows, columns = np.indices(shape) + 0.5
        values = 10 * (west + cell * columns) + north - cell * rows
        return geotiff("climate.tif", values, cell, (west, north), "EPSG:4326")

    return write


@pytest.mark.parametrize("crs", ["auto", "EPSG:3035"])
def test_a_reprojected_raster_has_each_places_own_value(copied, in_degrees, crs, tmp_path):
    climate = {"file": in_degrees(14, 46, 0.05, (20, 30)), "resample": "bilinear"}
    result = copied(K=climate, space={"crs": crs, "dx": 5000})
    x, y = (grid.ravel() for grid in np.meshgrid(result.x, result.y))
    longitude, latitude = np.array(transform(result.spatial_ref.crs_wkt, "EPSG:4326", x, y))
    inner = (abs(longitude - 14.75) < 0.6) & (abs(latitude - 45.5) < 0.4)
    assert_allclose(result.N.values[1].ravel()[inner], (10 * longitude + latitude)[inner], atol=0.1)
    assert float(result.habitat.sum()) * 25 == pytest.approx(111.1 * 1.5 * 78.2, rel=0.05)
    assert not result.warning_code.size
    assert popsim.run(tmp_path / "recorded.h5").metrics["final_total_N"] == result.final_total_N


@pytest.mark.parametrize(("west", "offset"), [(-180, 0), (0, 3600)])
def test_a_map_of_the_world_is_cut_to_the_others(copied, geotiff, in_degrees, west, offset):
    mask = geotiff("mask.tif", np.ones((4, 6)), crs="EPSG:32617")  # at 81 W, 45.15 N
    climate = {"file": in_degrees(west, 90, 2, (90, 180)), "resample": "bilinear"}
    result = copied(K=climate, space={"crs": "EPSG:32617", "mask": {"file": mask}})
    assert result.N.shape == (2, 4, 6)
    assert_allclose(result.N[1], -810 + 45.15 + offset, atol=0.1)


@pytest.mark.parametrize(("method", "of_block"), [("mean", np.mean), ("sum", np.sum)])
def test_a_raster_is_resampled_to_the_others_and_says_so(copied, geotiff, caplog, method, of_block):
    caplog.set_level(logging.INFO, "popsim")
    space = {"mask": {"file": geotiff("mask.tif", np.ones((2, 3)), 200)}}
    result = copied(K={"file": geotiff("k.tif", FINE), "resample": method}, space=space)
    assert_allclose(result.N[1], of_block(FINE.reshape(2, 2, 3, 2), axis=(1, 3)))
    assert f"params.K was resampled by {method}, from cells of 100 to cells of 200." in caplog.text


def test_codes_are_never_averaged(copied, geotiff):
    cover = {"file": geotiff("cover.tif", [[1, 3], [3, 3]]), "classes": {1: 8, 3: 4}}
    space = {"crs": "EPSG:32633", "dx": 200}
    assert copied(K=cover, space=space).N[1].item() == 4
    assert copied(K={**cover, "resample": "mean"}, space=space).N[1].item() == 5


@pytest.mark.parametrize("dx", [37, 450])
def test_counts_keep_their_total_and_stay_whole(record, geotiff, dx):
    land = geotiff("k.tif", np.ones((30, 30)), corner=(499_000, 5_001_000))
    start = {"N": {"file": geotiff("n.tif", FINE)}}
    result = record(COUNTED, K={"file": land}, initial=start, space={"crs": "EPSG:3035", "dx": dx})
    assert result.total_N.item() == FINE.sum()
    assert not (result.N % 1).any()
    assert not result.warning_code.size


def test_counts_that_miss_the_grid_are_not_lost_in_silence(record, geotiff):
    start = {"N": {"file": geotiff("n.tif", FINE), "resample": "sum"}}
    result = record(COUNTED, K={"file": geotiff("k.tif", np.ones((1, 1)), 200)}, initial=start)
    assert "adds up to 276, of which 14 lies on the grid" in result.warning_message.item()


@given(arrays(float, (5, 6), elements=floats(0, 9)))
def test_rounding_moves_no_cell_by_more_than_one_and_keeps_the_total(field):
    whole = in_whole_numbers(field)
    assert (abs(whole - field) <= 1).all()
    assert not (whole % 1).any()
    assert whole.min() >= 0
    assert abs(whole.sum() - field.sum()) <= 0.5 + 1e-9


def test_a_refusal_shows_the_line_to_add(copied, geotiff, in_degrees):
    with pytest.raises(popsim.InputError, match=r"in degrees.*`space: \{crs: auto\}`"):
        copied(K={"file": in_degrees(14, 46, 0.05, (2, 3))})
    mask = {"file": geotiff("mask.tif", np.ones((4, 6)), crs="EPSG:32634")}
    with pytest.raises(popsim.InputError, match=r"another reference system.*crs: auto"):
        copied(K={"file": geotiff("k.tif", FINE)}, space={"mask": mask})
    with pytest.raises(popsim.InputError, match=r"space\.crs is in degrees"):
        copied(K={"file": geotiff("k.tif", FINE)}, space={"crs": "EPSG:4326"})


@pytest.mark.parametrize(
    ("space", "keys"), [({}, {}), ({"crs": "auto"}, {}), ({}, {"resample": "mean"})]
)
def test_rasters_that_do_not_overlap_are_told_apart(copied, geotiff, space, keys):
    mask = {"file": geotiff("mask.tif", np.ones((4, 6)), corner=(700_000, 5_000_000))}
    with pytest.raises(popsim.InputError, match="does not overlap"):
        copied(K={"file": geotiff("k.tif", FINE), **keys}, space={**space, "mask": mask})


@pytest.fixture
def sighted(record, geotiff, tmp_path):
    """Runs from a table of points, on 4 x 6 cells of which the last is no habitat."""

    def run(heading, *rows, **keys):
        lines = [heading, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / "seen.csv").write_text("\n".join(lines))
        land = {"file": geotiff("k.tif", np.where(FINE < 23, 1, np.nan))}
        return record(COUNTED, K=land, initial={"N": {"points": tmp_path / "seen.csv", **keys}})

    return run


def test_each_record_adds_its_value_to_its_cell(sighted):
    x, y = [500_050, 500_060, 500_450], [4_999_950, 4_999_910, 4_999_750]
    expected = np.zeros((4, 6))
    expected[0, 0], expected[2, 4] = 2, 1
    assert_array_equal(sighted("X,Y", *zip(x, y, strict=True), value=3).N[0], 3 * expected)
    longitude, latitude = transform("EPSG:32633", "EPSG:4326", x, y)
    rows = zip(["oak", "", "ash"], latitude, longitude, [1, 1, 1], strict=True)
    result = sighted("host,decimalLatitude,decimalLongitude,count", *rows, value="count")
    assert_array_equal(result.N[0], expected)


def test_points_outside_the_habitat_are_named_by_their_lines(sighted):
    result = sighted("x,y", (500_050, 4_999_950), (500_550, 4_999_650), (1, 2))
    assert result.total_N.item() == 1
    assert result.warning_code.item() == "points_outside_habitat"
    assert (
        "off the grid (line 4), and in cells that are no habitat (line 3)"
        in result.warning_message.item()
    )


@pytest.mark.parametrize(
    ("heading", "row", "words"),
    [
        ("lon,lat", (45.152, 15.003), "lon and lat swapped"),
        ("lon,lat", (45.152, 115.003), "all its points outside the habitat.*and the grid x 15"),
        ("x,y", (500_550, 4_999_650), "all its points outside the habitat.*no-data"),
        ("a,b", (1, 2), "needs the columns x and y, or longitude and latitude"),
        ("x,y", (500_050, "NA"), r"(?<!\.)initial\.N cannot be used.*seen\.csv:2"),
    ],
)
def test_points_that_cannot_start_a_run_are_refused(sighted, heading, row, words):
    with pytest.raises(popsim.InputError, match=words):
        sighted(heading, row)


def test_a_total_is_no_point(sighted):
    with pytest.raises(popsim.InputError, match=r"seen\.csv:3: the row Total"):
        sighted("site,x,y", ("fen", 500_050, 4_999_950), ("Total", 500_050, 4_999_950))


def test_a_systems_code_needs_no_quotes(command):
    spec = "model: ide_allee\nspace: {crs: EPSG:3035, extent: [[0, 9], [0, 9]], dx: 1}\n"
    assert "EPSG:3035" in command("check", "-", input=spec).stdout
    assert "ESRI:54009" in command("check", "-", "--set", "space.crs=ESRI:54009", input=spec).stdout


def test_the_seam_of_a_map_of_the_world_does_not_show(copied, geotiff):
    world = np.tile(100 * np.sin(np.radians(np.arange(360) + 0.5)), (180, 1))
    climate = {"file": geotiff("w.tif", world, 1, (0, 90), "EPSG:4326"), "resample": "bilinear"}
    mask = geotiff("mask.tif", np.ones((1, 20)), 10_000, (100_000, 5_700_000), "EPSG:32631")
    result = copied(K=climate, space={"crs": "EPSG:32631", "mask": {"file": mask}})
    longitude, _ = transform("EPSG:32631", "EPSG:4326", result.x, np.repeat(result.y.values, 20))
    assert_allclose(result.N[1, 0], 100 * np.sin(np.radians(longitude)), atol=0.1)


def test_a_sum_has_no_holes_along_the_central_meridian(copied, geotiff):
    people = {"file": geotiff("n.tif", np.ones((60, 90)), 0.05, (20, -16), "EPSG:4326")}
    sums = copied(K={**people, "resample": "sum"}, space={"crs": "auto", "dx": 3000}).N[1]
    assert float(sums.sum()) == pytest.approx(60 * 90)
    assert_allclose(sums[6:-6, 6:-6], 3000**2 / (5533 * 5309), rtol=0.01)


def test_counts_in_degrees_keep_their_total(record, geotiff):
    start = {"N": {"file": geotiff("n.tif", np.full((30, 40), 3), 0.1, (177.5, -16), "EPSG:4326")}}
    assert record(COUNTED, initial=start, space={"crs": "auto", "dx": 7000}).total_N.item() == 3600
