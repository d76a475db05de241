"""The local rule of a model with one variable: its growth curve, and its cobweb."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from popsim.dynamics.system import LocalSystem
from popsim.plot import choosing, rules, scales
from popsim.plot.request import Request
from popsim.plot.results import Selection
from popsim.plot.sheet import COLOURS, GREY, INK, WIDE, Sheet, described, new_sheet, pen, text

MOST_STAIRS = 200


@dataclass(frozen=True)
class GrowthCurve:
    run: Selection
    label: str
    rule: LocalSystem
    equilibria: list[tuple[float, bool]]

    def __call__(self, density: np.ndarray | float) -> np.ndarray:
        return scales.drawable(self.rule(np.asarray(density, float)[..., None])[..., 0])

    def change(self, density: np.ndarray | float) -> np.ndarray:
        return self(density) - density * self.rule.is_map


def growth(results: Sequence[Selection], request: Request) -> Sheet:
    """dN/dt, or the change in one step, against N. Its zeros are the equilibria."""
    curves, sheet = list(_curves(results, request)), new_sheet()
    [panel], [variable] = sheet.panels, curves[0].rule.variables
    touching = [] if request.tangent is None else [request.tangent]
    densities = _densities(curves, touching)
    panel.axhline(0, color=GREY, linewidth=0.8)
    ranges = []
    for number, curve in enumerate(curves):
        changes = curve.change(densities)
        panel.plot(densities, changes, **pen(number))
        sheet.key(curve.label, **pen(number))
        # Past the last equilibrium the curve may plunge, and would dwarf the part that matters.
        last = max((density for density, _ in curve.equilibria), default=0) or np.inf
        low, high = scales.value_range([*changes[densities <= last], *map(curve.change, touching)])
        ranges.append((max(min(low, -0.4 * high), min(np.nanmin(changes), 0)), max(high, -low / 8)))
    for number, curve in enumerate(curves):
        # Marks shrink from curve to curve, so that none is hidden at an equilibrium they share.
        own = {"colour": pen(number)["color"], "size": 12 - 8 * number / len(curves)}
        for density, stable in curve.equilibria:
            mark_equilibrium(sheet, panel, density, 0, stable, **own if curves[1:] else {})
        for density in touching:
            _draw_tangent(sheet, panel, curve, density, densities[-1] / 7)
    scales.set_range(panel, ranges)
    step = f"change in {variable} in one step"
    panel.set_ylabel(text(step if curves[0].rule.is_map else f"d{variable}/dt"))
    panel.set_xlabel(described(variable, curves[0].run.about(variable), WIDE))
    panel.set_xlim(densities[0] - densities[-1] / 40, densities[-1])
    _note_limits(sheet, curves)
    return sheet


def cobweb(results: Sequence[Selection], request: Request) -> Sheet:
    curves = list(_curves(results, request))
    sheet = new_sheet(len(curves), size=(4.4, 4.1) if len(curves) == 1 else (3.4, 3.3))
    for panel, curve in zip(sheet.panels, curves, strict=True):
        if not curve.rule.is_map or len(curve.rule.memory) > 1:
            cause = "has a delay" if curve.rule.is_map else "runs in continuous time"
            raise curve.run.refusal(f"{cause}, so it has no cobweb. Try --kind growth or phase.")
        [variable], path = curve.rule.variables, _path(curve, request)
        densities = _densities([curve], scales.value_range(path, curve.run.diverged))
        panel.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        corners = np.repeat(scales.drawable(path), 2)
        [stairs] = panel.plot(corners[:-1], corners[1:], color=COLOURS[1], linewidth=0.7)
        panel.plot(path[0], path[0], "s", color=COLOURS[1])
        panel.plot(densities, curve(densities), color=COLOURS[0])
        sheet.key("local path" if curve.run.spatial else "path", stairs)
        sheet.key("start", color=COLOURS[1], marker="s", linestyle="")
        for density, stable in curve.equilibria:
            mark_equilibrium(sheet, panel, density, density, stable)
        top = min(scales.value_range(curve(densities))[1], 3 * densities[-1])
        scales.set_range(panel, [(densities[0], max(top, densities[-1]))])
        panel.set_xlim(densities[0] - densities[-1] / 40, densities[-1])
        panel.set_xlabel(text(f"{variable} at step t"))
        panel.set(ylabel=text(f"{variable} at step t + 1"), title=text(curve.label))
    _note_limits(sheet, curves)
    return sheet


def mark_equilibrium(
    sheet: Sheet, panel: Axes, x: float, y: float, stable: bool, colour: str = INK, size: float = 6
) -> None:
    panel.plot(x, y, "o", color=colour, mfc=colour if stable else "white", ms=size, zorder=4)
    name, fill = ("stable", INK) if stable else ("unstable", "white")
    sheet.key(name, marker="o", color=INK, mfc=fill, ms=6, linestyle="")


def _curves(results: Sequence[Selection], request: Request) -> Iterator[GrowthCurve]:
    """One a run; or, where parameters change with time, one for each of several times."""
    for run in choosing.lines(results):
        experiment = rules.experiment_of(run)
        if experiment.model.over(run.variables[0]):
            raise run.refusal("has classes, so no one growth curve. Try --kind projection.")
        if len(run.variables) > 1 and run.form != "automaton":
            raise run.refusal("has several variables, so no one growth curve. Try --kind phase.")
        ramped = bool(rules.ramps(experiment))
        times = request.times or np.linspace(0, experiment.steps * experiment.dt, 3)
        for time in times[: choosing.MOST_TIMES] if ramped else [0]:
            frozen = rules.frozen_at(experiment, time)
            label = ", ".join(filter(None, [run.label, f"{run.clock} {time:g}" * ramped]))
            rule = rules.local_rule(run, frozen)
            points = [(float(state[0]), stable) for state, stable in rules.rest_points(frozen)]
            yield GrowthCurve(run, label, rule, points)


def _densities(curves: Sequence[GrowthCurve], others: Sequence[float]) -> np.ndarray:
    """From zero to a little past the equilibria, the start and `others`."""
    marks = [density for curve in curves for density, _ in curve.equilibria]
    marks += [*others, *(float(curve.rule.typical[0]) for curve in curves)]
    return np.linspace(1.25 * min(0, *marks), 1.25 * max(marks), 801)


def _path(curve: GrowthCurve, request: Request) -> np.ndarray:
    """The run itself if it has no space. Otherwise the local map, from the initial density."""
    if not curve.run.spatial:
        kept = choosing.window(curve.run, request, "step")[: MOST_STAIRS + 1]
        return curve.run.first(f"mean_{curve.rule.variables[0]}", slice(kept.start, kept.stop))
    path = [float(curve.rule.typical[0])]
    for _ in range(min(curve.run.spec["steps"], MOST_STAIRS)):
        path.append(float(curve(path[-1])))
    return np.array(path)


def _draw_tangent(
    sheet: Sheet, panel: Axes, curve: GrowthCurve, density: float, reach: float
) -> None:
    slope = curve.rule.slopes(curve.rule.held(np.array([density]))).sum() - curve.rule.is_map
    if not np.isfinite(slope):
        raise curve.run.refusal(f"has no finite slope at {density:g}. Choose another --tangent.")
    offsets = np.array([-reach, 0, reach])
    heights = curve.change(density) + slope * offsets
    [line] = panel.plot(density + offsets, heights, color=COLOURS[6], linewidth=1)
    line.set(marker="D", markevery=[1], markerfacecolor=COLOURS[4], markersize=7, zorder=3)
    sheet.key(", ".join(filter(None, [curve.label, f"slope {slope:.3g} at {density:g}"])), line)


def _note_limits(sheet: Sheet, curves: Sequence[GrowthCurve]) -> None:
    if any(curve.run.spatial for curve in curves):
        sheet.notes.append("This is the local rule, without dispersal.")
    if any(len(curve.rule.memory) > 1 for curve in curves):
        sheet.notes.append("Past densities are taken to equal the present one.")
