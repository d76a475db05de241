"""A figure of plain lines and images, as SVG that the browser draws.

Matplotlib takes three times as long to draw such a figure as to build it, mostly over the text.
So it decides all that is shown and where, and this only writes that down, in its pixels.
"""

import base64
import io
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Bbox
from PIL import Image

from popsim.plot.sheet import GREY, STYLE

# Lengths are in points, as Matplotlib's are.
FONT, TICK = STYLE["font.size"], 3.5
LETTER, LINE = 0.6 * FONT, 1.2 * FONT  # the width of a digit, and the height of a line of text
DASHES: dict[Any, str] = {"-": "none", "--": "5 2", ":": "1.5 2.3", "-.": "9 2 1.5 2"}
NO_MARKER = ("None", "", None)


def can_sketch(figure: Figure) -> bool:
    bars = _colour_bars(figure)
    panels = [panel for panel in figure.axes if panel not in bars]
    lines = [line for panel in panels for line in panel.lines]
    lines += [h for key in figure.legends for h in key.legend_handles if isinstance(h, Line2D)]
    return (
        not any(panel.collections or panel.patches or panel.texts for panel in panels)
        and all(panel.get_xscale() == panel.get_yscale() == "linear" for panel in figure.axes)
        and all(line.get_marker() in ("o", *NO_MARKER) for line in lines)
    )


def sketch(figure: Figure) -> bytes:
    """Of a figure that is laid out."""
    width, height = figure.get_size_inches() * 72
    # From Matplotlib's pixels, which count upwards, to points that count downwards.
    to_page = Affine2D().scale(72 / figure.dpi, -72 / figure.dpi).translate(0, height)
    svg = Element("svg", xmlns="http://www.w3.org/2000/svg", viewBox=f"0 0 {width} {height}")
    svg.set("style", f"font: {FONT}px sans-serif; stroke-linejoin: round")
    bars = _colour_bars(figure)
    for panel in figure.axes:
        panel.apply_aspect()
        box = Bbox(np.sort(to_page.transform(panel.bbox.get_points()), axis=0))
        place = " ".join(map(str, box.bounds))
        inside = _add(svg, "svg", x=box.x0, y=box.y0, width=box.width, height=box.height)
        inside.set("viewBox", place)  # so that it clips, and keeps the page's coordinates
        if panel in bars:
            _add_shades(svg, bars[panel], box)
        for image in panel.images:
            _add_image(inside, image, panel.transData + to_page)
        for line in sorted(panel.lines, key=Line2D.get_zorder):
            path = line.get_path().transformed(line.get_transform() + to_page)
            _add_line(inside, line, path, (0, 0, width, height))
        _add_axes(svg, panel, box, panel.transData + to_page, is_bar=panel in bars)
    for key in figure.legends:
        _add_key(svg, key, width, height / 2)
    if notes := figure.get_supxlabel():
        _add_text(svg, notes, width / 2, height - TICK - _half_height(notes), "middle")
    return tostring(svg)


def _colour_bars(figure: Figure) -> dict[Axes, Colorbar]:
    images = (image for panel in figure.axes for image in panel.images)
    return {image.colorbar.ax: image.colorbar for image in images if image.colorbar}


def _add(parent: Element, tag: str, **attributes: Any) -> Element:
    return SubElement(parent, tag, {k.replace("_", "-"): str(v) for k, v in attributes.items()})


def _add_text(parent: Element, text: str, x: float, y: float, anchor: str, turn: int = 0) -> None:
    """With the middle of its lines at y, before it is turned about that point."""
    lines, place = text.splitlines(), f"translate({x} {y}) rotate({turn})"
    for index, line in enumerate(lines):
        baseline = (index - (len(lines) - 1) / 2) * LINE + 0.35 * FONT
        _add(parent, "text", y=baseline, transform=place, text_anchor=anchor).text = line


def _half_height(text: str) -> float:
    return len(text.splitlines()) * LINE / 2


def _add_line(parent: Element, line: Line2D, path: Path, clip: Any = None) -> None:
    colour, opacity = to_hex(line.get_color()), line.get_alpha() or 1
    if line.get_linestyle() in DASHES:
        segments = path.iter_segments(clip=clip, simplify=True, curves=False)
        moves = (
            f"{'M' if code == Path.MOVETO else 'L'}{x:.2f} {y:.2f}" for (x, y), code in segments
        )
        pen = {
            "stroke_width": line.get_linewidth(),
            "stroke_dasharray": DASHES[line.get_linestyle()],
        }
        _add(parent, "path", d="".join(moves), fill="none", stroke=colour, opacity=opacity, **pen)
    if line.get_marker() not in NO_MARKER:
        fill = to_hex(line.get_markerfacecolor(), keep_alpha=True)
        dots = _add(parent, "g", fill=fill, stroke=colour, opacity=opacity)
        for x, y in filter(lambda point: np.isfinite(point).all(), np.asarray(path.vertices)):
            _add(dots, "circle", cx=x, cy=y, r=line.get_markersize() / 2)


def _add_image(parent: Element, image: AxesImage, to_page: Any) -> None:
    left, right, bottom, top = image.get_extent()
    first, last = to_page.transform([(left, bottom), (right, top)])
    pixels = image.to_rgba(np.ma.asarray(image.get_array()), bytes=True)
    pixels = pixels if image.origin == "lower" else pixels[::-1]
    has_room = (np.abs(last - first) >= pixels.shape[1::-1]).all()
    _add_pixels(parent, pixels, first, last, has_room or image.get_interpolation() == "nearest")


