"""Where machine code cannot be made or loaded, popsim says so once and runs on the reference."""

import json
import os
import subprocess
import sys

import pytest

import popsim

WAVE = "{model: ide_allee, steps: 20, space: {extent: [-30, 30]}}"
BROKEN = {
    "no numba": ("numba", "raise ImportError('gone')"),
    "a changed numba": ("numba", "def njit(): ..."),
    "no llvmlite": ("llvmlite", "raise OSError('unknown platform')"),
}


@pytest.fixture
def call(tmp_path):
    (tmp_path / "wave.yaml").write_text(WAVE)

    def run(*words, **environment):
        done = subprocess.run(
            [sys.executable, "-m", "popsim", *words, "-o", "a.h5"],
            env=os.environ | {"POPSIM_CACHE_DIR": str(tmp_path / "cache")} | environment,
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        assert done.stderr.count("NumPy reference") == 1
        assert "Traceback" not in done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()], done.stderr

    return run


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_compiler_costs_only_speed(call, measure, tmp_path, fault):
    module, text = BROKEN[fault]
    (tmp_path / f"{module}.py").write_text(text)  # `python -m` finds this one first
    [row], said = call("run", "wave.yaml")
    assert "Machine code cannot be made or loaded" in said
    compiled = measure(WAVE).metrics
    for name in ("wave_speed", "final_total_N"):
        assert row["metrics"][name] == pytest.approx(compiled[name], rel=1e-9)


def test_the_switch_compiles_nothing_and_the_result_says_so(call, tmp_path):
    _, said = call("run", "wave.yaml", POPSIM_COMPILE="0")
    assert "POPSIM_COMPILE is 0" in said
    assert not list(tmp_path.glob("cache/*"))
    with popsim.open_result(tmp_path / "a.h5") as result:
        assert "numba" not in json.loads(result.libraries)


def test_a_sweep_says_it_once_for_all_its_workers(call, tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('gone')")
    slow = ["--set", "steps=600", "--vary", "r=1:2:12", "--jobs", "2"]
    rows, _ = call("sweep", "wave.yaml", *slow)
    assert [row["status"] for row in rows] == ["ok"] * 12
