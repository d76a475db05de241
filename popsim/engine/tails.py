"""How exact dispersal has to be in the far tails, and why.

An FFT leaves round-off of about 1e-16 of the peak in empty space. That is harmless only if the
equations show that densities of this size die out, and nothing is measured at their level.
Otherwise every cell is exact; or, in the plane, every cell that the `allowances` say can matter.
"""

from typing import NamedTuple

import numpy as np

from popsim.engine.allowances import ErrorBudget, Fields
from popsim.equations.evaluate import evaluate
from popsim.equations.tree import spatial_in
from popsim.operators.draws import draws_in
from popsim.spec.experiment import Experiment

# Relative to the largest starting density; the last leaves room for the peak to grow.
TRACES = np.array([1e-100, 1e-30, 1e-18, 1e-16, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6])
CLEAR_DECLINE = 1e-3  # a step


class Tails(NamedTuple):
    may_grow_when_rare: bool
    exact: bool
    reason: str
    budget: ErrorBudget | None = None  # of the errors that are allowed all the same

    @property
    def were_cut(self) -> bool:
        """Whether densities that could not matter may have been left out."""
        return bool(self.budget and self.budget.is_needed)


NO_TAILS = Tails(False, False, "nothing is convolved")


def choose_tails(
    experiment: Experiment, fields: Fields, threads: int = 1, with_tangent: bool = False
) -> Tails:
    """`fields` gives the state, which is now at its start."""
    if not experiment.grid.shape or not (experiment.convolved or experiment.model.form == "flow"):
        return NO_TAILS
    grows = may_grow_when_rare(
        experiment, max(fields(v)[0].max() for v in experiment.model.variables)
    )
    space = experiment.settings.space
    if space != "none" and space.tails == "exact":
        return Tails(grows, True, "exact tails, as space.tails asks")
    if len(experiment.grid.shape) == 1 or experiment.model.form == "flow" or with_tangent:
        if grows:
            return Tails(grows, True, "exact tails, since a trace may grow")
        return Tails(grows, False, "round-off in the tails, since traces die out")
    if experiment.model.sets:
        return Tails(
            grows, True, "exact tails, since a trace's growth through classes has no bound"
        )
    if any(draw.counts for draw in (*experiment.draws, *draws_in(experiment.trees.values()))):
        return Tails(grows, True, "exact tails, since a count's draws depend on which means are 0")
    return Tails(grows, True, "exact tails", ErrorBudget(experiment, fields, threads))


def may_grow_when_rare(experiment: Experiment, peak: float) -> bool:
    """False only if the equations clearly show otherwise, and no level is as low as round-off."""
    model, settings, metrics = experiment.model, experiment.settings, experiment.settings.metrics
    # A second species may grow from a trace wherever the first is established.
    spatial = {node.label for node in spatial_in(model.expressions)}
    if len(model.variables) > 1 or len(settings.dispersal) > 1 or len(spatial) > 1:
        return True
    if model.sets or model.transports or (model.form == "flow" and model.lagged):
        return True
    if experiment.variation or settings.events or not peak > 0:
        return True
    traces = TRACES * peak
    measured = metrics.persists, metrics.wave_speed, settings.record.arrival_time
    if any(options.at(peak) <= traces[-1] for options in measured if options):
        return True

    [(variable, equation)] = model.equations.items()
    lags = [(variable, k) for k in range(1, model.delays[variable] + 1)]
    if len(lags) > 1:
        return True
    # Dispersal multiplies a ripple by something from -1 to 1, and a lag may be out of phase.
    gain, phase = np.array([-1, 0, 1])[:, None, None], np.array([[-1], [1]])
    values = {
        **experiment.quantities.values,
        variable: traces,
        **dict.fromkeys(lags, phase * traces),
    }
    result = evaluate(equation, values, lambda _, operands: gain * operands[0])
    growth = np.abs(result) / traces - 1 if model.form == "map" else result / traces * experiment.dt
    return not np.all(growth < -CLEAR_DECLINE)
