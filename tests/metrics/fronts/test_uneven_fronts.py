"""Fronts in the plane, in patchy habitat, and on grids that are too coarse for their growth."""

import math

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

PLANE = """
model:
  state: [N]
  dispersal: {k: {kernel: gaussian, sd: 1}}
  next: {N: "disperse(2 * N / (1 + N), k)"}
space: {extent: [[-100, 100], [-50, 50]], dx: 0.25}
initial: {N: "abs(x) < 2 and abs(y) < 2"}
steps: 30
metrics: [wave_speed]
"""
STRIPES = """
model:
  state: [N]
  params: {R: "where(mod(x, 40) < 20, 3, 0.5)"}
  dispersal: {k: {kernel: laplace, scale: 1}}
  next: {N: "disperse(R * N / (1 + N), k)"}
space: {extent: [-1500, 1500], dx: 0.1}
initial: {N: {shape: block, width: 4, center: 2}}
metrics: [wave_speed]
"""
STEP = """
model:
  state: [N]
  params: {a: 0.48}
  dispersal: {k: {kernel: laplace, scale: 1}}
  next: {N: "disperse(GROWTH, k)"}
space: {extent: [-150, 150], dx: 0.2}
initial: {N: {shape: block, width: 140, value: 1}}
steps: 50
metrics: [wave_speed]
"""
SIDES = ("wave_speed", "wave_speed_left", "wave_speed_up", "wave_speed_down")


def speeds(result):
    return [result.metrics[side] for side in SIDES]


def test_two_foci_spread_as_fast_as_one(measure):
    one, two = measure(PLANE), measure(PLANE, initial={"N": "abs(abs(x) - 50) < 2 and abs(y) < 2"})
    assert speeds(two) == approx(speeds(one))
    assert speeds(one) == approx([1.12] * 4, abs=0.005)
    assert two.metrics["radial_speed"] == approx(2**0.5 * one.metrics["radial_speed"], rel=1e-3)
    assert two.metrics["wave_speed"] + two.metrics["wave_speed_error"] == approx(1.177, abs=0.01)
    assert not two.warnings


@pytest.mark.parametrize("north_up", [False, True])
def test_wind_adds_to_each_speed_whichever_way_a_map_is_stored(measure, tmp_path, north_up):
    changes = {"dispersal.k.shift": [0.8, 0.25]}
    if north_up:
        header = "ncols 800\nnrows 400\nxllcorner -100\nyllcorner -50\ncellsize 0.25"
        np.savetxt(tmp_path / "a.asc", np.ones((400, 800)), "%d", header=header, comments="")
        changes["space.mask"] = {"file": tmp_path / "a.asc"}
    assert speeds(measure(PLANE, **changes)) == approx([1.92, 0.32, 1.37, 0.87], abs=0.005)


def test_a_straight_front_has_the_same_speed_along_either_axis(measure, codes):
    along_x, along_y = (measure(PLANE, initial={"N": f"abs({axis}) < 2"}) for axis in "xy")
    assert speeds(along_y)[::-1] == [*map(approx, speeds(along_x)[:2]), None, None]
    assert (codes(along_x), codes(along_y)) == ([], ["front_along_y"])
    assert (along_y.metrics["front_regime"], along_y.metrics["radial_speed"]) == ("constant", None)


def test_a_cross_wind_that_blows_the_tip_out_of_the_domain_is_an_edge(measure, codes):
    result = measure(PLANE, **{"dispersal.k.shift": [0, 2]})
    assert "front_reached_edge" in codes(result)
    assert result.metrics["wave_speed"] == approx(1.1, abs=0.05)


def test_in_a_half_masked_habitat_the_speed_is_that_of_the_outermost_cells(record, tmp_path):
    np.save(tmp_path / "mask.npy", np.random.default_rng(0).random((400, 800)) < 0.5)
    spec = PLANE.replace("2 * N", "4 * N")
    result = record(spec, **{"space.mask": {"file": tmp_path / "mask.npy"}})
    first, last = (result.x[(result.N[t] > 0.01).any("y")].max() for t in (15, 30))
    assert result.wave_speed == approx(float(last - first) / 15, abs=0.25 / 15)


