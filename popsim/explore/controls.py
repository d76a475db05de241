"""Which numbers of a spec get a slider, and how far each slider goes."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from popsim.dynamics.autonomy import NotAnalysableError
from popsim.dynamics.system import LocalSystem
from popsim.equations.tree import labels, walk
from popsim.errors import InputError, KeyPath, dotted, placed
from popsim.explore.wording import in_words
from popsim.plot import rules
from popsim.plot.request import read_interval
from popsim.spec.experiment import Experiment
from popsim.spec.vary import find_key
from popsim.validation import entries, plain

TANGENT: KeyPath = ("tangent at",)  # not a key of the spec
SECTIONS = ("params", "define", "initial", "events", "dispersal")
SIGNED = ("add", "center", "shift", "meanlog", "angle")
POSITIVE = (
    "scale",
    "shape",
    "sd",
    "df",
    "radius",
    "width",
    "dx",
    "dt",
    "u",
    "p",
    "sdlog",
    "mean",
    "aspect",
)
COUNTED = {"band", "bands", "every", "until"}  # keys that have no slider
MOST_ENTRIES = 20  # of one list or matrix
WHOLE = ("at", "steps", "seed", "cells", "every", "until")


@dataclass(frozen=True)
class Control:
    path: KeyPath
    value: float
    low: float
    high: float
    step: float
    most: float = math.inf  # how far `high` may grow
    about: str = ""

    @property
    def name(self) -> str:
        return dotted(self.path[1:] if self.path[0] in ("params", "define") else self.path)

    @property
    def label(self) -> str:
        """In words. A parameter also has its name, which the equations use."""
        is_named = self.path[0] == "params" and not self.path[2:]
        return f"{self.about} ({self.name})" if self.about and is_named else self.about or self.name

    def widened(self) -> Control:
        high = min(self.high + (self.high - max(self.low, 0)), self.most)
        return replace(self, high=round(high / self.step) * self.step)


def controls(experiment: Experiment, ranges: Sequence[str] = ()) -> list[Control]:
    """Each of `ranges` is KEY=FROM:TO, which adds a slider or sets its ends."""
    settings = entries(plain(experiment.settings))
    numbers = {p: v for p, v in settings if isinstance(v, int | float) and not isinstance(v, bool)}
    paths = [path for section in SECTIONS for path in numbers if _slides(path, section)]
    paths += [("steps",), *[("seed",)] * (experiment.stochastic and numbers["seed",] < 1000)]
    # An entry of 0 is mostly no link at all, and a large table would bury the other sliders.
    listed = {path for path in paths if path[0] == "params" and path[2:]}
    counts = Counter(path[1] for path in listed if numbers[path])
    paths = [p for p in paths if p not in listed or (numbers[p] and counts[p[1]] <= MOST_ENTRIES)]
    found = {path: _control(experiment, path, numbers[path]) for path in paths}
    for written in ranges:
        where = f"--slider {written}"
        key, _, ends = written.partition("=")
        low, high = read_interval(ends, where)
        with placed(where=where):
            path = find_key(experiment, key)
        if path not in numbers:
            raise InputError("is not a number in this spec. Give it one first.", path, where)
        if not low <= numbers[path] <= high:
            raise InputError(f"is {numbers[path]:g}, outside that range. Add --set.", path, where)
        step = 1 if path[-1] in WHOLE else _step(high - low)
        found[path] = Control(path, numbers[path], low, high, step, high)
    movable = (control for control in found.values() if control.low < control.high)
    return [replace(control, about=in_words(experiment, control.path)) for control in movable]


def tangent(experiment: Experiment) -> list[Control]:
    """The slider that moves the tangent along the growth curve, if there is such a curve."""
    if any(map(experiment.model.over, experiment.model.variables)):
        return []
    frozen = rules.frozen_at(experiment, 0)
    try:
        start = float(LocalSystem.of(frozen).typical[0])
    except NotAnalysableError:
        return []
    high = 1.25 * max([start, *(float(state[0]) for state, _ in rules.rest_points(frozen))])
    return [Control(TANGENT, start, 0, float(f"{high:.3g}"), _step(high))]


def _slides(path: KeyPath, section: str) -> bool:
    """Not a site's indices, nor a mixture's weights, which must move together."""
    fixed = section == "initial" and "at" in path[2:], section == "dispersal" and "weight" in path
    return path[0] == section and not any(fixed) and COUNTED.isdisjoint(path[2:])


def _control(experiment: Experiment, path: KeyPath, value: float) -> Control:
    if path[0] in ("steps", "seed") or (path[0] == "events" and path[2:] == ("at",)):
        high = experiment.steps if path[0] == "events" else 4 * value
        return Control(path, value, 0, max(high, value, 10), 1)
    model, reach = experiment.model, 5 * abs(value) or 1
    least, most, positive = 0.0, math.inf, path[-1] in POSITIVE
    if path[0] == "params":
        declared = model.declaration.params[str(path[1])]
        if _is_a_time(experiment, str(path[1])):
            reach = max(experiment.steps * experiment.dt, value, 1)
        if declared.values:
            low, high = min(declared.values), max(declared.values)
            return Control(
                path, value, low, high, (high - low) / max(len(declared.values) - 1, 1), high
            )
        positive = declared.above is not None
        least = next(
            b for b in (declared.above, declared.min, -reach * (value <= 0)) if b is not None
        )
        most = math.inf if declared.max is None else declared.max
    elif value < 0 or not set(SIGNED).isdisjoint(path):
        least = -reach
    elif path[-1] == "fraction" or (path[0] == "initial" and model.form == "automaton"):
        most = 1
    elif path[0] == "initial" and path[-1] != "width":
        most = max(model.variables[str(path[1])].max or math.inf, value)
    high = most if most <= max(reach, 1) else max(reach, least + reach * (least >= reach))
    if high <= least:  # the lower bound leaves no room
        return Control(path, value, least, least, 1)
    step = _step(high - least)
    return Control(path, value, min(least + step * positive, value), high, step, most)


def _is_a_time(experiment: Experiment, parameter: str) -> bool:
    """Whether the model compares it with t, as in `t >= start`."""
    tests = (n for n in walk(experiment.model.expressions) if n.kind in ("<", "<=", ">", ">="))
    return any(set(labels([test])) == {"t", parameter} for test in tests)


def _step(span: float) -> float:
    """A round step, of which the span holds between 100 and 500."""
    power = 10.0 ** math.floor(math.log10(span / 100))
    return 5 * power if span / power > 500 else power
