import numpy as np
import pytest
from scipy import stats
from scipy.special import ive

from popsim.engine import loop
from popsim.engine.tails import may_grow_when_rare
from popsim.models.library import builtin_names
from popsim.runs.driver import drive


def one_variable(equation, form="next", **params):
    model = f"{{state: [N], params: {params}, {form}: {{N: '{equation}'}}}}"
    return f"{{model: {model}, initial: {{N: 1}}}}"


def test_time_is_the_old_step(record):
    result = record(one_variable("N + r", r="t"), steps=4)
    assert result.N.values.tolist() == [1, 1, 2, 4, 7]


def test_delays_start_from_the_initial_state_or_the_history(record):
    spec = one_variable("N + lag(N, 2)")
    assert record(spec, steps=5).N.values.tolist() == [1, 2, 3, 4, 6, 9]
    assert record(spec, steps=3, history={"N": "-10 * t"}).N.values.tolist() == [1, 21, 31, 32]


def test_all_variables_are_updated_from_the_old_state(record):
    spec = "{model: {state: [A, B], next: {A: B, B: A + B}}, initial: {A: 0, B: 1}, steps: 10}"
    assert record(spec).A[-1] == 55


def test_events_come_after_their_step_and_before_its_record(record):
    events = [
        {"at": 0, "add": {"N": 1}},
        {"at": 2, "multiply": {"N": 0.25}, "where": "x > 0"},
        {"at": 2, "add": {"N": "t + N"}, "where": "N < 3"},
        {"at": 3, "set": {"N": 5}},
    ]
    result = record(one_variable("2 * N"), steps=3, events=events, space={"shape": [2]})
    assert result.N.values.tolist() == [[2, 2], [4, 4], [8, 6], [5, 5]]
    assert result.total_N.values.tolist() == [4, 8, 14, 10]


def test_floor_removes_small_densities_but_hides_no_negative_one(record):
    assert record(one_variable("N / 10"), floor=0.005, steps=3).N.values.tolist() == [
        1,
        0.1,
        0.01,
        0,
    ]
    result = record(one_variable("N - 2"), floor=0.005, steps=1)
    assert result.N[-1] == -1
    assert result.warning_code.values.tolist() == ["out_of_range"]


def test_parameters_follow_each_other_in_any_order(measure):
    result = measure(one_variable("a", a="2 * b", b="c + half", c=1), define={"half": "c / 2"}, c=4)
    assert result.params == {"a": 12, "b": 6, "c": 4}
    assert result.metrics["final_total_N"] == 12


def test_without_space_dispersal_is_the_identity(record):
    assert record("model: ide_allee", space="none", steps=1).N[1] == pytest.approx(
        0.7 * 0.7 + 0.3 * 2 * 0.7 * 0.7 / 1.05
    )


@pytest.mark.parametrize(
    ("space", "block", "total"),
    [
        ({"extent": [-1, 1], "dx": 0.25}, {"width": 0.6, "center": 0.1}, 1.2),
        ({"extent": [-1, 1], "dx": 0.25}, {"width": 0.01, "center": 0.1}, 0.02),
        ({"extent": [[0, 3], [0, 2]], "dx": 0.5}, {"width": [1.3, 0.2]}, 0.52),
    ],
)
def test_a_block_has_its_exact_mass_on_any_grid(measure, space, block, total):
    start = {"N": {"shape": "block", "value": 2, **block}}
    result = measure(one_variable("N"), space=space, initial=start, steps=0)
    assert result.metrics["final_total_N"] == pytest.approx(total, rel=1e-12, abs=0)


@pytest.mark.parametrize("model", builtin_names())
def test_results_do_not_depend_on_recording_or_on_pauses(record, monkeypatch, model):
    def run(**recording):
        result = record(f"model: {model}", steps=47, record=recording)
        return result.drop_dims(["time", "x", "y"], errors="ignore")

    every_step = run()
    monkeypatch.setattr(loop, "LOG_VALUES", 1)
    assert run(fields=False).equals(every_step)
    assert run(every=13).equals(every_step)


def test_each_member_of_a_batch_gives_what_it_gives_alone(experiment):
    spec = one_variable("N * exp(r * (1 - N)) + noise * poisson(N)", r=2, noise=0)
    for text in (spec.replace(" + noise * poisson(N)", ""), spec):
        single = experiment(text.replace("N: 1}", "N: 0.3}, steps: 600, metrics: [lyapunov]"))
        numbers = {"r": np.linspace(-30, 4, 69), "noise": np.full(69, 0.01)}
        batch = single.with_numbers(numbers, np.arange(69) % 3)
        alone = [next(drive(batch.select(member)).rows()) for member in range(69)]
        assert list(drive(batch).rows()) == alone


