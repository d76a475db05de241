"""From results to the bytes of an image, and from there to a file."""

import io
import mmap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib.style
import numpy as np

from popsim.errors import InputError
from popsim.plot import kinds
from popsim.plot.request import Request
from popsim.plot.results import Selection
from popsim.plot.sheet import STYLE, Sheet

# Every image says this in its metadata, and only an image that says so is replaced unasked.
MAKER = "Drawn by popsim plot"
METADATA: dict[str, dict[str, str | None]] = {
    "png": {"Software": MAKER},
    "svg": {"Creator": MAKER, "Date": None},
    "pdf": {"Creator": MAKER, "CreationDate": None},
    "gif": {},
}
BEGINNINGS = (b"\x89PNG", b"<?xml", b"%PDF", b"GIF8")
MOST_PIXELS = 100e6  # in one image; an animation may have three times as many in all


@contextmanager
def drawn(results: Sequence[Selection], request: Request) -> Iterator[Sheet]:
    """The finished figure. Save it inside the block: matplotlib reads its style until then."""
    with matplotlib.style.context(STYLE, after_reset=True), warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes, which says as much.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        sheet = kinds.draw(results, request)
        for result in results:
            if not result.axes and result.diverged:
                last = result.coordinate("step", -1)
                sheet.notes.append(f"{result.label or 'The run'} diverged after step {last}.")
            elif result.diverged:
                sheet.notes.append("Some runs diverged.")
        sheet.finish(_title(results, sheet) if request.title is None else request.title)
        yield sheet


def render(
    results: Sequence[Selection], request: Request, form: str, dpi: int | None = None
) -> bytes:
    image = io.BytesIO()
    dpi = dpi or {"png": 150, "gif": 90}.get(form, 300)
    with drawn(results, request) as sheet:
        pixels = np.prod(sheet.figure.get_size_inches()) * dpi**2 * max(len(sheet.frames) / 3, 1)
        if pixels > MOST_PIXELS:
            raise InputError(f"{dpi} would make too large an image. Lower it.", where="--dpi")
        if form == "gif":
            _animate(sheet, image, dpi)
        else:
            sheet.figure.savefig(image, format=form, dpi=dpi, metadata=METADATA[form])
    return image.getvalue()


def _title(results: Sequence[Selection], sheet: Sheet) -> str:
    """The models, and the parameters that are the same in all that is drawn."""
    changing = {k.split(".")[-1] for r in results for axis in r.axes for k in axis.changing}
    changing |= sheet.varied
    settings = [result.parameters() for result in results]
    shared = [
        f"{key} = {value:g}" if isinstance(value, int | float) else f"{key} = {value}"
        for key, value in settings[0].items()
        if key not in changing
        and not isinstance(value, dict | list)
        and all(other.get(key) == value for other in settings)
    ]
    names = "" if "model" in changing else " and ".join({r.model["name"]: 0 for r in results})
    listed = ", ".join(
        item.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}") for item in shared
    )
    return ": ".join(filter(None, [names, listed]))


def _animate(sheet: Sheet, image: io.BytesIO, dpi: int) -> None:
    from PIL import Image

    figure, pictures = sheet.figure, []
    figure.set_dpi(dpi)
    for show in sheet.frames:
        show()
        figure.canvas.draw()
        figure.set_layout_engine("none")  # or the panels would shift as their titles change
        pixels = np.asarray(figure.canvas.buffer_rgba())  # type: ignore[attr-defined]
        pictures.append(
            Image.fromarray(pixels).convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
        )
    milliseconds = [max(80, min(4000 // len(pictures), 500))] * (len(pictures) - 1) + [1000]
    options = {"duration": milliseconds, "loop": 0, "comment": MAKER}
    pictures[0].save(image, "GIF", save_all=True, append_images=pictures[1:], **options)


def image_form(output: Path, inputs: Sequence[Path], force: bool) -> str:
    """The format that the suffix asks for, once it is known that the file may be written."""
    where, form = str(output), output.suffix.lower().lstrip(".")
    if any(path.exists() and output.exists() and output.samefile(path) for path in inputs):
        raise InputError("is a result that is being drawn. Name another image.", where=where)
    if form not in METADATA:
        raise InputError(
            "is not the name of an image. End it in .png, .svg, .pdf or .gif.", where=where
        )
    if not output.resolve().parent.is_dir():
        raise InputError("is in a folder that does not exist. Make the folder first.", where=where)
    if output.exists() and not output.is_file():
        raise InputError("is not an ordinary file. Name another image.", where=where)
    if output.exists() and output.stat().st_size and not force and not _is_ours(output):
        cause = "exists, and popsim did not draw it. Name another image, or add --force."
        raise InputError(cause, where=where)
    return form


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return data[:8].startswith(BEGINNINGS) and data.find(MAKER.encode()) >= 0
