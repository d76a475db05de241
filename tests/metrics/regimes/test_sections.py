"""Regimes in continuous time."""

import math

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from scipy import integrate

import popsim

PREDATION = """
model:
  state: [N, P]
  params: {K: 6}
  let: {eaten: 2 * N * P / (0.3 + N)}
  rate: {N: N * (1 - N / K) - eaten, P: eaten - P}
initial: {N: 0.5, P: 0.2}
"""
SEASONS = """
model:
  state: [N]
  params: {first: 0.5, second: 0, ratio: 2}
  rate: {N: "N * (1 - N / (1 + first * sin(2 * pi * t) + second * sin(2 * pi * ratio * t)))"}
initial: {N: 0.5}
steps: 200
"""


@pytest.mark.parametrize(("dt", "steps"), [(1, 1000), (0.1, 10_000), (137, 7)])
def test_predators_and_prey_cycle_with_their_true_period_at_any_dt(experiment, dt, steps):
    periods = {2.5: 23.808, 3: 28.220, 3.5: 32.708, 5: 46.432, 6: 55.706, 30: 283.878}
    changes = {"dt": dt, "steps": steps, "sweep.K": list(periods)}
    found = popsim.sweep(experiment(PREDATION).resolved(), set=changes, jobs=1).metrics
    assert set(found["regime"]) == {"cycle"}
    assert found["period"] == approx(list(periods.values()), abs=1e-3)
    assert found["persists"].all()
    assert (found["late_min_N"] > 0).all()


def test_two_variables_without_t_are_never_chaotic_and_a_spiral_is_no_cycle(experiment):
    """The Hopf point is at K = 0.9."""
    changes = {"steps": 600, "sweep.K": np.linspace(0.6, 1.2, 61).tolist()}
    swept = popsim.sweep(experiment(PREDATION).resolved(), set=changes, jobs=1)
    regimes = swept.metrics["regime"]
    assert set(regimes[:30]) == {"fixed_point", "unsettled"}
    assert set(regimes[31:]) == {"unsettled", "cycle"}


def test_a_neutral_orbit_is_a_cycle(measure):
    spec = "{model: {state: [N, P], rate: {N: N * (1 - P), P: P * (N - 1)}}, initial: {N: 3, P: 1}}"

    def rates(t, state):
        return state[0] * (1 - state[1]), state[1] * (state[0] - 1)

    path = integrate.solve_ivp(
        rates, (0, 10), [3, 1], events=lambda t, state: state[1] - 1, rtol=1e-12, atol=1e-12
    )
    found = measure(spec).metrics
    assert (found["regime"], found["period"]) == ("cycle", approx(path.t_events[0][2], rel=1e-7))


@pytest.mark.parametrize("dt", [1, 0.3])
def test_a_seasonal_model_is_a_cycle_and_not_a_fixed_point(measure, dt):
    found = measure(SEASONS, dt=dt).metrics
    assert (found["regime"], found["period"]) == ("cycle", approx(1, rel=1e-7))
    assert [found[f"late_{what}_N"] for what in ("min", "mean", "max")] == approx(
        [0.796, 0.8692, 0.944], abs=1e-4
    )


@pytest.mark.parametrize(
    ("changes", "regime", "period"),
    [
        ({"first": 0}, "fixed_point", 1),
        ({"first": 0, "second": 0.3}, "cycle", 0.5),
        ({"first": 0.2, "second": 0.5}, "cycle", 1),
        ({"second": 0.3, "ratio": 2 / 3}, "cycle", 3),
        ({"second": 0.3, "ratio": math.sqrt(2)}, "quasiperiodic", None),
    ],
)
def test_the_period_is_the_shortest_whatever_the_forcing(measure, changes, regime, period):
    found = measure(SEASONS, **changes).metrics
    assert (found["regime"], found["period"]) == (regime, period and approx(period, rel=1e-7))


@pytest.mark.parametrize("steps", [600, 601])
def test_measles_is_endemic_on_a_two_year_cycle(measure, measles, steps):
    result = measure(measles, steps=steps, **{"metrics.persists.level": "1%"})
    found = result.metrics
    assert (found["regime"], found["period"], found["persists"]) == ("cycle", approx(2), True)
    assert [found[f"late_{what}_I"] for what in ("min", "mean", "max")] == approx(
        [5.47e-6, 2.579e-4, 7.85e-4], rel=2e-3
    )
    assert result.warnings == []


def test_a_transient_that_ends_in_a_cycle_is_no_torus(measure):
    spec = """
model: {state: [N], rate: {N: "0.2 * lag(N, 19) / (1 + lag(N, 19)^10) - 0.1 * N"}}
initial: {N: 0.5}
"""
    regimes = [measure(spec, steps=steps).metrics["regime"] for steps in (3000, 60_000)]
    assert regimes == ["unsettled", "cycle"]


def test_a_map_has_late_extremes_too(measure):
    spec = "{model: {state: [N], next: {N: 3.2 * N * (1 - N)}}, initial: {N: 0.3}, steps: 400}"
    low, high = sorted(np.roots([3.2**2, -3.2 * 4.2, 4.2]))
    found = measure(spec).metrics
    assert (found["late_min_N"], found["late_max_N"]) == approx((low, high))
    taken = measure(spec, **{"define.late_max_N": 1}).metrics
    assert "late_max_N" not in taken


def test_a_relaxation_oscillation_is_a_cycle_however_long_the_run(measure):
    """Van der Pol's, whose period for large mu is (3 - 2 ln 2) mu + 7.014 / mu^(1/3)."""
    spec = """
    model:
      state: {u: {min: null}, v: {min: null}}
      rate: {u: v, v: 1000 * (1 - u^2) * v - u}
    initial: {u: 2, v: 0}
    """
    for dt in (50, 200):
        found = measure(spec, dt=dt).metrics
        assert found["period"] == approx((3 - 2 * math.log(2)) * 1000 + 0.7014, abs=0.01)


def test_rest_on_a_state_that_is_slowly_unstable_in_space_is_noticed(measure):
    spec = """
    model:
      state: [U, V]
      rate: {U: "0.1 - U + U^2 * V + diffuse(U, 1)", V: "0.9 - U^2 * V + diffuse(V, 10)"}
    space: {extent: [0, 50], dx: 0.5, boundary: periodic}
    initial: {U: 1, V: 0.9}
    """
    assert [warning["code"] for warning in measure(spec).warnings] == ["unstable_state"]