def test_a_flow_in_finite_time_blow_up_keeps_its_finite_steps(record):
    result = record(one_variable("N^2", "rate"), dt=0.3, steps=10)
    assert result.status == "diverged"
    assert result.N.values == pytest.approx(1 / (1 - result.time.values), rel=1e-8)
    assert result.sizes["time"] == 4


def test_a_flow_stays_accurate_through_a_deep_trough(record):
    result = record(one_variable("-30 * cos(t) * N", "rate"), dt=0.5, steps=12)
    assert result.N.values == pytest.approx(
        np.exp(-30 * np.sin(result.time.values)), rel=1e-8, abs=0
    )


def test_dispersal_as_a_rate_is_a_random_walk(record):
    spec = """
    model:
      state: [N]
      dispersal: {k: {kernel: neighbours, fraction: 1}}
      rate: {N: "0.1 * N + 2 * (disperse(N, k) - N)"}
    space: {shape: [101]}
    initial: {N: {shape: point}}
    steps: 5
    """
    exact = np.exp(0.5) * ive(np.abs(np.arange(101) - 50), 10)
    np.testing.assert_allclose(record(spec).N[-1], exact, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(
    ("draw", "distribution"),
    [
        ("normal(10, 2)", stats.norm(10, 2)),
        ("lognormal(0.5, 0.3)", stats.lognorm(0.3, scale=np.exp(0.5))),
        ("poisson(3.5 + 0 * x)", stats.poisson(3.5)),
        ("binomial(200, 0.3)", stats.binom(200, 0.3)),
    ],
)
def test_draws_follow_their_distributions(record, draw, distribution):
    result = record(one_variable(draw), space={"shape": [100, 200]}, steps=2, initial={"N": draw})
    levels = distribution.ppf([0.05, 0.3, 0.5, 0.7, 0.95])
    for frame in result.N.values:
        shares = (frame.reshape(-1, 1) <= levels).mean(axis=0)
        assert shares == pytest.approx(distribution.cdf(levels), abs=0.013)
    assert abs(np.corrcoef(result.N.values.reshape(3, -1))[np.triu_indices(3, 1)]).max() < 0.03


def test_a_named_draw_is_one_draw_and_a_shared_one_covers_the_habitat(record):
    spec = """
    model:
      state: [same, apart, year]
      params: {weather: "shared(lognormal(0, 1))"}
      let: {z: "normal(0, 1)"}
      next: {same: z - z, apart: "abs(normal(0, 1) - normal(0, 1))", year: weather}
    space: {shape: [50]}
    initial: {same: 0, apart: 0, year: 0}
    steps: 5
    """
    result = record(spec).isel(time=slice(1, None))
    assert (result.same == 0).all()
    assert (result.apart > 0).all()
    assert (result.year == result.year[:, 0]).all()
    assert len(set(result.year[:, 0].values)) == 5


def test_points_share_random_numbers_and_seeds_do_not(record):
    spec = one_variable("normal(mean, 1)", mean=10)
    base, shifted, reseeded = (record(spec, **c).N[1:] for c in ({}, {"mean": 20}, {"seed": 1}))
    np.testing.assert_allclose(shifted - base, 10)
    assert (base != reseeded).all()


def test_an_impossible_draw_is_a_divergence_with_a_hint(measure):
    result = measure(one_variable("binomial(N + 0.5, 0.5)"))
    assert result.status == "diverged"
    assert "whole n" in result.warnings[0]["message"]


@pytest.mark.parametrize(
    ("spec", "exact"),
    [
        ("{model: ide_allee}", False),
        ("{model: ide_allee, params: {sigma: 0}}", True),
        ("{model: ide_allee, params: {sigma: 1e-15}}", True),
        ("{model: ide_allee, params: {mu: 0}}", True),
        ("{model: ide_allee, params: {sigma: 't < 5'}}", True),
        ("{model: ide_allee, metrics: {wave_speed: {level: 1e-20}}}", True),
        ("{model: ide_seed_bank}", True),
    ],
)
def test_round_off_is_allowed_only_where_it_cannot_grow_or_show(experiment, spec, exact):
    assert may_grow_when_rare(experiment(spec), peak=0.7) == exact
