"""Warnings about a run's numbers: why they stopped, and reasons to doubt them."""

import numpy as np

from popsim.engine.allowances import FAINTEST
from popsim.equations.tree import Node
from popsim.metrics.artefacts.left_out import warn_of_endless_events
from popsim.metrics.artefacts.resolution import warn_of_coarse_grid
from popsim.metrics.run import Run
from popsim.metrics.summary import IMPLAUSIBLE
from popsim.spec.quantities import SPACE


def add_warnings(run: Run) -> None:
    excursions = _out_of_range(run)
    for member, (variable, gave_up_at) in run.ending.culprits.items():
        if gave_up_at is None:
            message = _divergence(run, member, variable, excursions.get(member, []))
            run.warn("diverged", message, member)
        else:
            run.warn("failed", _giving_up(run, variable, gave_up_at), member)
    for member, sentences in excursions.items():
        for sentence in sentences:
            advice = "Nothing was clipped: check the parameters, and doubt what follows."
            run.warn("out_of_range", f"{sentence} {advice}", member)
    _rebounds(run)
    _lost_tails(run)
    warn_of_coarse_grid(run)
    warn_of_endless_events(run)


def _out_of_range(run: Run) -> dict[int, list[str]]:
    model, summary = run.experiment.model, run.summary
    subjects = [*model.variables, *(check.value for check in model.ranges.values())]
    reasons = [""] * len(model.variables) + [c.about for c in model.ranges.values()]
    in_time = run.finite | (summary.left_range_at < run.ending.failed_at)
    sentences: dict[int, list[str]] = {}
    for index, member in np.argwhere((summary.left_range_at >= 0) & in_time).tolist():
        value, least = summary.left_range_to[index, member], summary.least[index, 0]
        bound = f"below {least:g}" if value < least else f"above {summary.greatest[index, 0]:g}"
        step = summary.left_range_at[index, member]
        reason = f": {reasons[index]}" if reasons[index] else ""
        sentences.setdefault(member, []).append(
            f"{subjects[index]} left its valid range at step {step}, "
            f"when it went {bound} to {value:.6g}{reason}."
        )
    return sentences


def _divergence(run: Run, member: int, variable: str, excursions: list[str]) -> str:
    experiment = run.experiment
    step = run.ending.failed_at[member]
    if excursions:
        cause = f"{excursions[0]} Choose parameters that do not overshoot."
    elif experiment.has_event_at(step) and not any(e.every for e in experiment.settings.events):
        cause = "Check the event at that step."
    elif experiment.model.form == "flow":
        cause = "It grows without limit, or its rate is infinite or undefined there."
    else:
        cause = "Look for unlimited growth, a division by zero, or a log or root of a negative."
        cause += "".join(dict.fromkeys(draw.hint for draw in experiment.draws))
        if experiment.has_event_at(step):
            cause += " Check the event at that step too."
    return f"{variable} diverged at step {step}: it is no longer a finite number. {cause}"


def _giving_up(run: Run, variable: str, time: float) -> str:
    experiment = run.experiment
    causes = "a rate that switches back and forth at a threshold, which a steep curve can replace; "
    causes += "a very short delay; " * bool(experiment.model.lagged)
    causes += "a dx that is very fine for the velocity; " * experiment.transports
    return (
        f"The solver gave up at t = {time:.6g}: {variable} needs steps so short that the run would "
        f"never end. It is still finite. Look for {causes}or a very fast oscillation."
    )


def _rebounds(run: Run) -> None:
    variables = list(run.experiment.model.variables)
    depths, steps = run.summary.rebound[:, : len(variables)]
    level = run.summary.level.at(run.summary.highest[: len(variables)])
    # In a small enough unit of density, all that is present would be implausible.
    implausible = np.where(level, np.minimum(level, IMPLAUSIBLE), IMPLAUSIBLE)
    fell = (depths < implausible) & (steps > 0) & run.finite
    for index, member in np.argwhere(fell).tolist():
        total = depths[index, member] * run.experiment.cell_size(variables[index])
        step = run.experiment.measured.as_written(steps[index, member])
        message = (
            f"The total of {variables[index]} fell to {total:.2g} at step {step:.0f} "
            "and then recovered. No real population is that small: `floor` makes the loss final."
        )
        run.warn("implausible_recovery", message, member)


def _lost_tails(run: Run) -> None:
    """Where a population can fail in one place and grow in another, its tail may outlive it."""
    experiment, summary, tails = run.experiment, run.summary, run.stepper.tails
    if not (tails.budget and tails.were_cut and run.finite.all()):
        return
    patchy = SPACE in experiment.variation or experiment.habitat is not None
    by_place = any(not experiment.is_uniform(tree) for tree in _event_trees(run))
    if (patchy or by_place) and tails.budget.growth > 1:
        peaks = summary.densities(summary.last[1], summary.last[2])
        for variable, peak, highest in zip(
            experiment.model.variables, peaks, summary.highest, strict=False
        ):
            if peak < FAINTEST * highest:
                message = (
                    f"{variable} ends below {FAINTEST:g} of its peak. Far tails that could not "
                    "grow to that were left out, so what remains may be understated. To keep "
                    "them, set `space.tails: exact`."
                )
                run.warn("tails_cut", message, 0)


def _event_trees(run: Run) -> list[Node]:
    each = map(run.experiment.event_trees, range(len(run.experiment.settings.events)))
    return [tree for where, amounts in each for tree in (where, *amounts.values())]
