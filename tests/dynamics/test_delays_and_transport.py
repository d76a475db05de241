"""What is worked out from equations with delays in continuous time, `diffuse` or `advect`."""

import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013
from scipy import optimize, special

import popsim
from popsim.dynamics.continuation.diagram import bifurcations
from popsim.dynamics.delays import are_roots, characteristic_roots
from popsim.dynamics.fixed_points import equilibria
from popsim.dynamics.speed import linear_speed

LINE = {"extent": [-20, 20], "dx": 0.5}
BLOCK = {"shape": "block", "width": 4}


def load(rates, params=None, start=0.5, **more):
    model = {"state": list(rates), "params": params or {}, "rate": rates}
    return popsim.load({"model": model, "initial": dict.fromkeys(rates, start)} | more)


def points(rates, key, low, high, space=None, start=0.5):
    options = {"vary": key, "range": [low, high], "spatial": bool(space)}
    run = load(rates, {key: high}, start, space=space or "none", metrics={"bifurcations": options})
    found = bifurcations(run).values["bifurcations"]
    return [(point["type"], point["value"], point.get("wavelength")) for point in found]


@given(st.floats(-30, 3), st.floats(-30, 30).filter(lambda b: abs(b) > 0.01), st.floats(0.05, 3))
@example(-15, 0.5, 1)  # one of the method's own values decays more slowly than any root
def test_the_leading_root_of_one_equation_is_lamberts(own, delayed, tau):
    system = np.array([[[own]], [[delayed]]], float), np.array([0, tau], float)
    values = characteristic_roots(*system)
    [leading, *_] = values[are_roots(values, *system)]
    assert values[0] == leading or values[0].real < 0
    exact = own + special.lambertw(delayed * tau * math.exp(-own * tau)) / tau
    assert leading.real == approx(exact.real, rel=1e-5, abs=1e-7)


def test_only_true_roots_are_listed():
    absent, present = equilibria(load({"N": "N * (1 - lag(N, 1))"})).values["equilibria"]
    assert absent["eigenvalues"] == [[approx(1), 0]]
    roots = np.array(present["eigenvalues"]) @ [1, 1j]
    assert len(roots) >= 4
    assert np.abs(roots + np.exp(-roots)).max() < 1e-5


def test_each_later_pair_of_roots_crosses_too():
    found = points({"N": "N * (1 - lag(N, tau))"}, "tau", 0.1, 10)
    assert found == [("hopf", approx(k * math.pi / 2, rel=1e-9), None) for k in (1, 5)]


def test_a_delay_may_be_a_formula_and_enter_the_equilibrium():
    """Blowflies that die while they mature."""
    rate = "20 * exp(-0.1 * age) * lag(N, age / 2 + age / 2) * exp(-lag(N, age / 2 + age / 2)) - N"

    def phase(age):
        feedback = math.log(20) - 0.1 * age - 1
        return age * math.sqrt(feedback**2 - 1) - math.acos(-1 / feedback)

    expected = [("hopf", optimize.brentq(phase, *ends)) for ends in ((0.1, 5), (5, 9.95))]
    expected.append(("transcritical", 10 * math.log(20)))
    found = points({"N": rate}, "age", 0.5, 35)
    assert [p[:2] for p in (found[0], *found[-2:])] == [
        (k, approx(v, rel=1e-7)) for k, v in expected
    ]


def test_two_delays_and_a_conserved_total():
    rates = {"S": "lag(I, 2) - 3 * S * lag(I, 0.5)", "I": "3 * S * lag(I, 0.5) - lag(I, 2)"}
    endemic = min(equilibria(load(rates)).values["equilibria"], key=lambda it: it["state"]["S"])
    assert endemic["state"] == approx({"S": 1 / 3, "I": 2 / 3})
    roots = np.array(endemic["eigenvalues"]) @ [1, 1j]
    assert np.abs(roots + 2 - np.exp(-roots / 2) + np.exp(-2 * roots)).max() < 1e-4


def delayed_births(s):
    return (s * s - 1 + special.lambertw(2 * math.exp(1 - s * s)).real) / s


