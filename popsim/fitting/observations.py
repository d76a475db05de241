"""Each column under `observe`: its values, and its distribution given the state."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from popsim.equations.evaluate import evaluate, evaluate_all
from popsim.equations.operator import Scope
from popsim.equations.tree import Node, labels, name, nodes_of, rewrite, substitute, walk
from popsim.errors import InputError, KeyPath, placed
from popsim.fitting.columns import ColumnReader
from popsim.fitting.distributions import NAMES, OBSERVED, Distribution, distribution_of
from popsim.fitting.rows import EVERYWHERE, Rows
from popsim.formats.tables.labelled import find_heading
from popsim.formats.text import excerpt
from popsim.operators.forcing import stacks_in
from popsim.operators.on_classes import OnClasses
from popsim.space.classes import Over, with_all_axes
from popsim.spec.experiment import Experiment

GAP = "gap"  # the time since the start, or since the row from which one step is taken


@dataclass(frozen=True)
class Measurement:
    """One entry of `observe`. Its `arguments` have every formula written out."""

    written: str
    measured: Node  # a column, or an expression of some
    family: str
    arguments: tuple[Node, ...]
    classes: str  # the set whose class each row names, if that matters

    @property
    def at(self) -> KeyPath:
        return "fit", "observe", self.written

    @property
    def distribution(self) -> Distribution:
        return OBSERVED[self.family]

    @cached_property
    def of_known(self) -> list[Node]:
        """The arguments, with a name for each layer of a stack: a row needs one cell of it."""
        stacks = stacks_in(self.arguments)
        return rewrite(self.arguments, lambda node: _layer_name(node) if node in stacks else node)


@dataclass(frozen=True)
class Observed:
    """A measurement in some rows. Each array has an entry for each of those."""

    measurement: Measurement
    places: np.ndarray  # among all the rows of the fit
    rows: Rows
    values: np.ndarray
    known: Mapping[Any, np.ndarray]  # all that the arguments need but the state and the quantities

    def arguments(self, names: Mapping[Any, Any], candidates: int) -> list[np.ndarray]:
        """Each as (candidate, row), which here take the places of y and x."""
        measurement, shape = self.measurement, (candidates, len(self.rows))
        found = evaluate_all(measurement.of_known, {**names, **self.known})
        if not measurement.classes:
            return [np.broadcast_to(argument, shape) for argument in found]
        own, picked = self.rows.classes[measurement.classes], []
        for [by_class] in map(with_all_axes, found):
            by_class = np.broadcast_to(by_class, (len(by_class), *shape))
            picked.append(by_class[own % len(by_class), :, np.arange(len(own))].T)
        return picked


def read_measurement(reader: ColumnReader, experiment: Experiment, written: str) -> Measurement:
    at, model, quantities = ("fit", "observe", written), experiment.model, experiment.quantities
    headings = reader.survey.texts
    is_column = bool(find_heading(written, headings)) or set(written).isdisjoint("(+*/^=<>")
    measured = (
        reader.column(reader.heading(written, at)) if is_column else reader.parse(written, at)
    )
    names = [*model.variables, *quantities.numbers, *quantities.formulas, *quantities.fields, "t"]
    names += [*model.lets, *experiment.structure.inlined, *[GAP] * (GAP not in headings)]
    writable = [each for each in names if " " not in each]
    scope = Scope(writable, classes=model.sets.values(), distributions=NAMES)
    tree = reader.parse(experiment.fit.observe[written], at, scope, columns_first=False)
    with placed(*at):
        distribution_of(tree, OBSERVED, "poisson(N)")
        if is_column and measured.label in reader.used(tree):
            raise InputError(
                f"uses the column {excerpt(written)} in its own distribution. Write the model's "
                f"variable there: {', '.join(model.variables)}."
            )
        arguments = [_of_state(reader, experiment, operand) for operand in tree.operands]
        sets = sorted({o.classes.name for o in map(experiment.over, arguments) if o.classes})
        if sets[1:]:
            raise InputError(f"mixes the classes of {' and '.join(sets)}. Sum over one of them.")
    arguments = list(map(quantities.written_out, arguments))
    return Measurement(written, measured, tree.label, tuple(arguments), "".join(sets))


def _of_state(reader: ColumnReader, experiment: Experiment, tree: Node) -> Node:
    """A variable with classes is that of the row's class if it names one, and else their sum."""
    model, fitting = experiment.model, experiment.structure.fitting
    tree = substitute(tree, model.lets)
    if not all(node.label.is_evaluated for node in nodes_of((tree,), "operator")):
        cause = "uses a `let` name that needs other cells or earlier steps."
        raise InputError(f"{cause} Make that a variable of the model.")
    unnamed = [c for c in model.sets.values() if not find_heading(c.name, reader.survey.texts)]
    summed: dict[Node, Node] = {}
    for node in walk([tree], stop=lambda node: isinstance(node.label, OnClasses)):
        if isinstance(node.label, OnClasses):
            summed[node] = node
        elif node.label in model.variables and model.over(node.label).classes in unnamed:
            summed[node] = model.density_of(node.label, node)
        else:
            summed[node] = Node(node.kind, tuple(summed[o] for o in node.operands), node.label)
    classes = fitting.over(fitting.fitted(summed[tree])).classes
    tree = fitting.fitted(summed[tree], Over(None if classes in unnamed else classes))
    return substitute(tree, experiment.structure.inlined)


