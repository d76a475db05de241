"""Cell weights, against closed forms and SciPy's integrators."""

import math

import numpy as np
import pytest
from scipy import integrate, special

from popsim.errors import InputError
from popsim.space.images import wrapped_weights
from popsim.space.kernels import Cauchy, ExpPower, Gaussian, Laplace, StudentT, Tabulated, Tophat
from popsim.space.weights import Profile, cell_weights

TABLE = Tabulated((0.5, 1.0, 2.2, 2.6, 3.0), (1.0, 2.0, 0.0, 0.0, 0.5))
RADIAL = [Gaussian(0.8), Laplace(0.7), ExpPower(1, 0.5), ExpPower(2, 1.5), ExpPower(2, 9)]
RADIAL += [Cauchy(0.6), StudentT(1, 3), Tophat(2.3), TABLE]


def weights_of(kernel, dx, *centres):
    return cell_weights(Profile(kernel, dx, len(centres)), [np.asarray(c, float) for c in centres])


def assert_relatively_close(found, expected, tolerance=1e-11):
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=1e-301)


@pytest.mark.parametrize("dx", [0.05, 1, 30])
@pytest.mark.parametrize("shift", [0, 0.3, 0.5])
@pytest.mark.parametrize(
    ("kernel", "beyond"),
    [
        (Gaussian(1), lambda x: special.ndtr(-x)),
        (Laplace(1), lambda x: np.exp(-x) / 2),
        (ExpPower(1, 0.5), lambda x: special.gammaincc(2, np.sqrt(x)) / 2),
        (ExpPower(1, 0.2), lambda x: special.gammaincc(5, x**0.2) / 2),
        (ExpPower(1, 3), lambda x: special.gammaincc(1 / 3, x**3) / 2),
        (StudentT(1, 4), lambda x: special.stdtr(4, -x)),
        (StudentT(1, 1e4), lambda x: special.stdtr(1e4, -x)),
        (Tophat(3.33), lambda x: np.maximum(1 - x / 3.33, 0) / 2),
    ],
)
def test_weights_on_a_line_are_differences_of_the_survival_function(kernel, beyond, shift, dx):
    centres = np.arange(-800, 800) - shift
    near, far = (abs(centres) - 0.5) * dx, (abs(centres) + 0.5) * dx
    expected = np.where(near < 0, 1 - beyond(abs(near)), beyond(abs(near))) - beyond(far)
    # The differences themselves lose digits, in proportion to what is subtracted.
    allowed = 1e-11 * expected + 2e-14 * beyond(far) + 1e-301
    assert (abs(weights_of(kernel, dx, centres) - expected) <= allowed).all()


def test_cauchy_weights_keep_their_digits_a_million_cells_out():
    k = np.array([10, 1e3, 1e6])
    expected = np.arctan(0.1 / (1 + (k * k - 0.25) * 0.01)) / np.pi
    assert_relatively_close(weights_of(Cauchy(1), 0.1, k), expected, 1e-13)


@pytest.mark.parametrize("dx", [0.1, 1, 12, 1e6])
def test_a_gaussian_in_the_plane_is_the_product_of_two_on_a_line(dx):
    y, x = np.arange(-40, 41) - 0.2, np.arange(-3, 390)
    expected = np.outer(weights_of(Gaussian(1), dx, y), weights_of(Gaussian(1), dx, x))
    assert_relatively_close(weights_of(Gaussian(1), dx, y, x), expected)


def test_cauchy_weights_in_the_plane_are_solid_angles():
    y, x = np.ogrid[-6.5:7, -4.8:9]
    corners = np.arctan(x * y / (0.6 * np.sqrt(0.36 + x * x + y * y))) / (2 * np.pi)
    found = weights_of(Cauchy(0.6), 1, np.arange(-6, 7), np.arange(-4, 9) - 0.3)
    assert_relatively_close(found, np.diff(np.diff(corners, axis=0)))


@pytest.mark.parametrize("kernel", [Laplace(0.7), ExpPower(1, 0.5), ExpPower(2, 1.5)], ids=repr)
@pytest.mark.parametrize(("row", "column"), [(0, 0), (0, 1), (2, 3), (0, 90), (70, 80)])
def test_weights_in_the_plane_match_nested_quadrature(kernel, row, column):
    def density(y, x):
        return math.exp(kernel.log_density(math.hypot(x, y), 2))

    sides = [(max(k - 0.5, 0), k + 0.5) for k in (column, row)]
    part = integrate.dblquad(density, *sides[0], *sides[1], epsabs=0, epsrel=1e-12)[0]
    expected = part * (1 + (row == 0)) * (1 + (column == 0))
    assert_relatively_close(weights_of(kernel, 1, [row], [column]), [[expected]])


