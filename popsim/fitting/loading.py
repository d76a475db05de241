"""A fit's spec, with what it may leave to the data: how many steps, and where runs start."""

from collections.abc import Callable, Sequence

import numpy as np

from popsim.fitting.problem import Problem, read_problem
from popsim.formats.names import fold
from popsim.spec.experiment import Experiment
from popsim.spec.fit import ONE_STEP
from popsim.spec.merge import Merged, merge
from popsim.spec.source import Override, Source

Load = Callable[[Sequence[Override]], Experiment]


def load_problem(source: Source, load: Load) -> Problem:
    """`load` checks the source, with some more keys changed."""
    with source.locating():
        merged = merge(source)
    has_steps = ("steps",) in merged.given or "steps" in merged.model.declaration.defaults
    unstarted = _left_to_data(merged)
    stand_ins = [Override(f"initial.{variable}", 0) for variable in unstarted]
    problem = read_problem(load([*stand_ins, *[Override("steps", 1)] * (not has_steps)]))
    steps = max(problem.last_step, merged.settings.steps * has_steps)
    if steps == problem.asked.steps and not unstarted:
        return problem
    starts = [
        Override(f"initial.{variable}", _first_start(problem, variable)) for variable in unstarted
    ]
    return read_problem(load([*starts, Override("steps", steps)]), problem.reader)


def _left_to_data(merged: Merged) -> list[str]:
    """The variables that have no start in the spec, and need none for the fit."""
    fit = merged.settings.fit
    missing = [v for v in merged.model.variables if v not in merged.settings.initial]
    if not fit:
        return []
    given = {fold(key) for key in (*fit.set, *fit.estimate)}
    return [v for v in missing if fit.predict == ONE_STEP or fold(f"initial.{v}") in given]


def _first_start(problem: Problem, variable: str) -> float | list[float]:
    """That of the first run, which the best fit's own run then has. On a grid, its mean."""
    if (states := problem.stretches.states) is not None:
        own = states[0, 0, problem.experiment.model.components[variable]].mean(axis=-1).tolist()
        return own if problem.experiment.model.over(variable) else own[0]
    numbers = problem.numbers(problem.unknowns.guess[None], np.zeros(1, int))
    keys = (*problem.treatments, *problem.unknowns.keys)
    return next(
        float(np.ravel(numbers[key.name])[0]) for key in keys if key.path == ("initial", variable)
    )
