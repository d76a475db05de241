"""Files that a release wrote open, whole, in every later one. Never rewrite the fixtures."""

import json
import re
import shutil
from pathlib import Path

import pytest
import xarray

import popsim

FIXTURES = Path(__file__).parents[1] / "fixtures"
RESULTS = sorted(FIXTURES.glob("format-*/*.h5"))
UNFINISHED = sorted(
    path for path in FIXTURES.glob("format-*/*.h5.partial") if not (path / "evaluations").exists()
)


def label(path):
    return f"{path.parent.name}/{path.name}"


def test_fixtures_are_there():
    assert len(RESULTS) >= 4
    assert len(UNFINISHED) >= 3


@pytest.mark.parametrize("path", RESULTS, ids=label)
def test_a_released_result_shows_what_was_printed_then(command, path):
    shutil.copy(path, path.name)
    then = path.with_suffix(".jsonl").read_text("utf-8").splitlines()
    now = command("show", path.name).stdout.splitlines()
    for before, after in zip(map(json.loads, then), map(json.loads, now), strict=True):
        assert {key: after[key] for key in before} == before
    with (
        popsim.open_result(path.name) as ours,
        xarray.open_dataset(path.name, engine="netcdf4") as theirs,
    ):
        assert ours.equals(theirs)


@pytest.mark.parametrize("path", RESULTS, ids=label)
def test_a_released_result_still_repeats_its_spec(command, path):
    with popsim.open_result(path) as then:
        command("sweep" if then.kind == "sweep" else "run", path, "-o", "again.h5")
        with popsim.open_result("again.h5") as now:
            series = [name for name in then if "step" in then[name].dims]
            assert series
            xarray.testing.assert_allclose(then[series], now[series], rtol=1e-7)


@pytest.mark.parametrize("path", UNFINISHED, ids=label)
def test_released_unfinished_work_resumes(command, path):
    shutil.copytree(path, path.name)
    name = path.name.removesuffix(".h5.partial")
    verb, spec = "sweep" if (path / "journal").exists() else "run", path.with_name(f"{name}.yaml")
    assert "Resuming" in command(verb, spec, "--resume").stderr
    command(verb, spec, "-o", "afresh.h5")
    with popsim.open_result(f"{name}.h5") as resumed, popsim.open_result("afresh.h5") as afresh:
        # Not bit for bit, since the first part may come from another processor.
        xarray.testing.assert_allclose(resumed, afresh, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize(
    ("verb", "name", "whole"),
    [("run", "checkpoint-draws", "draws.h5"), ("sweep", "journal-draws", "draws-sweep.h5")],
)
@pytest.mark.parametrize("compiled", "10")
def test_resumed_work_ends_with_the_draws_that_its_release_made(
    command, monkeypatch, compiled, verb, name, whole
):
    monkeypatch.setenv("POPSIM_COMPILE", compiled)
    folder = FIXTURES / "format-1"
    shutil.copytree(folder / f"{name}.h5.partial", f"{name}.h5.partial")
    said = command(verb, folder / f"{name}.yaml", "--resume").stderr
    assert re.search(r"Resuming(: 7 of 12| from step [1-9])", said)
    with popsim.open_result(f"{name}.h5") as now, popsim.open_result(folder / whole) as then:
        counts = [key for key in then if {"step", "time"} & set(then[key].dims)]
        assert now[counts].equals(then[counts])


def test_a_released_fit_gives_the_forecast_that_it_gave_then(command):
    fit, forecast = (FIXTURES / "format-1" / name for name in ("fit.h5", "forecast.h5"))
    command("sweep", fit, "--draws", 6, "--set", "record.ensemble.level=2", "-o", "again.h5")
    with popsim.open_result("again.h5") as now, popsim.open_result(forecast) as then:
        kept = ["final_total_N", "occupancy_N"]
        xarray.testing.assert_allclose(now[kept], then[kept], rtol=1e-9)
    assert command("plot", fit, "-o", "fit.png").exit_code == 0


def test_a_released_unfinished_fit_resumes(command):
    """This one, `landscape.h5` and `posterior.h5` were written by Python for Windows."""
    folder = FIXTURES / "format-1"
    shutil.copytree(folder / "journal-fit.h5.partial", "journal-fit.h5.partial")
    resumed = command("fit", folder / "journal-fit.yaml", "--resume")
    assert "Resuming" in resumed.stderr
    afresh = popsim.fit(folder / "journal-fit.yaml")
    for key, estimate in json.loads(resumed.stdout)["estimates"].items():
        assert estimate == pytest.approx(afresh.estimates[key], rel=1e-4)  # a search's tolerance


def test_released_shards_merge_into_the_maps_of_their_whole_sweep(command):
    folder = FIXTURES / "format-1"
    assert command("merge", *sorted(folder.glob("shards/*.h5")), "-o", "all.h5").exit_code == 0
    whole = popsim.sweep(folder / "journal-ensemble.yaml")
    with popsim.open_result("all.h5") as merged:
        for name in ("occupancy_N", "ensemble_mean_N", "ensemble_sd_N"):
            assert merged[name].values.tolist() == whole.series[name].tolist()
