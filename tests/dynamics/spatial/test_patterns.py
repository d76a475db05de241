"""The leading eigenvalue in space: by the dispersion relation, a matrix, or Arnoldi's method."""

import json

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from scipy.optimize import brentq

from popsim.dynamics.spatial import krylov

STEPS = {"k": {"kernel": "neighbours", "fraction": "all"}}
SCHNAKENBERG = {
    "U": "0.1 - U + U^2 * V + 8 * (disperse(U, k) - U)",
    "V": "0.9 - U^2 * V + 8 * d * (disperse(V, k) - V)",
}
KLAUSMEIER = {
    "N": "W * N^2 - 0.45 * N + 2 * (disperse(N, k) - N)",
    "W": "a - W - W * N^2 + 182.5 * (disperse(W, down) - W)",
}


@pytest.fixture
def turing(declared):
    def write(shape, boundary="periodic", fraction=1):
        space, start = {"shape": shape, "boundary": boundary}, {"U": 1, "V": 0.9}
        params = {"d": 10, "all": fraction}
        return declared(SCHNAKENBERG, params, "rate", None, STEPS, space=space, initial=start)

    return write


def onset(gains):
    """The least d at which some ripple's determinant, a line in d, changes sign."""
    loss = 8 * (1 - gains[(gains > 0.9) & (gains < 1)])
    return np.min((1 + loss) / (loss * (0.8 - loss)))


RING = np.cos(2 * np.pi * np.arange(100) / 100)


@pytest.mark.parametrize(
    ("shape", "boundary", "gains", "wavelength"),
    [
        ([100], "periodic", RING, 20),
        ([100], "reflecting", np.cos(np.pi * np.arange(100) / 100), 200 / 9),
        ([20, 100], "periodic", (RING + RING[::5, None]) / 2, 100 / np.hypot(4, 5)),
    ],
)
@pytest.mark.parametrize("high", [10, 20])
def test_a_turing_point_and_its_wavelength(
    diagram, turing, shape, boundary, gains, wavelength, high
):
    measured = diagram(turing(shape, boundary), "d", 2, high, spatial=True)
    [point] = measured.values["bifurcations"]
    assert (point["value"], point["wavelength"]) == approx((onset(gains), wavelength), rel=1e-8)
    for row in measured.values["branches"]:
        assert row["stable"] == (row["value"] <= point["value"])
    assert [notice.code for notice in measured.notices] == ["branch_lost"]


@pytest.mark.parametrize("dense", [True, False])
def test_a_habitat_not_known_to_be_uniform_has_the_same_point(diagram, turing, monkeypatch, dense):
    if not dense:
        monkeypatch.setattr(krylov, "DENSE", 0)
        monkeypatch.setattr(krylov, "LARGEST_DENSE", 0)
    measured = diagram(turing([40], fraction="1 + 0 * x"), "d", 2, 10, spatial=True)
    [point] = measured.values["bifurcations"]
    assert point["value"] == approx(onset(np.cos(2 * np.pi * np.arange(40) / 40)), rel=1e-8)


def test_stripes_in_a_strong_current_are_found_on_a_ring(diagram, declared):
    kernels = {"k": {"kernel": "neighbours", "fraction": 1}}
    kernels["down"] = {"kernel": "tophat", "radius": 0.5, "shift": -1}
    ring = {"shape": [100], "boundary": "periodic"}
    spec = declared(KLAUSMEIER, {"a": 2}, "rate", None, kernels, space=ring)
    [point] = diagram(spec, "a", 1, 4, spatial=True).values["bifurcations"]
    assert (point["type"], point["value"]) == ("hopf", approx(3.14197, abs=1e-5))


@pytest.mark.parametrize("contacts", ["b", "b * (1 + 0.8 * sin(x))"])
def test_an_epidemic_in_space_is_analysed_at_its_total(points, declared, contacts):
    rates = {"S": "I - c * S * I + disperse(S, k) - S", "I": "c * S * I - I + disperse(I, k) - I"}
    spec = declared(
        rates,
        {"b": 1, "c": contacts, "all": 0.5},
        "rate",
        kernels=STEPS,
        space={"shape": [12], "boundary": "periodic"},
        initial={"S": "3.5 * (x < 6)", "I": 0.25},
    )
    shape = 1 + 0.8 * np.sin(np.arange(12)) * (contacts != "b")
    moves = (np.roll(np.eye(12), 1, 0) + np.roll(np.eye(12), -1, 0)) / 4 - np.eye(12) / 2
    exact = brentq(lambda b: np.linalg.eigvalsh(np.diag(2 * b * shape - 1) + moves)[-1], 0.1, 1)
    assert points(json.loads(spec), "b", 0.1, 1, spatial=True) == [
        ("transcritical", 1, approx(exact))
    ]


def test_hosts_that_stay_put_hide_no_outbreak(diagram, declared):
    def analysed(recovery):
        rates = {"S": "g * I - b * S * I", "I": "b * S * I - g * I + disperse(I, k) - I"}
        space, start = {"shape": [8], "boundary": "reflecting"}, {"S": 1000, "I": 1}
        params = {"b": 1e-3, "g": recovery, "all": 0.5}
        spec = declared(rates, params, "rate", kernels=STEPS, space=space, initial=start)
        return diagram(spec, "b", 1e-5, 1e-3, spatial=True)

    assert [point["value"] for point in analysed(0.2).values["bifurcations"]] == [
        approx(0.2 / 1001)
    ]
    uneven = analysed("0.1 + x / 50")
    assert (uneven.values, [n.code for n in uneven.notices]) == ({}, ["equilibria_not_isolated"])
