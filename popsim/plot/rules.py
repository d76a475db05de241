"""The experiment and its local rule, rebuilt from the spec that a result holds."""

import numpy as np

from popsim.dynamics.autonomy import NotAnalysableError
from popsim.dynamics.fixed_points import equilibria
from popsim.dynamics.system import LocalSystem
from popsim.equations.evaluate import evaluate
from popsim.equations.tree import name
from popsim.plot.rebuilding import experiment_at
from popsim.plot.results import Selection
from popsim.spec.experiment import Experiment
from popsim.spec.quantities import TIME


def experiment_of(run: Selection) -> Experiment:
    return experiment_at(run.where, run.point())


def ramps(experiment: Experiment) -> list[str]:
    """The parameters that change with time, and with nothing else."""
    quantities = experiment.quantities
    return [
        key
        for key in quantities.changing
        if quantities.variation(name(key)) == {TIME} and key not in experiment.overs
    ]


def frozen_at(experiment: Experiment, time: float) -> Experiment:
    quantities = experiment.quantities
    values = {**quantities.values, "t": time}
    numbers = {key: float(evaluate(quantities.changing[key], values)) for key in ramps(experiment)}
    return experiment.with_numbers(numbers) if numbers else experiment


def local_rule(run: Selection, experiment: Experiment) -> LocalSystem:
    try:
        return LocalSystem.of(experiment)
    except NotAnalysableError as refusal:
        raise run.refusal(f"has no growth curve. {refusal}") from None


def rest_points(experiment: Experiment) -> list[tuple[np.ndarray, bool]]:
    """Each equilibrium of the local rule, and whether it is stable."""
    found = equilibria(experiment).values.get("equilibria") or []
    return [(np.array(list(point["state"].values())), point["stable"]) for point in found]
