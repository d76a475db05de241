"""The integrator against exact solutions and SciPy's solvers."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx  # noqa: PT013
from scipy import stats
from scipy.integrate import solve_ivp

import popsim
from popsim.engine.flows import stiff
from popsim.engine.flows.integrator import dop853
from popsim.engine.flows.integrator import job as names
from popsim.engine.flows.integrator.methods import program

# One model, and so one compilation, for many cases.
GROWTH = """
model:
  state: [N]
  params: {r: 0, crowding: 0, season: 0, harvest: 0, phase: 95, width: 0, bell: 0}
  let:
    culled: where(abs(t - phase) < width, 1 / width, 0) + bell * exp(-((t - phase) * bell)^2)
  rate: {N: N * (r - crowding * N + season * sin(t) - culled) - harvest}
initial: {N: 1}
"""
COMMUNITY = """
model:
  state: [A, B]
  params: {a: 1, b: 1, c: 1, d: 1, fast: 1}
  rate: {A: fast * A * (a - A - b * B), B: B * (c * A - d + 0.3 * cos(t))}
initial: {A: 0.5, B: 0.25}
steps: 20
"""
THRESHOLD = """
model: {state: [N], params: {h: 2}, rate: {N: "N * (1 - N) - where(N > 0.5, h, 0)"}}
initial: {N: 0.1}
"""


def one_step(transport, z):
    """A step of y' = z y from 1, by the table. Gives the work vectors."""
    table, vectors = program(transport), np.zeros(names.VECTORS, complex)
    vectors[[names.START, names.SLOPES]] = 1, z
    for row in range(table["parts"][names.DENSE + 1]):
        source, terms = table["sources"][row], slice(*table["first_terms"][row : row + 2])
        total = table["weights"][terms] @ vectors[table["summed"][terms]]
        slope = (table["added"][row] + table["shares"][row] * z) * vectors[source]
        vectors[table["targets"][row]] = total if source < 0 else slope
    return vectors


@pytest.mark.parametrize(("transport", "order", "dense_order"), [(False, 8, 7), (True, 4, 3)])
def test_each_explicit_method_has_its_order_and_is_stable_as_far_as_it_says(
    transport, order, dense_order
):
    def errors(z):
        vectors = one_step(transport, z)
        middle = np.polyval(vectors[program(transport)["piece_vectors"]][::-1], 0.5)
        return np.abs([vectors[names.END] - np.exp(z), middle - np.exp(z / 2)])

    assert np.log2(errors(0.4j) / errors(0.2j)) == approx([order + 1, dense_order + 1], abs=0.15)
    reach = program(transport)["stable_step"]
    assert all(abs(one_step(transport, -z)[names.END]) < 1 for z in np.linspace(0.1, reach, 50))


def test_the_coefficients_are_those_that_scipy_has():
    from scipy.integrate import DOP853

    ours = [*dop853.STAGES, dop853.STEP, *dop853.ERRORS, *dop853.DENSE_STAGES, *dop853.DENSE_TERMS]
    theirs = [*DOP853.A[1:], DOP853.B, DOP853.E5, DOP853.E3, *DOP853.A_EXTRA, *DOP853.D]
    assert [row.tolist() for row in ours] == [np.trim_zeros(row, "b").tolist() for row in theirs]


@settings(max_examples=12)
@given(st.lists(st.floats(0.2, 2), min_size=4, max_size=4), st.sampled_from([1, 1e7]))
def test_a_forced_community_follows_scipy_between_steps_whether_stiff_or_not(
    experiment, values, fast
):
    a, b, c, d = values

    def logs(t, state):
        prey, predators = np.exp(state)
        return fast * (a - prey - b * predators), c * prey - d + 0.3 * math.cos(t)

    changes = dict(zip("abcd", values, strict=True)) | {
        "fast": fast,
        "b": b * (0.05 if fast > 1 else 1),
    }
    b = changes["b"]
    changes["c"] = c = min(c, d / a) if fast > 1 else c
    found = popsim.sweep(experiment(COMMUNITY).resolved(), set=changes, jobs=1).series
    exact = solve_ivp(
        logs, (0, 20), np.log([0.5, 0.25]), "LSODA", range(21), rtol=1e-12, atol=1e-12
    )
    assert_allclose([found[f"total_{v}"].ravel() for v in "AB"], np.exp(exact.y), rtol=3e-8)


