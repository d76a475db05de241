import contextlib
import os
import re
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

import popsim
from popsim.cli import main
from popsim.formats.yaml.document import parse_document
from popsim.native import loader
from popsim.spec.resolve import resolve
from popsim.spec.source import Source
from popsim.system.crash_report import FAULT

settings.register_profile("popsim", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("popsim")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(autouse=True)
def compiles():
    """A routine that fails to compile would otherwise pass every test, on the reference."""
    yield
    failures, loader.failures[:] = loader.failures[:], []
    for failure in failures:
        raise failure


@pytest.fixture
def on_reference(monkeypatch):
    """Inside this context nothing is compiled."""

    @contextlib.contextmanager
    def switched():
        with monkeypatch.context() as patch:
            patch.setenv(loader.SWITCH, "0")
            yield

    return switched


@pytest.fixture
def like_windows():
    """An environment in which Python, and each worker that it starts, has no POSIX-only names."""
    folders = [str(Path(__file__).parent / "system" / "like_windows"), os.environ.get("PYTHONPATH")]
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, folders))}


@pytest.fixture(scope="session")
def experiment():
    """Turns the text of a spec into an Experiment."""
    return lambda text, folder="": resolve(Source(parse_document(text, "spec.yaml"), str(folder)))


@pytest.fixture(scope="session")
def measure():
    """Runs the text of a spec, with keys changed as by --set, and gives the `Result`."""

    def run(text, **changes):
        return popsim.run(parse_document(text, "spec.yaml").data, set=changes)

    return run


@pytest.fixture
def record(tmp_path):
    """Like `measure`, but gives the whole result file."""

    def run(text, **changes):
        spec = tmp_path / "spec.yaml"
        spec.write_text(text, "utf-8")
        popsim.run(spec, tmp_path / "recorded.h5", set=changes, force=True)
        with popsim.open_result(tmp_path / "recorded.h5") as result:
            return result.load()

    return run


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Calls the command line in an empty folder. A fault in popsim fails the test."""
    monkeypatch.chdir(tmp_path)
    runner = CliRunner(catch_exceptions=False)

    def call(*words, input=None):
        done = runner.invoke(main, list(map(str, words)), input=input)
        if FAULT in done.stderr:
            reports = re.findall(r"details are in (.*)", done.stderr)
            pytest.fail("\n".join([done.stderr, *(Path(path).read_text() for path in reports)]))
        return done

    return call