def _add_shades(parent: Element, bar: Colorbar, box: Bbox) -> None:
    """An end is pointed if some values lie beyond it."""
    shades = bar.cmap(np.linspace(0, 1, 256)[:, None], bytes=True)
    _add_pixels(parent, shades, (box.x0, box.y1), (box.x1, box.y0), is_blocky=False)
    for end, y, outwards, shade in (("min", box.y1, TICK, 0.0), ("max", box.y0, -TICK, 1.0)):
        if bar.extend in (end, "both"):
            point = f"M{box.x0} {y}l{box.width / 2} {outwards}L{box.x1} {y}"
            _add(parent, "path", d=point, fill=to_hex(bar.cmap(shade)))


def _add_pixels(parent: Element, pixels: Any, first: Any, last: Any, is_blocky: bool) -> None:
    """`first` is the outer corner of the first row's first pixel, and `last` the opposite one."""
    Image.fromarray(pixels).save(png := io.BytesIO(), "PNG", compress_level=1)
    _add(
        parent,
        "image",
        href=f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}",
        transform=f"matrix({last[0] - first[0]} 0 0 {last[1] - first[1]} {first[0]} {first[1]})",
        style=f"image-rendering: {'pixelated' if is_blocky else 'auto'}",
        preserveAspectRatio="none",
        width=1,
        height=1,
    )


def _ticks(axis: Any) -> list[tuple[float, str]]:
    places, (low, high) = axis.get_majorticklocs(), sorted(axis.get_view_interval())
    formatter, slack = axis.get_major_formatter(), 1e-9 * (high - low)
    labels = formatter.format_ticks(places)
    shown = axis.majorTicks[0].label1.get_visible() or axis.majorTicks[0].label2.get_visible()
    pairs = zip(places, labels, strict=True)
    return [(at, label * shown) for at, label in pairs if low - slack <= at <= high + slack]


def _common_part(axis: Any) -> str:
    """The power of ten or the offset that the labels of `_ticks` leave out."""
    return axis.get_major_formatter().get_offset() * axis.offsetText.get_visible()


def _add_axes(svg: Element, panel: Axes, box: Bbox, to_page: Any, is_bar: bool) -> None:
    """A colour bar has its numbers on the right, and none below."""
    edge, outwards, anchor = (box.x1, 1, "start") if is_bar else (box.x0, -1, "end")
    middle_x, middle_y = box.get_points().mean(axis=0)
    strokes = [f"M{box.x0} {box.y0}V{box.y1}H{box.x1}"]
    strokes += [f"V{box.y0}Z"] * (is_bar or panel.spines["top"].get_visible())
    for at, label in [] if is_bar else _ticks(panel.xaxis):
        strokes.append(f"M{(x := to_page.transform((at, 0))[0])} {box.y1}v{TICK}")
        _add_text(svg, label, x, box.y1 + TICK + 0.7 * LINE, "middle")
    for at, label in (ticks := _ticks(panel.yaxis)):
        strokes.append(f"M{edge} {(y := to_page.transform((0, at))[1])}h{outwards * TICK}")
        _add_text(svg, label, edge + outwards * 2 * TICK, y, anchor)
    _add(svg, "path", d="".join(strokes), fill="none", stroke="black", stroke_width=0.8)

    below, beside, above = panel.get_xlabel(), panel.get_ylabel(), panel.get_title()
    widest = LETTER * max((len(label) for _, label in ticks), default=0)
    _add_text(svg, below, middle_x, box.y1 + 2 * TICK + LINE + _half_height(below), "middle")
    away = 3 * TICK + widest + _half_height(beside)
    _add_text(svg, beside, edge + outwards * away, middle_y, "middle", turn=-90)
    _add_text(svg, above, middle_x, box.y0 - TICK - _half_height(above), "middle")
    _add_text(svg, _common_part(panel.yaxis), box.x0, box.y0 - TICK - LINE / 2, "start")
    _add_text(svg, _common_part(panel.xaxis), box.x1, box.y1 + 2 * TICK + 1.5 * LINE, "end")


def _add_key(svg: Element, key: Legend, right: float, middle: float) -> None:
    labels = [text.get_text() for text in key.get_texts()]
    heights = [(len(label.splitlines()) + 0.3) * LINE for label in labels]
    left = right - key.get_window_extent().width * 72 / key.figure.dpi - TICK
    tops = middle - sum(heights) / 2 + np.cumsum([0, *heights[:-1]])
    for handle, label, top, height in zip(key.legend_handles, labels, tops, heights, strict=True):
        y, length = top + height / 2, 2 * FONT
        if isinstance(handle, Line2D):
            ends = [left, left + length] if handle.get_linestyle() in DASHES else [left + FONT]
            _add_line(svg, handle, Path([(x, y) for x in ends]))
        else:
            patch = _add(
                svg, "rect", x=left, y=y - TICK, width=length, height=2 * TICK, stroke=GREY
            )
            patch.set("fill", to_hex(handle.get_facecolor()))  # type: ignore[union-attr]
        _add_text(svg, label, left + length + 2 * TICK, y, "start")
