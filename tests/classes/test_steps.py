"""A model with classes takes the steps that a plain NumPy loop takes, compiled or not."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, linalg, special, stats

import popsim
from popsim.engine.compiled.generate import generate
from popsim.engine.lowering import lower
from popsim.formats.yaml.document import parse_document

LINE = {"extent": [-30, 30], "dx": 0.25}


@pytest.fixture(params=["compiled", "reference"])
def either(request, on_reference):
    with on_reference() if request.param == "reference" else contextlib.nullcontext():
        yield


def test_stages_spread_along_a_line(record, plant, laplace, either):
    spec, survival, fertility = plant
    result = record(spec, space=LINE, metrics=["wave_speed"], **{"record.probes": [{"x": 3.1}]})
    x = result.x.values
    n = np.outer([0, 0, 1], np.abs(x) < 1)
    for _ in range(20):
        n = survival @ n + fertility @ n @ laplace(x) * np.exp(-n.sum(axis=0))
    assert result.N.dims == ("time", "stage", "x")
    assert_allclose(result.N[-1], n, 1e-9)
    assert_allclose(result.N.sel(stage="adult", time=20), n[2], 1e-9)
    assert_allclose(result.total_N[-1], n.sum() / 4, 1e-9)
    assert_allclose(result.probe_N[-1, 0], n[:, np.abs(x - 3.1).argmin()].sum(), 1e-9)
    assert 0 <= result.front[-1] - x[n.sum(axis=0) > 0.01].max() < 0.25


MIXED = """
model:
  classes: {size: {from: 0, to: 4, cells: 40}, age: 2}
  state: {N: {over: size}, B: {over: age}, P: a predator}
  params:
    ageing: {over: [age, age], default: [[0, 0], ["0.5 + 0.1 * sin(t)", "0.3 * exp(-crowd)"]]}
    waking: {over: age, default: [0.2, 0.1]}
    survival: logistic(size - 1)
  dispersal: {seeds: {kernel: laplace, scale: 1}}
  let:
    crowd: sum(size * N) / 10
    growth: normal_density(size, 0.8 + 0.7 * from(size) - 0.1 * crowd, 0.3)
  next:
    N: (from(survival) * growth) @ N * exp(-P) + (normal_density(size, 1, 0.2) * from(waking)) @ B
    B: ageing @ lag(B, 1) + (age == 0) * disperse(sum(3 * normal_cdf(size, 2, 0.5) * N), seeds)
    P: 0.5 * P + 0.01 * P * N[20] + 0.001 * B[1]
space: none
initial: {N: exp(-size), B: [1, 2], P: 0.1}
steps: 8
"""


@pytest.mark.parametrize("space", ["none", {"extent": [0, 3], "dx": 0.25}])
def test_a_trait_a_seed_bank_and_a_predator_with_rates_that_change(record, laplace, space, either):
    result = record(MIXED, space=space)
    move = np.eye(1) if space == "none" else laplace(result.x.values)
    z, cells = (np.arange(40) + 0.5) / 10, np.ones(len(move))
    n, b, p = np.outer(np.exp(-z), cells), np.outer([1, 2], cells), 0.1 * cells
    before = b
    for t in range(8):
        crowd = 0.1 * z @ n / 10
        growth = stats.norm.pdf(z[:, None, None], 0.8 + 0.7 * z[:, None] - 0.1 * crowd, 0.3)
        grown = 0.1 * np.einsum("ijx,jx->ix", growth, special.expit(z - 1)[:, None] * n)
        born = 0.3 * stats.norm.cdf(z, 2, 0.5) @ n @ move
        aged = (0.5 + 0.1 * np.sin(t)) * before[0] + 0.3 * np.exp(-crowd) * before[1]
        woken = np.outer(stats.norm.pdf(z, 1, 0.2), [0.2, 0.1] @ b)
        p, n = 0.5 * p + 0.01 * p * n[20] + 0.001 * b[1], grown * np.exp(-p) + woken
        before, b = b, np.array([born, aged])
    for variable, expected in {"N": n, "B": b, "P": p}.items():
        assert_allclose(result[variable][-1].values.reshape(expected.shape), expected, 1e-10)
    assert_allclose(result["size"], z)
    assert_allclose(result.final_mean_N, 0.1 * n.sum(axis=0).mean(), 1e-10)


def test_a_large_matrix_on_a_grid(record, laplace):
    spec = """
    model:
      classes: {size: {from: 0, to: 10, cells: 70}}
      state: {N: {over: size}}
      dispersal: {walk: {kernel: laplace, scale: 1}}
      next: {N: "disperse(normal_density(size, 2 + 0.6 * from(size), 0.7) @ N, walk)"}
    initial: {N: {shape: block, width: 2, value: size}}
    steps: 4
    """
    result = record(spec, space=LINE)
    z, x = result["size"].values, result.x.values
    n, kernel = np.outer(z, np.abs(x) < 1), stats.norm.pdf(z[:, None], 2 + 0.6 * z, 0.7) / 7
    for _ in range(4):
        n = kernel @ n @ laplace(x)
    assert_allclose(result.N[-1], n, 1e-9)


BY_HAND = """
model:
  state: [N0, N1]
  params: {R: 1.5 + x / 10}
  dispersal: {k: %s}
  %s
