"""Run an experiment and measure it. Single runs, sweeps and searches all come through here."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from popsim.engine.loop import Ending, Observer, make_stepper, simulate
from popsim.metrics.artefacts.consistency import check_consistency
from popsim.metrics.artefacts.false_zeros import FalseZeros
from popsim.metrics.artefacts.rounding_loss import RoundingLoss
from popsim.metrics.artefacts.validity import add_warnings
from popsim.metrics.catalogue import METRICS, asked_for
from popsim.metrics.extent import widened
from popsim.metrics.fronts.track import FrontTrack
from popsim.metrics.outcomes import Kind, Outcomes, nulls, objects
from popsim.metrics.run import Run
from popsim.metrics.summary import Summary
from popsim.spec.experiment import Experiment
from popsim.spec.landscape import is_auto


def watches_for(experiment: Experiment) -> dict[str, FalseZeros | RoundingLoss]:
    """The observers that only look for reasons to warn, where they could find any."""
    kinds: dict[str, type[FalseZeros | RoundingLoss]] = {
        "zeros": FalseZeros,
        "rounding": RoundingLoss,
    }
    return {name: kind(experiment) for name, kind in kinds.items() if kind.applies(experiment)}


class Trial:
    """One run, or one batch of members: `simulate`, then `outcomes`."""

    def __init__(self, experiment: Experiment, threads: int = 1) -> None:
        self.experiment = experiment
        self.stepper = make_stepper(experiment, threads)
        self.summary = Summary(experiment)
        follows_front = experiment.settings.metrics.wave_speed
        self.track = FrontTrack(experiment, self.stepper) if follows_front else None
        self.watches = watches_for(experiment)
        self.observers: dict[str, Observer] = {"summary": self.summary, **self.watches}
        if self.track:
            self.observers["track"] = self.track

    def simulate(self, observers: Sequence[Observer] = (), resumed_at: int | None = None) -> Ending:
        everyone = [*self.observers.values(), *observers]
        self.ending = simulate(self.experiment, self.stepper, everyone, resumed_at)
        return self.ending

    def outcomes(self, only: Collection[str] | None = None) -> Outcomes:
        """Every metric that the spec asks for, or just those that give the results in `only`."""
        experiment, members = self.experiment, self.experiment.members
        outcomes = blank_outcomes(experiment, only)
        run = Run(
            experiment, self.stepper, self.summary, self.track, self.ending, outcomes, measure
        )
        outcomes.status[~run.finite] = "diverged"
        with np.errstate(all="ignore"):
            add_warnings(run)
            for watch in self.watches.values():
                watch.report(run)
            for metric in asked_for(experiment):
                wanted = metric.results(experiment).keys() <= outcomes.kinds.keys()
                if not wanted or (metric.of_trajectory and not run.finite.any()):
                    continue
                kept = run.finite if metric.of_trajectory else np.ones(members, bool)
                for name, column in metric.measure(run).items():
                    outcomes.metrics[name][kept] = column[kept]
            check_consistency(run)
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
        name: objects([value] * members)
        if isinstance(value, str | dict)
        else np.full(members, value, float)
        for name, value in experiment.parameters().items()
    }
    return Outcomes(
        model=objects([experiment.model.name] * members),
        status=objects(["ok"] * members),
        params=params,
        metrics={name: nulls(kind, members) for name, kind in kinds.items()},
        kinds=kinds,
        warnings={
            member: list(experiment.notices) for member in range(members) if experiment.notices
        },
    )


def finished_trial(experiment: Experiment, threads: int = 1) -> Trial:
    """Under `extent: auto`, on the first domain that is wide enough."""
    while True:
        trial = Trial(experiment, threads)
        trial.simulate()
        wider = widened(experiment, trial.track)
        if wider is None:
            return trial
        experiment = wider


def with_final_extent(experiment: Experiment, threads: int = 1) -> Experiment:
    """The experiment on the grid that it will run on, which a recording has to know beforehand."""
    auto = is_auto(experiment.settings.space)
    return finished_trial(experiment, threads).experiment if auto else experiment


def measure(experiment: Experiment, only: Collection[str] | None = None) -> Outcomes:
    return finished_trial(experiment).outcomes(only)
