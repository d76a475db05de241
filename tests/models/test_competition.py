import numpy as np
import pytest

import popsim

LATE = {"initial": {"invader": 0}, "invasion_start": 60, "steps": 120}
MEAN_FIELD = "model: mean_field_competition"
REPLICATES = 40


@pytest.mark.parametrize(
    ("changes", "native", "invader"),
    [
        ({}, (0.335, 0.026), (0.335, 0.026)),
        ({"d_y": 0.1}, (0.0137, 0.004), (0.817, 0.007)),
        ({**LATE, "i_y": 0.05}, (0.326, 0.019), (0.369, 0.019)),
        ({**LATE, "i_y": 0.38}, (0.027, 0.005), (0.745, 0.006)),
        ({**LATE, "i_y": 0.38, "d_x": 0.1}, (0.488, 0.015), (0.344, 0.013)),
        ({**LATE, "i_y": 1, "h_x": 0.01, "h_y": 0.01}, (0, 0), (1 / 1.2, 0.002)),
    ],
)
def test_automaton_shares_match_the_reference(changes, native, invader):
    runs = [
        popsim.run({"model": "ca_competition", "seed": seed}, set=changes).metrics
        for seed in range(REPLICATES)
    ]
    for state, (mean, sd) in {"native": native, "invader": invader}.items():
        shares = [run[f"late_mean_{state}"] for run in runs]
        # Four standard errors of the difference from a mean of 150, which has three decimals.
        error = 4 * sd * np.sqrt(1 / REPLICATES + 1 / 150) + 0.0005
        assert np.mean(shares) == pytest.approx(mean, abs=error)
        assert np.std(shares) == pytest.approx(sd, rel=0.5)


@pytest.mark.parametrize(
    ("changes", "shares", "within"),
    [({}, (0.360634, 0.360634), 1e-6), ({"d_x": 0.1, "i_y": 0.2}, (0.4816, 0.3739), 1e-4)],
)
def test_mean_field_equilibria(measure, changes, shares, within):
    metrics = measure(MEAN_FIELD, **changes).metrics
    found = metrics["final_mean_native"], metrics["final_mean_invader"]
    assert found == pytest.approx(shares, abs=within)


@pytest.mark.parametrize(("d_x", "pressure"), [(0.1, 0.463303), (0.2, 0.108739)])
def test_propagule_pressure_that_removes_the_native(measure, d_x, pressure):
    search = {"vary": "i_y", "range": [0.01, 1], "test": "final_mean_native > 1e-7"}
    result = measure(MEAN_FIELD, d_x=d_x, steps=1_000_000, metrics={"threshold": search})
    assert result.metrics["threshold"] == pytest.approx(pressure, abs=1e-4)


def test_a_short_run_explains_the_papers_higher_pressure(measure):
    metrics = measure(MEAN_FIELD, i_y=0.38, **LATE).metrics
    assert metrics["final_mean_native"] == pytest.approx(0.0034, abs=1e-4)


def test_overfull_sites_are_reported_and_not_clipped(record):
    result = record(MEAN_FIELD, h_x=1, h_y=1, steps=5)
    assert (result.native + result.invader).max() > 1
    assert "native + invader left its valid range at step 1" in result.warning_message[0].item()
