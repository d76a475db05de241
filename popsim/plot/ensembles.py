"""An ensemble as maps for a report: the chance of occupancy over the habitat, with a scale bar."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.patches import Patch
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from popsim.errors import InputError, KeyPath
from popsim.formats.rasters.reference_systems import projection_of
from popsim.metrics.sweeps.ensemble import MAPS
from popsim.metrics.sweeps.table import REPLICATE
from popsim.plot import choosing, rules, scales
from popsim.plot.fields import edges
from popsim.plot.kinds import MOST_MAPS
from popsim.plot.request import Request, pick
from popsim.plot.results import Selection
from popsim.plot.sheet import COLOURS, GREY, INK, Sheet, new_sheet, pen, text
from popsim.spec.layers.sections import File
from popsim.spec.quantities import CHANCE
from popsim.store.layout import ENSEMBLE_COUNT

MOST_PIXELS = 1200  # along one side of a map
RISK = ListedColormap(colormaps["inferno_r"](np.linspace(0.08, 0.88, 256)))
GROUND = ListedColormap(colormaps["Greys"](np.linspace(0.04, 0.38, 256)))
NO_HABITAT, ZONE = "#d6e6f2", COLOURS[0]
Landscape = tuple[dict[str, np.ndarray], list[np.ndarray]]
MOST_KEYED = 4  # values of the ground. Of more, the key has only the least and the greatest


def ensemble(results: Sequence[Selection], request: Request) -> Sheet:
    for result in results:
        if not result.file.ensemble:
            raise result.refusal(
                "has no ensemble. Make one by `popsim sweep`, with `record: {ensemble: true}`."
            )
    runs, name = choosing.lines(results), _chosen(results, request)
    for run in (run for run in runs if name not in run):
        raise run.refusal(f"has no {name}. Draw it in a figure of its own.")
    frames = choosing.matching_frames(runs, request, 2)
    frames = frames if request.times else [own[-1:] for own in frames]
    shown = [(run, frame) for run, own in zip(runs, frames, strict=True) for frame in own]
    if len(shown) > MOST_MAPS:
        cause = f"This figure has room for {MOST_MAPS} maps, not {len(shown)}."
        raise results[0].refusal(f"{cause} Pick some with --times or --at.")
    fields = [_of_point(run, name, frame) for run, frame in shown]
    titles = [
        ", ".join(filter(None, [run.label, f"{run.clock} {run.coordinate('time', frame):g}"]))
        for run, frame in shown
    ]
    if fields[0].ndim == 1:
        sheet = _along_a_line(runs[0], fields, titles, _meaning(runs[0], name), request)
    else:
        columns = len(frames[0]) if len(runs) > 1 and len(frames[0]) > 1 else 0
        sheet = _maps([run for run, _ in shown], fields, titles, name, columns, request)
    counts = sorted({int(_of_point(run, ENSEMBLE_COUNT)) for run in runs})
    sheet.notes.append(
        f"From {' or '.join(f'{count:,}' for count in counts)} {runs[0].replicate_word}."
    )
    return sheet


def _chosen(results: Sequence[Selection], request: Request) -> str:
    """A variable stands for its occupancy."""
    names = results[0].file.ensemble
    known = {name.removeprefix(f"{MAPS[0]}_"): name for name in names} | {n: n for n in names}
    if request.variables[1:]:
        raise InputError("takes one name in this figure. Draw each by itself.", where="--variable")
    return known[pick(request.variables[0], known, "--variable")] if request.variables else names[0]


def _of_point(run: Selection, name: str, *inner: int) -> np.ndarray:
    return run.coordinate(
        name, (*(int(a.indices[0]) for a in run.axes if a.name != REPLICATE), *inner)
    )


def _meaning(run: Selection, name: str) -> str:
    kind = next(kind for kind in MAPS if name.startswith(f"{kind}_"))
    variable, runs = name.removeprefix(f"{kind}_"), run.replicate_word
    if kind == MAPS[0]:
        return f"share of {runs} in which {variable} is at least {run.file.level_of(name):g}"
    return f"{'mean' if kind == MAPS[1] else 'standard deviation'} of {variable} over {runs}"


def _along_a_line(
    run: Selection, fields: list[np.ndarray], titles: list[str], meaning: str, request: Request
) -> Sheet:
    sheet = new_sheet()
    [panel] = sheet.panels
    for index, (field, title) in enumerate(zip(fields, titles, strict=True)):
        sheet.key(title, panel.plot(run.coordinate("x"), field, **pen(index))[0])
    panel.set(xlabel=run.direction("x"), ylabel=text(meaning))
    scales.set_range(panel, [scales.value_range(fields, log=request.log)], request.log)
    return sheet


def _maps(
    runs: list[Selection],
    fields: list[np.ndarray],
    titles: list[str],
    name: str,
    columns: int,
    request: Request,
) -> Sheet:
    side = 6.2 if len(runs) == 1 else 4.8 if len(runs) <= 4 else 3.6
    aspect = np.clip(fields[0].shape[0] / fields[0].shape[1], 0.3, 1.6)
    width = side / max(aspect, 1) ** 0.5
    sheet = new_sheet(len(runs), columns, (width + 0.5, width * aspect + 0.35))
    sheet.figure.set_layout_engine("compressed")
    ranges = [scales.value_range([field], log=request.log) for field in fields]
    low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
    high = 1 if name.startswith(f"{MAPS[0]}_") else high
    norm = LogNorm(max(low, high * 1e-12), high) if request.log else Normalize(low, high)
    # It reads the spec's rasters, and the panels of one run follow each other.
    landscape = functools.lru_cache(1)(functools.partial(_landscape, sheet))
    for panel, run, field, title in zip(sheet.panels, runs, fields, titles, strict=True):
        y = edges(run, "y")
        place: dict[str, Any] = {"extent": (*edges(run, "x"), *y), "origin": "lower"}
        _draw_ground(sheet, panel, run, landscape(run), field.shape, place)
        values = np.ma.masked_equal(_coarsened(scales.drawable(field)), 0)
        image = panel.imshow(
            values, cmap=RISK, norm=norm, interpolation="nearest", zorder=2, **place
        )
        panel.set(title=text(title, 50), xticks=[], yticks=[])
        panel.set_ylim(*sorted(y, reverse=run.direction("y") == "row"))
        panel.spines[:].set(visible=True, linewidth=0.5)
        _add_scale_bar(panel, run)
    label = text(_meaning(runs[0], name), 60)
    bar = sheet.figure.colorbar(
        image, ax=sheet.panels, label=label, pad=0.02, aspect=28, fraction=0.04
    )
    if request.log:
        scales.label_powers(bar.ax.yaxis)
    sheet.key_below = True
    sheet.notes.append("Where it is 0, the ground shows.")
    if max(fields[0].shape) > MOST_PIXELS:
        sheet.notes.append("Each dot shows the greatest value among its cells.")
    return sheet


def _coarsened(field: np.ndarray) -> np.ndarray:
    """By the greatest of each block, so that a lone outpost does not vanish."""
    for axis, count in enumerate(field.shape):
        starts = np.unique(np.arange(MOST_PIXELS) * count // MOST_PIXELS)
        field = np.fmax.reduceat(field, starts, axis)
    return field


def _landscape(sheet: Sheet, run: Selection) -> Landscape:
    """The parameters that are rasters, and the events' zones, as they are at the start."""
    try:
        experiment = rules.experiment_of(run)
    except InputError:
        sheet.notes.append("The spec's rasters have gone, so only the habitat's outline is shown.")
        return {}, []
    settings = experiment.settings
    written: dict[KeyPath, Any] = {
        ("params", k): v for k, v in {**settings.params, **settings.define}.items()
    }
    written |= {("events", index, "where"): e.where for index, e in enumerate(settings.events)}
    trees = {
        at: experiment.tree(v, at)
        for at, v in written.items()
        if isinstance(v, File) and not v.is_series
    }
    variation = experiment.quantities.variation
    fields = {
        at: experiment.value(tree) for at, tree in trees.items() if CHANCE not in variation(tree)
    }
    zones = [field != 0 for at, field in fields.items() if at[0] == "events"]
    return {str(at[1]): field for at, field in fields.items() if at[0] == "params"}, zones


