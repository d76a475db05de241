"""The specs in configs/ run as they stand, and show what their comments say."""

import math
from pathlib import Path

import numpy as np
import pytest

import popsim
from popsim.models.library import builtin_names

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.fixture
def example(tmp_path):
    def run(name, **changes):
        result = popsim.run(
            CONFIGS / f"examples/{name}.yaml", tmp_path / "a.h5", set=changes, force=True
        )
        assert (result.status, result.warnings) == ("ok", [])
        with popsim.open_result(tmp_path / "a.h5") as stored:
            return stored.load()

    return run


@pytest.mark.parametrize("model", builtin_names())
def test_each_model_has_a_config_that_runs_cleanly(model):
    result = popsim.run(CONFIGS / f"{model}.yaml")
    assert (result.model, result.status, result.warnings) == (model, "ok", [])


@pytest.mark.parametrize(
    ("name", "speed", "steepness", "dimensions"),
    [
        ("line", 1.898985, 0.6471, 1),
        ("plane", math.sqrt(2 * math.log(2)), math.sqrt(2 * math.log(2)), 2),
    ],
)
def test_beverton_holt_approaches_its_exact_speed_from_below(
    example, name, speed, steepness, dimensions
):
    result = example(f"beverton_holt_{name}")
    assert result.linear_speed == pytest.approx(speed, abs=1e-6)
    # A pulled front falls behind by (dimensions + 2) / (2 steepness) ln t, at most.
    lag = (dimensions + 2) / (2 * steepness) * math.log(2) / (int(result.step[-1]) / 2)
    assert speed - lag < result.wave_speed < speed - lag / 2


def test_a_habitat_that_shifts_too_fast_leaves_its_population_behind(example):
    result = example("shifting_habitat")
    assert not result.persists
    own_speed = math.sqrt(2 * math.log(2))
    assert own_speed - 0.02 < result.threshold < own_speed + 20 / 300


def test_hosts_and_parasitoids_last_only_in_space(example):
    result = example("nicholson_bailey")
    assert result.persists
    assert result.H[-1].std() > result.H[-1].mean()
    assert result.mean_H[-1000:].std() < 0.2 * result.mean_H[-1000:].mean()
    alone = popsim.run(CONFIGS / "examples/nicholson_bailey.yaml", set={"space": "none"})
    assert not alone.metrics["persists"]


def test_two_stage_plant_spreads_at_its_linear_speed_and_faster_downwind(example):
    result = example("two_stage_plant")
    assert 0.98 * result.linear_speed < result.wave_speed < result.linear_speed
    assert result.wave_speed > 1.1 * result.wave_speed_left
    adults = float(result.equilibrium_state_adults[-1])
    assert result.adults[-1].sel(x=0, method="nearest") == pytest.approx(adults)


def test_contact_process_is_critical_near_its_known_ratio(example):
    result = example("contact_process")
    assert result.threshold_low < 0.4122 < result.threshold_high
    assert result.threshold_high - result.threshold_low < 0.03


def test_an_invasion_crosses_the_river_only_at_the_bridge(example, tmp_path):
    result = example("raster_barrier")
    east_bank = result.arrival_time.sel(x=502450)
    assert np.isfinite(east_bank).all()
    assert east_bank.sel(y=7002350) < east_bank.sel(y=7000350)
    assert (np.isnan(result.arrival_time) == (result.habitat == 0)).all()
    np.save(tmp_path / "banks.npy", np.tile(result.habitat.all("y"), (30, 1)))
    unbridged = example("raster_barrier", **{"space.mask": {"file": tmp_path / "banks.npy"}})
    assert np.isnan(unbridged.arrival_time.sel(x=slice(502000, None))).all()


def test_variable_years_raise_the_risk_of_extinction(tmp_path):
    popsim.sweep(CONFIGS / "examples/extinction_risk.yaml", tmp_path / "a.h5")
    with popsim.open_result(tmp_path / "a.h5") as result:
        lasting = result.persists.mean("replicate").values
    assert lasting[0] == 1
    assert (np.diff(lasting[1:]) < -0.05).all()
