"""Kernels of distances, the 2Dt and ellipses, against SciPy's distributions and quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import popsim
from popsim.space.dispersal import build_dispersal
from popsim.space.distances import GammaDistances, Lognormal, Wald, Weibull
from popsim.space.grid import Grid
from popsim.space.kernels import Cauchy, Ellipse, Gaussian, Laplace, Shifted, Tophat, TwoDt

DISTANCES = [
    (Weibull(2, 0.6), stats.weibull_min(0.6, scale=2)),
    (Weibull(3, 12), stats.weibull_min(12, scale=3)),
    (GammaDistances(0.3, 2), stats.gamma(0.3, scale=2)),
    (GammaDistances(4, 0.5), stats.gamma(4, scale=0.5)),
    (Lognormal(-0.5, 1.2), stats.lognorm(1.2, scale=np.exp(-0.5))),
    (Lognormal(1.3, 0.01), stats.lognorm(0.01, scale=np.exp(1.3))),
    (Wald(2, 3), stats.invgauss(2 / 3, scale=3)),
]


def landed(kernel, shape, boundary="absorbing", site=None, **grid):
    source, target = np.zeros((2, *shape))
    source[site or tuple(n // 2 for n in shape)] = 1
    grid = Grid(shape, 1.0, (0,) * len(shape), boundary, **grid)
    build_dispersal(kernel, grid, compiled=False)(source, target)
    return target


@pytest.mark.parametrize(("kernel", "law"), DISTANCES, ids=[repr(k) for k, _ in DISTANCES])
def test_on_a_line_half_of_each_distance_goes_either_way(kernel, law):
    beyond = law.sf(np.arange(21) + 0.5)
    expected = [law.cdf(0.5), *(beyond[:-1] - beyond[1:]) / 2]
    assert_allclose(landed(kernel, (41,))[20:], expected, rtol=1e-8, atol=1e-15)


@pytest.mark.parametrize(("kernel", "law"), DISTANCES, ids=[repr(k) for k, _ in DISTANCES])
def test_in_the_plane_a_square_holds_the_distances_that_stay_inside_it(kernel, law):
    weights = landed(kernel, (15, 15))
    for half in (0, 3):
        within, _ = integrate.quad(lambda a, h=half: law.cdf((h + 0.5) / np.cos(a)), 0, np.pi / 4)
        inside = slice(7 - half, 8 + half)
        assert weights[inside, inside].sum() == pytest.approx(within * 4 / np.pi, 1e-7, 1e-12)


@pytest.mark.parametrize("index", [1, 2, 3, 6])
def test_moments_of_distances_are_those_of_quadrature(index):
    kernel, law = DISTANCES[index]
    s = min(kernel.moment_limit() / 2, 0.7)
    for dimensions, mean_over_directions in ((1, np.cosh), (2, special.i0)):
        expected = law.expect(lambda r, f=mean_over_directions: f(s * r), ub=400, points=[1, 3, 9])
        assert kernel.moment(s, dimensions) == pytest.approx(expected, rel=1e-6)


def test_the_2dt_is_as_clark_and_others_write_it():
    r, u, p = np.array([0, 1, 30.0]), 5, 0.8
    expected = p / (np.pi * u * (1 + r**2 / u) ** (p + 1))
    assert_allclose(np.exp(TwoDt(u, p).log_density(r, 2)), expected)


@pytest.mark.parametrize("north_up", [False, True])
def test_an_elliptical_gaussian_is_a_bivariate_normal(north_up):
    weights = landed(Ellipse(Gaussian(1.0), 2.5, 30), (41, 41), north_up=north_up)
    weights = weights[::-1] if north_up else weights
    along, across = np.array([[np.sqrt(3), 1], [-1, np.sqrt(3)]]) / 2
    law = stats.multivariate_normal(cov=2.5**2 * np.outer(along, along) + np.outer(across, across))
    for x, y in ((0, 0), (3, 2), (-3, 2), (1, -12)):
        nodes, shares = np.polynomial.legendre.leggauss(30)
        expected = (
            shares @ law.pdf(np.dstack(np.meshgrid(x + nodes / 2, y + nodes / 2))) @ shares / 4
        )
        assert weights[20 + y, 20 + x] == pytest.approx(expected, rel=1e-8, abs=0)
    assert Ellipse(Gaussian(1.0), 2.5, 30).moment(0.4, 2) == pytest.approx(
        np.exp(0.08 * law.cov[0, 0])
    )


@pytest.mark.parametrize("kernel", [Laplace(0.7), Tophat(2.2), GammaDistances(0.5, 1), Cauchy(1)])
def test_an_ellipse_that_is_all_but_round_has_the_round_weights(kernel):
    stretched = Shifted(Ellipse(kernel, 1 + 1e-12, 25), (0.3, -1))
    expected = landed(Shifted(kernel, (0.3, -1)), (9, 11))
    assert_allclose(landed(stretched, (9, 11)), expected, rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
def test_an_ellipse_is_folded_or_wrapped_at_the_edges(boundary):
    kernel, site = Ellipse(Laplace(0.5), 3, 40), (1, 2)
    free = landed(kernel, (120, 120), site=(60 + site[0], 60 + site[1]))
    if boundary == "periodic":
        expected = free.reshape(24, 5, 20, 6).sum(axis=(0, 2))
    else:
        ring = free.reshape(12, 10, 10, 12).sum(axis=(0, 2))
        ring = ring[:5] + ring[:4:-1]
        expected = ring[:, :6] + ring[:, :5:-1]
    assert_allclose(landed(kernel, (5, 6), boundary, site), expected, rtol=1e-7)


@pytest.mark.parametrize("boundary", ["reflecting", "periodic"])
@pytest.mark.parametrize(
    "kernel", [*(k for k, _ in DISTANCES), Ellipse(TwoDt(4, 0.7), 4, 20)], ids=repr
)
def test_closed_edges_keep_the_total(kernel, boundary):
    assert landed(kernel, (6, 7), boundary, (1, 5)).sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(
    ("kernel", "words"),
    [
        ("{kernel: exponential, scale: 1}", "write laplace"),
        ("{kernel: laplace, scale: 1, angle: 30}", "aspect: 2"),
        ("{kernel: laplace, scale: 1, aspect: 2}", "needs a plane"),
        ("{kernel: laplace, scale: 'uniform(1, 2)'}", r"write shared\("),
        ("{kernel: laplace, scale: 5 - t}", r"above 0, not 0 \(at t = 5"),
    ],
)
def test_a_kernel_that_cannot_be_is_refused(experiment, kernel, words):
    with pytest.raises(popsim.InputError, match=words):
        experiment(f"{{model: ide_allee, dispersal: {{seeds: {kernel}}}}}")


@pytest.mark.parametrize("compiled", ["1", "0"])
def test_the_moments_of_changing_kernels_add_up(record, monkeypatch, compiled):
    monkeypatch.setenv("POPSIM_COMPILE", compiled)
    result = record("""
        model:
          state: N
          dispersal: {k: {kernel: gaussian, sd: 1 + t, shift: "where(t < 2, 3, -1)"}}
          next: {N: "disperse(N, k)"}
        space: {extent: [-60.25, 60.25], dx: 0.5}
        initial: {N: {shape: point}}
        steps: 3""")
    x, last = result.x.values, result.N.values[-1]
    assert x @ last == pytest.approx(3 + 3 - 1)
    assert (x - 5) ** 2 @ last == pytest.approx(1 + 4 + 9 + 3 * 0.5**2 / 12)
