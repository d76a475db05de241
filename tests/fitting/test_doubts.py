"""A fit says when it cannot be trusted, and a sound one says nothing."""

import numpy as np
import pytest

from popsim.errors import InputError
from popsim.fitting.slips import likely_slips

RICKER = """
model: {state: [N], params: {r: 3, K: 100}, next: {N: N * exp(r * (1 - N / K))}}
initial: {N: 30}
define: {sigma: 0.3}
fit:
  observe: {N: "lognormal(log(N), sigma)"}
  estimate: {r: [0.1, 4], K: [10, 1000], sigma: [0.01, 5]}
"""


def messages(result):
    return {warning["code"]: warning["message"] for warning in result.warnings}


def test_a_sound_fit_finds_the_truth_and_has_no_warning(fit, gompertz, counts):
    result = fit(gompertz, counts(counting=0.1))
    for own, truth in zip(result.estimates.values(), [1.2, 0.75, 0.1], strict=True):
        assert abs(own["value"] - truth) < 3 * own["se"]
    assert not result.warnings


@pytest.mark.parametrize("method", ["likelihood", "posterior"])
def test_an_estimate_on_its_bound(fit, gompertz, counts, method):
    result = fit(gompertz, counts(counting=0.1), {"fit.estimate.b": [0, 0.7]}, method=method)
    assert "b is on its upper bound, 0.7" in messages(result)["at_bound"]
    if method == "likelihood":
        own = result.estimates["b"]
        assert (own["value"], own["se"], own["high"]) == (0.7, None, 0.7)


def test_an_interval_that_only_the_range_ends(fit, gompertz, counts):
    best = fit(gompertz, data := counts(counting=0.1)).estimates["sigma"]
    result = fit(gompertz, data, {"fit.estimate.sigma": [0.01, end := best["value"] + best["se"]]})
    assert list(messages(result)) == ["interval_open"]
    assert result.estimates["sigma"]["high"] == end


@pytest.mark.parametrize("method", ["likelihood", "posterior"])
def test_rival_maxima_are_named_and_the_interval_covers_both(fit, gompertz, counts, method):
    changes = {"define.c": 1, "a": "c^2", "b": 0.75}
    estimate = {"c": [-3, 3], "sigma": [0.01, 3]}
    result = fit(gompertz, counts(counting=0.1), changes, estimate=estimate, method=method)
    assert "c = -1.09" in messages(result)["rival_maxima"]
    assert result.estimates["c"]["low"] < -1 < 1 < result.estimates["c"]["high"]
    assert result.params["a"] == pytest.approx(1.2, abs=0.02)  # and not the mean of the two
    assert (result.dataset.fit_draws[:, 0] > 0).mean() == pytest.approx(0.5, abs=0.1)


def test_unknowns_that_the_data_cannot_tell_apart_are_named(fit, gompertz, counts):
    changes = {
        "define.births": 1,
        "define.survival": 0.5,
        "define.idle": 1,
        "a": "births * survival",
    }
    estimate = {"births": [0.1, 20], "b": [0, 1], "survival": [0.1, 1], "idle": [0, 2]}
    result = fit(gompertz, counts(counting=0.1), changes, estimate=estimate)
    said = [each["message"] for each in result.warnings if each["code"] == "not_identifiable"]
    assert "idle has no effect" in said[0]
    assert "cannot tell births and survival apart" in said[1]
    assert [own["se"] is None for own in result.estimates.values()] == [True, False, True, True]
    assert result.estimates["survival"]["low"] == 0.1
    births, _, survival, _ = result.dataset.fit_draws.T
    assert (births * survival).std() < 0.2 < survival.std()  # the draws follow the ridge


def test_a_threshold_in_the_model_is_found_though_it_has_no_slope(fit, gompertz):
    logs = [np.log(5)]
    for t in range(39):
        logs.append((1.2 if t < 22.5 else 0.9) + 0.75 * logs[-1])
    data = {"t": range(40), "N": np.exp(logs + np.random.default_rng(0).normal(0, 0.03, 40))}
    changes = {"define": {"change": 5, "later": 1}, "a": "where(t < change, 1.2, later)", "b": 0.75}
    estimate = {"change": [1, 38], "later": [0, 2], "sigma": [0.01, 1]}
    result = fit(gompertz, data, changes, estimate=estimate)
    own = result.estimates["change"]
    assert (own["low"], own["high"], own["se"]) == (
        pytest.approx(22, abs=0.01),
        pytest.approx(23, abs=0.01),
        None,
    )
    assert result.estimates["later"]["value"] == pytest.approx(0.9, abs=0.01)
    assert list(messages(result)) == ["not_smooth"]


def test_chains_that_have_not_mixed(fit, gompertz, counts):
    result = fit(gompertz, counts(counting=0.1), method="posterior", iterations=20)
    assert "in 20 iterations: for a, b and sigma" in messages(result)["not_mixed"]


