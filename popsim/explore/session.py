"""What the sliders do: run the changed spec, draw it, and save it."""

import itertools
import math
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from popsim.engine.loop import Progress
from popsim.errors import InputError, KeyPath, PopsimError, dotted
from popsim.explore.controls import tangent
from popsim.explore.pictures import Pane, picture
from popsim.formats.yaml.writer import dump
from popsim.from_python import mapping_source
from popsim.loading import load_source
from popsim.models.library import builtin_names
from popsim.plot.request import Request
from popsim.plot.results import open_results
from popsim.runs.run_file import RunOptions, run_to_file
from popsim.spec.experiment import Experiment
from popsim.spec.source import Override
from popsim.spec.vary import vary

ANSWERS = ("wave_speed", "linear_speed", "growth_rate", "persists", "regime", "period")
SMOOTH_STEPS = 1000
WIDE = 2.2  # the width of a usual figure, over its height
# Each of these takes many runs, and no live figure shows it.
SLOW_METRICS = ("threshold", "convergence", "lyapunov", "sensitivity")


@dataclass(frozen=True)
class View:
    pictures: Mapping[str, str] = field(default_factory=dict)  # an image's URL for each kind
    messages: Sequence[str] = ()


def default_kinds(experiment: Experiment) -> tuple[str, ...]:
    model, dimensions = experiment.model, len(experiment.grid.shape)
    if dimensions == 2:
        return "snapshots", "series"
    if dimensions:
        return ("series" if model.form == "automaton" else "profiles"), "spacetime"
    if any(map(model.over, model.variables)):
        return "structure", "series"
    if len(model.variables) > 1:
        return "phase", "series"
    return ("growth", "series") if tangent(experiment) else ("series",)


def changed(experiment: Experiment, values: Mapping[KeyPath, float]) -> Experiment:
    """Checked as if the spec had said so. A seed that was drawn stays as it is."""
    overrides = [Override(dotted(path), value) for path, value in values.items()]
    seed = Override("seed", experiment.settings.seed)
    return load_source(experiment.source, [seed, *overrides])


def _smoothed(experiment: Experiment) -> Experiment:
    """In continuous time, with enough stored steps for smooth curves. They change no answer."""
    finer = SMOOTH_STEPS // max(experiment.steps, 1)
    if experiment.model.form != "flow" or experiment.grid.shape or finer < 2:
        return experiment
    changes: dict[KeyPath, float] = {("steps",): experiment.steps * finer}
    for index, event in enumerate(experiment.settings.events):
        times = {"at": event.at, "every": event.every, "until": event.until}
        changes |= {("events", index, key): step * finer for key, step in times.items() if step}
    return vary(experiment, changes | {("dt",): experiment.dt / finer})


def view(
    experiment: Experiment,
    values: Mapping[KeyPath, float],
    kinds: Sequence[str],
    touching: float | None = None,
    report: Callable[[int], object] = lambda step: None,
    window: Pane = Pane(),  # noqa: B008 (it is a tuple)
) -> View:
    """Runs through the same result file as `popsim run`, so the figures are those of `plot`."""
    unused = [*SLOW_METRICS, *["bifurcations"] * ("branches" not in kinds)]
    switches: dict[KeyPath, bool] = {("metrics", name): False for name in unused}
    switches["record", "fields"] = True
    with tempfile.TemporaryDirectory(prefix="popsim-explore-") as folder:
        path = Path(folder) / "run.h5"
        try:
            live = vary(_smoothed(changed(experiment, values)), switches)
            outcomes = run_to_file(live, path, RunOptions(observers=[Progress(report)]))
        except PopsimError as error:
            return View({}, [_without_place(error)])
        [row] = outcomes.rows()
        messages = [_summary(row["metrics"]), *(warning["message"] for warning in row["warnings"])]
        pictures, pane = {}, window.share(*tiling(len(kinds), window))
        with open_results([path]) as results:
            for kind in kinds:
                request = Request(kind, tangent=touching if kind == "growth" else None, title="")
                try:
                    pictures[kind] = picture(results, request, pane)
                except InputError as error:
                    messages.append(f"No {kind} figure: the run {error.cause}")
    return View(pictures, messages)


def tiling(figures: int, window: Pane) -> tuple[int, int]:
    """Columns and rows. Most figures are wide, so they lie one above another where they can."""
    columns = min(max(round(math.sqrt(figures * window.width / window.height / WIDE)), 1), figures)
    return columns, -(-figures // columns)


def _summary(metrics: Mapping[str, object]) -> str:
    names = [*ANSWERS, *(name for name in metrics if name.startswith("final_mean_"))]
    return ", ".join(
        f"{name} = {value:.4g}" if isinstance(value, float) else f"{name} = {str(value).lower()}"
        for name in names
        if (value := metrics.get(name)) is not None
    )


def _without_place(error: PopsimError) -> str:
    """The spec's line would mislead: the slider is to blame."""
    return str(InputError(error.cause, error.at) if isinstance(error, InputError) else error)


def spec_text(experiment: Experiment) -> str:
    """The resolved spec, with a built-in model's name for its declaration if that is the same."""
    whole = experiment.resolved()
    rest = {key: value for key, value in whole.items() if key != "model"}
    if experiment.model.name in builtin_names():
        short = {"model": experiment.model.name, **rest}
        try:
            if load_source(mapping_source(short)).resolved() == whole:
                return dump(short)
        except InputError:
            pass
    return dump({"model": whole["model"], **rest})


def save(experiment: Experiment, values: Mapping[KeyPath, float], target: Path) -> Path:
    """To `target`, or to the first free name after it: nothing is ever replaced."""
    text = spec_text(changed(experiment, values))
    for number in itertools.count(1):
        path = target.with_stem(f"{target.stem}-{number}") if number > 1 else target
        try:
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
        except FileExistsError:
            continue
        break
    return path
