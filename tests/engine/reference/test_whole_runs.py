"""Whole runs, with their metrics and warnings, give the same on the reference as compiled."""

import numpy as np
import pytest
import xarray

from popsim.models.library import ZOO

INVASION = """
model:
  state: [N]
  dispersal: {seeds: {kernel: gaussian, sd: 1}}
  next: {N: "poisson(disperse(3 * N / (1 + N / 50), seeds))"}
space: {extent: [-150, 150], dx: 0.5}
initial: {N: {shape: block, width: 4, value: 50}}
steps: 40
metrics: {wave_speed: {level: 10}}
"""
EXPLOSION = """
model: {state: [N], next: {N: "N^2"}}
space: {shape: [4]}
initial: {N: 9 * (x < 2)}
metrics: {wave_speed: {level: 1}}
"""
SPECS = {
    "pushed wave": "{model: ide_allee, steps: 30, metrics: {lyapunov: {steps: 100}}}",
    "pulled wave": (ZOO / "two_stage_plant.yaml").read_text("utf-8"),
    "plane": "{model: ide_allee, space: {extent: [[-16, 16], [-12, 12]], dx: 0.5}, steps: 8}",
    "counts, with tails that underflow": INVASION,
    "flow": "{model: ode_allee, metrics: {equilibria: {}}}",
    "automaton": "{model: ca_competition, space: {shape: [12, 10]}, steps: 30}",
    "diverging": EXPLOSION,
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", SPECS)
def test_the_result_file_is_the_same(record, on_reference, name):
    compiled = record(SPECS[name])
    with on_reference():
        reference = record(SPECS[name])
    xarray.testing.assert_allclose(compiled, reference, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("compiled", "10")
def test_cells_outside_the_habitat_are_not_a_negative_variables_greatest(
    measure, tmp_path, monkeypatch, compiled
):
    monkeypatch.setenv("POPSIM_COMPILE", compiled)
    np.save(tmp_path / "mask.npy", np.arange(20).reshape(4, 5) % 3 > 0)
    spec = "model: {state: {T: {min: -9, max: -1}}, next: {T: T / 2 - 2}}\ninitial: {T: -2}\n"
    space = {"shape": [4, 5], "mask": {"file": str(tmp_path / "mask.npy")}}
    result = measure(spec, space=space, steps=200)
    assert (result.metrics["pattern"], result.warnings) == ("uniform", [])
