"""In the plane the default leaves out tails that cannot matter. The reference sums them all."""

import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from popsim.engine.densities import DensityStepper
from popsim.engine.log import log_columns

STRIP = """
model:
  state: [{state}]
  params: {{R: "{growth}"}}
  dispersal: {{k: {{kernel: laplace, scale: 0.5}}}}
  next: {{{equations}}}
space: {{extent: [[0, 260], [0, 14]], dx: 1, boundary: {boundary}}}
initial: {{N: "x < 3"{others}}}
steps: {steps}
events: [{events}]
record: {{every: 1}}
metrics: {{wave_speed: {{level: 0.001, variable: N}}}}
"""
PULLED = 'N: "disperse(R * N / (1 + N), k)"'
RIVALS = 'N: "disperse(R * N / (1 + N + 2 * M), k)", M: "disperse(4 * M / (1 + M + 0.1 * N), k)"'
ENEMIES = 'N: "disperse(R * N * exp(-N - P), k)", P: "disperse(3 * N * (1 - exp(-P)), k)"'


def strip(equations=PULLED, growth=2, steps=40, events="", other="", start=0, boundary="absorbing"):
    state, others = (f"N, {other}", f", {other}: {start}") if other else ("N", "")
    return STRIP.format(**locals())


CASES = {
    "a long pulled wave": strip(growth=1.5, steps=150),
    "good years after bad ones": strip(growth="where(t < 15, 0.1, 4)", steps=45),
    "a late invader": strip(
        RIVALS, other="M", events='{at: 20, add: {M: 1e-15}, where: "x < 2"}', steps=55
    ),
    "a host and its parasitoid": strip(ENEMIES, 3, 25, other="P", start='"0.1 * (x < 2)"'),
    "a boom by an event": strip(events="{at: 30, multiply: {N: 1e14}}", growth=1.2),
    "regrowth from the tail": strip(events='{at: 8, set: {N: 0}, where: "x < 45"}', growth=5),
    "a seed bank": strip('N: "disperse(R * lag(N, 2) / (1 + N), k)"', 6, boundary="periodic"),
    "an Allee effect": strip('N: "disperse(R * N^2 / (1 + N^2), k)"', 9, boundary="reflecting"),
    "good and bad years by chance": strip(growth="1.5 * lognormal(0, 0.1)", steps=30),
}


@pytest.mark.parametrize("spec", CASES.values(), ids=CASES)
def test_metrics_and_visible_densities_are_those_of_direct_sums(record, on_reference, spec):
    found = record(spec)
    with on_reference():
        expected = record(spec)
    assert ((found.N == 0) & (expected.N > 0)).any(), "nothing was left out"
    for name, values in expected.data_vars.items():
        if name in ("N", "M", "P"):
            visible = values > 1e-12 * values.max(("x", "y"))
            assert (abs(found[name] / values - 1).where(visible, 0) < 1e-6).all()
        elif name.startswith(("total", "front", "final", "late", "wave_speed")):
            if values.dtype == float and name != "wave_speed_error":
                np.testing.assert_allclose(
                    found[name], values, 1e-9, 1e-12 * ("speed" in name), err_msg=name
                )
            elif values.dtype != float:
                assert (found[name] == values).all()


@pytest.mark.parametrize(
    ("spec", "growth"),
    [
        (strip(growth="where(x > 200, 7, 1.5)"), 7),
        (strip('N: "0.3 * N + disperse(R * N^2 / (1 + N), k)"'), 0.3),
        (strip('N: "disperse(R * lag(N, 1), k)"', 9), 3),
        (strip('N: "R * disperse(N, k) * exp(-disperse(N, k))"', 20), 20),
    ],
)
def test_the_bound_on_growth_is_that_of_a_trace_at_its_best(experiment, spec, growth):
    assert DensityStepper(experiment(spec)).tails.budget.growth == pytest.approx(growth, rel=1e-3)


