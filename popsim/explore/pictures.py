"""Figures that fill their share of the window, drawn quickly enough to follow a slider."""

import base64
import io
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from popsim.explore.sketch import can_sketch, sketch
from popsim.plot import images
from popsim.plot.request import Request
from popsim.plot.results import Selection

PIXELS_AN_INCH = 110  # of the page, at which text is about as large as the sliders' own
MOST_SQUEEZE = 1.3  # a figure gets at least its usual size over this, and smaller text if need be
MOST_SHARPNESS = 2  # screen pixels along each of the page's, beyond which nobody can tell
MOST_LAYOUTS = 200  # that are remembered

_layouts: dict[Hashable, list[Any]] = {}


class Pane(NamedTuple):
    """Room on the page, in the page's pixels."""

    width: float = 960
    height: float = 640
    sharpness: float = 1

    def share(self, columns: int, rows: int) -> "Pane":
        return Pane(self.width / columns, self.height / rows, self.sharpness)


def picture(results: Sequence[Selection], request: Request, pane: Pane) -> str:
    """The figure that `popsim plot` draws, in the shape of the pane, as a data URL."""
    with images.drawn(results, request) as sheet:
        figure, size = sheet.figure, np.array([pane.width, pane.height])
        scale = min(PIXELS_AN_INCH, *(MOST_SQUEEZE * size / figure.get_size_inches()))
        figure.set_size_inches(*(size / scale))
        figure.set_dpi(scale * min(pane.sharpness, MOST_SHARPNESS))
        _lay_out(figure)
        if not sheet.key_below and can_sketch(figure):
            return _data_url("svg+xml", sketch(figure))
        figure.canvas.draw()
        pixels = Image.fromarray(np.asarray(figure.canvas.buffer_rgba()))  # type: ignore[attr-defined]
    pixels.convert("RGB").save(png := io.BytesIO(), "PNG", compress_level=1)
    return _data_url("png", png.getvalue())


def _data_url(form: str, image: bytes) -> str:
    return f"data:image/{form};base64,{base64.b64encode(image).decode()}"


def _lay_out(figure: Figure) -> None:
    """That takes longer than the drawing does, so figures with like margins share one layout."""
    margins, engine = _margins(figure), figure.get_layout_engine()
    if margins in _layouts:
        for panel, place in zip(figure.axes, _layouts[margins], strict=True):
            panel.set_position(place)
    elif engine:
        engine.execute(figure)
        if len(_layouts) >= MOST_LAYOUTS:
            _layouts.clear()
        _layouts[margins] = [panel.get_position(original=True) for panel in figure.axes]
    figure.set_layout_engine("none")


def _margins(figure: Figure) -> Hashable:
    """All that decides how much room the text round the panels needs."""

    def extent(texts: Sequence[str]) -> tuple[int, int]:
        lines = [line for text in texts for line in text.splitlines()]
        return max(map(len, lines), default=0), len(lines)

    found: list[Hashable] = [tuple(figure.get_size_inches()), figure.dpi]
    for texts in (figure.texts, *(key.texts for key in figure.legends)):
        found.append(extent([text.get_text() for text in texts]))
    for panel in figure.axes:
        ticks = panel.yaxis.get_major_formatter().format_ticks(list(panel.get_yticks()))
        found += [panel.get_xlabel(), panel.get_ylabel(), bool(panel.get_title())]
        found += [extent(ticks)[0], panel.yaxis.get_major_formatter().get_offset()]
        found += [panel.get_aspect() != "auto" and panel.get_data_ratio()]
    return tuple(found)
