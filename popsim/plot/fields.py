"""Fields as coloured images: snapshots of a plane, a line through time, and arrival times."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from popsim.plot import choosing, scales
from popsim.plot.request import Request
from popsim.plot.results import Selection
from popsim.plot.sheet import COLOURS, GREY, PALE, Sheet, described, new_sheet, text

MOST_PIXELS = 1000  # along one side of a panel
MOST_ROWS = 12
PALETTES = ("viridis", "magma", "cividis")
BACKGROUND = "#f7f7f7"


def snapshots(results: Sequence[Selection], request: Request) -> Sheet:
    """A row for each species of each run, on one colour scale a species, and a column a time."""
    layers = _layers(results, request, dimensions=2)
    runs = [run for run, _ in layers]
    frames = choosing.shared_frames(runs, request, 5)
    times = [float(runs[0].coordinate("time", frame)) for frame in frames[0]]
    shown = 1 if request.animated else len(times)
    rows, cells = runs[0].shape(layers[0][1])[1:]
    side = np.clip(8 / shown, 1.9, 3.4)
    aspect = np.clip(rows / cells, 0.3, 2)
    columns = min(len(layers), 3) if shown == 1 else shown
    size = (
        side + (1.3 if shown == 1 else 1.2 / shown),
        side * aspect + (0.7 if shown == 1 else 0.7 / len(layers)),
    )
    sheet = new_sheet(len(layers) * shown, columns, size)
    sheet.figure.set_layout_engine("compressed")
    pixels = 400 if request.animated else MOST_PIXELS
    stacks = [
        [_plane(run, name, pixels, frame) for frame in own]
        for (run, name), own in zip(layers, frames, strict=True)
    ]
    images = []
    for row, ((run, name), stack) in enumerate(zip(layers, stacks, strict=True)):
        panels = sheet.panels[row * shown :][:shown]
        colouring = _colouring(sheet, layers, stacks, row, request)
        for panel, field, time in zip(panels, stack, times, strict=False):
            image = _show_plane(sheet, panel, run, field, **colouring)
            if row == 0 or shown == 1:
                panel.set_title(f"{run.clock} {time:g}")
            if shown > 1 and all(edges(other, "x") == edges(run, "x") for other in runs):
                panel.label_outer()
        if run.label:
            panels[0].set_ylabel(f"{text(run.label, 22)}\n{run.direction('y')}")
        images.append(image)
        if name != "cell":
            _colour_bar(sheet, image, panels, text(name, 20), stack)

    def show(index: int) -> None:
        for image, stack, panel in zip(images, stacks, sheet.panels, strict=True):
            image.set_data(stack[index])
            panel.set_title(f"{runs[0].clock} {times[index]:g}")

    if request.animated:
        sheet.frames = [functools.partial(show, index) for index in range(len(times))]
    return sheet


def spacetime(results: Sequence[Selection], request: Request) -> Sheet:
    layers = _layers(results, request, dimensions=1)
    sheet = new_sheet(len(layers), size=(5.8, 3.9) if len(layers) == 1 else (4.3, 3.2))
    stacks, spans = [], []
    for run, name in layers:
        kept = choosing.window(run, request, "time")
        if len(kept) > 2 and np.ptp(np.diff(run.coordinate("time", kept[-3:]))) > 1e-9:
            kept = kept[:-1]  # the last step is always recorded, even after a shorter gap
        kept = kept[:: choosing.stride(len(kept), 2 * MOST_PIXELS)]
        every = choosing.stride(run.shape(name)[1], 2 * MOST_PIXELS)
        field = run.first(name, slice(kept.start, kept.stop, kept.step), slice(None, None, every))
        stacks.append(_within_habitat(run, field, (slice(None, None, every),)))
        first, last = (float(run.coordinate("time", index)) for index in (kept[0], kept[-1]))
        half = (last - first) / (len(kept) - 1) / 2 if len(kept) > 1 else 0.5
        spans.append((first - half, last + half))
    for row, (panel, (run, name)) in enumerate(zip(sheet.panels, layers, strict=True)):
        colouring = _colouring(sheet, layers, stacks, row, request)
        extent = (*edges(run, "x"), *spans[row])
        image = panel.imshow(stacks[row], extent=extent, origin="lower", aspect="auto", **colouring)
        panel.set(xlabel=run.direction("x"), ylabel=run.clock, title=text(run.label))
        if "habitat" in run:
            sheet.key("not habitat", Patch(color=PALE))
        if name != "cell":
            _colour_bar(sheet, image, [panel], described(name, run.about(name)), [stacks[row]])
    return sheet


def arrival(results: Sequence[Selection], request: Request) -> Sheet:
    runs = choosing.lines(results)
    for run in runs:
        if "arrival_time" not in run:
            raise run.refusal("has no arrival times. Set `record.arrival_time: true` and rerun it.")
    *rows, cells = runs[0].shape("arrival_time")
    side = 4 if len(runs) == 1 else 3
    aspect = np.clip(rows[0] / cells, 0.6, 1.6) if rows else 0.7
    sheet = new_sheet(len(runs), size=(side + 1.4, side * aspect + 0.6))
    sheet.figure.set_layout_engine("compressed")
    fields = [_plane(run, "arrival_time", MOST_PIXELS) for run in runs]
    latest = max(scales.value_range(np.ma.filled(field, np.nan))[1] for field in fields)
    palette = colormaps["viridis_r"].with_extremes(bad=PALE, under="white")
    for panel, run, field in zip(sheet.panels, runs, fields, strict=True):
        options = run.spec["record"]["arrival_time"]
        label = text(f"{run.clock} at which {options['variable']} passed {options['level']:g}")
        panel.set_title(text(run.label))
        if field.ndim == 1:
            panel.plot(np.linspace(*edges(run, "x"), len(field)), field, color=COLOURS[0])
            panel.set(xlabel=run.direction("x"), ylabel=label, xlim=edges(run, "x"))
            continue
        never = np.ma.filled(np.isnan(field), False)
        field[never] = -1
        image = _show_plane(sheet, panel, run, field, cmap=palette, norm=Normalize(0, latest))
        sheet.figure.colorbar(image, ax=panel, label=label)
        if never.any():
            sheet.key("not reached", Patch(facecolor="white", edgecolor=GREY))
    return sheet


def _layers(
    results: Sequence[Selection], request: Request, dimensions: int
) -> list[tuple[Selection, str]]:
    """Each field to draw, as a run and the name of its dataset."""
    names, layers = choosing.variables(results, request), []
    for run in choosing.lines(results):
        if not run.dimensions:
            raise choosing.missing_fields(run)
        if run.dimensions != dimensions:
            shape, other = ("plane", "snapshots") if dimensions == 1 else ("line", "spacetime")
            raise run.refusal(f"was run on a {shape}. Try --kind {other}.")
        own = ["cell"] if run.form == "automaton" else [n for n in names if n in run.variables]
        layers += [(run, name) for name in own]
    if len(layers) > MOST_ROWS:
        raise results[0].refusal(
            f"This figure has room for {MOST_ROWS} fields, not {len(layers)}. "
            "Pick some with --variable or --at."
        )
    return layers


def _plane(run: Selection, name: str, pixels: int, *frame: int) -> np.ndarray:
    sides = run.shape(name)[len(frame) :]
    cells = tuple(slice(None, None, choosing.stride(side, pixels)) for side in sides)
    return _within_habitat(run, run.first(name, *frame, *cells), cells)


def _within_habitat(run: Selection, field: np.ndarray, cells: tuple[slice, ...]) -> np.ndarray:
    outside = run.coordinate("habitat", cells) == 0 if "habitat" in run else False
    if field.dtype.kind == "f":
        field = scales.drawable(field)
    return np.ma.masked_where(np.broadcast_to(outside, field.shape), field)


def _colouring(
    sheet: Sheet,
    layers: Sequence[tuple[Selection, str]],
    stacks: Sequence,
    row: int,
    request: Request,
) -> dict[str, Any]:
    run, name = layers[row]
    if name == "cell":
        count = len(run.variables) - 1
        colours = [*COLOURS[:count]] if count <= 8 else colormaps["turbo"](np.linspace(0, 1, count))
        palette = ListedColormap([BACKGROUND, *colours]).with_extremes(bad=PALE)
        for index, state in enumerate(run.variables):
            sheet.key(state, Patch(facecolor=palette(index), edgecolor=GREY, linewidth=0.5))
        return {"cmap": palette, "norm": Normalize(-0.5, count + 0.5), "interpolation": "nearest"}
    ranges = [
        scales.value_range(
            [
                scales.value_range([np.ma.filled(f, np.nan)], log=request.log)
                for f in stack
                if f.any()
            ]
            or [(0, 0)],
            other.diverged,
            request.log,
        )
        for (other, other_name), stack in zip(layers, stacks, strict=True)
        if other_name == name
    ]
    low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
    shades = colormaps[PALETTES[run.variables.index(name) % len(PALETTES)]]
    if request.log:
        # A logarithmic scale would take zero for a missing value.
        for field in stacks[row]:
            field[np.ma.filled(field <= 0, False)] = 1e-307
    norm = LogNorm(max(low, high * 1e-12), high) if request.log else Normalize(low, high)
    return {"cmap": shades.with_extremes(bad=PALE), "norm": norm}


def _colour_bar(
    sheet: Sheet, image: AxesImage, panels: Sequence[Axes], label: str, fields: Any
) -> None:
    below = any(np.ma.any(field < image.norm.vmin) for field in fields)
    above = any(np.ma.any(field > image.norm.vmax) for field in fields)
    ends = ("neither", "min", "max", "both")[below + 2 * above]
    bar = sheet.figure.colorbar(image, ax=panels, label=label, extend=ends, pad=0.02, aspect=16)
    if isinstance(image.norm, LogNorm):
        scales.label_powers(bar.ax.yaxis)


def _show_plane(
    sheet: Sheet, panel: Axes, run: Selection, field: np.ndarray, **colouring: Any
) -> AxesImage:
    """Rows of a lattice run downwards, as in a table. With coordinates, north is up."""
    y = edges(run, "y")
    image = panel.imshow(field, extent=(*edges(run, "x"), *y), origin="lower", **colouring)
    panel.set(ylim=sorted(y, reverse=run.direction("y") == "row"))
    panel.set(xlabel=run.direction("x"), ylabel=run.direction("y"))
    panel.locator_params(nbins=4, integer=run.lattice)
    panel.spines[:].set(visible=True, linewidth=0.5)
    if "habitat" in run:
        sheet.key("not habitat", Patch(color=PALE))
    return image


def edges(run: Selection, axis: str) -> tuple[float, float]:
    """The outer edges of the first cell and of the last."""
    first, last = (float(run.coordinate(axis, index)) for index in (0, -1))
    half = np.copysign(run.file.cell_size(axis) / 2, last - first)
    return first - half, last + half
