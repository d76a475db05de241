"""Every metric: the option that asks for it, the results that it gives, and how it finds them."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from popsim.dynamics.findings import Findings
from popsim.metrics.clustering import clustering, clustering_kinds
from popsim.metrics.convergence import convergence
from popsim.metrics.fronts.speeds import front_kinds, fronts
from popsim.metrics.lyapunov import LYAPUNOV_KINDS, lyapunov
from popsim.metrics.outcomes import NUMERIC, Kind, objects
from popsim.metrics.persistence.presence import persistence, persistence_kinds
from popsim.metrics.regimes.classification import regime_kinds, regimes
from popsim.metrics.run import Columns, Run
from popsim.metrics.threshold.bisection import THRESHOLD_KINDS, check_threshold, threshold
from popsim.spec.experiment import Experiment

Kinds = Mapping[str, Kind]


@dataclass(frozen=True)
class Metric:
    kinds: Kinds | Callable[[Experiment], Kinds]
    measure: Callable[[Run], Columns]  # what it leaves out is null
    of_trajectory: bool = True  # and so null for a run that diverged

    def results(self, experiment: Experiment) -> Kinds:
        return self.kinds(experiment) if callable(self.kinds) else self.kinds


def _member_by_member(kinds: Kinds, find: Callable[[Experiment, Run], Findings]) -> Metric:
    """A metric that is worked out from the experiment alone."""

    def measure(run: Run) -> Columns:
        found = [
            find(run.experiment.select(member), run) for member in range(run.experiment.members)
        ]
        for member, measured in enumerate(found):
            for notice in measured.notices:
                run.warn(notice.code, notice.message, member)
        columns = {name: [measured.values.get(name) for measured in found] for name in kinds}
        return {
            k: np.array(v, float) if kinds[k] in NUMERIC else objects(v) for k, v in columns.items()
        }

    return Metric(kinds, measure, of_trajectory=False)


def _of_equations(module: str, function: str, **kinds: Kind) -> Metric:
    def find(experiment: Experiment, _: Run) -> Findings:
        return getattr(importlib.import_module(f"popsim.dynamics.{module}"), function)(experiment)

    return _member_by_member(kinds, find)


# In the order in which they are measured: `convergence` compares all that comes before it.
METRICS = {
    "persists": Metric(persistence_kinds, persistence),
    "regime": Metric(regime_kinds, regimes),
    "wave_speed": Metric(front_kinds, fronts),
    "clustering": Metric(clustering_kinds, clustering),
    "lyapunov": Metric(LYAPUNOV_KINDS, lyapunov),
    "linear_speed": _of_equations("speed", "linear_speed", linear_speed="number"),
    "equilibria": _of_equations("fixed_points", "equilibria", equilibria="list"),
    "bifurcations": _of_equations(
        "continuation.diagram", "bifurcations", bifurcations="list", branches="list"
    ),
    "threshold": _member_by_member(
        THRESHOLD_KINDS, lambda e, run: threshold(e, metric_kinds(e), run.measure)
    ),
    "convergence": Metric({"convergence": "list"}, convergence),
}


def asked_for(experiment: Experiment) -> list[Metric]:
    return [metric for key, metric in METRICS.items() if getattr(experiment.settings.metrics, key)]


def metric_kinds(experiment: Experiment) -> dict[str, Kind]:
    """Every result that this experiment gives, in order."""
    each = (metric.results(experiment) for metric in asked_for(experiment))
    return {name: kind for results in each for name, kind in results.items()}


def check_metrics(experiment: Experiment) -> None:
    """Refuse, before any work, options that cannot apply to this experiment."""
    options = experiment.settings.metrics
    with experiment.source.locating():
        kinds = metric_kinds(experiment)
        if options.threshold:
            check_threshold(experiment, kinds)
        if options.bifurcations:
            from popsim.dynamics.continuation.varied import check_bifurcations

            check_bifurcations(experiment)
