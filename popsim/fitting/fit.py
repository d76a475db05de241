"""A fit from start to end: the estimates, the reasons to doubt them, and the best fit's own run."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from popsim.errors import InputError, Notice
from popsim.fitting import doubts
from popsim.fitting.chaos import doubts_of_chaos
from popsim.fitting.estimation import maximum_likelihood, posterior
from popsim.fitting.likelihood import Likelihood, Remembered, Surface
from popsim.fitting.predictions import Predictor, threads
from popsim.fitting.problem import Problem, read_problem
from popsim.fitting.record import record_of
from popsim.fitting.residuals import doubts_of_residuals, residuals_at
from popsim.fitting.search import search
from popsim.fitting.slips import likely_slips
from popsim.runs.run_file import RunOptions, fill
from popsim.spec.experiment import Experiment
from popsim.spec.fit import POSTERIOR
from popsim.spec.vary import vary
from popsim.store.destination import spare_inputs
from popsim.store.evaluations import evaluations
from popsim.store.fit_file import FitRecord, check_fit_names
from popsim.store.identity import identify_run
from popsim.store.recording import run_arrays, run_schedule, run_size
from popsim.store.workspace import claimed, is_finished, with_earlier_seed
from popsim.system.signals import Interrupted

Report = Callable[[str, int], object]  # is told the stage, and how many candidates have been tried


@dataclass(frozen=True)
class Finished:
    record: FitRecord
    best: Experiment  # with the fit's warnings among its notices


def fit_to_file(
    problem: Problem, output: Path, options: RunOptions, report: Report = lambda *_: None
) -> None:
    if options.resume and (seeded := with_earlier_seed(problem.asked, output)) is not problem.asked:
        problem = read_problem(seeded, problem.reader)
    asked = problem.asked
    _check_count(problem)
    check_fit_names(asked)
    spare_inputs(output, asked.source, refits=True)
    identity = replace(identify_run(asked), kind="fit")
    if is_finished(output, identity, options.force):
        return
    with claimed(output, identity, options.force, options.resume) as workspace:
        workspace.check_room(run_size(asked), "record.every")
        started = time.monotonic()
        try:
            with evaluations(
                workspace, run_arrays(asked, run_schedule(asked)), options.checkpoint_seconds
            ) as remembered:
                done = estimate(problem, options.threads, remembered, report)
        except InputError:
            workspace.start_afresh()
            raise
        except Interrupted as stop:
            raise Interrupted(
                stop.number, "The work so far is saved; go on with --resume."
            ) from None
        report("the best fit's run", 0)
        fill(
            done.best, workspace, options, done.record.writer(done.best), time.monotonic() - started
        )


def estimate(problem: Problem, jobs: int, remembered: Remembered, report: Report) -> Finished:
    stage = "starting"

    def tell(text: str) -> None:
        nonlocal stage
        report(stage := text, likelihood.evaluations)

    def reporting(question: np.ndarray, answer: Callable[[], np.ndarray]) -> np.ndarray:
        report(stage, likelihood.evaluations)
        return remembered(question, answer)

    with threads(jobs) as helpers:
        likelihood = Likelihood(Predictor(problem, helpers))
        is_posterior = problem.asked.fit.method == POSTERIOR
        surface, maxima = search(Surface(likelihood, reporting, is_posterior), tell)
        likelihood, problem = surface.likelihood, surface.problem
        found = (posterior if is_posterior else maximum_likelihood)(surface, maxima, tell)
        tell("checking the fit")
        values = found.values
        residuals = residuals_at(likelihood, values)
        is_exact = any(each.is_exact for each in residuals)
        notices = [
            *likely_slips(problem),
            *doubts_of_chaos(likelihood.predictor, found, residuals),
            *doubts.doubts_of_estimates(problem.unknowns, found, is_exact),
            *doubts_of_residuals(problem, residuals),
            *doubts.doubts_of_tails(likelihood, found),
        ]
        record = record_of(likelihood, found, residuals, notices)
    return Finished(record, _best_experiment(problem, values, notices))


def _check_count(problem: Problem) -> None:
    values, unknowns = len(problem.values), len(problem.unknowns)
    if values < unknowns and problem.asked.fit.method != POSTERIOR:
        cause = f"has {unknowns} keys, which {values} observed value(s) cannot decide."
        advice = "Estimate fewer, check `rows`, or give priors with `method: posterior`."
        raise problem.asked.source.locate(InputError(f"{cause} {advice}", ("fit", "estimate")))


def _best_experiment(problem: Problem, values: np.ndarray, notices: list[Notice]) -> Experiment:
    changes = {
        key.path: float(value) for key, value in zip(problem.unknowns.keys, values, strict=True)
    }
    best = vary(problem.asked, changes)
    return replace(best, notices=(*notices, *best.notices))
