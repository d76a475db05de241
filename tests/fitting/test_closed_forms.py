"""Fits whose answers are known without a search."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from popsim.fitting.distributions import OBSERVED

CUTOFF = stats.chi2.ppf(0.95, 1)


def column(result, key):
    return np.array([own[key] for own in result.estimates.values()])


def regression(data):
    logs = np.log(data["N"])
    design = np.c_[np.ones(len(logs) - 1), logs[:-1]]
    coefficients, [squares], *_ = np.linalg.lstsq(design, logs[1:])
    return logs[1:], coefficients, squares, np.diag(np.linalg.inv(design.T @ design))


def test_a_one_step_gompertz_fit_is_a_linear_regression(fit, gompertz, counts):
    result = fit(gompertz, data := counts(process=0.2), predict="one_step")
    logs, coefficients, squares, inverse = regression(data)
    sigma = np.sqrt(squares / (n := len(logs)))
    assert column(result, "value") == pytest.approx([*coefficients, sigma], rel=1e-5)
    errors = [*(sigma * np.sqrt(inverse)), sigma / np.sqrt(2 * n)]
    assert column(result, "se") == pytest.approx(errors, rel=1e-3)
    height = -n / 2 * np.log(2 * np.pi * np.e * sigma**2) - logs.sum()
    assert result.log_likelihood == pytest.approx(height, abs=1e-7)
    assert (result.aic, result.observations) == (pytest.approx(6 - 2 * height), 39)
    assert not result.warnings

    def deviance(ratio):
        return n * (ratio**-2 - 1 + 2 * np.log(ratio)) - CUTOFF

    reach = np.sqrt(squares * inverse * np.expm1(CUTOFF / n))
    ends = [sigma * optimize.brentq(deviance, *span) for span in [(0.1, 1), (1, 9)]]
    assert column(result, "low") == pytest.approx([*(coefficients - reach), ends[0]], rel=5e-4)
    assert column(result, "high") == pytest.approx([*(coefficients + reach), ends[1]], rel=5e-4)


def test_with_flat_priors_its_posterior_is_students(fit, gompertz, counts):
    result = fit(gompertz, data := counts(process=0.2), predict="one_step", method="posterior")
    logs, coefficients, squares, inverse = regression(data)
    freedom = len(logs) - 3
    exact = stats.t(freedom, coefficients, np.sqrt(squares / freedom * inverse))
    low, high = exact.interval(0.95)
    for key, wanted in {"value": exact.mean(), "low": low, "high": high}.items():
        assert (abs(column(result, key)[:2] - wanted) < 0.12 * exact.std()).all()
    assert column(result, "se")[:2] == pytest.approx(exact.std(), rel=0.04)
    assert (column(result, "r_hat") < 1.01).all()
    assert (column(result, "ess") > 1000).all()
    assert result.params == {key: result.estimates[key]["value"] for key in "ab"}
    assert not result.warnings


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        ("gamma(3, 0.5)", stats.gamma(3, scale=0.5).pdf),
        ("lognormal(log(2), 0.3)", stats.lognorm(0.3, scale=2).pdf),
        ("normal(0, 2)", stats.norm(0, 2).pdf),
        ("uniform(1, 3)", stats.uniform(1, 2).pdf),
    ],
)
def test_a_prior_weighs_the_value_and_not_its_transform(fit, gompertz, prior, density):
    estimate = {"sigma": {"range": [0, 30], "prior": prior}}
    keys = {"observe": {"n": "poisson(sigma)"}, "estimate": estimate, "method": "posterior"}
    own = fit(gompertz, {"n": [3, 1, 4]}, **keys).estimates["sigma"]

    def moment(k):
        return integrate.quad(
            lambda m: m ** (8 + k) * np.exp(-3 * m) * density(m), 0, 30, points=[1, 3]
        )[0]

    mean = moment(1) / moment(0)
    sd = np.sqrt(moment(2) / moment(0) - mean**2)
    assert own["value"] == pytest.approx(mean, abs=0.06 * sd)
    assert own["se"] == pytest.approx(sd, rel=0.04)


def test_a_poisson_rate_is_the_total_over_the_effort(fit, gompertz):
    data = {"n": [3, 0, 11, 6], "traps": [1, 1, 5, 3]}
    keys = {"observe": {"n": "poisson(sigma * traps)"}, "estimate": {"sigma": [0, 1e6]}}
    own = fit(gompertz, data, **keys).estimates["sigma"]
    assert (own["value"], own["se"]) == pytest.approx((2, np.sqrt(20) / 10), rel=1e-4)
    for end in (own["low"], own["high"]):
        assert 2 * (20 * np.log(2 / end) - 10 * (2 - end)) == pytest.approx(CUTOFF, abs=0.01)


SCIPY = {
    "normal": lambda a, b: stats.norm(a, b),
    "lognormal": lambda a, b: stats.lognorm(b, scale=np.exp(a)),
    "gamma": lambda a, b: stats.gamma(a, scale=b),
    "poisson": lambda a: stats.poisson(a),
    "negative_binomial": lambda mean, size: stats.nbinom(size, size / (size + mean)),
    "binomial": lambda n, p: stats.binom(n, p),
}


@pytest.mark.parametrize("name", OBSERVED)
@given(first=st.integers(1, 30), second=st.floats(0.05, 0.95), share=st.floats(0.01, 0.99))
def test_distributions_are_scipys(name, first, second, share):
    ours, arguments = (
        OBSERVED[name],
        (np.float64(first), np.float64(second))[: 1 + (name != "poisson")],
    )
    value = (theirs := SCIPY[name](*arguments)).ppf(share)
    log_density = theirs.logpmf(value) if ours.counts else theirs.logpdf(value)
    assert ours.log_density(value, *arguments) == pytest.approx(log_density, abs=1e-9)
    assert ours.variance(*arguments) == pytest.approx(theirs.var())
    centre = theirs.median() if name == "lognormal" else theirs.mean()
    assert ours.centre(*arguments) == pytest.approx(centre)
    below = theirs.cdf(value) - ours.counts * np.exp(log_density) / 2
    assert ours.residual(value, *arguments) == pytest.approx(stats.norm.ppf(below), abs=1e-6)


@pytest.mark.parametrize("name", OBSERVED)
def test_samples_have_standard_normal_residuals(name):
    generator, kind = np.random.default_rng(0), OBSERVED[name]
    arguments = [np.full((5000, 1), value) for value in (4.0, 0.6)][: 1 + (name != "poisson")]
    values = kind.sample(generator, *arguments)
    residuals = kind.residual(values, *arguments, share=generator.random(values.shape))
    assert stats.kstest(residuals.ravel(), "norm").pvalue > 0.01


def test_a_negative_binomial_of_huge_size_is_poisson():
    ours = OBSERVED["negative_binomial"].log_density(7.0, np.float64(5), np.float64(1e12))
    assert ours == pytest.approx(stats.poisson.logpmf(7, 5), abs=1e-9)


def test_a_line_is_found_in_units_that_the_spec_knows_nothing_of(fit):
    spec = """
    model: {state: [N], params: {a: 0}, next: {N: N + a}}
    initial: {N: 0}
    define: {s: 1}
    fit: {observe: {n: "normal(N, s)"}, estimate: {a: [-100, 100], initial.N: [0, 100], s: [0, 9]}}
    """
    t = np.arange(20)
    n = 1e-12 * (10 - 0.2 * t + np.random.default_rng(0).normal(0, 0.5, 20))
    slope, line = fit(spec, {"t": t, "n": n}).estimates["a"], stats.linregress(t, n)
    assert slope["value"] / line.slope == pytest.approx(1, rel=1e-5)
    assert slope["se"] / line.stderr == pytest.approx(np.sqrt(18 / 20), rel=1e-3)


def test_data_may_lead_far_beyond_a_prior_that_has_no_range(fit):
    spec = """
    model: {state: [N], params: {m: 50}, next: {N: N}}
    initial: {N: 1}
    fit: {observe: {n: "normal(m, 1)"}, estimate: {m: {prior: "normal(50, 2)"}}, method: posterior}
    """
    n = np.random.default_rng(0).normal(100, 1, 20)
    result, precision = fit(spec, {"n": n}), 20 + 1 / 4
    mean = (n.sum() + 50 / 4) / precision
    assert result.estimates["m"]["value"] == pytest.approx(mean, abs=0.15 / np.sqrt(precision))
    assert result.log_likelihood == pytest.approx(stats.norm.logpdf(n, n.mean()).sum())


def test_draws_on_a_grid_follow_a_skewed_likelihood(fit):
    """Under a uniform prior, the mean of Poisson counts has a gamma posterior."""
    spec = """
    model: {state: [N], params: {m: 1}, next: {N: N}}
    space: {shape: [3]}
    initial: {N: 1}
    fit: {observe: {n: poisson(m * N)}, estimate: {m: [0, 50]}}
    """
    result = fit(spec, {"t": [1, 1, 1], "x": [0, 1, 2], "n": [1, 0, 0]})
    draws = result.dataset["fit_draws"].values.ravel()
    assert len(np.unique(draws)) <= 600
    assert stats.kstest(draws, stats.gamma(2, scale=1 / 3).cdf).statistic < 0.07
