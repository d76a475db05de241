"""The refusal of a fit whose likelihood is not finite at any start."""

import numpy as np

from popsim.errors import InputError
from popsim.fitting.likelihood import Likelihood
from popsim.formats.text import excerpt
from popsim.spec.constraints import check


def impossible(likelihood: Likelihood, starts: np.ndarray) -> InputError:
    """It names the earliest impossible value, at the start that has the fewest."""
    problem = likelihood.problem
    counts = np.isinf(likelihood.terms(likelihood.arguments(problem.unknowns.values(starts))))
    start = starts[np.argmin(counts.sum(axis=1))]
    values = problem.unknowns.values(start)[None]
    [wrong] = np.isinf(likelihood.terms(arguments := likelihood.arguments(values)))
    if not wrong.any():
        cause = "has priors that rule out every start. Check them against the ranges."
        return InputError(cause, ("fit", "estimate"))
    every = [(c, i) for c, each in enumerate(problem.observed) for i in range(len(each.values))]
    column, index = every[np.argmin(np.where(wrong, likelihood.times, np.inf))]
    observed, names = problem.observed[column], list(likelihood.names(values))[column]
    variables = [variable for variable in problem.experiment.model.variables if variable in names]
    state = {variable: names[variable][..., 0, index].sum() for variable in variables}
    numbers = ", ".join(f"{argument[0, index]:.4g}" for argument in arguments[column])
    there = ", ".join(f"{variable} = {value:.4g}" for variable, value in state.items())
    advice = _advice(likelihood, values, observed.places[index], list(state.values()))
    return problem.reader.survey.refusal(
        observed.rows.source[index],
        f"the likelihood is not finite at any start. At {problem.unknowns.described(start)}, "
        f"{excerpt(observed.measurement.written)} = {observed.values[index]:.10g} at time "
        f"{observed.rows.time[index]:g} is impossible under {observed.measurement.family}"
        f"({numbers}){there and ', where '}{there}. {advice}",
    )


def _advice(likelihood: Likelihood, values: np.ndarray, row: int, state: list[float]) -> str:
    predictor, stretch = likelihood.predictor, likelihood.problem.stretches.of_row[[row]]
    try:
        check(predictor.experiment_at(values, stretch), predictor.constraints)
    except InputError as error:
        return f"In its run, {error}"
    if not np.isfinite(state).all():
        return "The model has diverged by then. Give it values with which it runs."
    if 0 in state:
        return (
            "Check this row, and the model's start. If strays can turn up anywhere, add a small "
            "background to the mean."
        )
    return "Check this row, the model's start and the ranges."
