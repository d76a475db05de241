"""The integrator's choices for one experiment. They follow from its sizes, never from timings."""

import math
from typing import Any

import numpy as np

from popsim.engine.flows.integrator.methods import program
from popsim.spec.experiment import MEASURED_STEPS, Experiment

# For each step, relative. Errors add up over the steps to about a hundred times this.
TOLERANCE, STIFF_TOLERANCE = 1e-10, 1e-9
# With `diffuse` or `advect`, the grid's own error is a hundred times this or more.
TRANSPORT_TOLERANCE = 1e-6
TRACE = 0.01  # on a grid, of a variable's greatest cell: below this its error is absolute
# A run that would take more steps than this is given up: without a grid, and with one.
MOST_STEPS, MOST_GRID_STEPS = 1e8, 1e7
LONG_RUN = 100_000  # reported steps: a longer run may take as many steps for each such stretch
# An implicit step's cost in explicit ones: without a grid, and for each variable on a line.
STIFF_COST, LINE_STIFF_COST = 8, 200
CLASS_STIFF_COST = 0.5  # more for each class, since the matrix is dense


def integrator_settings(
    experiment: Experiment, variables: int, exact_tails: bool
) -> dict[str, Any]:
    """Fields of the `Job`. Of its `variables`, those beyond the model's are tangents."""
    settings, ranges = experiment.settings, np.tile([-np.inf, np.inf], (variables, 1))
    model, watched = experiment.model, 0
    widths, later_classes = np.zeros(variables), np.zeros(variables, np.int64)
    for variable, declared in model.variables.items():
        rows = slice(watched, watched + model.sizes[variable])
        watched, classes = rows.stop, model.over(variable).classes
        ranges[rows, 0] = -np.inf if declared.min is None else declared.min
        ranges[rows, 1] = np.inf if declared.max is None else declared.max
        if classes:
            widths[rows], later_classes[rows] = classes.width, np.arange(classes.count)[::-1]
    grid, transport = experiment.grid, experiment.transports
    cost = STIFF_COST + CLASS_STIFF_COST * (watched - len(model.variables))
    if grid.shape:  # in the plane, the factors of a sparse matrix fill in
        width = grid.cells / max(grid.shape)
        cost = LINE_STIFF_COST * watched * math.sqrt(1 + (width - 1) / 6)
    duration = experiment.dt * max(experiment.steps, 1)
    stretch = min(duration, experiment.dt * LONG_RUN)
    return program(transport) | {
        "members": experiment.members,
        "variables": variables,
        "watched": watched,
        "widths": widths,
        "later_classes": later_classes,
        "cells": grid.cells,
        "least": ranges[:, 0].copy(),
        "greatest": ranges[:, 1].copy(),
        "floor": settings.floor,
        "follows_traces": exact_tails and grid.cells > 1 and not settings.floor,
        "bins": MEASURED_STEPS,
        "late_from": 0.9 * experiment.steps * experiment.dt,
        "level": settings.metrics.persists.density,
        "level_share": settings.metrics.persists.share,
        "most_maxima": settings.record.most_maxima,
        "tolerance": TRANSPORT_TOLERANCE if transport else TOLERANCE,
        "stiff_tolerance": TRANSPORT_TOLERANCE if transport else STIFF_TOLERANCE,
        "trace": TRACE if grid.cells > 1 else 0.0,
        "stiff_cost": cost,
        "duration": duration,
        "slowest_pace": stretch / (MOST_GRID_STEPS if grid.shape else MOST_STEPS),
    }