initial: {N0: {shape: point}, N1: 0.1 + y / 100}
events: [{at: 2, multiply: {N1: 0.5}, where: x > 2}]
steps: 5
"""
BY_CLASS = """
model:
  classes: {age: 2}
  state: {N: {over: age}}
  params: {R: 1.5 + x / 10, A: [[0, R], [0.5, 0.2]], D: [0.3, 0.05]}
  dispersal: {k: %s}
  %s
initial: {N: [{shape: point}, 0.1 + y / 100]}
events: [{at: 2, multiply: {N: {1: 0.5}}, where: x > 2}]
steps: 5
"""
MAPS = (
    """next:
    N0: disperse(R * N1, k) / (1 + N0)
    N1: disperse(0.5 * N0 + 0.2 * N1, k) / (1 + N1)""",
    'next: {N: "disperse(A @ N, k) / (1 + N)"}',
)
FLOWS = (
    """rate:
    N0: R * lag(N1, 0.7) - N0 * (N0 + N1) + diffuse(N0, 0.3) + advect(N0, 0.2)
    N1: 0.5 * lag(N0, 0.7) + 0.2 * lag(N1, 0.7) - N1 * (N0 + N1)
      + diffuse(N1, 0.05) + advect(N1, 0.2)
""",
    'rate: {N: "A @ lag(N, 0.7) - N * sum(N) + diffuse(N, D) + advect(N, 0.2)"}',
)


@pytest.mark.parametrize(
    ("kernel", "equations", "boundary"),
    [
        ("{kernel: neighbours, fraction: 0.4}", MAPS, "periodic"),
        ("{kernel: gaussian, sd: 1.5}", MAPS, "reflecting"),
        ("{kernel: gaussian, sd: 1.5}", FLOWS, "absorbing"),
    ],
)
def test_in_a_masked_plane_classes_are_like_variables(
    record, on_reference, tmp_path, kernel, equations, boundary
):
    habitat = np.ones((6, 9))
    habitat[1, 2:5] = 0
    np.save(tmp_path / "habitat.npy", habitat)
    space = {"shape": [6, 9], "boundary": boundary, "mask": {"file": tmp_path / "habitat.npy"}}
    with on_reference():
        apart = record(BY_HAND % (kernel, equations[0]), space=space)
    together = record(BY_CLASS % (kernel, equations[1]), space=space)
    assert together.N.dims == ("time", "age", "y", "x")
    accuracy = 1e-5 if equations is FLOWS else 1e-12  # the integrator's, with transport
    assert_allclose(together.N, np.stack([apart.N0, apart.N1], axis=1), accuracy)
    assert_allclose(together.late_mean_N, apart.late_mean_N0 + apart.late_mean_N1, accuracy)


def test_a_linear_flow_follows_the_matrix_exponential(record, either):
    spec = """
    model:
      classes: {stage: 3}
      state: {N: {over: stage}}
      params: {Q: [[-1, 0, 2], [0.4, -0.5, 0], [0, 0.3, -0.2]]}
      rate: {N: Q @ N}
    initial: {N: [0, 0, 1]}
    steps: 10
    """
    result, rates = record(spec), np.array([[-1, 0, 2], [0.4, -0.5, 0], [0, 0.3, -0.2]])
    assert_allclose(result.N, [linalg.expm(rates * t)[:, 2] for t in range(11)], 1e-8)
    mean = integrate.quad(lambda t: linalg.expm(rates * t)[:, 2].sum(), 9, 10)[0]
    assert_allclose(result.late_mean_N, mean, 1e-8)


def test_a_cycle_of_a_flow_is_found_in_the_total_over_its_classes(measure):
    spec = """
    model:
      classes: {size: {from: 0, to: 2, cells: 4}}
      state: {P: predators, N: {over: size}}
      rate:
        N: N * (1 - sum(N) / 4 - P / (1 + sum(N)))
        P: P * (sum(N) / (1 + sum(N)) - 0.5)
    initial: {N: size, P: 1}
    steps: 300
    """
    plain = spec.replace("{over: size}", "prey").replace("sum(N)", "N").replace("N: size", "N: 2")
    found, expected = measure(spec).metrics, measure(plain).metrics
    assert found["regime"] == "cycle"
    for key, value in expected.items():
        assert found[key] == (pytest.approx(value) if isinstance(value, float) else value)


A, B = np.array([[0.2, 0.1], [0.4, 0.3]]), np.array([[0, 0.7], [0.6, 0.1]])
N = np.array([0.8, 0.5])
ATOMS = {
    "A": A,
    "B": B,
    "N": N[:, None],
    "from(N)": N[None],
    "from(age)": np.array([[0, 1]]),
    "sum(N)": N.sum(),
    "N[1]": N[1],
    "(A @ B)": A @ B,
    "sum(A * N)": (A * N[:, None]).sum(axis=0),
    "(t + 2)": 2,
}
FORMS = {
    "({} + {})": np.add,
    "({} - {})": np.subtract,
    "({} * {})": np.multiply,
    "({} / (2 + {} ^ 2))": lambda a, b: a / (2 + b**2),
    "where(N > 0.6, {}, {})": lambda a, b: np.where(N[:, None] > 0.6, a, b),
    "-max({}, {})": lambda a, b: -np.maximum(a, b),
}
matrices = st.recursive(
    st.sampled_from(list(ATOMS.items())),
    lambda parts: st.builds(
        lambda form, a, b: (form.format(a[0], b[0]), FORMS[form](a[1], b[1])),
        st.sampled_from(list(FORMS)),
        parts,
        parts,
    ),
    max_leaves=6,
)


def after_one_step(expression):
    model = {"classes": {"age": 2}, "state": {"N": {"over": "age", "min": None}}}
    model |= {"params": {"A": A, "B": B}, "next": {"N": expression}}
    spec = {"model": model, "initial": {"N": N}, "steps": 1, "record": {"fields": True}}
    return popsim.sweep(spec).series["N"][-1]


@given(matrix=matrices)
def test_any_matrix_expression_means_its_entries(matrix):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("POPSIM_COMPILE", "0")
        found = after_one_step(f"({matrix[0]} * B) @ N")
    assert_allclose(found, (matrix[1] * B) @ N, 1e-12, 1e-14)


def test_matrices_that_cannot_be_taken_apart_are_built_at_each_step():
    found = after_one_step("(exp(A * N) / sum(exp(A * N)) + max((A * N) @ B, from(N) / 9)) @ N")
    grown = np.exp(A * N[:, None])
    expected = grown / grown.sum(axis=0) + np.maximum((A * N[:, None]) @ B, N / 9)
    assert_allclose(found, expected @ N, 1e-13)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("N * (1 - sum(A)) + A @ N", lambda a, n: n * (1 - a.sum(axis=0)) + a @ n),
        ("exp(-sum(A * from(N)))", lambda a, n: np.exp(-a.sum(axis=0) * n)),
        ("A @ sum(A) + sum(A)[1]", lambda a, n: a @ a.sum(axis=0) + a[:, 1].sum()),
        ("(A * (2 - sum(A))) @ N + sum(sum(A))", lambda a, n: a * (2 - a.sum(0)) @ n + a.sum()),
        ("(from(N) / sum(A) * A) @ N", lambda a, n: n / a.sum(axis=0) * a @ n),
        ("(N / sum(A) * A) @ N", lambda a, n: n * (a / a.sum(axis=0) @ n)),
        ("normal(N * sum(A), 0)", lambda a, n: n * a.sum(axis=0)),
        ("sum(A) @ N", lambda a, n: np.full(2, a.sum(axis=0) @ n)),
    ],
)
def test_column_sums_belong_to_the_class_of_origin(expression, expected):
    assert_allclose(after_one_step(expression), expected(np.array(A), np.array(N)), 1e-13)


def test_a_single_class_is_a_plain_variable(measure, plant):
    spec = """
    model:
      classes: {stage: 1}
      state: {N: {over: stage}}
      params: {A: [[2]]}
      next: {N: "A @ N / (1 + sum(N))"}
    initial: {N: 0.1}
    metrics: [growth_rate, equilibria]
    """
    metrics = measure(spec).metrics
    assert (metrics["final_total_N"], metrics["growth_rate"]) == pytest.approx((1, 2))
    assert [point["state"] for point in metrics["equilibria"]] == [{"N": [0]}, {"N": [1]}]


def test_the_code_is_the_same_for_any_number_of_classes(experiment):
    spec = MIXED.replace("space: none", "space: {extent: [0, 3], dx: 1}")
    few, many = (experiment(spec.replace("cells: 40", f"cells: {n}")) for n in (30, 900))
    assert generate(lower(few)[0], False) == generate(lower(many)[0], False)


def test_a_matrix_that_density_only_scales_is_built_once(experiment):
    plan, _ = lower(experiment(MIXED.replace(" - 0.1 * crowd", "")))
    assert {key.kind for key, layout in plan.layouts.items() if min(layout[:2]) > 1} == {"name"}


RANDOM = """
model:
  classes: {patch: 4}
  state: {N: {over: patch}}
  params: {r: 0.4, M: "(1 + (patch == from(patch))) / 5", K: [10, 20, 30, 40]}
  next: {N: "poisson(M @ (N * exp(r * (1 - N / K) + normal(0, 0.2) + shared(normal(0, 0.1)))))"}
