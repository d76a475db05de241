"""Who counts as present: the level, the phase of a cycle, and variables that are no populations."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import popsim

HOLT = """
model: {state: [N], params: {R: 2, K: 1}, next: {N: R * N / (1 + N / K)}}
initial: {N: K}
"""
PATCH = """
model:
  state: [N]
  params: {K: 1}
  dispersal: {k: {kernel: laplace, scale: 1}}
  next: {N: "disperse(2 * N / (1 + N / K), k)"}
define: {L: 4}
space: {extent: [0, L], cells: 200}
initial: {N: K}
metrics: {threshold: {vary: L, range: [0.2, 5]}}
"""
RICKER = "{model: {state: [N], params: {r: 3}, next: {N: N * exp(r * (1 - N))}}, initial: {N: 0.4}}"
RELATIVE = {"metrics.persists.level": "1%"}


def test_a_critical_length_is_doubted_in_any_unit_and_one_at_a_relative_level(measure, codes):
    found = []
    for K in (1e6, 1, 0.02):
        assert codes(measure(PATCH, K=K)) == ["threshold_doubtful"]
        found.append(measure(PATCH, K=K, **RELATIVE).metrics["threshold"])
    assert found == pytest.approx([found[0]] * 3, rel=1e-9)
    assert found[0] == pytest.approx(math.pi / 2, rel=0.005)


@pytest.mark.parametrize(("K", "doubted"), [(1, False), (0.05, True)])
def test_a_threshold_between_settled_runs_is_doubted_if_the_level_moves_it(
    measure, codes, K, doubted
):
    search = {"threshold": {"vary": "R", "range": [0.5, 2]}}
    result = measure(HOLT, K=K, steps=5000, metrics=search)
    assert result.metrics["threshold"] == pytest.approx(1 + 0.01 / K, abs=2e-6)
    assert codes(result) == ["threshold_doubtful"] * doubted


@pytest.mark.parametrize(("steps", "doubted"), [(10, True), (60, False)])
def test_a_threshold_on_a_total_is_doubted_while_the_runs_still_rise(
    measure, codes, steps, doubted
):
    search = {"threshold": {"vary": "R", "range": [1.1, 3], "test": "final_mean_N > 0.3"}}
    result = measure(HOLT, steps=steps, initial={"N": 0.02}, metrics=search)
    assert codes(result) == ["threshold_doubtful"] * doubted


def test_an_endemic_infection_below_the_level_is_not_silently_extinct(measure, codes, measles):
    assert codes(measure(measles)) == ["level_matters"]
    result = measure(measles, **RELATIVE)
    assert (result.metrics["persists"], result.metrics["extinction_step_I"]) == (True, None)
    assert not result.warnings


@given(R=st.floats(0.2, 3).filter(lambda R: abs(R - 1) > 0.02), decades=st.integers(-9, 9))
def test_persistence_is_right_or_warned_of_in_any_unit(measure, codes, R, decades):
    result = measure(HOLT, R=R, K=10.0**decades)
    warned = {"level_matters", "still_falling"} & set(codes(result))
    assert result.metrics["persists"] == (R > 1) or warned
    relative = measure(HOLT, R=R, K=10.0**decades, **RELATIVE)
    assert relative.metrics["persists"] == (R > 1)
    assert not relative.warnings


@pytest.mark.parametrize("steps", range(600, 604))
@pytest.mark.parametrize(("r", "level"), [(2.3, 1), (2.6, 1.8), (3.15, 0.1), (3.6, 0.01)])
def test_persistence_does_not_depend_on_the_phase(measure, steps, r, level):
    result = measure(RICKER, r=r, steps=steps, metrics={"persists": {"level": level}})
    assert (result.metrics["persists"], result.metrics["extinction_step_N"]) == (True, None)
    assert not result.warnings


@pytest.mark.parametrize("steps", range(90, 94))
def test_a_single_cohort_lasts_though_its_adults_are_mostly_absent(measure, steps):
    spec = 'model: {state: [N], next: {N: "2 * lag(N, 3) / (1 + lag(N, 3))"}}\n'
    result = measure(spec + "initial: {N: 1}\nhistory: {N: 0}", steps=steps)
    assert [result.metrics[k] for k in ("persists", "regime", "period")] == [True, "cycle", 4]


def test_a_cull_at_the_end_of_a_cycle_is_no_trough(measure):
    assert not measure(RICKER, r=3.6, events=[{"at": 99, "set": {"N": 0}}]).metrics["persists"]


def test_a_variable_that_may_be_negative_does_not_die_out(measure):
    spec = "model: {state: {N: {}, trait: {min: null}}, next: {N: 2 * N / (1 + N), trait: -N}}"
    result = measure(spec, initial={"N": 0.5, "trait": 1})
    assert (result.metrics["persists"], result.metrics["extinction_step_trait"]) == (True, None)
    assert measure(spec, initial={"N": 0, "trait": 1}).metrics["regime"] == "extinct"
    alone = measure("model: {state: {u: {min: null}}, next: {u: u / 2 - 1}}", initial={"u": 1})
    assert (alone.metrics["persists"], alone.metrics["extinction_step_u"]) == (True, None)


def test_a_relative_level_counts_from_the_peak_and_survives_a_result(record, tmp_path):
    spec = 'model: {state: [N], next: {N: "where(t < 10, 2 * N, N / 2)"}}\ninitial: {N: 3}'
    result = record(spec, metrics={"persists": {"level": "0,1 %"}})
    assert result.extinction_step_N == 20  # 2^-10 is the first power below a thousandth
    assert popsim.run(tmp_path / "recorded.h5").metrics["extinction_step_N"] == 20


def test_fronts_and_arrivals_take_a_relative_level(record):
    def run(K, level):
        levels = {
            "metrics": {"wave_speed": level, "threshold": False},
            "record.arrival_time": level,
        }
        start = {"N": {"shape": "block", "width": 20, "value": K}}
        space = {"extent": [-100, 100], "dx": 0.25}
        return record(PATCH, K=K, steps=20, space=space, initial=start, **levels)

    plain, scaled = run(1, {"level": 0.05}), run(3e7, {"level": "5%"})
    assert scaled.front.values == pytest.approx(plain.front.values, rel=1e-5)
    assert scaled.arrival_time.equals(plain.arrival_time)
    assert "level_matters" in run(3e7, {}).warning_code


@pytest.mark.parametrize("level", ["high", "-1%", "100%", "%", "1%%", -1])
def test_a_level_is_a_density_or_a_share(level):
    with pytest.raises(popsim.InputError, match=r"metrics\.persists\.level must be"):
        popsim.load({"model": "ode_allee", "metrics": {"persists": {"level": level}}})


def test_a_sweep_warns_at_each_point_as_a_run_does(measure):
    spec = {
        "model": {
            "state": ["N"],
            "params": {"r": 3, "K": 1},
            "next": {"N": "N * exp(r * (1 - N / K))"},
        }
    }
    spec["initial"] = {"N": "K / 3"}
    swept = popsim.sweep(spec, vary={"r": [-0.1, 0.5, 3.6, 9], "K": [1e-4, 1, 1e6]}, jobs=1)
    assert len({warning["code"] for run in swept for warning in run.warnings}) >= 3
    for run in swept:
        assert popsim.run(spec, set=run.point).warnings == run.warnings
