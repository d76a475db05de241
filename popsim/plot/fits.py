"""A fit: the data against the model, and the residuals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy import special

from popsim.plot import scales
from popsim.plot.estimates import MOST_ESTIMATES, draw_estimates, record_of
from popsim.plot.request import Request, pick
from popsim.plot.results import Selection
from popsim.plot.sheet import COLOURS, GREY, INK, Sheet, new_sheet, text
from popsim.store.fit_file import FITTED, FitRecord, shown_panels

MOST_COLUMNS = 6
PANEL = (3.3, 2.5)  # inches
FIT, BAND = COLOURS[0], 0.2


@dataclass(frozen=True)
class Observations:
    """Those of one column of the data, or of one panel of it."""

    record: FitRecord
    column: str
    panel: int | None = None

    def __getitem__(self, name: str) -> np.ndarray:
        return self.of("observation", name)

    def of(self, table: str, name: str) -> np.ndarray:
        own = self.record.tables[table]
        return own[name][
            (own["column"] == self.column) & (self.panel is None or own["panel"] == self.panel)
        ]

    @property
    def notes(self) -> dict[str, Any]:
        return self.record.notes["columns"][self.column]

    @property
    def axis(self) -> str:
        return text(f"fitted {self.column}" if self.notes["axis"] == FITTED else self.notes["axis"])


def fit(results: Sequence[Selection], request: Request) -> Sheet:
    """All at once: the data, the residuals, and each estimate's profile or posterior."""
    return _with_data(results, request, is_whole=True)


def data(results: Sequence[Selection], request: Request) -> Sheet:
    return _with_data(results, request, is_whole=False)


def residuals(results: Sequence[Selection], request: Request) -> Sheet:
    """For each column: along the data or on a map, against the fit, and as normal quantiles."""
    columns = _columns(record := record_of(results), request)
    sheet = _sheet(record, 3 * len(columns), 3)
    for row, each in enumerate(columns):
        first, second, third = sheet.panels[3 * row : 3 * row + 3]
        values = each["quantile_residual"]
        if "y" in record.tables["observation"] and np.isfinite(each["y"]).all():
            _residual_map(sheet, first, each)
        elif each.notes["axis"] == FITTED:
            _residuals(first, each, each["time"], "time")
        else:
            _residuals(first, each, each["along"], each.axis)
        _residuals(second, each, each["fitted"], text(f"fitted {each.column}"))
        expected = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
        third.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
        _dots(third, expected, np.sort(values))
        third.set(xlabel="normal quantile", ylabel="residual, in order")
    sheet.notes.append(
        "Quantile residuals: if the model is right, 95% lie between the dashed lines."
    )
    return sheet


def _with_data(results: Sequence[Selection], request: Request, is_whole: bool) -> Sheet:
    columns = _columns(record := record_of(results), request)
    room = (6 if is_whole else 12) // len(columns)
    shown = [
        Observations(record, each.column, panel)
        for each in columns
        for panel in _panels(each, room)
    ]
    estimates = min(len(record.summary["estimates"]), MOST_ESTIMATES) * is_whole
    count = len(shown) + len(columns) * is_whole + estimates
    sheet = _sheet(
        record, count, count if count <= 3 else 2 if count == 4 else 3 if count in (5, 6, 9) else 4
    )
    panels = iter(sheet.panels)
    for each in shown:
        _against_fit(sheet, next(panels), each, request.log)
    for each in columns if is_whole else ():
        _residuals(next(panels), each, each["along"], each.axis)
    draw_estimates(sheet, list(panels), record)
    if len(shown) < (total := sum(len(each.notes["panels"]) for each in columns)):
        more = " For more, choose --kind data." * is_whole
        sheet.notes.append(f"{len(shown)} of the data's {total} panels are shown.{more}")
    return sheet


def _sheet(record: FitRecord, count: int, columns: int) -> Sheet:
    sheet = new_sheet(count, columns, PANEL if count > 2 else None)
    sheet.key_below = True
    if warnings := record.notes["warnings"]:
        sheet.notes.append(f"This fit has warnings: {', '.join(warnings)}. See popsim show.")
    return sheet


def _columns(record: FitRecord, request: Request) -> list[Observations]:
    known = list(record.notes["columns"])
    chosen = [pick(written, known, "--variable") for written in request.variables] or known
    return [Observations(record, column) for column in list(dict.fromkeys(chosen))[:MOST_COLUMNS]]


def _panels(observations: Observations, room: int) -> Iterator[int]:
    """Among those that have a curve."""
    drawn = shown_panels(len(observations.notes["panels"]))
    yield from drawn[np.unique(np.linspace(len(drawn) - 1, 0, room).round().astype(int))].tolist()


