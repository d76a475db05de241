"""Whether a grid is what sets a front's speed.

Where growth jumps from one cell to the next, a cell is either taken or not. The front then moves
by whole cells, and its speed stays the same over a range of parameters and of dx.
"""

import numpy as np

from popsim.equations.evaluate import evaluate_all
from popsim.equations.functions import STEPWISE
from popsim.equations.tree import uses_any, walk, without_delay, without_space
from popsim.metrics.run import Run
from popsim.models.model import Model
from popsim.spec.quantities import CHANCE, SPACE

SHARP = 0.25  # of its range: a jump in growth that the grid does not resolve


def has_step(model: Model) -> bool:
    """Whether a comparison or a rounding makes its equations jump with the state."""
    return any(
        node.kind in STEPWISE and uses_any(node, model.variables)
        for node in walk(model.equations.values())
    )


def is_sharper_than_a_cell(run: Run) -> bool:
    """Whether, at the last step, growth jumps between neighbouring cells by their state alone."""
    experiment, model = run.experiment, run.experiment.model
    if experiment.grid.lattice or CHANCE in experiment.variation:
        return False
    local = (without_delay(without_space(equation)) for equation in model.equations.values())
    equations = list(map(experiment.quantities.expand, local))
    # At a patch's edge the state may jump with the habitat, so there only a step is to blame.
    patchy = SPACE in experiment.variation or experiment.habitat is not None
    if patchy and not has_step(model):
        return False

    def growth(state: dict[str, np.ndarray]) -> list[np.ndarray]:
        values = {**experiment.quantities.values, **state, "t": experiment.steps * experiment.dt}
        results = evaluate_all(equations, values)
        return [np.nan_to_num(result * np.ones(experiment.shape)) for result in results]

    state = run.stepper.frame()
    here = growth(state)
    for axis, count in enumerate(experiment.shape, -len(experiment.shape)):
        following = np.minimum(np.arange(count) + 1, count - 1)
        if SPACE in experiment.variation:
            beside = growth({name: field.take(following, axis) for name, field in state.items()})
        else:
            beside = [result.take(following, axis) for result in here]
        if any(
            np.abs(a - b).max() > SHARP * np.ptp(a) > 0 for a, b in zip(here, beside, strict=True)
        ):
            return True
    return False
