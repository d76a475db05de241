"""From what the user wrote to an `Experiment`, or to an error that says where and why not."""

from __future__ import annotations

import secrets
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from popsim.equations.evaluate import evaluate
from popsim.equations.operator import Scope
from popsim.equations.parse import parse
from popsim.equations.tree import Node, labels
from popsim.errors import InputError, KeyPath, Notice, log, placed
from popsim.formats.names import suggestion
from popsim.models.model import Model, check_name
from popsim.operators.draws import draws_in
from popsim.space.grid import Grid
from popsim.spec import coherence, landscape
from popsim.spec.constraints import check
from popsim.spec.distortion import distortion_notices
from popsim.spec.experiment import Experiment
from popsim.spec.footprint import check_memory
from popsim.spec.habitat import Habitat, doubt_unread_maps, find_habitat, with_empty_gaps
from popsim.spec.merge import Merged, merge
from popsim.spec.metrics import Front
from popsim.spec.quantities import CHANCE, SPACE, TIME, Quantities, in_order
from popsim.spec.settings import Settings, Space
from popsim.spec.source import Source
from popsim.spec.starts import File
from popsim.validation import to_choice

if TYPE_CHECKING:
    from popsim.formats.rasters.raster import Raster

DEPENDENCE = {TIME: "t", SPACE: "position", CHANCE: "chance", coherence.STATE: "the state"}


def resolve(source: Source) -> Experiment:
    with source.locating():
        merged = merge(source)
        model, settings = merged.model, merged.settings
        reader = _ExpressionReader(model, settings)
        rasters = dict(_rasters(settings, source))
        space, grid, notices = _space(merged, rasters, reader)
        grid_names = frozenset(reader.used)
        check_memory(model, settings, grid, len(rasters) + len(reader.quantities.formulas))
        fields = {at: raster.values for at, raster in rasters.items()}
        reader.place_on(grid, with_empty_gaps(fields))
        habitat = find_habitat(fields)
        source.inputs.corrected.update(getattr(settings, str(s))[v].file for s, v in habitat.filled)

        seed = secrets.randbits(63) if settings.seed == "random" else settings.seed
        experiment = Experiment(
            source=source,
            model=model,
            settings=_completed(merged, space, grid, seed),
            grid=grid,
            habitat=habitat.cells,
            quantities=reader.quantities,
            trees=reader.trees,
            grid_names=grid_names,
            seed_was_drawn=settings.seed == "random",
        )
        constraints = tuple(coherence.constraints(experiment, reader.read))
        coherence.check_form(experiment)
        check(experiment, constraints)
        notices += _raster_notices(experiment, rasters, habitat)
        notices += _notices(merged, experiment)
        return replace(experiment, constraints=constraints, notices=tuple(notices))


def say_once(source: Source, note: str) -> None:
    """Tell the user something, but not again each time that a sweep resolves its spec."""
    source.inputs.remembered("note", note, lambda: log.info(note))


