"""Every method, against sending each cell's propagules to their places one move at a time."""

import ctypes
import functools
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from popsim.errors import InputError
from popsim.native.routine import Routine
from popsim.space.digits import Digits
from popsim.space.dispersal import build_dispersal
from popsim.space.fourier import Fourier
from popsim.space.grid import Grid
from popsim.space.kernels import (
    Cauchy,
    ExpPower,
    Gaussian,
    Laplace,
    Mixture,
    Shifted,
    StudentT,
    Tabulated,
    Tophat,
)
from popsim.space.stencil import GridAxis, make_stencil, mixed_weights, parts_of
from popsim.space.sums import Sums
from popsim.space.tails import ExactTails
from popsim.space.tiles import ROUND_OFF, Tiles

BOUNDARIES = ["absorbing", "reflecting", "periodic"]
SEEDS = Mixture(((0.95, ExpPower(1, 2)), (0.05, ExpPower(1, 0.5))))
KERNELS = [
    Gaussian(0.6),
    Laplace(0.4),
    SEEDS,
    Cauchy(30),
    Tophat(2.2),
    Tabulated((1, 2, 6), (0, 3, 1)),
    Shifted(Gaussian(0.6), (1.3,)),
    Mixture(((0.5, Gaussian(0.3)), (0.5, Shifted(Gaussian(2), (-4.0,))))),
    Mixture(((0.3, Shifted(Laplace(0.4), (-2.2,))), (0.7, StudentT(1, 5)))),
    Shifted(Laplace(0.4), (-1.3,)),
    Mixture(((0.9, Laplace(0.2)), (0.1, Shifted(Laplace(9), (7.75,))))),
]
SWAP_MODE = """
from typing import NamedTuple
from popsim.native.primitives import FLUSH_SUBNORMALS, swap_float_mode
class Job(NamedTuple):
    unused: int
def swap(job: Job, mode: int) -> int:
    return swap_float_mode(FLUSH_SUBNORMALS if mode < 0 else mode)
"""


def apply(operator, source):
    """As the engine does it, with subnormal numbers flushed to zero."""
    swap = Routine(SWAP_MODE, "swap", unused=0)
    target, before = np.full(source.shape, 7.0), source.copy()
    mode = swap(-1)
    try:
        operator(source, target)
    finally:
        swap(mode)
    assert np.array_equal(source, before, equal_nan=True)
    return target


def weights_and_axes(kernel, grid):
    axes = tuple(GridAxis(cells, grid.boundary) for cells in grid.shape)
    return mixed_weights(parts_of(kernel, grid), axes, grid.dx), axes


def summed_directly(kernel, grid, source):
    weights, axes = weights_and_axes(kernel, grid)
    landed = np.zeros(np.add(source.shape, weights.shape) - 1)
    for cell in map(tuple, np.argwhere(source)):
        landed[tuple(map(slice, cell, np.add(cell, weights.shape)))] += source[cell] * weights
    for axis in axes:
        places = axis.moves()[0] + np.arange(len(landed))
        if grid.boundary != "absorbing":
            places %= axis.period
            places = np.where(places < axis.cells, places, axis.period - 1 - places)
        inside = (places >= 0) & (places < axis.cells)
        folded = np.zeros((axis.cells, *landed.shape[1:]))
        np.add.at(folded, places[inside], landed[inside])
        landed = folded.T
    return landed


def assert_exact(found, kernel, grid, source):
    expected = summed_directly(kernel, grid, source)
    gross = summed_directly(kernel, grid, abs(source)) if (source < 0).any() else expected
    assert (abs(found - expected) <= 1e-9 * gross + 1e-299).all()
    assert not found[gross == 0].any()


