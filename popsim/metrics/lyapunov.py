"""The largest Lyapunov exponent: how fast a small change to the last state grows, per unit time."""

import numpy as np

from popsim.engine.loop import make_stepper, simulate
from popsim.equations.tree import Node, uses_any, walk
from popsim.metrics.outcomes import Kind
from popsim.metrics.run import Columns, Run
from popsim.metrics.tangents import TangentGrowth
from popsim.operators.draws import Draw
from popsim.spec.experiment import Experiment

LYAPUNOV_KINDS: dict[str, Kind] = {"lyapunov": "number", "lyapunov_error": "number"}
BATCHES = 8  # for the method of batch means, which gives the error
MAP_STRIDE = 4  # steps between rescalings


def lyapunov(run: Run) -> Columns:
    experiment = run.experiment.measured
    if experiment.counts_individuals:
        message = "Random counts and states have no derivative, so there is no Lyapunov exponent."
        advice = "Use the model's deterministic form."
        run.warn_all("no_lyapunov", f"{message} {advice}")
        return {}

    if any(_follows_state(experiment, node) for node in walk(experiment.model.expressions)):
        message = "A draw's distribution depends on the state, so there is no Lyapunov exponent."
        run.warn_all("no_lyapunov", f"{message} Write it as a mean times a noise.")
        return {}

    stepper = make_stepper(experiment, with_tangent=True)
    stepper.take_over(run.stepper)
    stride = 1 if experiment.model.form == "flow" else MAP_STRIDE
    rounds = experiment.settings.metrics.lyapunov.steps // stride
    growth = TangentGrowth(experiment, stepper, experiment.model.variables, stride, rounds, BATCHES)
    simulate(experiment, stepper, [growth], experiment.steps, until=experiment.steps + growth.steps)

    exponent, error, vanished = growth.smooth_mean, growth.standard_error, growth.vanished
    lost = vanished | ~np.isfinite(exponent) | (growth.round < growth.kept)
    for member in np.flatnonzero(lost & run.finite).tolist():
        message = "Small changes vanish outright: the exponent is too low to measure"
        if not vanished[member]:
            message = "The run, or its derivative, stops being finite after its last step"
        if (failure := stepper.failure(member)) and failure.gave_up_at is not None:
            message = "Small changes grow or vanish too fast for the solver to follow"
        run.warn("no_lyapunov", f"{message}.", member)
    return {
        "lyapunov": np.where(lost, np.nan, exponent),
        "lyapunov_error": np.where(lost, np.nan, error),
    }


def _follows_state(experiment: Experiment, node: Node) -> bool:
    return isinstance(node.label, Draw) and uses_any(node, experiment.model.variables)
