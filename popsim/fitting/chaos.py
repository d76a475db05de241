"""Whether a trajectory is chaotic, as the metric `regime` has it."""

from collections.abc import Iterator, Sequence

import numpy as np

from popsim.errors import InputError, Notice
from popsim.fitting.estimation import Estimates
from popsim.fitting.predictions import Predictor
from popsim.fitting.residuals import Residuals
from popsim.runs.driver import drive

STEPS, GRID_STEPS = 1000, 300  # of a discrete-time run that is to show it, at least
SPANS = 20  # in continuous time, lengths of the data
FEWEST_TIMES, MOST_STARTS = 5, 8
POOR_FIT = 0.5  # the share of the variance explained
CAUSE = (
    "a tiny change in an estimate then changes the whole trajectory, so no search can be sure of "
    "the best fit or its intervals. Write `predict: one_step`, which starts again from each row."
)


def doubts_of_chaos(
    predictor: Predictor, found: Estimates, residuals: Sequence[Residuals]
) -> Iterator[Notice]:
    """A search may miss the narrow maximum of a chaotic trajectory, and end on a steady one.

    On a grid a long run is dear, so it is made only if the starts have led to different maxima.
    """
    problem, maxima = predictor.problem, found.maxima
    if problem.one_step or len(np.unique(problem.rows.time)) < FEWEST_TIMES:
        return
    is_rugged = 2 * maxima.agreeing < len(maxima.starts)
    if (is_rugged or not problem.experiment.grid.shape) and _is_chaotic(predictor, found.values):
        yield Notice("chaotic", f"The fitted trajectory is chaotic: {CAUSE}")
    elif is_rugged and min(each.explained for each in residuals) < POOR_FIT:
        for start in maxima.starts[:MOST_STARTS]:
            if _is_chaotic(predictor, problem.unknowns.values(start)):
                where = problem.unknowns.described(start)
                message = f"The fit is poor, and the model is chaotic at {where}: {CAUSE}"
                yield Notice("chaotic", message)
                return


def _is_chaotic(predictor: Predictor, values: np.ndarray) -> bool:
    """In the first, the middle or the last of the runs."""
    problem, experiment = predictor.problem, predictor.experiment
    steps = max(problem.last_step, GRID_STEPS if experiment.grid.shape else STEPS)
    steps = SPANS * problem.last_step if experiment.model.form == "flow" else steps
    for stretch in np.unique(np.linspace(0, len(problem.stretches) - 1, 3).astype(int)):
        run = predictor.experiment_at(values[None], np.array([stretch])).lasting(steps)
        try:
            if drive(run, ["regime"]).value("regime") == "chaotic":
                return True
        except InputError:  # such as a kernel that changes, and leaves its bounds later on
            continue
    return False
