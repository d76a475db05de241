"""A fit's command, its file, and the forecasts and figures that come from it."""

import csv
import io
import json
import pickle
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

import popsim
from popsim.fitting.likelihood import Likelihood
from popsim.system.signals import Interrupted

WEED = {
    "model": {
        "state": ["N"],
        "params": {"R": 2},
        "dispersal": {"seeds": {"kernel": "laplace", "scale": 1}},
        "next": {"N": "disperse(R * N / (1 + N), seeds)"},
    },
    "space": {"extent": [-40, 40], "dx": 0.25},
    "initial": {"N": {"shape": "block", "width": 2}},
    "steps": 10,
    "metrics": ["linear_speed"],
    "fit": {
        "observe": {"n": "poisson(40 * N)"},
        "estimate": {"R": [1, 9], "dispersal.seeds.scale": [0.1, 9]},
        "starts": 2,
    },
}


def lines(done):
    assert done.exit_code == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.fixture(scope="module")
def weed(tmp_path_factory):
    frames = popsim.run(WEED).dataset.N.sel(time=[3, 6, 10]).isel(x=slice(160, 260, 4))
    data = frames.to_dataframe().reset_index()
    data["n"] = np.random.default_rng(0).poisson(40 * data.pop("N"))
    return popsim.fit(WEED, tmp_path_factory.mktemp("fits") / "weed.h5", data=data)


def test_the_command_prints_one_object_which_show_and_run_repeat(command, files):
    [row] = lines(command("fit", "spec.yaml"))
    assert list(row["estimates"]["a"]) == ["value", "se", "low", "high"]
    assert row["params"] == {key: row["estimates"][key]["value"] for key in "ab"}
    assert (row["observations"], row["output"], row["warnings"]) == (40, "spec.h5", [])
    assert lines(command("show", "spec.h5")) == [row]
    for spec in ("spec.yaml", "spec.h5"):
        assert "already holds" in (again := command("fit", spec)).stderr
        assert lines(again) == [row]
    assert "95% interval" in command("show", "spec.h5", "--format", "table").stdout
    table = list(csv.DictReader(io.StringIO(command("show", "spec.h5", "--format", "csv").stdout)))
    assert {r["estimate"]: float(r["se"]) for r in table} == {
        k: e["se"] for k, e in row["estimates"].items()
    }

    Path("counts.csv").unlink()  # which no forecast needs
    [best] = lines(command("run", "spec.h5"))
    assert (best["metrics"], best["output"]) == (row["metrics"], "spec-run.h5")
    assert "is an input" in command("run", "spec.h5", "-o", "spec.h5", "--force").stderr

    with xarray.open_dataset("spec.h5", engine="netcdf4") as file:
        assert file.sizes["step"] == file.sizes["fit_observation"] == 40
        assert file.fit_observation_line.values.tolist() == list(range(2, 42))
        value, fitted = file.fit_observation_value.values, file.fit_observation_fitted.values
        assert fitted == pytest.approx(file.N.values)
        assert file.fit_observation_residual.values == pytest.approx(value - fitted)
        sigma = file.fit_estimate_value.sel(fit_estimate="sigma").item()
        assert file.fit_observation_quantile_residual.values == pytest.approx(
            np.log(value / fitted) / sigma
        )
        band = np.log(file.fit_observation_high / file.fit_observation_low).values
        assert np.median(band) == pytest.approx(2 * 1.96 * sigma, rel=0.15)
        assert file.fit_profile_log_likelihood.max() == row["log_likelihood"]


def test_a_fits_tables_are_exported(command, files):
    [printed] = lines(command("fit", "spec.yaml", "--set", "fit.predict=one_step"))
    assert "take initial.N from the spec" in command("run", "spec.h5").stderr
    assert (
        "from the spec" not in command("run", "spec.h5", "--set", "initial.N=9", "--force").stderr
    )
    command("export", "spec.h5", "-o", "rows.csv")
    rows, data = (np.genfromtxt(n, delimiter=",", names=True) for n in ("rows.csv", "counts.csv"))
    a, b = (printed["estimates"][key]["value"] for key in "ab")
    assert rows["fitted"] == pytest.approx(np.exp(a) * data["N"][:-1] ** b)
    assert rows["residual"] == pytest.approx(data["N"][1:] - rows["fitted"])
    command("export", "spec.h5", "--variable", "draws", "-o", "draws.csv")
    assert Path("draws.csv").read_text().startswith("a,b,sigma\n")


def test_check_reads_the_data_and_run_does_not(command, files):
    assert "3 to estimate from 40 observations" in command("check", "spec.yaml").stderr
    Path("counts.csv").write_text("t,N\n0,0\n")
    assert "counts.csv:2" in command("check", "spec.yaml").stderr
    assert lines(command("run", "spec.yaml"))[0]["warnings"] == []


