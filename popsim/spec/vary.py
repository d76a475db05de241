"""The same experiment with some keys changed, for sweeps and searches."""

import functools
import operator
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from popsim.errors import InputError, KeyPath, dotted
from popsim.formats.names import suggestion
from popsim.spec.constraints import check
from popsim.spec.experiment import Experiment
from popsim.spec.layers.sections import File
from popsim.spec.merge import key_path
from popsim.spec.quantities import SPACE
from popsim.spec.resolve import resolve
from popsim.spec.source import Override
from popsim.validation import plain


def find_key(experiment: Experiment, key: str) -> KeyPath:
    """The path that a dotted key or a bare name means in this experiment."""
    data = plain(experiment.settings)
    path = key_path(key, data, experiment.model)
    if path[0] == "fit":
        raise InputError("describes a fit, and no run depends on it. Name another key.", path)
    if len(path) == 2 and path[0] in ("params", "define") and path[1] not in data[path[0]]:
        raise InputError(f"does not exist. {suggestion(str(path[1]), data[path[0]])}", path)
    return path


def overlap(one: KeyPath, other: KeyPath) -> bool:
    """Whether they are the same key, or one holds the other."""
    return one[: len(other)] == other[: len(one)]


def written_at(experiment: Experiment, path: KeyPath) -> Any:
    """What the spec has under a key that `find_key` gave; None if that is left out."""
    written: Any = plain(experiment.settings)
    try:
        return functools.reduce(operator.getitem, path, written)
    except (KeyError, TypeError):
        return None


def quantity_at(experiment: Experiment, path: KeyPath) -> str | None:
    """The quantity's name, if a number can be put at `path` without reading the spec again."""
    if len(path) != 2 or path[0] not in ("params", "define") or path[1] in experiment.grid_names:
        return None
    # A map may also decide the grid and the habitat, and classes decide what equations mean.
    is_more = (
        isinstance(getattr(experiment.settings, str(path[0])).get(path[1]), File)
        or path[1] in experiment.overs
    )
    return None if is_more else str(path[1])


def vary(experiment: Experiment, changes: Mapping[KeyPath, Any]) -> Experiment:
    """One checked run."""
    numbers: dict[str, float] = {}
    others = []
    for path, value in changes.items():
        quantity = quantity_at(experiment, path)
        if quantity and isinstance(value, int | float) and not isinstance(value, bool):
            numbers[quantity] = float(value)
        else:
            others.append(Override(dotted(path), value))
    if not others:
        return with_checked_numbers(experiment, numbers, experiment.replicates)
    numbers = {**experiment.changes, **numbers}
    earlier = [Override(dotted(experiment.key_of(k)), float(v)) for k, v in numbers.items()]
    seed = Override("seed", experiment.settings.seed)
    source = experiment.source.changed(*[seed] * experiment.seed_was_drawn, *earlier, *others)
    return replace(resolve(source), replicates=experiment.replicates)


def promoted(experiment: Experiment, path: KeyPath, value: float, name: str) -> Experiment:
    """With a new `define` name at `path`, so that its number can change as a parameter's does."""
    seed = Override("seed", experiment.settings.seed)
    changes = seed, Override(f"define.{name}", value), Override(dotted(path), name)
    renamed = resolve(experiment.source.changed(*changes))
    return renamed.with_numbers(experiment.changes, experiment.replicates)


def with_checked_numbers(
    experiment: Experiment, numbers: Mapping[str, Any], replicates: Iterable[int] | np.ndarray
) -> Experiment:
    """New numbers for names that `quantity_at` gave: floats, or arrays with a value a member.

    Any experiment can be checked this way, many points at once; not every one can then be
    run as a batch. For the others, run each `select(member)`.
    """
    changed = experiment.with_numbers(numbers, np.asarray(replicates))
    sources, variation = changed.quantities.sources, changed.quantities.variation
    touched = [c for c in changed.constraints if not sources(c.tree).isdisjoint(numbers)]
    formulas = changed.quantities.formulas.values()
    spatial = any(SPACE in variation(tree) for tree in (*formulas, *(c.tree for c in touched)))
    with experiment.source.locating():
        # Members and cells cannot share one array.
        for part in map(changed.select, range(changed.members)) if spatial else changed.batches():
            check(part, touched)
    return changed
