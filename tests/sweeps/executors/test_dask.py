import json
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import popsim
from popsim.sweeps.executors import distributed

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def test_dask_gives_the_same_file_though_a_worker_dies(launch, eventually, contents, slow_result):
    pytest.importorskip("distributed")
    Path("elsewhere").mkdir()
    quiet = {"module": "dask", "cwd": "elsewhere", "stderr": subprocess.DEVNULL}
    launch("scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", "at.json", **quiet)
    note = Path("elsewhere/at.json")
    eventually(lambda: note.exists() and note.read_text().endswith("}"))
    address = json.loads(note.read_text())["address"]
    words = ["worker", address, *LOOPBACK, "--no-nanny", "--local-directory", "."]
    workers = [launch(*words, "--nthreads", threads, **quiet) for threads in (1, 2)]

    from distributed import Client

    with Client(address) as client:
        client.wait_for_workers(2, timeout=90)
        sweep = launch("sweep", "slow.yaml", "--scheduler", address)
        first = [sweep.stdout.readline() for _ in range(10)]
        eventually(lambda: all(client.processing().values()))
        workers[0].kill()
        assert len(first + sweep.stdout.readlines()) == 120
        assert sweep.wait() == 0
        assert contents("slow.h5") == slow_result

        # The workers cannot read a file that is no longer there.
        np.save("start.npy", np.linspace(0, 1, 12).reshape(3, 4))
        spec = {"model": "cml_allee", "initial": {"N": {"file": "start.npy"}}}
        experiment, vary = popsim.load(spec), {"steps": [2, 3]}
        Path("start.npy").unlink()
        remote = popsim.sweep(experiment, vary=vary, scheduler=client)
        assert list(remote) == list(popsim.sweep(experiment, vary=vary))

        spec = {"model": "cml_allee", "initial": {"N": {"shape": "random", "high": 9}}, "steps": 3}
        spec |= {"replicates": 12, "record": {"ensemble": True}}
        maps = [popsim.sweep(spec, **how).series for how in ({"scheduler": client}, {"jobs": 1})]
        np.testing.assert_equal(*maps)


def test_a_scheduler_that_does_not_answer_is_named(command, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(distributed, "CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        done = command("sweep", "logistic.yaml", "--scheduler", address)
    assert done.exit_code == 1
    assert done.stderr.startswith(f"{address}: no Dask scheduler answers")
    assert not list(Path().glob("logistic.h5*"))


def test_a_missing_extra_names_its_install_command(refusal, rows, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    words = ["sweep", "logistic.yaml", "--set", "cluster={jobs: 2}"]
    assert 'pip install ".[cluster]"' in refusal(*words)
    assert rows(*words, "--jobs", "1")[0]["status"] == "ok"
