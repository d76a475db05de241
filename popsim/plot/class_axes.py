"""A set of classes along the side of a panel, and a matrix between two as a heat map."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize, PowerNorm

from popsim.plot import choosing, scales
from popsim.plot.request import Request
from popsim.plot.results import Selection
from popsim.plot.sheet import INK, Sheet, text

FEW = 12  # classes that can each have a line, or a number in a heat map
MOST_NAMED = 30
MOST_LAYERS = 6
SKEWED = 30  # the greatest entry over the typical one, from which colours follow a cube root


@dataclass(frozen=True, eq=False)
class ClassAxis:
    name: str
    names: Sequence[str]
    places: np.ndarray  # the trait's midpoints, or the positions
    width: float = 1
    is_trait: bool = False

    @classmethod
    def named(cls, run: Selection, name: str) -> "ClassAxis":
        labels = run.coordinate(name)
        if labels.dtype.kind == "f":
            return cls(name, [f"{z:.3g}" for z in labels], labels, run.file.cell_size(name), True)
        return cls(name, list(map(str, labels)), np.arange(len(labels)))

    @classmethod
    def of(cls, run: Selection, variable: str) -> "ClassAxis":
        return cls.named(run, run.classes_of(variable))

    @property
    def is_few(self) -> bool:
        return len(self.places) <= FEW and not self.is_trait

    @property
    def edges(self) -> np.ndarray:
        return np.append(self.places, self.places[-1] + self.width) - self.width / 2

    def label(self, axis: Any, lead: str = "") -> None:
        axis.set_label_text(text(f"{lead} {self.name}"))
        if not self.is_trait and len(self.names) <= MOST_NAMED:
            scales.name_ticks(axis, self.names)
            axis.set_tick_params(**{} if self.is_few else {"labelsize": 7})
        elif not self.is_trait:
            shown = self.places[:: -(-len(self.places) // 8)]
            upright = axis.axis_name == "x" and max(map(len, self.names)) > 4
            axis.set_ticks(
                shown, [text(self.names[i], 16, 1) for i in shown], rotation=90 * upright
            )


def classed(
    results: Sequence[Selection], request: Request
) -> list[tuple[Selection, str, ClassAxis]]:
    """Each variable with classes in each run."""
    names, layers = choosing.variables(results, request), []
    for run in choosing.lines(results, most=MOST_LAYERS):
        own = [name for name in names if name in run.variables and run.classes_of(name)]
        if not own:
            raise run.refusal("has no variable with classes to draw. Try --kind series.")
        if own[0] not in run:
            raise run.refusal("holds no classes. Set `record: {fields: true}` and run it again.")
        layers += [(run, name, ClassAxis.of(run, name)) for name in own]
    if len(layers) > MOST_LAYERS:
        cause = f"This figure has room for {MOST_LAYERS} rows, not {len(layers)}."
        raise results[0].refusal(f"{cause} Pick some with --variable or --at.")
    return layers


def draw_matrix(
    sheet: Sheet,
    panel: Axes,
    matrix: np.ndarray,
    axes: Sequence[ClassAxis],
    label: str,
    scale: np.ndarray,
) -> None:
    """Rows run downwards as in a table, but a trait's rise. An entry of 0 is left blank.

    The colours span the values in `scale`.
    """
    to, origin = axes
    sizes = np.abs(scale[np.isfinite(scale) & (scale != 0)])
    top, palette = sizes.max(initial=0) or 1, colormaps["YlGnBu"]
    norm = Normalize(0, top)
    if np.nanmin(scale, initial=0) < 0:
        norm, palette = CenteredNorm(0, top), colormaps["RdBu_r"]
    elif sizes.size and top > SKEWED * np.median(sizes[sizes > 1e-6 * top]):
        norm = PowerNorm(1 / 3, 0, top)
    extent = (*origin.edges[[0, -1]], *to.edges[[0, -1]])
    image = panel.imshow(
        np.ma.masked_equal(matrix, 0) if not to.is_trait else matrix,
        cmap=palette,
        norm=norm,
        extent=extent,
        origin="lower",
        aspect="auto",
        interpolation="nearest" if max(matrix.shape) < 400 else "antialiased",
    )
    panel.set_ylim(*sorted(extent[2:], reverse=not to.is_trait))
    panel.spines[:].set(visible=True, linewidth=0.5)
    origin.label(panel.xaxis, "from")
    to.label(panel.yaxis, "to")
    sheet.figure.colorbar(image, ax=panel, label=text(label), pad=0.02)
    for row, column in np.argwhere(matrix) if to.is_few and origin.is_few else ():
        value = matrix[row, column]
        is_dark = np.mean(palette(norm(value))[:3]) < 0.5
        figures = 3 if len(origin.places) <= 6 else 2
        words = f"{float(f'{value:.{figures}g}'):g}" if np.isfinite(value) else "null"
        style = {"color": "white" if is_dark else INK, "fontsize": 8 if figures == 3 else 6}
        panel.text(column, row, words, ha="center", va="center", **style)  # type: ignore[arg-type]