def test_show_ranks_fits_of_the_same_data_by_aic(command, files):
    [full] = lines(command("fit", "spec.yaml", "-o", "full.h5"))
    fewer = "--set", "fit.estimate={a: [0, 5], sigma: [0.01, 3]}"
    [poor] = lines(command("fit", "spec.yaml", "-o", "poor.h5", *fewer))
    first, second = lines(command("show", "poor.h5", "full.h5"))
    assert (first["output"], first["delta_aic"]) == ("full.h5", 0)
    assert second["delta_aic"] == poor["aic"] - full["aic"]
    assert second["aic_weight"] / first["aic_weight"] == pytest.approx(
        np.exp(-second["delta_aic"] / 2)
    )
    assert "delta_aic" in command("show", "poor.h5", "full.h5", "--format", "table").stdout
    [forecast] = lines(command("run", "poor.h5"))
    assert "doubtful_fit" in [warning["code"] for warning in forecast["warnings"]]
    assert "only fits are compared" in command("show", "full.h5", "poor-run.h5").stderr
    command("fit", "spec.yaml", "-o", "part.h5", "--set", "fit.rows=t > 0", *fewer)
    refused = command("show", "full.h5", "part.h5")
    assert refused.exit_code == 2
    assert "other data than full.h5 (39 values, and not 40)" in refused.stderr


@pytest.mark.parametrize("method", ["likelihood", "posterior"])
def test_a_fit_resumes_where_it_stopped_and_to_the_same_result(command, files, monkeypatch, method):
    words, calls, arguments = (
        ("fit", "spec.yaml", "--set", f"fit.method={method}"),
        [],
        Likelihood.arguments,
    )

    def counted(self, values):
        calls.append(len(values))
        if len(calls) == stop:
            raise Interrupted(signal.SIGTERM)
        return arguments(self, values)

    monkeypatch.setattr(Likelihood, "arguments", counted)
    stop = 0
    [whole] = lines(command(*words, "-o", "whole.h5", "--jobs", 2))
    needed, calls[:], stop = len(calls), [], len(calls) - 20
    assert "go on with --resume" in command(*words).stderr
    with Path("spec.h5.partial/evaluations").open("ab") as journal:
        journal.write(b"half a record")
    assert "unfinished work" in command(*words).stderr
    assert "changed spec" in command(*words, "--resume", "--set", "fit.starts=3").stderr
    calls[:], stop = [], 0
    assert lines(command(*words, "--resume", "--jobs", 1)) == [whole | {"output": "spec.h5"}]
    assert len(calls) == 21 < needed
    assert not Path("spec.h5.partial").exists()


@pytest.mark.slow
def test_a_fit_survives_a_kill(command, files):
    words = ["fit", "spec.yaml", "--set", "fit.method=posterior", "--set", "seed=random"]
    with subprocess.Popen([sys.executable, "-m", "popsim", *words]) as job:
        journal = Path("spec.h5.partial/evaluations")
        while job.poll() is None and not (journal.exists() and journal.stat().st_size > 20_000):
            time.sleep(0.005)
        job.kill()
    assert "Resuming" in (resumed := command(*words, "--resume")).stderr
    [again] = lines(command("fit", "spec.h5", "-o", "again.h5"))
    assert lines(resumed)[0]["estimates"] == again["estimates"]


def test_an_invasion_is_fitted_and_its_speed_gets_an_interval(weed):
    for own, truth in zip(weed.estimates.values(), [2, 1], strict=True):
        assert abs(own["value"] - truth) < 3 * own["se"]
    assert not weed.warnings
    changes = {"steps": 14, "record.ensemble.level": 0.1}
    forecast = popsim.sweep(weed, draws=60, set=changes, jobs=1)
    assert forecast.dims == ("replicate",)
    assert forecast.axes["R"].std() == pytest.approx(weed.estimates["R"]["se"], rel=0.3)
    speed = forecast.intervals["linear_speed"]
    assert speed["low"] < weed.metrics["linear_speed"] < speed["high"]
    assert speed["high"] == pytest.approx(np.quantile(forecast.metrics["linear_speed"], 0.975))
    occupancy = forecast.series["occupancy_N"][-1]
    assert occupancy.shape == (320,)
    assert (occupancy[160], occupancy[0]) == (1, 0)
    assert ((occupancy > 0) & (occupancy < 1)).any()
    for run in forecast[:2]:
        assert popsim.run(WEED, set=changes | run.point).metrics == run.metrics


