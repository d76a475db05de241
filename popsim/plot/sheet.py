"""A figure in the making: its panels, its key and its footnotes, in one style."""

import math
import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import AutoLocator

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#f0e442")
DASHES = ("-", "--", ":", "-.")
WIDE = 56  # letters that fit under a panel
INK, GREY, PALE = "#222222", "#888888", "#d9d9d9"
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # names and titles are the user's text, dollar signs and all
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "svg.hashsalt": "popsim",
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.07,
    "agg.path.chunksize": 5000,
}


def text(written: str, width: int = 40, lines: int = 2) -> str:
    """Wrapped, cut short if need be, and without characters that SVG cannot hold."""
    plain = "".join(" " if unicodedata.category(c)[0] == "C" else c for c in written[:2000])
    wrapped = textwrap.wrap(plain, width, max_lines=lines, placeholder="…")
    return "\n".join(wrapped).replace("\N{NO-BREAK SPACE}", " ")


def described(name: str, about: str, width: int = 36) -> str:
    """An axis label. A description that needs more than two lines is left out."""
    label = text(f"{name}: {about}", width)
    return label if about and not label.endswith("…") else text(name, width)


def pen(index: int) -> dict[str, Any]:
    """The line for one of several things. Past seven colours, the dashes change."""
    return {"color": COLOURS[index % 7], "linestyle": DASHES[index // 7 % 4]}


def shades(count: int) -> list[Any]:
    """Colours for things in order, from light to dark."""
    return list(colormaps["viridis"](np.linspace(0.88, 0, count) if count > 1 else [0.3]))


@dataclass
class Sheet:
    figure: Figure
    panels: list[Axes]
    keys: dict[str, Any] = field(default_factory=dict)
    key_below: bool = False  # in one row, which leaves the width to the panels
    notes: list[str] = field(default_factory=list)
    varied: set[str] = field(default_factory=set)  # parameters that run along an axis
    # An animation has a function for each frame, which changes the figure to show it.
    frames: Sequence[Callable[[], None]] = ()

    def key(self, label: str, handle: Any = None, **line: Any) -> None:
        if label:
            self.keys.setdefault(label, handle or Line2D([], [], **line))

    def finish(self, title: str) -> None:
        """The key and the notes go outside the panels, on room that is added for them."""
        figure = self.figure
        width, height = figure.get_size_inches()
        for panel in self.panels:
            if self.panels[1:]:  # they are narrower than a lone panel
                panel.set_xlabel(text(panel.get_xlabel(), 42, 3))
            low, high = panel.get_ylim()
            if abs(high - low) < 1e-9 * abs(high):  # a constant, but for round-off
                panel.set_ylim(high - abs(high) / 20, high + abs(high) / 20)
            locator = panel.xaxis.get_major_locator()
            if isinstance(locator, AutoLocator) and np.abs(panel.get_xlim()).max() >= 1e4:
                locator.set_params(nbins=2 if panel.get_aspect() != "auto" else 4)  # long numbers
                if panel.get_aspect() != "auto" and len(self.panels) > 3:  # with room for one
                    middle, ticks = np.mean(panel.get_xlim()), panel.get_xticks()
                    panel.set_xticks([min(ticks, key=lambda tick: abs(tick - middle))])
        if self.keys:
            place: Any = {"loc": "outside right center"}
            if self.key_below:
                place = {
                    "loc": "outside lower center",
                    "ncols": min(len(self.keys), 4 + (width > 7.5)),
                }
            legend = figure.legend(self.keys.values(), ["key"] * len(self.keys), **place)
            # Set afterwards, since a legend may drop labels that begin with an underscore.
            for entry, label in zip(legend.get_texts(), self.keys, strict=True):
                entry.set_text(text(label, 32, 3))
            box = legend.get_window_extent()
            width += box.width / figure.dpi * (not self.key_below)
            height = max(height, box.height / figure.dpi + (height if self.key_below else 0.8))
        letters = int(width * 12)
        notes = "\n".join(text(note, letters, 3) for note in dict.fromkeys(self.notes))
        heading = text(title, letters, 3)
        if notes and self.key_below and self.keys:
            legend.set_title(notes)
            legend.get_title().set(fontsize=8, color="#555555")
        elif notes:
            figure.supxlabel(notes, fontsize=8, color="#555555")
        if heading:
            figure.suptitle(heading, fontsize=9.5)
        extra = len(notes.splitlines()) + len(heading.splitlines())
        figure.set_size_inches(width, height + 0.18 * extra)


def new_sheet(
    count: int = 1, columns: int = 0, size: tuple[float, float] | None = None, **sharing: Any
) -> Sheet:
    """`count` panels of `size` inches each, in reading order."""
    columns = columns or (count if count <= 2 else 2 if count == 4 else 3)
    rows = math.ceil(count / columns)
    width, height = size or ((5.4, 3.6) if count == 1 else (3.9, 3.0))
    figure = Figure((width * columns, height * rows), layout="constrained")
    FigureCanvasAgg(figure)
    panels = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for spare in panels[count:]:
        spare.remove()
    return Sheet(figure, panels[:count])
