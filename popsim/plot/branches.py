"""Equilibria and cycles along a parameter, and where their bifurcations lie."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from popsim.formats.names import match_name
from popsim.plot import choosing, scales
from popsim.plot.axes import SweptAxis
from popsim.plot.request import Request
from popsim.plot.results import Selection
from popsim.plot.sheet import DASHES, GREY, INK, WIDE, Sheet, described, new_sheet, pen, text

SYMBOLS = {"fold": "o", "transcritical": "s", "flip": "v", "neimark_sacker": "D", "hopf": "P"}
FIX = "Add `metrics: {bifurcations: {vary: KEY, range: [FROM, TO]}}` and run it again."


@dataclass(frozen=True)
class Bifurcation:
    type: str
    period: int
    value: float
    state: dict[str, float]

    @property
    def name(self) -> str:
        return self.type.replace("neimark_sacker", "Neimark-Sacker").replace("hopf", "Hopf")

    @property
    def mark(self) -> dict[str, Any]:
        symbol = SYMBOLS.get(self.type, "*")
        return {"marker": symbol, "color": INK, "markerfacecolor": "white", "linestyle": ""}


def varied(result: Selection) -> str | None:
    """The name of the parameter along which the result's bifurcations were sought."""
    if "bifurcation_count" not in result:
        return None
    written = result.spec["metrics"]["bifurcations"]["vary"].split(".")[-1]
    names = [*result.spec.get("params", ()), *result.spec.get("define", ())]
    return match_name(written, names) or written


def bifurcations(run: Selection) -> list[Bifurcation]:
    """Of the first point."""
    count = int(np.nan_to_num(run.first("bifurcation_count")))
    if not count:
        return []
    types, periods, values = (run.first(f"bifurcation_{k}") for k in ("type", "period", "value"))
    states = {v: run.first(f"bifurcation_state_{v}") for v in run.variables}
    return [
        Bifurcation(types[i], int(periods[i]), values[i], {v: s[i] for v, s in states.items()})
        for i in range(count)
    ]


def branches(results: Sequence[Selection], request: Request) -> Sheet:
    """Solid where stable. Colour is the period, or the run if there are several."""
    names = choosing.variables(results, request)
    for result in results:
        if varied(result) is None:
            raise result.refusal(f"has no branches. {FIX}")
        if varied(result) != varied(results[0]):
            raise result.refusal(
                f"varies {varied(result)}, not {varied(results[0])}. Draw it alone."
            )
    runs, key = choosing.lines(results), str(varied(results[0]))
    sheet = new_sheet(len(names))
    sheet.varied.add(key)
    sheet.key("stable", color=INK)
    sheet.key("unstable", color=INK, linestyle="--", linewidth=0.8)
    for panel, name in zip(sheet.panels, names, strict=True):
        for number, run in enumerate(runs):
            if name in run.variables:
                _draw_branches(sheet, panel, run, name, number if runs[1:] else None)
        in_space = runs[0].spec["metrics"]["bifurcations"]["spatial"]
        panel.set_ylabel(text(f"mean {name}") if in_space else described(name, runs[0].about(name)))
        panel.set_xlabel(described(key, runs[0].about(key), WIDE))
        ranges = [run.spec["metrics"]["bifurcations"]["range"] for run in runs]
        panel.set_xlim(np.min(ranges), np.max(ranges))
        if runs[0].spatial and not in_space:
            sheet.notes.append("This is the local rule, without dispersal.")
    for run in runs:
        for point in bifurcations(run):
            sheet.key(point.name, **point.mark)
    return sheet


