"""Orbit diagrams: the values that a sweep's runs end up visiting."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from popsim.plot import choosing, scales
from popsim.plot.axes import SweptAxis
from popsim.plot.branches import FIX, bifurcations, varied
from popsim.plot.request import Request
from popsim.plot.results import Selection
from popsim.plot.sheet import COLOURS, GREY, WIDE, Sheet, described, new_sheet, text

MOST_COLUMNS = 2500
MOST_STEPS = 400


def orbit(results: Sequence[Selection], request: Request) -> Sheet:
    """A panel a variable and slice. A file that does not sweep the key gives the bifurcations."""
    name = choosing.horizontal(results[0], request).name
    swept = [result for result in results if name in (axis.name for axis in result.free)]
    for result in results:
        if result not in swept and varied(result) != name:
            raise result.refusal(f"neither sweeps {name} nor has bifurcations along it. {FIX}")
    located = [result for result in results if varied(result) == name]
    if len(swept) == 1:
        swept = [swept[0].unlabelled()]
    sweeps, variables = choosing.lines(swept, [name]), choosing.variables(swept, request)
    pairs = [(sweep, v) for sweep in sweeps for v in variables if v in sweep.variables]
    sheet = new_sheet(len(pairs), size=(6.2, 4) if len(pairs) == 1 else (4.2, 3))
    for panel, (sweep, variable) in zip(sheet.panels, pairs, strict=True):
        axis = sweep.axis(name)
        _scatter(sheet, panel, sweep, axis, variable, request)
        panel.set(
            xlabel=described(*sweep.name_and_about(name), WIDE),
        )
        panel.set_title(text(sweep.label), pad=10)
        measure = text(f"total {variable}")
        panel.set_ylabel(measure if sweep.spatial else described(variable, sweep.about(variable)))
        for source in located:
            _mark(sheet, panel, sweep, source, name, with_values=len(sweeps) == 1)
    return sheet


def _scatter(
    sheet: Sheet, panel: Axes, sweep: Selection, axis: SweptAxis, variable: str, request: Request
) -> None:
    dataset = f"total_{variable}"
    if not axis.numeric:
        raise sweep.refusal("has no series along a number. Try --kind metric.")
    axis = axis.part(slice(None, None, choosing.stride(len(axis), MOST_COLUMNS)))
    kept = choosing.window(sweep, request, "step")[-MOST_STEPS:]
    by_maxima = sweep.form == "flow" and f"maxima_{variable}" in sweep
    if sweep.replicates > 1:
        sheet.notes.append("The first replicate is shown.")
    sweep = sweep.single().narrowed(axis)
    values = sweep.along(dataset, slice(kept.start, kept.stop), axes=[axis])[:, 0]
    if by_maxima:
        values = _maxima(sweep, axis, variable, values[:, -1])
    ok = sweep.along("point_status", axes=[axis])[:, 0] == "ok"
    x = np.broadcast_to(axis.values[:, None], values.shape)[ok].ravel()
    dots: dict[str, Any] = {
        "markersize": float(np.clip(300 / len(axis), 0.6, 2.5)),
        "markeredgewidth": 0,
    }
    panel.plot(
        x, scales.drawable(values[ok]).ravel(), "o", color=COLOURS[0], rasterized=True, **dots
    )
    scales.mark_gaps(sheet, panel, axis.values[~ok], "diverged or failed", COLOURS[1])
    if request.log:
        scales.logarithmic(panel, "y")
    if by_maxima:
        sheet.notes.append("Local maxima in the last half of each run, or else its last value.")
        return
    first, last = (sweep.first_step + index for index in (kept[0], kept[-1]))
    steps = f"The last {len(kept)} steps" if "steps" in axis.keys else f"Steps {first} to {last}"
    sheet.notes.append(f"{steps} of each run.")


def _maxima(sweep: Selection, axis: SweptAxis, variable: str, last: np.ndarray) -> np.ndarray:
    """A run that has come to rest shows where, and not the swings that took it there."""
    maxima = sweep.along(f"maxima_{variable}", slice(MOST_STEPS), axes=[axis])[:, 0]
    maxima[np.isin(sweep.along("regime", axes=[axis])[:, 0], ("fixed_point", "extinct"))] = np.nan
    return np.c_[maxima, np.where(np.isnan(maxima).all(axis=1), last, np.nan)]


def _mark(
    sheet: Sheet, panel: Axes, sweep: Selection, source: Selection, name: str, with_values: bool
) -> None:
    """The bifurcations of the point of `source` that has this panel's parameters."""
    wanted = {key: value for key, value in sweep.parameters().items() if key != name}
    for point in source.split([axis for axis in source.free if axis.name != name]):
        own = point.parameters()
        if all(own.get(key) == value for key, value in wanted.items()):
            break
    else:
        sheet.notes.append(f"{source.where} has other parameters, so some panels have no marks.")
        return
    low, high = sweep.axis(name).values.min(), sweep.axis(name).values.max()
    found = [b for b in bifurcations(point) if low <= b.value <= high]
    for each in found:
        panel.axvline(each.value, color=GREY, linewidth=0.6, linestyle=":", zorder=0)
        across = panel.get_xaxis_transform()
        panel.plot(each.value, 1, transform=across, clip_on=False, markersize=5.5, **each.mark)
        sheet.key(each.name, **each.mark)
        if with_values:
            values = dict.fromkeys(f"{b.value:.5g}" for b in found if b.type == each.type)
            sheet.notes.append(f"{each.name} at {name} = {', '.join(values)}")
    if found and sweep.spatial and not point.spec["metrics"]["bifurcations"]["spatial"]:
        sheet.notes.append("The marks are those of the local rule, without dispersal.")