def read_values(
    reader: ColumnReader, measurement: Measurement, rows: Rows
) -> tuple[np.ndarray, np.ndarray]:
    """Which of the rows have one, and the values. Refuses what the distribution can never give."""
    places = np.flatnonzero(reader.is_filled(measurement.measured)[rows.source])
    at, source, distribution = measurement.at, rows.source[places], measurement.distribution
    if not len(places):
        raise InputError("has no value in any row that is fitted. Remove it, or check `rows`.", at)
    values, faults = reader.evaluate(measurement.measured, source, at), {}
    if distribution.counts:
        faults["no count below 0. Correct it, or write NA for none."] = values < 0
        faults[
            f"whole numbers. Correct it, observe round({measurement.written}), or choose a "
            "continuous distribution such as lognormal."
        ] = np.abs(values - np.rint(values)) > 1e-9 * np.abs(values)
    if distribution.positive:
        faults[
            "only values above 0. For counts, choose poisson or negative_binomial. If it was not "
            "measured, write NA."
        ] = values <= 0
    trials = measurement.arguments[0]
    if measurement.family == "binomial" and labels([trials]) == reader.used(trials):
        too_many = values > reader.evaluate(trials, source, at)
        faults["no more than its number of trials. Correct one of them."] = too_many
    for cause, wrong in faults.items():
        if count := int(wrong.sum()):
            first = np.flatnonzero(wrong)[np.argmin(source[wrong])]
            found = f"{excerpt(measurement.written)} is {values[first]:.10g}"
            others = f" The same goes for {count - 1:,} more row(s)." * (count > 1)
            cause = f"{found}, but {measurement.family} gives {cause}{others}"
            raise reader.survey.refusal(source[first], cause)
    return places, np.rint(values) if distribution.counts else values


def _layer_name(stack: Node) -> Node:
    return name(("layer", stack.label))


def known_at(
    reader: ColumnReader, experiment: Experiment, measurement: Measurement, rows: Rows
) -> dict[Any, np.ndarray]:
    """What the arguments need from the rows themselves, and from maps at their places."""
    arguments, fields = measurement.arguments, experiment.quantities.fields
    mapped, stacks = [key for key in labels(arguments) if key in fields], stacks_in(arguments)
    for row in rows.source[rows.cell == EVERYWHERE][:1] if mapped or stacks else ():
        cause = f"this row has no place, and the distribution of {excerpt(measurement.written)}"
        raise reader.survey.refusal(row, f"{cause} depends on one. Give its position.")
    known: dict[Any, np.ndarray] = {"t": rows.time}
    for label in reader.used(*arguments):
        known[label] = reader.values(label, rows.source, measurement.at)
    for label in mapped:
        known[label] = np.broadcast_to(fields[label], experiment.shape).ravel()[rows.cell]
    for stack in stacks:
        layers = evaluate(stack.operands[0], {"t": rows.time})
        known[label := _layer_name(stack).label] = np.empty(len(rows))
        for layer in np.unique(layers):
            cells = rows.cell[layers == layer]
            known[label][layers == layer] = stack.label.evaluate(layer).ravel()[cells]
    return known | dict(zip(experiment.grid.axes[::-1], rows.position, strict=True))
