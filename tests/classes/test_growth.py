"""Growth rates, speeds, equilibria and bifurcations of models with classes, against theory."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from pytest import approx  # noqa: PT013
from scipy import integrate, linalg, optimize

from popsim.dynamics.continuation.diagram import bifurcations
from popsim.dynamics.fixed_points import equilibria
from popsim.dynamics.speed import linear_speed
from popsim.metrics.growth import growth_rates
from popsim.spec.vary import vary

LINE = "space: {extent: [-20, 20], dx: 0.25}"


@pytest.fixture(scope="session")
def growth(experiment):
    def find(spec, options="{}"):
        [found] = growth_rates(experiment(f"{spec}\nmetrics: {{growth_rate: {options}}}"))
        return found

    return find


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def least_ratio(growth, limit):
    options = {"xatol": 1e-10}
    return optimize.minimize_scalar(
        lambda s: growth(s) / s, bounds=(1e-3, limit), options=options
    ).fun


def codes(found):
    return [notice.code for notice in found.notices]


@settings(max_examples=20)
@given(arrays(float, (3, 3), elements=st.floats(0.01, 5)))
def test_the_two_lists_are_the_leading_eigenvectors(growth, plant, matrix):
    values = growth(f"{plant[0]}params: {{T: {matrix.tolist()}, F: 0}}").values
    rate, w, v = (
        np.array(values[k]) for k in ("growth_rate", "stable_structure", "reproductive_value")
    )
    assert rate == approx(radius(matrix), rel=1e-12)
    assert_allclose([matrix @ w, v @ matrix], [rate * w, rate * v], 1e-9)
    assert (w.sum(), v @ w) == approx((1, 1))


def test_a_life_cycle_of_fixed_length_has_its_positive_root(growth, plant):
    found = growth(plant[0] + "params: {T: [[0, 0, 0], [0.5, 0, 0], [0, 0.8, 0]]}")
    assert found.values["growth_rate"] == approx(2)
    assert found.values["stable_structure"] == approx(np.array([1, 0.25, 0.1]) / 1.35)


def test_parts_that_grow_equally_fast_have_no_one_structure(growth, plant):
    found = growth(plant[0] + "params: {T: 1.5 * (stage == from(stage)), F: 0}")
    assert (found.values["growth_rate"], codes(found)) == (approx(1.5), ["no_stable_structure"])
    assert "stable_structure" not in found.values


@pytest.mark.parametrize("cells", [60, 400])
def test_an_integral_projection_model_has_its_gaussian_solution(growth, cells):
    found = growth(f"""
model:
  classes: {{z: {{from: -8, to: 12, cells: {cells}}}}}
  state: {{N: {{over: z}}, B: a seed bank that is never filled}}
  next: {{N: "1.1 * normal_density(z, 1 + 0.5 * from(z), 0.9) @ N", B: 0.5 * B}}
initial: {{N: 1, B: 1}}""").values
    z, shares = -8 + (np.arange(cells) + 0.5) * 20 / cells, np.array(found["stable_structure"][:-1])
    assert found["growth_rate"] == approx(1.1, rel=1e-10)
    assert (shares @ z, shares @ (z - 2) ** 2) == approx((2, 0.81 / 0.75), rel=1e-8)


PREY = """
model:
  state: [N, P, Q]
  rate: {N: N * (1 - N / 3 - P), P: 0.2 * Q - 0.5 * P, Q: 0.4 * N * P - 0.3 * Q}
