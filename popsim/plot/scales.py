"""Axes and colour scales that do not mislead, and curves too long to draw point by point."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter
from matplotlib.transforms import offset_copy

from popsim.plot.results import Selection
from popsim.plot.sheet import GREY, Sheet, text

MOST_POINTS = 20_000
BUCKETS = 2000
PIECE = 1_000_000  # values read at a time
HUGE = 1e150  # matplotlib overflows not far above this
RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def value_range(
    moments: Sequence[Any] | np.ndarray, diverged: bool = False, log: bool = False
) -> tuple[float, float]:
    """Limits for the values at successive moments. A linear scale includes 0.

    A run that blew up would flatten all that came before, so there the moments above five times the
    median size run off the scale.
    """
    table = np.asarray(moments, float).reshape(len(moments), -1)
    finite = np.isfinite(table) & (np.abs(table) < HUGE)
    if diverged and not log:
        sizes = np.abs(np.where(finite, table, 0)).max(axis=1)
        if sizes.any():
            finite &= (sizes <= 5 * np.median(sizes[sizes > 0]))[:, None]
    values = table[finite & (table > 0)] if log else table[finite]
    if log:
        low, high = (values.min(), values.max()) if values.size else (0.1, 1)
        return max(min(low, high / 10), 1e-300), high
    low, high = values.min(initial=0), values.max(initial=0)
    return (low, high) if high - low > 1e-280 else (0, 1)


def drawable(values: np.ndarray) -> np.ndarray:
    return np.clip(values, -HUGE, HUGE)


def set_range(panel: Axes, ranges: Sequence[tuple[float, float]], log: bool = False) -> None:
    """The vertical axis, wide enough for all of `ranges`."""
    low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
    if log:
        panel.set_ylim(low / 1.5, high * 1.5)
        logarithmic(panel, "y")
    else:
        panel.set_ylim(low - 0.03 * (high - low), high + 0.05 * (high - low))


def logarithmic(panel: Axes, which: str) -> None:
    getattr(panel, f"set_{which}scale")("log")
    label_powers(getattr(panel, f"{which}axis"))


def label_powers(axis: Any) -> None:
    """matplotlib's own labels for a logarithmic axis are math markup, which is switched off."""
    low, high = sorted(axis.get_view_interval())
    plain = low > 1e-4 and high < 1e5
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:g}" if plain else _power(value))
    )
    axis.set_minor_formatter(NullFormatter() if high > 10 * low else "{x:g}")


def _power(value: float) -> str:
    return "10" + str(round(math.log10(value))).translate(RAISED) if 0 < value < math.inf else ""


def outline(read: Callable[[slice], np.ndarray], kept: range) -> tuple[np.ndarray, np.ndarray]:
    """A curve's values, and their indices. A long one keeps the extremes of each short stretch.

    That looks the same as the whole curve, where every n-th value would hide spikes and cycles.
    """
    if len(kept) <= MOST_POINTS:
        return np.array(kept), read(slice(kept.start, kept.stop))
    size = min(-(-len(kept) // BUCKETS), PIECE)
    indices, values = [], []
    for start in kept[:: PIECE // size * size]:
        piece = read(slice(start, min(start + PIECE // size * size, kept.stop)))
        rows = np.pad(piece, (0, -len(piece) % size), mode="edge").reshape(-1, size)
        offsets = np.arange(len(rows)) * size
        lows = np.where(np.isnan(rows), np.inf, rows).argmin(axis=1) + offsets
        highs = np.where(np.isnan(rows), -np.inf, rows).argmax(axis=1) + offsets
        chosen = np.unique([0, *lows, *highs, len(piece) - 1])
        indices.append(start + chosen)
        values.append(piece[chosen])
    return np.concatenate(indices), np.concatenate(values)


def mean_and_band(values: np.ndarray, axis: int, band: float) -> np.ndarray:
    """The mean over replicates, and the ends of a `band` of them. One null makes all three null.

    The mean of just the replicates that have a value (those that died out, say) would be biased.
    """
    with np.errstate(all="ignore"):
        return np.array(
            [values.mean(axis), *np.percentile(values, [50 - band / 2, 50 + band / 2], axis)]
        )


def band_notes(sweeps: Sequence[Selection]) -> Iterator[str]:
    sweeps = [sweep for sweep in sweeps if sweep.replicates > 1]
    for word, band in dict.fromkeys((sweep.replicate_word, sweep.band) for sweep in sweeps):
        counts = sorted({sweep.replicates for sweep in sweeps if sweep.replicate_word == word})
        runs = f"{' or '.join(map(str, counts))} {word}"
        yield f"Lines are means of {runs}; bands hold the central {band}% of them."


def is_geometric(values: np.ndarray) -> bool:
    """Whether swept values are spaced for a logarithmic axis."""
    values = np.sort(values)
    if len(values) < 4 or values[0] <= 0 or values[-1] < 20 * values[0]:
        return False
    ratios = np.diff(np.log(values))
    return bool(ratios.max() < 1.5 * ratios.min())


def name_ticks(axis: Any, names: Sequence[str]) -> None:
    upright = axis.axis_name == "x" and len(names) > 5
    width = 24 if upright or axis.axis_name == "y" else 48 // len(names)
    labels = [text(name, width, 1 if upright else 3) for name in names]
    axis.set_ticks(range(len(names)), labels, rotation=90 * upright)


def mark_gaps(
    sheet: Sheet, panel: Axes, x: np.ndarray, label: str, colour: str, row: int = 0
) -> None:
    """Crosses above the panel, where they cannot be read as values."""
    if len(x):
        above = offset_copy(
            panel.get_xaxis_transform(), sheet.figure, y=4 + 4 * row, units="points"
        )
        panel.plot(x, np.ones(len(x)), "x", color=colour, transform=above, clip_on=False)
        panel.update_datalim(np.column_stack([x, x]), updatey=False)
        sheet.keys.pop(label, None)  # so that it comes last
        sheet.key(label, color=GREY, marker="x", linestyle="")
