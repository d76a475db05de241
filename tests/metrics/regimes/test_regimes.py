import math

import pytest

LOGISTIC = "{model: {state: [N], params: {r: 3}, next: {N: r * N * (1 - N)}}, initial: {N: 0.3}}"
DELAYED = LOGISTIC.replace("r * N * (1 - N)", "'r * N * (1 - lag(N, 1))'")
PREDATION = """
model:
  state: [N, P]
  params: {K: 4}
  let: {eaten: N * P / (1 + N)}
  rate: {N: N * (1 - N / K) - eaten, P: eaten - P / 2}
initial: {N: 1, P: 1}
"""
LORENZ = """
model:
  state: {u: {min: null}, v: {min: null}, w: {}}
  rate: {u: 10 * (v - u), v: u * (28 - w) - v, w: u * v - 8 / 3 * w}
initial: {u: 1, v: 1, w: 20}
dt: 0.3
steps: 300
"""


def behaviour(result):
    return result.metrics["regime"], result.metrics["period"]


@pytest.mark.parametrize(
    ("r", "regime", "period"),
    [
        (0.5, "extinct", None),
        (0.99, "extinct", None),
        (1.005, "fixed_point", 1),
        (2.9, "fixed_point", 1),
        (3.2, "cycle", 2),
        (3.5, "cycle", 4),
        (3.566, "cycle", 16),
        (3.6, "chaotic", None),
        (3.83, "cycle", 3),
        (4, "chaotic", None),
    ],
)
def test_regimes_of_the_logistic_map(measure, r, regime, period):
    assert behaviour(measure(LOGISTIC, r=r, steps=4000)) == (regime, period)


@pytest.mark.parametrize("r", [2.999, 2.9999, 3, 3.4494])
@pytest.mark.parametrize("steps", [50, 400, 3000])
def test_a_slow_transient_is_unsettled(measure, r, steps):
    assert behaviour(measure(LOGISTIC, r=r, steps=steps)) == ("unsettled", None)


@pytest.mark.parametrize(
    ("r", "expected"),
    [
        (1.9, ("fixed_point", 1)),
        (1.9995, ("unsettled", None)),
        (2.05, ("quasiperiodic", None)),
        (2.1, ("quasiperiodic", None)),
        (2.18, ("cycle", 7)),
    ],
)
def test_a_torus_is_neither_a_long_cycle_nor_a_dying_spiral(measure, r, expected):
    assert behaviour(measure(DELAYED, r=r, steps=5000)) == expected


def test_a_spreading_population_is_unsettled(measure):
    assert behaviour(measure("model: cml_allee", r=3.9, steps=300, space={"shape": [5, 1501]})) == (
        "unsettled",
        None,
    )


def test_seasonal_forcing_gives_its_period(measure):
    assert behaviour(measure(LOGISTIC, r="2 + 0.3 * sin(2 * pi * t / 12)", steps=300)) == (
        "cycle",
        12,
    )


def test_a_flows_cycle_has_its_period_in_time_whatever_the_step(measure):
    spec = "model: {state: [N, P], rate: {N: N * (1 - P), P: 4 * P * (N - 1)}}\n"
    spec += "initial: {N: 1.001, P: 1}"
    for dt in (0.2, 2.7):
        regime, period = behaviour(measure(spec, dt=dt, steps=300))
        assert (regime, period) == ("cycle", pytest.approx(math.pi, rel=1e-5))


def test_enrichment_turns_a_fixed_point_into_a_cycle(measure):
    assert measure(PREDATION, K=2, steps=400).metrics["regime"] == "fixed_point"
    assert measure(PREDATION, K=2.95, steps=400).metrics["regime"] == "unsettled"
    assert measure(PREDATION, K=4, steps=400).metrics["regime"] == "cycle"


def test_lorenz_flow_is_chaotic_with_its_known_exponent(measure):
    metrics = measure(LORENZ, metrics={"lyapunov": {"steps": 600}}).metrics
    assert metrics["regime"] == "chaotic"
    assert metrics["lyapunov"] == pytest.approx(0.906, abs=0.06)


@pytest.mark.parametrize(
    ("r", "exponent", "within"),
    [
        (4, math.log(2), 1e-3),
        (2.5, math.log(0.5), 1e-12),
        (3.2, math.log(4 + 6.4 - 3.2**2) / 2, 1e-12),
    ],
)
def test_lyapunov_exponents_of_the_logistic_map(measure, r, exponent, within):
    metrics = measure(LOGISTIC, r=r, steps=1000, metrics=["lyapunov"]).metrics
    assert metrics["lyapunov"] == pytest.approx(exponent, abs=within)
    assert metrics["lyapunov_error"] < 0.01


def test_lyapunov_exponent_of_a_torus_is_zero(measure):
    result = measure(DELAYED, r=2.1, steps=1000, metrics={"lyapunov": {"steps": 20_000}})
    assert result.metrics["lyapunov"] == pytest.approx(0, abs=1e-6)


def test_lyapunov_exponent_in_space_is_that_of_the_slowest_mode(measure):
    result = measure("model: ide_seed_bank", A=6, B=0, metrics=["lyapunov"])
    assert result.metrics["lyapunov"] == pytest.approx(math.log(math.log(6) - 1), abs=1e-9)
    chaos = measure("model: cml_allee", r=3.9, steps=300, metrics={"lyapunov": {"steps": 400}})
    assert chaos.metrics["lyapunov"] > 5 * chaos.metrics["lyapunov_error"]


@pytest.mark.parametrize(("spec", "changes"), [("model: ca_competition", {}), (LOGISTIC, {"r": 2})])
def test_an_exponent_that_does_not_exist_is_null(measure, spec, changes):
    result = measure(
        spec, metrics=["lyapunov"], initial={} if not changes else {"N": 0.5}, **changes
    )
    assert result.metrics["lyapunov"] is None
    assert [warning["code"] for warning in result.warnings] == ["no_lyapunov"]


def test_late_mean_and_extinction_step(measure):
    metrics = measure(LOGISTIC.replace("r * N * (1 - N)", "N / 2"), steps=30).metrics
    assert metrics["late_mean_N"] == pytest.approx(0.3 * 7 / 3 / 2**30, rel=1e-12, abs=0)
    assert (metrics["persists"], metrics["extinction_step_N"]) == (False, 5)
