"""Delays in continuous time, against solutions worked out by the method of steps."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx  # noqa: PT013
from scipy import special

import popsim
from popsim.engine.loop import make_stepper, simulate

LINEAR = """
model:
  state: {N: {min: null}}
  params: {a: -1, own: 0, tau: 1}
  rate: {N: "a * lag(N, tau) + own * N"}
initial: {N: 1}
dt: 0.25
steps: 40
"""


def from_one(t, a, tau, history=1):
    """With `history` 0 the sum starts a delay later."""
    shift = tau * history
    terms = (
        a**k * np.maximum(t + shift - k * tau, 0) ** k / math.factorial(k) for k in range(1, 60)
    )
    return 1 + sum(terms)


@pytest.mark.parametrize("tau", [1, 0.3, 2.7])
def test_a_constant_past_gives_the_exact_polynomials(record, tau):
    result = record(LINEAR, tau=tau)
    assert_allclose(result.N, from_one(result.time, -1, tau), atol=1e-8)


def test_a_history_may_differ_from_the_start(record):
    result = record(LINEAR, **{"history.N": 0})
    assert_allclose(result.N, from_one(result.time, -1, 1, history=0), atol=1e-8)


def test_a_history_may_change_with_t(record):
    result = record(LINEAR, a=-math.pi / 2, **{"history.N": "cos(pi * t / 2)"})
    assert_allclose(result.N, np.cos(math.pi * result.time / 2), atol=1e-8)


def test_a_brief_episode_is_felt_a_delay_later(record):
    """By then all is at rest, and a step could be as long as the delay."""
    events = [{"at": 3, "add": {"N": 1}}]
    result = record(
        LINEAR, a=40, own=-50, tau=7.9, dt=0.02, steps=500, events=events, **{"initial.N": 0}
    )
    since = np.maximum(result.time - 0.06 - 7.9, 0)
    assert_allclose(result.N[100:], (40 * since * np.exp(-50 * since))[100:], atol=1e-8)


def test_the_lyapunov_exponent_is_the_leading_root(measure):
    found = measure(LINEAR, a=-0.2, steps=200, metrics=["lyapunov"]).metrics
    assert found["lyapunov"] == approx(special.lambertw(-0.2).real, rel=1e-6)


def test_memory_does_not_grow_with_the_run(experiment):
    def pieces(steps):
        run = experiment(LINEAR.replace("a: -1", "a: -1.5708").replace("40", str(steps)))
        stepper = make_stepper(run)
        simulate(run, stepper, [])
        return stepper.solution["past"].size

    assert pieces(20_000) == pieces(200)


def test_a_delay_on_a_grid_acts_on_each_mode(record):
    """A cosine between reflecting edges decays at the rate of the discrete Laplacian."""
    spec = """
    model: {state: {N: {min: null}}, rate: {N: "diffuse(lag(N, 1), 0.005)"}}
    space: {extent: [0, 1], cells: 8, boundary: reflecting}
    initial: {N: cos(pi * x)}
    steps: 10
    """
    result, rate = record(spec), -0.005 * (16 * math.sin(math.pi / 16)) ** 2
    assert_allclose(
        result.N, from_one(result.time, rate, 1) * np.cos(math.pi * result.x), atol=1e-6
    )


def test_a_sweep_of_the_delay_refuses_0(experiment):
    with pytest.raises(popsim.InputError, match="delay that is above 0, not 0"):
        popsim.sweep(experiment(LINEAR).resolved(), set={"sweep.tau": [1, 0]}, jobs=1)


def test_a_variable_may_begin_from_nothing_through_a_delay(record):
    spec = """
    model: {state: [A, B, C], rate: {A: 1 - A, B: "lag(A, 2) - B", C: "lag(B, 3) - C"}}
    initial: {A: 0, B: 0, C: 0}
    steps: 12
    """
    result = record(spec)
    assert_allclose(
        result.C, special.gammainc(3, np.maximum(result.time - 5, 0)), rtol=1e-8, atol=1e-20
    )
