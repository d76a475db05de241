"""Workers, locks, kills, pipes and drives, in tests that are run on the other platform itself."""

import json
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import popsim
from popsim.models.library import zoo_path

pytestmark = pytest.mark.elsewhere
LONG_RUN = "model: cml_allee\nspace: {shape: [300, 300]}\nsteps: 6000\nrecord: {every: 1000}"
LONG_SWEEP = "model: ca_competition\nsteps: 1500\nreplicates: 400\nrecord: {tail: 2}"


@pytest.fixture
def start(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)

    def start(spec, verb, *words):
        Path("a.yaml").write_text(spec)
        return psutil.Popen([sys.executable, "-m", "popsim", verb, "a.yaml", *words], **pipes)

    return start


def wait_for(condition, job):
    while not condition():
        assert job.poll() is None, job.stderr.read()
        time.sleep(0.01)


def assert_like_a_fresh_one(make):
    make("a.yaml", "fresh.h5")
    with popsim.open_result("a.h5") as resumed, popsim.open_result("fresh.h5") as fresh:
        assert resumed.equals(fresh)
    assert not Path("a.h5.partial").exists()


def test_a_run_holds_its_lock_until_it_is_killed_and_then_resumes(start):
    with start(LONG_RUN, "run", "--checkpoint-every", "0") as job:
        wait_for(Path("a.h5.partial/manifest.json").exists, job)
        job.suspend()
        with pytest.raises(popsim.PopsimError, match=f"process {job.pid} .* is writing"):
            popsim.run("a.yaml", "a.h5", resume=True)
        job.kill()
    with start(LONG_RUN, "run", "--resume") as job:
        assert b"Resuming from step" in job.communicate()[1]
    assert_like_a_fresh_one(popsim.run)


def test_workers_answer_and_end_with_their_parent_whose_sweep_resumes(start):
    with start(LONG_SWEEP, "sweep", "--jobs", "2") as job:
        while len(workers := job.children()) < 2:
            assert job.stdout.readline(), "it ended before it had workers"
        job.kill()
    assert not psutil.wait_procs(workers, timeout=60)[1] or all(
        worker.status() == psutil.STATUS_ZOMBIE for worker in workers
    )
    with start(LONG_SWEEP, "sweep", "--jobs", "2", "--resume") as job:
        printed, said = job.communicate()
    assert [json.loads(line)["replicate"] for line in printed.splitlines()] == list(range(400))
    assert said.startswith(b"Resuming")
    assert b"died" not in said
    assert_like_a_fresh_one(popsim.sweep)


def test_a_sweep_stops_quietly_when_its_reader_leaves(start):
    with start(LONG_SWEEP, "sweep", "--jobs", "1") as job:
        job.stdout.readline()
        job.stdout.close()
        assert (job.wait(), b"cannot be written" in job.stderr.read()) == (141, False)


def test_a_result_finds_an_input_on_another_drive(tmp_path):
    spec = zoo_path("raster_barrier")
    if spec.drive == tmp_path.drive:
        pytest.skip("popsim is on the drive of the temporary folder")
    popsim.run(spec, tmp_path / "a.h5")
    popsim.run(tmp_path / "a.h5", tmp_path / "again.h5")
    with (
        popsim.open_result(tmp_path / "a.h5") as first,
        popsim.open_result(tmp_path / "again.h5") as again,
    ):
        assert again.equals(first)
