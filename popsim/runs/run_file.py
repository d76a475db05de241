"""One experiment, streamed to its result file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from popsim.engine.loop import Observer
from popsim.errors import log
from popsim.metrics.outcomes import Outcomes
from popsim.metrics.run import Run
from popsim.runs.driver import drive, stepped
from popsim.spec.experiment import Experiment
from popsim.spec.landscape import is_auto
from popsim.store.checkpoint import Checkpointer
from popsim.store.container import Describe
from popsim.store.corrections import drop_if_corrected
from popsim.store.destination import spare_inputs
from popsim.store.identity import identify_run
from popsim.store.reader import opened
from popsim.store.recording import Recorder, run_arrays, run_schedule, run_size
from popsim.store.workspace import Workspace, claimed, is_finished, with_earlier_seed
from popsim.store.writer import publish_run
from popsim.system import machine


@dataclass(frozen=True)
class RunOptions:
    force: bool = False
    resume: bool = False
    threads: int = 1
    checkpoint_seconds: float = 60
    observers: Sequence[Observer] = ()


def run_to_file(experiment: Experiment, output: Path, options: RunOptions) -> Outcomes:
    experiment = with_earlier_seed(experiment, output) if options.resume else experiment
    spare_inputs(output, experiment.source)
    identity = identify_run(experiment)
    if is_finished(output, identity, options.force):
        with opened(output) as earlier:
            return earlier.outcomes()
    with claimed(output, identity, options.force, options.resume) as workspace:
        drop_if_corrected(workspace, experiment)
        workspace.check_room(run_size(experiment), "record.every")
        if is_auto(experiment.settings.space):  # the file and its checkpoints need the final grid
            experiment = stepped(experiment, threads=options.threads).experiment
        return fill(experiment, workspace, options)


def fill(
    experiment: Experiment,
    workspace: Workspace,
    options: RunOptions,
    more: Describe | None = None,
    elapsed: float = 0,
) -> Outcomes:
    """Run it, and publish the result. A fit adds `more` to the file, and has taken some time."""
    schedule = run_schedule(experiment)
    if schedule.thinned:
        size = machine.size_in_words(run_size(experiment))
        log.info(
            f"Keeping a frame every {schedule.every} steps ({size}). Set record.every to choose."
        )
    container = workspace.open_container(run_arrays(experiment, schedule))
    checkpointer = Checkpointer(workspace, options.checkpoint_seconds)

    @contextmanager
    def recording(run: Run) -> Iterator[list[Observer]]:
        nonlocal schedule
        recorder = Recorder(experiment, schedule, run.track, container.write)
        with checkpointer.guarding(run, {**run.observers, "recorder": recorder}):
            yield [recorder, *options.observers, checkpointer]
        if run.ending.culprits:
            recorder.keep_last_finite_frame(run.ending, run.stepper, run.summary.last[0])
            schedule = replace(schedule, steps=run.ending.step)
        recorder.finish(run.stepper)

    outcomes = drive(experiment, recording=recording, threads=options.threads)
    publish_run(workspace, elapsed + checkpointer.elapsed, experiment, schedule, outcomes, more)
    return outcomes
