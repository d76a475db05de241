"""The numbers that a sensitivity is taken to, and the experiment with one of them changed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from popsim.equations.functions import STEPWISE
from popsim.equations.tree import walk
from popsim.errors import InputError, dotted, placed
from popsim.space.classes import with_all_axes
from popsim.spec.classes.structure import entries_name
from popsim.spec.experiment import Experiment
from popsim.spec.starts import keyed
from popsim.spec.vary import find_key, vary
from popsim.validation import entries, plain


@dataclass(frozen=True, eq=False)
class Target:
    """A single number, or the entries of a list or a matrix that never change."""

    written: str
    path: tuple[Any, ...]
    quantity: str | None  # by which the equations know its numbers, unless it is another key
    values: np.ndarray  # with the axes (to, from), as far as it has them

    @property
    def indices(self) -> list[tuple[int, ...]]:
        return list(map(tuple, np.argwhere(self.values).tolist())) if self.values.ndim else [()]

    def arranged(self, array: np.ndarray) -> np.ndarray:
        """From the axes of `space.classes` to those of `values`."""
        return with_all_axes(array)[..., 0, 0].T.reshape(self.values.shape)

    def changed(self, experiment: Experiment, index: tuple[int, ...], value: float) -> Experiment:
        """Raises InputError if it may not have that value."""
        if not index:
            return vary(experiment, {self.path: value})
        key = self.path[1]
        if self.quantity == key:  # an expression, which has to be written out
            values = self.values.copy()
            values[index] = value
            return vary(experiment, {self.path: values.tolist()})
        written, path = experiment.settings.params[key], self.path
        for classes, position in zip(filter(None, experiment.overs[key]), index, strict=True):
            items = dict(keyed(written)) if isinstance(written, list | dict) else {}
            path += (position if isinstance(written, list) else classes.key_in(items, position),)
            written = items.get(path[-1])
        return vary(experiment, {path: value})


def parameters(experiment: Experiment) -> list[Target]:
    """Those that the metric names. By default all of `params` that are, or hold, fixed numbers."""
    wanted, found = experiment.settings.metrics.sensitivity.to, []
    for index, written in enumerate(wanted or ()):
        with placed("metrics", "sensitivity", "to", index):
            try:
                path = find_key(experiment, written)
            except InputError as error:
                raise InputError(f"names no key: {error}") from None
            if (parameter := _at(experiment, path)) is None:
                raise InputError(
                    f"names {written}, which is no fixed number, list or matrix. Name the numbers "
                    "that it is made from, under `define`."
                )
        found.append(parameter)
    if wanted is None:
        found = list(
            filter(None, (_at(experiment, ("params", k)) for k in experiment.settings.params))
        )
    return list({parameter.path: parameter for parameter in found}.values())


def cut_offs(experiment: Experiment) -> dict[str | None, str]:
    """The names that are compared or rounded with a class, a place or a step; and with which."""
    model, quantities = experiment.model, experiment.quantities
    columns = [
        f"{key}.{column}" for key, classes in model.sets.items() for column in classes.columns
    ]
    axes = [*model.sets, *columns, *quantities.fields, *["t"] * (model.form != "flow")]
    trees = [*model.expressions, *quantities.formulas.values(), *experiment.trees.values()]
    found: dict[str | None, str] = {}
    for node in walk(trees):
        if node.kind in STEPWISE:
            names = quantities.sources(node)
            found |= {name: axis for axis in axes if axis in names for name in names}
    return found


def _at(experiment: Experiment, path: tuple[Any, ...]) -> Target | None:
    values = experiment.quantities.values
    if len(path) != 2 or path[0] not in ("params", "define"):
        given: Any = dict(entries(plain(experiment.settings))).get(path)
        is_number = isinstance(given, int | float) and not isinstance(given, bool)
        return Target(dotted(path), path, None, np.array(float(given))) if is_number else None
    key = path[1]
    quantity = entries_name(key) if entries_name(key) in values else key
    if quantity not in values or quantity in experiment.quantities.fields:
        return None
    value, over = with_all_axes(values[quantity]), experiment.overs.get(key)
    if value[0, 0].size > 1 or (over and not over.classes):
        return None
    shape = over.shape[::-1] if over else ()
    return Target(key, path, quantity, value[..., 0, 0].T.reshape(shape))
