"""A result knows its input files by their contents, wherever they and it have gone since."""

import json
import shutil
import signal
import sys
from pathlib import Path, PureWindowsPath

import h5py
import numpy as np
import pytest

import popsim
from popsim.errors import InputError
from popsim.store import layout, workspace
from popsim.sweeps.designs import frozen
from popsim.sweeps.executors import shard_folder

HEADER = "ncols 3\nnrows 2\nxllcorner 500\nyllcorner 500\ncellsize 1\n"
PLANE = 'LOCAL_CS["plane"]'
SPEC = """\
model: {state: [N], params: {K: 1}, next: {N: "disperse(2 * N / (1 + N / K), k)"},
        dispersal: {k: {kernel: laplace, scale: 1}}}
params: {K: {file: maps/a.asc}}
dispersal: {k: {kernel: table, file: kernel.csv}}
initial: {N: 1}
steps: 4
"""
SWEPT = ["--vary", "params.K={file: maps/a.asc},{file: maps/b.asc}", "--jobs", "1"]
AUXILIARY = '<PAMDataset><PAMRasterBand band="1">{}</PAMRasterBand></PAMDataset>'


@pytest.fixture(autouse=True)
def study(command, tmp_path, monkeypatch):
    """The current folder, `study`, has a spec and its inputs, and `out` for results."""
    for folder in ("maps", "out"):
        (tmp_path / "study" / folder).mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "study")
    Path("spec.yaml").write_text(SPEC)
    Path("kernel.csv").write_text("distance,density\n0,1\n2,0\n")
    Path("maps/a.asc").write_text(HEADER + "1 2 3\n4 5 6\n")
    Path("maps/b.asc").write_text(HEADER + "9 9 9\n4 5 6\n")
    Path("maps/a.prj").write_text(PLANE)


@pytest.fixture
def move(tmp_path, monkeypatch):
    def to(name="elsewhere/shared copy", how=shutil.move):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        study = Path.cwd()
        monkeypatch.chdir(tmp_path)  # Windows does not move the current folder
        how(study, tmp_path / name)
        monkeypatch.chdir(tmp_path / name)

    return to


def edit(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new))


def printed(done, key="metrics"):
    assert done.exit_code == 0, done.stderr
    return [json.loads(line)[key] for line in done.stdout.splitlines()]


def as_first_released(path):
    with h5py.File(path, "r+") as file:
        del file.attrs["sidecar_hashes"]


EDITS = {
    "kernel.csv": lambda: edit("kernel.csv", "2,0", "3,0"),
    "a.asc": lambda: edit("maps/a.asc", "5 6", "5 7"),
    "a.prj have changed": lambda: edit("maps/a.prj", "plane", "other"),
    "a.prj is missing": lambda: Path("maps/a.prj").unlink(),
    "a.asc.aux.xml has been added": lambda: Path("maps/a.asc.AUX.XML").write_text(
        AUXILIARY.format("<Scale>2</Scale>")
    ),
}


@pytest.mark.parametrize("named", EDITS)
def test_whatever_repeats_a_result_refuses_an_edited_input(command, named):
    command("run", "spec.yaml", "-o", "out/a.h5")
    EDITS[named]()
    for words in (
        ["run", "out/a.h5", "-o", "again.h5"],
        ["run", "out/a.h5", "-o", "out/a.h5", "--force"],
        ["sweep", "out/a.h5", "--vary", "steps=2,3"],
        ["submit", "out/a.h5", "--shards", "1"],
        ["check", "out/a.h5", "--set", "steps=9"],
        ["run", "spec.yaml", "-o", "out/a.h5"],
    ):
        done = command(*words)
        assert (done.exit_code, named in done.stderr) == (2, True), done.stderr
    with pytest.raises(InputError, match=named):
        popsim.run("out/a.h5")


def test_set_can_replace_an_edited_input_or_accept_it(command):
    before = printed(command("run", "spec.yaml", "-o", "out/a.h5"))
    EDITS["a.asc"]()
    now = printed(command("run", "spec.yaml"))
    assert printed(command("run", "out/a.h5", "--set", "K={file: maps/a.asc}")) == now != before
    assert popsim.run("out/a.h5", set={"K": 3}).status == "ok"
    Path("maps/a.asc").unlink()
    assert popsim.run("out/a.h5", set={"K": {"file": "maps/b.asc"}}).status == "ok"
    assert "a.asc, which is neither there nor near" in command("check", "out/a.h5").stderr


def test_an_edited_default_is_named_once(command):
    command("run", "spec.yaml")
    edit("spec.yaml", "params: {K: 1}", "params: {K: 2}")
    assert (
        "result: model.params.K.default was 1 and is now 2." in command("run", "spec.yaml").stderr
    )
    edit("spec.yaml", "params: {K: {file: maps/a.asc}}", "space: {extent: [0, 3], dx: 1}")
    command("run", "spec.yaml", "--force")
    edit("spec.yaml", "params: {K: 2}", "params: {K: 3}")
    assert "result: params.K was 2 and is now 3. Choose" in command("run", "spec.yaml").stderr


