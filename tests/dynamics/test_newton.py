import numpy as np
import pytest

from popsim.dynamics.newton import Stopping, newton

STOPPING = Stopping(iterations=30, tolerance=1e-12, noise=1e-9)


def square_roots(of, guesses, stop=STOPPING):
    asked = []

    def improve(x, rows):
        asked.extend(rows)
        step = (x**2 - np.array(of)[rows]) / (2 * x)
        return x - step, np.abs(step)

    return *newton(np.array(guesses), improve, stop), np.bincount(asked)


def test_each_start_converges_or_is_given_up_by_itself():
    roots, converged, steps = square_roots([2, -1, 4], [1.0, 0.5, 2.0])
    assert converged.tolist() == [True, False, True]
    assert roots[converged] == pytest.approx([2**0.5, 2], rel=1e-15)
    assert steps[2] == 1
    assert steps.max() <= 6  # the digits double with each step


def test_only_a_patient_search_comes_in_from_far_away():
    assert not square_roots([2], [1e3])[1][0]
    assert square_roots([2], [1e3], Stopping(30, 1e-12, 1e-9, patience=15))[1][0]
