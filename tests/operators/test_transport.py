"""`diffuse` and `advect`: conservative, positive, and of second order."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx  # noqa: PT013

import popsim
from popsim.engine.lowering import on_grid
from popsim.engine.reference.operators import Applier
from popsim.equations.evaluate import evaluate

BOUNDARIES = ("absorbing", "reflecting", "periodic")


def spec(rate, space, start=1, **more):
    return {
        "model": {"state": ["N"], "rate": {"N": rate}},
        "space": space,
        "initial": {"N": start},
    } | more


def rate_of(rate, space, field):
    """On the reference. `field` is a function of the coordinates, or an array."""
    experiment = popsim.load(spec(rate, space))
    [tree], values = on_grid(experiment, [experiment.in_habitat(experiment.model.equations["N"])])
    field = field(**experiment.grid.coordinates()) if callable(field) else field
    return evaluate(tree, values | {"N": field, "t": 0.3}, Applier(experiment)), experiment.grid


@pytest.fixture(scope="module")
def mask(tmp_path_factory):
    path, cells = tmp_path_factory.mktemp("mask") / "mask.npy", np.ones((6, 7))
    cells[2, 1:5] = cells[4, 6] = cells[0, 0] = 0
    np.save(path, cells)
    return str(path), cells


RATES = st.sampled_from(
    [
        "diffuse(N, 2)",
        "diffuse(N, 1 + x * y + t)",
        "diffuse(N, (1 + x) * N^2)",
        "advect(N, 3, -1)",
        "advect(N, sin(3 * x + y), cos(y) * N)",
    ]
)


@given(
    RATES,
    st.sampled_from(BOUNDARIES),
    st.sampled_from([None, *BOUNDARIES[:2]]),
    st.integers(0, 999),
)
def test_nothing_is_made_none_is_lost_but_at_an_exit_and_an_empty_cell_gives_none(
    mask, rate, boundary, edge, seed
):
    random, (path, cells) = np.random.default_rng(seed), mask
    space = {"extent": [[0, 3.5], [0, 3]], "dx": 0.5, "boundary": boundary}
    space |= {"mask": {"file": path, "edge": edge}} if edge else {}
    field = random.lognormal(0, 2, (6, 7)) * (random.random((6, 7)) < 0.7) * (cells if edge else 1)
    change, _ = rate_of(rate, space, field)
    round_off = 1e-13 * np.abs(change).sum()
    assert change.sum() <= round_off
    assert "absorbing" in (boundary, edge) or change.sum() >= -round_off
    assert (change[field == 0] >= 0).all()


@pytest.mark.parametrize(
    ("rate", "exact"),
    [
        ("diffuse(N, 2)", lambda x, n, slope, bend: 2 * bend),
        (
            "diffuse(N, 2 + cos(x))",
            lambda x, n, slope, bend: (2 + np.cos(x)) * bend - np.sin(x) * slope,
        ),
        ("diffuse(N, N)", lambda x, n, slope, bend: n * bend + slope**2),
        ("advect(N, -2)", lambda x, n, slope, bend: 2 * slope),
        ("advect(N, cos(x))", lambda x, n, slope, bend: np.sin(x) * n - np.cos(x) * slope),
        ("advect(N, N)", lambda x, n, slope, bend: -2 * n * slope),
    ],
)
def test_the_error_is_of_second_order_in_every_cell_even_at_a_peak(rate, exact):
    def error(cells):
        space = {"extent": [0, 2 * math.pi], "cells": cells, "boundary": "periodic"}
        change, grid = rate_of(rate, space, lambda x: 2 + np.sin(x + 0.3))
        x = grid.centres("x")
        return np.abs(
            change - exact(x, 2 + np.sin(x + 0.3), np.cos(x + 0.3), -np.sin(x + 0.3))
        ).max()

    assert error(64) / error(128) > 3.8


@pytest.mark.parametrize(("boundary", "mode"), [("absorbing", "sin"), ("reflecting", "cos")])
def test_an_edge_lies_at_the_edge_itself(boundary, mode):
    space = {"extent": [[0, 2], [0, 1]], "dx": 0.125, "boundary": boundary}
    wave = getattr(np, mode)
    for rate in ("diffuse(N, 1)", "diffuse(N, 1 + 0 * x)"):
        change, grid = rate_of(rate, space, lambda x, y: wave(np.pi * x / 2) * wave(np.pi * y))
        x, y = (grid.coordinates()[axis] for axis in "xy")
        decay = sum((16 * math.sin(k / 16)) ** 2 for k in (math.pi / 2, math.pi))
        assert_allclose(change, -decay * wave(np.pi * x / 2) * wave(np.pi * y), atol=1e-12)


def test_a_masks_edge_is_like_the_grids(tmp_path):
    np.save(tmp_path / "mask.npy", np.pad(np.ones((4, 5)), 2))
    field, rate = (
        np.random.default_rng(0).random((4, 5)),
        "diffuse(N, N) + diffuse(N, 2) + advect(N, 1, -2)",
    )
    for edge in BOUNDARIES[:2]:
        masked = {
            "extent": [[0, 9], [0, 8]],
            "dx": 1,
            "mask": {"file": str(tmp_path / "mask.npy"), "edge": edge},
        }
        plain = rate_of(rate, {"extent": [[0, 5], [0, 4]], "dx": 1, "boundary": edge}, field)[0]
        assert_allclose(rate_of(rate, masked, np.pad(field, 2))[0][2:-2, 2:-2], plain, atol=0.35)
        only = rate.partition(" + advect")[0]
        plain = rate_of(only, {"extent": [[0, 5], [0, 4]], "dx": 1, "boundary": edge}, field)[0]
        assert_allclose(rate_of(only, masked, np.pad(field, 2))[0][2:-2, 2:-2], plain, atol=1e-13)


def test_two_habitats_meet_exactly_and_one_without_diffusion_is_a_barrier():
    line = {"extent": [-2, 2], "dx": 0.5, "boundary": "reflecting"}
    steady, _ = rate_of(
        "diffuse(N, where(x < 0, 1, 10))", line, lambda x: 3 + np.where(x < 0, x, x / 10)
    )
    assert_allclose(steady[1:-1], 0, atol=1e-13)
    blocked, _ = rate_of("diffuse(N, (abs(x - 0.25) > 0.1) * N)", line, lambda x: 1.0 * (x < 0))
    assert not blocked.any()


def run(tmp_path, *arguments, **more):
    popsim.run(spec(*arguments, **more), tmp_path / "a.h5", force=True)
    with popsim.open_result(tmp_path / "a.h5") as result:
        return result.load()


def test_a_sharp_block_drifts_without_a_negative_or_an_overshoot(tmp_path):
    ring = {"extent": [0, 100], "dx": 0.5, "boundary": "periodic"}
    result = run(
        tmp_path, "advect(N, 5) + diffuse(N, 0.001)", ring, "abs(x - 20) < 10", steps=80, dt=0.1
    )
    assert result.N.min() == 0
    assert result.N.max() < 1 + 1e-4
    assert_allclose(result.total_N, 20, rtol=1e-9)
    assert (result.N[-1] * result.x).sum() / result.N[-1].sum() == approx(60, abs=0.01)


def test_a_plume_on_a_raster_moves_north_and_spreads_as_it_should(tmp_path):
    header = "ncols 50\nnrows 60\nxllcorner 1000\nyllcorner 5000\ncellsize 20"
    np.savetxt(tmp_path / "map.asc", np.ones((60, 50)), header=header, comments="")
    space, start = (
        {"mask": {"file": str(tmp_path / "map.asc")}},
        "exp(-((x - 1550)^2 + (y - 5450)^2) / 5000)",
    )
    result = run(tmp_path, "diffuse(N, 100) + advect(N, -10, 30)", space, start, steps=10)
    shares = result.N[-1] / result.N[-1].sum()
    for axis, middle in (("x", 1450), ("y", 5750)):
        assert (shares * result[axis]).sum() == approx(middle, abs=0.3)
        assert (shares * (result[axis] - middle) ** 2).sum() == approx(2500 + 2000, rel=0.01)
    assert result.total_N[-1] == approx(math.pi * 5000, rel=1e-6)


def test_a_grid_that_is_too_coarse_for_a_front_is_warned_of():
    def codes(dx):
        front = spec(
            "N * (1 - N) * (N - 0.2) + diffuse(N, 1)",
            {"extent": [-60, 60], "dx": dx},
            "abs(x) < 10",
            steps=40,
        )
        return [warning["code"] for warning in popsim.run(front).warnings]

    assert (codes(1.5), codes(0.5)) == (["coarse_grid"], [])


@pytest.mark.parametrize("dx", [1, 0.4])
def test_the_speed_of_a_smooth_front_is_right_or_warned_of(dx):
    space = {"extent": [-400, 400], "dx": dx}
    front = spec("N * (1 - N) + diffuse(N, 1) + advect(N, 1.5)", space, "abs(x) < 6", steps=80)
    result = popsim.run(front | {"metrics": ["wave_speed"]})
    is_right = result.metrics["wave_speed"] == approx(3.5, rel=0.01)
    assert [warning["code"] for warning in result.warnings] == ([] if is_right else ["coarse_grid"])


def test_a_population_is_washed_out_all_the_way_to_0():
    river = spec(
        "N * (1 - N) + advect(N, 3) + diffuse(N, 1)", {"extent": [0, 20], "dx": 0.1}, steps=600
    )
    result = popsim.run(river)
    assert (result.metrics["final_total_N"], result.metrics["regime"], result.warnings) == (
        0,
        "extinct",
        [],
    )


def test_swings_that_a_moving_edge_makes_on_the_grid_are_doubted():
    rate = "N * (where(mod(x - t, 16) < 8, 1, -1) - N) + diffuse(N, 1)"
    result = popsim.run(
        spec(rate, {"extent": [0, 16], "dx": 0.25, "boundary": "periodic"}, steps=40)
    )
    assert any("moving edge" in warning["message"] for warning in result.warnings)
