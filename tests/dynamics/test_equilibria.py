import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013

from popsim.analysis.dynamics import LocalSystem
from popsim.dynamics.fixed_points import equilibria


@pytest.fixture(scope="session")
def solve(experiment):
    def measure(text):
        measured = equilibria(experiment(text))
        json.dumps(measured.values, allow_nan=False)
        return measured.values.get("equilibria"), [notice.code for notice in measured.notices]

    return measure


def states(found):
    return np.array([list(point["state"].values()) for point in found])


def exactly(values):
    return approx(np.array(values), rel=1e-10, abs=0)


def test_pollen_limitation_gives_a_threshold_between_two_stable_states(solve):
    found, codes = solve("model: ide_allee")
    low, high = sorted(np.roots([1, -0.85, 0.15 * 0.35]))
    assert states(found) == exactly([[0], [low], [high]])
    assert [point["stable"] for point in found] == [True, False, True]
    assert not codes


@given(size=st.floats(-6, 9), share=st.floats(-6, -0.001))
def test_the_allee_flow_has_its_three_equilibria_and_slopes_at_any_scale(solve, size, share):
    K, a = 10**size, 10 ** (size + share)
    found, codes = solve(f"model: ode_allee\nparams: {{K: {K}, a: {a}}}")
    assert states(found) == exactly([[0], [a], [K]])
    slopes = [-0.1, 0.1 * (1 - a / K), -0.1 * (K / a - 1)]
    assert np.array([p["eigenvalues"] for p in found]) == exactly([[[s, 0]] for s in slopes])
    assert not codes


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), n=st.integers(2, 4), form=st.sampled_from(["next", "rate"]))
def test_every_feasible_community_is_found_whatever_its_units(solve, declared, seed, n, form):
    random = np.random.default_rng(seed)
    effects, rates = random.uniform(-0.3, 1.2, (n, n)), random.uniform(-0.2, 1.5, n)
    np.fill_diagonal(effects, 1)
    units = 10 ** random.uniform(-4, 6, n)
    equations = {}
    for i in range(n):
        growth = f"({rates[i]}" + "".join(f" - {effects[i, j]} * N{j} / K{j}" for j in range(n))
        equations[f"N{i}"] = f"N{i} * {'exp' * (form == 'next')}{growth})"
    expected = []
    for face in map(np.array, itertools.product([False, True], repeat=n)):
        state = np.zeros(n)
        state[face] = np.linalg.solve(effects[np.ix_(face, face)], rates[face])
        if (state >= 0).all():
            expected.append((state * units).tolist())
    found, _ = solve(declared(equations, {f"K{j}": units[j] for j in range(n)}, form))
    assert states(found) == approx(np.array(sorted(expected)), rel=1e-8, abs=0)


def test_a_delay_adds_its_eigenvalue(solve):
    (_, full), _ = solve("model: ide_seed_bank")
    S = math.log(15)
    assert full["state"]["U"] == approx(S / 15, rel=1e-12)
    q = (S - 1) / 1.5
    expected = sorted(np.roots([1, q, q * 0.5]), key=lambda value: -value.imag)
    assert [complex(*pair) for pair in full["eigenvalues"]] == approx(expected, rel=1e-10)


@pytest.mark.parametrize(("sequential", "stable"), [(0, False), (1, True)])
def test_coexistence_is_stable_only_if_predators_eat_the_new_prey(solve, sequential, stable):
    found, _ = solve(f"model: cml_predator_prey\nparams: {{sequential: {sequential}}}")
    assert states(found) == exactly([[0, 0], [0.01, 0], [2 / 3, 0.985], [1, 0]])
    assert found[2]["stable"] is stable


def test_equal_species_of_the_mean_field_coexist_at_one_isolated_point(solve):
    found, codes = solve("model: mean_field_competition")
    assert [point["stable"] for point in found] == [False, False, True, False]
    assert states(found)[2] == approx([0.360634, 0.360634], abs=5e-7)
    assert not codes


def test_a_switch_in_the_equations_is_analysed_after_it_has_thrown(solve):
    found, _ = solve(
        "model: mean_field_competition\nparams: {d_x: 0.1, i_y: 0.2, invasion_start: 60}"
    )
    assert states(found)[-1] == approx([0.4816, 0.3739], abs=5e-5)


@pytest.mark.parametrize("K", [1, 1e6])
def test_a_line_of_equilibria_is_one_notice_and_its_ends(solve, declared, K):
    rates = {"N": "N * (1 - (N + P) / K)", "P": "2 * P * (1 - (N + P) / K)"}
    found, codes = solve(declared(rates, {"K": K}, "rate"))
    assert states(found) == exactly([[0, 0], [0, K], [K, 0]])
    assert codes.count("equilibria_not_isolated") == 1


