import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from popsim.equations.evaluate import evaluate
from popsim.equations.functions import OPERATIONS
from popsim.equations.intervals import enclose
from popsim.equations.tree import apply, name

ENDS = st.one_of(
    st.sampled_from([0.0, 1.0, -1.0, 2.0, 3.0]), st.floats(-9, 9).map(lambda x: round(x, 3))
)
RANGES = st.tuples(ENDS, ENDS).map(sorted)


def bounds(kind, ranges):
    inputs = [name(i) for i in range(len(ranges))]
    tree = apply(kind, *inputs)
    return tree, enclose([tree], dict(zip(inputs, map(np.array, ranges), strict=True)), None)[tree]


@settings(max_examples=40)
@given(st.lists(RANGES, min_size=3, max_size=3))
def test_every_operation_stays_within_its_bounds(ranges):
    for kind, operation in OPERATIONS.items():
        own = ranges[: sum(f"{{{i}}}" in operation.code for i in range(3))]
        tree, (low, high) = bounds(kind, own)
        axes = [np.append(np.linspace(*ends, 9), np.clip([0, 1, 2], *ends)) for ends in own]
        values = evaluate(tree, dict(enumerate(np.meshgrid(*axes))))
        values = values[np.isfinite(values)]
        slack = 1e-12 * abs(values)
        assert ((values >= low - slack) & (values <= high + slack)).all(), kind


@pytest.mark.parametrize(
    ("kind", "ranges", "expected"),
    [
        ("/", [(1, 2), (1, np.inf)], (0, 2)),
        ("*", [(0, 0), (0, np.inf)], (0, 0)),
        ("^", [(-3, 2), (2, 2)], (0, 9)),
        ("where", [(1, 1), (3, 4), (7, 9)], (3, 4)),
        ("<", [(0, 1), (2, 3)], (1, 1)),
    ],
)
def test_the_bounds_of_one_operation_are_tight(kind, ranges, expected):
    assert bounds(kind, np.array(ranges, float))[1] == expected
