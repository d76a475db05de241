"""Bands, stacks, series and land-cover codes."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import popsim
from popsim.spec import fingerprints
from popsim.spec.layers import stacks

LAYERS = np.arange(1.0, 19).reshape(3, 2, 3)
COVER = [[41, 42, 11], [11, 41, 90]]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return str(path)


@pytest.mark.parametrize(
    ("keys", "used"),
    [
        ({"band": 3}, [2, 2, 2, 2, 2]),
        ({"bands": "all", "every": 2}, [0, 0, 1, 1, 2]),
        ({"bands": "all", "after": "hold"}, [0, 1, 2, 2, 2]),
        ({"bands": [3, 1], "after": "repeat"}, [2, 0, 2, 0, 2]),
        ({"bands": {"from": 2}, "after": "repeat", "every": 2}, [1, 1, 2, 2, 1]),
    ],
)
def test_the_update_from_step_t_uses_layer_t_over_every(copied, geotiff, on_reference, keys, used):
    changes = {"K": {"file": geotiff("a.tif", LAYERS), **keys}, "steps": 5}
    assert_array_equal(copied(**changes).N[1:], LAYERS[used])
    with on_reference():
        assert_array_equal(copied(**changes).N[1:], LAYERS[used])


def test_a_stack_may_be_several_files_or_from_r(copied, geotiff):
    files = [geotiff(f"{index}.tif", layer) for index, layer in enumerate(LAYERS)]
    from_r = {"file": geotiff("a.grd", LAYERS, driver="RRASTER"), "bands": "all"}
    for stack in ({"files": files}, from_r):
        assert_array_equal(copied(K=stack, steps=3).N[1:], LAYERS)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_netcdf_is_turned_north_up_whatever_its_order(copied, tmp_path, engine):
    values = xarray.DataArray(LAYERS, {"time": [0, 1, 2], "y": [150, 50], "x": [50, 150, 250]})
    turned = values.sortby("y").transpose("time", "x", "y")
    xarray.Dataset({"tas": turned, "pr": 2 * turned}).to_netcdf(tmp_path / "a.nc", engine=engine)
    result = copied(K={"file": tmp_path / "a.nc", "variable": "tas", "bands": "all"}, steps=3)
    assert_array_equal(result.N[1:], LAYERS)
    assert result.y.values.tolist() == [150, 50]
    with pytest.raises(popsim.InputError, match="several variables"):
        copied(K={"file": tmp_path / "a.nc", "band": 1})


def test_a_series_gives_a_number_for_each_step(copied, tmp_path):
    (tmp_path / "w.csv").write_text("date,rain\n2001-01-01,4\n2002-01-01,0.5\n")
    book = workbook(tmp_path / "w.xlsx", notes=[["x"]], weather=[["Rain"], [4], [0.5]])
    for series in ({"file": tmp_path / "w.csv"}, {"file": book, "sheet": "weather"}):
        result = copied(K={**series, "column": "rain", "after": "repeat"}, steps=3)
        assert result.N.values.tolist() == [0, 4, 0.5, 4]


def test_a_gap_in_a_lone_column_does_not_shift_a_series(copied, tmp_path):
    series = {"file": (path := tmp_path / "w.csv"), "column": "rain"}
    for text in ("rain\n4\n# dry\n1\n\n", "\n\nrain\n\n4\n\n1\n"):
        path.write_text(text)
        assert copied(K=series, steps=2).N.values.tolist() == [0, 4, 1]
    for gap in ("", '""'):  # as a spreadsheet and pandas write an empty cell
        path.write_text(f"rain\n4\n{gap}\n1\n")
        with pytest.raises(popsim.InputError, match=r"w\.csv:3: this line is blank"):
            copied(K=series, steps=2)


def test_a_total_is_no_step_of_a_series(copied, tmp_path):
    (tmp_path / "w.csv").write_text("year,rain\n2001,4\n2002,0.5\nTotal,4.5\n")
    series = {"file": tmp_path / "w.csv", "column": "rain", "after": "repeat"}
    assert copied(K=series, steps=2).N.values.tolist() == [0, 4, 0.5]
    with pytest.raises(popsim.InputError, match=r"w\.csv:4: the row Total"):
        copied(K=series, steps=3)


@pytest.mark.parametrize("dt", [0.5, 3])
def test_in_continuous_time_every_is_a_time(record, geotiff, tmp_path, dt):
    spec = "{model: {state: N, params: {K: 0}, rate: {N: K}}, initial: {N: 0}}"
    (tmp_path / "w.csv").write_text("rain\n4\n0\n1\n")
    series = {"file": tmp_path / "w.csv", "column": "rain"}
    assert_allclose(record(spec, K=series, dt=dt, steps=3 / dt).N[-1], 5, rtol=1e-6)
    stack = {"file": geotiff("a.tif", LAYERS), "bands": "all"}
    assert_allclose(record(spec, K=stack, dt=dt, steps=3 / dt).N[-1], LAYERS.sum(0), rtol=1e-6)


def test_a_stack_can_be_an_entry_of_a_matrix(record, geotiff):
    spec = """
    model:
      classes: {stage: 2}
      state: {N: {over: stage}}
      params: {f: 1, A: {over: [stage, stage], default: [[0, f], [1, 0]]}}
      next: {N: A @ N}
    initial: {N: [0, 1]}
    steps: 3"""
    result = record(spec, f={"file": geotiff("a.tif", LAYERS), "bands": "all"})
    assert_array_equal(result.N[-1, 0], LAYERS[0] * LAYERS[2])


def test_codes_take_numbers_expressions_and_tables(copied, geotiff, tmp_path):
    cover = geotiff("cover.tif", COVER)
    classes = {41: 2.0, 42: "high * (1 + t)", "other": 0}
    result = copied(K={"file": cover, "classes": classes}, define={"high": 5}, steps=2)
    assert_array_equal(result.N[1:], [[[2, 5, 0], [0, 2, 0]], [[2, 10, 0], [0, 2, 0]]])
    rows = [["name", "code", "K"], ["oak", 41, 2], ["pine", 42, 5], ["rest", "other", 0]]
    (tmp_path / "t.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    for table in (str(tmp_path / "t.csv"), {"file": workbook(tmp_path / "t.xlsx", codes=rows)}):
        assert_array_equal(copied(K={"file": cover, "classes": table}).N[1], result.N[1])


@pytest.mark.parametrize(
    "text", ['code,K\n41,"1,250.5"\nother,0.5', "code;K\n41;1.250,5\nother;0,5"]
)
def test_the_values_of_codes_may_group_their_thousands(copied, geotiff, tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    result = copied(K={"file": geotiff("cover.tif", COVER), "classes": str(tmp_path / "t.csv")})
    assert result.N[1, 0].values.tolist() == [1250.5, 0.5, 0.5]


def test_a_mask_and_a_zone_may_be_given_by_codes(copied, geotiff):
    cover = geotiff("cover.tif", COVER)
    mask = {"file": cover, "classes": {11: 0, "other": 1}}
    event = {
        "at": 1,
        "multiply": {"N": 3},
        "where": {"file": cover, "classes": {41: 1, "other": 0}},
    }
    assert_array_equal(copied(K=1, space={"mask": mask}, events=event).N[1], [[3, 1, 0], [0, 3, 1]])


def test_the_gaps_of_a_zone_are_outside_it_and_still_habitat(copied, geotiff):
    zone = {"file": geotiff("zone.tif", [[1, np.nan, 0], [np.nan, 2, 0]])}
    result = copied(K=1, events={"at": 1, "set": {"N": 0}, "where": zone})
    assert_array_equal(result.N[1], [[0, 1, 1], [1, 0, 1]])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, r"has 3 bands\. Choose one with `band: 1`"),
        ({"band": 4}, r"K\.band asks for band 4, but .* has 3 bands"),
        ({"band": 0}, "count from 1"),
        ({"bands": "all"}, "too short: it has 3 layers, and 4 steps need 4. Add `after: hold`"),
        ({"band": 1, "every": 2}, r"K\.every goes only with `bands`"),
        ({"band": 1, "classes": {1: 0, 2: 0, 4: 1}}, r"no value for the codes 3, 5, 6.*other: 0"),
        ({"band": 1, "classes": {"other": "N"}}, "cannot depend on N"),
        ({"file": "https://example.org/a.tif"}, "is an address"),
        ({"file": "/vsizip/a.zip/a.tif"}, "is an address"),
    ],
)
def test_a_refusal_names_its_cause(copied, geotiff, keys, words):
    with pytest.raises(popsim.InputError, match=words):
        copied(K={"file": geotiff("a.tif", LAYERS), **keys}, steps=4)


def test_a_file_that_points_at_others_or_holds_nothing_is_refused(copied, geotiff, tmp_path):
    (tmp_path / "virtual.tif").write_text('<VRTDataset rasterXSize="3" rasterYSize="2"/>')
    with pytest.raises(popsim.InputError, match="VRT"):
        copied(K={"file": tmp_path / "virtual.tif"})
    with pytest.raises(popsim.InputError, match="no data in any cell"):
        copied(K={"file": geotiff("a.tif", [[np.nan, np.nan]])})


def test_every_layer_is_checked_against_a_parameters_range(measure, geotiff):
    layers = np.full((9, 2, 3), 0.5)
    layers[5, 1, 2] = 7
    with pytest.raises(popsim.InputError, match=r"not 7 \(at t = 5"):
        measure("model: cml_allee", D={"file": geotiff("d.tif", layers), "bands": "all"}, steps=9)


def test_a_worker_notices_that_a_stack_has_changed(geotiff):
    model = {"state": "N", "params": {"K": {"file": geotiff("a.tif", LAYERS), "bands": "all"}}}
    spec = {"model": {**model, "next": {"N": "K"}}, "initial": {"N": 0}, "steps": 3}
    sent = pickle.dumps(popsim.load(spec))
    assert popsim.run(pickle.loads(sent)).metrics["final_mean_N"] == LAYERS[2].mean()
    geotiff("a.tif", np.vstack([LAYERS, LAYERS]))
    with pytest.raises(popsim.InputError, match="since the work began"):
        popsim.run(pickle.loads(sent))


def test_a_stack_is_hashed_once_and_its_sidecar_may_change_between_runs(geotiff, monkeypatch):
    path, hashed, digest = Path(geotiff("a.tif", LAYERS)), [], fingerprints._digest
    monkeypatch.setattr(fingerprints, "_digest", lambda file: hashed.append(file) or digest(file))
    model = {"state": "N", "params": {"K": {"file": path, "bands": "all"}}, "next": {"N": "K"}}
    spec = {"model": model, "initial": {"N": 0}, "steps": 3}
    popsim.load(spec)
    assert [file.name for file in hashed] == ["a.tif"]
    path.with_suffix(".xml").write_text("<metadata/>")
    assert popsim.run(spec).metrics["final_mean_N"] == LAYERS[2].mean()


def test_memory_does_not_grow_with_the_length_of_a_stack(measure, geotiff, monkeypatch):
    monkeypatch.setattr(stacks, "IN_MEMORY", 1)
    spec = "{model: {state: N, params: {K: 0}, next: {N: K}}, initial: {N: 0}}"
    peaks = []
    for count in (2, 20, 2, 20):  # each length may compile a routine of its own, the first time
        path = geotiff("a.tif", np.ones((count, 400, 400)), interleave="band")
        tracemalloc.start()
        measure(spec, K={"file": path, "bands": "all"}, steps=count)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[3] < peaks[2] + 4 * 8 * 400**2


def test_a_metric_that_outruns_a_series_says_so(measure, tmp_path):
    (tmp_path / "w.csv").write_text("r\n0.9\n0.5\n")
    spec = "{model: {state: N, params: {r: 1}, next: {N: r * N}}, initial: {N: 1}, steps: 2}"
    series = {"file": tmp_path / "w.csv", "column": "r"}
    held = measure(spec, r=series, metrics="lyapunov")
    assert "series_ended" in [warning["code"] for warning in held.warnings]
    repeated = measure(spec, r={**series, "after": "repeat"}, metrics="lyapunov")
    assert repeated.metrics["lyapunov"] == pytest.approx(np.log(0.45) / 2, rel=1e-3)
