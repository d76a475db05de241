"""The SVG of a plain figure puts things where Matplotlib draws them."""

import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from popsim.explore import pictures
from popsim.explore.sketch import can_sketch, sketch
from popsim.plot.sheet import new_sheet

SVG = "{http://www.w3.org/2000/svg}"


def laid_out(draw):
    """The SVG, and Matplotlib's own pixels at one to a point."""
    sheet = new_sheet()
    draw(sheet.panels[0])
    sheet.figure.set_dpi(72)
    sheet.figure.canvas.draw()
    assert can_sketch(sheet.figure)
    return ElementTree.fromstring(sketch(sheet.figure)), np.asarray(
        sheet.figure.canvas.buffer_rgba()
    )


def test_a_line_lies_on_matplotlibs_and_keeps_its_gap():
    svg, pixels = laid_out(lambda p: p.plot([0, 1, 2, 3, 4], [1, 5, np.nan, 2, 9], "r", lw=4))
    [line] = (path.get("d") for path in svg.iter(f"{SVG}path") if path.get("stroke") == "#ff0000")
    assert line.count("M") == 2
    for x, y in np.array(re.findall(r"[\d.]+", line), float).reshape(-1, 2).astype(int):
        assert pixels[y, x].tolist() == [255, 0, 0, 255]


@pytest.mark.parametrize("origin", ["lower", "upper"])
@pytest.mark.parametrize("is_flipped", [False, True])
def test_each_cell_of_an_image_has_matplotlibs_place_and_colour(origin, is_flipped):
    def draw(panel):
        panel.imshow(np.arange(6).reshape(2, 3), extent=(10, 13, 5, 7), origin=origin)
        panel.yaxis.set_inverted(is_flipped)

    svg, pixels = laid_out(draw)
    [image] = svg.iter(f"{SVG}image")
    cells = np.asarray(Image.open(io.BytesIO(base64.b64decode(image.get("href").split(",")[1]))))
    width, _, _, height, left, top = map(float, image.get("transform")[7:-1].split())
    for row, column in np.ndindex(2, 3):
        x, y = left + width * (column + 0.5) / 3, top + height * (row + 0.5) / 2
        assert pixels[int(y), int(x)].tolist() == cells[row, column].tolist()


@pytest.mark.parametrize("ends", [(0, 4e-9), (0, 4e8), (7_200_000, 7_200_400), (1000, 1000.004)])
@pytest.mark.parametrize("axis", "xy")
def test_the_numbers_are_those_that_matplotlib_left_room_for(ends, axis):
    panels = []
    svg, _ = laid_out(lambda panel: (panel.set(**{f"{axis}lim": ends}), panels.append(panel)))
    theirs = {
        text.get_text()
        for each in (panels[0].xaxis, panels[0].yaxis)
        for text in (*each.get_ticklabels(), each.offsetText)
    }
    ours = {text.text for text in svg.iter(f"{SVG}text")}
    assert ours <= theirs
    ruler = getattr(panels[0], f"{axis}axis")
    # The first and last ticks may lie beyond the ends.
    assert {text.get_text() for text in ruler.get_ticklabels()[1:-1]} <= ours
    assert ruler.offsetText.get_text() in ours | {""}


def test_text_stays_text():
    svg, _ = laid_out(lambda panel: panel.set_xlabel("<b>a & b</b>"))
    assert "<b>a & b</b>" in [text.text for text in svg.iter(f"{SVG}text")]


def test_anything_else_is_left_to_matplotlib():
    for draw in (
        lambda p: p.scatter([0], [0]),
        lambda p: p.semilogy([1, 2]),
        lambda p: p.bar(0, 1),
    ):
        draw((sheet := new_sheet()).panels[0])
        assert not can_sketch(sheet.figure)


def test_a_layout_is_shared_only_while_the_numbers_fit_it():
    def left_margin(top):
        (sheet := new_sheet()).panels[0].set_ylim(0, top)
        pictures._lay_out(sheet.figure)
        return sheet.panels[0].get_position().x0

    assert left_margin(5) == left_margin(6) < left_margin(500_000)