def test_what_is_set_or_swept_is_not_drawn(weed, command):
    shutil.copy(weed.output, "weed.h5")
    rows = lines(command("sweep", "weed.h5", "--draws", 3, "--set", "R=3"))
    assert [row["params"]["R"] for row in rows] == [3] * 3
    assert len({row["point"]["dispersal.seeds.scale"] for row in rows}) == 3
    words = "sweep", "weed.h5", "--draws", 3, "--vary", "R=3,4"
    swept = lines(command(*words, "-o", "swept.h5"))
    assert [row["metrics"] for row in swept[:3]] == [row["metrics"] for row in rows]
    for index in range(2):
        command(*words, "--shard", f"{index}/2", "-o", f"{index}.h5")
    command("merge", "0.h5", "1.h5", "-o", "merged.h5")
    command("sweep", "swept.h5", "-o", "again.h5")
    for name in ("merged.h5", "again.h5"):
        assert lines(command("show", name)) == [row | {"output": name} for row in swept]
    with popsim.open_result("swept.h5") as file:
        assert (file.scale.dims, file.replicate_low_linear_speed.dims) == (("replicate",), ("R",))
    assert "Medians over the draws" in command("show", "swept.h5", "--format", "table").stdout
    assert "needs the result of a fit" in command("sweep", "swept.h5", "--draws", 3).stderr
    assert "must be from 2 to 10,000" in command("sweep", "weed.h5", "--draws", 1).stderr


def test_a_threshold_gets_its_interval(fit, gompertz, counts):
    metrics = {
        "threshold": {"vary": "a", "range": [0, 3], "test": "final_total_N > 50", "tol": 1e-4}
    }
    result = fit(gompertz, counts(counting=0.1), estimate={"b": [0, 1]}, set={"a": 1.2})
    forecast = popsim.sweep(result, draws=4, set={"metrics": metrics, "steps": 200}, jobs=1)
    assert forecast.metrics["threshold"] == pytest.approx(
        np.log(50) * (1 - forecast.axes["b"]), abs=2e-4
    )
    assert forecast.intervals["threshold"]["low"] < forecast.intervals["threshold"]["high"]


def test_a_data_frame_stays_with_its_fit(weed, tmp_path):
    assert popsim.fit(weed.output, tmp_path / "again.h5").estimates == weed.estimates


def test_a_fits_figures(weed):
    labels = [(panel.get_title(), panel.get_xlabel()) for panel in weed.plot().axes]
    assert labels[:4] == [("time 3", "x"), ("time 6", "x"), ("time 10", "x"), ("", "x")]
    assert [label for _, label in labels[4:]] == ["R", "dispersal.seeds.scale"]
    first = weed.plot("data").axes[0]
    assert (
        first.lines[1].get_ydata().tolist()
        == weed.dataset.fit_observation_value[:25].values.tolist()
    )
    assert [len(weed.plot(kind).axes) for kind in ("residuals", "estimates", "pairs")] == [3, 2, 3]


def test_a_run_gives_its_dataset_and_figure_and_stays_plain_data(command):
    result = popsim.run(WEED)
    assert result.dataset.N.shape == (11, 320)
    assert result.dataset.total_N[-1] == result.metrics["final_total_N"]
    assert isinstance(result.plot(times=[2, 4]), Figure)
    assert not list(Path().iterdir())
    assert vars(result) == asdict(result)
    assert pickle.loads(pickle.dumps(result)) == result
    with pytest.raises(popsim.InputError, match="is no fit"):
        result.plot("pairs")


def test_a_parameter_may_be_an_array(command):
    growth = np.linspace(1, 3, 320)
    np.save("growth.npy", growth)
    wanted = popsim.run(WEED | {"metrics": {}}, set={"R": {"file": "growth.npy"}}).metrics
    declared = WEED | {"metrics": {}, "model": WEED["model"] | {"params": {"R": growth}}}
    assert popsim.run(declared).metrics == wanted
    assert popsim.run(WEED | {"metrics": {}}, "kept.h5", set={"R": growth}).metrics == wanted
    assert lines(command("run", "kept.h5", "-o", "again.h5"))[0]["metrics"] == wanted
    popsim.sweep("kept.h5", "swept.h5", vary={"steps": [10, 11]})
    assert popsim.run("swept.h5").metrics == wanted


def test_without_space_an_array_has_a_value_for_each_step(measure, gompertz):
    result = measure(gompertz, a=np.array([1, 2, 0.5]), b=1, steps=3)
    assert result.metrics["final_total_N"] == pytest.approx(5 * np.exp(3.5))


def test_the_name_fit_is_still_free_for_parameters_and_labels(measure, gompertz):
    spec = gompertz.partition("fit:")[0].replace("{sigma: 0.3}", "{fit: 1}\nparams: {a: fit}")
    assert measure(spec, fit=2).params["a"] == 2
    points = {"b": [0.1, 0.2], "fit": ["good", "poor"]}
    swept = popsim.sweep(
        {k: v for k, v in WEED.items() if k != "fit"},
        points={"R": points["b"], "fit": points["fit"]},
        jobs=1,
    )
    assert swept[1].point["labels.fit"] == "poor"
