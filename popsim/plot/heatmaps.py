"""A sweep over two keys, as a map of its regimes or of one metric."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize, TwoSlopeNorm
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from popsim.plot import choosing, scales
from popsim.plot.axes import SweptAxis
from popsim.plot.metrics import chosen_metrics, metric_label
from popsim.plot.request import Request
from popsim.plot.results import Selection
from popsim.plot.sheet import COLOURS, GREY, PALE, Sheet, described, new_sheet, text

MOST_CELLS = 1000  # along one side
# A regime has the same colour in every figure. They are from Paul Tol's muted scheme.
REGIMES = {
    "extinct": "#ffffff",
    "fixed point": "#88ccee",
    "period 2": "#44aa99",
    "period 3": "#ddcc77",
    "period 4": "#117733",
    "period 5 to 8": "#999933",
    "longer period": "#cc6677",
    "cycle": "#44aa99",
    "quasiperiodic": "#aa4499",
    "chaotic": "#332288",
    "unsettled": "#bbbbbb",
    "diverged": "#000000",
    "failed": "#882255",
}


def regimes(results: Sequence[Selection], request: Request) -> Sheet:
    return heatmap(results, replace(request, metrics=request.metrics or ("regime",)))


def heatmap(results: Sequence[Selection], request: Request) -> Sheet:
    """Numbers are averaged over replicates, and of words the commonest is shown."""
    across = choosing.horizontals(results, request)[0].name
    others = [axis for axis in results[0].free if axis.name != across]
    upward = max(others, key=len).name if others else ""
    for result in results:
        if not {across, upward} <= {axis.name for axis in result.free if not axis.scattered}:
            raise result.refusal(
                "needs a grid of two swept keys for a heat map. Try --kind metric or orbit."
            )
    sweeps = choosing.lines(results, [across, upward])
    names = chosen_metrics(results, request)
    pairs = [(sweep, name) for sweep in sweeps for name in names if name in sweep.metrics]
    sheet = new_sheet(len(pairs), size=(5.4, 4.2) if len(pairs) == 1 else (4.3, 3.4))
    axes = [[_thinned(sweep.axis(key)) for key in (upward, across)] for sweep, _ in pairs]
    tables = [
        _table(s.narrowed(*own), name, own) for (s, name), own in zip(pairs, axes, strict=True)
    ]
    words = sorted(
        {word for table in tables if table.dtype == object for word in np.unique(table)},
        key=lambda word: ([*REGIMES, word].index(word), word),
    )
    for panel, (sweep, name), own, table in zip(sheet.panels, pairs, axes, tables, strict=True):
        edges = [_place(panel, which, axis, sweep) for which, axis in zip("yx", own, strict=True)]
        if table.dtype == object:
            table, colouring = _by_word(sheet, table, words)
        else:
            alike = [
                t.ravel() for t, (_, other) in zip(tables, pairs, strict=True) if other == name
            ]
            colouring = _by_number(sheet, np.concatenate(alike), request.log)
        mesh = panel.pcolormesh(edges[1], edges[0], table, rasterized=True, **colouring)
        if sweep.metrics[name] != "text":
            bar = sheet.figure.colorbar(
                mesh, ax=panel, label=metric_label(sheet, sweep, name), pad=0.02
            )
            if request.log:
                scales.label_powers(bar.ax.yaxis)
            elif isinstance(norm := colouring["norm"], TwoSlopeNorm):
                bar.set_ticks(_two_sided_ticks(norm.vmin, norm.vmax))
        panel.set_title(text(sweep.label))
        panel.spines[:].set_visible(True)
        if sweep.replicates > 1:
            summary = "commonest" if sweep.metrics[name] == "text" else "mean"
            sheet.notes.append(f"Each cell is the {summary} of {sweep.replicates} replicates.")
    return sheet


def _thinned(axis: SweptAxis) -> SweptAxis:
    order = np.argsort(axis.values) if axis.numeric else np.arange(len(axis))
    return axis.part(order[:: choosing.stride(len(axis), MOST_CELLS)])


def _table(sweep: Selection, name: str, axes: Sequence[SweptAxis]) -> np.ndarray:
    values, kind = sweep.along(name, axes=axes), sweep.metrics[name]
    if kind != "text":
        return scales.drawable(np.where((values < 0) & (kind == "flag"), np.nan, values)).mean(-1)
    if name == "regime" and sweep.form != "flow":
        period, cycles = sweep.along("period", axes=axes), values == "cycle"
        values[cycles] = "longer period"
        values[cycles & (period <= 8)] = "period 5 to 8"
        for short in (2, 3, 4):
            values[cycles & (period == short)] = f"period {short}"
    status = sweep.along("point_status", axes=axes)
    values[values == "fixed_point"], values[values == ""] = "fixed point", "no value"
    values = np.where(status == "ok", values, status)
    words = np.array(sorted(set(values.ravel())), object)
    return words[np.argmax([(values == word).sum(axis=-1) for word in words], axis=0)]


def _by_word(
    sheet: Sheet, table: np.ndarray, words: Sequence[str]
) -> tuple[np.ndarray, dict[str, Any]]:
    known = REGIMES | {"no value": PALE}
    colours = [known.get(word, COLOURS[index % 6]) for index, word in enumerate(words)]
    codes = np.zeros(table.shape, int)
    for index, (word, colour) in enumerate(zip(words, colours, strict=True)):
        codes[table == word] = index
        sheet.key(word, Patch(facecolor=colour, edgecolor=GREY, linewidth=0.5))
    return codes, {"cmap": ListedColormap(colours), "norm": Normalize(-0.5, len(words) - 0.5)}


def _by_number(sheet: Sheet, values: np.ndarray, log: bool) -> dict[str, Any]:
    """Values of both signs get a scale that is white at zero."""
    if np.isnan(values).any() or (log and (values <= 0).any()):
        sheet.key("no value, or not above 0" if log else "no value", Patch(color=GREY))
    low, high = scales.value_range(values, log=log)
    palette, norm = "viridis", LogNorm(low, high) if log else Normalize(low, high)
    if low < 0 < high:
        palette, norm = "RdBu_r", TwoSlopeNorm(0, low, high)
    return {"cmap": colormaps[palette].with_extremes(bad=GREY), "norm": norm}


def _two_sided_ticks(low: Any, high: Any) -> list[float]:
    """Each half of the scale has its own slope, and so needs its own ticks."""
    ticks = [*MaxNLocator(3).tick_values(low, 0), *MaxNLocator(3).tick_values(0, high)]
    return sorted({tick for tick in ticks if low <= tick <= high})


def _place(panel: Axes, which: str, axis: SweptAxis, sweep: Selection) -> np.ndarray:
    """Labels one side of the map, and gives the edges of its cells."""
    panel.set(**{f"{which}label": described(*sweep.name_and_about(axis.name), 52)})
    if not axis.numeric:
        scales.name_ticks(getattr(panel, f"{which}axis"), list(axis.values))
        return np.arange(len(axis) + 1) - 0.5
    geometric = scales.is_geometric(axis.values)
    centres = np.log(axis.values) if geometric else axis.values
    padded = np.pad(centres, 1, "reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    edges = np.exp(edges) if geometric else edges
    panel.set(**{f"{which}lim": (edges[0], edges[-1])})
    if geometric:
        scales.logarithmic(panel, which)
    elif len(axis) <= 4:
        getattr(panel, f"{which}axis").set_ticks(axis.values)
    return edges
