"""Whether the sites of a state lie together, in an automaton's last state."""

import numpy as np

from popsim.errors import InputError
from popsim.metrics.outcomes import Kind
from popsim.metrics.run import Columns, Run
from popsim.space.grid import Grid
from popsim.spec.experiment import Experiment


def clustering_kinds(experiment: Experiment) -> dict[str, Kind]:
    if experiment.model.form != "automaton":
        raise InputError("applies only to automata. Remove it.", ("metrics", "clustering"))
    return {f"clustering_{state}": "number" for state in experiment.model.variables}


def clustering(run: Run) -> Columns:
    """Same-state pairs of neighbours, over their expected number if the sites were shuffled."""
    experiment, grid = run.experiment, run.experiment.grid
    sites = experiment.habitat_cells
    pairs = _pairs(
        np.ones(grid.shape, bool) if experiment.habitat is None else experiment.habitat, grid
    )
    columns = {}
    for state in experiment.model.variables:
        held = run.stepper.density(state)
        count = int(held.sum())
        if count < 2 or not pairs:
            run.warn("no_clustering", f"Fewer than two sites are {state}, so it has no clustering.")
            continue
        expected = pairs * count * (count - 1) / (sites * (sites - 1))
        columns[f"clustering_{state}"] = np.array([_pairs(held, grid) / expected])
    return columns


def _pairs(held: np.ndarray, grid: Grid) -> int:
    offsets = [(0, 1), (1, 0), (1, 1), (1, -1)] if held.ndim == 2 else [(0, 1)]
    held = np.atleast_2d(held)
    if grid.boundary != "periodic":
        held = np.pad(held, 1)
    used = offsets[: 4 if grid.neighbourhood == "moore" else 2]
    return sum(int(np.count_nonzero(held & np.roll(held, offset, (0, 1)))) for offset in used)
