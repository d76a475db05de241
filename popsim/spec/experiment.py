"""A validated experiment: all that the engine and the metrics need, and nothing left to look up."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from popsim.equations.evaluate import Apply, evaluate
from popsim.equations.tree import Node, apply, derived, labels, name, number, spatial_in
from popsim.errors import InputError, KeyPath, Notice, placed
from popsim.models.model import Model
from popsim.operators.draws import Draw, draws_in
from popsim.space.axes import Axes
from popsim.space.classes import Over
from popsim.space.grid import Grid
from popsim.space.kernels import Kernel
from popsim.spec.classes.structure import Structure
from popsim.spec.constraints import Constraint
from popsim.spec.fit import FitSettings
from popsim.spec.kernels import Neighbours, Setting, build_kernel, settings_of
from popsim.spec.layers.sections import File, Points
from popsim.spec.metrics import PRESENT, Metrics, Occupancy
from popsim.spec.quantities import CHANCE, FILE_OF, SPACE, Quantities, label_of
from popsim.spec.settings import Settings
from popsim.spec.source import Source
from popsim.spec.starts import Random, parts
from popsim.validation import plain, validate

MEASURED_STEPS = 200  # enough to follow a front or a trend. Cycles and extremes need none
BATCH_VALUES = 4_000_000  # in a matrix between classes, for all members together


@dataclass(frozen=True, eq=False)
class Experiment:
    """One run, or a batch of runs that differ only in numbers.

    The runs of a batch are its *members*. Without space they are stepped side by side, like the
    cells of a grid; on a small grid they take turns. Each gives exactly what it would give alone.
    """

    source: Source
    model: Model
    settings: Settings
    grid: Grid
    habitat: np.ndarray | None  # True where a population can live; None: everywhere
    quantities: Quantities
    # Every expression in the spec, by its text; and by its key, a random one whose text recurs.
    trees: Mapping[str | KeyPath, Node]
    structure: Structure
    constraints: tuple[Constraint, ...] = ()
    grid_names: frozenset[str] = frozenset()  # the quantities on which the grid depends
    notices: tuple[Notice, ...] = ()
    seed_was_drawn: bool = False
    changes: Mapping[str, Any] = field(default_factory=dict)  # numbers newer than `settings`
    replicates: np.ndarray = field(default_factory=lambda: np.zeros(1, int))  # one a member
    step_ratio: float = 1  # the spec's steps in one of these: see `measured`

    @property
    def members(self) -> int:
        return len(self.replicates)

    @cached_property
    def axes(self) -> Axes:
        """Of the array that holds one variable: the grid's, or without a grid the batch."""
        in_space = dict(zip(self.grid.axes, self.grid.shape, strict=True))
        return Axes(in_space or {"batch": self.members})

    @property
    def shape(self) -> tuple[int, ...]:
        return self.axes.shape

    def shape_of(self, variable: str) -> tuple[int, ...]:
        """With its classes in front, if it has any."""
        return self.axes.with_classes(self.model.over(variable).shape)

    def density(self, variable: str, field: np.ndarray) -> np.ndarray:
        """Over all classes, from a variable's field."""
        if not self.model.over(variable):
            return field
        with np.errstate(all="ignore"):
            return evaluate(self.model.density_of(variable, name(0)), {0: field}).reshape(
                self.shape
            )

    def cell_size(self, variable: str) -> float:
        """Its total is the sum over the cells, times this."""
        return 1.0 if self.model.variables[variable].counts else self.grid.cell_size

    def is_whole(self, variable: str) -> bool:
        """Whether it counts individuals that are drawn, and so has to stay a whole number."""
        return self.model.variables[variable].counts and self.counts_individuals

    def occupied_from(self, variable: str, *options: Occupancy | None) -> float:
        """The level of the first of the options that gives one."""
        is_counted = self.model.variables[variable].counts or self.counts_individuals
        return next((o.level for o in options if o and o.level), 1.0 if is_counted else PRESENT)

    def over(self, tree: Node) -> Over:
        return self.structure.fitting.over(tree)

    @property
    def overs(self) -> Mapping[str, Over]:
        """Of all the names that have classes."""
        return self.structure.fitting.overs

    @property
    def most_members(self) -> int:
        return max(BATCH_VALUES // self.structure.most_values, 1)

    def batches(self) -> list[Experiment]:
        """Itself, in parts of no more than `most_members`."""
        count = -(-self.members // self.most_members)
        if count == 1:
            return [self]
        return list(map(self.select, np.array_split(np.arange(self.members), count)))

    @property
    def steps(self) -> int:
        return self.settings.steps

    @property
    def fit(self) -> FitSettings:
        return self.settings.fit or FitSettings()

    @property
    def dt(self) -> float:
        """The time from one step to the next."""
        return self.settings.dt or 1

    @cached_property
    def measured(self) -> Experiment:
        """As the metrics see it. In continuous time its steps are equal shares of the run, whatever
        `dt` is, and an event may fall between two of them."""
        if self.model.form != "flow" or not self.steps:
            return self
        ratio, settings = self.steps / MEASURED_STEPS, self.settings
        events = [
            event.model_copy(
                update={
                    key: steps * MEASURED_STEPS / self.steps
                    for key in ("at", "every", "until")
                    if (steps := getattr(event, key))
                }
            )
            for event in settings.events
        ]
        changes = {
            "steps": MEASURED_STEPS,
            "dt": self.steps * self.dt / MEASURED_STEPS,
            "events": events,
        }
        return replace(
            self, settings=settings.model_copy(update=changes), step_ratio=self.step_ratio * ratio
        )

    def lasting(self, steps: int) -> Experiment:
        """Unchecked, and with no metrics but those of every run."""
        changes = {"steps": steps, "metrics": _plain_metrics()}
        return replace(self, settings=self.settings.model_copy(update=changes))

    def next_event(self, step: float) -> float:
        """The first step after this at which there is one, were the run long enough."""
        return min((event.first_after(step) for event in self.settings.events), default=math.inf)

    def has_event_at(self, step: int) -> bool:
        return self.next_event(step - 1) == step

    def as_written(self, steps: Any) -> Any:
        """From steps of `measured` to the first of the spec's own that is not earlier."""
        return np.ceil(np.multiply(steps, self.step_ratio) * (1 - 1e-12)).astype(int)

    @property
    def names(self) -> set[str]:
        """Those that the spec has taken, and to which a newer result's name gives way."""
        settings = self.settings
        return {*self.model.variables, *self.model.sets, *settings.params, *settings.define}

    @property
    def transports(self) -> bool:
        """Whether it diffuses or advects on a grid."""
        return bool(self.grid.shape) and self.model.transports

    @property
    def habitat_cells(self) -> int:
        return self.grid.cells if self.habitat is None else int(np.count_nonzero(self.habitat))

    @property
    def habitat_reflects(self) -> bool:
        """Whether those who would land outside the habitat stay where they were, or are lost."""
        space = self.settings.space
        edge = space.mask.edge if space != "none" and space.mask else None
        return self.habitat is not None and (edge or self.grid.boundary) == "reflecting"

    @property
    def batchable(self) -> bool:
        """In continuous time the integrator takes a model with classes one run at a time."""
        model = self.model
        return not self.grid.shape and model.form in (("map",) if model.sets else ("map", "flow"))

    @property
    def drivers(self) -> list[Node]:
        """The expressions that decide each step."""
        sizes = (tree for k in self.convolved for tree in self.changing_sizes(k).values())
        return [*self.model.expressions, *self.fractions.values(), *sizes]

    @property
    def fractions(self) -> dict[str, Node]:
        """The share that leaves a site, for each `neighbours` kernel on a grid."""
        return {
            kernel: self.tree(section.fraction, ("dispersal", kernel, "fraction"))
            for kernel, section in self.settings.dispersal.items()
            if isinstance(section, Neighbours) and self.grid.shape
        }

    @property
    def convolved(self) -> list[str]:
        """The other kernels that the equations apply on a grid: those that have a shape."""
        used = [node.label.kernel for node in spatial_in(self.model.expressions)]
        shaped = (kernel for kernel in used if kernel and kernel not in self.fractions)
        return list(dict.fromkeys(shaped)) if self.grid.shape else []

    @property
    def draws(self) -> list[Draw]:
        """The random draws of each step, those in parameters included."""
        return draws_in(map(self.quantities.expand, self.drivers))

    @cached_property
    def counts_individuals(self) -> bool:
        """Whether each step draws whole numbers, or the states of sites."""
        return any(draw.counts for draw in self.draws) or self.model.form == "automaton"

    @property
    def variation(self) -> frozenset[str]:
        """What the rule for a step changes with: TIME, SPACE, CHANCE."""
        found = frozenset().union(*map(self.quantities.variation, self.drivers))
        return found | {CHANCE} if self.model.form == "automaton" else found

    @property
    def stochastic(self) -> bool:
        """Whether replicates differ, through the dynamics, the start or an event."""
        starts = [*self.settings.initial.values(), *self.settings.history.values()]
        of_files = (
            tree for key, tree in self.quantities.formulas.items() if key.startswith(FILE_OF)
        )
        return (
            CHANCE in self.variation
            or any(isinstance(part, Random) for start in starts for _, part in parts(start, ()))
            or any(
                CHANCE in self.quantities.variation(tree)
                for tree in (*self.trees.values(), *of_files)
            )
        )

    def landscapes(self) -> list[np.ndarray]:
        """The fields of the parameters that decide each step, class by class."""
        values = self.quantities.values
        used = (k for k in labels(self.drivers) if k in values and not self.is_uniform(name(k)))
        shaped = (np.broadcast_arrays(values[key], np.empty(self.shape))[0] for key in used)
        return [field for fields in shaped for field in fields.reshape(-1, *self.shape)]

    def is_uniform(self, tree: Node) -> bool:
        """Whether an expression is the same in all places, apart from the state."""
        return SPACE not in self.quantities.variation(tree)

    def in_habitat(self, tree: Node) -> Node:
        """The expression, with 0 outside the habitat."""
        return tree if self.habitat is None else apply("where", derived(_habitat), tree, 0)

    @contextmanager
    def blaming(self, *at: str | int) -> Iterator[None]:
        """Errors raised inside concern this key, and get the place at which it was written."""
        with self.source.locating(), placed(*at):
            yield

    def tree(self, written: Any, at: KeyPath = ()) -> Node:
        """`at` is its key, which tells apart draws that are written alike."""
        if isinstance(written, list | dict):  # an event's amount for each class
            return self.structure.amounts[at]
        if isinstance(written, File | Points):
            return name(label_of(at))
        if not isinstance(written, str):
            return number(written)
        return self.trees.get(at) or self.trees[written]

    def event_trees(self, index: int) -> tuple[Node, dict[str, Node]]:
        """An event's condition, and its amount for each variable."""
        event, at = self.settings.events[index], ("events", index)
        where = self.tree(1 if event.where is None else event.where, (*at, "where"))
        amounts = {v: self.tree(a, (*at, event.action, v)) for v, a in event.amounts.items()}
        return where, amounts

    def value(self, written: float | str | Node, draw: Apply | None = None, /, **known: Any) -> Any:
        """An expression of the spec. `known` gives `t` (0 by default) and any state it uses."""
        if not isinstance(written, str | Node):
            return float(written)
        tree = self.quantities.expand(self.trees[written] if isinstance(written, str) else written)
        return evaluate(tree, {"t": 0.0, **self.quantities.values, **known}, draw)

    def kernel_settings(self, kernel: str) -> dict[KeyPath, Setting]:
        section = self.settings.dispersal[kernel]
        return settings_of(section, ("dispersal", kernel), len(self.grid.shape))

    def changing_sizes(self, kernel: str) -> dict[KeyPath, Node]:
        """Those of a kernel's numbers that are worked out anew at each step."""
        trees = {at: self.tree(s.written, at) for at, s in self.kernel_settings(kernel).items()}
        return {at: tree for at, tree in trees.items() if self.quantities.variation(tree)}

    def kernel(self, kernel: str, *sizes: Any) -> Kernel:
        """Any but `neighbours`. `sizes` are its `changing_sizes`; by default, as at step 0."""
        given = dict(zip(self.changing_sizes(kernel), sizes, strict=True)) if sizes else {}
        numbers = {}
        with self.source.locating():
            for at, (written, *bounds) in self.kernel_settings(kernel).items():
                tree = self.tree(written, at)
                value = np.asarray(given[at] if at in given else self.value(tree, _some_draw))
                numbers[at], limits = float(value.flat[0]), Constraint(tree, at, *bounds)  # type: ignore[arg-type]
                if self.quantities.variation(tree) and not limits.allows(numbers[at]):
                    cause = f"must be {limits.wanted()}, and came out as {numbers[at]:g}."
                    raise InputError(f"{cause} Limit it with min or max.", at)
            section = self.settings.dispersal[kernel]
            return build_kernel(section, ("dispersal", kernel), numbers, self.source.inputs)

    def key_of(self, quantity: str) -> KeyPath:
        return ("define" if quantity in self.settings.define else "params", quantity)

    def with_numbers(self, numbers: Mapping[str, Any], replicates: Any = None) -> Experiment:
        """Unchecked: see `spec.vary`. Arrays, with as many `replicates`, make a batch."""
        return replace(
            self,
            quantities=self.quantities.with_numbers(numbers),
            changes={**self.changes, **numbers},
            replicates=self.replicates if replicates is None else np.atleast_1d(replicates),
        )

    def select(self, members: int | np.ndarray) -> Experiment:
        """One member as a run of its own, or several as a smaller batch."""
        swept = {key: value[members] for key, value in self.changes.items() if np.ndim(value)}
        return self.with_numbers(swept, self.replicates[members])

    def parameters(self) -> dict[str, Any]:
        """Each parameter's number; or, if it varies in time or space, what the spec wrote.

        Those with classes are left to the spec, since each run of a sweep would repeat them.
        """
        return {
            key: self.quantities.values[key]
            if not self.quantities.variation(name(key))
            else plain(written) if isinstance(written, File) else written
            for key, written in self.settings.params.items()
            if key not in self.overs
        }  # fmt: skip

    def resolved(self) -> dict[str, Any]:
        """The spec with nothing left to defaults, and with the model's declaration in it."""
        data = plain(self.settings)
        for quantity, value in self.changes.items():
            data[self.key_of(quantity)[0]][quantity] = float(value)
        if self.fit.data and not self.source.inputs.has_read(self.fit.data.file):
            del data["fit"]["data"]  # which only a fit depends on
        # The defaults are spent, and would bring back whatever the spec switched off.
        declaration = declaration_of(self.model)
        declaration.pop("defaults", None)
        kept = {key: value for key, value in data.items() if value not in ({}, [])}
        return {**kept, "model": declaration}


def declaration_of(model: Model) -> dict[str, Any]:
    """As a spec writes it under `model`, so that it needs no file."""
    return {"name": model.name, **plain(model.declaration, only_given=True)}


@cache
def _plain_metrics() -> Metrics:
    return validate(Metrics, {})


def _habitat(experiment: Experiment) -> np.ndarray | None:
    return experiment.habitat


def _some_draw(node: Node, operands: list[Any]) -> Any:
    return node.label.sample(np.random.default_rng(0), *map(np.atleast_1d, operands), size=1)
