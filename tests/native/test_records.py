"""Machine code gets only what its record says: a slip is an exception, and not a stray write."""

import numpy as np
import pytest

from popsim.native.routine import Callback, Routine

SOURCE = """
from typing import Annotated, NamedTuple

from popsim.native.primitives import FLOATS, caller, floats_at
from popsim.native.records import Addresses, Bytes, Callee, Floats, Integers

Row = Annotated[Floats, "cells"]
call = caller(*[FLOATS] * 6)


class Job(NamedTuple):
    scale: float
    rows: Annotated[Addresses, "2, cells"]
    cells: int
    order: Annotated[Integers, "cells"]
    kept: Annotated[Bytes, "cells"]
    then: Callee


def mix(job: Job, out: Row) -> int:
    first, second = floats_at(job.rows[0]), floats_at(job.rows[1])
    for i in range(job.cells):
        out[i] = job.scale * job.kept[i] * (first[job.order[i]] - second[i])
    if job.then:
        call(job.then, first, second, out, out, out, out)
    return job.cells
"""


def record(**changes):
    return {
        "cells": 3,
        "scale": 0.5,
        "order": np.array([2, 0, 1]),
        "kept": np.array([True, False, True]),
        "rows": [np.array([10.0, 20, 30]), np.array([2.0, 4, 6])],
        "then": None,
    } | changes


def read_only():
    array = np.zeros(3)
    array.flags.writeable = False
    return array


def test_fields_go_by_name_and_not_by_order():
    out = np.zeros(3)
    assert Routine(SOURCE, "mix", **record())(out) == 3
    assert out.tolist() == [14, 0, 7]


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"order": np.array([2, 0, 1], np.int32)}, "order must hold Integers, not int32"),
        ({"order": np.array([2, 0, 1], ">i8")}, "order must hold Integers"),
        ({"cells": 4}, r"rows must have the shape \(4,\), not \(3,\)"),
        ({"cells": 3.0}, "integer"),
        ({"kept": np.ones(6, bool)[::2]}, "kept must be C-contiguous"),
        ({"rows": [np.zeros(3)]}, "rows must list 2 arrays, not 1"),
        ({"rows": [np.zeros(3), np.zeros(3, int)]}, "rows must hold Floats"),
        ({"width": 3}, "differ in width"),
    ],
)
def test_a_record_that_does_not_fit_is_refused(changes, complaint):
    with pytest.raises(TypeError, match=complaint):
        Routine(SOURCE, "mix", **record(**changes))


@pytest.mark.parametrize(
    "out", [np.zeros(2), np.zeros(3, np.float32), np.zeros(6)[::2], np.zeros((3, 2)), read_only()]
)
def test_an_argument_that_does_not_fit_is_refused_before_the_call(out):
    with pytest.raises(TypeError, match=r"^out must"):
        Routine(SOURCE, "mix", **record())(out)
    assert not out.any()


def test_an_exception_in_a_callback_halts_and_is_raised_afterwards():
    def fail(*addresses):
        raise ValueError(len(addresses))

    halted = np.zeros(1, int)
    callback = Callback(fail, 6, halted)
    Routine(SOURCE, "mix", **record(then=callback))(np.zeros(3))
    assert halted[0]
    with pytest.raises(ValueError, match="6"):
        callback.confirm(1)
