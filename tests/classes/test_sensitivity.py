"""Sensitivities against closed forms, and against differences of the metric itself."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pytest import approx  # noqa: PT013
from scipy import linalg

import popsim
from popsim.metrics.sensitivity.differences import NoSlopeError, slope

LINE = {"extent": [-20, 20], "dx": 0.25}


def by_key(result, field="sensitivity"):
    records = result.metrics["sensitivity"]
    return {".".join(map(str, [r["parameter"], *r["index"]])): r[field] for r in records}


@settings(max_examples=15)
@given(arrays(float, (3, 3), elements=st.floats(0.01, 5)))
def test_entries_have_caswells_sensitivities_and_elasticities_that_sum_to_1(measure, plant, matrix):
    metrics = {"sensitivity": {"of": "growth_rate"}}
    result = measure(plant[0], T=matrix, metrics=metrics, steps=0)
    values, lefts, rights = linalg.eig(matrix + plant[2], left=True)
    v, w = (each[:, values.real.argmax()].real for each in (lefts, rights))
    expected = {f"T.{i}.{j}": v[i] * w[j] / (v @ w) for i, j in np.ndindex(3, 3)}
    assert by_key(result) == approx(expected | {"F.0.2": expected["T.0.2"]}, rel=1e-8)
    assert sum(by_key(result, "elasticity").values()) == approx(1, rel=1e-10)


RICH = """
model:
  classes: {stage: 3}
  state: {N: {over: stage}, B: seed bank}
  params:
    s: [0.3, 0.6, 0.9]
    G: [[0.5, 0, 0], [g, 0.6, 0], [0, "0.4 * exp(-sum(N))", 1]]
    g: 0.25 * h
    h: 2
    f: {over: stage, default: 1 + stage}
    year: "1 + swing * (mod(t, 2) == 0)"
    swing: 0.5
    reach: 0.7
  dispersal: {seeds: {kernel: gaussian, sd: reach}}
  next:
    N: (G * from(s)) @ N + (stage == 0) * 0.5 * lag(B, 1)
    B: 0.2 * B + disperse(year * sum(f * N), seeds)
initial: {N: {shape: block, width: 1}, B: 0}
steps: 0
"""


@pytest.mark.parametrize("metric", ["growth_rate", "linear_speed"])
def test_eigenvectors_agree_with_differences_through_lags_seasons_and_formulas(
    measure, on_reference, metric
):
    def value(**changes):
        return measure(RICH, space=LINE, metrics=[metric], **changes).metrics[metric]

    with on_reference():
        result = measure(RICH, space=LINE, metrics={"sensitivity": {"of": metric}})
        found, values = by_key(result), by_key(result, "value")
        assert " ".join(found) == "s.0 s.1 s.2 G.0.0 G.1.0 G.1.1 G.2.2 g h f.0 f.1 f.2 swing reach"
        for key in ("s.1", "G.1.0", "G.2.2", "g", "h", "swing", "reach"):
            above, below = (value(**{key: values[key] + step}) for step in (1e-5, -1e-5))
            assert found[key] == approx((above - below) / 2e-5, rel=1e-6, abs=1e-9)
        assert found["f.2"] == approx((value(f=[1, 2, 3.0001]) - value(f=[1, 2, 2.9999])) / 2e-4)


def test_a_speed_is_in_proportion_to_its_kernel(measure, plant):
    metrics = {"sensitivity": {"of": "linear_speed", "to": ["dispersal.seeds.scale"]}}
    result = measure(plant[0], space=LINE, metrics=metrics, steps=0)
    assert by_key(result, "elasticity") == approx({"dispersal.seeds.scale": 1})


def test_an_invaders_rate_changes_with_its_prey(measure):
    spec = """
    model:
      state: [N, P]
      params: {K: 3, c: 0.4, m: 0.5}
      rate: {N: N * (1 - N / K - P), P: c * N * P - m * P}
    initial: {N: 1, P: 1}
    steps: 1
    metrics: {growth_rate: {variable: P}, sensitivity: {of: growth_rate}}
    """
    assert by_key(measure(spec)) == approx({"K": 0.4, "c": 3, "m": -1})


BEVERTON_HOLT = """
model:
  state: [N]
  params: {R: 3, K: 50, harvest: {default: 0, min: 0}, quota: 100}
  next: {N: "min((1 - harvest) * R * N / (1 + N / K), quota)"}
