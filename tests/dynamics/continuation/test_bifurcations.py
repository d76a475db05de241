import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013
from scipy.optimize import brentq

from popsim.dynamics.continuation.varied import check_bifurcations
from popsim.errors import InputError

RICKER = {"N": "N * exp(r * (1 - N / K))"}
DOUBLINGS = [2, 2.526468, 2.656353, 2.684623]


def at(kind, value, period=1, within=None):
    return kind, period, approx(value, abs=within) if within else approx(value, rel=1e-9, abs=1e-10)


def builtin(name, **params):
    return {"model": name, "params": params}


def by_branch(measured):
    rows = itertools.groupby(measured.values["branches"], lambda row: row["index"])
    return [list(branch) for _, branch in rows]


@pytest.mark.parametrize(("r", "flip"), [(2, None), (3, 0.235059), (4, 0.572744)])
def test_the_invader_folds_and_flips_where_theory_says(points, r, flip):
    g = 0.3 / r
    flips = [at("flip", flip, within=5e-7)] if flip else []
    expected = [*flips, at("fold", (1 - g) ** 2 / (4 * g))]
    assert points(builtin("ide_allee", r=r), "sigma", 0, 3) == expected


def test_the_lattice_map_flips_at_its_capacity(points):
    assert points(builtin("cml_allee"), "r", 0, 4, max_period=1) == [at("flip", 2 / 0.99)]


@pytest.mark.parametrize(
    ("sequential", "value"), [(0, min(np.roots([0.01, -2.02, 3]))), (1, 2 / 1.01)]
)
def test_predators_appear_and_then_oscillate(points, sequential, value):
    found = points(builtin("cml_predator_prey", r=1.3, sequential=sequential), "beta", 0.5, 3)
    assert found == [at("transcritical", 1), at("neimark_sacker", value)]


@pytest.mark.parametrize(
    ("A", "flip", "torus"),
    [
        (6, None, 1.452047),
        (10, 0.193332, 1.002851),
        (15, 0.332193, 0.778817),
        (19, 0.388935, 0.682676),
    ],
)
def test_the_seed_bank_is_stable_between_a_flip_and_a_torus(points, A, flip, torus):
    def q(B):
        return (math.log(A * (1 + B)) - 1) / (1 + B)

    expected = [at("neimark_sacker", brentq(lambda B: q(B) * B - 1, 0, 2, xtol=1e-14))]
    if flip:
        expected.insert(0, at("flip", brentq(lambda B: q(B) * (1 - B) - 1, 0, 1, xtol=1e-14)))
    found = points(builtin("ide_seed_bank", A=A), "B", 0, 1.5, max_period=1)
    assert found == expected
    assert [value for *_, value in found] == approx([flip, torus][not flip :], abs=5e-7)


@pytest.mark.parametrize(("d_x", "value"), [(0.1, 0.463303), (0.2, 0.108739)])
def test_propagule_pressure_removes_the_native(points, d_x, value):
    found = points(builtin("mean_field_competition", d_x=d_x, invasion_start=60), "i_y", 0, 1)
    assert found == [at("transcritical", value, within=5e-7)]


def test_two_species_that_appear_together_are_one_point(points):
    found = points(builtin("mean_field_competition", h_y="h_x"), "h_x", 0, 1)
    assert found == [at("transcritical", 0.05)]


@pytest.mark.parametrize("K", [1e-3, 100, 1e6])
def test_threshold_and_capacity_exchange_stability_at_any_scale(diagram, K):
    measured = diagram(builtin("ode_allee", K=K), "a", 1e-4 * K, 2 * K)
    exact = approx(K, rel=1e-10)
    assert measured.values["bifurcations"] == [
        {"type": "transcritical", "value": exact, "period": 1, "state": {"N": exact}}
    ]
    assert (len(by_branch(measured)), measured.notices) == (3, ())


@pytest.mark.parametrize("K", [1e-3, 1e6])
def test_rickers_cycles_double_in_turn(points, declared, K):
    expected = [at("flip", r, 2**k, 5e-7) for k, r in enumerate(DOUBLINGS)]
    assert points(declared(RICKER, {"r": 1, "K": K}), "r", 0, 3) == expected


@pytest.mark.parametrize(("low", "skipped"), [(2.3, 1), (2.6, 2)])
def test_a_cascade_is_found_though_it_begins_outside_the_range(points, declared, low, skipped):
    expected = [at("flip", r, 2**k, 5e-7) for k, r in enumerate(DOUBLINGS)][skipped:]
    assert points(declared(RICKER, {"r": 1, "K": 1}), "r", low, 2.7) == expected


