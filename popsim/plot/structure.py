"""How a population is shared among its classes: through time, and in the end."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from popsim.plot import choosing, scales
from popsim.plot.class_axes import ClassAxis, classed
from popsim.plot.request import Request
from popsim.plot.results import Selection
from popsim.plot.sheet import COLOURS, INK, Sheet, described, new_sheet, pen, text

MOST_FRAMES = 400
WIDE_RANGE = 300  # from the least class to the greatest, beyond which only logarithms show both


def structure(results: Sequence[Selection], request: Request) -> Sheet:
    """A row for each variable of each run. On a grid, of the totals over the habitat."""
    layers = classed(results, request)
    are_crowded = any(not (classes.is_few or classes.is_trait) for _, _, classes in layers)
    sheet = new_sheet(2 * len(layers), 2, (5, 4) if are_crowded else (4.3, 3.2))
    for row, (run, name, classes) in enumerate(layers):
        through_time, in_the_end = sheet.panels[2 * row : 2 * row + 2]
        kept = choosing.window(run, request, "time")
        frames = sorted({*kept[:: choosing.stride(len(kept), MOST_FRAMES)], kept[-1]})
        times = np.array([float(run.coordinate("time", frame)) for frame in frames])
        numbers = scales.drawable(np.array([_by_class(run, name, frame) for frame in frames]))
        with np.errstate(all="ignore"):
            shares = numbers / numbers.sum(axis=1, keepdims=True) / classes.width
        what = f"share of {name} {'per unit of' if classes.is_trait else 'by'} {classes.name}"
        if classes.is_few:
            _draw_lines(sheet, through_time, classes, times, numbers, request.log)
            label = text(f"total {name}") if run.spatial else described(name, run.about(name))
            through_time.set_ylabel(label)
        else:
            edges = np.r_[times[0], (times[1:] + times[:-1]) / 2, times[-1] + (len(times) == 1)]
            # A start in one class would leave all later steps in the dark.
            top = np.nan_to_num(shares[len(shares) // 10 :]).max() or 1
            image = through_time.pcolormesh(
                edges, classes.edges, shares.T, vmin=0, vmax=top, rasterized=True
            )
            ends = "max" if np.nanmax(shares, initial=0) > top else "neither"
            sheet.figure.colorbar(image, ax=through_time, label=text(what), extend=ends, pad=0.02)
            classes.label(through_time.yaxis)
        through_time.set(xlabel=run.clock, title=text(run.label))
        through_time.locator_params(axis="x", integer=run.form != "flow")
        _draw_last(sheet, in_the_end, classes, shares[-1], f"{run.clock} {times[-1]:g}")
        _draw_stable(sheet, in_the_end, run, name, classes)
        in_the_end.set_ylabel(text(what))
    return sheet


def _by_class(run: Selection, name: str, frame: int) -> np.ndarray:
    field = run.with_classes(name, frame)
    is_density = run.spatial and not run.lattice and not run.model["state"][name].get("counts")
    cell = run.file.cell_size("x") ** run.dimensions if is_density else 1
    return field.reshape(len(field), -1).sum(axis=1) * cell


def _draw_lines(
    sheet: Sheet, panel: Axes, classes: ClassAxis, times: np.ndarray, numbers: np.ndarray, log: bool
) -> None:
    late = numbers[len(numbers) // 4 :]
    log = log or (late.min() > 0 and late.max() > WIDE_RANGE * late.min())
    for index, label in enumerate(classes.names):
        panel.plot(
            times,
            np.where(numbers > 0, numbers, np.nan)[:, index] if log else numbers[:, index],
            **pen(index),
        )
        sheet.key(label, **pen(index))
    scales.set_range(panel, [scales.value_range(numbers, log=log)], log)


def _draw_last(
    sheet: Sheet, panel: Axes, classes: ClassAxis, shares: np.ndarray, when: str
) -> None:
    if classes.is_few:
        panel.bar(classes.places, shares, color=[pen(i)["color"] for i in range(len(shares))])
    else:
        panel.stairs(np.nan_to_num(shares), classes.edges, fill=True, color=COLOURS[5])
    classes.label(panel.xaxis)
    panel.set_title(when)


def _draw_stable(sheet: Sheet, panel: Axes, run: Selection, name: str, classes: ClassAxis) -> None:
    """Of this variable alone."""
    if (
        "stable_structure" not in run.file.metric_kinds
        or not (stable := run.first("stable_structure")).size
    ):
        return
    earlier = run.variables[: run.variables.index(name)]
    first = sum(len(ClassAxis.of(run, v).places) if run.classes_of(v) else 1 for v in earlier)
    if (own := stable[first : first + len(classes.places)]).sum() > 0:
        marks = {"marker": "D", "ls": "", "mfc": "white", "ms": 5 if classes.is_few else 3}
        line: Any = {"ls": "--"} if classes.is_trait else marks
        [drawn] = panel.plot(classes.places, own / own.sum() / classes.width, color=INK, **line)
        sheet.key("stable when rare", drawn)