initial: {N: 1, P: 1, Q: 1}"""


@pytest.mark.parametrize(
    ("spec", "options", "rate"),
    [
        ("model: ode_allee\nparams: {r: 0.1}", "{}", -0.1),
        (PREY, "{}", 1),
        (PREY, "{variable: P}", -0.4 + math.sqrt(0.01 + 0.24)),
        (PREY.replace("N * (1 - N / 3 - P)", "6 - 2 * N - N * P"), "{}", 0.1),
        ('model: {state: N, next: {N: "N + lag(N, 1)"}}\ninitial: {N: 1}', "{}", (1 + 5**0.5) / 2),
        ('model: {state: N, rate: {N: "exp(1) * lag(N, 1)"}}\ninitial: {N: 1}', "{}", 1),
        (
            'model: {state: N, next: {N: "binomial(poisson(3 * N), 0.5)"}}\ninitial: {N: 1}',
            "{}",
            1.5,
        ),
        ('model: {state: N, rate: {N: "(0.2 + sin(t / 3)) * N"}}\ninitial: {N: 1}', "{}", 0.2),
        (
            'model: {state: N, next: {N: "2 * exp(sin(t)) * N"}}\ninitial: {N: 1}',
            "{steps: 7000}",
            2,
        ),
    ],
)
def test_any_model_has_a_growth_rate(growth, spec, options, rate):
    found = growth(spec, options)
    assert (found.values["growth_rate"], codes(found)) == (approx(rate, rel=1e-7), [])


@pytest.mark.parametrize(
    ("equation", "code"),
    [
        ("1 + N / 2", "no_empty_state"),
        ("sqrt(N)", "no_eigenvalues"),
        ("(1 + t / 100) * N", "varies_in_time"),
        ("(1 + x / 100) * N", "varies_in_space"),
        ("(1 + x / 100) * lognormal(0, 1) * N", "varies_in_space"),
    ],
)
def test_a_growth_rate_that_does_not_exist_is_null(growth, equation, code):
    found = growth(f'model: {{state: N, next: {{N: "{equation}"}}}}\ninitial: {{N: 1}}\n{LINE}')
    assert (found.values, codes(found)) == ({}, [code])


def test_good_and_bad_years_give_the_geometric_mean_and_its_error(growth, plant):
    survival, fertility = plant[1:]
    spec = plant[0].replace(
        "T @ N + disperse(F @ N, seeds)", "shared(lognormal(-0.1, 0.4)) * ((T + F) @ N)"
    )
    found = growth(spec.replace("space: none", LINE), "{steps: 20000}").values
    expected = radius(survival + fertility) * math.exp(-0.1)
    assert found["growth_rate_error"] == approx(expected * 0.4 / math.sqrt(16_000), rel=0.3)
    assert abs(found["growth_rate"] - expected) < 3 * found["growth_rate_error"]
    assert found["stable_structure"] == approx(growth(plant[0]).values["stable_structure"])


def test_on_a_patch_the_rate_is_that_of_the_whole_matrix(growth, plant, laplace):
    spec, survival, fertility = plant
    found = growth(
        spec.replace("space: none", "space: {extent: [0, 3], dx: 0.1}"), "{spatial: true}"
    )
    matrix = np.kron(survival, np.eye(30)) + np.kron(fertility, laplace(np.arange(30) / 10))
    values, lefts, rights = linalg.eig(matrix, left=True)
    v, w = (np.abs(each[:, values.real.argmax()]).reshape(3, 30) for each in (lefts, rights))
    assert found.values["growth_rate"] == approx(values.real.max(), rel=1e-9)
    assert_allclose(found.values["stable_structure"], w.sum(axis=1) / w.sum(), 1e-7)
    worth = (v * w).sum(axis=1) / w.sum(axis=1) * w.sum() / (v * w).sum()
    assert_allclose(found.values["reproductive_value"], worth, 1e-7)


DIFFUSING = """
model:
  classes: {stage: 2}
  state: {N: {over: stage}}
  params: {Q: [[-1, 2], [0.5, -0.3]], D: [0.1, 1]}
  rate: {N: "Q @ N - N * sum(N) + diffuse(N, D)"}
