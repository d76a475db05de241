import contextlib
import errno
import fcntl
import itertools
import json
import math
import os
import pickle
import random
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import popsim
from popsim.errors import InputError, PopsimError
from popsim.store import container
from popsim.sweeps import work
from popsim.sweeps.designs.plan import plan_sweep
from popsim.sweeps.executors import local, task_queue
from popsim.sweeps.executors.task_queue import TaskQueue
from popsim.system.lock import locked

ENDLESS = ["slow.yaml", "--set", "steps=1e9"]
# Diverges in its second block of members, and has a third.
STUMBLING = ["logistic.yaml", "--vary", "r=3.8:4.1:2500", "--jobs", "1"]


@pytest.fixture
def full_blocks(monkeypatch):
    """Blocks are sized by the clock, so one that had to wait for the compiler shrinks the next."""
    monkeypatch.setattr(task_queue, "TASK_SECONDS", math.inf)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_dead_workers_points_are_run_again(
    launch, eventually, contents, slow_result, like_windows
):
    sweep = launch("sweep", "slow.yaml", "--jobs", "2", env=like_windows)
    eventually(lambda: len(sweep.children()) >= 2)  # a lone child may be a short-lived helper
    victim = sweep.children()[-1]
    eventually(lambda: victim.io_counters().write_chars > 1000)  # it has handed in a block
    assert victim.environ()["OPENBLAS_NUM_THREADS"] == "1"
    victim.kill()
    printed, said = sweep.communicate()
    assert sweep.returncode == 0
    assert "A worker died" in said
    assert contents("slow.h5") == slow_result
    found = [json.loads(line) for line in printed.splitlines()]
    order = [(row["point"]["params.h_x"], row["replicate"]) for row in found]
    assert order == sorted(set(order))
    assert len(order) == 120


def test_a_script_without_a_main_guard_can_use_workers(contents, slow_result):
    script = "import popsim, resource\nprint('once')\npopsim.sweep('slow.yaml', 'a.h5', jobs=2)\n"
    script += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime > 0.1)"
    Path("script.py").write_text(script)
    assert subprocess.check_output([sys.executable, "script.py"], text=True) == "once\nTrue\n"
    assert contents("a.h5") == slow_result


@pytest.mark.slow
def test_twenty_kills_at_random_moments_change_nothing(launch, rows, contents):
    """Quick blocks, so that many of the kills fall in the middle of a write."""
    Path("noisy.yaml").write_text(
        "model: {state: [N], params: {r: 1}, next: {N: poisson(r * N / (1 + N / 50))}}\n"
        "initial: {N: 5}\nsteps: 200\nreplicates: 20\nsweep: {r: {from: 0.8, to: 2, num: 6000}}"
    )
    chance, journal = random.Random(0), Path("noisy.h5.partial/journal")
    for _ in range(20):
        size = journal.stat().st_size if journal.exists() else 0
        options = "--resume", "--jobs", chance.choice("12"), "--format", "table"
        sweep = launch("sweep", "noisy.yaml", *options, stdout=subprocess.DEVNULL)
        while sweep.poll() is None and not (journal.exists() and journal.stat().st_size > size):
            time.sleep(0.002)
        time.sleep(chance.uniform(0, 0.015))
        sweep.kill()
        assert sweep.wait() == -signal.SIGKILL
        assert not Path("noisy.h5").exists()
    popsim.sweep("noisy.yaml", "noisy.h5", resume=True, jobs=1)
    popsim.sweep("noisy.yaml", "whole.h5", jobs=1)
    assert contents("noisy.h5") == contents("whole.h5")
    assert not list(Path().glob("*.partial"))


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_no_worker_outlives_its_parent_even_in_a_long_run(launch, eventually, stop):
    sweep = launch("sweep", *ENDLESS, "--jobs", "2")
    eventually(lambda: len(sweep.children()) == 2)
    workers = sweep.children()
    eventually(lambda: all(worker.io_counters().write_chars for worker in workers))
    sweep.send_signal(stop)
    assert sweep.wait(30) == (-stop if stop == signal.SIGKILL else 128 + stop)
    eventually(lambda: all(map(is_gone, workers)), 30)
    assert "Traceback" not in sweep.stderr.read()


def test_a_preempted_sweep_keeps_its_runs_and_its_lock_until_then(
    launch, command, refusal, contents, slow_result
):
    sweep = launch("sweep", "slow.yaml", "--jobs", "1")
    sweep.stdout.readline()
    sweep.suspend()
    rival = command("sweep", "slow.yaml", "--force")
    assert rival.exit_code == 1
    assert f"another job (process {sweep.pid} " in rival.stderr
    sweep.terminate()
    sweep.resume()
    assert "runs are saved; go on with --resume" in sweep.communicate()[1]
    assert sweep.returncode == 128 + signal.SIGTERM

    assert "unfinished work" in refusal("sweep", "slow.yaml")
    changed = refusal("sweep", "slow.yaml", "--resume", "--vary", "h_x=0.15:0.3:40")
    assert "sweep.params.h_x.to was 0.25 and is now 0.3" in changed
    resumed = command("sweep", "slow.yaml", "--resume")
    assert "Resuming: " in resumed.stderr
    assert len(resumed.stdout.splitlines()) == 120
    assert contents("slow.h5") == slow_result


