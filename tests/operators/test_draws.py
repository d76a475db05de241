"""Each draw that is written is its own, and a released seed keeps its draws."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from popsim.equations.operator import Context
from popsim.operators.draws import Binomial, Normal, Poisson
from popsim.operators.stream import Stream

PAIR = """
model: {state: [A, B], next: {A: A, B: B}}
space: {shape: [50, 50]}
initial: {A: 0, B: 0}
steps: 1
"""


def correlation(result):
    return np.corrcoef(result.A[-1].values.ravel(), result.B[-1].values.ravel())[0, 1]


def test_survival_with_a_plain_chance_keeps_that_share(measure):
    spec = 'model: {state: [N], params: {s: 0.5}, next: {N: "binomial(N, s)"}}\n'
    spec += "space: {shape: [100, 100]}\ninitial: {N: 10}\nsteps: 1"
    assert measure(spec).metrics["final_mean_N"] == pytest.approx(5, abs=4 * 2.5**0.5 / 100)


@pytest.mark.parametrize(
    "changes",
    [
        {"events": [{"at": 1, "add": {"A": "poisson(9)", "B": "poisson(9)"}}]},
        {"events": [{"at": 1, "set": {v: "poisson(9)"}} for v in "AB"]},
        {"initial": {"A": "poisson(9)", "B": "poisson(9)"}},
    ],
)
def test_draws_that_are_written_alike_are_independent(record, changes):
    assert abs(correlation(record(PAIR, **changes))) < 4 / 50


def test_an_events_condition_and_amount_are_two_draws(record):
    event = {"at": 1, "add": {"A": "binomial(1, 0.5)"}, "where": "binomial(1, 0.5)"}
    assert record(PAIR, events=[event]).final_mean_A == pytest.approx(0.25, abs=0.035)


def test_two_kernels_with_one_random_fraction_draw_it_apart(record):
    kernel = '{kernel: neighbours, fraction: "binomial(1, 0.5)"}'
    model = f"dispersal: {{j: {kernel}, k: {kernel}}}, "
    model += 'next: {A: "disperse(A, j)", B: "disperse(B, k)"}'
    result = record(PAIR.replace("next: {A: A, B: B}", model), initial={"A": 1, "B": 1})
    assert abs(correlation(result)) < 0.15


@pytest.mark.parametrize(
    "changes",
    [{"initial": {"A": "u", "B": "2 * u"}}, {"events": [{"at": 1, "add": {"A": "u", "B": "u"}}]}],
)
def test_a_named_draw_is_one_draw(record, changes):
    assert correlation(record(PAIR, define={"u": "poisson(9)"}, **changes)) == pytest.approx(1)


def test_a_seed_gives_the_draws_that_it_gave_in_the_first_release(measure):
    spec = """
    model:
      state: [A, B]
      dispersal: {k: {kernel: neighbours, fraction: 1 / (1 + poisson(1))}}
      next: {A: "disperse(A, k)", B: B}
    space: {shape: [5, 5]}
    initial: {A: poisson(1000), B: poisson(1000)}
    events: [{at: 1, add: {A: poisson(1000)}}, {at: 1, add: {B: poisson(1000)}}]
    steps: 2
    seed: 7
    """
    metrics = measure(spec).metrics
    assert (metrics["final_total_A"], metrics["final_total_B"]) == pytest.approx(
        (40574.30625, 49906.0), rel=1e-12
    )


def numpys(seed, replicate, key):
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate, key)))


WORDS = st.integers(0, 2**32 - 1)


@given(st.integers(0, 2**200), st.lists(WORDS, min_size=1, max_size=4), WORDS)
def test_a_stream_is_numpys_generator_for_each_replicate(seed, replicates, key):
    stream, expected = (
        Stream(seed, np.array(replicates), key),
        [numpys(seed, r, key) for r in replicates],
    )
    for _ in range(2):
        found = [generator.integers(99, size=3, dtype=np.int32).tolist() for generator in stream]
        assert found == [own.integers(99, size=3, dtype=np.int32).tolist() for own in expected]


@pytest.mark.parametrize("draw", [Normal, Poisson, Binomial])
def test_compiled_draws_are_numpys_number_for_number(experiment, draw):
    random, count = np.random.default_rng(0), 300_000
    means = 10 ** random.uniform(-3, random.choice([1.5, 3, 15], count)) * (
        random.random(count) < 0.9
    )
    means[:2] = 10, 1e-300
    given = {Normal: [], Poisson: [means], Binomial: [means.round(), random.random(count)]}[draw]
    line = experiment(PAIR.replace("50, 50", str(count)))
    stream, own, found = Stream(7, np.array([3]), 5), numpys(7, 3, 5), np.empty(count)
    draw("").compiled(Context(line, stream))(*given, found)
    assert np.array_equal(found, draw("").sample(own, *given, size=count))
    assert next(iter(stream)).random() == own.random()
