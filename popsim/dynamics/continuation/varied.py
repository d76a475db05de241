"""The key that `bifurcations` varies, and the experiment at each of its values."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from popsim.dynamics.conservation import at_start_totals
from popsim.dynamics.continuation.arclength import ParameterAxis
from popsim.dynamics.continuation.branches import OFF_CENTRE, slices
from popsim.dynamics.system import LocalSystem
from popsim.errors import InputError, KeyPath, dotted
from popsim.spec.experiment import Experiment
from popsim.spec.landscape import is_auto
from popsim.spec.vary import find_key, promoted, vary
from popsim.validation import entries, plain

AT = ("metrics", "bifurcations")
OF_THE_RULE = ("params", "define", "space", "dispersal")
NARROWEST = 1e-7  # a range, relative to its ends


@dataclass(frozen=True, eq=False)
class Varied:
    experiment: Experiment
    path: KeyPath
    axis: ParameterAxis
    written: str  # the key as messages name it

    def at(self, value: float) -> Experiment:
        return vary(self.experiment, {self.path: float(value)})

    def described(self, place: float) -> str:
        """A place on the axis in a message, such as `params.r = 2.5`."""
        return f"{self.written} = {self.axis.value(place):.6g}"

    def local_system(self) -> LocalSystem:
        """The model without space, at its start's totals. It may not depend on this key at all."""
        named = len(self.path) == 2 and self.path[0] in ("params", "define")
        system = LocalSystem.of(self.experiment, str(self.path[1]) if named else None)
        return at_start_totals(system, self.experiment, self.axis.value(slices(3)).tolist())


def check_bifurcations(experiment: Experiment) -> None:
    """Raise `InputError` unless the options of `bifurcations`, if any, can be acted on."""
    if experiment.settings.metrics.bifurcations:
        varied(experiment)


def varied(experiment: Experiment) -> Varied:
    options = experiment.settings.metrics.bifurcations
    if options.spatial and not experiment.grid.shape:
        cause = "needs a grid, and this run has `space: none`. Give a space, or remove it."
        raise InputError(cause, (*AT, "spatial"))
    if options.spatial and is_auto(experiment.settings.space):
        cause = "needs a habitat of known size, not `extent: auto`. Give the extent."
        raise InputError(cause, (*AT, "spatial"))
    path, usual = _key(experiment, options.vary, options.spatial)
    (low, high), written = options.range, dotted(path)
    if high - low < NARROWEST * max(abs(low), abs(high)) or not math.isfinite(high - low):
        raise InputError("is too narrow or too wide to divide. Change it.", (*AT, "range"))
    ends = [_tried(experiment, path, end, "range", f"reaches {end:g}") for end in (low, high)]
    if _has_classes(experiment, path):
        name = next(n for i in itertools.count() if (n := f"varied_{i}") not in experiment.names)
        experiment, path = promoted(experiment, path, low, name), ("define", name)
    if options.spatial and any(end.grid != experiment.grid for end in ends):
        experiment = _with_fixed_cells(experiment, ends)
    between = low + OFF_CENTRE * (high - low)
    middle = _tried(experiment, path, between, "vary", "must be able to change smoothly")
    if options.spatial and middle.grid.shape != vary(experiment, {path: high}).grid.shape:
        cause = "changes the number of cells. Vary both sides of the habitat in proportion."
        raise InputError(cause, (*AT, "vary"))
    return Varied(experiment, path, ParameterAxis.over(low, high, usual), written)


def _key(experiment: Experiment, key: str, spatial: bool) -> tuple[KeyPath, float]:
    """The key's path, and its value in the spec (0 if that is not one number)."""
    at = (*AT, "vary")
    try:
        path = find_key(experiment, key)
    except InputError as error:
        raise InputError(f"cannot be used: {dotted(error.at)} {error.cause}", at) from None
    if _has_classes(experiment, path):
        return path, 0
    if len(path) == 2 and path[0] in ("params", "define"):
        value = experiment.quantities.values.get(str(path[1]), 0)
        return path, float(np.ravel(value)[0]) if np.size(value) == 1 else 0
    written: Any = dict(entries(plain(experiment.settings))).get(path)
    is_number = isinstance(written, int | float) and not isinstance(written, bool)
    if not is_number and not (isinstance(written, str) and written in experiment.trees):
        raise InputError(
            f"must name a number, and {dotted(path)} is not one. Name a parameter.", at
        )
    if path[0] not in OF_THE_RULE or path[:2] in (("space", "dx"), ("space", "cells")):
        cause = f"names {dotted(path)}, which is no part of the model. Name a parameter."
        raise InputError(cause, at)
    if not spatial:
        cause = f"names {dotted(path)}, which the local model lacks. Add `spatial: true`."
        raise InputError(cause, at)
    return path, float(written) if is_number else 0


def _has_classes(experiment: Experiment, path: KeyPath) -> bool:
    return len(path) > 1 and path[0] in ("params", "define") and path[1] in experiment.overs


def _tried(experiment: Experiment, path: KeyPath, value: float, key: str, lead: str) -> Experiment:
    try:
        return vary(experiment, {path: float(value)})
    except InputError as error:
        raise InputError(f"{lead}, but {dotted(error.at)} {error.cause}", (*AT, key)) from None


def _with_fixed_cells(experiment: Experiment, ends: list[Experiment]) -> Experiment:
    """As many cells as the largest habitat has, so that a length stretches them smoothly."""
    if experiment.grid.lattice:
        return experiment
    return vary(experiment, {("space", "cells"): max(end.grid.shape[-1] for end in ends)})
