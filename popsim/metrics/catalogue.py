"""Every metric: the option that asks for it, the results that it gives, and how it finds them."""

import importlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from popsim.dynamics.findings import Findings
from popsim.metrics.clustering import clustering, clustering_kinds
from popsim.metrics.convergence import convergence
from popsim.metrics.fronts.speeds import front_kinds, fronts
from popsim.metrics.lyapunov import LYAPUNOV_KINDS, lyapunov
from popsim.metrics.occupancy import occupancy, occupancy_kinds
from popsim.metrics.outcomes import NUMERIC, Kind, objects
from popsim.metrics.persistence.presence import persistence, persistence_kinds
from popsim.metrics.regimes.classification import regime_kinds, regimes
from popsim.metrics.run import Columns, Run
from popsim.metrics.threshold.bisection import THRESHOLD_KINDS, check_threshold, threshold
from popsim.spec.experiment import Experiment

Kinds = Mapping[str, Kind]
GROWTH_KINDS: Kinds = {
    "growth_rate": "number",
    "growth_rate_error": "number",
    "stable_structure": "list",
    "reproductive_value": "list",
}


@dataclass(frozen=True)
class Metric:
    kinds: Kinds | Callable[[Experiment], Kinds]
    measure: Callable[[Run], Columns]  # what it leaves out is null
    of_trajectory: bool = True  # and so null for a run that diverged

    def results(self, experiment: Experiment) -> Kinds:
        return self.kinds(experiment) if callable(self.kinds) else self.kinds


def _of_experiment(kinds: Kinds, find: Callable[[Run], Iterable[Findings]]) -> Metric:
    """A metric that needs no trajectory. `find` gives each member's."""

    def measure(run: Run) -> Columns:
        found = list(find(run))
        for member, measured in enumerate(found):
            for notice in measured.notices:
                run.warn(notice.code, notice.message, member)
        columns = {name: [measured.values.get(name) for measured in found] for name in kinds}
        return {
            k: np.array(v, float) if kinds[k] in NUMERIC else objects(v) for k, v in columns.items()
        }

    return Metric(kinds, measure, of_trajectory=False)


def _member_by_member(kinds: Kinds, find: Callable[[Experiment, Run], Findings]) -> Metric:
    return _of_experiment(kinds, lambda run: (find(each, run) for each in _members(run)))


def _members(run: Run) -> Iterable[Experiment]:
    return map(run.experiment.select, range(run.experiment.members))


def _growth_rates(run: Run) -> list[Findings]:
    from popsim.metrics.growth import growth_rates

    return growth_rates(run.experiment)


def _sensitivities(run: Run) -> Iterable[Findings]:
    from popsim.dynamics.speed import linear_speed
    from popsim.metrics.growth import growth_rates
    from popsim.metrics.sensitivity.slopes import measured_result, sensitivity

    name = measured_result(run.experiment, run.outcomes.kinds)

    def measure(experiment: Experiment) -> float:
        """What the equations alone give needs no step."""
        if name == "linear_speed":
            value = linear_speed(experiment).values.get(name)
        elif name in GROWTH_KINDS:
            value = growth_rates(experiment)[0].values.get(name)
        else:
            value = run.measure(experiment, [name]).metrics[name][0]
        return np.nan if value is None else float(value)

    for each, result in zip(_members(run), run.outcomes.metrics[name].tolist(), strict=True):
        yield sensitivity(each, name, run.outcomes.kinds[name], result, measure)


def _of_equations(module: str, function: str, **kinds: Kind) -> Metric:
    def find(experiment: Experiment, _: Run) -> Findings:
        return getattr(importlib.import_module(f"popsim.dynamics.{module}"), function)(experiment)

    return _member_by_member(kinds, find)


# In the order in which they are measured: `convergence` compares all that comes before it.
METRICS = {
    "persists": Metric(persistence_kinds, persistence),
    "regime": Metric(regime_kinds, regimes),
    "wave_speed": Metric(front_kinds, fronts),
    "occupied_area": Metric(occupancy_kinds, occupancy),
    "clustering": Metric(clustering_kinds, clustering),
    "lyapunov": Metric(LYAPUNOV_KINDS, lyapunov),
    "linear_speed": _of_equations("speed", "linear_speed", linear_speed="number"),
    "growth_rate": _of_experiment(GROWTH_KINDS, _growth_rates),
    "equilibria": _of_equations("fixed_points", "equilibria", equilibria="list"),
    "bifurcations": _of_equations(
        "continuation.diagram", "bifurcations", bifurcations="list", branches="list"
    ),
    "threshold": _member_by_member(
        THRESHOLD_KINDS, lambda e, run: threshold(e, metric_kinds(e), run.measure)
    ),
    "sensitivity": _of_experiment({"sensitivity": "list"}, _sensitivities),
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
        if options.growth_rate:
            from popsim.metrics.growth import check_growth

            check_growth(experiment)
        if options.sensitivity:
            from popsim.metrics.sensitivity.slopes import check_sensitivity

            check_sensitivity(experiment, kinds)
        if options.bifurcations:
            from popsim.dynamics.continuation.varied import check_bifurcations

            check_bifurcations(experiment)