def _against_fit(sheet: Sheet, panel: Axes, each: Observations, log: bool) -> None:
    order, keys = np.argsort(each["along"], kind="stable"), ("along", "fitted", "low", "high")
    along, fitted, low, high = (scales.drawable(each.of("curve", key)) for key in keys)
    is_curve = bool(len(along))
    if not is_curve:
        along, fitted, low, high = (scales.drawable(each[key][order]) for key in keys)
    # Where rows at one place differ in their fit, as with their effort, no line joins them.
    is_line = (
        is_curve
        or not ((np.diff(along) == 0) & (np.abs(np.diff(fitted)) > 1e-9 * np.abs(fitted[1:]))).any()
    )
    is_presence = each.notes["axis"] == FITTED and np.isin(each["value"], (0, 1)).all()
    if is_presence:
        _shares_present(sheet, panel, fitted, each["value"][order])
    elif is_line and len(np.unique(along)) > 1:
        panel.fill_between(along, low, high, color=FIT, alpha=BAND, linewidth=0)
        panel.plot(along, fitted, color=FIT)
    else:
        panel.vlines(along, low, high, color=FIT, alpha=BAND, linewidth=4)
        panel.plot(along, fitted, "_", color=FIT, markersize=5)
    _dots(panel, each["along"], each["value"])
    panel.set(
        xlabel=each.axis, ylabel=text(each.column), title=text(each.notes["panels"][each.panel])
    )
    if each.notes["axis"] == "time" and (along == np.rint(along)).all():
        panel.locator_params(axis="x", integer=True)
    if log and (positive := each["value"][each["value"] > 0]).size:
        scales.logarithmic(panel, "y")
        panel.set_ylim(positive.min() / 3, max(positive.max(), high.max()) * 2)
        if each.notes["axis"] == FITTED:
            scales.logarithmic(panel, "x")
            panel.set_xlim(panel.get_ylim())
        if (each["value"] <= 0).any():
            sheet.notes.append("Zeros have no place on a logarithmic scale.")
    sheet.key("data", color=INK, marker="o", markersize=3, linestyle="")
    sheet.key(
        "predicted from the row before" if each.record.notes["one_step"] else "best fit", color=FIT
    )
    if not is_presence:
        sheet.key("95% of new observations", Patch(color=FIT, alpha=BAND, linewidth=0))


def _shares_present(sheet: Sheet, panel: Axes, chances: np.ndarray, present: np.ndarray) -> None:
    """A band for one observation would cover both 0 and 1. The chances are in rising order."""
    groups = np.array_split(np.arange(len(chances)), np.clip(len(chances) // 10, 1, 10))
    means, shares = ([values[group].mean() for group in groups] for values in (chances, present))
    reach = np.array(
        [1.96 * np.sqrt(np.sum(chances[g] * (1 - chances[g]))) / len(g) for g in groups]
    )
    panel.plot(chances, chances, color=FIT)
    panel.vlines(
        means,
        (means - reach).clip(0),
        (means + reach).clip(max=1),
        color=FIT,
        alpha=BAND,
        linewidth=6,
    )
    panel.plot(means, shares, "s", color=COLOURS[1], markersize=4)
    sheet.key("share present in a group", color=COLOURS[1], marker="s", markersize=4, linestyle="")
    sheet.key("95% of new shares", Patch(color=FIT, alpha=BAND, linewidth=0))


def _dots(panel: Axes, x: np.ndarray, y: np.ndarray) -> None:
    is_crowded = len(x) > 300
    panel.plot(
        x,
        y,
        "o",
        color=INK,
        markersize=1.5 if is_crowded else 3,
        alpha=0.5 if is_crowded else 0.85,
        markeredgewidth=0,
        rasterized=len(x) > 5000,
    )


def _residuals(panel: Axes, each: Observations, along: np.ndarray, label: str) -> None:
    for level in (-1.96, 0, 1.96):
        panel.axhline(level, color=GREY, linewidth=0.8, linestyle="--" if level else "-")
    _dots(panel, along, each["quantile_residual"])
    panel.set(xlabel=label, ylabel=text(f"residual of {each.column}"))


def _residual_map(sheet: Sheet, panel: Axes, each: Observations) -> None:
    places, own, counts = np.unique(
        [each["x"], each["y"]], axis=1, return_inverse=True, return_counts=True
    )
    pooled = np.bincount(own, each["quantile_residual"]) / np.sqrt(counts)
    dots = panel.scatter(
        places[0],
        places[1],
        c=pooled,
        s=np.clip(4000 / len(counts), 3, 40),
        cmap="RdBu_r",
        vmin=-3,
        vmax=3,
        edgecolors=GREY,
        linewidths=0.3,
    )
    sheet.figure.colorbar(
        dots, ax=panel, label=text(f"residual of {each.column}, over all times", 24)
    )
    panel.set(xlabel="x", ylabel="y", aspect="equal")