initial: {N: 1}
"""


def test_any_smooth_metric_has_slopes_even_on_a_bound(measure):
    result = measure(BEVERTON_HOLT, quota=500, metrics={"sensitivity": {"of": "final_total_N"}})
    assert by_key(result) == approx({"R": 50, "K": 2, "harvest": -150, "quota": 0})
    assert by_key(result, "elasticity") == approx({"R": 1.5, "K": 1, "harvest": 0, "quota": 0})
    assert result.warnings == []


@pytest.mark.parametrize(
    ("spec", "metric", "reason"),
    [
        (BEVERTON_HOLT, "final_total_N", "has a corner"),
        (BEVERTON_HOLT.replace("R: 3", "R: 0.5"), "extinction_step_N", "whole values"),
        (BEVERTON_HOLT.replace('"min(', '"poisson(N) * 0 + min('), "late_mean_N", "random counts"),
        (
            BEVERTON_HOLT.replace("/ (1 + N / K)", "* exp(0.2 - N / K) * 6").replace("100", "1e9"),
            "final_total_N",
            "smooth|corner",
        ),
    ],
)
def test_a_metric_that_is_not_smooth_is_null_with_the_reason(measure, spec, metric, reason):
    result = measure(spec, metrics={"sensitivity": {"of": metric, "to": "R"}})
    assert by_key(result) == by_key(result, "elasticity") == {"R": None}
    [warning] = (w for w in result.warnings if w["code"] == "not_smooth")
    assert any(words in warning["message"] for words in reason.split("|"))


def test_a_repeated_eigenvalue_has_no_slope(measure, plant):
    metrics = {"sensitivity": {"of": "growth_rate", "to": "T"}}
    result = measure(plant[0], T=np.eye(3), F=0, metrics=metrics)
    assert set(by_key(result).values()) == {None}


@given(st.floats(0.1, 100), st.floats(-3, 3))
def test_differences_find_the_slope_of_a_power(value, power):
    found = slope(lambda x: x**power, value, value**power)
    assert found * value / value**power == approx(power, abs=1e-6)


def test_differences_do_not_take_a_staircase_for_flat():
    with pytest.raises(NoSlopeError):
        slope(lambda x: math.floor(300 * x + 0.5), 1.001, 300)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"of": "regime"}, "sensitivity.of cannot be regime, which is no number"),
        ({"of": "growth_rate", "to": ["hh"]}, "sensitivity.to.0 names no key"),
        ({"of": "growth_rate", "to": ["h", "year"]}, "to.1 names year, which is no fixed number"),
    ],
)
def test_options_that_cannot_be_met_are_refused(measure, options, words):
    with pytest.raises(popsim.InputError, match=words):
        measure(RICH, metrics={"sensitivity": options})


@pytest.mark.parametrize("metric", ["growth_rate", "final_total_N"])
@pytest.mark.parametrize("classes", [{"from": 0, "to": 10, "cells": 10}, 10])
def test_a_cut_off_among_classes_has_no_sensitivity_and_says_so(metric, classes):
    model = {
        "classes": {"size": classes},
        "state": {"N": {"over": "size"}},
        "params": {"legal": 4.2, "s": 0.2},
        "next": {"N": "s * sum(N * (size < legal)) + 0 * N"},
    }
    spec = {"model": model, "initial": {"N": 1}, "steps": 3}
    result = popsim.run(spec, set={"metrics.sensitivity": {"of": metric}})
    elasticities = by_key(result, "elasticity")
    assert elasticities == {"legal": None, "s": approx(1 if metric == "growth_rate" else 3)}
    assert any("to legal is null" in warning["message"] for warning in result.warnings)
