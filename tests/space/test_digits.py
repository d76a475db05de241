"""FFTs of digits, against direct sums over the whole kernel."""

import functools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from popsim.space import digits, fourier
from popsim.space.digits import Allowance, Digits
from popsim.space.dispersal import build_dispersal
from popsim.space.grid import Grid
from popsim.space.kernels import ExpPower, Gaussian, Laplace, Mixture, Shifted, StudentT, Tophat

KERNELS = [
    Laplace(1),
    ExpPower(2, 1.5),
    StudentT(1, 3),
    Tophat(23),
    Shifted(Laplace(0.7), (6.3, -2.0)),
    Mixture(((0.9, Gaussian(2)), (0.1, Shifted(Laplace(1), (-9.0, 0.0))))),
]
SHAPE = 61, 90


def field(name):
    random, (y, x) = np.random.default_rng(2), np.indices(SHAPE)
    r = np.hypot(y - 20, x - 70)
    return {
        "point": 3.0 * (r == 0),
        "front": 1e5 / (1 + np.exp(2 * (r - 9))),
        "full": np.full(SHAPE, 0.999),
        "rough": 10 ** random.uniform(-60, -20, SHAPE) * (random.random(SHAPE) < 0.02),
        "signed": random.normal(size=SHAPE) * np.exp(-r),
    }[name]


def apply(operator, source):
    target = np.full(source.shape, 7.0)
    operator(source, target)
    return target


@functools.cache
def exactly(kernel, grid):
    return build_dispersal(kernel, grid)


def only_in_digits(kernel, grid, allowance):
    operator = build_dispersal(kernel, grid, allowance=allowance)
    inner = getattr(operator, "args", [operator])[0]
    assert isinstance(inner, Digits)
    inner.exact_cost, inner.exact = math.inf, None
    return operator


def assert_within(kernel, grid, source, shares):
    allowance = Allowance()
    operator, exact = only_in_digits(kernel, grid, allowance), exactly(kernel, grid)
    expected, gross = apply(exact, source), apply(exact, abs(source))
    for share in shares:
        allowance.error = share * abs(source).max()
        found = apply(operator, source)
        assert (abs(found - expected) <= np.maximum(allowance.error, 2e-9 * gross)).all()
        assert not found[gross == 0].any()
        assert source.min() < 0 or found.min() >= 0


@pytest.mark.parametrize("boundary", ["absorbing", "reflecting", "periodic"])
@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
def test_every_cell_is_within_the_allowance_or_exact(kernel, boundary):
    for name in "point", "front", "full", "rough", "signed":
        assert_within(kernel, Grid(SHAPE, boundary=boundary), field(name), [1e-20, 1e-47])


@settings(max_examples=15)
@given(
    st.tuples(st.integers(30, 70), st.integers(60, 150)),
    st.sampled_from(["absorbing", "reflecting", "periodic"]),
    st.floats(0.3, 3),
    st.tuples(st.floats(-8, 8), st.floats(-8, 8)),
    st.floats(19, 60),
    st.integers(0, 99),
)
def test_any_foci_anywhere_are_within_the_allowance(shape, boundary, scale, shift, depth, seed):
    random, source = np.random.default_rng(seed), np.zeros(shape)
    source.flat[random.integers(source.size, size=3)] = 10 ** random.uniform(-20, 0, 3)
    grid = Grid(shape, boundary=boundary)
    assert_within(Shifted(Laplace(scale), shift), grid, source, [10**-depth])


@pytest.mark.parametrize(("kernel", "name"), [(StudentT(1, 3), "point"), (Laplace(1), "full")])
def test_where_no_cell_is_small_all_are_exact_without_any_allowance(kernel, name):
    assert_within(kernel, Grid(SHAPE), field(name), [0])


def test_a_digit_that_is_not_clearly_whole_is_not_trusted(monkeypatch):
    monkeypatch.setattr(digits, "WHOLE_BITS", 53)
    grid, source = Grid(SHAPE), field("front")
    found = apply(build_dispersal(Laplace(1), grid, allowance=Allowance(1e-25)), source)
    assert np.array_equal(found, apply(exactly(Laplace(1), grid), source))


@pytest.mark.parametrize("threads", [2, 3, 5])
def test_threads_and_earlier_calls_change_no_bit(monkeypatch, threads):
    monkeypatch.setattr(fourier, "FLOATS_PER_THREAD", 1)
    alone, shared = (
        only_in_digits(Laplace(1), Grid(SHAPE), Allowance(1e-24, count)) for count in (1, threads)
    )
    apply(shared, field("point"))
    for name in "front", "signed":
        assert np.array_equal(apply(shared, field(name)), apply(alone, field(name)))


@pytest.mark.parametrize("value", [0, 1e-250, 1e300, np.nan, np.inf])
def test_sources_beyond_the_range_of_digits_are_dispersed_exactly(value):
    grid, source = Grid(SHAPE), np.where(field("point") > 0, value, 0.0)
    found = apply(build_dispersal(Laplace(1), grid, allowance=Allowance(1.0)), source)
    assert np.array_equal(found, apply(exactly(Laplace(1), grid), source), equal_nan=True)
