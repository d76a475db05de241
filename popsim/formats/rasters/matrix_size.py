"""Refusing a text matrix that is too large, without holding it in memory or reading its numbers."""

from pathlib import Path

import numpy as np

from popsim.errors import InputError
from popsim.formats import limits
from popsim.formats.rasters.esri import grid_shape, is_esri_grid
from popsim.formats.rasters.matrices import opening_layout
from popsim.formats.rasters.raster import check_shape
from popsim.formats.tables.delimited import long_line
from popsim.formats.text import read_pieces, read_start, size_of, too_large

_OPENING_BYTES = limits.MEGABYTE  # holds any title and header, and a few rows of a square map
_OPENING_LINES = 200


def check_text_size(path: Path) -> None:
    """Judge by the first rows and the number of lines. The reader still checks what passes."""
    name, size = str(path), size_of(path)
    if size > limits.RASTER_TEXT_BYTES:
        raise too_large(name, limits.RASTER_TEXT_BYTES)
    if size <= limits.RASTER_CELLS:  # a cell takes at least a byte
        return
    lines, opening = _count_lines(path), _opening(path)
    if size > 2 * lines * limits.LINE_CHARACTERS > 0:
        raise long_line(name)  # even at the two bytes a character of UTF-16
    try:
        if is_esri_grid(opening):
            shape = grid_shape(opening, name)
        else:
            first_line, width = opening_layout(opening, name)
            shape = (lines - first_line + 1, width)
    except InputError:
        return  # the reader sees the whole file, and will say what is wrong
    if min(shape) > 0:
        check_shape(shape, name)


def _opening(path: Path) -> str:
    """The first of the lines that are counted. Only ASCII matters, so any encoding will do."""
    for count in (_OPENING_BYTES, 2 * limits.LINE_CHARACTERS):
        whole = read_start(path, count).replace(b"\0", b"").splitlines()[:-1]
        lines = [line for line in whole if line and not line.startswith(b"#")]
        if len(lines) > 1:
            break
    return b"\n".join(lines[:_OPENING_LINES]).decode("utf-8-sig", errors="ignore")


def _count_lines(path: Path) -> int:
    """Of those that are neither empty nor comments."""
    count, last = 0, b"\n"
    for piece in read_pieces(path, limits.RASTER_TEXT_BYTES):
        codes = np.frombuffer(last + piece.replace(b"\0", b""), np.uint8)
        ends = (codes == ord("\n")) | (codes == ord("\r"))
        count += int(np.count_nonzero(ends[:-1] & ~ends[1:] & (codes[1:] != ord("#"))))
        last = codes[-1:].tobytes()
    return count