def test_overdispersed_counts_and_their_cure(fit, gompertz, counts):
    data = counts(length=80)
    data["N"] = np.random.default_rng(0).negative_binomial(5, 5 / (5 + data["N"]))
    keys = {"observe": {"N": "poisson(N)"}, "estimate": {"a": [0, 5], "b": [0, 1]}}
    assert "negative_binomial" in messages(fit(gompertz, data, **keys))["overdispersed"]
    keys = {
        "observe": {"N": "negative_binomial(N, sigma)"},
        "estimate": {**keys["estimate"], "sigma": [0.1, 1000]},
    }
    assert not (cured := fit(gompertz, data, **keys)).warnings
    assert cured.estimates["sigma"]["low"] < 5 < cured.estimates["sigma"]["high"]


def test_noise_in_the_process_shows_as_correlated_residuals(fit, gompertz, counts):
    result = fit(gompertz, counts(process=0.2, length=60))
    assert "`predict: one_step`" in messages(result)["autocorrelated"]


def test_data_without_noise_and_too_few_data(fit, gompertz, counts):
    changes = {"fit.estimate": {"a": [-5, 5], "sigma": [0, 1]}, "b": 0.75}
    result = fit(gompertz, counts(length=8), changes, starts=2, iterations=20)
    assert result.estimates["a"]["value"] == pytest.approx(1.2)
    assert "exact_fit" in messages(result)
    assert "not_converged" not in messages(result)
    with pytest.raises(InputError, match="has 3 keys, which 2 observed"):
        fit(gompertz, counts(length=2))


def test_a_slip_of_the_pen_is_found(fit, gompertz, counts):
    data = counts(counting=0.1)
    data["N"][17] *= 10
    assert "In row 17 of the data" in messages(fit(gompertz, data))["outlier"]


@pytest.mark.parametrize("length", [12, pytest.param(60, marks=pytest.mark.slow)])
def test_a_chaotic_trajectory_is_to_be_fitted_one_step_at_a_time(fit, length):
    generator, values = np.random.default_rng(1), [30.0]
    for _ in range(length - 1):
        values.append(
            values[-1] * np.exp(3 * (1 - values[-1] / 100) + generator.normal(0, length / 600))
        )
    data = {"t": range(length), "N": values}
    assert "`predict: one_step`" in messages(fit(RICKER, data))["chaotic"]
    result = fit(RICKER, data, predict="one_step")
    assert abs(result.estimates["r"]["value"] - 3) < 3 * result.estimates["r"]["se"]
    assert "chaotic" not in messages(result)


def test_a_likelihood_that_is_never_finite_names_the_row_and_the_values(fit, gompertz, tmp_path):
    keys = {"observe": {"N": "poisson(N * (t != 2))"}, "estimate": {"a": [0, 5]}}
    message = (
        r"data, row 1: .* At a = 1, N = 7 at time 2 is impossible under poisson\(0\), where N = 6.7"
    )
    with pytest.raises(InputError, match=message):
        fit(gompertz, {"t": [1, 2, 3], "N": [5, 7, 6]}, output=tmp_path / "fit.h5", **keys)
    assert not list(tmp_path.iterdir())


def test_a_start_that_is_impossible_does_not_stop_the_others(fit, gompertz, counts):
    changes = {"b": 9, "fit.estimate.b": [0, 9]}  # which overflows within three steps
    result = fit(gompertz, counts(counting=0.1), changes)
    assert result.estimates["b"]["value"] == pytest.approx(0.75, abs=0.03)


@pytest.mark.parametrize(
    ("code", "data", "changes"),
    [
        ("late_start", {"t": [1990, 1991, 1992]}, {}),
        ("late_start", {"date": [36526, 40179, 43831]}, {"fit.time": "round(date / 365.25)"}),
        ("uneven_gaps", {"t": [0, 1, 5]}, {"fit.predict": "one_step"}),
        (
            "start_rescaled",
            {"t": [0, 1, 2]},
            {"fit.predict": "one_step", "fit.observe.N": "poisson(2 * N)"},
        ),
        ("no_positions", {"t": [1, 1, 1], "x": [0, None, 2]}, {"space": {"shape": [3]}}),
        ("column_hidden", {"t": [0, 1, 2], "sigma": [1, 2, 3]}, {}),
        ("no_positions", {"t": [1, 1, 1], "metres": [0, 1, 2]}, {"space": {"shape": [3]}}),
    ],
)
def test_likely_slips_in_the_spec(likelihood, gompertz, code, data, changes):
    problem = likelihood(gompertz, {**data, "N": [4, 6, 7]}, changes).problem
    assert [notice.code for notice in likely_slips(problem)] == [code]


def test_a_lognormal_about_its_mean_is_no_slip(likelihood, gompertz):
    keys = {"predict": "one_step", "observe": {"N": "lognormal(log(N) - sigma^2 / 2, sigma)"}}
    found = likelihood(gompertz, {"t": [0, 1, 2], "N": [4, 6, 7]}, {"sigma": 1}, **keys)
    assert not list(likely_slips(found.problem))
