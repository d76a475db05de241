"""What a fit compares with each row, against plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy.linalg import expm

import popsim
from popsim.errors import InputError
from popsim.fitting import predictions
from popsim.formats.yaml.document import parse_document

LOGISTIC = """
model: {state: [N], params: {r: 0.7, K: 50}, rate: {N: r * N * (1 - N / K)}}
initial: {N: 2}
fit: {observe: {N: "normal(N, 1)"}, estimate: {r: [0, 5], K: [1, 100], initial.N: [0, 9]}}
"""
INVASION = """
model:
  state: [N]
  params: {R: 2}
  dispersal: {seeds: {kernel: laplace, scale: 1}}
  next: {N: "disperse(R * N / (1 + N), seeds)"}
space: {extent: [-20, 20], dx: 0.5}
initial: {N: {shape: block, width: 2}}
steps: 6
fit:
  observe: {n: "normal(N, 1)"}
  estimate: {R: [1, 5], dispersal.seeds.scale: [0, 9], initial.N.width: [1, 9]}
"""
STAGES = """
model:
  classes: {stage: [young, adult]}
  state: {N: {over: stage}}
  params: {A: {over: [stage, stage], default: [[0, 2], [0.3, 0.5]]}}
  next: {N: A @ N}
initial: {N: [10, 4]}
fit: {estimate: {params.A.adult.young: [0, 1], initial.N.0: [1, 99]}}
"""


def logistic(t, r=0.7, K=50, start=2):
    return K / (1 + (K / start - 1) * np.exp(-r * np.asarray(t, float)))


def frames(spec, **changes):
    return popsim.run(parse_document(spec, "spec").data, set=changes).dataset


def test_a_flow_is_read_at_any_times_for_each_candidate(fitted):
    times, candidates = [0, 0.37, 0.37, 2, np.pi, 11.5], [[0.7, 50, 2], [2, 9, 8], [0.1, 80, 0.5]]
    found = fitted(LOGISTIC, {"t": times, "N": np.ones(6)}, candidates)
    assert found == pytest.approx(np.array([logistic(times, *c) for c in candidates]), rel=1e-8)


def test_a_row_at_the_time_of_an_event_sees_the_state_after_it(fitted):
    events = [{"at": 3, "every": 27, "multiply": {"N": 0.5}}, {"at": 0, "add": {"N": 1}}]
    times = [0, 0.25, 0.3, 1, 3, 3.5]
    found = fitted(LOGISTIC, {"t": times, "N": times}, changes={"dt": 0.1, "events": events})
    first = logistic(0.3, start=3) / 2
    second = logistic(2.7, start=first) / 2
    wanted = [3, logistic(0.25, start=3), first, logistic(0.7, start=first), second]
    assert found == pytest.approx([*wanted, logistic(0.5, start=second)], rel=1e-8)


def test_one_step_in_continuous_time_spans_each_gap_on_the_true_clock(fitted):
    times, values = np.array([0.5, 1.75, 2, 4.2]), np.array([3, 9, 7, 30])
    data = {"t": times, "N": values}
    steady = fitted(LOGISTIC, data, predict="one_step")
    assert steady == pytest.approx(logistic(np.diff(times), start=values[:-1]), rel=1e-8)
    changes = {"r": "t", "events": [{"at": 2, "multiply": {"N": 0.5}}]}
    found = fitted(LOGISTIC, data, None, changes, predict="one_step", estimate={"K": [1, 99]})
    wanted = logistic(np.diff(times**2 / 2), 1, start=values[:-1]) * [1, 0.5, 1]
    assert found == pytest.approx(wanted, rel=1e-8)


def test_one_step_goes_on_from_the_last_row_that_has_the_state(fitted, gompertz):
    data = {"t": [1990, 1991, 1992, 1994], "N": [4, None, 9, 20]}
    found = fitted(
        gompertz,
        data,
        None,
        {"a": "1 + (t - 1990) / 10"},
        predict="one_step",
        estimate={"b": [0, 1]},
    )
    wanted = [1.1 + (1 + np.log(4) / 2) / 2, 1.3 + (1.2 + np.log(9) / 2) / 2]
    assert np.log(found) == pytest.approx(wanted)


def test_one_step_takes_a_lag_from_the_rows_before(fitted, on_reference):
    spec = "model: {state: [N], params: {a: 2}, next: {N: 'a * N - lag(N, 1)'}}"
    keys = {"observe": {"N": "normal(N, 1)"}, "estimate": {"a": [0, 9]}, "predict": "one_step"}
    with on_reference():
        found = fitted(spec, {"t": range(5), "N": [1, 2, 5, 7, 4]}, **keys)
    assert found.tolist() == [3, 8, 9]


def test_series_share_the_estimates_and_set_gives_each_its_own(fitted):
    data = {
        "jar": ["b", "a", "b", "a", "a"],
        "t": [4, 1, 1, 0, 3],
        "first": [None, 5, 1, 5, 5],
        "food": [2, 1, 2, 1, 1],
        "N": np.ones(5),
    }
    keys = {"set": {"initial.N": "first", "K": "K * food"}, "estimate": {"K": [1, 99]}}
    found = fitted(LOGISTIC, data, [[30], [40]], series="jar", **keys)
    for K, own in zip([30, 40], found, strict=True):
        wanted = [*logistic([0, 1, 3], K=K, start=5), *logistic([1, 4], K=2 * K, start=1)]
        assert own == pytest.approx(wanted, rel=1e-8)
    data["first"][0] = 1
    assert sorted(fitted(LOGISTIC, data, [[30]], **keys)[0]) == pytest.approx(sorted(found[0]))


def test_a_series_may_start_from_its_own_first_count(fitted):
    data = {"jar": [1, 1, 2, 2], "t": [2, 0, 0, 2], "N": [9, 4, 6, 11]}
    keys = {"series": "jar", "set": {"initial.N": "N"}, "estimate": {"r": [0, 9]}}
    wanted = [4, logistic(2, start=4), 6, logistic(2, start=6)]
    assert fitted(LOGISTIC, data, **keys) == pytest.approx(wanted)
    with pytest.raises(InputError, match="row 1: the column N differs from that in row 0"):
        fitted(LOGISTIC, data, **keys | {"set": {"K": "N"}})


@pytest.mark.parametrize(("column", "times"), [("first", [0, 1, 2]), ("N", [0, 0, 2])])
def test_a_series_cannot_have_two_starts(fitted, column, times):
    data = {"jar": [1, 1, 1], "t": times, "first": [50, 5, 5], "N": [4, 6, 11]}
    with pytest.raises(InputError, match=f"row 1: the column {column} differs from that in row 0"):
        fitted(LOGISTIC, data, series="jar", set={"initial.N": column}, estimate={"r": [0, 9]})


def test_a_row_with_a_place_sees_its_cell_and_one_without_the_total(fitted):
    data = {"t": [2, 2, 2, 6], "x": [None, -3.1, 0, 19.99], "n": np.ones(4)}
    found = fitted(INVASION, data, [[2, 1, 2], [3, 0.4, 5], [2, 0, 2]])
    for own, (R, scale, width) in zip(found, [[2, 1, 2], [3, 0.4, 5]], strict=False):
        run = frames(INVASION, R=R, **{"dispersal.seeds.scale": scale, "initial.N.width": width})
        places = [run.N.sel(time=t, x=x) for t, x in [(2, -3.25), (2, 0.25), (6, 19.75)]]
        assert own == pytest.approx(np.array([run.total_N[2], *places]), rel=1e-12, abs=0)
    assert np.isnan(found[2]).all()  # a kernel has no scale of 0


def test_an_observation_reads_maps_and_columns_at_its_row(fitted, on_reference):
    quality = np.arange(1.0, 13).reshape(3, 4)
    space = {"extent": [[0, 8], [0, 6]], "dx": 2}
    changes = {"space": space, "define.q": quality, "initial.N": "x + 10 * y"}
    data = {"t": [0, 0], "East": [7, 1.5], "North": [1, 5], "hours": [2, 3], "n": [1, 1]}
    keys = {"observe": {"n": "poisson(N * q * hours / x)"}, "estimate": {"R": [1, 5]}}
    with on_reference():
        found = fitted(INVASION, data, None, changes, **keys)
    assert sorted(found) == pytest.approx([17 * 4 * 2 / 7, 51 * 9 * 3 / 1.5])


def test_one_step_on_a_grid_starts_from_a_whole_census(fitted):
    run = frames(INVASION).N.sel(time=[1, 2, 4])
    data = run.to_dataframe().reset_index().drop(index=90)  # so that time 2 is no census
    keys = {"observe": {"N": "normal(N, 1)"}, "estimate": {"R": [1, 5]}, "predict": "one_step"}
    assert fitted(INVASION, data, **keys) == pytest.approx(data.N[80:], rel=1e-12, abs=0)


def test_classes_are_observed_by_name_by_row_or_in_sum(fitted):
    def state(t, survival, young):
        return np.linalg.matrix_power([[0, 2], [survival, 0.5]], t) @ [young, 4]

    candidates = [[0.3, 10], [0.8, 50]]
    wide = {"t": [1, 3], "a": [1, 1], "all": [1, 1]}
    observe = {"a": "poisson(N[adult])", "all": "poisson(N)"}
    for own, values in zip(
        fitted(STAGES, wide, candidates, observe=observe), candidates, strict=True
    ):
        states = np.array([state(t, *values) for t in (1, 3)])
        assert own == pytest.approx([*states[:, 1], *states.sum(axis=1)])
    long = {"t": [1, 1, 3], "stage": ["adult", "young", "young"], "n": [1, 1, 1]}
    found = fitted(STAGES, long, candidates, observe={"n": "poisson(N / sum(N))"})
    for own, values in zip(found, candidates, strict=True):
        shares = [state(t, *values) / state(t, *values).sum() for t in (1, 3)]
        assert own == pytest.approx([*shares[0], shares[1][0]])


def test_one_step_with_classes_takes_either_form_of_table(fitted):
    keys = {"predict": "one_step", "estimate": {"params.A.1.0": [0, 1]}}
    wide = {"t": [0, 1], "young": [5, 1], "N[adult]": [2, 1]}
    observe = {"young": "poisson(N[young])", "N[adult]": "poisson(N[adult])"}
    assert fitted(STAGES, wide, observe=observe, **keys).tolist() == [4, 2.5]
    long = {"t": [0, 0, 1, 1], "stage": ["adult", "young"] * 2, "N": [2, 5, 1, 1]}
    assert fitted(STAGES, long, observe={"N": "poisson(N)"}, **keys).tolist() == [4, 2.5]


@pytest.mark.slow
def test_classes_in_continuous_time(fitted):
    spec, data = STAGES.replace("next:", "rate:"), {"t": [0.4, 1.3], "n": [1, 1]}
    [found] = fitted(spec, data, [[0.9, 7]], observe={"n": "poisson(N[young])"})
    wanted = [(expm(np.array([[0, 2], [0.9, 0.5]]) * t) @ [7, 4])[0] for t in data["t"]]
    assert found == pytest.approx(wanted, rel=1e-8)


@pytest.mark.slow
def test_diffusion_gives_the_heat_kernel(fitted):
    spec = """
    model: {state: [N], params: {D: 1}, rate: {N: "diffuse(N, D)"}}
    space: {extent: [-15, 15], dx: 0.1}
    initial: {N: "normal_density(x, 0, 1)"}
    fit: {observe: {n: poisson(N)}, estimate: {D: [0, 9]}}
    """
    data = {"t": np.array([0.7, 2.9]), "x": np.array([0.05, 2.05]), "n": [1, 1]}
    variance = 1 + 2 * 0.6 * data["t"]
    wanted = np.exp(-(data["x"] ** 2) / 2 / variance) / np.sqrt(2 * np.pi * variance)
    assert fitted(spec, data, [[0.6]])[0] == pytest.approx(wanted, rel=1e-3)


def test_a_candidate_that_diverges_or_never_ends_is_just_unlikely(likelihood):
    changes = {"define.w": 1, "r": "0.7 + sin(w * t)"}
    estimate = {"K": [-99, 99], "w": [0, 1e9]}
    found = likelihood(LOGISTIC, {"t": [1, 30], "N": [4, 50]}, changes, estimate=estimate)
    terms = found.terms(found.arguments(np.array([[50, 1], [-2, 1], [50, 1e8], [50, 1]])))
    assert np.isfinite(terms.sum(axis=1)).tolist() == [True, False, False, True]


@pytest.mark.parametrize("spec", [LOGISTIC, INVASION], ids=["batch", "grid"])
def test_threads_change_no_number(likelihood, monkeypatch, spec):
    monkeypatch.setattr(predictions, "WORTH_A_THREAD", 1e-9)
    problem = likelihood(spec, {"t": [1, 5], "N": [1, 1], "n": [1, 1]}).problem
    values = np.random.default_rng(0).uniform(1, 5, (37, 3))
    with predictions.threads(3) as helpers:
        shared, alone = (
            predictions.Predictor(problem, h) for h in (helpers, predictions.Threads())
        )
        for _ in range(2):  # the second time it knows how long they take
            assert np.array_equal(shared.states(values), alone.states(values))


def test_nothing_is_parsed_or_compiled_for_a_candidate(likelihood, monkeypatch):
    from popsim.engine.compiled.generate import generate
    from popsim.equations import parse

    found = likelihood(INVASION, {"t": [3], "n": [1]})
    found.arguments(np.array([[2.0, 1, 2]]))
    monkeypatch.delattr(parse, "_Parser")
    written = generate.cache_info().misses
    assert np.isfinite(found.terms(found.arguments(np.array([[3.0, 2, 4], [1.5, 7, 1]])))).all()
    assert generate.cache_info().misses == written