def field(name, shape):
    random = np.random.default_rng(1)
    r = np.sqrt(sum((k - k.size // 5) ** 2 for k in np.indices(shape, sparse=True)))
    values = {
        "point": 1.0 * (r == 0),
        "front": np.minimum(1, np.exp(20 - 900 * r / r.max())),
        "rough": 10 ** random.uniform(-300, 0, shape) * (random.random(shape) < 0.02),
        "faint": 1e-280 * (r < 3),
        "vast": 1e306 * (r < 3),
        "signed": random.normal(size=shape) * np.exp(-200 * r / r.max()),
        "empty": 0.0 * r,
    }[name]
    return np.where(abs(values) < 1e-305, 0, values)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("shape", [(1,), (333,), (19, 41), (1, 3), (3, 1)], ids=str)
@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
@pytest.mark.parametrize("compiled", [True, False], ids=["compiled", "reference"])
def test_dispersal_matches_direct_summation(compiled, kernel, shape, boundary):
    grid = Grid(shape, 0.5, boundary=boundary)
    build = functools.partial(build_dispersal, kernel, grid, compiled=compiled)
    exact, quick = build(exact_tails=True), build(exact_tails=False)
    for name in "point", "rough", "signed":
        source = field(name, shape) if grid.cells > 1 else np.ones(1)
        expected = apply(exact, source)
        assert_exact(expected, kernel, grid, source)
        found = apply(quick, source)
        assert abs(found - expected).max() <= 1e-14 * abs(source).max()
        assert name == "signed" or found.min() >= 0


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("kernel", "shape", "dx"),
    [
        (SEEDS, (9000,), 0.5),
        (Shifted(ExpPower(4, 1.05), (0.7,)), (9000,), 0.2),
        (Laplace(1), (80, 110), 0.6),
        (Shifted(StudentT(1, 9), (3.1, -1.2)), (70, 90), 1),
        (Tophat(35), (100, 90), 1),
    ],
)
def test_wide_kernels_keep_their_tails_exact(kernel, shape, dx, boundary):
    grid = Grid(shape, dx, boundary=boundary)
    operator = build_dispersal(kernel, grid)
    assert isinstance(getattr(operator, "args", [operator])[0], ExactTails | Digits)
    for name in "front", "point", "rough", "faint", "vast", "empty":
        source = field(name, shape)
        target = apply(operator, source)
        assert_exact(target, kernel, grid, source)
        if boundary != "absorbing":
            assert target.sum() == pytest.approx(source.sum(), rel=1e-14, abs=0)


@pytest.mark.parametrize("shape", [(700,), (37, 50)], ids=str)
@pytest.mark.parametrize("size", [4, 6, 16])
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("kernel", [Shifted(Laplace(5), (9.3,)), Tophat(13)], ids=repr)
def test_tiles_settle_most_cells_and_only_rightly(kernel, boundary, size, shape):
    stencil = make_stencil(*weights_and_axes(kernel, Grid(shape, boundary=boundary)))
    shape = stencil.source_shape
    source = field("point", shape) + field("rough", shape)
    expected = apply(Sums(stencil), source)
    found, pending = np.zeros(shape), np.ones(shape, dtype=bool)
    Tiles(stencil, size).improve(source, found, pending)
    assert pending[expected > 1e-12].mean() < 0.2
    np.testing.assert_allclose(found[~pending], expected[~pending], rtol=1e-10)


@pytest.mark.parametrize("kernel", [Gaussian(0.2), Laplace(3), Tophat(900), SEEDS], ids=repr)
def test_the_error_of_one_fft_is_within_its_assumed_bound(kernel):
    stencil = make_stencil(*weights_and_axes(kernel, Grid((5000,))))
    k = np.arange(5000)
    for source in 1.0 * (k == 77), 1.0 * (k < 900), 1.0 * (k % 64 == 0), 1 + np.sin(k):
        exact = np.convolve(source.astype(np.longdouble), stencil.weights[0])
        exact = exact[stencil.weights.size // 2 :][:5000]
        bound = ROUND_OFF * np.linalg.norm(source) * np.linalg.norm(stencil.weights)
        assert abs(apply(Fourier(stencil), source) - exact).max() < bound / 2


@pytest.mark.parametrize("kernel", [SEEDS, Laplace(1)], ids=repr)
def test_signed_sources_are_exact_relative_to_their_magnitudes(kernel):
    grid, source = Grid((9000,), 0.5), field("signed", (9000,))
    assert_exact(apply(build_dispersal(kernel, grid), source), kernel, grid, source)


METHODS = [
    (Laplace(1), (300,), True),
    (Gaussian(1), (300,), True),
    (Gaussian(1), (40, 30), True),
    (Cauchy(1), (700,), False),
    (SEEDS, (9000,), True),
    (KERNELS[7], (20, 30), True),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("kernel", "shape", "exact_tails"), METHODS)
def test_a_bad_number_spreads_quietly_and_leaves_no_trace(kernel, shape, exact_tails):
    build = functools.partial(build_dispersal, kernel, Grid(shape, boundary="reflecting"))
    used = build(exact_tails)
    for bad in np.nan, np.inf, -np.inf:
        source = field("rough", shape)
        apply(used, source)
        source.flat[-1] = bad
        assert not np.isfinite(apply(used, source)).all()
    source = field("front", shape)
    assert np.array_equal(apply(used, source), apply(build(exact_tails), source))


@pytest.mark.parametrize(("kernel", "shape", "exact_tails"), METHODS[:4])
def test_compiled_operators_can_be_called_by_address(kernel, shape, exact_tails):
    operator = build_dispersal(kernel, Grid(shape), exact_tails)
    record = operator.address
    address = ctypes.c_int64.from_address(record).value
    run = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3)(address)
    source, target = np.random.default_rng(0).random(shape), np.empty(shape)
    run(record, source.ctypes.data, target.ctypes.data)
    assert np.array_equal(target, apply(operator, source))


@pytest.mark.parametrize(("north_up", "row"), [(False, 7), (True, 3)])
def test_a_shift_moves_towards_higher_x_and_y(north_up, row):
    source = np.zeros((11, 13))
    source[5, 5] = 1
    wind = Shifted(Tophat(0.05), (0.3, 0.2))
    target = apply(build_dispersal(wind, Grid((11, 13), 0.1, north_up=north_up)), source)
    assert np.argwhere(target).tolist() == [[row, 8]]


@pytest.mark.parametrize("exact_tails", [True, False])
@pytest.mark.parametrize(
    ("boundary", "cells"), [("absorbing", []), ("periodic", [3]), ("reflecting", [6])]
)
def test_what_is_blown_over_an_edge_is_lost_wrapped_or_mirrored(boundary, cells, exact_tails):
    wind = Shifted(Tophat(0.5), (31.0,))
    operator = build_dispersal(wind, Grid((10,), boundary=boundary), exact_tails)
    assert np.flatnonzero(apply(operator, np.eye(10)[2])).tolist() == cells


def test_parts_without_weight_change_nothing():
    grid, source = Grid((200,), 0.1), field("point", (200,))
    mixture = Mixture(((1.0, ExpPower(1, 1)), (0.0, Cauchy(1))))
    alone = apply(build_dispersal(Laplace(1), grid), source)
    assert np.array_equal(apply(build_dispersal(mixture, grid), source), alone)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("kernel", "shape", "cause"),
    [
        (Laplace(1e-300), (5, 5), "too narrow or too wide"),
        (ExpPower(1, 0.001), (5,), "too narrow or too wide"),
        (Shifted(Laplace(1), (0, 1)), (5,), "space is a line"),
    ],
)
def test_kernels_that_do_not_fit_the_grid_are_refused(kernel, shape, cause):
    with pytest.raises(InputError, match=cause):
        build_dispersal(kernel, Grid(shape, boundary="periodic"))


def test_the_usual_kernels_do_not_import_scipy():
    build_dispersal(SEEDS, Grid((2000,), 0.1), False)  # compiling does import it
    script = f"""
import sys
from popsim.space.dispersal import Grid, build_dispersal
from popsim.space.kernels import ExpPower, Mixture
build_dispersal({SEEDS!r}, Grid((2000,), 0.1), False)
assert "scipy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


lengths = st.floats(0.05, 30)
radial = st.one_of(
    *(st.builds(kind, lengths) for kind in (Gaussian, Laplace, Cauchy, Tophat)),
    st.builds(ExpPower, lengths, st.floats(0.3, 6)),
    st.builds(StudentT, lengths, st.floats(0.3, 20)),
)
shapes = st.tuples(st.integers(1, 300)) | st.tuples(st.integers(3, 12), st.integers(3, 12))
shifts = st.just((0.0, 0.0)) | st.tuples(st.floats(-40, 40), st.floats(-40, 40))


@settings(max_examples=40)
@given(radial, shifts, shapes, st.sampled_from(BOUNDARIES), st.booleans())
def test_mass_is_kept_but_for_what_the_transpose_says_leaves(kernel, shift, shape, boundary, exact):
    build = functools.partial(
        build_dispersal, Shifted(kernel, shift[: len(shape)]), Grid(shape, boundary=boundary), exact
    )
    random = np.random.default_rng(0)
    source, mask = random.random(shape), 1.0 * (random.random(shape) < 0.5)
    target = apply(build(), source)
    arriving = apply(build(transposed=True), mask)
    assert (target * mask).sum() == pytest.approx((source * arriving).sum(), rel=1e-13, abs=1e-13)
    if boundary == "absorbing":
        assert target.sum() <= source.sum() * (1 + 1e-12)
    else:
        assert target.sum() == pytest.approx(source.sum(), rel=1e-14, abs=0)


@settings(max_examples=30)
@given(radial, shapes, st.sampled_from(BOUNDARIES))
def test_a_mirrored_source_gives_the_mirrored_result_into_the_tails(kernel, shape, boundary):
    operator = build_dispersal(kernel, Grid(shape, boundary=boundary))
    source = 10 ** np.random.default_rng(0).uniform(-280, 0, shape)
    mirrored = apply(operator, source[::-1].copy())[::-1]
    np.testing.assert_allclose(mirrored, apply(operator, source), rtol=1e-9, atol=1e-299)
