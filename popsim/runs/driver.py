"""The one driver. Runs, sweeps, thresholds, convergence checks and sliders all call it."""

from collections.abc import Callable, Collection, Sequence
from contextlib import AbstractContextManager, nullcontext

from popsim.engine.loop import Observer, make_stepper
from popsim.metrics.extent import widened
from popsim.metrics.measure import follow, measure, watched
from popsim.metrics.outcomes import Outcomes
from popsim.metrics.run import Run
from popsim.spec.experiment import Experiment

# Wraps the stepping of a run, and gives the observers that keep its trajectory.
Recording = Callable[[Run], AbstractContextManager[Sequence[Observer]]]


def drive(
    experiment: Experiment,
    only: Collection[str] | None = None,
    recording: Recording | None = None,
    threads: int = 1,
) -> Outcomes:
    """Step an experiment and measure it: every metric, or those that give the results in `only`."""
    return measure(stepped(experiment, recording, threads), only)


def stepped(experiment: Experiment, recording: Recording | None = None, threads: int = 1) -> Run:
    """Under `extent: auto` it starts again, recording and all, until the domain is wide enough."""
    while True:
        run = watched(experiment, make_stepper(experiment, threads), drive)
        with recording(run) if recording else nullcontext(()) as recorders:
            follow(run, recorders)
        if (wider := widened(experiment, run.track)) is None:
            return run
        experiment = wider