def _draw_ground(
    sheet: Sheet,
    panel: Axes,
    run: Selection,
    landscape: Landscape,
    shape: tuple[int, ...],
    place: dict[str, Any],
) -> None:
    """The first parameter that is a raster, in greys; and the outline of each event's zone."""
    parameters, zones = landscape
    key, ground = next(iter(parameters.items()), ("", np.zeros(shape)))
    ground = ground.copy()
    if "habitat" in run:
        ground[run.coordinate("habitat") == 0] = np.nan
        sheet.key("not habitat", Patch(facecolor=NO_HABITAT, edgecolor=GREY, linewidth=0.5))
    low, high = np.nanmin(ground), np.nanmax(ground)
    values = np.unique(ground[~np.isnan(ground)])
    for value in values if len(values) <= MOST_KEYED else (low, high):
        share = (value - low) / (high - low or 1)
        label = f"{key} = {value:.3g}" if high > low else "habitat"
        sheet.key(label, Patch(facecolor=GROUND(share), edgecolor=GREY, linewidth=0.5))
    thinned = ground[tuple(slice(None, None, choosing.stride(n, MOST_PIXELS)) for n in shape)]
    palette = GROUND.with_extremes(bad=NO_HABITAT)
    panel.imshow(
        thinned,
        cmap=palette,
        vmin=low,
        vmax=high if high > low else low + 1,
        interpolation="nearest",
        **place,
    )
    for zone in zones:
        if zone.any() and not zone.all() and min(shape) > 1:
            x, y = run.coordinate("x"), run.coordinate("y")
            panel.contour(x, y, zone, [0.5], colors=ZONE, linewidths=0.9, zorder=3)
            sheet.key("where an event applies", color=ZONE, linewidth=0.9)


def _add_scale_bar(panel: Axes, run: Selection) -> None:
    """At most a quarter of the map wide, and a round length in metres where the unit is known."""
    metres = projection_of(run.file.crs).metres
    wanted = np.ptp(edges(run, "x")) * (metres or 1) / 4
    power = 10.0 ** math.floor(math.log10(wanted))
    length = max(step * power for step in (1, 2, 5) if step * power <= wanted * (1 + 1e-9))
    unit = "sites" if run.direction("y") == "row" else "map units"
    label = (
        f"{length:g} {unit}"
        if not metres
        else f"{length / 1000:g} km"
        if length >= 1000
        else f"{length:g} m"
    )
    height = np.ptp(edges(run, "y")) / 150
    bar = AnchoredSizeBar(
        panel.transData,
        length / (metres or 1),
        label,
        "lower left",
        0.35,
        0.6,
        3,
        size_vertical=height,
        color=INK,
    )
    bar.patch.set(alpha=0.85, linewidth=0)
    panel.add_artist(bar)