def test_a_density_keeps_its_digits_down_to_1e_300_and_comes_back(record):
    result = record(GROWTH, season=-345, dt=math.pi / 4, steps=8)
    assert_allclose(result.N, np.exp(345 * (np.cos(result.time) - 1)), rtol=1e-7)
    assert result.N.min() < 1e-299


def test_what_is_left_of_a_cancellation_neither_stalls_nor_goes_negative(record):
    result = record(
        "{model: {state: [X, Y], rate: {X: 1 - X, Y: 1 - X - Y}}, initial: {X: 0, Y: 0}}", steps=400
    )
    assert_allclose(result.Y, result.time * np.exp(-result.time), rtol=1e-8, atol=1e-9)
    assert result.Y.min() == 0
    assert not result.warning_code.size


@pytest.mark.parametrize(
    ("pulse", "loss"), [({"width": 1e-6}, 2), ({"bell": 1e4}, math.sqrt(math.pi))]
)
def test_no_pulse_is_stepped_over(measure, pulse, loss):
    assert measure(GROWTH, **pulse).metrics["final_total_N"] == approx(math.exp(-loss), rel=1e-7)


def test_dt_changes_nothing_but_the_rows(record):
    coarse, fine = (record(COMMUNITY, dt=dt, steps=round(20 / dt)) for dt in (5, 0.125))
    assert fine.A.sel(time=coarse.time).equals(coarse.A)
    for name in ("late_mean_A", "late_min_B", "late_max_B", "final_total_B"):
        assert fine[name] == coarse[name]


def test_means_and_extremes_are_those_of_the_continuous_solution(measure):
    """Each step samples one phase."""
    found = measure(GROWTH, season=1, dt=2 * math.pi, steps=10).metrics
    assert found["late_mean_N"] == approx(math.e * np.i0(1), rel=1e-8)
    assert (found["late_min_N"], found["late_max_N"]) == approx((1, math.e**2), rel=1e-8)


@pytest.mark.parametrize("dt", [0.01, 0.37, 20])
def test_extinction_is_dated_by_the_crossing_of_the_level(measure, dt):
    found = measure(GROWTH, r=-0.5, dt=dt, steps=round(60 / dt)).metrics
    assert found["extinction_step_N"] == math.ceil(2 * math.log(100) / dt)


@pytest.mark.parametrize("space", ["none", {"extent": [0, 3], "dx": 1}])
@pytest.mark.parametrize(("dt", "steps"), [(math.pi / 10, 200), (2 * math.pi, 10)])
def test_a_floor_acts_between_the_steps_too(measure, space, dt, steps):
    """The trough is exp(-20), or 2.06e-9."""
    for floor, lasts in ((3e-9, False), (1.5e-9, True)):
        found = measure(GROWTH, season=-10, floor=floor, dt=dt, steps=steps, space=space).metrics
        assert found["final_mean_N"] == approx(float(lasts), rel=1e-7, abs=0)
        assert found["persists"] == lasts


def test_a_floor_lets_a_variable_be_fed_and_slows_a_pulled_front_as_theory_says(measure):
    spec = """
    model: {state: [N, dead], rate: {N: "N * (1 - N) + diffuse(N, 1)", dead: N^2}}
    space: {extent: [0, 160], dx: 0.25, boundary: reflecting}
    initial: {N: x < 3, dead: 0}
    floor: 1e-4
    steps: 70
    metrics: [wave_speed]
    """
    found = measure(spec).metrics
    assert found["final_mean_dead"] > 1
    # By Brunet and Derrida the speed is 2 - (pi / ln floor)^2, to leading order.
    assert 2 - found["wave_speed"] == approx((math.pi / math.log(1e-4)) ** 2, rel=0.3)


def test_a_solver_that_gives_up_says_so(command):
    done = command("run", "-", "-o", "a.h5", input=THRESHOLD)
    assert done.exit_code == 1
    assert f"error: The solver gave up at t = {math.log(9):.4g}" in done.stderr
    assert "diverged" not in done.stderr + done.stdout
    with popsim.open_result("a.h5") as result:
        assert result.status == "failed"
        assert result.N.values == approx([0.1, 1 / (1 + 9 / math.e), 1 / (1 + 9 / math.e**2)])