def test_a_swept_input_is_checked_too(command):
    command("sweep", "spec.yaml", *SWEPT, "-o", "out/a.h5")
    edit("maps/b.asc", "9 9 9", "8 8 8")
    assert "b.asc, which has changed" in command("sweep", "out/a.h5").stderr
    assert command("sweep", "out/a.h5", *SWEPT).exit_code == 0


def test_statistics_that_a_gis_leaves_beside_a_map_change_nothing(command):
    command("run", "spec.yaml")
    statistics = '<Metadata><MDI key="STATISTICS_MEAN">3.5</MDI></Metadata>'
    histogram = "<Histograms><HistItem><HistMin>1</HistMin></HistItem></Histograms>"
    Path("maps/a.asc.aux.xml").write_text(AUXILIARY.format(histogram + statistics))
    assert "already holds" in command("run", "spec.h5").stderr


def test_a_geotiffs_world_file_is_an_input(command):
    rasterio = pytest.importorskip("rasterio")
    form = {"width": 3, "height": 2, "count": 1, "dtype": "float32"}
    place = {"transform": rasterio.Affine(1, 0, 500, 0, -1, 502), "profile": "BASELINE"}
    with rasterio.open("k.tif", "w", "GTiff", tfw="YES", **form, **place) as file:
        file.write(np.ones((1, 2, 3), "float32"))
    assert command("run", "spec.yaml", "--set", "K={file: k.tif}").exit_code == 0
    edit("k.tfw", "500.5", "600.5")
    assert "k.tfw have changed" in command("check", "spec.h5").stderr


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize("verb", ["run", "sweep"])
def test_a_moved_result_repeats_and_is_the_same_result(command, move, verb, released):
    words = [verb, "spec.yaml", "-o", "out/a.h5", *SWEPT * (verb == "sweep")]
    before = printed(command(*words))
    if released:
        as_first_released("out/a.h5")
    move()
    assert "already holds" in command(*words).stderr
    assert "already holds" in command(verb, "out/a.h5", "-o", "out/a.h5").stderr
    assert printed(command(verb, "out/a.h5", "-o", "again.h5")) == before
    EDITS["a.asc"]()
    edited = Path("maps/a.asc").absolute()
    assert f"{edited}, which has changed" in command(verb, "out/a.h5").stderr
    assert f"{edited} have changed" in command(*words).stderr


def test_a_released_result_notices_another_reference_system(command):
    command("run", "spec.yaml")
    as_first_released("spec.h5")
    EDITS["a.prj have changed"]()
    assert "a.prj has other contents" in command("check", "spec.h5").stderr


def test_a_copy_uses_its_own_inputs_and_never_an_edited_one(command, move, tmp_path):
    before = printed(command("run", "spec.yaml"))
    move(how=shutil.copytree)
    assert str(tmp_path / "study") not in command("check", "spec.h5").stdout
    EDITS["a.asc"]()
    again = command("run", "spec.h5", "-o", "again.h5")
    assert printed(again) == before
    assert f"Using the original, {tmp_path / 'study/maps/a.asc'}" in again.stderr


def test_a_figure_finds_the_moved_input_of_a_swept_point(command, move):
    from popsim.plot.rebuilding import experiment_at

    [point, _] = printed(command("sweep", "spec.yaml", *SWEPT), "point")
    move()
    assert experiment_at("spec.h5", point).quantities.fields["K"].sum() == 21


