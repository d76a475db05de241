import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import popsim

STILL = "{model: {state: N, next: {N: N}}, initial: {N: 0}, steps: 12}"


@pytest.mark.parametrize(
    ("timing", "steps"),
    [
        ({"at": 1, "every": 5}, [1, 6, 11]),
        ({"every": 4}, [4, 8, 12]),
        ({"at": 0, "every": 3, "until": 6}, [0, 3, 6]),
    ],
)
def test_an_event_repeats(record, timing, steps):
    totals = record(STILL, events={**timing, "add": {"N": "1 + t"}}).total_N
    assert_array_equal(totals, np.cumsum(np.isin(np.arange(13), steps) * np.arange(1, 14)))


def test_each_repetition_draws_anew_and_the_first_as_a_lone_event_does(record):
    event = {"at": 2, "set": {"N": "uniform(0, 1)"}}
    totals = record(STILL, events={**event, "every": 1}).total_N.values
    assert len(set(totals[2:])) == 11
    assert totals[2] == record(STILL, events=event).total_N[2]


def test_in_continuous_time_it_is_the_same_as_a_list_of_events(record):
    spec = "{model: {state: N, rate: {N: N * (1 - N)}}, initial: {N: 0.1}, steps: 30, dt: 0.25}"
    listed = record(spec, events=[{"at": at, "multiply": {"N": 0.5}} for at in range(3, 31, 7)])
    repeated = record(spec, events={"at": 3, "every": 7, "multiply": {"N": 0.5}})
    assert_array_equal(repeated.N, listed.N)
    assert_allclose(repeated.late_mean_N, listed.late_mean_N)
    assert "events_left_out" in repeated.warning_code


def test_a_harvest_in_every_step_is_part_of_the_regime(measure):
    ricker = "{model: {state: N, next: {N: N * exp(3 * (1 - N))}}, initial: {N: 0.3}, steps: 600}"
    result = measure(ricker, events={"every": 1, "multiply": {"N": 0.9}})
    assert result.metrics["regime"] == "chaotic"
    result = measure(ricker, events={"every": 1, "multiply": {"N": 0.2}})
    assert result.metrics["final_total_N"] == pytest.approx(1 + np.log(0.2) / 3)


def test_counted_individuals_survive_a_cull_one_by_one():
    model = {"state": {"N": {"counts": True}}, "next": {"N": "binomial(N, 1)"}}
    spec = {"model": model, "initial": {"N": 7}, "steps": 1, "replicates": 3000}
    spec["events"] = {"at": 1, "multiply": {"N": 0.3}}
    left = popsim.sweep(spec, jobs=1).metrics["final_total_N"]
    assert not (left % 1).any()
    assert (left.mean(), left.var()) == pytest.approx((2.1, 1.47), rel=0.08)


def test_until_needs_every(measure):
    with pytest.raises(popsim.InputError, match=r"events\.0\.until .*Add `every`"):
        measure(STILL, events={"at": 1, "until": 3, "add": {"N": 1}})