def test_formulas_follow_the_name_that_is_varied(points):
    spec = {**builtin("ide_seed_bank", A="exp(s)", B=0), "define": {"r": 1, "s": "2 * r"}}
    expected = [at("flip", r / 2, 2**k, 5e-7) for k, r in enumerate(DOUBLINGS)]
    assert points(spec, "r", -1, 1.5) == [at("transcritical", 0), *expected]


def test_varying_a_ramp_replaces_it(points):
    assert points(builtin("ode_allee", a="20 + t"), "a", 1, 200) == [at("transcritical", 100)]


def test_the_logistic_cascade_approaches_feigenbaums_ratio(points, declared):
    found = points(declared({"N": "r * N * (1 - N)"}, {"r": 2}), "r", 0, 4, max_period=32)
    assert found[:3] == [at("transcritical", 1), at("flip", 3), at("flip", 1 + math.sqrt(6), 2)]
    assert [period for _, period, _ in found] == [1, 1, 2, 4, 8, 16, 32]
    gaps = np.diff([value for *_, value in found])
    assert gaps[-2] / gaps[-1] == approx(4.6692, abs=2e-3)


def test_a_cascade_that_reverses_has_each_branch_once(diagram, declared):
    measured = diagram(declared({"N": "N * exp(r * (1 - N)) + 0.06"}, {"r": 1}), "r", 1, 6)
    assert [b["period"] for b in measured.values["bifurcations"]] == [1, 2, 4, 4, 2]
    assert [branch[0]["period"] for branch in by_branch(measured)].count(8) == 8


def test_a_predator_invades_a_cycle_of_its_prey(points):
    found = points(builtin("cml_predator_prey", r=2.3), "beta", 0.5, 1.3)
    N = 0.5
    for _ in range(500):
        before, N = N, N * math.exp(2.3 * (1 - N) * (N - 0.01))
    assert found[-1] == at("transcritical", 1 / math.sqrt(N * before), 2)


@pytest.mark.parametrize(("low", "high", "count"), [(0, 5, 1), (0, 1e6, 1), (1, 5, 0), (0, 1, 0)])
def test_beverton_holt_has_one_point_unless_it_ends_the_range(points, declared, low, high, count):
    spec = declared({"N": "R * N / (1 + N)"}, {"R": 2})
    assert points(spec, "R", low, high) == [at("transcritical", 1)] * count


def test_enrichment_makes_predator_and_prey_cycle(points, declared):
    rates = {"N": "N * (1 - N / K) - N * P / (1 + N)", "P": "2 * N * P / (1 + N) - P"}
    found = points(declared(rates, {"K": 2}, "rate"), "K", 0.1, 6)
    assert found == [at("transcritical", 1), at("hopf", 3)]


@pytest.mark.parametrize("delay", [1, 6])
def test_a_delay_destabilises_where_levin_and_may_say(points, declared, delay):
    spec = declared({"N": f"N * exp(r * (1 - lag(N, {delay})))"}, {"r": 0.1})
    value = 2 * math.cos(delay * math.pi / (2 * delay + 1))
    assert points(spec, "r", 0, 1.1)[0] == at("neimark_sacker", value)


@pytest.mark.parametrize(
    ("form", "equations"),
    [
        ("rate", {"N": "r * (N - 1)", "P": "1 - P"}),  # a saddle whose eigenvalues sum to 0
        ("next", {"N": "1 + (1 + r) * (N - 1)", "P": "1 + (P - 1) / 2"}),  # or multiply to 1
        ("rate", {"N": "r * N - N * P", "P": "N * P - P"}),  # a centre throughout
    ],
)
def test_neutral_saddles_and_centres_are_no_bifurcations(points, declared, form, equations):
    assert points(declared(equations, {"r": 1}, form), "r", 0.5, 2) == []


@settings(max_examples=12)
@given(centre=st.floats(2, 8), radius=st.floats(0.4, 1.9), size=st.floats(-3, 6))
def test_a_closed_loop_has_its_two_folds(points, declared, centre, radius, size):
    rate = f"{radius}^2 - (N / K - 3)^2 - (p - {centre})^2"
    found = points(declared({"N": rate}, {"p": 1, "K": 10**size}, "rate"), "p", 0, 10)
    assert found == [at("fold", centre - radius), at("fold", centre + radius)]


def test_more_slices_find_a_smaller_loop(points, declared):
    spec = declared({"N": "N * (1e-4 - (N - 3)^2 - (p - 5)^2)"}, {"p": 1}, "rate")
    assert points(spec, "p", 4, 6, slices=200) == [at("fold", 4.99), at("fold", 5.01)]


