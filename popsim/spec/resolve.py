"""From what the user wrote to an `Experiment`, or to an error that says where and why not."""

from __future__ import annotations

import secrets
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from popsim.equations.tree import labels
from popsim.errors import InputError, KeyPath, Notice, log, placed
from popsim.formats.names import fold, suggestion
from popsim.models.model import Model
from popsim.space.grid import Grid
from popsim.spec import coherence, landscape
from popsim.spec.constraints import check
from popsim.spec.distortion import distortion_notices
from popsim.spec.experiment import Experiment
from popsim.spec.expressions import ExpressionReader
from popsim.spec.footprint import check_memory
from popsim.spec.habitat import Habitat, doubt_unread_maps, find_habitat, with_empty_gaps
from popsim.spec.merge import Merged, merge
from popsim.spec.metrics import Front, Metrics, metric_names
from popsim.spec.settings import Settings, Space
from popsim.spec.source import Source
from popsim.spec.starts import File, parts
from popsim.validation import to_choice, validate

if TYPE_CHECKING:
    from popsim.formats.rasters.raster import Raster


def resolve(source: Source) -> Experiment:
    with source.locating():
        merged = merge(source)
        reader = ExpressionReader(merged.model, merged.settings, source.inputs)
        model, settings, structure = reader.model, merged.settings, reader.structure
        files = _raster_files(model, settings)
        rasters = dict(_rasters(files, source))
        space, grid, notices = _space(merged, rasters, reader)
        grid_names = frozenset(reader.used)
        structure.check_memory(model, grid)
        check_memory(model, settings, grid, len(rasters) + len(reader.quantities.formulas))
        fields = {at: raster.values for at, raster in rasters.items()}
        reader.place_on(grid, with_empty_gaps(fields), files)
        habitat = find_habitat(fields)
        source.inputs.corrected.update(files[at] for at in habitat.filled)

        seed = secrets.randbits(63) if settings.seed == "random" else settings.seed
        experiment = Experiment(
            source=source,
            model=model,
            settings=_completed(merged, space, grid, seed),
            grid=grid,
            habitat=habitat.cells,
            quantities=reader.quantities,
            trees=reader.trees,
            structure=structure,
            grid_names=grid_names,
            seed_was_drawn=settings.seed == "random",
        )
        constraints = tuple(coherence.constraints(experiment, reader.read))
        coherence.check_form(experiment)
        check(experiment, constraints)
        notices += _raster_notices(experiment, rasters, habitat)
        notices += [*structure.notices, *_notices(merged, experiment)]
        for place, classes in structure.fitting.drawn_by_class.items():
            note = f"The draw in {place.partition(':')[0]} is made anew for each {classes}."
            say_once(source, f"{note} For one draw that all share, write shared(...).")
        return replace(experiment, constraints=constraints, notices=tuple(notices))


def say_once(source: Source, note: str) -> None:
    """Tell the user something, but not again each time that a sweep resolves its spec."""
    source.inputs.remembered("note", note, lambda: log.info(note))


def _raster_files(model: Model, settings: Settings) -> dict[KeyPath, str]:
    space = settings.space
    files: dict[KeyPath, str] = {}
    if space != "none" and space.mask:
        files["space", "mask"] = space.mask.file
    for section in ("define", "params", "initial", "history"):
        for key, value in getattr(settings, section).items():
            if section != "params" or not model.over(key):  # which would be a table
                each = parts(value, (section, key))
                files |= {at: part.file for at, part in each if isinstance(part, File)}
    return files


def _rasters(files: dict[KeyPath, str], source: Source) -> Iterator[tuple[KeyPath, Raster]]:
    for at, path in files.items():
        with placed(*at):
            raster = source.inputs.raster(path)
        yield at, raster