@pytest.mark.parametrize(
    ("form", "equation", "expected"),
    [
        ("next", "where(N > 0.2, 1, 0)", [0, 1]),
        ("next", "where(N > 0.2, 0.1, 0.9)", []),
        ("next", "N * exp(-N)", [0]),  # rounds to N below 1e-16
        ("next", "N + 1 / (1 + N)", []),  # rounds to N above 1e8
        ("rate", "N * exp(-N)", [0]),  # underflows above 745
        ("rate", "1 / (N - 1)", []),
        ("rate", "N^60 / (1 + N^60) - N / 2", [0, 1, 2]),
    ],
)
def test_steps_poles_and_round_off_give_no_false_roots(solve, declared, form, equation, expected):
    found, codes = solve(declared({"N": equation}, {}, form))
    assert states(found).ravel() == exactly(expected)
    assert "equilibria_not_isolated" not in codes


@pytest.mark.parametrize(("sigma", "count"), [(1.2041666, 3), (0.85**2 / 0.6, 2), (1.2041667, 1)])
def test_roots_are_counted_right_on_both_sides_of_a_fold_and_on_it(solve, sigma, count):
    found, codes = solve(f"model: ide_allee\nparams: {{sigma: {sigma}}}")
    assert len(found) == count
    assert codes == ["neutral_equilibrium"] * (count == 2)


def test_states_outside_a_range_or_a_check_are_left_out(solve, declared):
    spec = json.loads(declared({"N": "sin(N)"}, {}, "rate", {"N": {"max": 10}}))
    assert states(solve(json.dumps(spec))[0]).ravel() == exactly(np.pi * np.arange(4))
    spec["model"]["checks"] = {"square": {"value": "N^2", "max": 20}}
    assert states(solve(json.dumps(spec))[0]).ravel() == exactly([0, np.pi])


def test_endlessly_many_equilibria_are_not_passed_off_as_all(solve, declared):
    assert "search_incomplete" in solve(declared({"N": "sin(N)"}, {}, "rate"))[1]


def test_variables_without_a_minimum_have_negative_equilibria(solve, declared):
    rates = {"u": "10 * (v - u)", "v": "u * (28 - w) - v", "w": "u * v - 8 / 3 * w"}
    found, _ = solve(declared(rates, {}, "rate", {key: {"min": None} for key in rates}))
    c = math.sqrt(72)
    assert states(found) == exactly([[-c, -c, 27], [0, 0, 0], [c, c, 27]])


def test_an_infinite_slope_has_no_eigenvalue(solve, declared):
    (zero, _), codes = solve(declared({"N": "2 * sqrt(N)"}, {}))
    assert zero == {"state": {"N": 0}, "stable": False, "eigenvalues": []}
    assert codes == ["no_eigenvalues"]


@pytest.mark.parametrize(
    ("spec", "code", "named"),
    [
        ("model: ca_competition", "no_equations", "mean-field"),
        ("model: ode_allee\nparams: {a: 20 + t}", "varies_in_time", "a changes"),
        ("model: ode_allee\nparams: {a: 'where(t > 5, 20, 30)'}", "varies_in_time", "a changes"),
        ("model: ide_allee\nparams: {r: 2 + x / 100}", "varies_in_space", "spatial: true"),
        ("model: cml_allee\nparams: {D: x / 100}", "varies_in_space", "D differs"),
        ("model: cml_allee\nparams: {r: 'lognormal(0, 0.1)'}", "random_model", "r is random"),
        (
            "model: {state: N, next: {N: 'where(sin(t) > 0, N, 1)'}}\ninitial: {N: 1}",
            "varies_in_time",
            "The model changes",
        ),
    ],
)
def test_a_model_without_one_fixed_rule_is_refused_with_the_reason(experiment, spec, code, named):
    measured = equilibria(experiment(spec))
    [notice] = measured.notices
    assert (measured.values, notice.code) == ({}, code)
    assert named in notice.message


def test_the_local_system_gives_growth_curves_and_orbits(experiment):
    system = LocalSystem.of(experiment("model: ide_seed_bank"))
    U = np.linspace(0, 1, 5)[:, None]
    assert system(U) == approx(15 * U * np.exp(-15 * U))
    first, second = itertools.islice(system.iterate(U), 2)
    S = 10 * (first + 0.5 * U)
    assert second == approx(S * np.exp(-S))
