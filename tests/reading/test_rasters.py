import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from popsim.errors import InputError
from popsim.reading.rasters import read_raster

MAP = np.array([[0.5, 2, -3], [4, np.nan, 1.125]])
ESRI = "ncols 3\nnrows 2\nxllcorner 100\nyllcorner 20\ncellsize 2.5\nNODATA_value -1\n"
BODY = "0.5 2 -3\n4 -1 1.125\n"


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "map.txt").write_text(text, encoding="utf-8")
        return read_raster(tmp_path / "map.txt")

    return from_text


@pytest.mark.parametrize(
    "text",
    [
        "0.5,2,-3\n4,,1.125\n",
        "0,5;2;−3\n\n4;#N/A;1,125\n",
        "0.5\t2\t-3\t\n4\tNA\t1.125\n",
        "# saved\n0,5 2 -3\n4 nan 1,125\n",
        "Habitat quality\n0.5 2 -3\n4 NaN 1.125\n",
        "Habitat;;\n;;\n0,5;2;-3\n4;;1,125\n",
        '"","V1","V2","V3"\n"1",0.5,2,-3\n"2",4,NA,1.125\n',
        '"";"V1";"V2";"V3"\n"1";0,5;2;-3\n"2";4;NA;1,125\n',
        '"V1","V2","V3"\n0.5,2,-3\n4,NA,1.125\n',
        '"V1" "V2" "V3"\n"1" 0.5 2 -3\n"2" 4 NA 1.125\n',
        "V1 V2 V3\n1 0.5 2 -3\n2 4 NA 1.125\n",
        ",0,1,2\n0,0.5,2.0,-3.0\n1,4.0,,1.125\n",
        "\t0\t1\t2\n0\t0.5\t2.0\t-3.0\n1\t4.0\t\t1.125\n",
    ],
)
def test_text_matrices_give_the_clean_result(read, text):
    raster = read(text)
    assert_array_equal(raster.values, MAP, strict=True)
    assert (raster.cell, raster.corner, raster.north_up, raster.crs) == (None, None, False, "")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0,1,2\n", [0, 1, 2]),
        ("0,5;1,5\n", [0.5, 1.5]),
        ("K\n0,5\n1,5\n", [0.5, 1.5]),
        ("0,5\n1\nNA\n", [0.5, 1, np.nan]),
        ('"","x"\n"1",0.5\n"2",7\n', [0.5, 7]),
        ('"x"\n"1" 0.5\n"2" 7\n', [0.5, 7]),
        (",0\n0,0.5\n1,7.0\n", [0.5, 7]),
        ("1,2,3\n4,5,6\n", [[1, 2, 3], [4, 5, 6]]),
        ("0,1,2\n0,1,2\n", [[0, 1, 2], [0, 1, 2]]),
        ("TRUE,FALSE\nFALSE,TRUE\n", [[1, 0], [0, 1]]),
        ("1,1,\n,,\n,1,1\n", [[1, 1, np.nan], [np.nan] * 3, [np.nan, 1, 1]]),
        ("5\t\n\t7\n", [[5, np.nan], [np.nan, 7]]),
    ],
)
def test_small_matrices_keep_their_shape(read, text, values):
    assert_array_equal(read(text).values, np.array(values, dtype=float), strict=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,2\n0.5,0.6,0.7\n", "first row .* could be labels"),
        ("0\n0.5\n0.6\n", "first row .* could be labels"),
        ("0,0.5,1\n1,0.6,1\n2,0.7,1\n", "first column .* could be labels"),
        (",10,20\n5,0.5,1\n15,0.6,1\n", "row and column could be labels"),
        ("x,y,value\n1,1,0.5\n", "list of records"),
        ("0,5\n1,5\n", "ambiguous"),
        ("1,2,3\n4,5\n", ":2: this row has 2 columns"),
        ("1,2,3,\n4,5,6,\n", "empty last column"),
        ("1,2,3\n4,5,6\n,,\n", ":3: this empty row"),
        ("1\n\n2\n", ":2: this blank line"),
        ("1,2,3\n4,#DIV/0!,6\n", ":2: #DIV/0! is not"),
        ("0,5;0,5\n0,5;1.000\n", "1.000 is ambiguous"),
        ("NA,NA\nNA,NA\n", "no data in any cell"),
        (ESRI + "1 2 3\n", "holds 3 values"),
        (ESRI.replace("ncols 3", "ncols 9999999999") + BODY, "limit"),
        (ESRI.replace("cellsize 2.5", "dx 1\ndy 2") + BODY, "square"),
        (ESRI.replace("cellsize 2.5\n", "") + BODY, "no cellsize"),
        (ESRI.replace("2.5", "0.008333333333") + BODY, "suggests degrees"),
    ],
)
def test_doubtful_text_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        ESRI + BODY,
        (ESRI + BODY).replace(".", ",").upper(),
        ESRI + BODY.replace(" ", "\n"),
        ESRI.replace("corner 100", "center 101.25").replace("corner 20", "center 21.25") + BODY,
        ESRI.replace("NODATA_value -1\n", "") + BODY.replace("-1", "-9999"),
        ESRI.replace("-1", "-3.4028235e38") + BODY.replace("-1", "-3.402823466385289e+38"),
    ],
)
def test_esri_grids_carry_their_place(read, text):
    raster = read(text)
    assert_array_equal(raster.values, MAP, strict=True)
    assert (raster.cell, raster.corner, raster.north_up) == (2.5, (20, 100), True)