initial: {N: {shape: random, high: 20}}
steps: 30
record: {fields: true}
"""


def test_each_run_of_a_batch_is_bit_for_bit_its_own_run(on_reference):
    spec = parse_document(RANDOM, "spec").data
    vary = {"r": [0.2, 0.9], "params.K.2": [5, 50]}
    batch = popsim.sweep(spec, vary=vary, set={"replicates": 3}).series["N"]
    assert len(np.unique(batch[..., -1, :].reshape(12, 4), axis=0)) == 12
    for i, j in np.ndindex(2, 2):
        changes = {"r": vary["r"][i], "params.K.2": vary["params.K.2"][j]}
        assert_array_equal(popsim.sweep(spec, set=changes).series["N"], batch[i, j, 0])
    with on_reference():
        assert_array_equal(popsim.sweep(spec, vary=vary, set={"replicates": 3}).series["N"], batch)


@pytest.mark.parametrize(
    ("equation", "different"),
    [
        ("N + normal(0, 1)", 3),
        ("normal(N, 1)", 3),
        ("N + shared(normal(0, 1))", 1),
        ("N + noise", 1),
        ("N + own", 3),
        ("(normal(0, 1) * (patch == from(patch))) @ N", 1),
    ],
)
def test_a_draw_is_made_for_each_class_unless_they_share_it(
    record, on_reference, equation, different
):
    spec = f"""
    model:
      classes: {{patch: 3}}
      state: {{N: {{over: patch, min: null}}}}
      params: {{noise: "normal(0, 1)", own: {{over: patch, default: "normal(0, 1)"}}}}
      next: {{N: "{equation}"}}
    initial: {{N: 1}}
    steps: 1
    """
    with on_reference():
        assert len(set(record(spec).N[1].values)) == different


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        ({"multiply": {"N": {"adult": 0.5}}}, [1, 2, 1.5]),
        ({"add": {"N": [1, 0, "N[seed]"]}}, [2, 2, 4]),
        ({"set": {"N": {"seed": "sum(N)"}}}, [6, 2, 3]),
        ({"set": {"N": 0}, "where": "stage >= rosette"}, [1, 0, 0]),
        ({"multiply": {"N": "1 + stage"}}, [1, 4, 9]),
    ],
)
def test_an_event_acts_on_the_classes_that_it_names(record, plant, event, expected):
    result = record(plant[0], events=[{"at": 0, **event}], initial={"N": [1, 2, 3]}, steps=1)
    assert_array_equal(result.N[0], expected)


def test_each_class_has_the_variables_range(measure, plant):
    spec = (
        plant[0].replace("{over: stage}", "{over: stage, max: 1}").replace("steps: 20", "steps: 0")
    )
    assert measure(spec, initial={"N": 0.9}).warnings == []
    [warning] = measure(spec, events=[{"at": 0, "set": {"N": {"seed": -0.1}}}]).warnings
    assert warning["message"].startswith("A class of N left its valid range at step 0")


def test_a_cohort_that_cycles_under_a_constant_total_is_a_cycle(measure, plant):
    changes = {"T": [[0, 0, 1], [1, 0, 0], [0, 1, 0]], "F": 0, "steps": 60}
    metrics = measure(plant[0], **changes).metrics
    assert (metrics["regime"], metrics["period"]) == ("cycle", 3)
