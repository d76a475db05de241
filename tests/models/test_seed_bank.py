import math

import pytest

SPEC = "model: ide_seed_bank"


@pytest.mark.parametrize(
    ("A", "periods"),
    [
        (6, {0: 1, 0.5: 1, 1: 1}),
        (10, {0.19: 2, 0.2: 1, 0.91: 1, 0.92: 3}),
        (15, {0.01: 4, 0.03: 4, 0.04: 2, 0.33: 2, 0.34: 1, 0.77: 1, 0.79: 3, 0.91: 3, 0.92: 6}),
        (19, {0.03: 4, 0.05: 2, 0.38: 2, 0.39: 1, 0.68: 1, 0.71: 3, 0.73: 6, 0.81: 6, 0.82: 12}),
    ],
)
def test_long_run_periods(measure, A, periods):
    found = {B: measure(SPEC, A=A, B=B, steps=20_000).metrics["period"] for B in periods}
    assert found == periods


@pytest.mark.parametrize(("A", "onset"), [(10, 0.96), (15, 0.74)])
def test_an_empty_bank_moves_the_onset_of_the_three_cycle(measure, A, onset):
    def period(B):
        return measure(SPEC, A=A, B=B, steps=5000, history={"U": 0}).metrics["period"]

    assert (period(onset - 0.01), period(onset)) == (1, 3)


def test_uniform_equilibrium(measure):
    metrics = measure(SPEC, A=6, B=0.3).metrics
    assert metrics["final_mean_U"] == pytest.approx(math.log(6 * 1.3) / (6 * 1.3), rel=1e-12)
    assert metrics["pattern"] == "uniform"


@pytest.mark.parametrize(("B", "total"), [(0, 6.11035), (0.5, 5.04079), (1, 4.29680)])
def test_totals_with_absorbing_edges(measure, B, total):
    metrics = measure(SPEC, A=6, B=B, space={"boundary": "absorbing", "dx": 0.025}).metrics
    assert metrics["final_total_U"] == pytest.approx(total, abs=5e-6)
    assert metrics["pattern"] == "patterned"


def test_period_eight_needs_a_long_habitat(measure):
    space = {"boundary": "absorbing", "extent": [-20, 20]}
    assert measure(SPEC, A=15, B=0, space=space, steps=5000).metrics["period"] == 8


def test_equilibrium_converges_at_second_order(measure):
    totals = [
        measure(SPEC, A=6, space={"boundary": "absorbing", "dx": dx}).metrics["final_total_U"]
        for dx in (0.05, 0.025, 0.0125)
    ]
    assert math.log2((totals[0] - totals[1]) / (totals[1] - totals[2])) == pytest.approx(
        2, abs=0.05
    )


def test_critical_habitat_length_by_bisection(measure):
    result = measure(
        SPEC,
        A=2,
        steps=4000,
        define={"L": 1},
        space={"boundary": "absorbing", "extent": [0, "L"], "cells": 50},
        metrics={"threshold": {"vary": "L", "range": [0.3, 3], "test": "final_mean_U > 1e-6"}},
    )
    w = math.sqrt(2 * 1.5 - 1)
    assert result.metrics["threshold"] == pytest.approx(2 * math.atan(1 / w) / w, rel=0.005)
