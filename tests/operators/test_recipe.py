"""The recipe in CONTRIBUTING.md, followed in a copy of popsim: one new file, and nothing else."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import popsim

ROOT = Path(__file__).parents[2]
R, D = 1.5, 0.3
RIVER = {
    "model": {
        "state": ["N"],
        "params": {"R": R, "d": D},
        "let": {"born": "R * N / (1 + N)"},
        "next": {"N": "(1 - d) * born + d * downstream(born)"},
    },
    "space": {"shape": [400], "boundary": "absorbing"},
    "initial": {"N": "0.5 * (x < 10)"},
    "steps": 400,
}
GAMMA = '''"""`gamma(shape)`: a draw."""

from popsim.operators.draws import Draw


class Gamma(Draw):
    usage = {"gamma": ("shape",)}
    method = "standard_gamma"
    possible = staticmethod(lambda shape: shape >= 0)
'''


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    copy = tmp_path_factory.mktemp("extended")
    shutil.copytree(Path(popsim.__file__).parent, copy / "popsim")
    recipe = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    [(path, source)] = re.findall(r"(?ms)^```python\n# (popsim/operators/\S+)\n(.*?)^```", recipe)
    (copy / path).write_text(source, "utf-8")
    (copy / "popsim/operators/gamma.py").write_text(GAMMA)
    return copy


@pytest.fixture
def run(extended, tmp_path):
    def call(spec, compiled="1"):
        done = subprocess.run(
            [sys.executable, "-m", "popsim", "run", "-", "-o", tmp_path / "a.h5", "--force"],
            input=json.dumps(spec),
            env=os.environ | {"POPSIM_COMPILE": compiled},
            cwd=extended,
            capture_output=True,
            text=True,
        )
        assert "Machine code cannot" not in done.stderr
        return json.loads(done.stdout)["metrics"] if done.stdout else done.stderr

    return call


@pytest.mark.parametrize("compiled", "10")
def test_it_steps_as_a_numpy_loop_does_and_has_the_speed_of_theory(run, tmp_path, compiled):
    asked = {"wave_speed": {"level": 0.1}, "linear_speed": {}, "equilibria": {}}
    metrics = run(RIVER | {"metrics": asked}, compiled)
    field = 0.5 * (np.arange(400) < 10)
    for _ in range(400):
        born = R * field / (1 + field)
        field = (1 - D) * born + D * np.r_[0, born[:-1]]
    with popsim.open_result(tmp_path / "a.h5") as result:
        np.testing.assert_allclose(result.N[-1], field, rtol=1e-11)
    speed = minimize_scalar(lambda s: np.log(R * (1 - D + D * np.exp(s))) / s, bounds=(0.1, 9)).fun
    assert metrics["linear_speed"] == pytest.approx(speed, rel=1e-8)
    assert metrics["wave_speed"] == pytest.approx(speed, rel=0.01)
    assert [e["state"]["N"] for e in metrics["equilibria"]] == pytest.approx([0, R - 1])


def test_its_derivative_gives_stability_on_a_torus_and_in_continuous_time(run):
    model = RIVER["model"] | {"rate": {"N": "born - N + d * (downstream(N) - N)"}}
    del model["next"]
    asked = {
        "lyapunov": {"steps": 400},
        "bifurcations": {"vary": "R", "range": [0.5, 2], "spatial": True},
    }
    space = {"shape": [1, 6], "boundary": "periodic"}
    metrics = run(RIVER | {"model": model, "space": space, "metrics": asked})
    # The uniform mode is the slowest to fade: the slope of R N / (1 + N) - N at N = R - 1.
    assert metrics["lyapunov"] == pytest.approx(1 / R - 1, rel=1e-6)
    assert [(b["type"], b["value"]) for b in metrics["bifurcations"]] == [
        ("transcritical", pytest.approx(1))
    ]


def test_the_parser_knows_how_it_is_written(run):
    model = {"state": ["N"], "next": {"N": "downstream(N, 2)"}}
    assert "Write downstream(density)." in run({"model": model, "initial": {"N": 1}})


def test_a_new_draw_has_its_mean_and_the_same_numbers_in_both_steps(run):
    model = {"state": ["N"], "next": {"N": "gamma(N)"}}
    spec = {"model": model, "space": {"shape": [100, 100]}, "initial": {"N": 4}, "steps": 1}
    means = [run(spec, compiled)["final_mean_N"] for compiled in "10"]
    assert means[0] == pytest.approx(4, abs=4 * 2 / 100)
    assert means[0] == pytest.approx(means[1], rel=1e-13)
