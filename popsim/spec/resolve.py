"""From what the user wrote to an `Experiment`, or to an error that says where and why not."""

from __future__ import annotations

import secrets
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from popsim.equations.tree import labels, spatial_in
from popsim.errors import InputError, Notice, log, placed
from popsim.formats.names import fold, suggestion
from popsim.space.grid import Grid
from popsim.spec import coherence, landscape
from popsim.spec.constraints import check
from popsim.spec.distortion import distortion_notices
from popsim.spec.experiment import Experiment
from popsim.spec.expressions import ExpressionReader
from popsim.spec.footprint import check_memory
from popsim.spec.habitat import Habitat, doubt_unread_maps
from popsim.spec.layers.loading import Layers
from popsim.spec.layers.placing import SpecFiles
from popsim.spec.merge import Merged, merge
from popsim.spec.metrics import Front, Metrics, Occupancy, metric_names
from popsim.spec.settings import Settings, Space
from popsim.spec.source import Source
from popsim.validation import to_choice, validate

WITHOUT_OPTIONS = ("growth_rate", "linear_speed", "wave_speed", "lyapunov")  # metrics needing none


def resolve(source: Source) -> Experiment:
    with source.locating():
        merged = merge(source)
        reader = ExpressionReader(merged.model, merged.settings, source.inputs)
        settings, files = merged.settings, SpecFiles(merged, source.inputs)
        space, grid, notices = files.lay_out(reader.constant)
        grid_names = frozenset(reader.used)
        reader.structure.check_memory(reader.model, grid)
        given = len(files.sections) + len(reader.quantities.formulas)
        check_memory(reader.model, settings, grid, given)
        layers, habitat = files.load(space, grid, reader)
        reader.place_on(grid, layers.fields, layers.formulas)
        model, structure = reader.model, reader.structure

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
        notices += _raster_notices(experiment, files, layers, habitat)
        notices += [*source.notices, *structure.notices, *_notices(merged, experiment)]
        for place, classes in structure.fitting.drawn_by_class.items():
            note = f"The draw in {place.partition(':')[0]} is made anew for each {classes}."
            say_once(source, f"{note} For one draw that all share, write shared(...).")
        return replace(experiment, constraints=constraints, notices=tuple(notices))


def say_once(source: Source, note: str) -> None:
    """Tell the user something, but not again each time that a sweep resolves its spec."""
    source.inputs.remembered("note", note, lambda: log.info(note))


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
    if ("record", "ensemble") in merged.given and settings.record.ensemble and not grid.shape:
        raise InputError(
            "makes maps, and this run has no `space`. Remove it.", ("record", "ensemble")
        )
    ensemble = settings.record.ensemble if grid.shape else None
    changes["occupied_area"] = _occupied_area(merged, grid, ensemble)
    arrival = with_variable(settings.record.arrival_time, "record", "arrival_time")
    return settings.model_copy(
        update={
            "space": space,
            "seed": seed,
            "dt": (settings.dt or 1) if model.form == "flow" else settings.dt,
            "metrics": metrics.model_copy(update=changes),
            "record": settings.record.model_copy(
                update={"arrival_time": arrival, "ensemble": ensemble}
            ),
        }
    )


def _occupied_area(merged: Merged, grid: Grid, ensemble: Occupancy | None) -> Occupancy | None:
    """An ensemble asks for it, and so does a threshold that tests it."""
    metrics, at = merged.settings.metrics, ("metrics", "occupied_area")
    if not grid.shape:
        if metrics.occupied_area and at in merged.given:
            raise InputError("needs a grid, and this run has `space: none`. Remove it.", at)
        return None
    is_tested = metrics.threshold and "final_occupied_area_" in metrics.threshold.test.lower()
    is_off = at in merged.given and not metrics.occupied_area
    return metrics.occupied_area or (
        Occupancy() if is_tested or (ensemble and not is_off) else None
    )


def _with_what_sensitivity_needs(metrics: Metrics) -> Metrics:
    """To name a metric there asks for it, unless it needs options."""
    [needed] = metric_names(fold(metrics.sensitivity.of)) if metrics.sensitivity else [""]
    if needed not in WITHOUT_OPTIONS or getattr(metrics, needed):
        return metrics
    return metrics.model_copy(update={needed: getattr(validate(Metrics, {needed: {}}), needed)})


def _raster_notices(
    experiment: Experiment, files: SpecFiles, layers: Layers, habitat: Habitat
) -> Iterator[Notice]:
    source, grid = experiment.source, experiment.grid
    for account in filter(None, [*layers.accounts, habitat.account]):
        say_once(source, account)
    # One file may serve several keys.
    yield from dict.fromkeys(layers.notices)
    yield from habitat.notices
    if keys := [at for at in files.rasters if at[0] != "events"]:
        read = set().union(*map(experiment.quantities.sources, experiment.drivers))
        yield from doubt_unread_maps(habitat, keys, read)
    if grid.crs or any(raster.place.transform for raster in files.rasters.values()):
        yield from distortion_notices(grid, habitat.cells, partial(say_once, source))


def _notices(merged: Merged, experiment: Experiment) -> Iterator[Notice]:
    settings, grid = merged.settings, experiment.grid
    formulas = *experiment.quantities.formulas.values(), *experiment.structure.inlined.values()
    used = labels([*experiment.trees.values(), *formulas])
    for key in settings.define:
        if key not in used and not (settings.fit and fold(key) in settings.fit.words):
            others = [name for name in (*settings.define, *settings.params) if name != key]
            message = f"No expression uses define.{key}, so it has no effect."
            yield Notice("unused_name", f"{message} {suggestion(key, others)}")
    is_still = grid.shape and not spatial_in(merged.model.expressions)
    for kernel in settings.dispersal if is_still else ():
        message = f"No equation uses the kernel {kernel}, so nothing moves."
        yield Notice("unused_name", f"{message} Write, say, disperse(..., {kernel}).")
    for index, event in enumerate(settings.events):
        if event.at > settings.steps:
            message = f"events.{index} is at step {event.at}, after the last step. Raise `steps`."
            yield Notice("event_not_reached", message)
    chosen = ("space",) in merged.given or "space" in merged.model.declaration.defaults
    if (settings.dispersal or merged.model.transports) and not grid.shape and not chosen:
        message = "The model disperses, but the spec has no `space`, so it ran as if in one place."
        yield Notice("no_space", f"{message} Add a space, or write `space: none`.")
