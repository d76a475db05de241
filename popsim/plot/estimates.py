"""A fit's estimates: each one's profile or posterior, and their draws in pairs."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from popsim.plot.request import Request, pick
from popsim.plot.results import Selection
from popsim.plot.sheet import COLOURS, GREY, PALE, Sheet, new_sheet, text
from popsim.store.fit_file import FitRecord

MOST_ESTIMATES, MOST_PAIRED, MOST_DOTS = 12, 8, 1500
CUTOFF = 1.92  # of log-likelihood, for 95%
DEEPEST = 4
OWN = COLOURS[1]


def record_of(results: Sequence[Selection]) -> FitRecord:
    if results[1:]:
        raise results[1].refusal(
            "is a second file, and this figure is of one fit. To compare fits, use `popsim show`."
        )
    if results[0].file.kind != "fit":
        raise results[0].refusal("is no fit. Make one with `popsim fit`, or choose another --kind.")
    with results[0].reading("the fit"):
        return results[0].file.fit()


def estimates(results: Sequence[Selection], request: Request) -> Sheet:
    keys = _chosen(record := record_of(results), request, 2 * MOST_ESTIMATES)
    sheet = new_sheet(len(keys), 4 * (len(keys) > 6), (3.0, 2.4) if keys[2:] else None)
    sheet.key_below = True
    draw_estimates(sheet, sheet.panels, record, keys)
    return sheet


def pairs(results: Sequence[Selection], request: Request) -> Sheet:
    keys = _chosen(record := record_of(results), request, MOST_PAIRED)
    count, known = len(keys), list(record.summary["estimates"])
    draws = record.draws[:, [known.index(key) for key in keys]]
    side = float(np.clip(9 / count, 1.4, 3.2))
    sheet = new_sheet(count**2, count, (side, side), sharex="col")
    panels, sheet.panels = sheet.panels, []
    for (row, column), panel in zip(np.ndindex(count, count), panels, strict=True):
        if column > row:
            panel.remove()
            continue
        best = [record.summary["estimates"][keys[i]]["value"] for i in (column, row)]
        if row == column:
            _histogram(panel, draws[:, row])
            panel.axvline(best[0], color=OWN)
        else:
            panel.plot(
                *draws[:MOST_DOTS, [column, row]].T,
                ".",
                color=COLOURS[0],
                markersize=2,
                alpha=0.3,
                markeredgewidth=0,
                rasterized=True,
            )
            panel.plot(*best, "+", color=OWN, markersize=8)
            panel.tick_params(labelleft=column == 0)
            panel.set_ylabel(_narrow(keys[row]) * (column == 0))
        panel.locator_params(nbins=3)
        panel.set_xlabel(_narrow(keys[column]) * (row == count - 1))
    sheet.notes.append(
        "Draws of the estimates, as forecasts use them."
        + " Choose others with --variable." * (count < len(known) and not request.variables)
    )
    return sheet


def draw_estimates(
    sheet: Sheet, panels: Sequence[Axes], record: FitRecord, keys: Sequence[str] = ()
) -> None:
    known, profiles = list(record.summary["estimates"]), record.tables["profile"]
    for panel, key in zip(panels, keys or known, strict=False):
        own = record.summary["estimates"][key]
        panel.axvspan(own["low"], own["high"], color=PALE, alpha=0.6, linewidth=0)
        if len(profiles["key"]):
            chosen = profiles["key"] == key
            falls = record.summary["log_likelihood"] - profiles["log_likelihood"][chosen]
            _profile(panel, profiles["value"][chosen], falls)
        else:
            _histogram(panel, record.draws[:, known.index(key)])
            panel.set_ylabel("posterior")
        panel.axvline(own["value"], color=OWN)
        panel.set_xlabel(text(key))
        panel.locator_params(axis="x", nbins=4)
        sheet.key("estimate", color=OWN)
        sheet.key("95% interval", Patch(color=PALE, alpha=0.6, linewidth=0))
    if len(panels) and len(panels) < len(keys or known):
        sheet.notes.append(f"The first {len(panels)} estimates are shown. See --kind estimates.")


def _chosen(record: FitRecord, request: Request, most: int) -> list[str]:
    known = list(record.summary["estimates"])
    return list(dict.fromkeys([pick(v, known, "--variable") for v in request.variables] or known))[
        :most
    ]


def _profile(panel: Axes, values: np.ndarray, falls: np.ndarray) -> None:
    """The signed root of the fall is nearly straight, so that is what is drawn between points."""
    roots = np.sqrt(falls.clip(0)) * np.where(np.arange(len(falls)) < np.argmin(falls), -1, 1)
    fine = np.interp(
        np.linspace(0, len(values) - 1, 12 * len(values)), np.arange(len(values)), values
    )
    panel.axhline(CUTOFF, color=GREY, linewidth=0.8, linestyle="--")
    panel.plot(fine, np.interp(fine, values, roots) ** 2, color=COLOURS[0])
    panel.plot(values, falls, "o", color=COLOURS[0], markersize=2.5)
    panel.set(ylabel="fall in log-likelihood", ylim=(-0.15, DEEPEST))


def _histogram(panel: Axes, draws: np.ndarray) -> None:
    low, high = np.quantile(draws, [0.001, 0.999])
    panel.hist(draws, 40, range=(low, high), color=COLOURS[0], alpha=0.7, histtype="stepfilled")
    panel.set_yticks([])
    panel.spines["left"].set_visible(False)


def _narrow(key: str) -> str:
    """A long key is broken at its dots."""
    return text(key.replace(".", ". "), 18, 3).replace(". ", ".")
