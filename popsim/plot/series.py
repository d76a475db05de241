"""Figures against time: totals, probed sites and the front."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from popsim.plot import choosing, scales
from popsim.plot.request import Request
from popsim.plot.results import Selection
from popsim.plot.sheet import DASHES, INK, PALE, Sheet, described, new_sheet, pen, text

MOST_PROBES = 5
MOST_PANELS = 9
MOST_EVENTS = 20
DWARFING = 100  # a line this many times lower than another is within a few pixels of the axis


def series(results: Sequence[Selection], request: Request) -> Sheet:
    """A panel for the whole population, and one for each probe.

    If one variable would lie flat under another, as in unlike units, each gets panels of its own.
    """
    runs = choosing.lines(results)
    names, probes = choosing.variables(runs, request), _probes(runs)
    places = [None, *probes[:MOST_PROBES]]
    sheet, heights = _in_panels(runs, request, names, [(place, names) for place in places])
    if not request.log and max(heights, default=0) > DWARFING * min(heights, default=0):
        apart = [(place, [name]) for place in places for name in names]
        if len(apart) <= MOST_PANELS:
            sheet, _ = _in_panels(runs, request, names, apart)
        else:
            sheet.notes.append("Some lines are too low to see. Try --log or --variable.")
    if probes[MOST_PROBES:]:
        sheet.notes.append(f"The first {MOST_PROBES} of {len(probes)} probes are shown.")
    note_sweeps(sheet, runs)
    return sheet


def _in_panels(
    runs: Sequence[Selection],
    request: Request,
    names: Sequence[str],
    contents: Sequence[tuple[str | None, Sequence[str]]],
) -> tuple[Sheet, list[float]]:
    """`contents` has each panel's probe and variables. Also gives how high each variable gets."""
    sheet, heights = new_sheet(len(contents)), dict[str, float]()
    # Totals can be compared only on one grid, and an automaton is read in shares.
    alike = all(r.spec["space"] == runs[0].spec["space"] and r.form != "automaton" for r in runs)
    whole = "total" if alike else "mean"
    for panel, (probe, shown) in zip(sheet.panels, contents, strict=True):
        ranges = []
        for number, run in enumerate(runs):
            for variable in (name for name in shown if name in run.variables):
                line = _line(sheet, runs, number, names, variable)
                if probe is None:
                    ranges.append(trace(panel, run, request, f"{whole}_{variable}", **line))
                    heights[variable] = max(heights.get(variable, 0), np.ptp(ranges[-1]))
                elif probe in (own := _probes([run])):
                    column = own.index(probe)
                    ranges.append(trace(panel, run, request, f"probe_{variable}", column, **line))
        scales.set_range(panel, ranges or [(0.1, 1)], request.log)
        panel.set_xlabel(runs[0].clock)
        panel.set_ylabel(_label(runs, shown, whole if probe is None else ""))
        if any(probe for probe, _ in contents):
            panel.set_title(probe or "all sites")
        _mark_events(sheet, panel, runs)
    return sheet, list(heights.values())


def front(results: Sequence[Selection], request: Request) -> Sheet:
    runs, sheet = choosing.lines(results), new_sheet()
    for run in runs:
        if "front" not in run:
            raise run.refusal("has no front. Add `metrics: {wave_speed: {}}` and run it again.")
    draw_fronts(sheet, sheet.panels[0], runs, request)
    for number, run in enumerate(runs):
        sheet.key(run.label, **pen(number))
    note_sweeps(sheet, runs)
    return sheet


def draw_fronts(
    sheet: Sheet, panel: Axes, runs: Sequence[Selection], request: Request, **line: Any
) -> None:
    for number, run in enumerate(runs):
        trace(panel, run, request, "front", **pen(number) | line)
        if "front_reached_edge" in run.warnings:
            sheet.notes.append("A front was near the edge of the domain, which holds it back.")
    levels = {run.spec["metrics"]["wave_speed"]["level"] for run in runs}
    level = levels.pop() if len(levels) == 1 else ""
    if level:
        level = f" ({level} of peak)" if isinstance(level, str) else f" (density {level:g})"
    followed = {run.spec["metrics"]["wave_speed"]["variable"] for run in runs}
    is_named = len(followed) == 1 and len(runs[0].variables) > 1
    front = f"front of {followed.pop()}" if is_named else "position of the front"
    panel.set(xlabel=runs[0].clock, ylabel=text(f"{front}{level}", 60))


