"""On file systems that lock each node by itself. Here flock is a mock that refuses nobody."""

import fcntl
import os
import socket
import threading
import time
from pathlib import Path

import psutil
import pytest

import popsim
from popsim.errors import PopsimError
from popsim.runs import run_file
from popsim.system import lock
from popsim.system.lock import locked

SPEC = {"model": "cml_allee", "steps": 3}
LOCK = Path("a.h5.partial/lock")


@pytest.fixture(autouse=True)
def local_locks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)


def fall_silent():
    os.utime(LOCK, (time.time() - lock.SILENCE_SECONDS - 1,) * 2)


@pytest.fixture
def meanwhile(monkeypatch):
    """Has something happen on another node, when the next run has taken its steps."""
    real = run_file.publish_run

    def arrange(happening):
        def interrupted(*arguments):
            monkeypatch.setattr(run_file, "publish_run", real)
            monkeypatch.setattr(socket, "gethostname", lambda: "another-node")
            happening()
            return real(*arguments)

        monkeypatch.setattr(run_file, "publish_run", interrupted)

    return arrange


def rival():
    popsim.run(SPEC, "a.h5", set={"steps": 7}, force=True)


def refused_rival():
    with pytest.raises(PopsimError, match=r"another job .* is writing"):
        rival()


def last_step():
    with popsim.open_result("a.h5") as result:
        return int(result.step[-1])


def test_a_job_on_another_node_is_turned_away(meanwhile):
    meanwhile(refused_rival)
    popsim.run(SPEC, "a.h5")
    assert last_step() == 3
    assert os.listdir() == ["a.h5"]


def test_a_job_that_was_given_up_for_dead_leaves_its_successors_result_alone(meanwhile):
    meanwhile(lambda: (fall_silent(), rival()))
    with pytest.raises(PopsimError, match="taken it over"):
        popsim.run(SPEC, "a.h5", force=True)
    assert last_step() == 7


def test_nor_does_it_publish_or_clear_away_its_successors_work(meanwhile):
    def take_over():
        LOCK.write_text("process 1 on another-node\n")
        LOCK.with_name("data").unlink()
        LOCK.with_name("data").write_text("half done")

    meanwhile(take_over)
    with pytest.raises(PopsimError, match="taken it over"):
        popsim.run(SPEC, "a.h5")
    assert not Path("a.h5").exists()
    assert LOCK.with_name("data").read_text() == "half done"
    assert "another-node" in LOCK.read_text()


def test_a_holder_shows_that_it_is_alive(monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.001)
    beats, touch = threading.Semaphore(0), os.utime
    LOCK.parent.mkdir()
    with locked(LOCK, Path("a.h5")):
        fall_silent()
        monkeypatch.setattr(os, "utime", lambda file: (touch(file), beats.release()))
        assert beats.acquire(timeout=60)
        monkeypatch.setattr(socket, "gethostname", lambda: "another-node")
        refused_rival()


def test_of_jobs_that_start_at_once_one_gets_the_lock(monkeypatch):
    monkeypatch.setattr(socket, "gethostname", lambda: threading.current_thread().name)
    monkeypatch.setattr(fcntl, "flock", lambda *_: time.sleep(0.01))  # lets the others catch up
    tried, winners = threading.Barrier(4), []

    def job():
        try:
            with locked(Path("lock"), Path("a.h5")):
                winners.append(1)
                tried.wait(60)
        except PopsimError:
            tried.wait(60)

    jobs = [threading.Thread(target=job) for _ in range(4)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, jobs))
    assert winners == [1]


def test_nfs_is_left_with_no_folder(monkeypatch):
    """NFS renames a file that is deleted while it is open."""
    unlink = Path.unlink

    def as_nfs(path, missing_ok=False):
        if str(path.absolute()) in [file.path for file in psutil.Process().open_files()]:
            path.rename(path.with_name(".nfs0001"))
        else:
            unlink(path, missing_ok)

    monkeypatch.setattr(Path, "unlink", as_nfs)
    popsim.run(SPEC, "a.h5")
    popsim.sweep(SPEC, "b.h5")
    assert sorted(os.listdir()) == ["a.h5", "b.h5"]


def test_what_a_killed_job_leaves_of_its_lock_is_not_in_the_way(monkeypatch):
    monkeypatch.setattr(lock, "TURN_SECONDS", 0.02)
    LOCK.parent.mkdir()
    for name in (".nfs0001", "lock.turn"):
        LOCK.with_name(name).touch()
    assert popsim.run(SPEC, "a.h5").status == "ok"
