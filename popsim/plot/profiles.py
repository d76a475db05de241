"""Density along a line, at several times."""

import functools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from popsim.plot import choosing, scales
from popsim.plot.request import Request
from popsim.plot.results import Selection
from popsim.plot.series import draw_fronts
from popsim.plot.sheet import DASHES, GREY, INK, PALE, Sheet, described, new_sheet, shades

Line = tuple[np.ndarray, np.ndarray]


def profiles(results: Sequence[Selection], request: Request) -> Sheet:
    """A panel a variable, and one for the front. Colour is time, and dashes tell runs apart."""
    runs = choosing.lines(results, most=len(DASHES))
    names = choosing.variables(results, request)
    for run in runs:
        if run.dimensions == 2 or (run.dimensions and run.form == "automaton"):
            other = "snapshots" if run.dimensions == 2 else "spacetime"
            raise run.refusal(f"has no density along a line. Try --kind {other}.")
    frames = choosing.shared_frames(runs, request, 6 if len(runs) == 1 else 3)
    times = [float(runs[0].coordinate("time", frame)) for frame in frames[0]]
    fronts = all("front" in run for run in runs) and not request.animated
    sheet = new_sheet(len(names) + fronts)
    colours = shades(1 if request.animated else len(times))
    moving = []
    for panel, name in zip(sheet.panels, names, strict=False):
        ranges = []
        for run, own, dashes in zip(runs, frames, DASHES, strict=False):
            if name not in run.variables:
                continue
            curves = [_profile(run, name, frame) for frame in own]
            extremes = [scales.value_range([y], log=request.log) for _, y in curves if y.any()]
            ranges.append(scales.value_range(extremes or [(0, 0)], run.diverged, request.log))
            # The earliest is drawn last: it is the smallest, and the most telling after a blow-up.
            for curve, colour in reversed(list(zip(curves, colours, strict=False))):
                [line] = panel.plot(*curve, color=colour, linestyle=dashes)
            moving.append((line, curves))
        scales.set_range(panel, ranges, request.log)
        panel.set(xlabel=runs[0].direction("x"), ylabel=described(name, runs[0].about(name)))
        _shade_outside_habitat(sheet, panel, runs[0])

    def show(index: int) -> None:
        sheet.panels[0].set_title(f"{runs[0].clock} {times[index]:g}")
        for line, curves in moving:
            line.set_data(*curves[index])

    if request.animated:
        sheet.frames = [functools.partial(show, index) for index in range(len(times))]
    else:
        for time, colour in zip(times, colours, strict=True):
            sheet.key(f"{runs[0].clock} {time:g}", color=colour)
    for run, dashes in zip(runs, DASHES, strict=False):
        sheet.key(run.label, color=INK, linestyle=dashes)
        if fronts:
            _add_front(sheet, run, request, dashes, dict(zip(times, colours, strict=True)))
    return sheet


def _profile(run: Selection, name: str, frame: int) -> Line:
    cells = range(run.shape(name)[1])
    indices, values = scales.outline(lambda part: run.first(name, frame, part), cells)
    start = float(run.coordinate("x", 0))
    return start + indices * run.file.cell_size("x"), scales.drawable(values)


def _add_front(sheet: Sheet, run: Selection, request: Request, dashes: str, moments: dict) -> None:
    """The front's path, with a dot for each profile."""
    panel = sheet.panels[-1]
    draw_fronts(sheet, panel, [run.single()], request, color=GREY, linestyle=dashes)
    for time, colour in moments.items():
        index = round(time / run.dt) - run.first_step
        if index >= 0:
            panel.plot(time, run.first("front", index), "o", color=colour, markersize=6)
    speed = float(run.first("wave_speed"))
    if not run.label and np.isfinite(speed):
        panel.set_title(f"speed {speed:.3g}")


def _shade_outside_habitat(sheet: Sheet, panel: Axes, run: Selection) -> None:
    if "habitat" in run:
        every = slice(None, None, choosing.stride(run.file.shape("x")[0], scales.MOST_POINTS))
        outside = run.coordinate("habitat", every) == 0
        x, across = run.coordinate("x", every), panel.get_xaxis_transform()
        panel.fill_between(x, outside, step="mid", transform=across, color=PALE, linewidth=0)
        sheet.key("not habitat", Patch(color=PALE))