def trace(
    panel: Axes, run: Selection, request: Request, name: str, *column: int, **line: Any
) -> tuple[float, float]:
    """Draws one series, with a band if it has replicates, and gives the range that shows it."""
    kept = choosing.window(run, request, "step")
    if run.replicates == 1:
        indices, values = scales.outline(lambda part: run.first(name, part, *column), kept)
        curves = values[None]
    else:
        kept = kept[:: choosing.stride(len(kept), scales.BUCKETS)]
        indices = np.array(kept)
        values = run.along(name, slice(kept.start, kept.stop, kept.step), *column)
        curves = scales.mean_and_band(values, 0, run.band)
    times = (run.first_step + indices) * run.dt
    middle, *band = scales.drawable(curves)
    if len(times) > 300 and _is_jagged(middle):
        line["linewidth"] = 0.8
    if len(times) <= 31 and run.form != "flow":
        line |= {"marker": "o", "markersize": 2.5}
    panel.plot(times, middle, **line)
    if band:
        panel.fill_between(times, *band, color=line["color"], alpha=0.2, linewidth=0)
    if run.form != "flow":
        panel.locator_params(axis="x", integer=True)
    return scales.value_range(curves.T, run.diverged, request.log)


def note_sweeps(sheet: Sheet, runs: Sequence[Selection]) -> None:
    if any(run.first_step > 0 for run in runs):
        sheet.notes.append("A sweep keeps the last steps only. Raise record.tail for more.")
    sheet.notes += scales.band_notes(runs)


def _is_jagged(values: np.ndarray) -> bool:
    signs = np.sign(np.diff(values))
    return bool(np.count_nonzero(signs[1:] * signs[:-1] < 0) > 50)


def _line(
    sheet: Sheet, runs: Sequence[Selection], number: int, names: Sequence[str], variable: str
) -> dict[str, Any]:
    """Colour tells variables apart and dashes tell runs apart, where there are few enough."""
    run, place = runs[number], names.index(variable)
    if len(names) == 1:
        sheet.key(run.label, **pen(number))
        return pen(number)
    if len(runs) > len(DASHES) or (len(runs) > 1 and len(names) > 7):
        line = pen(number) | {"linestyle": DASHES[place % 4]}
        sheet.key(f"{variable}, {run.label}", **line)
        return line
    for index, name in enumerate(names):
        sheet.key(name, **pen(index))
    if len(runs) == 1:
        return pen(place)
    sheet.key(run.label, color=INK, linestyle=DASHES[number])
    return pen(place) | {"linestyle": DASHES[number]}


def _label(runs: Sequence[Selection], names: Sequence[str], measure: str) -> str:
    if any(run.form == "automaton" for run in runs):
        return "share of sites"
    if not any(run.spatial for run in runs) or not measure:
        if len(names) == 1 and runs[0].classes_of(names[0]):
            return text(f"total {names[0]}")
        return described(names[0], runs[0].about(names[0])) if len(names) == 1 else "density"
    plural = "population" if measure == "total" else "density"
    return text(f"{measure} {names[0] if len(names) == 1 else plural}")


def _probes(runs: Sequence[Selection]) -> list[str]:
    """Where each probe is, in words."""
    places = []
    for run in (run for run in runs if "probe" in run):
        axes = [axis for axis in "yx" if f"probe_position_{axis}" in run]
        positions = [run.coordinate(f"probe_position_{axis}") for axis in axes]
        for position in zip(*positions, strict=True):
            pairs = zip(map(run.direction, axes), position, strict=True)
            places.append(", ".join(f"{name} {value:.8g}" for name, value in pairs))
        if not axes:  # the points of this sweep differ in their grids
            places += [f"probe {number}" for number in run.coordinate("probe")]
    return list(dict.fromkeys(places)) if len(runs) > 1 else places


def _mark_events(sheet: Sheet, panel: Axes, runs: Sequence[Selection]) -> None:
    times = {event["at"] * run.dt for run in runs for event in run.spec.get("events", ())}
    low, high = panel.get_xlim()
    for time in times if len(times) <= MOST_EVENTS else ():
        if low <= time <= high:
            sheet.key("event", panel.axvline(time, color=PALE, linewidth=2.5, zorder=0))
