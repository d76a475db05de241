import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from popsim.equations.differentiate import tangents
from popsim.equations.evaluate import evaluate
from popsim.equations.functions import FUNCTIONS
from popsim.equations.operator import Scope
from popsim.equations.parse import parse
from popsim.equations.tree import ONE, name
from popsim.errors import InputError

VALUES = {"a": 2.0, "b": 3.0, "sigma": 0.5, "lambda": 7.0, "t": 4.0}
SCOPE = Scope(VALUES)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + a * b", 7),
        ("a - b - 1", -2),
        ("12 / a / b", 2),
        ("-a^2", -4),
        ("a^b^2", 512),
        ("a ** -1", 0.5),
        ("a^-b * 8", 1),
        ("2 * a^2 + 1", 9),
        ("a^0", 1),
        ("1 < a < b", 1),
        ("1 < b < a", 0),
        ("not a > b and b == 3", 1),
        ("0 and 1 or 1", 1),
        ("where(a > b, 1, 2)", 2),
        ("min(b, a, 5) + max(a, b)", 5),
        ("mod(-1, b)", 2),
        ("saturation(a, b)", 0.4),
        ("saturation(0, 0)", 1),
        ("cos(pi)", -1),
        (".5e1 + 1.", 6),
        ("lambda − σ", 6.5),
        ("a² × EXP(0)", 4),
    ],
)
def test_expressions_mean_what_mathematics_says(text, value):
    assert evaluate(parse(text, SCOPE), VALUES) == pytest.approx(value, rel=1e-15, abs=0)


@pytest.mark.parametrize(
    ("text", "fault", "advice"),
    [
        ("a + sigam", "sigam", "Did you mean sigma?"),
        ("2 a", "a", "Write * for a product"),
        ("a (1 - b)", "a", "Write * for a product"),
        ("a + 0,5", ",", "decimals with a point"),
        ("a = b", "=", "Write =="),
        ("epx(a)", "epx", "not a known function"),
        ("where(a, b)", "where", "where(condition, if_true, if_false)"),
        ("T + 1", "T", "not a known name"),
        ("9^9^9^9", "^", "1.8e308"),
        ("normal(0, 1)", "normal", "cannot be random"),
        ("lag(a, 1)", "lag", "delays"),
        ("__import__('os')", "__import__", "not a known function"),
        ("a.real", ".", "operator"),
    ],
)
def test_errors_point_at_the_fault(text, fault, advice):
    with pytest.raises(InputError) as caught:
        parse(text, SCOPE, ("params", "r"))
    sentence, line, caret = str(caught.value).splitlines()
    assert sentence.startswith("params.r ")
    assert advice in sentence
    assert line[caret.index("^") : len(caret)] == fault


def test_a_models_own_equations_tell_capitals_apart():
    with pytest.raises(InputError, match="Did you mean a"):
        parse("A", Scope(VALUES, any_case=False))
    assert parse("σ", Scope(VALUES, any_case=False)) is name("sigma")


@pytest.mark.parametrize("text", ["(" * 500 + "a", "-" * 500 + "a", "a^" * 500 + "a", "a+" * 6000])
def test_oversized_expressions_are_refused(text):
    with pytest.raises(InputError, match="Split it"):
        parse(text, SCOPE)


def test_long_chains_need_no_recursion():
    tree = parse("+".join(["a"] * 4000), SCOPE)
    assert evaluate(tangents([tree], {name("a"): ONE})[0], VALUES) == 4000
    assert pickle.loads(pickle.dumps(tree)) is tree


@given(st.text("ab t01.e+-*/^()<=,'\"minexpσ²[]", max_size=20) | st.text(max_size=10))
def test_any_text_is_an_expression_or_an_input_error(text):
    try:
        tree = parse(text, SCOPE)
    except InputError:
        return
    assert np.ndim(evaluate(tree, VALUES)) == 0


@pytest.mark.parametrize(
    "text",
    [
        f"{function}(a / 3)"
        for function, operation in FUNCTIONS.items()
        if "{1}" not in operation.code
    ]
    + ["a^b", "b^a", "a^a", "-a / (b - a^3)", "min(a^2, b)", "max(a^2, b)", "abs(1 - a)"]
    + ["saturation(a, b)", "saturation(b, a)", "where(a > 1, a * b, log(-a))", "mod(a * a, b)"],
)
def test_derivatives_match_central_differences(text):
    tree, h = parse(text, SCOPE), 1e-6
    above, below = (evaluate(tree, {**VALUES, "a": 2 + shift}) for shift in (h, -h))
    exact = evaluate(tangents([tree], {name("a"): ONE})[0], VALUES)
    assert math.isclose(exact, (above - below) / (2 * h), rel_tol=1e-8, abs_tol=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "max(0,5, 0,1)",
        "min(a,0,5)",
        "max(0,5,0,1)",
        "max(a, 0,5 * b)",
        "min(1,05,2)",
        "max(a*0,5,a*0,1)",
        "max(0,5*a,1)",
    ],
)
def test_a_decimal_comma_is_not_taken_for_one_more_argument(text):
    with pytest.raises(InputError, match="is ambiguous"):
        parse(text, SCOPE)


@pytest.mark.parametrize(
    ("text", "value"), [("max(0,5)", 5), ("max(1,2,3)", 3), ("min(1,0.5,2)", 0.5)]
)
def test_a_comma_that_can_only_separate_does(text, value):
    assert evaluate(parse(text, SCOPE), VALUES) == value
