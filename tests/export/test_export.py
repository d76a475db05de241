import csv
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray
from numpy.testing import assert_array_equal

import popsim
from popsim.plot import images
from popsim.plot.request import Request
from popsim.plot.results import open_results

GRID = "ncols 3\nnrows 2\nxllcorner 500000\nyllcorner 4000000\ncellsize 1000\n1 2 3\n4 -9999 0\n"
SPEC = """
model: {state: N, params: {K: 1, r: 1}, next: {N: poisson(r * K)}}
params: {K: {file: k.asc}}
initial: {N: 0}
steps: 2
record: {ensemble: true, every: 1}
replicates: 5
sweep: {r: [1, 2]}
"""


@pytest.fixture
def swept(command):
    Path("k.asc").write_text(GRID)
    Path("k.prj").write_text("EPSG:32633")
    Path("a.yaml").write_text(SPEC)
    command("sweep", "a.yaml", "--jobs", 1)
    with popsim.open_result("a.h5") as result:
        return result.ensemble_mean_N.where(result.habitat == 1).load()


@pytest.mark.parametrize("suffix", ["tif", "nc"])
def test_gdal_finds_the_values_in_their_places(command, swept, suffix):
    command("export", "a.h5", "--variable", "ensemble_mean_N", "--at", "r=2", "-o", f"m.{suffix}")
    with rasterio.open(f"m.{suffix}") as dataset:
        assert_array_equal(dataset.read(), swept.sel(r=2))
        assert dataset.crs.to_epsg() == 32633
        assert dataset.bounds == (500_000, 4_000_000, 503_000, 4_002_000)
        assert np.isnan(dataset.nodata)


def test_bands_are_named_and_netcdf_keeps_the_axes(command, swept):
    for output in ("m.tif", "m.nc"):
        command("export", "a.h5", "--variable", "ensemble_mean_N", "--time", 2, "-o", output)
    with rasterio.open("m.tif") as dataset:
        assert dataset.descriptions == tuple(
            f"ensemble_mean_N at r = {r}, time = 2" for r in (1, 2)
        )
    with xarray.open_dataset("m.nc", engine="netcdf4") as dataset:
        assert_array_equal(dataset.ensemble_mean_N.sel(r=1, time=2), swept.sel(r=1, time=2))


def test_csv_has_a_row_for_each_habitat_cell(command, swept):
    command("export", "a.h5", "--variable", "ensemble_mean_N", "-o", "m.csv")
    rows = list(csv.DictReader(Path("m.csv").read_text().splitlines()))
    assert len(rows) == 2 * 3 * 5
    for row in rows:
        value = float(row.pop("ensemble_mean_N"))
        assert value == swept.sel({key: float(label) for key, label in row.items()})


def test_a_run_from_south_to_north_is_turned_and_its_classes_are_text(command):
    Path("b.yaml").write_text("""
        model: {classes: {age: ["=a", b]}, state: {N: {over: age}}, next: {N: N}}
        space: {extent: [[0, 2], [0, 3]], dx: 1}
        initial: {N: [0, y]}
        steps: 1""")
    command("run", "b.yaml")
    command("export", "b.h5", "--variable", "N[b]", "--time", 1, "-o", "b.tif")
    with rasterio.open("b.tif") as dataset:
        assert dataset.read(1)[:, 0].tolist() == [2.5, 1.5, 0.5]
    for variable, start in (
        ("N", "time,age,x,y,N\n0,'=a,0.5,0.5,0.0\n"),
        ("total_N", "step,total_N\n0,9.0\n"),
    ):
        command("export", "b.h5", "--variable", variable, "-o", "b.csv", "--force")
        assert Path("b.csv").read_text().startswith(start)


def test_a_refusal_names_the_fix_and_writes_nothing(command, swept):
    Path("old.tif").write_text("mine")
    for words, message in (
        ("--variable N -o m.tif", "record: {fields: true}"),
        ("-o m.tif", "occupancy_N"),
        ("--variable occupancy_N --time 7 -o m.tif", "has no frame at step 7"),
        ("--variable total_N -o m.tif", ".csv or .nc"),
        ("--variable occupancy_N -o m.png", ".tif, .nc or .csv"),
        ("--variable occupancy_N -o old.tif", "--force"),
    ):
        done = command("export", "a.h5", *words.split())
        assert (done.exit_code, message in done.stderr) == (2, True), done.stderr
    assert [path.read_text() for path in Path().glob("*.tif")] == ["mine"]


def test_the_figure_has_a_map_and_a_scale_bar_for_each_point(swept):
    request = Request(variables=("ensemble_mean_N",))
    with open_results([Path("a.h5")]) as results, images.drawn(results, request) as sheet:
        for panel, expected in zip(sheet.panels, swept.sel(time=2).fillna(0), strict=True):
            ground, means = (image.get_array() for image in panel.images)
            assert_array_equal(means.filled(0), expected)
            assert_array_equal(ground.filled(-1), [[1, 2, 3], [4, -1, 0]])
            assert panel.artists[0].txt_label.get_text() == "500 m"
