"""In words: the method by which each kernel will be applied, and why. Nothing is compiled."""

import math

import numpy as np

from popsim.engine.allowances import ACCURACY, FAINTEST, ErrorBudget
from popsim.engine.amplification import BOUNDLESS
from popsim.engine.start import fill_starts
from popsim.engine.tails import choose_tails
from popsim.equations.tree import spatial_in
from popsim.operators.move import Move
from popsim.space.digits import DEEPEST
from popsim.space.dispersal import IN_DIGITS, method_name, weights_by_move
from popsim.spec.experiment import Experiment


def describe_methods(experiment: Experiment) -> dict[str, str]:
    """For each kernel that has a shape. Raises InputError for one that cannot be applied."""
    if not experiment.convolved:
        return {}
    starts = {
        variable: np.empty(experiment.shape_of(variable)) for variable in experiment.model.variables
    }
    fill_starts(experiment, lambda variable: [starts[variable]])
    tails = choose_tails(experiment.measured, lambda variable: [starts[variable]])
    described, operators = {}, [node.label for node in spatial_in(experiment.model.expressions)]
    dispersed = {operator.kernel for operator in operators if not isinstance(operator, Move)}
    for index, kernel in enumerate(experiment.convolved):
        allowance = tails.budget.allowances[kernel] if tails.budget else None
        with experiment.blaming("dispersal", kernel):
            arguments = experiment.kernel(kernel), experiment.grid, tails.exact
            if kernel not in dispersed:
                weights_by_move(*arguments[:2])
                described[kernel] = "a multinomial draw for each occupied cell."
                continue
            method, kept = method_name(*arguments, allowance), tails.reason
            if tails.budget and method == IN_DIGITS:
                kept = _depth(tails.budget, index, method_name(*arguments, None))
        described[kernel] = f"{method}. It keeps {kept}."
    return described


def _depth(budget: ErrorBudget, kernel: int, exact_method: str) -> str:
    gain = budget.gains(0)[:, kernel].max(initial=1)
    if budget.growth > BOUNDLESS / 1e100:
        cause = "the equations put no bound on how fast a trace can grow"
    elif budget.growth > 1:
        cause = f"a trace may grow up to {budget.growth:.3g}-fold in a step"
    else:
        cause = "traces do not grow"
    if (depth := ACCURACY * FAINTEST / gain) > DEEPEST:
        return f"tails down to 1e{math.floor(math.log10(depth))} of the peak, since {cause}"
    return (
        f"exact tails at first, since {cause}. Those steps are slower, and may use {exact_method}"
    )
