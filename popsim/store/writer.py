"""The last step in writing a result: what makes a container of raw arrays an HDF5 file."""

import h5py
import numpy as np

from popsim.metrics.outcomes import Outcomes
from popsim.metrics.sweeps.table import SweepTable
from popsim.spec.experiment import Experiment
from popsim.store import layout, sweep_file
from popsim.store.columns import write_outcomes
from popsim.store.container import Describe
from popsim.store.recording import Schedule, run_arrays
from popsim.store.sweep_file import Recorded, ShardNotes
from popsim.store.workspace import Workspace

PIECE = 65_536  # coordinates written at a time


def publish_run(
    workspace: Workspace,
    elapsed: float,
    experiment: Experiment,
    schedule: Schedule,
    outcomes: Outcomes,
    more: Describe | None = None,
) -> None:
    """`schedule` ends early for a run that diverged."""
    for start in range(0, schedule.steps + 1, PIECE):
        steps = np.arange(start, min(start + PIECE, schedule.steps + 1))
        workspace.container.write("step", start, steps)
    for start in range(0, schedule.frames, PIECE):
        steps = schedule.frame_steps(start, min(start + PIECE, schedule.frames))
        workspace.container.write("time", start, steps * experiment.dt)
    arrays = run_arrays(experiment, schedule)

    def describe(file: h5py.File) -> None:
        layout.describe_root(file, workspace.identity, outcomes.status[0], elapsed)
        for axis in arrays.keys() & {"step", "time"}:
            layout.add_axis(file, axis)
        layout.add_class_axes(file, experiment)
        layout.describe_arrays(file, experiment, arrays)
        write_outcomes(file, outcomes)
        layout.attach_classes(file)
        sweep_file.write_stored(file, experiment.source.inputs.stored_in_use)
        if more:
            more(file)

    workspace.publish(describe, arrays)


def publish_sweep(
    workspace: Workspace,
    elapsed: float,
    table: SweepTable,
    recorded: Recorded | ShardNotes,
    more: Describe | None = None,
) -> None:
    def describe(file: h5py.File) -> None:
        statuses = set(table.outcomes.status.tolist())
        worst = next((status for status in ("failed", "diverged") if status in statuses), "ok")
        layout.describe_root(file, workspace.identity, worst, elapsed)
        sweep_file.write_table(file, table)
        if more:
            more(file)
        recorded.write(file, workspace.container.arrays)
        sweep_file.write_ensemble_count(file, table)
        layout.attach_classes(file)
        sweep_file.write_stored(file, {} if table.first else recorded.lists)

    workspace.publish(describe)
