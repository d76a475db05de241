import math

import pytest

# Growth to K above a threshold: the speed is exactly -b ln(2A / K), or its mirror image.
SWITCH = """
model:
  state: [N]
  params: {A: 0.2}
  dispersal: {k: {kernel: laplace, scale: 1}}
  next: {N: "disperse(N > A, k)"}
space: {extent: [-120, 120], dx: 0.01}
initial: {N: {shape: block, width: 100}}
steps: 40
metrics: [wave_speed]
"""


@pytest.mark.parametrize(
    ("A", "speed", "regime"),
    [(0.2, -math.log(0.4), "constant"), (0.5, 0, "stalled"), (0.7, math.log(0.6), "retreating")],
)
def test_fronts_advance_stall_and_retreat(measure, A, speed, regime):
    metrics = measure(SWITCH, A=A).metrics
    assert metrics["wave_speed"] == pytest.approx(speed, abs=0.005)  # half a cell
    assert metrics["front_regime"] == regime


def test_wind_speeds_one_front_and_slows_the_other(measure):
    calm, windy = (measure(SWITCH, **{"dispersal.k.shift": shift}).metrics for shift in (0, 0.3))
    assert windy["wave_speed"] == pytest.approx(calm["wave_speed"] + 0.3)
    assert windy["wave_speed_left"] == pytest.approx(calm["wave_speed"] - 0.3)


def test_allee_constant_at_which_a_front_stalls(measure):
    search = {"vary": "A", "range": [0.2, 0.7], "test": "wave_speed > 0.001", "tol": 1e-3}
    assert measure(SWITCH, metrics={"threshold": search, "wave_speed": {}}).metrics[
        "threshold"
    ] == pytest.approx(0.5, abs=0.004)


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"initial": {"N": 1}}, "front_reached_edge"),
        ({"A": 2}, "no_front"),
        ({"steps": 3}, "too_few_steps"),
    ],
)
def test_a_speed_that_cannot_be_measured_is_null_with_the_reason(measure, codes, changes, code):
    result = measure(SWITCH, **changes)
    assert (result.metrics["wave_speed"], codes(result)) == (None, [code])


@pytest.mark.parametrize("boundary", ["absorbing", "reflecting", "periodic"])
def test_no_boundary_spoils_the_speed(measure, codes, boundary):
    result = measure(SWITCH, steps=200, **{"space.boundary": boundary})
    assert result.metrics["wave_speed"] == pytest.approx(-math.log(0.4), abs=0.005)
    assert codes(result) == ["front_reached_edge"]


def test_a_start_at_the_left_edge_leaves_the_right_front_clean(measure, codes):
    result = measure(SWITCH, initial={"N": "x < 0"})
    assert result.metrics["wave_speed"] == pytest.approx(-math.log(0.4), abs=0.005)
    assert (result.metrics["wave_speed_left"], codes(result)) == (None, ["left_front_reached_edge"])


def test_the_end_of_the_habitat_is_an_edge_too(measure, codes, tmp_path):
    (tmp_path / "mask.csv").write_text("\n".join("1" if i < 2000 else "0" for i in range(2400)))
    result = measure(SWITCH, steps=80, space={"dx": 0.1, "mask": {"file": tmp_path / "mask.csv"}})
    assert result.metrics["wave_speed"] == pytest.approx(-math.log(0.4), abs=0.05)
    assert "front_reached_edge" in codes(result)


def test_a_barely_fat_tail_is_not_taken_for_a_constant_speed(measure):
    def regime(shape):
        seeds = {"kernel": "exp_power", "scale": 0.5, "shape": shape}
        result = measure("model: ide_allee", sigma=0, steps=30, dispersal={"seeds": seeds})
        return result.metrics["front_regime"], result.metrics["wave_speed"] is None

    assert regime(0.97) == ("accelerating", True)
    assert regime(1) == ("constant", False)


def test_a_lattice_front_moves_a_site_a_step_at_most(measure):
    spec = SWITCH.replace("laplace, scale: 1", "neighbours, fraction: 0.5").replace(
        "extent: [-120, 120], dx: 0.01", "shape: [9, 121]"
    )
    result = measure(spec, A=0.1, initial={"N": {"shape": "point"}}, metrics=["wave_speed"])
    assert result.metrics["wave_speed"] == pytest.approx(1)


def test_an_automaton_has_a_front(measure):
    changes = {"space": {"shape": [10, 200], "boundary": "absorbing"}, "h_x": 1, "d_x": 0}
    start = {"native": "abs(x - 100) < 3", "invader": 0}
    metrics = measure(
        "model: ca_competition", initial=start, metrics=["wave_speed"], steps=30, **changes
    ).metrics
    # A single file of sites advances by 1 a step, and sideways growth can only add to that.
    assert 1 < metrics["wave_speed"] < 3
    assert metrics["front_regime"] == "constant"


def test_a_coarse_grid_is_warned_of_and_convergence_shows_its_error(measure, codes):
    def run(dx):
        return measure(
            "model: ide_allee", p=0, sigma=0.8, metrics=["convergence"], space={"dx": dx}
        )

    coarse, half, fine = run(0.5), run(0.25), run(0.05)
    assert {"coarse_grid", "not_converged"} <= set(codes(coarse))
    assert not fine.warnings
    [change] = [row for row in coarse.metrics["convergence"] if row["metric"] == "wave_speed"]
    assert change["dx"] == half.metrics["wave_speed"] - coarse.metrics["wave_speed"]
    assert change["extent"] == pytest.approx(0, abs=1e-9)