def test_a_checkpoint_resumes_in_a_moved_folder(command, move, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(layout, "describe_root", lambda *_: signal.raise_signal(signal.SIGTERM))
        stopped = command("run", "spec.yaml", "--checkpoint-every", "0")
        assert stopped.exit_code == 128 + signal.SIGTERM
    move()
    monkeypatch.setattr(workspace, "VERSION", "99.0")
    resumed = command("run", "spec.yaml", "--resume")
    assert "Resuming" in resumed.stderr
    assert printed(resumed) == printed(command("run", "spec.yaml", "-o", "whole.h5"))


@pytest.mark.parametrize("listed", [500, 1], ids=["listed", "stored"])
def test_a_sweep_resumes_and_merges_in_a_moved_folder(command, move, monkeypatch, listed):
    monkeypatch.setattr(frozen, "MOST_LISTED", listed)
    words = ["sweep", "spec.yaml", *SWEPT]
    with monkeypatch.context() as patch:
        patch.setattr(layout, "describe_root", lambda *_: signal.raise_signal(signal.SIGTERM))
        assert command(*words).exit_code == 128 + signal.SIGTERM
    command(*words, "--shard", "0/2")
    move()
    resumed, whole = command(*words, "--resume"), command(*words, "-o", "whole.h5")
    assert "Resuming: 2 of 2" in resumed.stderr
    assert resumed.stdout == whole.stdout.replace("whole.h5", "spec.h5")
    command(*words, "--shard", "1/2")
    merged = command("merge", *Path().glob("*.shard-*"), "-o", "out/merged.h5")
    assert printed(merged) == printed(whole)
    assert len({Path(it["K"]["file"]).parent for it in printed(merged, "params")}) == 1
    move("third")
    assert printed(command("sweep", "out/merged.h5")) == printed(whole)


@pytest.mark.skipif(sys.platform == "win32", reason="SLURM is not for Windows")
def test_submitted_jobs_read_what_was_submitted_and_go_on_after_a_move(command, move, monkeypatch):
    submit = ["submit", "spec.yaml", "--vary", "steps=2,3", "--shards", "2"]
    command(*submit)
    [folder] = Path().glob("*.shards-*")

    def job(index):
        output = folder / f"shard-{index}.h5"
        return command("sweep", folder / "spec.yaml", "--shard", f"{index}/2", "-o", output)

    assert job(0).exit_code == 0
    move()
    assert job(1).exit_code == 0
    assert f"{Path.cwd() / folder}" in command(*submit).stdout
    monkeypatch.setattr(shard_folder, "VERSION", "99.0")
    assert "Delete its shard-*.h5" in command(*submit).stderr
    EDITS["kernel.csv"]()
    assert "kernel.csv, which has changed" in job(1).stderr


def test_merged_shards_keep_the_release_that_computed_them(command):
    command("sweep", "spec.yaml", "--shard", "0/1", "-o", "0.h5")
    with h5py.File("0.h5", "r+") as file:
        file.attrs["popsim_version"] = "0.0.1"
    command("merge", "0.h5", "-o", "spec.h5")
    assert "already holds" in command("merge", "0.h5", "-o", "spec.h5").stderr
    assert "popsim was 0.0.1" in command("sweep", "spec.yaml").stderr


@pytest.mark.parametrize("name", ["new.{}/", "new.{}/.", "out/"])
def test_an_output_that_names_a_folder_is_refused(command, name):
    command("sweep", "spec.yaml", "--shard", "0/1", "-o", "0.h5")
    before = sorted(Path().rglob("*"))
    for suffix, *words in (
        ["h5", "run", "spec.yaml"],
        ["h5", "sweep", "spec.yaml"],
        ["h5", "submit", "spec.yaml", "--shards", "1"],
        ["h5", "merge", "0.h5"],
        ["png", "plot", "0.h5"],
    ):
        done = command(*words, "-o", name.format(suffix))
        assert (done.exit_code, "names a folder" in done.stderr) == (2, True), done.stderr
    for function in (popsim.run, popsim.sweep):
        with pytest.raises(InputError, match="names a folder"):
            function("spec.yaml", name.format("h5"))
    assert sorted(Path().rglob("*")) == before


@pytest.mark.parametrize("name", ["spec.yaml", "kernel.csv", "maps/a.prj"])
def test_not_even_force_replaces_an_input(command, name):
    assert "is an input" in command("run", "spec.yaml", "-o", name, "--force").stderr
    with pytest.raises(InputError, match="is an input"):
        popsim.run("spec.yaml", name, force=True)


def test_nor_an_input_that_only_a_sweep_names(command):
    Path("points.csv").write_text("steps\n2\n3\n")
    for words in ([*SWEPT, "-o", "maps/b.asc"], ["--points", "points.csv", "-o", "points.csv"]):
        assert "is an input" in command("sweep", "spec.yaml", *words, "--force").stderr


@pytest.mark.skipif(sys.platform == "win32", reason="it rewrites the paths of another system")
@pytest.mark.parametrize("folder", [r"C:\Users\ana\study", r"\\server\share\study"])
def test_a_result_from_windows_finds_its_inputs(command, folder):
    first = printed(command("run", "spec.yaml", "-o", "out/a.h5"))
    with h5py.File("out/a.h5", "r+") as file:
        for name in ("maps/a.asc", "kernel.csv"):
            here, there = str(Path(name).absolute()), str(PureWindowsPath(folder, name))
            file.attrs["spec"] = file.attrs["spec"].replace(here, there)
            for key in ("input_hashes", "sidecar_hashes"):
                file.attrs[key] = file.attrs[key].replace(json.dumps(here), json.dumps(there))
        assert folder in file.attrs["spec"]
    assert printed(command("run", "out/a.h5", "-o", "again.h5")) == first
    assert "already holds" in command("run", "spec.yaml", "-o", "out/a.h5").stderr
