import gzip
import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from popsim.errors import InputError
from popsim.formats import limits
from popsim.formats.rasters import matrix_size
from popsim.formats.rasters.reader import open_raster, read_band
from popsim.formats.tables import cells

MAP = np.array([[0.5, 2, -3], [4, np.nan, 1.125]])
ESRI = "ncols 3\nnrows 2\nxllcorner 100\nyllcorner 20\ncellsize 2.5\nNODATA_value -1\n"
BODY = "0.5 2 -3\n4 -1 1.125\n"


def read_raster(path):
    return read_band(open_raster(path), 0, ())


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
    assert (raster.place.cell, raster.place.corner, raster.place.north_up, raster.place.crs) == (
        None,
        None,
        False,
        "",
    )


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
        (",2,3\n,5,6\n", "empty first column"),
        (",,\n1,2,3\n4,5,6\n", ":1: this empty row"),
        ("1,2,3,\n4,5\n", ":2: this row has 2 columns"),
        ("1,2,\n4,5\n7,8,9\n", ":2: this row has 2 columns"),
        ("1\n\n2\n", ":2: this blank line"),
        ("1,2,3\n4,#DIV/0!,6\n", ":2: #DIV/0! is not"),
        ("0,5;0,5\n0,5;1.000\n", "1.000 is ambiguous"),
        (ESRI + "1 2 3\n", "holds 3 values"),
        (ESRI.replace("ncols 3", "ncols 9999999999") + BODY, "limit"),
        (ESRI.replace("cellsize 2.5\n", "") + BODY, "no cellsize"),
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
    assert (raster.place.cell, raster.place.corner, raster.place.north_up) == (2.5, (20, 100), True)


def test_a_prj_file_is_kept_and_degrees_are_a_flaw(read, tmp_path):
    (tmp_path / "map.prj").write_text(wkt := 'PROJCS["UTM",GEOGCS["WGS 84"]]')
    assert read(ESRI + BODY).place.crs == wkt
    (tmp_path / "map.prj").write_text('GEOGCS["WGS 84"]')
    assert "in degrees" in read(ESRI + BODY).place.flaw


def test_cells_that_cannot_be_a_grid_are_a_flaw(read):
    assert "square" in read(ESRI.replace("cellsize 2.5", "dx 1\ndy 2") + BODY).place.flaw
    assert "suggests degrees" in read(ESRI.replace("2.5", "0.008333333333") + BODY).place.flaw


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
    raster = open_raster(path := path.rename(tmp_path / "São Paulo #1?!.tif"))
    assert_array_equal(
        read_raster(path).values, np.array([[10, 11, 12], [13, np.nan, 14]]), strict=True
    )
    assert (raster.place.cell, raster.place.corner, raster.place.north_up) == (
        30,
        (low_y, 500),
        step < 0,
    )
    assert "UTM zone 23S" in raster.place.crs


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crs": "EPSG:4326"}, "degrees"),
        ({"transform": (30, 0, 0, 0, -20, 0)}, "square"),
        ({"transform": (30, 1, 0, 1, -30, 0)}, "rotated"),
    ],
)
def test_a_geotiff_that_would_need_resampling_says_why(tmp_path, options, message):
    assert message in open_raster(geotiff(tmp_path / "a.tif", **options)).place.flaw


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


