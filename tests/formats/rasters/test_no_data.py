import numpy as np
import pytest
from numpy.testing import assert_array_equal

from popsim.errors import InputError
from popsim.formats.rasters.reader import open_raster, read_band

HEADER = "ncols 3\nnrows 1\nxllcorner 5e5\nyllcorner 6e6\ncellsize 30\n"


def read_raster(path):
    return read_band(open_raster(path), 0, ())


def esri(folder, marker, cells):
    (folder / "a.asc").write_text(f"{HEADER}NODATA_value {marker}\n{cells}\n")
    return folder / "a.asc"


def saved(folder, suffix, values):
    path = folder / f"a.{suffix}"
    if suffix == "npy":
        np.save(path, [values])
    elif suffix == "csv":
        np.savetxt(path, [values, values], delimiter=",")
    elif suffix == "asc":
        esri(folder, -1, " ".join(map(str, values)))
    else:
        rasterio = pytest.importorskip("rasterio")
        place = {"transform": rasterio.Affine(30, 0, 5e5, 0, -30, 6e6), "dtype": "float64"}
        with rasterio.open(path, "w", "GTiff", 3, 1, 1, **place) as dataset:
            dataset.write(np.array([[values]], float))
    return path


def codes(raster):
    return [notice.code for notice in raster.notices]


@pytest.mark.parametrize(
    ("marker", "cell"),
    [
        ("-9999.9", "-9999.900390625"),
        ("-9999.900390625", "-9999.9"),
        ("-0.1", "-0.10000000149"),
        ("-3.4e38", "-3.4028234663852886e+38"),
        ("-99999999", "-100000000"),
        ("-inf", "-Inf"),
        ("inf", "+Infinity"),
        ("-1.#INF", "-1.#INF00"),
        ("1.#QNAN", "1.#QNAN"),
        ("nan", "-nan"),
        ("NA", "NA"),
        ("*", "*"),
    ],
)
def test_a_declared_marker_is_no_data_however_it_is_rounded_or_spelled(tmp_path, marker, cell):
    raster = read_raster(esri(tmp_path, marker, f"{cell} 0 2"))
    assert_array_equal(raster.values, [[np.nan, 0, 2]])
    assert not raster.notices


@pytest.mark.parametrize(
    ("marker", "cells"), [("-50", "-50.00001 -50.001 -50"), ("20000001", "20000003 7 20000001")]
)
def test_values_near_the_marker_are_kept_as_gdal_keeps_them(tmp_path, marker, cells):
    path = esri(tmp_path, marker, cells)
    with pytest.importorskip("rasterio").open(path) as dataset:
        assert_array_equal(np.isnan(read_raster(path).values), dataset.read_masks(1) == 0)


def test_only_the_declared_infinity_is_no_data(tmp_path):
    with pytest.raises(InputError, match="inf is not a finite number"):
        read_raster(esri(tmp_path, "-inf", "-inf inf 2"))


@pytest.mark.parametrize("suffix", ["npy", "csv", "asc", "tif"])
def test_an_undeclared_fill_is_no_data_with_a_warning(tmp_path, suffix):
    for fill in (-3.4e38, 3.4028235e38, -1.797e308, 9.96921e36, -1e30, -(2**31), -32768, -9999):
        raster = read_raster(saved(tmp_path, suffix, [0.5, fill, 8000]))
        assert_array_equal(raster.values[0], [0.5, np.nan, 8000])
        assert codes(raster) == ["fill_value"]


@pytest.mark.parametrize(
    ("values", "warned"),
    [
        ([0, 1, 255], True),
        ([-3, 500, -999], True),
        ([0, 1, 1e20], True),
        ([0, 0, 255], False),
        ([0, 200, 255], False),
        ([-9999, -9000, 0], True),  # as a resampled edge leaves it
        ([-9998, -9000, 0], False),
        ([-1e30, -1e25, 0], False),
    ],
)
def test_a_value_that_may_be_real_is_kept(tmp_path, values, warned):
    raster = read_raster(saved(tmp_path, "npy", values))
    assert_array_equal(raster.values[0], values)
    assert codes(raster) == ["possible_fill_value"] * warned


@pytest.mark.parametrize("fills", [(-3.4e38, -9999), (-32768, -32767)])
def test_two_fills_in_one_map_are_both_found(tmp_path, fills):
    assert_array_equal(
        read_raster(saved(tmp_path, "npy", [*fills, 1])).values, [[np.nan, np.nan, 1]]
    )


AUXILIARY = '<PAMDataset><PAMRasterBand band="1">{}</PAMRasterBand></PAMDataset>'


@pytest.mark.parametrize("suffix", ["asc", "tif"])
def test_a_scale_beside_a_map_applies_after_its_fill_is_found(tmp_path, suffix):
    path = saved(tmp_path, suffix, [2, -32768, 4])
    scale = AUXILIARY.format("<Offset>10</Offset><Scale>0.5</Scale>")
    (tmp_path / f"{path.name}.aux.xml").write_text(scale)
    assert_array_equal(read_raster(path).values, [[11, np.nan, 12]])


@pytest.mark.parametrize("entry", ["<Scale>half</Scale>", "<Scale>0.5"])
def test_a_scale_that_cannot_be_read_is_refused(tmp_path, entry):
    (tmp_path / "a.asc.aux.xml").write_text(AUXILIARY.format(entry))
    with pytest.raises(InputError, match=r"a\.asc\.aux\.xml: .*scale"):
        read_raster(esri(tmp_path, -1, "1 2 3"))
