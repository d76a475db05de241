"""Whether dispersal has to be exact in the far tails.

An FFT leaves round-off of about 1e-16 of the peak in empty space. That is harmless only if the
equations show that densities of this size die out, and nothing is measured at their level.
"""

import itertools

import numpy as np

from popsim.equations.evaluate import evaluate
from popsim.equations.tree import spatial_in
from popsim.spec.experiment import Experiment

# Relative to the largest starting density; the last leaves room for the peak to grow.
TRACES = np.array([1e-100, 1e-30, 1e-18, 1e-16, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6])
CLEAR_DECLINE = 1e-3  # a step


def needs_exact_tails(experiment: Experiment, peak: float) -> bool:
    model, settings, metrics = experiment.model, experiment.settings, experiment.settings.metrics
    # A second species may grow from a trace wherever the first is established.
    spatial = {node.label for node in spatial_in(model.expressions)}
    if len(model.variables) > 1 or len(settings.dispersal) > 1 or len(spatial) > 1:
        return True
    if model.transports or (model.form == "flow" and model.lagged):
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
    for gain, phase in itertools.product((-1, 0, 1), (-1, 1)):
        values = {**experiment.quantities.values, variable: traces}
        values |= dict.fromkeys(lags, phase * traces)
        result = evaluate(equation, values, lambda _, operands, gain=gain: gain * operands[0])  # type: ignore[misc]
        growth = (
            np.abs(result) / traces - 1 if model.form == "map" else result / traces * experiment.dt
        )
        if not np.all(growth < -CLEAR_DECLINE):
            return True
    return False