@pytest.mark.parametrize("name", ["journal", "data"])
@pytest.mark.parametrize("damage", ["cut", "flip"])
@pytest.mark.usefixtures("full_blocks")
def test_what_a_crash_leaves_half_written_is_run_again(command, contents, name, damage):
    words = ["sweep", *STUMBLING, "--set", "seed=random"]
    stopped = command(*words, "--fail-fast")
    assert stopped.exit_code == 1
    assert "Stopped at the first failure. 2,048 of 2,500 runs are saved" in stopped.stderr
    path = Path("logistic.h5.partial", name)
    data = bytearray(path.read_bytes())
    data[-9:] = b"" if damage == "cut" else b"\x55" * 9
    path.write_bytes(data)
    assert "Resuming: 1,024 of 2,500" in command(*words, "--resume").stderr
    command("sweep", "logistic.h5", "-o", "whole.h5")
    assert contents("logistic.h5") == contents("whole.h5")


def test_the_journal_of_the_first_release_can_be_resumed(command):
    shutil.copytree(Path(__file__).with_name("unfinished"), "logistic.h5.partial")
    words = ["--vary", "steps=200,300", "--vary", "r=2,4.5", "--set", "record.tail=2"]
    done = command("sweep", "logistic.yaml", *words, "--set", "metrics=[equilibria]", "--resume")
    assert "Resuming: 2 of 4" in done.stderr
    with popsim.open_result("logistic.h5") as result:
        assert result.point_status.values.tolist() == [["ok", "diverged"]] * 2
        np.testing.assert_allclose(result.total_N.sel(r=2), 0.5)
        np.testing.assert_allclose(result.late_max_N.sel(r=2), [np.nan, 0.5])
        assert result.warning_code.values.tolist().count("not_measured") == 1
        np.testing.assert_allclose(result.equilibrium_state_N.sel(r=2), [[0, 0.5]] * 2, atol=1e-12)


@pytest.mark.parametrize("moment", [0.6, 0.8, 0.9, 1])
def test_a_signal_while_the_file_is_finished_leaves_no_damaged_result(
    command, contents, monkeypatch, moment
):
    words, real = ["sweep", "logistic.yaml", "--vary", "r=2:3:5000"], container._Image.write
    writes, fatal = itertools.count(1), 0

    def write(image, data):
        if next(writes) == fatal:
            signal.raise_signal(signal.SIGTERM)
        return real(image, data)

    monkeypatch.setattr(container._Image, "write", write)
    command(*words, "-o", "whole.h5", "--format", "csv")
    writes, fatal = itertools.count(1), round(moment * (next(writes) - 1))
    assert command(*words, "--format", "csv").exit_code == 128 + signal.SIGTERM
    assert not Path("logistic.h5").exists()
    command(*words, "--resume", "--format", "csv")
    assert contents("logistic.h5") == contents("whole.h5")


def test_a_kill_just_after_publishing_leaves_nothing_in_the_way(command):
    command("sweep", *STUMBLING, "--fail-fast")
    shutil.copytree("logistic.h5.partial", "left")
    command("sweep", *STUMBLING, "--resume")
    Path("left/data").unlink()
    Path("left").rename("logistic.h5.partial")
    assert "already holds" in command("sweep", *STUMBLING, "--resume").stderr
    assert not Path("logistic.h5.partial").exists()


@pytest.fixture
def unlucky(monkeypatch):
    """Any batch that has a member with r = 3 raises an error."""
    real = work.drive

    def trial(experiment, **options):
        if np.any(experiment.quantities.values["r"] == 3):
            raise MemoryError
        return real(experiment, **options)

    monkeypatch.setattr(work, "drive", trial)
    return lambda: monkeypatch.setattr(work, "drive", real)


def test_a_failed_point_is_reported_and_recorded_and_the_rest_go_on(command, rows, unlucky):
    done = command("sweep", "logistic.yaml", "--vary", "r=1:3.5:6")
    assert done.exit_code == 1
    assert "error: at r = 3: It ran out of memory" in done.stderr
    found = rows("show", "logistic.h5")
    assert [row["status"] for row in found] == ["ok"] * 4 + ["failed", "ok"]
    assert found[4]["params"] == {"r": 3}
    assert set(found[4]["metrics"].values()) == {None}
    assert found[2]["metrics"]["final_total_N"] == pytest.approx(0.5)


