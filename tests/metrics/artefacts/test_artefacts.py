"""What arithmetic, rounding or a short look does to a run, and metrics that then disagree."""

import pytest


def local(equation, start, steps=1000):
    model = f'{{state: [N], next: {{N: "{equation}"}}}}'
    return f"model: {model}\ninitial: {{N: {start}}}\nsteps: {steps}"


@pytest.mark.parametrize(
    ("equation", "start", "code"),
    [
        ("2 * min(N, 1 - N)", 0.3141, "round_off"),
        ("where(N < 0.5, 2 * N, 2 - 2 * N)", 0.3141, "round_off"),
        ("mod(2 * N, 1)", 0.3141, "round_off"),
        ("where(t < 90, 0.5, 3) * (1 - exp(-N))", 1, "round_off"),
        ("where(t < 500, 0.2 * N, 3 * N / (1 + N))", 1, "underflow"),
        ("N * exp(9 * (1 - N))", 0.1, "underflow"),
    ],
)
@pytest.mark.parametrize("space", ["none", {"shape": [3]}])
def test_a_false_zero_from_which_it_would_grow_earns_a_warning(
    measure, codes, equation, start, code, space
):
    result = measure(local(equation, start), space=space)
    assert (result.metrics["final_total_N"], codes(result)) == (0, [code])


@pytest.mark.parametrize(
    ("equation", "changes"),
    [
        ("0.2 * N", {}),  # underflows, and would not grow
        ("max(5 * N * (1 - N), 0)", {}),
        ("where(t == 5, 0, 2) * N / (1 + N)", {}),
        ("2 * N / (1 + N)", {"events": [{"at": 5, "set": {"N": 0}}]}),
        ("where(t < 500, 0.2 * N, 3 * N / (1 + N))", {"floor": 1e-6}),
    ],
)
def test_a_zero_that_the_model_means_earns_none(measure, equation, changes):
    result = measure(local(equation, 0.3), **changes)
    assert (result.metrics["final_total_N"], result.warnings) == (0, [])


@pytest.mark.parametrize(
    ("equation", "start", "warned"),
    [
        ("round(disperse(N, k))", 50, True),
        ("floor(disperse(N, k))", 2000, True),
        ("disperse(binomial(round(N), 1), k)", 50, True),
        ("round(disperse(N, k))", 1e6, False),
        ("poisson(disperse(N, k))", 50, False),
        ("disperse(N, k) + 0 * mod(N, 2)", 50, False),
    ],
)
def test_rounding_that_loses_dispersers_earns_a_warning(measure, codes, equation, start, warned):
    spec = local(equation, f"{{shape: point, value: {start}}}", 2)
    spec = spec.replace("next:", "dispersal: {k: {kernel: gaussian, sd: 4}}, next:")
    result = measure(spec, space={"shape": [61, 61], "boundary": "periodic"})
    assert ("rounding_loss" in codes(result)) is warned


def test_a_pattern_that_travels_under_steady_totals_says_so(measure, codes):
    spec = local("disperse(N, k)", '"1 + sin(x * pi / 5)"', 100)
    spec = spec.replace("next:", "dispersal: {k: {kernel: tophat, radius: 0.5, shift: 1}}, next:")
    ring = {"shape": [10], "boundary": "periodic"}
    assert measure(spec, space=ring).metrics["period"] == 10
    assert codes(measure(spec, space=ring, metrics={"regime": {"max_period": 9}})) == [
        "pattern_moves"
    ]


RIVALS = """
model:
  state: [A, B]
  params: {c: 1.5}
  next: {A: A * exp(0.5 * (1 - A - c * B)), B: B * exp(0.5 * (1 - B - c * A))}
initial: {A: 0.1, B: 0.1}
steps: 400
"""
TURING = """
model:
  state: [A, H]
  params: {d: 30}
  dispersal: {k: {kernel: neighbours, fraction: 1}}
  rate: {A: "A^2 / H - 2 * A + disperse(A, k)", H: "2 * (A^2 - H) + d * (disperse(H, k) - H)"}
space: {shape: [7, 8], boundary: reflecting}
initial: {A: 1, H: 1}
steps: 300
"""
SELECTED = "N * (1 + where(t < 200, 0.5, -0.5)) / (1 + where(t < 200, 0.5, -0.5) * N)"


@pytest.mark.parametrize(
    ("spec", "changes", "warned"),
    [
        (local("3.5 * N / (1 + 2.5 * N^4)", 1), {"metrics": ["lyapunov"]}, True),
        (local(SELECTED, 0.5), {}, True),  # the allele's frequency has rounded to 1
        (RIVALS, {}, True),
        (RIVALS, {"c": 0.5}, False),
        (RIVALS, {"c": 0.5, "initial.B": 0}, False),
        (TURING, {}, True),
        (TURING, {"d": 1}, False),
    ],
)
def test_a_run_that_rests_on_an_unstable_state_says_so(measure, codes, spec, changes, warned):
    result = measure(spec, **changes)
    assert result.metrics["regime"] == "fixed_point"
    assert codes(result) == ["unstable_state"] * warned


def test_a_flow_that_underflows_earns_a_warning(measure, codes):
    spec = local("where(t < 100, -10, 10) * N - N^2", 1, 300).replace("next", "rate")
    assert codes(measure(spec)) == ["underflow"]


def test_a_rest_that_an_event_takes_off_the_listed_total_says_so(measure, codes):
    spec = """
    model: {state: [S, I], rate: {S: I / 5 - S * I / 1000, I: S * I / 1000 - I / 5}}
    initial: {S: 1000, I: 1}
    metrics: [equilibria]
    """
    assert codes(measure(spec)) == []
    assert codes(measure(spec, events=[{"at": 5, "add": {"I": 500}}])) == ["metrics_disagree"]


@pytest.mark.parametrize("steps", [30, 34, 40, 100, 500])
def test_a_generation_that_waits_in_a_delay_is_present(measure, steps):
    spec = local("3 * lag(N, 16) / (1 + lag(N, 16) / 10)", 10, steps)
    metrics = measure(spec, history={"N": 0}).metrics
    assert (metrics["persists"], metrics["extinction_step_N"]) == (True, None)
    assert (metrics["regime"], metrics["period"]) in [("unsettled", None), ("cycle", 17)]


def test_chaos_that_ends_disagrees_with_its_exponent(measure, codes):
    spec = local("where(t < 2500, 3.9, 2.8) * N * (1 - N)", 0.3, 2000)
    result = measure(spec, metrics={"lyapunov": {"steps": 4000}})
    assert (result.metrics["regime"], codes(result)) == ("chaotic", ["metrics_disagree"])


def test_a_pulled_front_beyond_its_linear_speed_says_so(measure, codes):
    spec = local("disperse(2 * N / (1 + N), k)", '"exp(-abs(x) / 4)"', 30)
    spec = spec.replace("next:", "dispersal: {k: {kernel: gaussian, sd: 1}}, next:")
    space, metrics = {"extent": [-200, 200], "dx": 0.25}, ["wave_speed", "linear_speed"]
    result = measure(spec, space=space, metrics=metrics)
    assert result.metrics["wave_speed"] > 2 * result.metrics["linear_speed"]
    assert codes(result) == ["metrics_disagree"]
