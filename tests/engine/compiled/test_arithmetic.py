import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from popsim.engine.compiled.generate import generate
from popsim.engine.densities import DensityStepper
from popsim.engine.lowering import lower
from popsim.equations.evaluate import evaluate
from popsim.equations.functions import FUNCTIONS, SIGNS
from popsim.formats.yaml.writer import dump

AWKWARD = [0, 1, -1, 0.5, -2.5, 3, 1e-200, 1e200, np.inf, -np.inf, np.nan]
BINARY = [sign for sign, operation in SIGNS.items() if "{1}" in operation.code]
UNARY = [function for function, operation in FUNCTIONS.items() if "{1}" not in operation.code]


@pytest.fixture(scope="module")
def both_ways(experiment):
    """Each expression of u and w: from compiled code, and from NumPy."""

    def compute(texts, u, w):
        names = [f"v{index}" for index in range(len(texts))]
        model = {
            "state": names,
            "params": {"u": 0, "w": 0},
            "next": dict(zip(names, texts, strict=True)),
        }
        single = experiment(dump({"model": model, "initial": dict.fromkeys(names, 0)}))
        log = np.empty((1, len(texts), len(u)))
        DensityStepper(single.with_numbers({"u": u, "w": w}, np.zeros(len(u), int))).advance(0, log)
        plain = [evaluate(tree, {"u": u, "w": w}) for tree in single.model.equations.values()]
        return log[0], np.array([np.broadcast_to(values, len(u)) for values in plain])

    return compute


def test_every_operation_compiles_to_its_numpy_meaning(both_ways):
    texts = [f"u {sign} w" for sign in BINARY] + [f"{function}(u)" for function in UNARY]
    texts += ["-u", "not u", "min(u, w)", "max(u, w)", "where(u, w, 2)", "(-2)^w", "u - -1"]
    compiled, plain = both_ways(texts, *(grid.ravel() for grid in np.meshgrid(AWKWARD, AWKWARD)))
    for text, ours, theirs in zip(texts, compiled, plain, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-15, atol=1e-300, err_msg=text)


def test_vector_exponential_is_within_two_ulp(both_ways):
    generator = np.random.default_rng(0)
    u = np.concatenate([generator.uniform(-708, 709.78, 100_000), generator.normal(0, 1, 100_000)])
    [compiled], _ = both_ways(["exp(u)"], u, u)
    exact = np.exp(u.astype(np.longdouble))
    assert (np.abs(compiled - exact) / np.spacing(compiled)).max() < 2


def test_exponential_overflows_and_underflows_cleanly(both_ways):
    u = np.array([709.79, 1e10, -746, -1e10, 0])
    assert both_ways(["exp(u)"], u, u)[0].tolist() == [[np.inf, np.inf, 0, 0, 1]]


# Only correctly rounded operations, so that the two must agree to the last bit.
EXPRESSIONS = st.recursive(
    st.sampled_from(["u", "w", "u", "w", "0", "2", "0.3"]),
    lambda inner: (
        st.builds(
            "({} {} {})".format, inner, st.sampled_from([s for s in BINARY if s != "^"]), inner
        )
        | st.builds("{}({})".format, st.sampled_from(["abs", "sqrt", "floor", "round", "-"]), inner)
        | st.builds(
            "{}({}, {})".format, st.sampled_from(["min", "max", "saturation"]), inner, inner
        )
        | st.builds("where({}, {}, ({})^3)".format, inner, inner, inner.map("u + {}".format))
    ),
    max_leaves=8,
)


@settings(max_examples=5)
@given(st.lists(EXPRESSIONS, min_size=12, max_size=12))
def test_compiled_expressions_equal_a_plain_evaluation(both_ways, texts):
    u, w = np.random.default_rng(1).normal(0, 3, (2, 101))
    np.testing.assert_array_equal(*both_ways(texts, u, w))


def test_no_text_from_a_spec_reaches_generated_code(experiment):
    spec = """
    model:
      name: "'); import evil #"
      state: [evil]
      params: {exec: 2}
      dispersal: {"os": {kernel: neighbours, fraction: 0.5}}
      next: {evil: "exec * disperse(evil, os)"}
    space: {shape: [4, 4]}
    initial: {evil: 1}
    """
    source = generate(lower(experiment(spec))[0], batched=False)
    assert "def advance" in source
    assert not any(word in source for word in ("evil", "exec", " os"))


def test_experiments_that_differ_in_numbers_share_their_code(experiment):
    def source(text):
        return generate(lower(experiment(text))[0], batched=False)

    other = "{model: cml_allee, params: {r: 3, D: r / 10}, space: {shape: [7, 900]}}"
    assert source("model: cml_allee") == source(other)