def _draw_branches(
    sheet: Sheet, panel: Axes, run: Selection, name: str, number: int | None
) -> None:
    if not np.nan_to_num(run.first("branch_count")):
        raise run.refusal("has no branch in its range. `popsim show` gives the reason.")
    columns = ("index", "value", "period", "stable", f"state_{name}")
    index, value, period, stable, state = (run.first(f"branch_{column}") for column in columns)
    periods = np.unique(period[np.isfinite(period)]).tolist()
    for rank, own in enumerate(periods):
        colour = pen(rank if number is None else number)["color"]
        for branch in np.unique(index[period == own]):
            rows = np.flatnonzero(index == branch)
            for stretch, solid in _stretches(stable[rows] > 0):
                line = {"linewidth": 1.8, "zorder": 3} if solid else {"linewidth": 0.8, "ls": "--"}
                points = value[rows][stretch], scales.drawable(state[rows][stretch])
                panel.plot(*points, color=colour, **line)
        if number is not None:
            sheet.key(run.label, color=colour)
        elif len(periods) > 1:
            sheet.key("equilibrium" if own == 1 else f"{own:g}-cycle", color=colour)
    for point in bifurcations(run):
        panel.plot(point.value, point.state[name], **point.mark, markersize=5.5, zorder=4)


def _stretches(stable: np.ndarray) -> Iterator[tuple[slice, bool]]:
    """A segment is solid if both of its ends are stable."""
    solid = stable[:-1] & stable[1:]
    cuts = [0, *(np.flatnonzero(np.diff(solid)) + 1), len(solid)]
    for start, stop in itertools.pairwise(cuts) if solid.size else ():
        yield slice(start, stop + 1), bool(solid[start])


def boundaries(results: Sequence[Selection], request: Request) -> Sheet:
    """How each bifurcation moves with a swept key: its value, or with `--variable` its state."""
    for result in results:
        if varied(result) is None:
            raise result.refusal(f"has no bifurcations. {FIX}")
    axes = choosing.horizontals(results, request)
    sweeps, sheet = choosing.lines(results, [axes[0].name]), new_sheet()
    [panel], key = sheet.panels, str(varied(results[0]))
    variable = choosing.variables(results, request)[0] if request.variables else None
    sheet.varied.add(key)
    kinds: dict[tuple[str, int], int] = {}
    for number, sweep in enumerate(sweeps):
        axis = sweep.axis(axes[0].name)
        axis = axis.part(np.argsort(axis.values)[:: choosing.stride(len(axis), 500)])
        found = [bifurcations(point) for point in sweep.split([axis])]
        for kind, sample in {(b.type, b.period): b for points in found for b in points}.items():
            rank = kinds.setdefault(kind, len(kinds))
            line = pen(number) | {"linestyle": DASHES[rank % 4]} if sweeps[1:] else pen(rank)
            of_kind = [[b for b in at if (b.type, b.period) == kind] for at in found]
            heights = [[b.state[variable] if variable else b.value for b in at] for at in of_kind]
            _join(panel, axis, heights, line)
            name = sample.name + f" of the {sample.period}-cycle" * (sample.period > 1)
            sheet.key(name, **line | ({"color": GREY} if sweeps[1:] else {}))
        sheet.key(sweep.label, color=pen(number)["color"])
    if not kinds:
        raise results[0].refusal("has no bifurcation at any point. Widen its `range`.")
    panel.set_xlabel(described(*results[0].name_and_about(axes[0].name), WIDE))
    panel.set_ylabel(described(variable or key, results[0].about(variable or key)))
    if request.log:
        scales.logarithmic(panel, "y")
    return sheet


def _join(panel: Axes, axis: SweptAxis, heights: list[list[float]], line: dict[str, Any]) -> None:
    """Neighbours are joined only if they have equally many: otherwise the pairing is a guess."""
    line = line | {"linestyle": ""} if axis.scattered else line
    counts = [len(values) for values in heights]
    cuts = [0, *(np.flatnonzero(np.diff(counts)) + 1), len(counts)]
    for start, stop in itertools.pairwise(cuts):
        if counts[start]:
            marker = "o" if stop - start == 1 or len(axis) < 12 or axis.scattered else ""
            panel.plot(axis.values[start:stop], heights[start:stop], marker=marker, **line)
