"""Whether the grid is fine enough for what moves on it."""

import itertools

import numpy as np

from popsim.equations.tree import spatial_in, walk
from popsim.metrics.run import Run
from popsim.spec.experiment import Experiment
from popsim.spec.quantities import SPACE, TIME

CELLS_PER_WIDTH = 4
SHARP_BEND = 0.015  # of the peak: a second difference that is a feature, and no mere ripple
ROUGH = 0.03  # the relative error of that second difference, as the fourth one shows it
LEADING_EDGE = 1e-3  # of the peak
# An edge exp(-s x) pulls a front too fast by (s dx)^2 / 24 of its speed: at this s dx, by 1%.
STEEP_EDGE = 0.5
SMALL_SWING = 0.05  # of a total
JUMP = 0.05  # of a parameter's range, between two cells: there a density may bend as it likes


def warn_of_coarse_grid(run: Run) -> None:
    experiment, grid = run.experiment, run.experiment.grid
    if not grid.shape or grid.lattice:
        return
    advice = "or measure the error with the `convergence` metric."
    for member, name in itertools.product(range(experiment.members), experiment.convolved):
        width = experiment.select(member).kernel(name).width()
        if grid.dx > width / CELLS_PER_WIDTH * (1 + 1e-9):
            message = (
                f"dx {grid.dx:g} is coarse for the kernel {name}, whose width is {width:.3g}: it "
                f"can slow or pin a front. Use a quarter of that width or less, {advice}"
            )
            run.warn("coarse_grid", message, member)
    for variable, equation in experiment.model.equations.items():
        moves = any(node.label.differential for node in spatial_in([equation]))
        if not moves or not run.finite.all():
            continue
        field, front = run.stepper.density(variable), experiment.settings.metrics.wave_speed
        if _is_rough(experiment, field):
            cause = "which ends with features only a few cells wide: answers"
        elif front and front.variable == variable and _edge_steepness(field) > STEEP_EDGE:
            cause = "whose leading edge falls steeply from cell to cell: its speed"
        else:
            continue
        message = (
            f"dx {grid.dx:g} is coarse for {variable}, {cause} may be off by a percent or more."
        )
        run.warn("coarse_grid", f"{message} Halve dx, {advice}")


def doubt_small_swings(run: Run) -> None:
    """For a run whose totals never rest. They swing a little whenever an edge passes a cell."""
    experiment, (low, high) = run.experiment, run.summary.late_extremes
    quantities = experiment.quantities
    edges = (
        node for node in walk(map(quantities.expand, experiment.drivers)) if node.kind[0] in "<>"
    )
    moves = any(quantities.variation(edge) >= {TIME, SPACE} for edge in edges)
    if moves and not experiment.grid.lattice and (high - low <= SMALL_SWING * np.abs(high)).all():
        message = (
            "The totals swing only a little, as they do whenever a moving edge of the habitat "
            "passes a cell. So `regime` may be the grid's doing: smooth that edge, or halve dx."
        )
        run.warn("coarse_grid", message)


def _is_rough(experiment: Experiment, field: np.ndarray) -> bool:
    """Edges of the habitat, and jumps in it, are left out."""
    landscapes = experiment.landscapes()
    if experiment.habitat is not None:
        landscapes = [
            np.where(experiment.habitat, each, np.nan) for each in (*landscapes, 0 * field)
        ]
    for axis in (axis for axis, count in enumerate(field.shape) if count > 4):
        even = np.ones(np.diff(field, axis=axis).shape, bool)
        for each in landscapes:
            even &= np.abs(np.diff(each, axis=axis)) <= JUMP * (np.nanmax(each) - np.nanmin(each))
        clear = np.lib.stride_tricks.sliding_window_view(even, 4, axis).all(axis=-1)
        second = np.delete(np.diff(field, 2, axis), [0, -1], axis)
        bend, error = (
            np.abs(d[clear]).max(initial=0) for d in (second, np.diff(field, 4, axis) / 12)
        )
        if bend > SHARP_BEND * np.abs(field).max() and error > ROUGH * bend:
            return True
    return False


def _edge_steepness(field: np.ndarray) -> float:
    """The typical fall in log density from cell to cell, where it passes the leading edge."""
    logs = np.log(field / (LEADING_EDGE * field.max()))
    falls = [np.diff(logs, axis=axis) for axis in range(field.ndim)]
    passes = [np.diff(logs > 0, axis=axis) for axis in range(field.ndim)]
    found = np.abs(np.concatenate([f[p] for f, p in zip(falls, passes, strict=True)]))
    found = found[np.isfinite(found)]
    # A front that lies askew passes most pairs of cells at an angle.
    return float(np.quantile(found, 0.75)) if len(found) else 0.0