def _space(
    merged: Merged, rasters: dict[KeyPath, Raster], reader: ExpressionReader
) -> tuple[Space | str, Grid, list[Notice]]:
    space = merged.settings.space
    if space == "none" and rasters and ("space",) not in merged.given:
        space = Space()
    if space == "none":
        for at in rasters:
            raise InputError("is a map, but this run has `space: none`. Give a number.", at)
        return space, Grid(), []
    if rasters:
        if landscape.is_auto(space):
            raise InputError(
                "cannot be auto when a map fixes the grid. Remove it.", ("space", "extent")
            )
        kernels = {section.kernel for section in merged.settings.dispersal.values()}
        of_sites = kernels <= {"neighbours"} and (kernels or not merged.model.transports)
        if not (space.shape or space.extent or space.dx) and of_sites:
            space = space.model_copy(update={"shape": [1]})
        # A raster that knows where it lies says most about the grid.
        first = max(rasters.values(), key=lambda raster: raster.cell is not None)
        space = landscape.adopt_raster(space, merged.given, first, reader.constant)
    grid, notices = landscape.build_grid(space, reader.constant)
    return space, landscape.fit_rasters(grid, rasters), notices


def _completed(merged: Merged, space: Space | str, grid: Grid, seed: int) -> Settings:
    """The settings, with the choices that depend on the model and the grid made."""
    model, settings = merged.model, merged.settings

    def with_variable(front: Front | None, *at: str) -> Front | None:
        if front is None or (not grid.shape and at not in merged.given):
            return None
        if not grid.shape:
            raise InputError("needs a grid, and this run has `space: none`. Remove it.", at)
        with placed(*at, "variable"):
            variable = to_choice(front.variable or model.populations[0], model.populations)
        return front.model_copy(update={"variable": variable})

    metrics = _with_what_sensitivity_needs(settings.metrics)
    front = metrics.wave_speed or (Front() if landscape.is_auto(space) else None)
    changes: dict[str, Any] = {"wave_speed": with_variable(front, "metrics", "wave_speed")}
    if (growth := metrics.growth_rate) and growth.variable:
        with placed("metrics", "growth_rate", "variable"):
            chosen = to_choice(growth.variable, model.mortal)
        changes["growth_rate"] = growth.model_copy(update={"variable": chosen})
    arrival = with_variable(settings.record.arrival_time, "record", "arrival_time")
    return settings.model_copy(
        update={
            "space": space,
            "seed": seed,
            "dt": (settings.dt or 1) if model.form == "flow" else settings.dt,
            "metrics": metrics.model_copy(update=changes),
            "record": settings.record.model_copy(update={"arrival_time": arrival}),
        }
    )


def _with_what_sensitivity_needs(metrics: Metrics) -> Metrics:
    """To name a metric there asks for it, unless it needs options."""
    [needed] = metric_names(fold(metrics.sensitivity.of)) if metrics.sensitivity else [""]
    if needed not in ("growth_rate", "linear_speed", "wave_speed", "lyapunov") or getattr(
        metrics, needed
    ):
        return metrics
    return metrics.model_copy(update={needed: getattr(validate(Metrics, {needed: {}}), needed)})


def _raster_notices(
    experiment: Experiment, rasters: dict[KeyPath, Raster], habitat: Habitat
) -> Iterator[Notice]:
    source, grid = experiment.source, experiment.grid
    if habitat.account:
        say_once(source, habitat.account)
    # One file may serve several keys.
    yield from dict.fromkeys(notice for raster in rasters.values() for notice in raster.notices)
    yield from habitat.notices
    if rasters:
        read = set().union(*map(experiment.quantities.sources, experiment.drivers))
        yield from doubt_unread_maps(habitat, rasters.keys(), read)
    if any(raster.corner for raster in rasters.values()):
        yield from distortion_notices(grid, habitat.cells, partial(say_once, source))


def _notices(merged: Merged, experiment: Experiment) -> Iterator[Notice]:
    settings, grid = merged.settings, experiment.grid
    formulas = *experiment.quantities.formulas.values(), *experiment.structure.inlined.values()
    used = labels([*experiment.trees.values(), *formulas])
    for key in settings.define:
        if key not in used:
            others = [name for name in (*settings.define, *settings.params) if name != key]
            message = f"No expression uses define.{key}, so it has no effect."
            yield Notice("unused_name", f"{message} {suggestion(key, others)}")
    for index, event in enumerate(settings.events):
        if event.at > settings.steps:
            message = f"events.{index} is at step {event.at}, after the last step. Raise `steps`."
            yield Notice("event_not_reached", message)
    chosen = ("space",) in merged.given or "space" in merged.model.declaration.defaults
    if (settings.dispersal or merged.model.transports) and not grid.shape and not chosen:
        message = "The model disperses, but the spec has no `space`, so it ran as if in one place."
        yield Notice("no_space", f"{message} Add a space, or write `space: none`.")