initial: {N: {shape: block, width: 1}}
"""
RATES, SPREAD = np.array([[-1, 2], [0.5, -0.3]]), np.diag([0.1, 1])


def test_stages_that_diffuse_unequally(growth, experiment):
    patch = growth(DIFFUSING + "space: {extent: [0, 5], cells: 100}", "{spatial: true}").values
    bend = (40 * math.sin(math.pi / 200)) ** 2
    assert patch["growth_rate"] == approx(np.linalg.eigvals(RATES - bend * SPREAD).max(), rel=1e-8)
    speed = least_ratio(lambda s: np.linalg.eigvals(RATES + s * s * SPREAD).max(), 5)
    assert linear_speed(experiment(DIFFUSING + LINE)).values["linear_speed"] == approx(speed)


def test_a_delay_of_classes_can_be_varied(experiment):
    """Each class is Hutchinson's equation, and the quicker one gives way first."""
    spec = """
    model:
      classes: {stage: 2}
      state: {N: {over: stage}}
      params: {r: [1, 2], tau: 0.5}
      rate: {N: "r * N * (1 - lag(N, tau))"}
    initial: {N: 0.5}
    metrics: {bifurcations: {vary: tau, range: [0.1, 1]}}
    """
    points = bifurcations(experiment(spec)).values["bifurcations"]
    assert {point["type"] for point in points} == {"hopf"}
    assert_allclose([point["value"] for point in points], math.pi / 4, 1e-7)


def test_rates_far_quicker_than_the_seasons(growth, experiment):
    spec = DIFFUSING.replace("Q @ N", "(Q + w * W) @ N").replace("D: [0.1, 1]", "D: [0.1, 1], @")
    spec = spec.replace("1], @", '1], W: [[-9, 4], [9, -3]], w: "1 + 0.95 * sin(2 * pi * t / 365)"')

    def yearly(s):
        """By the share of the first stage, which soon forgets its start."""

        def change(y, t):
            seasonal = (1 + 0.95 * math.sin(2 * math.pi * t / 365)) * np.array([[-9, 4], [9, -3]])
            rates = (RATES + seasonal + s * s * SPREAD) @ [y[0], 1 - y[0]]
            return rates[0] - y[0] * rates.sum(), rates.sum()

        path = integrate.odeint(change, [0.5, 0], [-50, 0, 365], rtol=1e-11, mxstep=10**6)
        return (path[2, 1] - path[1, 1]) / 365

    assert growth(spec).values["growth_rate"] == approx(yearly(0), rel=2e-6)
    speed = linear_speed(experiment(spec + LINE)).values["linear_speed"]
    assert speed == approx(least_ratio(yearly, 5), rel=2e-6)


def test_the_speed_of_stages_in_a_cycle_of_years(experiment, plant):
    spec, survival, fertility = plant
    spec = spec.replace("space: none", LINE).replace("F @ N", "year * F @ N")
    spec = spec.replace("  params:", '  params:\n    year: "where(mod(t, 3) == 0, 2, 0.1)"')

    def growth(s):
        good, bad = (survival + year * fertility / (1 - s * s) for year in (2, 0.1))
        return math.log(radius(bad @ bad @ good)) / 3

    found = linear_speed(experiment(spec))
    assert (found.values["linear_speed"], codes(found)) == (approx(least_ratio(growth, 0.999)), [])


@pytest.mark.parametrize("season", ["1 + cos(2 * pi * t / 3)", "2 * (mod(t, 3) < 1.234)"])
def test_the_speed_under_seasons_in_continuous_time(experiment, season):
    spec = DIFFUSING.replace("[[-1, 2]", f'[[-1, "2 * ({season})"]') + LINE

    def growth(s):
        def rates(t, flat):
            forcing = 1 + np.cos(2 * np.pi * t / 3) if "cos" in season else 2 * is_summer
            matrix = RATES * [[1, forcing], [1, 1]] + s * s * SPREAD
            return (matrix @ flat.reshape(2, 2)).ravel()

        state = np.eye(2).ravel()
        for is_summer, span in ((1, (0, 1.234)), (0, (1.234, 3))):  # noqa: B007
            state = integrate.solve_ivp(rates, span, state, "DOP853", rtol=1e-11, atol=1e-13).y[
                :, -1
            ]
        return math.log(radius(state.reshape(2, 2))) / 3

    assert linear_speed(experiment(spec)).values["linear_speed"] == approx(least_ratio(growth, 3))


