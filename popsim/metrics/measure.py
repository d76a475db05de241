"""What watches a run while it steps, and what is measured when it has finished."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from popsim.engine.log import Series, quantity_count
from popsim.engine.loop import Observer, Stepper, simulate
from popsim.metrics.artefacts.consistency import check_consistency
from popsim.metrics.artefacts.false_zeros import FalseZeros
from popsim.metrics.artefacts.left_out import warn_of_ended_series
from popsim.metrics.artefacts.rounding_loss import RoundingLoss
from popsim.metrics.artefacts.validity import add_warnings
from popsim.metrics.catalogue import METRICS, asked_for
from popsim.metrics.fronts.track import FrontTrack
from popsim.metrics.outcomes import Kind, Outcomes, nulls, repeated
from popsim.metrics.run import Run
from popsim.metrics.summary import Summary
from popsim.spec.experiment import Experiment

# The observers that only look for reasons to warn.
WATCHES: dict[str, type[FalseZeros | RoundingLoss]] = {
    "zeros": FalseZeros,
    "rounding": RoundingLoss,
}


def watched(experiment: Experiment, stepper: Stepper, drive: Callable[..., Outcomes]) -> Run:
    """A run that is about to be stepped, with the observers that its metrics need."""
    summary = Summary(experiment)
    if experiment.model.form == "flow":
        from popsim.metrics.flow_summary import FlowSummary

        summary = FlowSummary(experiment)
    track = (
        FrontTrack(experiment.measured, stepper) if experiment.settings.metrics.wave_speed else None
    )
    watches = {name: kind(experiment) for name, kind in WATCHES.items() if kind.applies(experiment)}
    observers = {"summary": summary, **watches, **({"track": track} if track else {})}
    return Run(experiment, stepper, summary, track, observers, drive)


def follow(run: Run, recorders: Sequence[Observer]) -> None:
    """Step it to its end. In continuous time the metrics have steps of their own, to read after."""
    experiment, stepper, watchers = run.experiment, run.stepper, list(run.observers.values())
    if experiment.model.form != "flow":
        run.ending = simulate(experiment, stepper, [*watchers, *recorders], run.resumed_at)
        return
    run.ending = simulate(experiment, stepper, recorders, run.resumed_at)
    series = Series(0, stepper.finish(), quantity_count(experiment))  # type: ignore[attr-defined]
    with np.errstate(all="ignore"):
        for watcher in watchers:
            watcher.review(series, stepper.solution)  # type: ignore[attr-defined]


def measure(run: Run, only: Collection[str] | None = None) -> Outcomes:
    """Every metric that the spec asks for, or just those that give the results in `only`."""
    experiment = run.experiment
    outcomes = run.outcomes = blank_outcomes(experiment, only)
    for member, failure in run.ending.culprits.items():
        outcomes.status[member] = "diverged" if failure.gave_up_at is None else "failed"
    with np.errstate(all="ignore"):
        add_warnings(run)
        for observer in run.observers.values():
            if isinstance(observer, FalseZeros | RoundingLoss):
                observer.report(run)
        for metric in asked_for(experiment):
            wanted = metric.results(experiment).keys() <= outcomes.kinds.keys()
            if not wanted or (metric.of_trajectory and not run.finite.any()):
                continue
            kept = run.finite if metric.of_trajectory else np.ones(experiment.members, bool)
            for name, column in metric.measure(run).items():
                outcomes.metrics[name][kept] = column[kept]
        check_consistency(run)
        warn_of_ended_series(run)
        if experiment.model.sets:
            from popsim.metrics.artefacts.mesh import warn_of_meshes

            warn_of_meshes(run)
    return outcomes


def blank_outcomes(experiment: Experiment, only: Collection[str] | None = None) -> Outcomes:
    """Status ok, and every metric null."""
    members = experiment.members
    kinds: dict[str, Kind] = {}
    for metric in asked_for(experiment):
        results = metric.results(experiment)
        if only is None or metric is METRICS["persists"] or not results.keys().isdisjoint(only):
            kinds |= results
    params = {
        name: repeated(value, members)
        if isinstance(value, str | dict)
        else np.full(members, value, float)
        for name, value in experiment.parameters().items()
    }
    return Outcomes(
        model=repeated(experiment.model.name, members),
        status=repeated("ok", members),
        params=params,
        metrics={name: nulls(kind, members) for name, kind in kinds.items()},
        kinds=kinds,
        warnings={
            member: list(experiment.notices) for member in range(members) if experiment.notices
        },
    )
