"""An operator sees (batch, class, y, x), and keeps the members and the classes apart."""

import numpy as np
import pytest

from popsim.equations.operator import Context
from popsim.operators.adjacent import Adjacent
from popsim.operators.disperse import Disperse
from popsim.space.axes import Axes

PLANE = "{model: ide_allee, space: {extent: [[-3, 3], [-2, 2]], dx: 0.5, boundary: reflecting}}"


@pytest.mark.parametrize("offset", [None, (0, 1), (-1, 0), (1, -1)])
def test_a_spatial_operator_moves_each_class_of_each_member_by_itself(experiment, offset):
    plane = experiment(PLANE)
    operator = Adjacent(*offset, "reflecting") if offset else Disperse(*plane.convolved)
    apply = operator.numpy(Context(plane))
    fields = np.random.default_rng(0).random((2, 3, *plane.shape))
    together = apply(fields)
    assert not np.allclose(together, fields)
    for index in np.ndindex(2, 3):
        np.testing.assert_array_equal(together[index], apply(fields[index][None, None])[0, 0])


@pytest.mark.parametrize(
    ("sizes", "full"),
    [
        ({"batch": 5}, (5, 1, 1, 1)),
        ({"x": 5}, (1, 1, 1, 5)),
        ({"x": 5, "y": 4}, (1, 1, 4, 5)),
        ({"x": 5, "class": 3, "batch": 2}, (2, 3, 1, 5)),
    ],
)
def test_axes_lie_in_one_order_whichever_a_run_has(sizes, full):
    axes = Axes(sizes)
    values = np.arange(np.prod(full)).reshape(axes.shape)
    assert axes.expand(values).shape == axes.expand(7).shape == full
    np.testing.assert_array_equal(axes.compact(axes.expand(values)), values)
