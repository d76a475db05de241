import json
import shutil

import h5py
import numpy as np
import pytest
import xarray

import popsim
from popsim.store import recording

SPECS = {
    "line": "{model: ide_allee, steps: 9, metrics: {equilibria: {}, bifurcations: {vary: sigma, range: [0.1, 2]}, convergence: {}}}",
    "lattice": "{model: cml_predator_prey, space: {shape: [4, 7]}, record: {probes: [[0, 6]], arrival_time: true}}",
    "automaton": "{model: ca_competition, space: {shape: [4, 7]}, seed: 1e25, metrics: [clustering, equilibria]}",
    "flow": "{model: ode_allee, dt: 0.5, metrics: {bifurcations: {vary: r, range: [1, 2]}}}",
    "diverged": "{model: ide_allee, params: {r: 4, sigma: 0.5}, record: {every: 10}}",
}


@pytest.mark.parametrize("kind", SPECS)
def test_both_engines_read_the_same_result_that_was_printed(command, kind):
    printed = command("run", "-", "-o", "a.h5", input=SPECS[kind]).stdout
    assert command("show", "a.h5").stdout == printed
    with xarray.open_dataset("a.h5", engine="netcdf4") as one, popsim.open_result("a.h5") as other:
        xarray.testing.assert_identical(one.drop_attrs(), other.drop_attrs())
        assert not [dim for dim in one.dims if "phony" in dim]
        assert one.attrs["popsim_format"] == 1
        for name, value in json.loads(printed)["metrics"].items():
            if isinstance(value, int | float | str):
                assert one[name] == value


def test_axes_are_time_then_y_then_x(record):
    result = record("model: cml_allee", space={"shape": [4, 7]}, initial={"N": "x + 10 * y"})
    assert result.N.dims == ("time", "y", "x")
    assert result.N[0].sel(x=6, y=3) == 36
    np.testing.assert_allclose(result.total_N, result.N.sum(["x", "y"]), rtol=1e-14)
    np.testing.assert_allclose(result.mean_N, result.N.mean(["x", "y"]), rtol=1e-14)


@pytest.mark.parametrize("model", ["cml_allee", "mean_field_competition"])
def test_first_and_last_frames_are_always_kept(record, model):
    whole = record(f"model: {model}", steps=25)
    thinned = record(f"model: {model}", steps=25, record={"every": 10})
    assert thinned.equals(whole.sel(time=[0, 10, 20, 25]))


@pytest.mark.parametrize("space", [{"extent": [-100, 100]}, "none"])
def test_a_diverged_run_keeps_its_last_finite_frame(record, space):
    whole = record("model: ide_allee", r=9, space=space)
    thinned = record("model: ide_allee", r=9, space=space, record={"every": 1000})
    assert whole.status == "diverged"
    assert thinned.equals(whole.isel(time=[0, -1]))


def test_a_long_run_is_thinned_with_a_note(command, monkeypatch):
    monkeypatch.setattr(recording, "FIELD_BUDGET", 1e6)
    assert "every 25 steps" in command("run", "-", input="{model: cml_allee, steps: 1000}").stderr
    with popsim.open_result("cml_allee.h5") as result:
        assert result.N.nbytes <= 1e6
        assert (result.time[-1], result.sizes["step"]) == (1000, 1001)


def test_a_result_repeats_its_own_spec(command):
    command("run", "-", "-o", "a.h5", "--set", "seed=random", input="model: ca_competition")
    assert command("run", "a.h5", "-o", "b.h5").exit_code == 0
    with popsim.open_result("a.h5") as first, popsim.open_result("b.h5") as second:
        assert first.equals(second)


def test_only_the_same_result_is_taken_as_done(command, tmp_path):
    np.save("r.npy", np.ones((3, 3)))
    (tmp_path / "a.yaml").write_text("{model: cml_allee, params: {r: {file: r.npy}}}")
    first = command("run", "a.yaml")
    before = (tmp_path / "a.h5").read_bytes()
    again = command("run", "a.yaml")
    assert (again.exit_code, again.stdout) == (0, first.stdout)
    assert "already holds" in again.stderr

    changed = command("run", "a.yaml", "--set", "D=0.1")
    assert changed.exit_code == 2
    assert "params.D was 0.7 and is now 0.1" in changed.stderr
    np.save("r.npy", np.zeros((3, 3)))
    assert "r.npy have changed" in command("run", "a.yaml").stderr
    assert (tmp_path / "a.h5").read_bytes() == before
    assert command("run", "a.yaml", "--force").stdout != first.stdout


def test_other_files_are_left_alone(command, tmp_path):
    (tmp_path / "notes.h5").write_text("mine")
    (tmp_path / "a.yaml").write_text("model: cml_allee")
    for target, force in (
        ("notes.h5", []),
        ("a.yaml", ["--force"]),
        (".", ["--force"]),
        ("no/a.h5", []),
    ):
        assert command("run", "a.yaml", "-o", target, *force).exit_code == 2
    assert sorted(path.read_text() for path in tmp_path.iterdir()) == ["mine", "model: cml_allee"]


def test_output_beyond_the_free_disk_is_refused(command, tmp_path):
    result = command("run", "-", input="{model: cml_allee, steps: 1e10, record: {every: 1}}")
    assert result.exit_code == 2
    assert "record.every" in result.stderr
    assert not list(tmp_path.iterdir())


def cut_short(path):
    path.write_bytes(path.read_bytes()[:5000])


def edited(edit):
    def damage(path):
        shutil.copy(path, "other.h5")
        with h5py.File(path, "r+") as file:
            edit(file)

    return damage


def virtual(file):
    layout = h5py.VirtualLayout((91,), "f8")
    layout[:] = h5py.VirtualSource("other.h5", "total_N", (91,))
    file.create_virtual_dataset("more", layout)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (cut_short, "cut short"),
        (lambda path: path.write_bytes(b""), "not HDF5"),
        (edited(lambda file: file.attrs.pop("popsim_format")), "did not write it"),
        (edited(lambda file: file.attrs.update(popsim_format=2)), "Upgrade popsim"),
        (edited(lambda file: file.pop("persists")), "damaged"),
        (edited(lambda file: file.pop("runs")), "damaged"),
        (
            edited(lambda file: file["runs"].update(a=h5py.ExternalLink("other.h5", "/N"))),
            "no links",
        ),
        (
            edited(lambda f: f.create_dataset("a", (4,), "i1", external=[("other.h5", 0, 4)])),
            "no links",
        ),
        (edited(virtual), "no links"),
    ],
)
def test_a_file_that_is_not_a_whole_result_gets_a_clear_message(command, tmp_path, damage, words):
    command("run", "-", "-o", "a.h5", input="model: cml_allee")
    damage(tmp_path / "a.h5")
    for verb in ("show", "plot"):
        result = command(verb, "a.h5")
        assert (result.exit_code, result.stdout) == (2, "")
        assert words in result.stderr