def test_a_prj_file_is_kept_unless_it_is_in_degrees(read, tmp_path):
    (tmp_path / "map.prj").write_text(wkt := 'PROJCS["UTM",GEOGCS["WGS 84"]]')
    assert read(ESRI + BODY).crs == wkt
    (tmp_path / "map.prj").write_text('GEOGCS["WGS 84"]')
    with pytest.raises(InputError, match="in degrees"):
        read(ESRI + BODY)


@pytest.mark.parametrize("array", [MAP, np.asfortranarray(MAP), MAP.astype(">f4"), MAP[0] > 0])
def test_npy_arrays_become_float64(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    assert_array_equal(read_raster(tmp_path / "a.npy").values, array.astype(float), strict=True)


@pytest.mark.parametrize(
    ("kind", "shape", "message"),
    [
        ("|O", (1,), "object"),
        ("<c16", (1,), "complex"),
        ("<f8", (10**6, 10**6), "limit"),
        ("<f8", (2, 2, 2), "3 dimensions"),
        ("<f8", (0,), "no cells"),
        ("<f8", (5,), "incomplete"),
    ],
)
def test_a_bad_npy_file_is_refused_from_its_header(tmp_path, kind, shape, message):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": kind, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match=message):
        read_raster(tmp_path / "a.npy")


def geotiff(path, transform=(30, 0, 500, 0, -30, 900), crs="EPSG:32723", count=1):
    rasterio = pytest.importorskip("rasterio")
    layout = {"width": 3, "height": 2, "count": count, "dtype": "int16", "nodata": -1}
    with rasterio.open(
        path, "w", driver="GTiff", crs=crs, transform=rasterio.Affine(*transform), **layout
    ) as dataset:
        dataset.write(np.array([[0, 2, 4], [6, -1, 8]], dtype="int16"), 1)
        dataset.scales, dataset.offsets = [0.5] * count, [10] * count
    return path


@pytest.mark.parametrize(("step", "low_y"), [(-30, 840), (30, 900)])
def test_a_geotiff_carries_its_scale_place_and_orientation(tmp_path, step, low_y):
    path = geotiff(tmp_path / "a.tif", (30, 0, 500, 0, step, 900))
    raster = read_raster(path.rename(tmp_path / "São Paulo #1?!.tif"))
    assert_array_equal(raster.values, np.array([[10, 11, 12], [13, np.nan, 14]]), strict=True)
    assert (raster.cell, raster.corner, raster.north_up) == (30, (low_y, 500), step < 0)
    assert "UTM zone 23S" in raster.crs


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crs": "EPSG:4326"}, "degrees"),
        ({"count": 2}, "2 bands"),
        ({"transform": (30, 0, 0, 0, -20, 0)}, "square"),
        ({"transform": (30, 1, 0, 1, -30, 0)}, "rotated"),
    ],
)
def test_a_geotiff_that_would_need_resampling_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read_raster(geotiff(tmp_path / "a.tif", **options))


def test_a_truncated_geotiff_is_refused(tmp_path):
    path = geotiff(tmp_path / "a.tif")
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(InputError, match="damaged"):
        read_raster(path)


def test_a_missing_extra_names_its_install_command(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    (tmp_path / "a.tif").write_bytes(b"II*\0")
    with pytest.raises(InputError, match=r'pip install "\.\[gis\]"'):
        read_raster(tmp_path / "a.tif")