def test_an_invader_meets_a_resident_that_follows_the_seasons(experiment):
    spec = f"""
model:
  state: [U, V]
  dispersal: {{k: {{kernel: gaussian, sd: 1}}}}
  next: {{U: "disperse(9 * U / (1 + U + V), k)", V: "(2 + 2 * mod(t, 2)) * V / (1 + V + U)"}}
initial: {{U: {{shape: block, width: 1}}, V: 1}}
{LINE}"""
    # Over a period the resident's own factors multiply to 1, so the invader's do to 81 / 8.
    assert linear_speed(experiment(spec)).values["linear_speed"] == approx(math.log(81 / 8) ** 0.5)


@pytest.mark.parametrize("ages", [3, 30])
def test_the_equilibrium_of_an_age_structure_has_a_net_reproduction_of_1(experiment, ages):
    found = equilibria(
        experiment(f"""
model:
  classes: {{age: {ages}}}
  state: {{N: {{over: age}}}}
  next: {{N: "(0.8 * (age == from(age) + 1)) @ N + (age == 0) * sum(N) / (1 + sum(N) / 500)"}}
initial: {{N: {{0: 1}}}}""")
    )
    survivors = 0.8 ** np.arange(ages)
    empty, full = found.values["equilibria"]
    assert (empty["stable"], full["stable"], codes(found)) == (False, True, [])
    assert_allclose(full["state"]["N"], 500 * (1 - 1 / survivors.sum()) * survivors, 1e-10)


def test_a_search_among_many_patches_says_what_it_leaves_out(experiment):
    spec = """
model:
  classes: {patch: 12}
  state: {N: {over: patch}}
  rate: {N: N * (N - 0.3) * (1 - N) + 0.001 * (sum(N) / 12 - N)}
initial: {N: 1}"""
    found = equilibria(experiment(spec))
    assert "search_incomplete" in codes(found)
    assert {"N": approx([1] * 12)} in [point["state"] for point in found.values["equilibria"]]
    assert codes(equilibria(experiment(spec.replace("12", "600")))) == ["too_many_classes"]


@pytest.mark.parametrize("spatial", [False, True])
def test_a_bifurcation_along_one_entry(experiment, plant, laplace, spatial):
    search = f"{{vary: params.F.seed.adult, range: [1, 6], spatial: {spatial}, slices: 2}}"
    spec = plant[0].replace("space: none", "space: {extent: [0, 4], dx: 0.25}")
    [point] = bifurcations(experiment(f"{spec}metrics: {{bifurcations: {search}}}")).values[
        "bifurcations"
    ]
    kept = radius(laplace(np.arange(16) / 4)) if spatial else 1
    assert (point["type"], point["state"]) == ("transcritical", {"N": [0, 0, 0]})
    assert point["value"] == approx(0.8 * 0.5 * 0.2 / (0.1 * 0.3) / kept)


def test_a_threshold_and_an_exponent(measure, experiment, plant):
    search = {"vary": "params.T.2.2", "range": [0, 0.9], "test": "growth_rate > 1"}
    changes = {
        "F.0.2": 4,
        "steps": 300,
        "metrics": {"growth_rate": {}, "threshold": search, "lyapunov": {}},
    }
    metrics = measure(
        plant[0], **{k.replace("F.", "params.F."): v for k, v in changes.items()}
    ).metrics
    assert metrics["threshold"] == approx(1 - 4 * 0.03 / 0.4, abs=1e-6)
    _, full = equilibria(vary(experiment(plant[0]), {("params", "F", 0, 2): 4})).values[
        "equilibria"
    ]
    assert metrics["lyapunov"] == approx(math.log(math.hypot(*full["eigenvalues"][0])), rel=1e-6)
