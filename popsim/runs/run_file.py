"""One experiment, streamed to its result file."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from popsim.engine.loop import Observer
from popsim.metrics.outcomes import Outcomes
from popsim.metrics.run import Run
from popsim.runs.driver import drive, stepped
from popsim.spec.experiment import Experiment
from popsim.spec.landscape import is_auto
from popsim.store.checkpoint import Checkpointer
from popsim.store.container import Container
from popsim.store.corrections import drop_if_corrected
from popsim.store.destination import spare_inputs
from popsim.store.identity import identify_run
from popsim.store.reader import opened
from popsim.store.recording import Recorder, run_arrays, run_schedule, run_size
from popsim.store.workspace import DATA, Workspace, claimed, is_finished, with_earlier_seed
from popsim.store.writer import describe_run
from popsim.system import machine
from popsim.system.signals import Interrupted, handling_stops

log = logging.getLogger("popsim")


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
    with (
        claimed(output, identity, options.force, options.resume) as workspace,
        ExitStack() as stack,
    ):
        drop_if_corrected(workspace, experiment)
        workspace.check_room(run_size(experiment), "record.every")
        if is_auto(experiment.settings.space):  # the file and its checkpoints need the final grid
            experiment = stepped(experiment, threads=options.threads).experiment
        file = _RunFile(workspace, options, stack)
        outcomes = drive(experiment, recording=file.recording, threads=options.threads)
        file.publish(outcomes)
        return outcomes


@dataclass
class _RunFile:
    workspace: Workspace
    options: RunOptions
    stack: ExitStack  # which closes the container

    @contextmanager
    def recording(self, run: Run) -> Iterator[list[Observer]]:
        workspace, experiment, self.run = self.workspace, run.experiment, run
        schedule = run_schedule(experiment)
        if schedule.thinned:
            size = machine.size_in_words(run_size(experiment))
            log.info(
                "Keeping a frame every %d steps (%s). Set record.every to choose.",
                schedule.every,
                size,
            )
        workspace.lock.confirm()  # finding the extent and compiling may have taken long
        container = Container(
            workspace.folder / DATA, run_arrays(experiment, schedule), workspace.offsets
        )
        self.recorder = Recorder(
            experiment, schedule, run.track, self.stack.enter_context(container).write
        )
        remembering = {**run.observers, "recorder": self.recorder}
        self.checkpointer = checkpointer = Checkpointer(
            workspace, container, remembering, self.options.checkpoint_seconds
        )
        if workspace.offsets:
            run.resumed_at = checkpointer.restore(run.stepper)
            again = ", to measure what the checkpoint's release did not" * (run.resumed_at is None)
            log.info("Resuming from step %d%s.", run.resumed_at or 0, again)
        with handling_stops(checkpointer.request_stop):
            yield [self.recorder, *self.options.observers, checkpointer]
        if not run.ending.culprits:
            # The metrics that are still to come may take as long as the steps did.
            checkpointer.pause(run.ending.step, run.stepper)
        elif checkpointer.stop_signal:
            raise Interrupted(checkpointer.stop_signal)

    def publish(self, outcomes: Outcomes) -> None:
        run, workspace, checkpointer = self.run, self.workspace, self.checkpointer
        if run.ending.culprits:
            self.recorder.keep_last_finite_frame(run.ending, run.stepper, run.summary.last[0])
        self.recorder.finish()
        schedule = replace(self.recorder.schedule, steps=run.ending.step)
        workspace.lock.confirm()  # a job that has resumed this run writes to the same data
        written = checkpointer.container, workspace.identity, checkpointer.elapsed
        workspace.publish(describe_run(*written, run.experiment, schedule, outcomes))
