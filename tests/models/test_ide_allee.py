import math

import numpy as np
import pytest
from scipy.special import gammaincc

SPEC = "model: ide_allee"
WIDE = {"space.extent": [-400, 400]}


def codes(result):
    return [warning["code"] for warning in result.warnings]


@pytest.mark.parametrize(
    ("r", "sigma", "p", "speed"),
    [
        (2, 0.2, 0, 0.4704),
        (2, 0.2, 0.05, 0.9868),
        (2, 0.2, 0.1, 1.6263),
        (2, 0.35, 0.05, 0.5449),
        (2, 0.5, 0, 0.2787),
        (2, 0.5, 0.05, 0.3668),
        (2, 0.5, 0.1, 0.5707),
        (3, 0.5, 0.05, 0.8396),
        (4, 1.0, 0.05, 0.6050),
    ],
)
def test_wave_speeds_match_the_reference(measure, r, sigma, p, speed):
    result = measure(SPEC, r=r, sigma=sigma, p=p, **WIDE)
    assert result.metrics["wave_speed"] == pytest.approx(speed, rel=0.002)
    assert result.metrics["wave_speed_left"] == pytest.approx(result.metrics["wave_speed"], 1e-9)
    assert result.metrics["front_regime"] == "constant"
    assert not result.warnings


@pytest.mark.parametrize(("r", "sigma"), [(2, 0.928), (3, 1.578), (4, 2.235)])
def test_largest_allee_constant_that_persists_in_space(measure, r, sigma):
    search = {"vary": "sigma", "range": [0.6, 3], "tol": 1e-4}
    result = measure(SPEC, r=r, sigma=1, **{"metrics.threshold": search})
    assert result.metrics["threshold"] == pytest.approx(sigma, abs=0.003)


def test_front_that_overruns_the_domain_is_measured_on_clean_steps(measure):
    result = measure(SPEC, sigma=0.2, p=0.1)
    assert codes(result) == ["front_reached_edge"]
    assert result.metrics["wave_speed"] == pytest.approx(1.6263, rel=0.02)


def test_automatic_extent_keeps_the_front_clear_of_the_edge(record):
    result = record(SPEC, sigma=0.2, p=0.1, **{"space.extent": "auto"})
    assert result.wave_speed == pytest.approx(1.6263, rel=0.002)
    assert result.front[-1] < 0.9 * result.x[-1]
    assert result.sizes["warning"] == 0


def test_overshoot_diverges_and_is_never_clipped(record):
    result = record(SPEC, r=4, sigma=0.5)
    assert result.status == "diverged"
    assert result.N.min() < 0
    assert np.isfinite(result.N).all()
    assert f"N diverged at step {int(result.step[-1]) + 1}" in result.warning_message[0].item()
    assert "above 1" in result.warning_message[0].item()


def test_fat_tail_without_allee_effect_accelerates(record):
    result = record(SPEC, sigma=0, steps=15, **{"space.extent": [-1000, 1000]})
    assert result.front[[5, 10, 15]].values == pytest.approx([31.1, 114.1, 244.8], abs=0.1)
    assert result.front_regime == "accelerating"
    assert np.isnan(result.wave_speed)


def test_pulled_wave_keeps_its_speed_for_all_its_steps(record):
    result = record(SPEC, sigma=0, p=0, **{"space.extent": [-150, 150]})
    advances = np.diff(result.front)
    assert advances[30:].min() > 0.87
    assert advances[30:].max() < 0.906930
    assert advances[-5:].mean() == pytest.approx(0.901, abs=0.001)


@pytest.mark.parametrize(("sigma", "p"), [(0, 0), (0, 0.05), (1e-14, 1e-9)])
def test_whole_run_equals_direct_summation_far_into_the_tails(record, sigma, p):
    result = record(SPEC, sigma=sigma, p=p, steps=8)
    edges = (np.arange(2000) + 0.5) * 0.1

    def weights(shape):
        beyond = gammaincc(1 / shape, edges**shape) / 2
        half = beyond[:-1] - beyond[1:]
        return np.concatenate([half[::-1], [1 - 2 * beyond[0]], half])

    kernel = (1 - p) * weights(2) + p * weights(0.5)
    n = np.where(np.abs(result.x.values) < 0.5, 0.7, 0)
    for _ in range(8):
        seeds = 2 * n * (n / (sigma + n) if sigma else 1)
        n = 0.7 * n + (1 - n) * np.convolve(seeds, kernel, "valid")
    np.testing.assert_allclose(result.N[-1], n, rtol=1e-8, atol=1e-280)


def test_speed_converges_at_second_order(measure):
    speeds = [
        measure(SPEC, p=0, **{"space.dx": dx}).metrics["wave_speed"] for dx in (0.1, 0.05, 0.025)
    ]
    order = math.log2((speeds[0] - speeds[1]) / (speeds[1] - speeds[2]))
    assert order == pytest.approx(2, abs=0.25)
