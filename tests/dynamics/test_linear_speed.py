import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013
from scipy.special import ndtr

from popsim.dynamics.speed import linear_speed

LINE, PLANE = {"extent": [-20, 20], "dx": 0.5}, {"extent": [[-5, 5], [-5, 5]], "dx": 0.5}
BLOCK = {"shape": "block", "value": 0.5, "width": 1}
GAUSSIAN = {"kernel": "gaussian", "sd": 1}
BEVERTON_HOLT = {"N": "disperse(R * N / (1 + N), k)"}
COMPETITION = {
    "N": "disperse(2 * N / (1 + N + 0.5 * P), k)",
    "P": "disperse(3 * P / (1 + P + 0.5 * N), k)",
}


@pytest.fixture(scope="session")
def speed(experiment, declared):
    def measure(equations, params=None, kernel=GAUSSIAN, form="next", other=GAUSSIAN, **spec):
        spec = {"space": LINE, "initial": dict.fromkeys(equations, BLOCK), **spec}
        kernels = {"k": kernel, "other": other}
        text = declared(equations, params or {}, form, kernels=kernels, **spec)
        measured = linear_speed(experiment(text))
        return measured.values.get("linear_speed"), [notice.code for notice in measured.notices]

    return measure


def least(growth, highest):
    s = np.linspace(0, highest, 200_001)[1:-1]
    return approx((growth(s) / s).min(), rel=1e-8)


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("model: ide_allee\nparams: {sigma: 0, p: 0}", 0.906930),
        ("model: ide_seed_bank\nparams: {A: 6, B: 0}", 3.491093),
        ("model: ide_seed_bank\nparams: {A: 2, B: 0.5}", 2.095842),
    ],
)
def test_the_built_in_models_have_their_reference_speeds(experiment, spec, expected):
    measured = linear_speed(experiment(spec))
    assert (measured.values, measured.notices) == ({"linear_speed": approx(expected, abs=5e-7)}, ())


@settings(max_examples=30)
@given(
    growth=st.floats(1e-4, 10), size=st.floats(-3, 4), wind=st.floats(-3, 3), plane=st.booleans()
)
def test_a_gaussian_front_moves_at_its_exact_speed_plus_the_wind(speed, growth, size, wind, plane):
    sd = 10**size
    kernel = {"kernel": "gaussian", "sd": sd, "shift": [wind * sd, sd] if plane else wind * sd}
    found = speed(BEVERTON_HOLT, {"R": math.exp(growth)}, kernel, space=PLANE if plane else LINE)
    assert found == (approx(sd * (math.sqrt(2 * growth) + wind), abs=1e-9 * sd), [])


def test_a_laplace_front_is_faster_in_the_plane(speed):
    kernel = {"kernel": "laplace", "scale": 1}
    assert speed(BEVERTON_HOLT, {"R": 2}, kernel) == (approx(1.898985, abs=5e-7), [])
    expected = least(lambda s: np.log(2 / (1 - s * s) ** 1.5), 1)
    assert speed(BEVERTON_HOLT, {"R": 2}, kernel, space=PLANE) == (expected, [])


def test_a_bounded_kernel_has_its_speed(speed):
    found = speed(BEVERTON_HOLT, {"R": 5}, {"kernel": "tophat", "radius": 1})
    assert found == (least(lambda s: np.log(5 * np.sinh(s) / s), 30), [])


@pytest.mark.parametrize(
    ("space", "along"),
    [
        ({"shape": [9]}, 1),
        ({"shape": [9, 9]}, 0.5),
        ({"shape": [9, 9], "neighbourhood": "moore"}, 0.75),
    ],
)
def test_a_lattice_front_moves_at_most_a_site_a_step(speed, space, along):
    kernel = {"kernel": "neighbours", "fraction": 0.6}
    expected = least(lambda s: np.log(1.5 * (1 + 0.6 * along * (np.cosh(s) - 1))), 10)
    assert speed(BEVERTON_HOLT, {"R": 1.5}, kernel, space=space) == (expected, [])
    assert speed(BEVERTON_HOLT, {"R": 20}, kernel, space=space) == (approx(1, abs=1e-9), [])


@pytest.mark.parametrize("shape", [[9], [9, 9]])
def test_a_kernel_on_a_lattice_jumps_whole_sites(speed, shape):
    sites = np.arange(-8, 9)
    weights = ndtr((0.5 - abs(sites)) / 0.4) - ndtr((-0.5 - abs(sites)) / 0.4)
    expected = least(lambda s: np.log(2 * np.exp(s[:, None] * sites) @ weights), 6)
    found = speed(BEVERTON_HOLT, {"R": 2}, {**GAUSSIAN, "sd": 0.4}, space={"shape": shape})
    assert found == (expected, [])