class _ExpressionReader:
    """Parses the spec's expressions, and sees that each depends only on what its place allows."""

    def __init__(self, model: Model, settings: Settings) -> None:
        for key in settings.define:
            check_name(key, [*model.variables, *settings.params, "x", "y"], ("define", key))
        written = {**settings.define, **settings.params}
        self.model, self.settings = model, settings
        self.keys = {k: ("define" if k in settings.define else "params", k) for k in written}
        self.scope = Scope([*written, *model.variables, "t", "x", "y"], chance=True)
        self.trees: dict[str | KeyPath, Node] = {}
        self.draws_read: dict[tuple[KeyPath, str], tuple[KeyPath, Node]] = {}
        self.used: set[str] = set()
        self.absent_axes: set[str] = set()

        texts = {key: text for key, text in written.items() if isinstance(text, str)}
        formulas = {key: parse(text, self.scope, self.keys[key]) for key, text in texts.items()}
        numbers = {k: float(v) for k, v in written.items() if not isinstance(v, str | File)}
        self.axes = {"x", "y"} - {*written, *model.variables}
        # Stand-ins until there is a grid, which may itself depend on the other quantities.
        fields = dict.fromkeys(
            self.axes | (written.keys() - texts.keys() - numbers.keys()), np.zeros(1)
        )
        self.quantities = Quantities(numbers, fields, in_order(formulas, self.keys))
        self._check_formulas()

    def place_on(self, grid: Grid, files: dict[KeyPath, np.ndarray]) -> None:
        for axis in set(grid.axes) - self.axes:
            cause = f"has an axis {axis}, which is also a name in the model. Rename the latter."
            raise InputError(cause, ("space",))
        fields = dict(grid.coordinates())
        for (section, key), values in files.items():
            if section in ("params", "define"):
                fields[str(key)] = values
            elif section != "space":
                fields[getattr(self.settings, str(section))[key].file] = values
        self.quantities = Quantities(self.quantities.numbers, fields, self.quantities.formulas)
        self.absent_axes = self.axes - set(grid.axes)
        self._check_formulas()

    def read(self, written: Any, at: KeyPath, allowed: Collection[str]) -> Node:
        tree = parse(written, self.scope, at)
        if isinstance(written, str):
            self._check(tree, at, allowed)
            self.trees[written] = tree
            if draws_in([tree]):
                self._keep_apart(written, at, tree)
        return tree

    def _keep_apart(self, written: str, at: KeyPath, tree: Node) -> None:
        """See that a draw which is written twice is made twice.

        A text stands for its last tree, whose place names its random stream. Each start and each
        event has streams of its own anyway, and seeds must keep their draws. So only within one
        event, or among the kernels, is the earlier tree kept too.
        """
        together = at[:1] if at[0] == "dispersal" else at[:2]
        if earlier := self.draws_read.get((together, written)):
            self.trees[earlier[0]] = earlier[1]
        self.draws_read[together, written] = at, tree

    def constant(self, written: Any, at: KeyPath) -> float:
        tree = self.read(written, at, ())
        self.used |= self.quantities.sources(tree)
        with np.errstate(all="ignore"):
            value = float(evaluate(tree, self.quantities.values))
        if not np.isfinite(value):
            raise InputError(f"must be a finite number, not {value}.", at)
        return value

    def _check_formulas(self) -> None:
        for key, formula in self.quantities.formulas.items():
            self._check(formula, self.keys[key], (TIME, SPACE, CHANCE))

    def _check(self, tree: Node, at: KeyPath, allowed: Collection[str]) -> None:
        names = set(labels([tree]))
        for axis in sorted(names & self.absent_axes):
            raise InputError(
                f"uses {axis}, but this space has no such axis. Change one of them.", at
            )
        found = set(self.quantities.variation(tree))
        found |= {coherence.STATE for variable in self.model.variables if variable in names}
        for kind in sorted(found - set(allowed)):
            raise InputError(f"cannot depend on {DEPENDENCE[kind]}. Give it a fixed value.", at)


def _rasters(settings: Settings, source: Source) -> Iterator[tuple[KeyPath, Raster]]:
    space = settings.space
    files: dict[KeyPath, str] = {}
    if space != "none" and space.mask:
        files["space", "mask"] = space.mask.file
    for section in ("define", "params", "initial", "history"):
        for key, value in getattr(settings, section).items():
            if isinstance(value, File):
                files[section, key] = value.file
    for at, path in files.items():
        with placed(*at):
            raster = source.inputs.raster(path)
        yield at, raster


def _space(
    merged: Merged, rasters: dict[KeyPath, Raster], reader: _ExpressionReader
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

    front = settings.metrics.wave_speed or (Front() if landscape.is_auto(space) else None)
    front = with_variable(front, "metrics", "wave_speed")
    arrival = with_variable(settings.record.arrival_time, "record", "arrival_time")
    return settings.model_copy(
        update={
            "space": space,
            "seed": seed,
            "dt": (settings.dt or 1) if model.form == "flow" else settings.dt,
            "metrics": settings.metrics.model_copy(update={"wave_speed": front}),
            "record": settings.record.model_copy(update={"arrival_time": arrival}),
        }
    )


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
    used = labels([*experiment.trees.values(), *experiment.quantities.formulas.values()])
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