def test_one_point_that_fails_leaves_the_others_alone(experiment):
    swept = popsim.sweep(experiment(THRESHOLD).resolved(), set={"sweep.h": [0.09, 2, 0]}, jobs=1)
    assert swept.status.tolist() == ["ok", "failed", "ok"]
    assert_allclose(swept.metrics["final_total_N"], [0.9, np.nan, 1], rtol=1e-9)


def test_a_density_that_truly_goes_negative_is_not_clipped(measure):
    result = measure(GROWTH, harvest=0.08, steps=20)
    assert result.metrics["final_total_N"] == approx(-0.6)
    assert "at step 13" in result.warnings[0]["message"]


@pytest.mark.parametrize(
    "space", [{"extent": [0, 10], "dx": 0.25}, {"extent": [[0, 6], [0, 5]], "dx": 0.25}]
)
def test_a_stiff_reaction_on_a_grid_comes_to_rest(measure, space):
    spec = """
    model:
      state: [N]
      dispersal: {k: {kernel: gaussian, sd: 1}}
      rate: {N: "1e9 * N * (1 - N) + disperse(N, k) - N"}
    initial: {N: 0.5}
    steps: 10
    """
    result = measure(spec, space=space)
    assert (result.status, result.metrics["regime"]) == ("ok", "fixed_point")
    assert result.metrics["final_mean_N"] == approx(1, abs=1e-9)


def test_a_faint_patch_grows_at_its_rate_beside_a_population_at_rest(record):
    """It is far too faint to count in the error, and nothing else would keep the steps short."""
    spec = """
    model: {state: [N], rate: {N: "N * (1 - N) + diffuse(N, D)"}, params: {D: 0}}
    space: {extent: [0, 9], dx: 1, boundary: reflecting}
    initial: {N: "where(x < 3, 1, where(abs(x - 6.5) < 0.1, 1e-60, 0))"}
    steps: 120
    """
    assert record(spec).N[-1, 6] == approx(1e-60 * math.exp(120), rel=1e-3, abs=0)


def test_a_stiff_start_from_nothing_is_not_excused_its_error(measure):
    spec = "{model: {state: {N: {max: 1}}, rate: {N: 1e9 * (1 - N)}}, initial: {N: 0}, dt: 1e9}"
    result = measure(spec)
    assert (result.metrics["final_total_N"], result.warnings) == (approx(1), [])


@pytest.mark.parametrize("space", ["none", {"extent": [0, 3], "dx": 1}])
@pytest.mark.parametrize("at", [0, 7, 100])
def test_an_event_dates_the_extinction_that_it_causes(measure, space, at):
    found = measure(GROWTH, space=space, events=[{"at": at, "multiply": {"N": 1e-3}}]).metrics
    assert (found["extinction_step_N"], found["late_min_N"]) == (at, approx(1e-3))


def test_a_long_chain_starts_from_nothing_at_any_time():
    """Stage k begins as the kth power of time, which is beyond the method's order."""
    stages = [f"S{k}" for k in range(14)]
    rates = {b: f"{a} - {b}" for a, b in zip(["(t > on)", *stages], stages, strict=False)}
    spec = {"model": {"state": stages, "params": {"on": 0}, "rate": rates}}
    spec["initial"] = dict.fromkeys(stages, 0)
    for on in (0, 90):
        found = popsim.run(spec, set={"on": on, "steps": on + 10}).metrics
        assert found["final_total_S13"] == approx(stats.gamma.cdf(10, 14), rel=1e-8)


def test_the_matrix_of_stiff_diffusion_holds_no_noise_for_its_factors_to_fill_in(
    measure, monkeypatch
):
    entries, solver = [], stiff.shifted_solver
    monkeypatch.setattr(stiff, "shifted_solver", lambda m, s: entries.append(m.nnz) or solver(m, s))
    spec = """
model: {state: [N], rate: {N: "N * (1 - N) + diffuse(N, 100)"}}
space: {extent: [[0, 2], [0, 2]], cells: 20, boundary: periodic}
initial: {N: 0.5 + 0.1 * cos(pi * x)}
steps: 30
"""
    assert measure(spec).metrics["final_mean_N"] == approx(1)
    assert max(entries) == 5 * 20**2