def test_a_flow_has_a_speed_for_each_unit_of_time(speed):
    rates = {"N": "0.5 * N * (1 - N) + 2 * (disperse(N, k) - N)"}
    expected = least(lambda s: 0.5 + 2 * (np.exp(s * s / 2) - 1), 3)
    assert speed(rates, form="rate", dt=0.1) == (expected, [])


def test_stages_with_a_kernel_each_spread_together(speed):
    stages = {"J": "disperse(6 * A / (1 + A), k)", "A": "disperse(0.3 * J, other) + 0.5 * A"}

    def growth(s):
        return np.log(0.25 + np.sqrt(0.0625 + 1.8 * np.exp(s * s / 2) / (1 - (s / 4) ** 2)))

    assert speed(stages, other={"kernel": "laplace", "scale": 0.25}) == (least(growth, 4), [])


def test_a_product_of_the_population_keeps_up_with_it(speed):
    equations = {"litter": "0.5 * litter + N", "N": BEVERTON_HOLT["N"]}
    assert speed(equations, {"R": 2}) == (approx(math.sqrt(2 * math.log(2))), [])


def test_a_fat_tailed_stage_counts_though_only_crowds_produce_it(speed):
    equations = {"N": "disperse(2 * N / (1 + N), k) + F", "F": "disperse(0.1 * N^2, other)"}
    assert speed(equations, other={"kernel": "cauchy", "scale": 1}) == (None, ["fat_tails"])


def test_the_slower_competitor_has_a_speed_only_into_its_settled_rival(speed):
    assert speed(COMPETITION) == (None, ["several_fronts"])
    front = {"wave_speed": {"variable": "P"}}
    assert speed(COMPETITION, metrics=front) == (approx(math.sqrt(2 * math.log(3))), [])
    # N settles at 1, which halves P's growth. P then thins N out, and so may push its own front.
    found = speed(COMPETITION, metrics=front, initial={"N": 0.1, "P": BLOCK})
    assert found == (approx(math.sqrt(2 * math.log(2))), ["may_be_pushed"])


def test_a_predator_spreads_through_prey_at_its_capacity(speed):
    rates = {"P": "3 * N * P - P + disperse(P, k) - P", "N": "N * (1 - N) - N * P"}
    found = speed(rates, form="rate", initial={"N": 0.2, "P": BLOCK})
    assert found == (least(lambda s: 1 + np.exp(s * s / 2), 3), [])
    assert speed(rates, form="rate") == (None, ["no_growth_when_rare"])


def test_a_resident_that_cycles_gives_no_speed(speed):
    equations = {"P": "disperse(2 * N * P, k)", "N": "N * exp(2.3 * (1 - N) - P)"}
    assert speed(equations, initial={"N": 0.2, "P": BLOCK}) == (None, ["no_steady_resident"])


@pytest.mark.parametrize(
    ("equation", "R", "spec", "code"),
    [
        ("disperse(R * N * (1 + 3 * N) * exp(-N), k)", 2, {}, "may_be_pushed"),
        ("disperse(R * N / (1 + N), k)", 2, {"floor": 1e-9}, "idealised_speed"),
    ],
)
def test_a_speed_that_the_true_front_may_not_keep_has_a_notice(speed, equation, R, spec, code):
    assert speed({"N": equation}, {"R": R}, **spec) == (approx(math.sqrt(2 * math.log(R))), [code])


@pytest.mark.parametrize(
    ("equation", "code"),
    [
        ("disperse(0.9 * N, k)", "no_growth_when_rare"),
        ("disperse(N / (1 + N), k)", "no_growth_when_rare"),
        ("2 * N / (1 + N)", "no_dispersal"),
        ("disperse(2 * N / (1 + N), k) + 0.1", "no_empty_state"),
        ("disperse(sqrt(N), k)", "no_eigenvalues"),
        ("disperse(3 * N / (1 + N), k) - N", "not_positive"),
        ("disperse(2 * N / (1 + N), k) + disperse(saturation(N, 1)^2, other)", "fat_tails"),
    ],
)
def test_there_is_no_number_where_the_theory_does_not_hold(speed, equation, code):
    assert speed({"N": equation}, other={"kernel": "cauchy", "scale": 1}) == (None, [code])


@pytest.mark.parametrize(
    ("spec", "code"),
    [
        ("model: ide_allee", "no_growth_when_rare"),
        ("model: cml_allee", "no_growth_when_rare"),
        ("model: ide_allee\nparams: {sigma: 0}", "fat_tails"),
        ("model: ide_seed_bank\nspace: none", "no_dispersal"),
        ("model: ide_seed_bank\nparams: {A: 10 + x}", "varies_in_space"),
        ("model: ca_competition", "no_equations"),
    ],
)
def test_built_in_models_without_a_linear_speed_say_why(experiment, spec, code):
    measured = linear_speed(experiment(spec))
    assert (measured.values, [notice.code for notice in measured.notices]) == ({}, [code])
