"""One variable against another, or against its own next value."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from popsim.dynamics.autonomy import NotAnalysableError
from popsim.dynamics.system import LocalSystem
from popsim.errors import InputError
from popsim.plot import choosing, rules, scales
from popsim.plot.growth import mark_equilibrium
from popsim.plot.request import Request
from popsim.plot.results import Selection
from popsim.plot.sheet import COLOURS, GREY, INK, PALE, Sheet, described, new_sheet, text


def phase(results: Sequence[Selection], request: Request) -> Sheet:
    runs, sheet = choosing.lines(results, most=7), new_sheet(size=(4.8, 4.1))
    [panel] = sheet.panels
    names = choosing.variables(results, request) if request.variables else runs[0].populations[:2]
    if len(names) > 2:
        raise InputError("can name at most two variables for a phase plane.", where="--variable")
    paths = [_path(sheet, run, request, names) for run in runs]
    pairs = zip(runs, paths, strict=True)
    ranges = np.array([[scales.value_range(v, run.diverged) for v in path] for run, path in pairs])
    lows, highs = ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0)
    panel.set_xlim(lows[0] - 0.03 * (highs[0] - lows[0]), highs[0] + 0.1 * (highs[0] - lows[0]))
    panel.set_ylim(lows[1] - 0.03 * (highs[1] - lows[1]), highs[1] + 0.1 * (highs[1] - lows[1]))
    for run, (x, y), colour in zip(runs, paths, COLOURS, strict=False):
        if run.form == "flow":
            panel.plot(x, y, color=colour)
        else:
            if len(x) <= 300 and len(names) == 2:
                panel.plot(x, y, color=colour, linewidth=0.5, alpha=0.35)
            size = 4 if len(x) <= 300 else 2
            panel.plot(x, y, ".", color=colour, markersize=size, rasterized=len(x) > 2000)
        panel.plot(x[:1], y[:1], "s", color=colour, markersize=6, markeredgecolor="white")
        sheet.key(run.label, color=colour)
    sheet.key("start", color=INK if runs[1:] else COLOURS[0], marker="s", linestyle="")
    labels = [
        text(f"mean {v}") if runs[0].spatial else described(v, runs[0].about(v)) for v in names
    ]
    if len(names) == 1:
        labels = [text(f"{labels[0].split(':')[0]} {when}") for when in ("now", "one step later")]
    panel.set(xlabel=labels[0], ylabel=labels[1])
    is_plain = not runs[0].spatial and not any(map(runs[0].classes_of, names))
    if len(runs) == 1 and is_plain and sorted(names) == sorted(runs[0].variables):
        _draw_rule(sheet, panel, runs[0], names)
    return sheet


def _path(sheet: Sheet, run: Selection, request: Request, names: Sequence[str]) -> np.ndarray:
    for name in names:
        if name not in run.variables:
            raise run.refusal(f"has no variable {name}. Choose two with --variable.")
    kept = choosing.window(run, request, "step")
    if len(kept) > scales.MOST_POINTS:
        kept = kept[-scales.MOST_POINTS :]
        sheet.notes.append(f"The last {len(kept):,} steps are shown.")
    values = [run.first(f"mean_{name}", slice(kept.start, kept.stop)) for name in names]
    if len(values[0]) < 2:
        raise run.refusal("has only one step to draw. Raise `steps` or `record.tail`.")
    return scales.drawable(np.array(values if names[1:] else [values[0][:-1], values[0][1:]]))


def _draw_rule(sheet: Sheet, panel: Axes, run: Selection, names: Sequence[str]) -> None:
    """Equilibria, nullclines and the direction of a flow, where the model has one fixed rule."""
    experiment = rules.experiment_of(run)
    try:
        rule = LocalSystem.of(experiment)
    except NotAnalysableError:
        return
    order = [rule.variables.index(name) for name in names]
    (left, right), (bottom, top) = panel.get_xlim(), panel.get_ylim()
    for state, stable in rules.rest_points(experiment):
        x, y = state[order[0]], state[order[-1]]
        if left <= x <= right and bottom <= y <= top:
            mark_equilibrium(sheet, panel, x, y, stable)
    if len(names) == 1:
        panel.axline((0, 0), slope=1, color=GREY, linewidth=0.8, zorder=0)
        return
    across = np.linspace(left if rule.signed[order[0]] else right / 1e6, right, 200)
    upward = np.linspace(bottom if rule.signed[order[1]] else top / 1e6, top, 200)
    states = np.stack(np.meshgrid(across, upward), axis=-1)[..., order]
    changes = np.ma.masked_invalid(np.moveaxis(rule.change(states)[..., order], -1, 0))
    for name, change, dashes in zip(names, changes, ("--", ":"), strict=True):
        if change.min() < 0 < change.max():
            panel.contour(
                across, upward, change, [0], colors=INK, linestyles=dashes, linewidths=0.9
            )
            sheet.key(f"{name} steady", color=INK, linestyle=dashes, linewidth=0.9)
    if not rule.is_map and not rule.has_delays:
        u, v = changes
        panel.streamplot(across, upward, u, v, color=PALE, linewidth=0.7, density=0.7, zorder=0)
