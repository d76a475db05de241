"""A sweep's metrics against one of its keys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from popsim.plot import choosing, scales
from popsim.plot.axes import SweptAxis
from popsim.plot.request import Request, pick
from popsim.plot.results import Selection
from popsim.plot.sheet import WIDE, Sheet, described, new_sheet, pen, text

TELLING = ("threshold", "lyapunov", "wave_speed", "linear_speed", "growth_rate")
MARKERS = "os^Dv<>"


def chosen_metrics(results: Sequence[Selection], request: Request) -> list[str]:
    """Those asked for; or else the most telling one that was measured; or else the late means."""
    known = [name for result in results for name in result.metrics]
    if request.metrics:
        return list(dict.fromkeys(pick(name, known, "--metric") for name in request.metrics))
    telling = [] if request.variables else [name for name in TELLING if name in known]
    return telling[:1] or [f"late_mean_{v}" for v in choosing.variables(results, request)]


def metric_label(sheet: Sheet, result: Selection, name: str) -> str:
    if name == "threshold":
        key = result.spec["metrics"]["threshold"]["vary"]
        sheet.varied.add(key.removeprefix("params.").removeprefix("define."))
        return text(f"threshold of {key}")
    if name.startswith(("wave_speed", "linear_speed", "radial_speed")):
        return f"{name} (distance a step)"
    return text(f"share of runs in which {name}" if result.metrics.get(name) == "flag" else name)


def metric(results: Sequence[Selection], request: Request) -> Sheet:
    """A panel a metric, and a line for each file and each value of the other keys."""
    names = chosen_metrics(results, request)
    if not any(result.free for result in results) and all(r.replicates > 1 for r in results):
        return _histograms(results, names)
    axes = choosing.horizontals(results, request)
    sweeps, sheet = choosing.lines(results, [axes[0].name]), new_sheet(len(names))
    for panel, name in zip(sheet.panels, names, strict=True):
        words: list[str] = []
        for number, sweep in enumerate(sweeps):
            if name in sweep.metrics:
                _draw(sheet, panel, sweep, sweep.axis(axes[0].name), name, number, words, axes)
        owner = next(sweep for sweep in sweeps if name in sweep.metrics)
        panel.set_ylabel(metric_label(sheet, owner, name))
        panel.set_xlabel(described(*results[0].name_and_about(axes[0].name), WIDE))
        if not axes[0].numeric:
            scales.name_ticks(panel.xaxis, _categories(axes))
            panel.margins(x=0.15)
        elif scales.is_geometric(axes[0].values):
            scales.logarithmic(panel, "x")
        if words:
            scales.name_ticks(panel.yaxis, words)
        elif request.log:
            scales.logarithmic(panel, "y")
        elif name in ("lyapunov", "growth_rate"):
            neutral = 1 if name == "growth_rate" and owner.form == "map" else 0
            panel.axhline(neutral, color="black", linewidth=0.6, zorder=0)
        else:
            low, high = min(panel.dataLim.y0, 0), max(panel.dataLim.y1, 0)
            scales.set_range(panel, [(low, high) if 1e-280 < high - low < np.inf else (0, 1)])
    if not request.log and _are_shares(sweeps, names):
        limits = np.array([panel.get_ylim() for panel in sheet.panels])
        for panel in sheet.panels:
            panel.set_ylim(limits.min(), limits.max())
    banded = [s for s in sweeps if any(s.metrics.get(n) in ("number", "whole") for n in names)]
    sheet.notes += scales.band_notes(banded)
    return sheet


def _are_shares(sweeps: Sequence[Selection], names: Sequence[str]) -> bool:
    """Shares of sites go on one scale, on which a species that is all but gone looks it."""
    means = all(name.startswith(("late_mean_", "final_mean_")) for name in names)
    return means and all(
        sweep.form == "automaton" or all(v.get("max") == 1 for v in sweep.model["state"].values())
        for sweep in sweeps
    )


def _categories(axes: Sequence[SweptAxis]) -> list[str]:
    return list(dict.fromkeys(value for axis in axes for value in axis.values))


def _draw(
    sheet: Sheet,
    panel: Axes,
    sweep: Selection,
    axis: SweptAxis,
    name: str,
    number: int,
    words: list[str],
    axes: Sequence[SweptAxis],
) -> None:
    if axis.numeric:
        axis = axis.part(np.argsort(axis.values)[:: choosing.stride(len(axis), scales.MOST_POINTS)])
    x = axis.values if axis.numeric else np.array([*map(_categories(axes).index, axis.values)])
    sweep, kind = sweep.narrowed(axis), sweep.metrics[name]
    values, joined = sweep.along(name, axes=[axis]), axis.numeric and not axis.scattered
    line: dict[str, Any] = pen(number) | {"marker": MARKERS[number % 7] if len(x) <= 30 else ""}
    if kind in ("text", "whole") or not joined:
        line |= {
            "linestyle": "",
            "marker": MARKERS[number % 7],
            "markersize": 4 - 2 * (len(x) > 150),
        }
    if kind == "text":
        words += [word for word in dict.fromkeys(values.ravel()) if word and word not in words]
        heights = [[words.index(word) if word else np.nan for word in row] for row in values]
        panel.plot(x, np.array(heights), **line)
        gaps = (values == "").all(axis=1)
    else:
        values = np.where(values < 0, np.nan, values) if kind == "flag" else scales.drawable(values)
        middle, *band = scales.mean_and_band(values, 1, sweep.band)
        gaps = np.isnan(middle)
        if name == "threshold" and sweep.replicates == 1:
            band = [sweep.along(f"threshold_{end}", axes=[axis])[:, 0] for end in ("low", "high")]
        if kind != "flag" and (sweep.replicates > 1 or name == "threshold"):
            if joined:
                panel.fill_between(x, *band, color=line["color"], alpha=0.2, linewidth=0)
            else:
                panel.vlines(x, *band, color=line["color"], alpha=0.3, linewidth=5)
        panel.plot(x, middle, **line)
        if gaps.any() and sweep.replicates > 1:
            panel.plot(x[gaps], values[gaps], ".", color=line["color"], alpha=0.4, markersize=3)
            sheet.notes.append("Where some replicates have no value, the others are drawn singly.")
    sheet.key(sweep.label, **line)
    scales.mark_gaps(sheet, panel, x[gaps], "no value", line["color"], number)


def _histograms(results: Sequence[Selection], names: Sequence[str]) -> Sheet:
    sheet = new_sheet(len(names))
    for panel, name in zip(sheet.panels, names, strict=True):
        samples = {}
        for number, result in enumerate(results):
            if result.metrics.get(name) == "text":
                raise result.refusal(f"has words for {name}, not numbers. See `popsim show`.")
            if name in result.metrics:
                values = result.along(name).astype(float)
                null = np.isnan(values) | (values < 0) * (result.metrics[name] == "flag")
                samples[number] = values[~null]
                if null.any():
                    sheet.notes.append(f"{null.sum()} of {len(values)} runs have no {name}.")
        pooled = np.concatenate(list(samples.values()))
        edges = np.histogram_bin_edges(pooled, int(np.clip(np.sqrt(len(pooled)) * 1.5, 5, 60)))
        for number, values in samples.items():
            panel.hist(values, list(edges), color=pen(number)["color"], alpha=0.6)
            if results[number].has_draws and len(values):
                ends = np.percentile(values, [2.5, 97.5])
                panel.axvspan(*ends, color=pen(number)["color"], alpha=0.12, linewidth=0, zorder=0)
                sheet.notes.append(
                    f"95% of the draws have {name} from {ends[0]:.4g} to {ends[1]:.4g}."
                )
            sheet.key(results[number].label, color=pen(number)["color"], linewidth=6, alpha=0.6)
        panel.set(xlabel=text(name), ylabel=results[0].replicate_word)
        panel.locator_params(axis="y", integer=True)
    return sheet
