import numpy as np
import pytest

SPEC = "model: ode_allee"


@pytest.mark.parametrize(
    ("start", "sizes"),
    [(30, [37.4037573, 52.0713317, 94.5231541]), (15, [13.2270455, 11.1467583, 6.7231219])],
)
@pytest.mark.parametrize("dt", [1, 5, 0.25])
def test_trajectories_match_the_reference_at_any_reporting_interval(record, start, sizes, dt):
    result = record(SPEC, initial={"N": start}, dt=dt, steps=20 / dt)
    assert result.N.sel(time=[5, 10, 20]).values == pytest.approx(sizes, rel=1e-8)


def test_stiff_case_follows_the_exact_solution(record):
    r, K, a = 0.1, 1e6, 1.0
    n = record(SPEC, K=K, a=a, initial={"N": 1.5}, steps=30).N.values

    def time_at(n):
        return (K * np.log(n - a) - a * np.log(K - n) - (K - a) * np.log(n)) / (r * (K - a))

    assert time_at(n[:11]) - time_at(1.5) == pytest.approx(np.arange(11), abs=1e-7)
    assert n[12:] == pytest.approx(K, rel=1e-8)


def test_largest_pulse_that_is_survived(measure):
    result = measure(
        SPEC,
        steps=60,
        dt=5,
        initial={"N": 100},
        define={"pulse": 1},
        events=[{"at": 1, "add": {"N": "-pulse"}}],
        metrics={"threshold": {"vary": "pulse", "range": [0, 99], "tol": 1e-4}},
    )
    assert result.metrics["threshold"] == pytest.approx(100 - 20, abs=1e-3)


def test_rising_threshold_collapses_a_population_only_once_it_is_disturbed(measure):
    ramp = {"a": "20 + t / 4", "initial": {"N": 100}, "steps": 160, "dt": 5}
    assert measure(SPEC, **ramp).metrics["final_total_N"] == 100
    assert not measure(SPEC, events=[{"at": 70, "add": {"N": -1}}], **ramp).metrics["persists"]
