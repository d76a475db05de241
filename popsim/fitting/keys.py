"""Keys of the spec that a fit gives new numbers, made quantities so that nothing is read again."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from popsim.equations.tree import name
from popsim.errors import InputError, KeyPath, dotted
from popsim.space.classes import ClassSet, with_all_axes
from popsim.spec.classes.structure import entries_name
from popsim.spec.experiment import Experiment
from popsim.spec.fit import SECTIONS
from popsim.spec.vary import find_key, promoted, quantity_at, written_at
from popsim.validation import entries


@dataclass(frozen=True)
class Key:
    written: str
    path: KeyPath
    name: str  # of its quantity
    value: float | None  # in the spec, if that is one number


def read_keys(
    experiment: Experiment, section: str, written: Iterable[str], known: Iterable[Key] = ()
) -> tuple[Experiment, list[Key]]:
    """Those under `fit.section`, and the experiment in which each is a plain number."""
    keys, earlier = list[Key](), {key.path: key for key in known}
    for text in written:
        at = ("fit", section, text)
        try:
            path = find_key(experiment, text)
        except InputError as error:
            new = " A new name, such as that of a standard deviation, goes under `define` first."
            raise InputError(f"{error.cause}{new * ('.' not in text)}", at) from None
        if any(path == key.path for key in keys):
            raise InputError(f"is {dotted(path)} a second time. Keep one.", at)
        if path in earlier:
            keys.append(Key(text, path, earlier[path].name, earlier[path].value))
            continue
        value = _value(experiment, path, at)
        experiment, quantity = _as_quantity(experiment, path, value, at)
        keys.append(Key(text, path, quantity, value))
    return experiment, keys


def _as_quantity(
    experiment: Experiment, path: KeyPath, value: float | None, at: KeyPath
) -> tuple[Experiment, str]:
    quantity = quantity_at(experiment, path)
    if not quantity and path[0] in SECTIONS and path[-1] not in experiment.grid_names:
        fresh = f"fitted_value_{len(experiment.settings.define)}"
        with contextlib.suppress(InputError):  # no place for an expression
            experiment, quantity = promoted(experiment, path, value or 0.0, fresh), fresh
    if not quantity:
        cause = "decides the grid or the steps, or is no number that can vary smoothly, so a fit"
        advice = "Fit each of a few values with --set, and compare them with `popsim show`."
        raise InputError(f"{cause} cannot change it. {advice}", at)
    return experiment.with_numbers({quantity: value or 0.0}), quantity


def _value(experiment: Experiment, path: KeyPath, at: KeyPath) -> float | None:
    """Refuses a key that holds more than one number."""
    written, quantities = written_at(experiment, path), experiment.quantities
    if isinstance(written, dict | list):
        inner = [key for key, item in entries(written, path) if isinstance(item, int | float)]
        advice = "Multiply it by a number of your own, under `define`."
        advice = f"Name one, as in {dotted(inner[0])}." if inner else advice
        raise InputError(f"is not one number. {advice}", at)
    if isinstance(written, int | float):
        return float(written)
    if written is None:
        return _entry_of_table(experiment, path) if path[0] == "params" else None
    is_quantity = len(path) == 2 and path[0] in ("params", "define")
    if not (tree := name(path[1]) if is_quantity else experiment.trees.get(written)):
        return None
    reads_state = not quantities.sources(tree).isdisjoint(experiment.model.variables)
    if reads_state or quantities.variation(tree) or experiment.over(tree):
        cause = f"is {written}, which is not one number."
        raise InputError(f"{cause} Name a number inside it under `define`, and use that.", at)
    return float(np.asarray(experiment.value(tree)).item())


def _entry_of_table(experiment: Experiment, path: KeyPath) -> float | None:
    """One that comes from a file, or is left out and so is 0."""
    parameter, *places = map(str, path[1:])
    sets = [classes for classes in experiment.model.over(parameter) if classes]
    table = experiment.quantities.values.get(entries_name(parameter))
    if table is None or len(places) != len(sets):
        return None
    to, origin = [*map(ClassSet.position, sets, places), 0][:2]
    return float(with_all_axes(table)[origin, to, 0, 0])
