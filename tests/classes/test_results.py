"""Results with classes: in the file, over shards and checkpoints, and as figures."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

import popsim
from popsim.engine.loop import Progress
from popsim.models.library import zoo_path
from popsim.plot import images
from popsim.plot.kinds import KINDS, suited
from popsim.plot.request import Request
from popsim.plot.results import open_results
from popsim.runs.run_file import RunOptions, run_to_file
from popsim.store.reader import opened

METRICS = "metrics: {growth_rate: {}, equilibria: {}, sensitivity: {of: growth_rate}}"


def test_the_file_gives_back_every_list(command, plant):
    printed = json.loads(command("run", "-", "-o", "a.h5", input=plant[0] + METRICS).stdout)
    assert json.loads(command("show", "a.h5").stdout) == printed
    assert json.loads(command("run", "a.h5", "-o", "b.h5").stdout)["metrics"] == printed["metrics"]
    for engine in ("h5netcdf", "netcdf4"):
        with xarray.open_dataset("a.h5", engine=engine) as result:
            assert (
                result.stable_structure.sel(stage="adult")
                == printed["metrics"]["stable_structure"][2]
            )
            assert result.equilibrium_state_N.dims == ("equilibrium", "stage")
            assert result.sensitivity_from.values.tolist() == [0, 0, 1, 1, 2, 2]
    shown = command("show", "a.h5", "--format", "table").stdout
    assert ["F.seed.adult", "20"] in [line.split()[:2] for line in shown.splitlines()]
    assert f"adult: {printed['metrics']['stable_structure'][2]:.4g}" in shown
    assert "N = [seed: 0, rosette: 0, adult: 0]: unstable" in shown


def test_a_sweeps_table_has_the_growth_rate_and_the_greatest_elasticity(command, plant):
    words = "sweep", "-", "-o", "a.h5", "--vary", "params.T.2.1=0.3,0.5", "--format", "table"
    heading, first = command(*words, input=plant[0] + METRICS).stdout.splitlines()[2:4]
    assert {"growth_rate", "sensitivity"} <= set(heading.split())
    assert f"{max(np.linalg.eigvals(plant[1] + plant[2]).real):.7g}" in first.split()
    assert "most to T.adult.adult" in first


def test_a_sweep_is_drawn_as_its_growth_rate_beside_the_line_of_no_growth(command, plant):
    command("sweep", "-", "-o", "a.h5", "--vary", "params.T.2.1=0.3,0.5", input=plant[0] + METRICS)
    with open_results([Path("a.h5")]) as sweeps, images.drawn(sweeps, Request()) as sheet:
        curve, *_, level = sheet.panels[0].lines
    assert_allclose(curve.get_ydata()[0], max(np.linalg.eigvals(plant[1] + plant[2]).real))
    assert list(level.get_ydata()) == [1, 1]
    assert sheet.panels[0].get_xlabel() == "T: to adult from rosette"


def test_a_sweep_over_an_entry_is_the_same_in_shards(command, plant):
    Path("plant.yaml").write_text(plant[0] + METRICS)
    words = [
        "sweep",
        "plant.yaml",
        "--vary",
        "params.T.2.1=0.1:0.5:5",
        "--set",
        "record.fields=true",
    ]
    command(*words, "-o", "whole.h5")
    for shard in (0, 1):
        command(*words, "--shard", f"{shard}/2", "-o", f"part{shard}.h5")
    assert command("merge", "part0.h5", "part1.h5", "-o", "merged.h5").exit_code == 0
    with popsim.open_result("whole.h5") as whole, popsim.open_result("merged.h5") as merged:
        xarray.testing.assert_equal(whole, merged)
        assert whole.N.dims == ("T_2_1", "time", "stage")
        matrix = plant[1] + plant[2]
        matrix[2, 1] = 0.5
        assert_allclose(whole.growth_rate[-1], np.abs(np.linalg.eigvals(matrix)).max())


@pytest.mark.parametrize("name", ["staged_invader", "patch_network", "good_and_bad_years"])
def test_a_run_with_classes_resumes_to_the_same_file(tmp_path, monkeypatch, name):
    monkeypatch.setattr("popsim.engine.loop.PAUSE", 0)
    switches = {f"metrics.{key}": False for key in ("growth_rate", "threshold", "sensitivity")}
    experiment = popsim.load(zoo_path(name), {**switches, "steps": 40})

    def stop(step):
        if step > 10:
            raise KeyboardInterrupt

    monkeypatch.setattr("popsim.engine.loop.FIRST_STRIDE", 1)
    with pytest.raises(KeyboardInterrupt):
        run_to_file(
            experiment,
            tmp_path / "a.h5",
            RunOptions(checkpoint_seconds=0, observers=[Progress(stop)]),
        )
    steps = []
    run_to_file(
        experiment, tmp_path / "a.h5", RunOptions(resume=True, observers=[Progress(steps.append)])
    )
    run_to_file(experiment, tmp_path / "b.h5", RunOptions())
    assert min(steps) > 10
    with opened(tmp_path / "a.h5") as resumed, opened(tmp_path / "b.h5") as whole:
        variable = next(iter(experiment.model.variables))
        assert_array_equal(resumed.read(variable), whole.read(variable))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("classes")
    for name in ("staged_invader", "size_structure", "patch_network", "good_and_bad_years"):
        changes = {"steps": 20, "metrics.threshold": False, "metrics.equilibria": False}
        popsim.run(zoo_path(name), folder / f"{name}.h5", set=changes)
    return folder


@pytest.mark.parametrize(
    ("name", "default", "others"),
    [
        (
            "staged_invader",
            "elasticity",
            "profiles front spacetime series phase kernel structure projection",
        ),
        ("size_structure", "elasticity", "series phase structure projection"),
        ("patch_network", "patches", "series phase structure projection"),
        ("good_and_bad_years", "structure", "series phase"),
    ],
)
def test_each_kind_of_figure_is_drawn_or_refused_with_a_reason(results, name, default, others):
    drawn = set()
    with open_results([results / f"{name}.h5"]) as selections:
        assert suited(selections, Request()) == default
        for kind in KINDS:
            try:
                with images.drawn(selections, Request(kind)):
                    drawn.add(kind)
            except popsim.InputError:
                continue
    assert drawn == {default, *others.split()}


def test_figures_show_the_numbers_of_the_result(results, plant):
    def first_panel(kind, **options):
        with (
            open_results([path]) as selections,
            images.drawn(selections, Request(kind, **options)) as sheet,
        ):
            return sheet.panels[0]

    path = results / "staged_invader.h5"
    with popsim.open_result(path) as result:
        last = result.N[-1].load()
        elasticity = result.sensitivity_elasticity.values
    assert_allclose(first_panel("projection").images[0].get_array().filled(0), plant[1] + plant[2])
    survival = first_panel("elasticity")
    assert survival.images[0].get_array()[1, 0] == elasticity[1]
    tops = [image.norm.vmax for panel in survival.figure.axes for image in panel.images]
    assert tops == [elasticity[:6].max()] * 2
    assert_allclose(first_panel("profiles").lines[0].get_ydata(), last.sum("stage"))
    adults = first_panel("profiles", variables=("N[adult]",)).lines[0].get_ydata()
    assert_array_equal(adults, last.sel(stage="adult"))
    totals = [line.get_ydata()[-1] for line in first_panel("structure").lines]
    assert_allclose(totals, last.sum("x") * 0.2)
