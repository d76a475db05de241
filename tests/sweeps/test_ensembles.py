"""Ensemble maps: against NumPy on the replicates' own fields, and the same however they are run."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

import popsim
from popsim.errors import PopsimError
from popsim.metrics.sweeps.ensemble import CellSums
from popsim.sweeps import accumulator, ensembles, work
from popsim.sweeps.executors.task_queue import TaskQueue

SPEC = """
model:
  state: [N]
  params: {r: 1.5}
  dispersal: {k: {kernel: laplace, scale: 2}}
  next: {N: "move(poisson(r * N), k) * exp(normal(0, 0.1))"}
space: {extent: [[0, 18], [0, 10]], dx: 2}
initial: {N: {shape: point, value: 3}}
steps: 5
record: {ensemble: {level: 2}, every: 2}
replicates: 7
sweep: {r: [1, 1.5, 2]}
"""
MAPS = ("occupancy_N", "ensemble_mean_N", "ensemble_sd_N")


@pytest.fixture
def whole(command):
    """The sweep as one job makes it."""
    Path("a.yaml").write_text(SPEC)
    return popsim.sweep("a.yaml", jobs=1).series


def assert_same(path, whole):
    with popsim.open_result(path) as result:
        assert result.occupancy_N.dims == ("r", "time", "y", "x")
        assert result.time.values.tolist() == [0, 2, 4, 5]
        assert result.ensemble_count.values.tolist() == [7, 7, 7]
        for name in MAPS:
            assert_array_equal(result[name], whole[name], strict=True)


def test_maps_and_areas_are_those_of_the_replicates_fields(whole):
    swept = popsim.sweep("a.yaml", jobs=1, set={"record.fields": True})
    fields, areas = swept.series["N"], 4 * (swept.series["N"] >= 2).sum(axis=(3, 4))
    assert_array_equal(whole["occupancy_N"], (fields >= 2).mean(axis=1))
    assert_allclose(whole["ensemble_mean_N"], fields.mean(axis=1), rtol=1e-14)
    assert_allclose(whole["ensemble_sd_N"], fields.std(axis=1, ddof=1), rtol=1e-12)
    assert_array_equal(whole["occupied_area_N"][..., [0, 2, 4, 5]], areas)
    assert_array_equal(swept.metrics["final_occupied_area_N"], areas[..., -1])


@given(
    arrays(float, (6, 4), elements=st.floats(-1e300, 1e300)),
    st.permutations(range(6)),
    st.integers(1, 5),
)
def test_sums_do_not_depend_on_their_order_or_grouping(fields, order, cut):
    def added(rows):
        each = [CellSums.of(np.flatnonzero(row), row[row != 0], 1) for row in rows]
        for sums in each[1:]:
            each[0].add(sums)
        return each[0]

    mixed = added(fields[order[:cut]])
    mixed.add(added(fields[order[cut:]]))
    assert_array_equal(maps := mixed.maps(6, 4), added(fields).maps(6, 4))
    error = abs(maps[1] - [math.fsum(column) / 6 for column in fields.T])
    assert (error <= 1e-15 * abs(fields).max(axis=0) + 1e-320).all()


def test_replicates_that_agree_have_no_spread(whole):
    same = popsim.sweep("a.yaml", jobs=1, set={"initial.N": 0.1, "steps": 0}).series
    assert not same["ensemble_sd_N"].any()


def test_jobs_give_the_same_bits(command, whole):
    assert command("sweep", "a.yaml", "--jobs", 2).exit_code == 0
    assert_same("a.h5", whole)


@pytest.mark.parametrize("count", [2, 3, 8])
def test_shards_give_the_same_bits(command, whole, count):
    for index in range(count):
        command("sweep", "a.yaml", "--jobs", 1, "--shard", f"{index}/{count}", "-o", f"{index}.h5")
    assert command("merge", *(f"{index}.h5" for index in range(count)), "-o", "a.h5").exit_code == 0
    assert_same("a.h5", whole)


@pytest.mark.parametrize("stop", [PopsimError, SystemExit], ids=["saved", "killed"])
def test_resuming_gives_the_same_bits(whole, monkeypatch, stop):
    def report(self):
        if self.count >= 10:
            raise stop

    with monkeypatch.context() as patch:
        patch.setattr(accumulator.Accumulator, "_report", report)
        patch.setattr(TaskQueue, "finished", lambda self, task, block: block)  # a run at a time
        patch.setattr(ensembles, "SAVE_SECONDS", 1e9)
        with pytest.raises(stop):
            popsim.sweep("a.yaml", "a.h5", jobs=1)
    driven, drive = [], work.drive
    monkeypatch.setattr(work, "drive", lambda e, **options: driven.append(e) or drive(e, **options))
    popsim.sweep("a.yaml", "a.h5", jobs=1, resume=True)
    assert len(driven) == (11 if stop is PopsimError else 20)
    assert_same("a.h5", whole)


def test_replicates_that_diverge_are_left_out_and_counted(whole):
    swept = popsim.sweep(
        "a.yaml",
        "a.h5",
        jobs=1,
        set={"sweep": {}, "events": {"at": 5, "add": {"N": "log(shared(normal(0, 1)))"}}},
    )
    with popsim.open_result("a.h5") as result:
        assert 0 < result.ensemble_count == (swept.status == "ok").sum() < 7
    assert np.isfinite(swept.series["ensemble_mean_N"]).all()


def test_a_threshold_finds_the_control_that_holds_an_area(measure):
    result = measure("""
        model: {state: N, next: {N: N}}
        define: {control: 0}
        space: {extent: [0, 10], dx: 0.5}
        initial: {N: x}
        events: {every: 1, multiply: {N: 1 - control}}
        steps: 2
        metrics:
          occupied_area: {level: 1}
          threshold: {vary: control, range: [0, 1], test: final_occupied_area_N <= 3}""")
    assert result.metrics["threshold"] == pytest.approx(1 - 6.75**-0.5, abs=1e-3)
