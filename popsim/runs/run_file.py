"""One experiment, streamed to its result file."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from popsim.engine.loop import Ending, Observer
from popsim.metrics.measure import Trial, with_final_extent
from popsim.metrics.outcomes import Outcomes
from popsim.spec.experiment import Experiment
from popsim.spec.vary import vary
from popsim.store import layout
from popsim.store.checkpoint import Checkpointer
from popsim.store.columns import read_outcomes, write_outcomes
from popsim.store.container import Container
from popsim.store.corrections import drop_if_corrected
from popsim.store.destination import spare_inputs
from popsim.store.identity import identify_run
from popsim.store.opening import opened
from popsim.store.recording import Array, Recorder, Schedule, recorded_arrays, run_schedule
from popsim.store.workspace import Workspace, claimed, earlier_seed, is_finished
from popsim.system import machine
from popsim.system.signals import Interrupted, handling_stops

DATA = "data"
PIECE = 65_536  # coordinates written at a time

log = logging.getLogger("popsim")


@dataclass(frozen=True)
class RunOptions:
    force: bool = False
    resume: bool = False
    threads: int = 1
    checkpoint_seconds: float = 60
    observers: Sequence[Observer] = ()


def run_arrays(experiment: Experiment, schedule: Schedule) -> dict[str, Array]:
    """All that grows with the number of steps, and so is streamed."""
    arrays = {"step": Array(("step",), (schedule.steps + 1,), "<i8")}
    if schedule.every:
        flow = experiment.model.form == "flow"
        arrays["time"] = Array(("time",), (schedule.frames,), "<f8" if flow else "<i8")
    return arrays | recorded_arrays(experiment, schedule)


def run_size(experiment: Experiment) -> int:
    return sum(array.nbytes for array in run_arrays(experiment, run_schedule(experiment)).values())


def run_to_file(experiment: Experiment, output: Path, options: RunOptions) -> Outcomes:
    if options.resume and experiment.seed_was_drawn and (seed := earlier_seed(output)) is not None:
        experiment = vary(experiment, {("seed",): seed})
    spare_inputs(output, experiment.source)
    identity = identify_run(experiment)
    if is_finished(output, identity, options.force):
        log.info("%s already holds this result. To run it again, add --force.", output)
        with opened(output) as file:
            return read_outcomes(file)
    with claimed(output, identity, options.force, options.resume) as workspace:
        drop_if_corrected(workspace, experiment)
        workspace.check_room(run_size(experiment), "record.every")
        return _run(with_final_extent(experiment, options.threads), workspace, options)


def _run(experiment: Experiment, workspace: Workspace, options: RunOptions) -> Outcomes:
    schedule = run_schedule(experiment)
    if schedule.thinned:
        size = machine.size_in_words(run_size(experiment))
        log.info(
            "Keeping a frame every %d steps (%s). Set record.every to choose.", schedule.every, size
        )
    offsets = workspace.saved["offsets"] if workspace.saved else None
    trial = Trial(experiment, options.threads)
    workspace.lock.confirm()  # finding the extent and compiling may have taken long
    with Container(workspace.folder / DATA, run_arrays(experiment, schedule), offsets) as container:
        recorder = Recorder(experiment, schedule, trial.track, container.write)
        remembering = {**trial.observers, "recorder": recorder}
        checkpointer = Checkpointer(workspace, container, remembering, options.checkpoint_seconds)
        ending = _step(trial, recorder, checkpointer, options)
        outcomes = trial.outcomes()
        if ending.culprits:
            recorder.keep_last_finite_frame(ending, trial.stepper, trial.summary.last[0])
            schedule = replace(schedule, steps=ending.step)
        recorder.finish()
        _write_coordinates(container, schedule, experiment.dt)
        arrays = run_arrays(experiment, schedule)

        def describe(file: h5py.File) -> None:
            layout.describe_root(file, workspace.identity, outcomes.status[0], checkpointer.elapsed)
            for axis in arrays.keys() & {"step", "time"}:
                layout.add_axis(file, axis)
            layout.describe_arrays(file, experiment, arrays)
            write_outcomes(file, outcomes)

        workspace.lock.confirm()  # a job that has resumed this run writes to the same data
        workspace.publish(container.finish(describe, arrays))
    return outcomes


def _step(
    trial: Trial, recorder: Recorder, checkpointer: Checkpointer, options: RunOptions
) -> Ending:
    resumed_at = None
    if checkpointer.workspace.saved:
        resumed_at = checkpointer.restore(trial.stepper)
        if resumed_at is None:
            log.info("Resuming from step 0, to measure what the checkpoint's release did not.")
        else:
            log.info("Resuming from step %d.", resumed_at)
    with handling_stops(checkpointer.request_stop):
        ending = trial.simulate([recorder, *options.observers, checkpointer], resumed_at)
    if ending.culprits and checkpointer.stop_signal:
        raise Interrupted(checkpointer.stop_signal)
    if not ending.culprits:
        # The metrics that are still to come may take as long as the steps did.
        checkpointer.pause(ending.step, trial.stepper)
    return ending


def _write_coordinates(container: Container, schedule: Schedule, dt: float) -> None:
    for start in range(0, schedule.steps + 1, PIECE):
        container.write("step", start, np.arange(start, min(start + PIECE, schedule.steps + 1)))
    for start in range(0, schedule.frames, PIECE):
        steps = schedule.frame_steps(start, min(start + PIECE, schedule.frames))
        container.write("time", start, steps * dt)
