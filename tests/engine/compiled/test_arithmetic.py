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


def ulps(found, exact):
    return np.abs(found - exact) / np.spacing(np.abs(exact).astype(float))


@pytest.mark.skipif(np.finfo(np.longdouble).nmant < 63, reason="needs extended precision")
def test_elementary_functions_are_within_two_ulp(both_ways):
    random, count = np.random.default_rng(0), 20_000
    signs = random.choice([-1, 1], count)
    u = np.concatenate(
        [
            random.uniform(-1, 1, count),
            random.normal(0, 3, count),
            random.uniform(-708, 710.4, count),
            signs * 10 ** random.uniform(-280, 308, count),
            signs * (1 + random.normal(size=count) * 10 ** random.uniform(-16, 0, count)),
            np.pi / 2 * np.round(signs * 10 ** random.uniform(0, 12, count)),
        ]
    )
    with np.errstate(all="ignore"):  # half of the exponents take the power as far as it can go
        w = np.where(random.random(len(u)) < 0.5, 3, 700 / np.log(abs(u))).clip(-1e300, 1e300)
        w *= random.uniform(-1, 1, len(u))
        functions = [
            "exp",
            "log",
            "log10",
            "sin",
            "cos",
            "tan",
            "asin",
            "acos",
            "atan",
            "sinh",
            "cosh",
            "tanh",
        ]
        exact = {f"{f}(u)": getattr(np, f)(u.astype(np.longdouble)) for f in functions}
        exact["abs(u)^w"] = abs(u).astype(np.longdouble) ** w
    for (text, values), found in zip(exact.items(), both_ways([*exact], u, w)[0], strict=True):
        normal = (abs(values) > 1e-307) & (abs(values) < 1.79e308)
        assert ulps(found[normal], values[normal]).max() < 2, text
        assert np.array_equal(np.isnan(found), np.isnan(values)), text


def test_powers_and_logarithms_that_are_whole_come_out_whole(both_ways):
    u, w = (grid.ravel() for grid in np.meshgrid(np.arange(-99.0, 1001), np.arange(53.0)))
    exact = np.array([int(base) ** int(power) for base, power in zip(u, w, strict=True)])
    fits = abs(exact) < 2**53
    found = both_ways(["u^w", "(u * u)^0.5", "log10(10^(w - 20))", "(u / 7)^(w - w + 1)"], u, w)[0]
    assert found[0, fits].tolist() == exact[fits].tolist()
    np.testing.assert_array_equal(found[1:], [abs(u), w - 20, u / 7])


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
