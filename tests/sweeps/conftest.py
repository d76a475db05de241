import json
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
import yaml

import popsim

SPECS = {
    "logistic.yaml": """\
model:
  name: logistic
  state: [N]
  params: {r: {default: 3, min: 0}}
  next: {N: r * N * (1 - N)}
initial: {N: 0.3}
steps: 300
""",
    "wave.yaml": "model: ide_allee\nsteps: 20\nspace: {extent: [-20, 20]}\n",
}
PROVENANCE = ("elapsed_seconds", "DIMENSION_LIST", "REFERENCE_LIST")


@pytest.fixture(scope="session")
def slow_spec():
    """120 random runs, long enough on this machine to be worth workers and caught in the act."""
    popsim.run({"model": "ca_competition", "steps": 1})
    started = time.thread_time()
    popsim.run({"model": "ca_competition", "steps": 4000})
    steps = round(4000 * 0.025 / (time.thread_time() - started))
    return (
        f"model: ca_competition\nsteps: {steps}\nrecord: {{tail: 5}}\nreplicates: 3\n"
        "sweep: {h_x: {from: 0.15, to: 0.25, num: 40}}\n"
    )


@pytest.fixture(autouse=True)
def specs(tmp_path, monkeypatch, slow_spec):
    monkeypatch.chdir(tmp_path)
    for name, text in (SPECS | {"slow.yaml": slow_spec}).items():
        Path(name).write_text(text)


@pytest.fixture
def rows(command):
    """Runs a command that must succeed, and gives the JSON Lines that it prints."""

    def run(*words, status=0, input=None):
        done = command(*words, input=input)
        assert done.exit_code == status, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]

    return run


@pytest.fixture
def refusal(command):
    """Runs a command that must be refused with nothing written, and gives the message."""

    def run(*words, input=None):
        before = sorted(Path().rglob("*"))
        done = command(*words, input=input)
        assert (done.exit_code, done.stdout) == (2, ""), done.stderr
        assert sorted(Path().rglob("*")) == before
        return done.stderr

    return run


@pytest.fixture(scope="session")
def contents():
    """Every bit of a result file's data and attributes, but for how long it took."""

    def read(path):
        found = {}

        def note(name, item):
            attrs = {k: repr(item.attrs[k]) for k in item.attrs if k not in PROVENANCE}
            if "spec" in attrs:
                attrs["spec"] = yaml.safe_load(item.attrs["spec"])
            found[name] = [attrs]
            if isinstance(item, h5py.Dataset):
                values = np.asarray(item[()])
                dims = [[scale.name for scale in dim.values()] for dim in item.dims]
                data = values.tolist() if values.dtype == object else values.tobytes()
                found[name] += [dims, values.shape, values.dtype, data]

        with h5py.File(path) as file:
            note("/", file)
            file.visititems(note)
        return found

    return read


@pytest.fixture(scope="session")
def slow_result(tmp_path_factory, contents, slow_spec):
    """What slow.yaml gives in one undisturbed process."""
    folder = tmp_path_factory.mktemp("slow")
    (folder / "slow.yaml").write_text(slow_spec)
    popsim.sweep(folder / "slow.yaml", folder / "slow.h5", jobs=1)
    return contents(folder / "slow.h5")


@pytest.fixture
def launch():
    """Starts `python -m` in a process of its own, which ends with the test at the latest."""
    started = []

    def start(*words, module="popsim", **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        started.append(psutil.Popen([sys.executable, "-m", module, *map(str, words)], **options))
        return started[-1]

    yield start
    for process in started:
        with process:
            if process.poll() is None:
                process.kill()


@pytest.fixture(scope="session")
def eventually():
    def wait(condition, seconds=90):
        deadline = time.monotonic() + seconds
        while not (found := condition()):
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.02)
        return found

    return wait
