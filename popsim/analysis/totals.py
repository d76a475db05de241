"""How much is there at the end, and whether it lasts."""

from __future__ import annotations

import numpy as np

from popsim.analysis.outcomes import Kind
from popsim.analysis.run import Columns, Run
from popsim.spec.experiment import Experiment


def total_kinds(experiment: Experiment) -> dict[str, Kind]:
    model = experiment.model
    kinds: dict[str, Kind] = {}
    for metric in ("final_total", "final_mean", "late_mean"):
        kinds |= {f"{metric}_{variable}": "number" for variable in model.variables}
    kinds["persists"] = "flag"
    return kinds | {f"extinction_step_{variable}": "whole" for variable in model.variables}


def totals(run: Run) -> Columns:
    experiment, summary = run.experiment, run.summary
    cells = experiment.habitat_cells
    columns = {"persists": np.ones(experiment.lanes)}
    for index, variable in enumerate(experiment.model.variables):
        present = summary.last_present[index] == experiment.steps
        columns |= {
            f"final_total_{variable}": summary.last[0, index] * experiment.grid.cell_size,
            f"final_mean_{variable}": summary.last[0, index] / cells,
            f"late_mean_{variable}": summary.late_sum[index] / summary.late_steps / cells,
            f"extinction_step_{variable}": np.where(
                present, np.nan, summary.last_present[index] + 1
            ),
        }
        if variable in experiment.model.populations:
            columns["persists"] *= present
    return columns
