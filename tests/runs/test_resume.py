import json
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import popsim
from popsim.engine import loop
from popsim.store.checkpoint import Checkpointer

KINDS = {
    "convolution": "{model: ide_allee, steps: 60, record: {every: 7, probes: [3.0], arrival_time: true}}",
    "lattice": "{model: cml_predator_prey, params: {r: 1.3}, steps: 300, record: {every: 50}}",
    "delay": "{model: ide_seed_bank, params: {A: 19}, steps: 70, events: [{at: 40, multiply: {U: 0.5}}]}",
    "chance": "{model: ide_seed_bank, params: {A: 'poisson(9) * shared(lognormal(0, 0.2))'}, steps: 70}",
    "automaton": "{model: ca_competition, params: {i_y: 0.1, invasion_start: 30}, seed: random}",
    "local": "{model: mean_field_competition, steps: 70, record: {every: 3}}",
    "flow": "{model: ode_allee, params: {a: 20 + t / 9}}",
}
LONG = "{model: cml_allee, params: {r: 3.9}, space: {shape: [100, 100]}, steps: 60000, record: {every: 7000}}"


def start(*words, **options):
    command = [sys.executable, "-m", "popsim", "run", *words]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def wait_for(path):
    deadline = time.monotonic() + 60
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def assert_same(first, second):
    with popsim.open_result(first) as one, popsim.open_result(second) as other:
        assert one.equals(other)


@pytest.fixture
def stop_at_every_pause(monkeypatch):
    """Each run gets a real SIGTERM as soon as it has taken a few steps."""
    pause = Checkpointer.pause

    def signalled(self, step, stepper):
        if step < stepper.experiment.steps:
            os.kill(os.getpid(), signal.SIGTERM)
        pause(self, step, stepper)

    monkeypatch.setattr(loop, "LOG_VALUES", 1)
    monkeypatch.setattr(Checkpointer, "pause", signalled)
    return lambda: monkeypatch.setattr(Checkpointer, "pause", pause)


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_stopped_again_and_again_is_bit_identical(
    command, tmp_path, stop_at_every_pause, kind
):
    statuses = []
    while 0 not in statuses and len(statuses) < 400:
        statuses.append(command("run", "-", "-o", "a.h5", "--resume", input=KINDS[kind]).exit_code)
    assert len(statuses) > 5
    assert set(statuses[:-1]) == {128 + signal.SIGTERM}
    stop_at_every_pause()
    popsim.run("a.h5", "b.h5")
    assert_same("a.h5", "b.h5")
    assert sorted(os.listdir()) == ["a.h5", "b.h5"]


def test_unfinished_work_is_neither_mixed_up_nor_lost(command, tmp_path, stop_at_every_pause):
    def run(*words):
        return command("run", "-", *words, input="model: cml_allee")

    assert "--resume" in run().stderr
    stop_at_every_pause()
    assert "holds unfinished work" in run().stderr
    assert "params.r was 1.1 and is now 2" in run("--resume", "--set", "r=2").stderr
    for name in ("data", "checkpoint.npz"):
        path = tmp_path / "cml_allee.h5.partial" / name
        path.write_bytes(path.read_bytes()[:-50])
        assert f"{name}: is damaged" in run("--resume").stderr
    assert run("--force").exit_code == 0


def test_a_run_survives_signals_and_a_kill_and_keeps_a_second_job_out(command, tmp_path):
    (tmp_path / "a.yaml").write_text(LONG)
    popsim.run("a.yaml", "whole.h5")
    checkpoint = tmp_path / "a.h5.partial/checkpoint.npz"
    for number in (signal.SIGINT, signal.SIGUSR1, signal.SIGKILL):
        job = start("a.yaml", "--resume", "--checkpoint-every", "0")
        if checkpoint.exists():
            assert any("Resuming" in line for line in job.stderr)
        wait_for(checkpoint.with_name("manifest.json"))
        job.send_signal(signal.SIGSTOP)
        assert "another job" in command("run", "a.yaml", "--force").stderr
        job.send_signal(number)
        job.send_signal(signal.SIGCONT)
        assert "Traceback" not in job.communicate()[1]
        assert job.returncode == (-number if number == signal.SIGKILL else 128 + number)
        assert not (tmp_path / "a.h5").exists()
    assert command("run", "a.yaml", "--resume").exit_code == 0
    assert_same("a.h5", "whole.h5")


def test_a_disk_that_fills_leaves_the_earlier_result_intact(command, tmp_path):
    (tmp_path / "a.yaml").write_text("model: cml_allee")
    popsim.run("a.yaml", "a.h5")
    before = (tmp_path / "a.h5").read_bytes()
    for room in (100_000, len(before) - 100):
        job = start(
            *("a.yaml", "--force", "--set", "r=1.2"),
            preexec_fn=lambda room=room: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        )
        assert job.communicate()[1].startswith("a.h5: cannot be written (File too large)")
        assert job.returncode == 1
        assert sorted(os.listdir()) == ["a.h5", "a.yaml"]
        assert (tmp_path / "a.h5").read_bytes() == before


GRID = "ncols 3\nnrows 1\nxllcorner 5e5\nyllcorner 6e6\ncellsize 30\nNODATA_value -1.1\n{}\n"
SCALE = '<PAMDataset><PAMRasterBand band="1"><Scale>2</Scale></PAMRasterBand></PAMDataset>'


@pytest.mark.parametrize(
    ("cells", "scale", "changes", "is_corrected"),
    [
        ("1 2 -1.1", "", [], False),
        ("1 2 -1.1", "", ["space.mask={file: a.asc}"], False),
        ("1 2 -1.1", "", ["space.mask={file: whole.asc}"], True),
        ("1 2 -1.10000002", "", [], True),
        ("1 2 -32768", "", [], True),
        ("1 2 3", SCALE, [], True),
        ("1 2 3", "", ["initial.P=poisson(3)"], False),
        ("1 2 3", "", ["define.s=poisson(3)", "initial={N: s, P: s}"], True),
        ("1 2 3", "", ["events=[{at: 1, add: {N: poisson(3), P: poisson(3)}}]"], True),
    ],
)
def test_work_that_the_first_release_began_on_other_values_is_done_again(
    command, stop_at_every_pause, cells, scale, changes, is_corrected
):
    spec = "{model: {state: [N, P], next: {N: N, P: P}}, initial: {N: {file: a.asc}, P: 1}}"
    files = {"a.yaml": spec, "a.asc": GRID.format(cells), "whole.asc": GRID.format("1 1 1")}
    for name, text in (files | {"a.asc.aux.xml": scale}).items():
        Path(name).write_text(text, "utf-8")
    words = ["run", "a.yaml", "-o", "a.h5", *(f"--set={change}" for change in changes)]
    assert command(*words).exit_code == 128 + signal.SIGTERM
    stop_at_every_pause()
    manifest = Path("a.h5.partial/manifest.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_bytes()) | {"popsim_version": "0.1.0"}))
    said = command(*words, "--resume").stderr
    assert ("Starting again" in said, "Resuming" in said) == (is_corrected, not is_corrected)
