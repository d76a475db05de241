"""The length or area of the cells in which a population has reached a level."""

import numpy as np

from popsim.engine.loop import Stepper
from popsim.engine.occupied import nonzero_cells
from popsim.metrics.outcomes import Kind
from popsim.metrics.run import Columns, Run
from popsim.spec.experiment import Experiment


def occupancy_kinds(experiment: Experiment) -> dict[str, Kind]:
    return {
        f"final_occupied_area_{variable}": "number" for variable in experiment.model.populations
    }


def occupancy(run: Run) -> Columns:
    experiment = run.experiment
    return {
        f"final_occupied_area_{variable}": np.array(
            [occupied_area(experiment, run.stepper, variable)]
        )
        for variable in experiment.model.populations
    }


def occupied_area(experiment: Experiment, stepper: Stepper, variable: str) -> float:
    settings, grid = experiment.settings, experiment.grid
    level = experiment.occupied_from(
        variable, settings.metrics.occupied_area, settings.record.ensemble
    )
    _, values = nonzero_cells(stepper, variable)
    return np.count_nonzero(values >= level) * grid.dx ** len(grid.shape)
