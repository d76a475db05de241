import math

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from scipy.optimize import brentq

from popsim.dynamics.spatial.system import SpatialSystem
from popsim.dynamics.system import LocalSystem
from popsim.engine.densities import DensityStepper

LAPLACE = {"k": {"kernel": "laplace", "scale": 1}}
BEVERTON_HOLT = {"N": "disperse(R * N / (1 + N), k)"}


def seed_bank(A, **space):
    space = {"boundary": "absorbing", **space}
    return {"model": "ide_seed_bank", "params": {"A": A}, "space": space}


def critical_length(growth):
    w = math.sqrt(growth - 1)
    return 2 * math.atan(1 / w) / w


@pytest.mark.parametrize(
    ("A", "cells", "expected"),
    [
        (10, 200, {"flip": 0.18098}),
        (15, 200, {"flip": 0.32329, "neimark_sacker": 0.79525}),
        (15, 10_000, {"flip": 0.32329, "neimark_sacker": 0.79525}),
    ],
)
def test_absorbing_edges_move_the_seed_banks_points(points, A, cells, expected):
    found = points(seed_bank(A, cells=cells), "B", 0, 0.9, spatial=True)
    assert found == [(kind, 1, approx(value, abs=1e-5)) for kind, value in expected.items()]


def test_the_critical_length_converges_at_second_order(points):
    errors = []
    for cells in (50, 100):
        spec = {**seed_bank(2, extent=[0, "L"], cells=cells), "define": {"L": 1}}
        [(kind, _, value)] = points(spec, "L", 0.5, 1.5, spatial=True)
        assert kind == "transcritical"
        errors.append(value - critical_length(3))
    assert abs(errors[1]) < 1e-5
    assert errors[0] / errors[1] == approx(4, abs=0.01)


def test_the_population_grows_from_the_critical_length_as_cells_stretch(diagram):
    measured = diagram(seed_bank(2, extent=[0, 1], dx=0.02), "space.extent.1", 0.5, 2, spatial=True)
    [point] = measured.values["bifurcations"]
    assert point["value"] == approx(critical_length(3), abs=1e-5)
    first, *rest = [row for row in measured.values["branches"] if row["index"] == 1]
    assert (first["value"], first["state"]) == (point["value"], {"U": 0})
    assert all(row["stable"] and row["state"]["U"] > 0 for row in rest)


def test_a_kernel_can_be_too_wide_for_its_habitat(points):
    spec = seed_bank(2, extent=[0, 2], cells=200)
    found = points(spec, "dispersal.seeds.scale", 1, 4, spatial=True)
    assert found == [("transcritical", 1, approx(2 / critical_length(3), abs=1e-5))]


def test_a_flow_persists_where_growth_makes_up_for_emigration(points, declared):
    rates = {"N": "r * N * (1 - N) + disperse(N, k) - N"}
    spec = declared(rates, {"r": 1}, "rate", kernels=LAPLACE, space={"extent": [0, 2], "dx": 0.01})
    exact = 1 - 1 / brentq(lambda growth: critical_length(growth) - 2, 1.01, 9)
    assert points(spec, "r", 0, 1, spatial=True) == [("transcritical", 1, approx(exact, abs=1e-5))]


def test_a_lattice_needs_the_growth_that_its_slowest_mode_loses(points, declared):
    kernels = {"k": {"kernel": "neighbours", "fraction": 0.7}}
    spec = declared(BEVERTON_HOLT, {"R": 2}, kernels=kernels, space={"shape": [7, 12]})
    kept = 0.3 + 0.35 * (math.cos(math.pi / 8) + math.cos(math.pi / 13))
    found = points(spec, "R", 0.5, 2, spatial=True)
    assert found == [("transcritical", 1, approx(1 / kept, abs=1e-9))]


def test_a_uniform_state_on_a_ring_has_the_local_hopf_point(points, declared):
    rates = {
        "N": "N * (1 - N / K) - N * P / (1 + N) + disperse(N, k) - N",
        "P": "2 * N * P / (1 + N) - P + disperse(P, k) - P",
    }
    ring = {"extent": [0, 10], "dx": 0.25, "boundary": "periodic"}
    spec = declared(rates, {"K": 2}, "rate", kernels=LAPLACE, space=ring)
    found = points(spec, "K", 0.5, 5, spatial=True)
    assert found == [("transcritical", 1, approx(1, abs=1e-9)), ("hopf", 1, approx(3, abs=1e-9))]


def run(experiment, steps):
    stepper = DensityStepper(experiment)
    width = 3 * len(experiment.model.variables)
    assert stepper.advance(0, np.empty((steps, width))) == steps
    return stepper.frame()


def test_a_run_persists_just_below_the_spatial_fold_and_not_above(experiment, points):
    [(kind, _, fold)] = points(
        {"model": "ide_allee", "space": {"extent": [-3, 3]}}, "sigma", 0.5, 1.5, spatial=True
    )
    spec = "model: ide_allee\nspace: {extent: [-3, 3]}\ninitial: {N: 0.7}\n"
    spec += "metrics: {wave_speed: false}\nparams: {sigma: %r}"
    below, above = (run(experiment(spec % (fold + d)), 20_000)["N"].max() for d in (-1e-5, 1e-5))
    assert kind == "fold"
    assert below > 0.3 > 1e-9 > above


