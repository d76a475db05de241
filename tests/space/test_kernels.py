import dataclasses
import math

import numpy as np
import pytest
from scipy import special, stats

from popsim.errors import InputError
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
from popsim.space.weights import Profile, cell_weights
from popsim.spec.kernels import KERNELS


@pytest.mark.parametrize("name", KERNELS)
def test_named_kernels_are_values_made_of_numbers(name):
    numbers = {field.name: 1.5 for field in dataclasses.fields(KERNELS[name])}
    assert len({KERNELS[name](**numbers), KERNELS[name](**numbers)}) == 1
    most = {"gamma": 1.5 * 1.5, "lognormal": np.exp(1.5)}.get(name, 1.5)  # a typical distance
    assert 0.5 < KERNELS[name](**numbers).width() <= most


@pytest.mark.parametrize("df", [0.3, 1, 7, 399, 401])
def test_student_t_is_the_usual_one_on_the_line_and_the_bivariate_one_in_the_plane(df):
    r, kernel = np.array([0, 0.5, 30]), StudentT(2, df)
    plane = stats.multivariate_t([0, 0], 4 * np.eye(2), df=df).logpdf(np.outer(r, [0.6, 0.8]))
    assert kernel.log_density(r, 1) == pytest.approx(stats.t(df, scale=2).logpdf(r), rel=1e-12)
    assert kernel.log_density(r, 2) == pytest.approx(plane, rel=1e-12)


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize(
    "kernel",
    [Gaussian(1), Laplace(0.6), ExpPower(1, 1), ExpPower(1, 1.5), Tabulated((1, 3), (2, 1))],
    ids=repr,
)
def test_moments_are_the_mean_of_exp_sx_over_fine_cells(kernel, dimensions):
    s, dx, k = -0.3, 0.2, np.arange(-150, 151)
    weights = cell_weights(Profile(kernel, dx, dimensions), [k] * dimensions)
    # Rounding x to a cell's centre multiplies the moment by about this (Sheppard's correction).
    rounding = math.sinh(s * dx / 2) / (s * dx / 2)
    expected = (weights * np.exp(s * dx * k)).sum() / rounding
    assert kernel.moment(s, dimensions) == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("s", [1e-6, 0.7, -40, 300])
def test_tophat_moments_match_their_closed_forms(s):
    assert Tophat(2).moment(s, 1) == pytest.approx(math.sinh(2 * s) / (2 * s), rel=1e-11)
    assert Tophat(2).moment(s, 2) == pytest.approx(special.i1(2 * s) / s, rel=1e-11)


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize("s", [0.5, 10, 50])
def test_a_nearly_gaussian_kernel_has_nearly_its_moments(s, dimensions):
    found = ExpPower(1, 2 + 1e-13).moment(s, dimensions)
    assert found == pytest.approx(math.exp(s * s / 4), rel=1e-9)


def test_moments_are_infinite_from_their_limit_on():
    assert Laplace(2).moment_limit() == ExpPower(2, 1).moment_limit() == 0.5
    assert Laplace(2).moment(-0.5, 1) == Laplace(2).moment(0.7, 2) == math.inf
    for fat in Cauchy(1), StudentT(1, 30), ExpPower(1, 0.99):
        assert (fat.moment_limit(), fat.moment(1e-9, 1), fat.moment(0, 1)) == (0, math.inf, 1)
    for thin in Gaussian(1), ExpPower(1, 1.01), Tophat(1), Shifted(Gaussian(1), (-3,)):
        assert thin.moment_limit() == thin.moment(1e4, 1) == math.inf


def test_a_mixture_averages_its_parts_and_ignores_those_without_weight():
    wind = Shifted(Laplace(0.5), (2, 9))
    mixture = Mixture(((0.25, Gaussian(1)), (0.75, wind), (0, Cauchy(0.01))))
    expected = 0.25 * math.exp(0.5) + 0.75 * math.exp(-2) / 0.75
    assert mixture.moment(-1, 1) == pytest.approx(expected)
    assert (mixture.width(), mixture.moment_limit()) == (0.5, 2)


def test_a_table_is_flat_then_linear_in_any_unit():
    density = np.exp(Tabulated((1, 3), (8e300, 0)).log_density(np.array([0, 1, 2, 3]), 1))
    assert density == pytest.approx([0.25, 0.25, 0.125, 0])


@pytest.mark.parametrize(
    ("distances", "densities", "cause"),
    [
        ((0, 1), (1,), "2 distances but 1 densities"),
        ((1,), (1,), "at least two rows"),
        ((-1, 1), (1, 1), "distance -1 in row 1"),
        ((0, 1), (1, math.nan), "density nan in row 2"),
        ((0, 2, 2), (1, 1, 1), "distance 2 in row 3, after 2"),
        ((0, 1), (0, 0), "no density above 0"),
    ],
)
def test_unusable_tables_are_refused(distances, densities, cause):
    with pytest.raises(InputError, match=cause):
        Tabulated(distances, densities)
