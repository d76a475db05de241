"""Equilibria among huge terms, and on the lines that a conserved total makes."""

import json

import pytest
from pytest import approx  # noqa: PT013

from popsim.dynamics.fixed_points import equilibria

SIR = {
    "S": "mu * (I + R) - beta * S * I",
    "I": "beta * S * I - (g + mu) * I",
    "R": "g * I - mu * R",
}
RATES = {"beta": 0.5, "g": 0.25, "mu": 0.02, "size": 1}
START = {"S": "0.99 * size", "I": "0.01 * size", "R": 0}


@pytest.mark.parametrize(
    "burn", ["a * (1 - u) * exp(v)", "(a * exp(v) - a * u * exp(v))", "a * (1 - u) * 2.7^v"]
)
def test_a_huge_term_excuses_no_false_root(experiment, diagram, declared, burn):
    rates = {"u": f"{burn} - u", "v": f"7.06 * {burn} - 1.74 * v"}
    spec = declared(rates, {"a": 0.15}, "rate", initial={"u": 0.4, "v": 0.4})
    states = [found["state"] for found in equilibria(experiment(spec)).values["equilibria"]]
    assert len(states) == 1
    states += [row["state"] for row in diagram(spec, "a", 0.14, 0.2).values["branches"]]
    assert [state["v"] for state in states] == approx([7.06 * s["u"] / 1.74 for s in states])


@pytest.mark.parametrize("form", ["rate", "next"])
@pytest.mark.parametrize("size", [1, 1e6, 1e-6])
def test_a_constant_population_is_analysed_at_its_size(experiment, points, declared, form, size):
    equations = SIR if form == "rate" else {v: f"{v} + {change}" for v, change in SIR.items()}
    spec = declared(equations, RATES | {"size": size, "beta": 0.5 / size}, form, initial=START)
    measured = equilibria(experiment(spec))
    endemic, free = measured.values["equilibria"]
    assert [x / size for x in endemic["state"].values()] == approx([0.54, 0.92 / 27, 11.5 / 27])
    assert free["state"] == approx({"S": size, "I": 0, "R": 0}, rel=1e-9, abs=0)
    assert (endemic["stable"], free["stable"], measured.notices) == (True, False, ())
    assert [real - (form == "next") for real, _ in free["eigenvalues"]] == approx([0.23, -0.02])
    found = points(spec, "beta", 0.1 / size, 1 / size)
    assert found == [("transcritical", 1, approx(0.27 / size, rel=1e-8, abs=0))]


def test_the_total_itself_can_be_varied(points, declared):
    spec = declared(SIR, RATES, "rate", initial=START)
    assert points(spec, "size", 0.1, 2) == [("transcritical", 1, approx(0.54))]


def test_two_totals_with_unequal_weights(points, declared):
    """Ross's malaria model; and a nutrient that makes up a tenth of its consumer."""
    rates = {"S": "r * I - b * S * Y", "I": "b * S * Y - r * I", "X": "Y - X * I", "Y": "X * I - Y"}
    start = {"S": 2.9, "I": 0.1, "X": 10, "Y": 0}
    spec = declared(rates, {"r": 0.6, "b": 1}, "rate", initial=start)
    assert points(spec, "b", 0.001, 1) == [("transcritical", 1, approx(0.6 / 30))]
    rates = {"F": "(m * C - F * C) / 10", "C": "F * C - m * C"}
    spec = declared(rates, {"m": 1}, "rate", initial={"F": 2, "C": 5})
    assert points(spec, "m", 1, 4) == [("transcritical", 1, approx(2.5))]


def test_a_slow_leak_is_no_conserved_total(experiment, declared):
    spec = declared({"A": "B - A + 1e-7", "B": "A - B - 1e-7 * B"}, {}, "rate")
    [found] = equilibria(experiment(spec)).values["equilibria"]
    assert found["state"]["B"] == approx(1)


def test_a_search_that_could_not_look_is_null(diagram, declared):
    """Without births an epidemic can stop anywhere, at one total."""
    spec = declared(SIR, RATES | {"mu": 0}, "rate", initial=START)
    measured = diagram(spec, "g", 0.6, 1)
    assert measured.values["bifurcations"] is None
    assert "equilibria_not_isolated" in [notice.code for notice in measured.notices]


def test_an_equilibrium_without_eigenvalues_is_stored_and_read_back(command, declared):
    spec = declared({"N": "N"}, {}, metrics=["equilibria"])
    printed = command("run", "-", "-o", "a.h5", input=spec).stdout
    assert json.loads(printed)["metrics"]["equilibria"][0]["eigenvalues"] == []
    assert command("show", "a.h5").stdout == printed


@pytest.mark.parametrize("units", [(1, 1, 1), (1e-6, 1, 1e3), (1e3, 1e-4, 1e-6), (1, 1e6, 1e-5)])
def test_an_infection_is_found_with_each_variable_in_its_own_unit(experiment, declared, units):
    """Target cells, infected cells and virions, at the rates that are usual for HIV."""
    a, b, c = units
    rates = {
        "T": f"1e4 * {a} - 0.01 * T - k * T * V / {c}",
        "I": f"k * T * V * {b / a / c} - I",
        "V": f"3000 * I * {c / b} - 23 * V",
    }
    spec = declared(rates, {"k": 2.4e-8}, "rate", initial={"T": 1e6 * a, "I": 0, "V": 100 * c})
    endemic, _ = equilibria(experiment(spec)).values["equilibria"]
    targets = 23 / 3000 / 2.4e-8
    infected = 1e4 - 0.01 * targets
    exact = [a * targets, b * infected, c * infected * 3000 / 23]
    assert list(endemic["state"].values()) == approx(exact, rel=1e-9)