def test_a_tophat_gives_each_cell_its_share_of_the_disc():
    radius, k = 5.3, np.arange(-7, 8)
    y, x = np.ogrid[-7.5:8, -7.5:8]

    def under_arc(x):
        return (x * np.sqrt(radius**2 - x * x) + radius**2 * np.arcsin(x / radius)) / 2

    right = np.minimum(abs(x), radius)
    bend = np.minimum(right, np.sqrt(np.maximum(radius**2 - y * y, 0)))
    corners = np.sign(x * y) * (abs(y) * bend + under_arc(right) - under_arc(bend))
    expected = np.diff(np.diff(corners, axis=0)) / (np.pi * radius**2)
    found = weights_of(Tophat(radius), 1, k, k)
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-15)
    assert np.array_equal(found > 0, expected > 1e-12)


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize("kernel", [Laplace(0.3), ExpPower(2, 9), Tophat(2.3), TABLE], ids=repr)
def test_weights_sum_to_one(kernel, dimensions):
    weights = weights_of(kernel, 0.3, *[np.arange(-45, 46) + 0.37] * dimensions)
    assert weights.sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("kernel", RADIAL, ids=repr)
def test_unshifted_weights_are_mirror_images_to_the_last_bit(kernel):
    k = np.arange(-12, 13)
    for weights in weights_of(kernel, 0.3, k), weights_of(kernel, 0.3, k[2:-2], k):
        assert np.array_equal(weights, weights[::-1])
        assert np.array_equal(weights, weights[..., ::-1])


@pytest.mark.parametrize("period", [2, 7, 50, 3000])
@pytest.mark.parametrize(("scale", "shift"), [(0.5, 0), (10, 123.4), (1e5, -0.3)])
def test_images_of_a_cauchy_kernel_sum_to_the_wrapped_cauchy(period, scale, shift):
    a, step = 2 * np.pi * scale / period, 2 * np.pi / period
    angle = step * (np.arange(period) - shift)
    flat = np.tanh(a / 2)
    # The difference of two values of arctan(tan(angle / 2) / flat), without cancellation.
    low, high = (angle - step / 2) / 2, (angle + step / 2) / 2
    across = flat**2 * np.cos(low) * np.cos(high) + np.sin(low) * np.sin(high)
    expected = np.arctan2(flat * np.sin(step / 2), across) / np.pi
    found = wrapped_weights(Profile(Cauchy(scale), 1, 1), [shift], [period])
    assert_relatively_close(found, expected)


@pytest.mark.parametrize("periods", [(6, 6), (3, 10), (1, 5)])
@pytest.mark.parametrize(
    "kernel", [Laplace(4), Laplace(0.1), ExpPower(0.1, 0.5), StudentT(2, 9), Tophat(17)], ids=repr
)
def test_images_on_a_torus_match_adding_them_all_up(kernel, periods):
    shift, k = (0.0, 7.25), np.arange(-180, 180)
    every = weights_of(kernel, 1, k - shift[0], k - shift[1])
    expected = every.reshape(-1, periods[0], len(k) // periods[1], periods[1]).sum(axis=(0, 2))
    found = wrapped_weights(Profile(kernel, 1, 2), shift, periods)
    assert_relatively_close(found, expected, 1e-11 + 100 * abs(1 - every.sum()))
    assert abs(1 - every.sum()) < 1e-12


def test_a_wrapped_cauchy_plane_has_the_wrapped_cauchy_line_as_its_margin():
    plane = wrapped_weights(Profile(Cauchy(3), 1, 2), (0.4, 1.3), (9, 14))
    assert_relatively_close(plane.sum(0), wrapped_weights(Profile(Cauchy(3), 1, 1), [1.3], [14]))


def test_a_rim_too_many_laps_away_is_refused():
    with pytest.raises(InputError, match="wraps around this domain too many times"):
        wrapped_weights(Profile(Tophat(1e6), 1, 2), (0, 0), (8, 8))
