import math

import pytest

import popsim

HOLT = (
    "{model: {state: [N], params: {R: 2}, next: {N: R * N / (1 + N)}}, initial: {N: 1}, steps: 500}"
)
LOGISTIC = "{model: {state: [N], params: {r: 3}, next: {N: r * N * (1 - N)}}, initial: {N: 0.3}}"
COIN = """
model: {state: [N], params: {p: 0.5}, next: {N: "binomial(N, p)"}}
initial: {N: 1}
steps: 3
"""


def search(measure, spec, changes=(), **options):
    return measure(spec, metrics={"threshold": options}, **dict(changes))


def test_beverton_holt_persists_above_its_exact_growth_factor(measure):
    metrics = search(measure, HOLT, {"steps": 5000}, vary="R", range=[0.5, 2]).metrics
    assert metrics["threshold_low"] <= 1.01 <= metrics["threshold_high"]
    assert metrics["threshold_high"] - metrics["threshold_low"] <= 1.5e-6


def test_any_condition_on_metrics_is_a_test(measure, codes):
    changes = {"steps": 50_000}
    test = "regime == 'cycle' and period >= 2"
    result = search(measure, LOGISTIC, changes, vary="r", range=[2.5, 3.3], test=test, tol=1e-4)
    assert result.metrics["threshold"] == pytest.approx(3, abs=1e-3)
    assert codes(result) == ["threshold_doubtful"]


def test_critical_initial_width_separates_the_outcomes(measure):
    spec, key = "{model: ide_allee, params: {sigma: 1}}", "initial.N.width"
    metrics = search(measure, spec, vary=key, range=[0.1, 20], tol=1e-3).metrics
    ends = [measure(spec, **{key: metrics[f"threshold_{end}"]}).metrics for end in ("low", "high")]
    assert [end["persists"] for end in ends] == [False, True]
    assert 1 < metrics["threshold"] < 20


def test_a_whole_number_key_is_searched_in_whole_numbers(measure):
    metrics = search(
        measure, HOLT.replace("R * N / (1 + N)", "N / 2"), vary="steps", range=[1, 50]
    ).metrics
    assert (metrics["threshold_low"], metrics["threshold_high"]) == (6, 7)


def test_a_range_without_a_change_gives_null(measure, codes):
    result = search(measure, HOLT, vary="R", range=[2, 3])
    assert (result.metrics["threshold"], codes(result)) == (None, ["threshold_not_bracketed"])


def test_a_diverging_run_is_never_counted_as_an_answer(measure, codes):
    result = search(measure, LOGISTIC, vary="r", range=[2, 6])
    assert (result.metrics["threshold"], codes(result)) == (None, ["threshold_undecided"])
    result = search(measure, LOGISTIC, {"steps": 3000}, vary="r", range=[0.5, 9])
    assert result.metrics["threshold"] == pytest.approx(1 / 0.99, abs=1e-4)
    assert codes(result) == ["threshold_narrowed"]


def test_random_threshold_intervals_cover_the_exact_half_way_point(measure):
    exact, covered = 0.5 ** (1 / 3), 0
    for seed in range(12):
        changes = {"seed": seed, "replicates": 100}
        metrics = search(measure, COIN, changes, vary="p", range=[0.1, 1], tol=0.005).metrics
        assert metrics["threshold_low"] < metrics["threshold"] < metrics["threshold_high"]
        # Two standard errors of the share, over its slope, to either side.
        assert (
            metrics["threshold_high"] - metrics["threshold_low"]
            < 2 * 4 * math.sqrt(0.25 / 100) / 1.89
        )
        covered += metrics["threshold_low"] <= exact <= metrics["threshold_high"]
    assert covered >= 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "Q"}, "vary names no key"),
        ({"vary": "space.boundary"}, "range cannot reach 1"),
        ({"vary": "mu"}, "range cannot reach 2: params.mu must be from 0 to 1"),
        ({"test": "wave_sped > 0"}, "Did you mean wave_speed?"),
        ({"test": "final_total_N"}, "must be a condition"),
        ({"range": [2, 1]}, "from low to high"),
    ],
)
def test_bad_searches_are_refused_before_any_run(options, message):
    threshold = {"vary": "r", "range": [1, 2], **options}
    with pytest.raises(popsim.InputError) as caught:
        popsim.load({"model": "ide_allee", "metrics": {"threshold": threshold}})
    assert message in str(caught.value)