@pytest.mark.parametrize(
    ("text", "values", "codes"),
    [
        ("7,2,3,\n4,5,6,\n", [[7, 2, 3], [4, 5, 6]], []),
        ("7,2,3,,,\n4,NA,6\n", [[7, 2, 3], [4, np.nan, 6]], []),
        ("7,2,3\n4,5,6,\n", [[7, 2, 3], [4, 5, 6]], []),
        ("0,5;2;;\r\n4;1,5;;\r\n", [[0.5, 2], [4, 1.5]], []),
        ("7, 2, \n4, 5, \n", [[7, 2], [4, 5]], []),
        ("7;\n2;\n", [7, 2], []),
        ("7,2,3,\n", [7, 2, 3], []),
        (",0,1,\n0,0.5,2.0,\n1,4.0,7.0,\n", [[0.5, 2], [4, 7]], ["empty_margin"]),
        ("7,2,\n4,5,6\n", [[7, 2, np.nan], [4, 5, 6]], []),
        ("7,,3,\n4,5,6,\n", [[7, np.nan, 3], [4, 5, 6]], ["empty_margin"]),
        ("7,2,,\n4,5,,\n,,,\n", [[7, 2], [4, 5]], ["empty_margin"]),
    ],
)
def test_trailing_separators_are_not_cells(read, text, values, codes):
    raster = read(text)
    assert_array_equal(raster.values, np.array(values, dtype=float), strict=True)
    assert [notice.code for notice in raster.notices] == codes


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("a.nc", b"CDF\x01", "damaged NetCDF"),
        ("a.dat", b"\x89HDF\r\n\x1a\n", "damaged NetCDF"),
        ("a.grd", b"[general]\ncreator=R package 'raster'\n", r"a.gri, which is not beside it"),
        ("a.gri", b"\0\0\x80?", "R raster.*Name a.grd"),
        ("a.grd", b"DSAA\n2 2\n0 1\n", "Surfer.*gdal_translate a.grd"),
        ("a.asc", b"north: 10\nsouth: 0\n", "GRASS"),
        ("a.rds", gzip.compress(b"X\n", mtime=0), "R data file.*writeRaster"),
        ("a.asc.gz", gzip.compress(b"ncols 2", mtime=0), "gzip.*Unpack"),
        ("a.bil", b"\1\0\2\0", "binary raster.*gdal_translate a.bil"),
        ("a.img", b"EHFA_HEADER_TAG", "Erdas"),
        ("a.shp", b"\0\0\x27\x0a", "shapefile.*gdal_rasterize"),
        ("a.xlsx", b"PK\x03\x04", "damaged workbook.*CSV"),
        ("a.bin", b"\0\xd8\0\xd8\xd8\0", "binary data of an unknown format.*gdal_translate"),
        ("a.grd", b"[georeference]\nnrows=2\n", "a.gri"),
    ],
)
def test_another_format_is_named_with_its_conversion(tmp_path, name, start, words):
    (tmp_path / name).write_bytes(start + bytes(20))
    with pytest.raises(InputError, match=words):
        read_raster(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.xyz", "15 45 7\n45 45 8\n", "XYZ"),
        ("a.csv", "15,45,7\n45,45,8\n15,75,7\n45,75,9\n", "XYZ"),
        ("a.csv", "500050,500150,500250\n1.5,2.5,3.5\n1.1,2.1,3.1\n", "could be labels"),
        ("a.csv", "Err:502\n1.5\n2.5\n", "Err:502 is not a finite number"),
        ("a.grd", "[general]\n[data]\ndatatype=FLT4S\n", "a.gri"),
    ],
)
def test_places_and_errors_do_not_pass_for_values(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        read_raster(tmp_path / name)


def test_a_suffix_does_not_overrule_contents_that_can_be_read(tmp_path):
    (tmp_path / "a.rst").write_text(ESRI + BODY)
    assert_array_equal(read_raster(tmp_path / "a.rst").values, MAP)


def test_a_raster_that_is_a_folder_is_named(tmp_path):
    (tmp_path / "hdr.adf").touch()
    with pytest.raises(InputError, match="ArcInfo binary grid"):
        read_raster(tmp_path)


def square(side, separator=",", end="\n", labelled=False):
    rows = [["7"] * side for _ in range(side)]
    if labelled:
        rows = [["", *map(str, range(side))], *([str(n), *row] for n, row in enumerate(rows))]
    return "".join(separator.join(row) + end for row in rows)


FORMS = {
    "commas": square,
    "spaces": lambda side: square(side, "  ", "\r"),
    "trailing": lambda side: "Title\n\n# note\n" + square(side, ";", ";\r\n\r\n"),
    "pandas": lambda side: square(side, labelled=True),
    "esri": lambda n: ESRI.replace("3\nnrows 2", f"{n}\nnrows {n}") + square(n, " "),
}


@pytest.mark.parametrize("form", FORMS)
def test_too_large_a_text_map_is_refused_before_a_value_is_read(read, monkeypatch, form):
    monkeypatch.setattr(limits, "RASTER_CELLS", 40 * 40)
    monkeypatch.setattr(matrix_size, "_OPENING_BYTES", 500)
    assert read(FORMS[form](40)).values.shape == (40, 40)
    monkeypatch.delattr(cells.CellReader, "floats")
    with pytest.raises(InputError, match="limit of 1,600 cells"):
        read(FORMS[form](41))


def test_too_large_a_text_map_is_never_held_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "RASTER_CELLS", 10**7)
    size = (tmp_path / "a.csv").write_bytes((b"1," * 3999 + b"1\n") * 4000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit"):
            read_raster(tmp_path / "a.csv")
        assert tracemalloc.get_traced_memory()[1] < size / 2
    finally:
        tracemalloc.stop()