@pytest.mark.parametrize(
    "spec",
    [
        strip('N: "disperse(sqrt(N), k)"'),
        strip('N: "where(disperse(N, k) > 1e-40, 1, 0)"'),
        strip('N: "ceil(disperse(N, k))"'),
        strip('N: "9 * N + disperse(R, k)"', growth="x < 3"),
        strip('N: "poisson(disperse(R * N, k))"'),
        strip(events='{at: 3, set: {N: 1}, where: "N > 0"}', steps=3),
        strip().replace("dx: 1", "dx: 1, tails: exact"),
    ],
)
def test_nothing_is_left_out_where_any_trace_can_matter_or_the_spec_says_so(record, spec):
    short = {"steps": 3}
    found, exact = record(spec, **short), record(spec, **short, **{"space.tails": "exact"})
    assert found.N[:3].equals(exact.N[:3])  # nothing can amplify the last step's errors
    assert (record(strip(), **short).N[1] == 0).any()


FORMS = ["({} + {})", "{} * {}", "{} / (1 + {})", "{} * exp(-{})", "min({}, {})", "{}^1.5 * {}"]
FORMS += ["where({} > 0.3, {}, 0)", "disperse({} * {}, k)", "abs({} - sin({}))"]
TERMS = st.recursive(
    st.sampled_from(["N", "M", "lag(N, 1)", "R", "0.5", "disperse(M, k)", "(t < 2)"]),
    lambda inner: st.builds(
        lambda form, a, b: f"({form.format(a, b)})", st.sampled_from(FORMS), inner, inner
    ),
    max_leaves=5,
)


@settings(max_examples=25, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(TERMS, TERMS)
def test_no_density_exceeds_its_ceiling_whatever_the_equations(
    experiment, on_reference, first, second
):
    equations = f'N: "disperse({first}, k)", M: "{second}"'
    spec = strip(equations, "1 + x / 4", 4, other="M", start=0.7).replace("[0, 260]", "[0, 5]")
    with on_reference():
        stepper = DensityStepper(experiment(spec))
        budget, log = stepper.tails.budget, np.zeros((4, log_columns(stepper.experiment), 1))
        budget.allot(0)
        assert budget.allowances["k"].error >= 0
        stepper.advance(0, log)
    assert (log[:, 4:6, 0] <= budget._amplification.ceilings * (1 + 1e-12)).all()


def test_a_harmless_event_changes_nothing_under_an_allee_effect(record):
    spec = CASES["an Allee effect"]
    assert record(spec).N.equals(record(spec, events=[{"at": 9, "multiply": {"N": 1}}]).N)


def test_a_resumed_run_leaves_out_the_same_tails(experiment):
    whole, resumed = (DensityStepper(experiment(CASES["a late invader"])) for _ in range(2))
    log = np.empty((9, log_columns(whole.experiment), 1))
    whole.advance(0, log)
    resumed.restore(whole.snapshot())
    whole.advance(9, log)
    for step in range(9, 18, 3):
        resumed.advance(step, log[:3])
    assert np.array_equal(whole.density("N"), resumed.density("N"))


def test_a_remnant_that_may_be_all_tail_gets_a_warning(measure):
    spec = strip(events='{at: 8, set: {N: 0}, where: "x < 90"}', steps=12)
    exact = measure(spec, **{"space.tails": "exact"})
    assert 0 < exact.metrics["final_total_N"] < 1e-30
    assert "tails_cut" not in [warning["code"] for warning in exact.warnings]
    assert "tails_cut" in [warning["code"] for warning in measure(spec).warnings]


def test_a_front_at_a_gap_is_seen_to_pause_though_its_trace_was_left_out(measure):
    spec = strip(growth="where(x > 20 and x < 70, 0, 2)", steps=60)
    found, exact = (measure(spec, **{"space.tails": tails}) for tails in ("auto", "exact"))
    assert found.metrics["front_regime"] == exact.metrics["front_regime"] != "stationary"


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (
            strip(),
            "FFTs of digits.* down to 1e-32 of the peak, since a trace may grow up to 2-fold",
        ),
        (strip(steps=900), "exact tails at first, .* may use"),
        (strip('N: "poisson(disperse(N, k))"'), "exact tails, since a count's draws"),
        ("model: ide_allee", "seeds: one FFT, since the kernel is wide. .* traces die out"),
        ("model: ide_seed_bank", "two running sums"),
    ],
)
def test_check_names_the_method_and_the_reason(command, spec, words):
    assert re.search(words, command("check", "-", input=spec).stdout.replace("\n#  ", ""))
