"""What a spec's parts ask of each other: valid keys can still make no sense together."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from popsim.equations.tree import Node, labels, name, nodes_of, number, walk
from popsim.errors import InputError, KeyPath, placed
from popsim.operators.draws import Draw, draws_in
from popsim.space.classes import NO_CLASSES, Over
from popsim.spec import kernels
from popsim.spec.classes.tables import by_class
from popsim.spec.constraints import Constraint
from popsim.spec.experiment import Experiment
from popsim.spec.layers.sections import File, Points
from popsim.spec.places import per_axis, site_index
from popsim.spec.quantities import CHANCE, SPACE, STATE, TIME
from popsim.spec.starts import Block, Point, Random

# (text or number, key, what it may vary with, and any classes that it may be over) -> its tree
Read = Callable[..., Node]


def constraints(experiment: Experiment, read: Read) -> Iterator[Constraint]:
    """Read every expression of the spec, and say what values each may take."""
    yield from _quantities(experiment)
    yield from _kernels(experiment, read)
    yield from _operands(experiment)
    for section in ("initial", "history"):
        yield from _starts(experiment, section, read)
    yield from _events(experiment, read)
    for index, rule in enumerate(experiment.model.rules):
        for chance in rule.chances.values():
            at = ("model", "rules", index, "chance")
            yield Constraint(chance, at, min=0, max=1, throughout=True)


def _quantities(experiment: Experiment) -> Iterator[Constraint]:
    structure = experiment.structure
    for key in experiment.settings.define:
        if key not in structure.inlined:
            yield Constraint(name(key), ("define", key))
    for key, declared in experiment.model.declaration.params.items():
        bounds = declared.min, declared.max, declared.above, declared.values
        for at, tree in structure.bounded(key).items():
            yield Constraint(tree, at, *bounds, throughout=True)


def _operands(experiment: Experiment) -> Iterator[Constraint]:
    """Those that depend on the state are known only during the run."""
    model, quantities = experiment.model, experiment.quantities
    known = {"t", *quantities.values, *quantities.changing}
    for variable, equation in model.equations.items():
        at = ("model", "rate" if model.form == "flow" else "next", variable)
        for node in nodes_of((equation,), "operator"):
            with placed(*at):
                limits = list(node.label.limits(experiment, variable, *node.operands))
            for tree, subject, least, above, most in limits:
                operators = (each.label for each in nodes_of((tree,), "operator"))
                if set(labels([tree])) <= known and all(each.is_evaluated for each in operators):
                    yield Constraint(tree, at, least, most, above, subject=subject, throughout=True)


def _kernels(experiment: Experiment, read: Read) -> Iterator[Constraint]:
    grid = experiment.grid
    for key, whole in experiment.settings.dispersal.items():
        for section, at in kernels.parts(whole, ("dispersal", key)):
            if (section.weight is None) != (section is whole):
                cause = "belongs only to the parts of a mixture, and each of them needs one."
                raise InputError(cause, (*at, "weight"))
            if isinstance(section, kernels.Neighbours):
                if section is not whole or (grid.shape and not grid.lattice):
                    cause = "can be `neighbours` only on a lattice, and not in a mixture."
                    raise InputError(f"{cause} Choose another, such as gaussian.", (*at, "kernel"))
                fraction = read(section.fraction, (*at, "fraction"), (TIME, SPACE, CHANCE))
                yield Constraint(fraction, (*at, "fraction"), min=0, max=1, throughout=True)
            if isinstance(section, kernels.Measured):
                with placed(*at, "file"):
                    experiment.source.inputs.kernel_table(section.file)
            if getattr(section, "aspect", None) is not None and len(grid.shape) == 1:
                raise InputError(
                    "needs a plane, and this space is a line. Remove it.", (*at, "aspect")
                )
        yield from _kernel_numbers(experiment, key, read)


def _kernel_numbers(experiment: Experiment, kernel: str, read: Read) -> Iterator[Constraint]:
    weights = defaultdict(list)
    for at, (written, least, most, above) in experiment.kernel_settings(kernel).items():
        tree = read(written, at, (TIME, SPACE, CHANCE))
        variation = experiment.quantities.variation(tree)
        if SPACE in variation:
            is_drawn = any(not d.shared for d in draws_in([experiment.quantities.expand(tree)]))
            advice = "For one draw a step, write shared(...)." if is_drawn else "Give it one value."
            raise InputError(f"cannot depend on position. {advice}", at)
        if variation and experiment.model.form == "flow":
            raise InputError("can change with t only in discrete time. Give it a fixed value.", at)
        yield Constraint(tree, at, least, most, above, throughout=True)
        if at[-1] == "weight":
            weights[at[:-2]].append(tree)
    for at, each in weights.items():
        total, subject = functools.reduce(Node.__add__, each), "must have weights that add up to"
        yield Constraint(total, at, 1, 1, subject=subject, throughout=True, slack=1e-9)


def _per_axis(
    experiment: Experiment, written: Any, at: KeyPath, read: Read, **bounds: Any
) -> Iterator[Constraint]:
    if written is not None and experiment.grid.shape:
        with placed(*at):
            items = per_axis(written, len(experiment.grid.shape))
        yield from (Constraint(read(item, at, ()), at, **bounds) for item in items)


def _each_start(experiment: Experiment, section: str) -> Iterator[tuple[KeyPath, Any, Over]]:
    """With the classes that it is for, unless it is that of a single one."""
    for variable, start in getattr(experiment.settings, section).items():
        at, over = (section, variable), experiment.model.over(variable)
        if over.classes and isinstance(start, list | dict):
            yield from (
                (key, part, NO_CLASSES) for _, key, part in by_class(start, over.classes, at)
            )
        else:
            yield at, start, over


def _starts(experiment: Experiment, section: str, read: Read) -> Iterator[Constraint]:
    model, grid = experiment.model, experiment.grid
    shares = []
    for at, start, over in _each_start(experiment, section):
        variable = str(at[1])
        if section == "history" and variable not in model.lagged:
            raise InputError(
                f"has no effect: {model.name} has no lag of {variable}. Remove it.", at
            )
        declared = model.variables[variable]
        bounds: Any = (0, 1) if model.form == "automaton" else (declared.min, declared.max)
        if isinstance(start, File | Points):
            shares.append(experiment.tree(start, at))
            yield Constraint(shares[-1], at, *bounds)
        elif isinstance(start, Random):
            low, high = (read(getattr(start, k), (*at, k), (SPACE,), over) for k in ("low", "high"))
            yield Constraint(low, (*at, "low"), *bounds)
            yield Constraint(high, (*at, "high"), *bounds)
            yield Constraint(high - low, at, min=0, subject="must have a `high` minus `low` of")
        elif isinstance(start, Block | Point):
            value = read(start.value, (*at, "value"), (SPACE,), over)
            yield Constraint(value, (*at, "value"), *bounds)
        else:
            shares.append(read(start, at, (TIME, SPACE, CHANCE), over))
            yield Constraint(shares[-1], at, *bounds)
            if section == "history" and model.form == "flow":
                _check_continuous_history(experiment.quantities.variation(shares[-1]), at)
        if isinstance(start, Block):
            yield from _per_axis(experiment, start.width, (*at, "width"), read, min=0)
            centers = _per_axis(experiment, start.center, (*at, "center"), read)
            for center, edge, count in zip(
                centers, grid.corner[::-1], grid.shape[::-1], strict=False
            ):
                subject = "must not be outside the grid, which runs"
                yield replace(center, min=edge, max=edge + count * grid.dx, subject=subject)
        if isinstance(start, Point) and start.at is not None and grid.shape:
            with placed(*at, "at"):
                site_index(start.at, grid)
    if model.form == "automaton":
        total = functools.reduce(Node.__add__, shares, number(0))
        subject = "must have shares that add up to"
        yield Constraint(total, (section,), max=1, subject=subject, slack=1e-9)


def _check_continuous_history(variation: frozenset[str], at: KeyPath) -> None:
    if TIME in variation and len(at) > 2:
        cause = "cannot change with t for one class alone. Write one expression for all."
        raise InputError(cause, at)
    if variation >= {TIME, CHANCE}:
        raise InputError("cannot be random and change with t. Remove one of the two.", at)


def _events(experiment: Experiment, read: Read) -> Iterator[Constraint]:
    anything = (TIME, SPACE, CHANCE, STATE)
    for index, event in enumerate(experiment.settings.events):
        overs = set(map(experiment.model.over, event.amounts))
        if event.where is not None and not isinstance(event.where, File):
            common = overs.pop() if len(overs) == 1 else NO_CLASSES
            read(event.where, ("events", index, "where"), anything, common)
        for variable, amount in event.amounts.items():
            at = ("events", index, event.action, variable)
            over = experiment.model.over(variable)
            if over.classes and isinstance(amount, list | dict):
                each = by_class(amount, over.classes, at)
                given = {place: read(item, key, anything) for place, key, item in each}
                tree = experiment.structure.amount(given, at)
            else:
                tree = read(amount, at, anything, over)
            if experiment.quantities.sources(tree) & {"t", *experiment.model.variables}:
                continue
            if experiment.model.form == "automaton":
                yield Constraint(tree, at, min=0, max=1)
            elif event.action == "multiply" and experiment.is_whole(variable):
                yield Constraint(tree, at, min=0)
            else:
                yield Constraint(tree, at)


def check_form(experiment: Experiment) -> None:
    """Refuse what this kind of model, or this space, cannot do."""
    model, settings, grid = experiment.model, experiment.settings, experiment.grid
    quantities = experiment.quantities
    if settings.dt is not None and model.form != "flow":
        raise InputError("applies only in continuous time; here a step is 1. Remove it.", ("dt",))
    if model.form == "automaton":
        if not grid.lattice or (grid.boundary == "periodic" and min(grid.shape) < 2):
            cause = "must be a lattice for an automaton, at least 2 sites across if periodic."
            raise InputError(f"{cause} Write, say, {{shape: [60, 60]}}.", ("space",))
        if settings.floor:
            raise InputError("has no meaning for an automaton. Remove it.", ("floor",))
    elif missing := [variable for variable in model.variables if variable not in settings.initial]:
        cause = f"has no start for {missing[0]}. Add, say, `initial: {{{missing[0]}: 0.1}}`."
        raise InputError(cause, ("initial",))
    known = {"t", *model.variables, *quantities.values, *quantities.changing}
    for axis in sorted(set(labels(model.expressions)) - known):
        cause = f"has no {axis} axis, which the equations use. Give a space that has one."
        raise InputError(cause, ("space",))
    for variable in (key for key, v in model.variables.items() if v.counts):
        if model.form == "automaton" or (
            (classes := model.over(variable).classes) and classes.ends
        ):
            cause = "has no meaning for the states of sites, or over a continuous trait. Remove it."
            raise InputError(
                cause,
                ("model", "state" if model.declaration.state else "states", variable, "counts"),
            )
    if model.form == "flow" and CHANCE in experiment.variation:
        cause = "cannot be random in continuous time, which has no steps. Use an event, or `next`."
        raise InputError(cause, ("params",))
    for node in walk(map(quantities.expand, [*experiment.drivers, *experiment.trees.values()])):
        if isinstance(node.label, Draw) and node.label.shared and grid.shape:
            for operand in node.operands:
                local = set(labels([operand])) & set(model.variables)
                if local or SPACE in quantities.variation(operand):
                    cause = "The arguments of a shared draw cannot differ from place to place."
                    raise InputError(
                        f"{cause} Remove `shared` in {node.label.place.split(':')[0]}."
                    )
    for index, site in enumerate(settings.record.probes):
        with placed("record", "probes", index):
            site_index(site, grid)