@pytest.mark.parametrize(
    ("rate", "space", "speed", "codes"),
    [
        ("N * (1 - N) + diffuse(N, D)", LINE, 2 * math.sqrt(3), []),
        ("N * (1 - N) + diffuse(N, 1) + advect(N, -D)", LINE, -1, []),
        ("N * (1 - N) + diffuse(N, 1 + D * N)", LINE, 2, ["may_be_pushed"]),
        ("N * (1 - N) + diffuse(N, N)", LINE, None, ["no_dispersal"]),
        ("N * (1 - N) + diffuse(N, 1)", {"shape": [40]}, lambda s: (2 * math.cosh(s) - 1) / s, []),
        (
            "N * (1 - N) + diffuse(N, 0.01) + advect(N, 1)",
            {"shape": [40]},
            None,
            ["no_convergence"],
        ),
        ("2 * lag(N, 1) / (1 + N) - N + diffuse(N, 1)", LINE, delayed_births, []),
    ],
)
def test_linear_speeds(rate, space, speed, codes):
    found = linear_speed(load({"N": rate}, {"D": 3}, BLOCK, space=space))
    speed = optimize.minimize_scalar(speed, bounds=(0.1, 3)).fun if callable(speed) else speed
    assert found.values.get("linear_speed") == (speed and approx(speed, rel=1e-7))
    assert [notice.code for notice in found.notices] == codes


def test_taxis_makes_a_pattern():
    """Keller and Segel's model: k^2 + 1 = chi k^2 / (k^2 + 1) has a double root at chi = 4."""
    rates = {"N": "N * (1 - N) + diffuse(N, 1) - diffuse(C, chi * N)", "C": "N - C + diffuse(C, 1)"}
    ring = {"extent": [0, 6 * math.pi], "cells": 120, "boundary": "periodic"}
    assert points(rates, "chi", 1, 8, ring, 1) == [
        ("transcritical", approx(4, 1e-4), approx(2 * math.pi))
    ]


def test_the_critical_growth_rate_of_a_rectangle():
    found = points(
        {"N": "r * N * (1 - N) + diffuse(N, 1)"},
        "r",
        1,
        5,
        {"extent": [[0, 4], [0, 2]], "dx": 0.25},
    )
    exact = sum((8 * math.sin(math.pi / 8 / side)) ** 2 for side in (4, 2))
    assert found == [("transcritical", approx(exact, rel=1e-8), None)]


def test_a_delay_in_a_patch_has_the_hopf_point_of_its_leading_mode():
    rates = {"N": "-lag(N, tau) + diffuse(N, 0.2)"}
    model = {"state": {"N": {"min": None}}, "params": {"tau": 1}, "rate": rates}
    options = {"vary": "tau", "range": [1, 3], "spatial": True}
    run = {"model": model, "space": {"extent": [0, 3], "cells": 12}, "initial": {"N": 1}}
    found = bifurcations(popsim.load(run | {"metrics": {"bifurcations": options}}))
    loss = 0.2 * (8 * math.sin(math.pi / 24)) ** 2
    [point] = found.values["bifurcations"]
    assert (point["type"], point["value"]) == (
        "hopf",
        approx(math.acos(-loss) / math.sqrt(1 - loss**2)),
    )
    assert found.notices == ()


def test_the_lyapunov_exponent_of_an_empty_river_is_its_leading_eigenvalue():
    run = load(
        {"N": "N * (1 - N) + diffuse(N, 1) + advect(N, 2)"},
        start=0,
        space={"extent": [0, 4], "cells": 40},
        steps=10,
        metrics={"lyapunov": {"steps": 400}},
    )
    assert popsim.run(run).metrics["lyapunov"] == approx(-((math.pi / 4) ** 2), rel=5e-3)


@pytest.mark.slow
def test_a_long_river_has_its_washout_and_nothing_else():
    rates, river = (
        {"N": "N * (1 - N) + diffuse(N, 1) + advect(N, v)"},
        {"extent": [0, 40], "cells": 120},
    )
    exact = 2 * math.sqrt(1 - (math.pi / 40) ** 2)
    assert points(rates, "v", 1.95, 2.1, river) == [
        ("transcritical", approx(exact, rel=3e-3), None)
    ]


def test_a_total_that_is_partly_in_the_past_gives_no_false_points():
    rates = {"S": "lag(I, tau) - 2 * S * I", "I": "2 * S * I - I", "R": "I - lag(I, tau)"}
    run = load(
        rates, {"tau": 2}, 1 / 3, metrics={"bifurcations": {"vary": "tau", "range": [0.5, 20]}}
    )
    found = bifurcations(run)
    assert found.values["bifurcations"] is None
    assert found.notices[0].code == "equilibria_not_isolated"