def test_a_patchy_masked_habitat_in_a_current_agrees_with_its_matrix(points, declared, tmp_path):
    np.save(tmp_path / "mask.npy", np.arange(80) % 9 != 4)
    space = {"extent": [0, 8], "dx": 0.1, "mask": {"file": "mask.npy"}}
    kernels = {"k": {"kernel": "gaussian", "sd": 1, "shift": 0.5}}
    spec = declared(
        BEVERTON_HOLT, {"R": "g * (1.2 + sin(x))", "g": 1}, kernels=kernels, space=space
    )
    [(_, _, value)] = points(spec, "g", 0.2, 2, tmp_path, spatial=True)
    x = (np.arange(80) + 0.5)[np.arange(80) % 9 != 4] / 10
    erf = np.vectorize(lambda z: math.erf(z / math.sqrt(2)) / 2)
    jump = x[:, None] - x - 0.5
    matrix = (erf(jump + 0.05) - erf(jump - 0.05)) * (1.2 + np.sin(x))
    assert value == approx(1 / np.abs(np.linalg.eigvals(matrix)).max(), abs=1e-9)


def test_a_current_that_drowns_the_eigenvalues_in_round_off_is_refused(diagram, declared):
    kernels = {"k": {"kernel": "gaussian", "sd": 1, "shift": 1.5}}
    spec = declared(BEVERTON_HOLT, {"R": 2}, kernels=kernels, space={"extent": [0, 60], "dx": 0.5})
    measured = diagram(spec, "R", 1, 5, spatial=True)
    assert (measured.values, measured.notices[0].code) == ({}, "ill_conditioned")


def test_a_front_that_stalls_in_a_long_habitat_is_a_notice(diagram):
    measured = diagram({"model": "ide_allee"}, "sigma", 0.5, 1.5, spatial=True)
    assert [notice.code for notice in measured.notices] == ["branch_upright"]


@pytest.mark.parametrize(
    ("space", "kernel"),
    [
        ("boundary: absorbing", "{kernel: neighbours, fraction: 0.1 + x / 10}"),
        ("boundary: periodic, neighbourhood: moore", "{kernel: neighbours, fraction: 0.6}"),
        ("boundary: reflecting, mask: {file: mask.npy}", "{kernel: neighbours, fraction: 0.6}"),
        ("boundary: reflecting, mask: {file: mask.npy}", "{kernel: laplace, scale: 1}"),
    ],
)
def test_the_analysed_system_is_the_one_that_runs(experiment, tmp_path, space, kernel):
    np.save(tmp_path / "mask.npy", np.arange(35).reshape(5, 7) % 4 != 1)
    built = experiment(
        f"model: cml_allee\nspace: {{shape: [5, 7], {space}}}\ndispersal: {{movers: {kernel}}}\n"
        "initial: {N: {shape: random, low: 0, high: 1}}",
        tmp_path,
    )
    habitat = np.ones((5, 7), bool) if built.habitat is None else built.habitat
    before, after = (
        DensityStepper(built).density("N")[habitat][None],
        run(built, 1)["N"][habitat][None],
    )
    system = SpatialSystem(built, LocalSystem.of(built, averaged=True))
    assert before + system.change(before) == approx(after, abs=1e-12)
    step = 1e-6 * np.cos(np.arange(before.size))
    difference = (system.change(before + step) - system.change(before - step)) / 2 + step
    assert system.linearised(before)([step]) == approx(difference, abs=1e-14)


def test_a_refuge_that_the_average_place_hides_is_filled_from_a_small_start(diagram, declared):
    params = {"R": "0.5 + 2 * exp(-(x / w)^2)", "w": 1}
    space = {"extent": [-20, 20], "dx": 0.2}
    spec = declared(BEVERTON_HOLT, params, kernels=LAPLACE, space=space, initial={"N": 1e-4})
    measured = diagram(spec, "w", 0.05, 3, spatial=True)
    assert [b["type"] for b in measured.values["bifurcations"]] == ["transcritical"]
    assert measured.values["branches"][-1]["state"]["N"] > 0.01
    assert measured.notices == ()


def test_a_pattern_that_is_not_followed_is_a_notice(diagram, declared):
    kernels = {"k": {"kernel": "tophat", "radius": 1}, "j": {"kernel": "gaussian", "sd": 0.3}}
    rates = {"N": "r * N * (1 - disperse(N, k)) + disperse(N, j) - N"}
    ring = {"extent": [0, 4], "dx": 0.05, "boundary": "periodic"}
    measured = diagram(
        declared(rates, {"r": 1}, "rate", None, kernels, space=ring), "r", 1, 5, spatial=True
    )
    k = 2 * math.pi * 3 / 4
    [point] = measured.values["bifurcations"]
    assert point["value"] == approx((math.exp(-((0.3 * k) ** 2) / 2) - 1) * k / math.sin(k), 1e-2)
    assert [notice.code for notice in measured.notices] == ["branch_lost"]
