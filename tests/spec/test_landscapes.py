import numpy as np
import pytest

import popsim

STILL = """
model:
  state: [N]
  params: {K: 1}
  dispersal: {k: {kernel: gaussian, sd: 200}}
  next: {N: K + 0 * N}
initial: {N: 0}
steps: 1
"""
DRIFT = STILL.replace("K + 0 * N", "'disperse(N, k)'")


def esri(path, rows, cell=50, x=1000):
    header = (
        f"ncols {len(rows[0])}\nnrows {len(rows)}\nxllcorner {x}\nyllcorner 7000\ncellsize {cell}\n"
    )
    path.write_text(header + "NODATA_value -9\n" + "\n".join(" ".join(map(str, r)) for r in rows))
    return {"file": path}


def test_a_raster_sets_the_grid_and_its_no_data_is_not_habitat(record, tmp_path):
    result = record(STILL, K=esri(tmp_path / "k.asc", [[1, 2, 3], [4, -9, 6]]))
    assert result.x.values.tolist() == [1025, 1075, 1125]
    assert result.y.values.tolist() == [7075, 7025]
    assert result.N[-1].values.tolist() == [[1, 2, 3], [4, 0, 6]]
    assert result.habitat.values.tolist() == [[1, 1, 1], [1, 0, 1]]
    assert (result.final_total_N, result.final_mean_N) == (16 * 50**2, 16 / 5)


def test_north_is_north_for_expressions_shifts_and_probes(record, tmp_path):
    changes = {
        "space": {"mask": esri(tmp_path / "m.asc", np.ones((9, 5)).tolist())},
        "dispersal": {"k": {"kernel": "tophat", "radius": 1, "shift": [50, 100]}},
        "initial": {"N": "x == 1075 and y == 7125"},
        "record": {"probes": [{"x": 1130, "y": 7230}, [6, 1]], "arrival_time": True},
    }
    result = record(DRIFT, **changes)
    assert result.N[-1].sel(x=1125, y=7225) == pytest.approx(1)
    np.testing.assert_allclose(result.probe_N, [[0, 1], [1, 0]])
    assert result.arrival_time.sel(x=1125, y=7225) == 1
    assert np.isfinite(result.arrival_time).sum() == 2


def test_a_geotiffs_reference_system_reaches_the_result(record, tmp_path):
    import rasterio

    place = {"crs": "EPSG:31983", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 8e6)}
    with rasterio.open(tmp_path / "k.tif", "w", "GTiff", 3, 2, 1, dtype="float32", **place) as file:
        file.write(np.arange(6.0).reshape(1, 2, 3))
    result = record("model: cml_allee", r={"file": tmp_path / "k.tif"}, steps=1)
    assert rasterio.CRS.from_wkt(result.spatial_ref.crs_wkt).to_epsg() == 31983
    assert result.y.values.tolist() == [8e6 - 15, 8e6 - 45]
    assert result.total_N[0] == 1
    assert popsim.run(tmp_path / "recorded.h5").metrics["final_total_N"] == result.final_total_N


@pytest.mark.parametrize(
    ("mask", "space", "words"),
    [
        ({"rows": [[1, 1], [1, 1]]}, {}, "has 2 x 3 cells, but the grid has 2 x 2"),
        ({"cell": 25}, {}, "has cells of size 50, but the grid's are 25"),
        ({"x": 1050}, {}, "lower left corner"),
        ({}, {"dx": 10}, "has cells of size 50, but the grid's are 10"),
        ({}, {"extent": [[0, 150], [0, 100]], "dx": 50}, "lower left corner"),
    ],
)
def test_maps_that_disagree_are_not_resampled_unasked(measure, tmp_path, mask, space, words):
    rows = [[1, 2, 3], [4, 5, 6]]
    space = {**space, "mask": esri(tmp_path / "m.asc", **{"rows": rows, **mask})}
    with pytest.raises(popsim.InputError, match=r"add `resample: m|does not overlap") as caught:
        measure(STILL, K=esri(tmp_path / "k.asc", rows), space=space)
    assert words in str(caught.value)


def test_a_value_out_of_range_in_a_map_is_located(measure, tmp_path):
    with pytest.raises(popsim.InputError, match=r"not 7 \(at y = 7025, x = 1075\)"):
        measure("model: cml_allee", D=esri(tmp_path / "d.asc", [[0, -9], [1, 7]]))


def test_a_measured_kernel_acts_like_the_one_that_it_samples(measure, tmp_path):
    rows = [f"{d:.2f};{40 * np.exp(-d):.12f}".replace(".", ",") for d in np.arange(0, 25, 0.01)]
    (tmp_path / "traps.csv").write_text("Seed traps\ndistance;density\n" + "\n".join(rows))
    kernels = [
        {"kernel": "table", "file": tmp_path / "traps.csv"},
        {"kernel": "laplace", "scale": 1},
    ]
    measured, analytic = (
        measure("model: ide_allee", dispersal={"seeds": k}).metrics for k in kernels
    )
    assert measured["wave_speed"] == pytest.approx(analytic["wave_speed"], rel=1e-4)