def test_a_narrow_window_of_coexistence_is_drawn(diagram, declared):
    rates = {"N": "N * (1 - N - 0.999 * P)", "P": "P * (k - P - N)"}
    measured = diagram(declared(rates, {"k": 1}, "rate"), "k", 0.1, 3)
    assert [b["value"] for b in measured.values["bifurcations"]] == approx([1, 1 / 0.999], 1e-10)
    assert any(min(row["state"].values()) > 0.4 for row in measured.values["branches"])


def test_a_narrow_window_of_instability_is_found(points, declared):
    spec = declared({"N": "N * (1e-6 - (p - 0.7)^2) - N^2"}, {"p": 1}, "rate")
    assert points(spec, "p", 0, 2) == [at("transcritical", 0.699), at("transcritical", 0.701)]


def test_branches_that_nearly_cross_are_kept_apart(points, declared):
    spec = declared({"N": "(N - 1) * (p - N) + 1e-7"}, {"p": 1}, "rate")
    assert points(spec, "p", 0.2, 3) == []


def test_lorenz_has_a_pitchfork_and_two_hopf_points(points, declared):
    rates = {"u": "10 * (v - u)", "v": "u * (r - w) - v", "w": "u * v - 8 / 3 * w"}
    spec = declared(rates, {"r": 28}, "rate", {key: {"min": None} for key in rates})
    assert points(spec, "r", 0, 30) == [at("transcritical", 1), *[at("hopf", 470 / 19)] * 2]


def test_branches_are_smooth_true_and_pass_through_their_bifurcations(diagram, declared):
    measured = diagram(declared({"N": "r * N * (1 - N)"}, {"r": 2}), "r", 0, 3.5, max_period=2)
    zero, full, *cycle = by_branch(measured)
    assert [branch[0]["period"] for branch in (zero, full, *cycle)] == [1, 1, 2, 2]
    for branch, start in zip((full, *cycle), (1, 3, 3), strict=True):
        r, N = np.array([(row["value"], row["state"]["N"]) for row in branch]).T
        image = r * N * (1 - N)
        assert (image if branch is full else r * image * (1 - image)) == approx(N, abs=1e-10)
        assert (r[0], r[-1]) == approx((start, 3.5), abs=1e-7)
        assert max(np.abs(np.diff(N)).max(), np.diff(r).max() / 3.5) < 0.03
        end = 3 if branch is full else 1 + math.sqrt(6)
        assert np.abs(r - end).min() < 1e-10
        assert [row["stable"] for row in branch] == (r < end + 1e-10).tolist()


@pytest.mark.parametrize(
    ("equation", "code"),
    [
        ("where(N > p, 1, 0)", "branch_lost"),
        ("1 + where(p < 1, 0.5, 2) * (1 - N)", "stability_jumps"),
        ("N / 2", "no_effect"),
        ("N + p", "no_equilibrium"),
    ],
)
def test_what_is_not_a_smooth_bifurcation_is_a_notice(diagram, declared, equation, code):
    measured = diagram(declared({"N": equation}, {"p": 1}), "p", 0.1, 2)
    looked_everywhere = code in ("stability_jumps", "no_effect")
    assert measured.values["bifurcations"] == ([] if looked_everywhere else None)
    assert [notice.code for notice in measured.notices] == [code]


def test_a_gradient_is_refused_for_the_local_map(diagram):
    measured = diagram(builtin("ide_allee", r="2 + x / 100"), "sigma", 0.1, 2)
    assert (measured.values, measured.notices[0].code) == ({}, "varies_in_space")


@pytest.mark.parametrize(
    ("model", "vary", "low", "spatial", "key", "words"),
    [
        ("ide_allee", "sigam", 0, False, "vary", "sigma"),
        ("ide_allee", "params.sigam", 0, False, "vary", "sigma"),
        ("ide_allee", "space.boundary", 0, True, "vary", "must name a number"),
        ("ide_allee", "steps", 0, True, "vary", "no part of the model"),
        ("ide_allee", "space.dx", 0.1, True, "vary", "no part of the model"),
        ("ide_allee", "space.extent.1", 0, False, "vary", "spatial: true"),
        ("ide_allee", "mu", -1, False, "range", "from 0 to 1"),
        ("ode_allee", "a", 0, False, "range", "above 0"),
        ("ode_allee", "a", 0.5, True, "spatial", "needs a grid"),
        ("cml_predator_prey", "sequential", 0, False, "vary", "smoothly"),
    ],
)
def test_options_that_cannot_work_are_refused(asking, model, vary, low, spatial, key, words):
    with pytest.raises(InputError, match=words) as caught:
        check_bifurcations(asking({"model": model}, vary, low, 1, spatial=spatial))
    assert caught.value.at == ("metrics", "bifurcations", key)