@pytest.mark.parametrize("steps", [60, 70, 80, 90, 100, 600])
def test_a_pulsating_front_is_within_its_error_and_warns_until_that_is_small(measure, codes, steps):
    result = measure(STRIPES, steps=steps)
    assert result.metrics["front_regime"] == "pulsating"
    assert result.metrics["wave_speed"] == approx(1.906, abs=result.metrics["wave_speed_error"])
    assert codes(result) == ["speed_uncertain"] * (steps < 600)


@pytest.mark.parametrize(
    ("habitat", "regime", "warned"),
    [
        ("where(mod(x + 100, 400) < 200, 3, 0.5)", "constant", True),
        ("where(mod(x, 160) < 20, 3, 0.3)", "stalled", True),
        ("where(abs(x) < 20, 3, 0.3)", "stalled", False),
    ],
)
def test_a_run_that_sees_only_one_stripe_says_so(measure, codes, habitat, regime, warned):
    result = measure(STRIPES, R=habitat, steps=30)
    assert (result.metrics["front_regime"], codes(result)) == (regime, ["speed_uncertain"] * warned)


@pytest.mark.parametrize("growth", ["where(N > a, 1, 0)", "1 / (1 + exp(200 * (a - N)))"])
@pytest.mark.parametrize("a", [0.48, 0.42, 0.6])
def test_a_front_that_is_locked_to_the_grid_says_by_how_much(measure, codes, growth, a):
    exact = -math.log(2 * a) if a < 0.5 else math.log(2 - 2 * a)
    result = measure(STEP.replace("GROWTH", growth), a=a)
    assert "front_locked" in codes(result)
    assert result.metrics["wave_speed"] == approx(exact, abs=result.metrics["wave_speed_error"])
    fine = measure(STEP.replace("GROWTH", growth), a=a, **{"space.dx": 0.002})
    assert fine.metrics["wave_speed"] == approx(exact, abs=0.001)


def test_a_smooth_front_that_stands_still_is_not_locked(measure):
    result = measure(STEP.replace("GROWTH", "N + N * (1 - N) * (N - a)"), a=0.5)
    assert (result.metrics["front_regime"], result.warnings) == ("stalled", [])


def test_a_new_result_gives_way_to_a_variable_of_its_name(record):
    result = record(PLANE.replace("N", "radial_speed"), steps=7)
    assert result.radial_speed.dims == ("time", "y", "x")


def test_a_front_that_sticks_and_slips_has_that_in_its_error(measure, codes):
    spec = """
    model:
      state: [N]
      dispersal: {k: {kernel: laplace, scale: 1}}
      next: {N: "disperse(N^50 / (N^50 + 0.47^50), k)"}
    space: {extent: [-60, 60], dx: 0.1}
    initial: {N: {shape: block, width: 10}}
    steps: 80
    metrics: {wave_speed: {level: 0.5}}
    """
    coarse, fine = measure(spec), measure(spec, **{"space.dx": 0.005})
    gap = abs(coarse.metrics["wave_speed"] - fine.metrics["wave_speed"])
    assert gap < coarse.metrics["wave_speed_error"]
    assert (codes(coarse), codes(fine)) == (["front_locked"], [])


@pytest.mark.parametrize(("growth", "steps"), [(1.05, 100), (3, 80)])
def test_a_pulled_front_has_an_error_like_its_shortfall(measure, growth, steps):
    spec = f"""
    model:
      state: [N]
      dispersal: {{k: {{kernel: gaussian, sd: 5}}}}
      next: {{N: "disperse({growth} * N / (1 + {growth - 1} * N), k)"}}
    space: {{extent: [-800, 800], dx: 1}}
    initial: {{N: {{shape: block, width: 20}}}}
    metrics: [wave_speed]
    """
    metrics = measure(spec, steps=steps).metrics
    shortfall = 5 * math.sqrt(2 * math.log(growth)) - metrics["wave_speed"]
    assert metrics["wave_speed_error"] == approx(shortfall, rel=0.4)
