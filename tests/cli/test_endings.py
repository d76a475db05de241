"""Streams that fail, early interruptions, and faults in popsim itself."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import popsim
from popsim import loading
from popsim.cli import main
from popsim.sweeps import work
from popsim.system import cache, crash_report, machine

SWEEP = "sweep a.yaml --vary r=1,2 --jobs 1"
# Ctrl-C, at the moment when a module is first imported.
INTERRUPTING = """
import os, runpy, signal, sys, time

def interrupt():
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(60)

def disguised():
    try:
        interrupt()
    except KeyboardInterrupt:
        raise ImportError("as an extension module reports it") from None

def in_a_finaliser():
    type("Garbage", (), {{"__del__": lambda self: interrupt()}})()
    time.sleep(60)

class Finder:
    def find_spec(self, name, *_):
        if name == "{module}":
            {how}()

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Finder())
runpy.run_module("popsim", run_name="__main__")
"""


@pytest.fixture(autouse=True)
def spec(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.yaml").write_text("{model: cml_allee, steps: 3}")


def shell(line):
    words = ["bash", "-c", f'exec "$0" -m popsim {line}', sys.executable]
    return subprocess.run(words, capture_output=True, text=True)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{SWEEP} >/dev/full", "No space left on device"),
        ("run a.yaml >&-", "it is closed"),
        ("--help >/dev/full", "No space left on device"),
        ("completion bash >&-", "it is closed"),
    ],
)
def test_lost_output_is_named_and_the_result_is_finished(line, cause):
    done = shell(line)
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith(f"Standard output cannot be written ({cause})")
    assert [path.name for path in Path().glob("a.h5*")] == ["a.h5"] * ("a.yaml" in line)


def test_without_standard_error_only_the_messages_are_lost():
    done = shell(f"{SWEEP} --set r=3 2>&- <&-")
    assert done.returncode == 0
    assert [json.loads(line)["status"] for line in done.stdout.splitlines()] == ["ok", "ok"]
    assert Path("a.h5").exists()
    refused = shell("run --no-such-option 2>&-")
    assert (refused.returncode, refused.stdout) == (2, "")


@pytest.mark.parametrize(
    ("module", "how"),
    [
        ("popsim.errors", "interrupt"),
        ("click", "disguised"),
        ("numpy", "disguised"),
        ("numpy", "in_a_finaliser"),
    ],
)
def test_ctrl_c_during_imports_exits_quietly(module, how):
    script = INTERRUPTING.format(module=module, how=how)
    words = [sys.executable, "-c", script, "run", "a.yaml"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 130
    assert done.stderr in ("", "Interrupted.\n")


def test_a_run_has_one_blas_thread_as_a_worker_does(command, monkeypatch):
    for name in machine.ONE_THREAD:
        monkeypatch.setenv(name, "8")
    command("models")
    assert os.environ["VECLIB_MAXIMUM_THREADS"] == os.environ["OPENBLAS_NUM_THREADS"] == "1"


@pytest.fixture
def faulty(tmp_path, monkeypatch):
    """Breaks a function of popsim's, and calls the command line."""
    monkeypatch.setenv("POPSIM_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(crash_report, "_saved", {})

    def call(module, name, line, kind=ZeroDivisionError):
        def broken(*_, **__):
            raise kind("two\nlines")

        monkeypatch.setattr(module, name, broken)
        return CliRunner(catch_exceptions=False).invoke(main, line.split())

    return call


def details_of(line):
    return Path(re.fullmatch(r".*fault in popsim.* details are in (.*)\n?", line)[1])


@pytest.mark.parametrize("kind", [ZeroDivisionError, EOFError, OSError])
def test_a_fault_is_one_line_and_a_private_file(faulty, kind):
    done = faulty(loading, "resolve", "check a.yaml", kind)
    assert (done.exit_code, done.stdout) == (1, "")
    path = details_of(done.stderr)
    assert path.stat().st_mode & 0o777 == 0o600
    for part in ("Traceback", "in broken", f"popsim {popsim.__version__}", "numpy ", "command: "):
        assert part in path.read_text()
    with pytest.raises(kind):
        popsim.run("a.yaml")


def test_a_fault_is_saved_without_a_cache_and_told_without_any_folder(faulty, monkeypatch):
    monkeypatch.setattr(cache, "_choices", lambda: ["a.yaml/cache"])
    monkeypatch.setattr(crash_report.tempfile, "tempdir", "a.yaml/temporary")
    path = details_of(faulty(loading, "resolve", "run a.yaml").stderr)
    assert path.parent == Path.cwd()
    path.unlink()
    monkeypatch.setattr(os, "curdir", "a.yaml")
    said = faulty(loading, "resolve", "run a.yaml").stderr
    assert re.fullmatch(".*ZeroDivisionError.*could not be saved anywhere\n", said)


def test_points_that_meet_one_fault_name_one_file(faulty):
    done = faulty(work, "drive", SWEEP)
    assert done.exit_code == 1
    [message] = {json.loads(row)["warnings"][0]["message"] for row in done.stdout.splitlines()}
    assert f"error: at r = 2: {message}\n" in done.stderr
    assert "in broken" in details_of(message).read_text()


@pytest.mark.parametrize(("encoding", "shown"), [("latin-1", b"\xe9\\u03c3"), ("ascii", b"\\xe9")])
def test_a_terminal_gets_its_own_encoding_and_a_pipe_gets_utf_8(monkeypatch, encoding, shown):
    monkeypatch.setenv("PYTHONIOENCODING", encoding)
    Path("m.yaml").write_text("{name: éσ, state: [N], next: {N: N}}", "utf-8")
    words = [sys.executable, "-m", "popsim", "models", "m.yaml"]
    screen, terminal = os.openpty()
    subprocess.run(words, stdout=terminal, check=True)
    assert os.read(screen, 100).startswith(shown)
    assert subprocess.check_output(words).startswith("éσ".encode())
    for end in (screen, terminal):
        os.close(end)