def test_resuming_tries_a_failed_point_again(unlucky):
    with pytest.raises(PopsimError, match="first failure"):
        popsim.sweep("logistic.yaml", "a.h5", vary={"r": [2, 3]}, fail_fast=True)
    unlucky()
    swept = popsim.sweep("logistic.yaml", "a.h5", vary={"r": [2, 3]}, resume=True)
    assert [(point.status, point.warnings) for point in swept] == [("ok", [])] * 2


def test_a_point_that_kills_every_worker_is_singled_out():
    plan = plan_sweep(popsim.load("logistic.yaml", {"sweep": {"r": "1:3:40"}}))
    tasks, statuses = TaskQueue(plan, 0, np.zeros(40, bool)), {}
    while task := tasks.take():
        deadly = task.start <= 17 < task.start + len(task)
        for block in tasks.lost(task) if deadly else [work.perform(plan.work, task)]:
            statuses.update(enumerate(block.outcomes.status, block.start))
    assert statuses == dict.fromkeys(range(40), "ok") | {17: "failed"}


def test_a_small_sweep_starts_no_workers(monkeypatch):
    popsim.run("logistic.yaml")
    monkeypatch.setattr(subprocess, "Popen", None)
    assert len(popsim.sweep("logistic.yaml", vary={"r": [2, 3]}, jobs=8)) == 2


def test_a_closed_pipe_ends_the_sweep_quietly(launch):
    sweep = launch("sweep", "slow.yaml")
    assert json.loads(sweep.stdout.readline())["replicate"] == 0
    sweep.stdout.close()
    assert sweep.wait() == 128 + signal.SIGPIPE
    assert sweep.stderr.read() == ""


def test_a_full_disk_spares_the_earlier_result_and_the_finished_runs(launch, command, contents):
    words = ["sweep", "logistic.yaml", "--vary", "r=2:3:3000", "--jobs", "1"]
    command("sweep", "logistic.yaml")
    earlier = Path("logistic.h5").read_bytes()

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3_500_000, 3_500_000))

    sweep = launch(*words, "--force", preexec_fn=limit)
    said = sweep.communicate()[1]
    assert sweep.returncode == 1
    assert said.startswith("logistic.h5: cannot be written (File too large).")
    assert said.endswith("then go on with --resume.\n")
    assert Path("logistic.h5").read_bytes() == earlier
    said = command(*words, "--force", "--resume").stderr
    # The first block has 1,024 runs. The size of later ones follows the machine's pace.
    assert 1024 <= int(said.split()[1].replace(",", "")) < 3000
    command(*words, "-o", "whole.h5")
    assert contents("logistic.h5") == contents("whole.h5")


def test_an_unwritable_folder_is_named(command, tmp_path):
    command("sweep", "logistic.yaml")
    earlier, user = Path("logistic.h5").read_bytes(), os.geteuid()
    tmp_path.chmod(0o555)
    os.seteuid(user or 65534)  # root can write anywhere
    try:
        done = command("sweep", "logistic.yaml", "--vary", "r=2,3", "--force")
    finally:
        os.seteuid(user)
        tmp_path.chmod(0o755)
    assert done.exit_code == 1
    assert done.stderr.startswith("logistic.h5: cannot be written (Permission denied).")
    assert Path("logistic.h5").read_bytes() == earlier


def test_another_result_is_replaced_only_by_force():
    popsim.sweep("logistic.yaml", "a.h5", vary={"r": [2, 3]})
    with pytest.raises(InputError, match=r"sweep.params.r was \[2.0, 3.0\]"):
        popsim.sweep("logistic.yaml", "a.h5", vary={"r": [2, 2.5]})
    assert len(popsim.sweep("logistic.yaml", "a.h5", vary={"r": [2]}, force=True)) == 1


def test_without_file_locks_only_a_requeued_job_takes_over_from_another_node(monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "no locks")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    Path("lock").write_text("process 1 on elsewhere, SLURM job 7, restart 0\n")
    monkeypatch.setenv("SLURM_JOB_ID", "8")
    with pytest.raises(PopsimError, match="another job"), locked(Path("lock"), Path("a.h5")):
        pass
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    with locked(Path("lock"), Path("a.h5")):
        assert "restart 1" in Path("lock").read_text()


def test_a_worker_that_dies_half_way_through_its_answer_is_noticed(monkeypatch):
    """A process pool, whose workers share one pipe, would wait for the rest for ever."""
    half = "import os, pickle; os.read(0, 99); os.write(1, pickle.dumps(bytes(9999))[:5000])"
    monkeypatch.setattr(local, "START", half)
    with contextlib.closing(local._Process()) as worker:
        assert isinstance(worker.submit(b"task").exception(60), pickle.UnpicklingError)
