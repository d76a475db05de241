"""A continuous-time run is the same, bit for bit, however it is batched, paused or resumed."""

import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

import popsim
from popsim.engine.flows import stepper as flows
from popsim.engine.flows import stiff
from popsim.engine.loop import Observer, make_stepper, simulate

EVERYTHING = """
model:
  state: [N, P]
  params: {fast: 1, tau: 1.7, season: 0}
  rate:
    N: N * (1 + season * sin(2 * pi * t) - lag(N, tau))
    P: fast * (N - P)
initial: {N: 0.5, P: 0}
events: [{at: 7, multiply: {N: 0.5}}]
steps: 120
metrics: {lyapunov: {steps: 100}}
"""
STIFF_LINE = """
model: {state: [N], params: {D: 1}, rate: {N: "N * (1 - N) + diffuse(N, D)"}}
space: {extent: [0, 4], cells: 400}
initial: {N: 0.5}
steps: 4
dt: 3
"""


def test_each_member_of_a_batch_is_what_it_would_be_alone(experiment):
    spec = experiment(EVERYTHING).resolved()
    values = {"fast": [1, 1e6], "tau": np.linspace(0.5, 3, 9).tolist(), "season": [0, 0.5]}
    swept = popsim.sweep(spec, set={"sweep": values}, jobs=1)
    assert {"fixed_point", "cycle"} <= set(swept.metrics["regime"].ravel())
    for index in [(0, 0, 0), (0, 8, 0), (1, 5, 0), (0, 3, 1), (1, 8, 1)]:
        point = {key: each[i] for (key, each), i in zip(values.items(), index, strict=True)}
        for name, value in popsim.run(spec, set=point).metrics.items():
            batched = swept.metrics[name][index]
            assert batched == value or (value is None and batched != batched), name


@pytest.mark.parametrize("spec", [EVERYTHING.replace("fast: 1", "fast: 1e6"), STIFF_LINE])
def test_a_run_goes_on_from_any_pause_even_in_the_middle_of_a_step(experiment, monkeypatch, spec):
    monkeypatch.setattr(flows, "PATIENCE", 0)
    monkeypatch.setattr("popsim.engine.loop.PAUSE", 0)
    monkeypatch.setattr("popsim.engine.flows.solution.CALL_SECONDS", 1e-3)
    run, saved = experiment(spec), []

    class Saving(Observer):
        def pause(self, step, stepper):
            saved.append((step, {key: array.copy() for key, array in stepper.snapshot().items()}))

    simulate(run, whole := make_stepper(run), [Saving()])
    assert any(state["stiff"][0] and state["time"][0] < (at + 1) * run.dt for at, state in saved)
    monkeypatch.undo()
    for step, state in saved[:: len(saved) // 3]:
        stepper = make_stepper(run)
        stepper.restore(state)
        simulate(run, stepper, [], step)
        assert np.array_equal(stepper.finish(), whole.finish())
        assert np.array_equal(stepper.solution["integrals"], whole.solution["integrals"])


def test_a_run_pauses_while_a_matrix_is_factorised_and_goes_on_from_there(experiment, monkeypatch):
    run, saved = experiment(STIFF_LINE), []
    simulate(run, whole := make_stepper(run), [])
    began, has_paused, splu = threading.Event(), threading.Event(), stiff.splu

    def held_up(*arguments, **options):
        began.set()
        assert has_paused.wait(30)
        return splu(*arguments, **options)

    class Saving(Observer):
        def pause(self, step, stepper):
            if began.is_set() and not saved:
                saved.extend([step, {key: a.copy() for key, a in stepper.snapshot().items()}])
                has_paused.set()

    monkeypatch.setattr(stiff, "splu", held_up)
    simulate(run, paused := make_stepper(run), [Saving()])
    (resumed := make_stepper(run)).restore(saved[1])
    simulate(run, resumed, [], saved[0])
    assert np.array_equal(paused.finish(), whole.finish())
    assert np.array_equal(resumed.finish(), whole.finish())


def test_a_signal_is_heeded_before_a_long_step_ends(tmp_path):
    """Its first step would take days."""
    spec = tmp_path / "spec.yaml"
    spec.write_text(
        STIFF_LINE.replace("dt: 3", "dt: 1e6").replace("N * (1 - N)", "N * (1 + sin(t) - N)")
    )
    words = ["run", spec, "-o", tmp_path / "a.h5", "--checkpoint-every", "0.01"]
    with subprocess.Popen(
        [sys.executable, "-m", "popsim", *words], stderr=subprocess.PIPE, text=True
    ) as job:
        while job.poll() is None and not (tmp_path / "a.h5.partial" / "manifest.json").exists():
            time.sleep(0.05)
        job.send_signal(signal.SIGTERM)
        assert "Step 0 is saved" in job.communicate(timeout=60)[1]


def test_the_reference_takes_the_same_kinds_of_step(measure, on_reference):
    changes = {
        "fast": 1e5,
        "season": 0.5,
        "steps": 2,
        "dt": 0.5,
        "tau": 0.6,
        "metrics.lyapunov": False,
    }
    changes["events"] = []
    compiled = measure(EVERYTHING, **changes).metrics
    with on_reference():
        found = measure(EVERYTHING, **changes).metrics
    assert found == {k: approx(v, rel=1e-7) if type(v) is float else v for k, v in compiled.items()}
