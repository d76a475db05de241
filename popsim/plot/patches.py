"""A network of patches on their coordinates, coloured by what lives in each."""

import functools
import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.colors import LogNorm, Normalize

from popsim.formats.names import fold
from popsim.plot import choosing, rules, scales
from popsim.plot.class_axes import classed
from popsim.plot.request import Request
from popsim.plot.results import Selection
from popsim.plot.sheet import GREY, Sheet, described, new_sheet, text

# How the headings of a pair of columns begin, before any unit such as _km.
PAIRS = (("x", "y"), ("east(ing)?", "north(ing)?"), ("lon(g|gitude)?", "lat(itude)?"))
SIZES = "area|size|capacity"
INK_AREA = 4000  # square points, that all the patches of a panel share


def patches(results: Sequence[Selection], request: Request) -> Sheet:
    """A row for each variable of each run, and a column for each time."""
    layers = classed(results, request)
    frames = choosing.matching_frames([run for run, _, _ in layers], request, 3)
    shown = 1 if request.animated else len(frames[0])
    sheet, dots = (
        new_sheet(len(layers) * shown, min(shown, 4), (3.6 if shown > 1 else 5.2, 3.9)),
        [],
    )
    sheet.figure.set_layout_engine("compressed")
    for row, ((run, name, classes), own) in enumerate(zip(layers, frames, strict=True)):
        columns = rules.experiment_of(run).model.sets[classes.name].columns
        if run.spatial or not (pair := coordinates(columns)):
            cause = "has a grid" if run.spatial else f"has no coordinates for {classes.name}"
            raise run.refusal(
                f"{cause}. This figure needs classes from a file with columns x and y, east and "
                "north, or longitude and latitude, and `space: none`. Try --kind structure."
            )
        values = scales.drawable(np.array([run.with_classes(name, frame) for frame in own]))
        low, high = scales.value_range(values, run.diverged, request.log)
        norm = (
            LogNorm(max(low, 1e-12 * high), high, clip=True)
            if request.log
            else Normalize(low, high)
        )
        values = values.clip(1e-12 * high) if request.log else values
        x, y = (columns[key] for key in pair)
        sizes = np.full(len(x), min(INK_AREA / len(x), 200.0))
        if (area := _column(columns, SIZES)) and columns[area].min() >= 0 < columns[area].max():
            sizes *= np.clip(columns[area] / columns[area].mean(), 0.1, 8)
            sheet.notes.append(f"The size of a dot follows {area}.")
        order = np.argsort(-sizes, kind="stable")  # or a large dot could hide a small one
        x, y, sizes, values = x[order], y[order], sizes[order], values[:, order]
        panels = sheet.panels[row * shown :][:shown]
        for panel, colours, frame in zip(panels, values, own, strict=False):
            drawn = panel.scatter(x, y, sizes, colours, norm=norm, edgecolors=GREY, linewidths=0.4)
            in_degrees = fold(pair[1]).startswith("lat") and np.abs(y).max() < 89
            panel.set_aspect(1 / math.cos(math.radians(y.mean())) if in_degrees else 1, "datalim")
            panel.set(xlabel=text(pair[0]), ylabel=text(pair[1]))
            when = f"{run.clock} {float(run.coordinate('time', frame)):g}"
            panel.set_title(text(", ".join(filter(None, [run.label, when]))))
            panel.locator_params(nbins=4)
            panel.margins(0.15)
        bar = sheet.figure.colorbar(
            drawn, ax=panels, label=described(name, run.about(name)), pad=0.02
        )
        if request.log:
            scales.label_powers(bar.ax.yaxis)
        dots.append((drawn, values, run, own))

    def show(index: int) -> None:
        for (drawn, values, run, own), panel in zip(dots, sheet.panels, strict=True):
            drawn.set_array(values[index])
            panel.set_title(f"{run.clock} {float(run.coordinate('time', own[index])):g}")

    if request.animated:
        sheet.frames = [functools.partial(show, index) for index in range(len(frames[0]))]
    return sheet


def coordinates(columns: Mapping[str, np.ndarray]) -> tuple[str, str] | None:
    found = ((_column(columns, across), _column(columns, along)) for across, along in PAIRS)
    return next(((across, along) for across, along in found if across and along), None)


def _column(columns: Mapping[str, np.ndarray], start: str) -> str:
    return next((key for key in columns if re.fullmatch(rf"({start})(_\w*)?", fold(key))), "")
