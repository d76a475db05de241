"""How much is there at the end, and whether it lasts."""

import numpy as np

from popsim.metrics.extension import borrowed, continued
from popsim.metrics.outcomes import Kind
from popsim.metrics.persistence import trends
from popsim.metrics.persistence.doubts import doubt_arrivals, doubt_bystanders, doubt_level
from popsim.metrics.run import Columns, Run
from popsim.spec.experiment import Experiment
from popsim.spec.quantities import CHANCE


def persistence_kinds(experiment: Experiment) -> dict[str, Kind]:
    model = experiment.model
    kinds: dict[str, Kind] = {}
    for metric in ("final_total", "final_mean", "late_mean"):
        kinds |= {f"{metric}_{variable}": "number" for variable in model.variables}
    kinds["persists"] = "flag"
    kinds |= {f"extinction_step_{variable}": "whole" for variable in model.variables}
    # Specs that are older than these results may use their names.
    extremes = (f"late_{end}_{variable}" for end in ("min", "max") for variable in model.variables)
    return kinds | {name: "number" for name in extremes if name not in experiment.names}


def persistence(run: Run) -> Columns:
    experiment, summary, model = run.experiment, run.summary, run.experiment.model
    cells = experiment.habitat_cells
    columns: Columns = {}
    lasting = {}
    for index, variable in enumerate(model.variables):
        present = _is_present(run, index)
        columns |= {
            f"final_total_{variable}": summary.last[0, index] * experiment.cell_size(variable),
            f"final_mean_{variable}": summary.last[0, index] / cells,
            f"late_mean_{variable}": summary.late_sum[index] / summary.late_steps / cells,
        }
        for end, sums in zip(("min", "max"), summary.late_extremes, strict=True):
            if (name := f"late_{end}_{variable}") in run.outcomes.kinds:
                columns[name] = sums[index] / cells
        if variable not in model.signed:
            lost_at = summary.lost_at[index]
            columns[f"extinction_step_{variable}"] = np.where(present, np.nan, lost_at)
        if variable in model.mortal:
            lasting[variable] = present
            if model.form != "automaton":
                doubt_level(run, index, variable, present)
    doubt_arrivals(run)
    doubt_bystanders(run, lasting)
    return columns | {"persists": np.all(list(lasting.values()), axis=0) * 1.0}


def in_trough(run: Run, index: int, members: np.ndarray) -> np.ndarray:
    """Which of the members flagged in `members` merely stopped at a low phase of an oscillation."""
    experiment, tail = run.experiment.measured, run.summary.tail
    lately = experiment.steps - len(tail) // 3
    disturbed = any(
        not e.is_endless and e.first_after(lately) <= experiment.steps
        for e in experiment.settings.events
    )
    found = np.zeros(len(members), bool)
    if members.any() and not disturbed and CHANCE not in experiment.variation:
        found[members] = trends.is_between_peaks(np.abs(tail[:, index, members]), experiment.steps)
    return found


def _is_present(run: Run, index: int) -> np.ndarray:
    since = run.summary.steps - run.summary.last_present[index]
    recently = (since > 0) & (since < len(run.summary.tail) // 3)
    present = (since == 0) | in_trough(run, index, recently)
    lost = ~present & (since <= run.summary.steps)
    if run.experiment.model.form == "flow" and lost.any():
        from popsim.metrics.regimes.sections import recurrence

        return present | (lost & recurrence(run).returns[index])
    return present | _is_on_its_way(run, index, lost)


def _is_on_its_way(run: Run, index: int, members: np.ndarray) -> np.ndarray:
    """Which flagged members have a generation in a delay or another stage, soon to emerge."""
    experiment, model, summary = run.experiment, run.experiment.model, run.summary
    stages = list(model.sizes.values())
    horizon = sum(model.delays.values()) + sum(stages) - stages[index]
    members = members & run.finite & (experiment.steps - summary.last_present[index] <= horizon)
    found = np.zeros(len(members), bool)
    if members.any() and model.form == "map" and CHANCE not in experiment.variation:
        with borrowed(run, np.flatnonzero(members)) as (chosen, stepper):
            highs = continued(chosen, stepper, horizon).highs[:, index]
        found[members] = (highs > summary.level.at(summary.highest[index, members])).any(axis=0)
    return found
