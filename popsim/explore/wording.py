"""What a slider changes, in words."""

from popsim.errors import KeyPath
from popsim.spec.experiment import Experiment

# By the last part of a key. {} is the variable, the kernel or the event that it belongs to.
OF_A_START = {
    "value": "{} at the start",
    "width": "width of the starting patch of {}",
    "center": "centre of the starting patch of {}",
    "low": "least {} at the start",
    "high": "greatest {} at the start",
}
OF_A_KERNEL = {
    "scale": "distance scale",
    "u": "squared distance scale",
    "sd": "spread",
    "mean": "mean distance",
    "meanlog": "mean of the log distance",
    "sdlog": "spread of the log distance",
    "radius": "longest jump",
    "shape": "shape",
    "df": "thinness of the tail",
    "p": "thinness of the tail",
    "fraction": "share that moves",
    "shift": "drift",
    "aspect": "elongation",
    "angle": "direction",
}
OF_AN_EVENT = {
    "multiply": "{} multiplied in event {} by",
    "add": "{} added in event {}",
    "set": "{} after event {}",
}
OTHERS: dict[KeyPath, str] = {
    ("steps",): "number of steps",
    ("seed",): "random seed",
    ("dt",): "time between steps",
    ("floor",): "density that counts as none",
    ("space", "dx"): "size of a cell",
    ("space", "cells"): "number of cells",
}
DIRECTIONS = {0: " along x", 1: " along y"}


def in_words(experiment: Experiment, path: KeyPath) -> str:
    """Empty where the spec's own name is all that there is to say."""
    wording = {"params": _parameter, "initial": _start, "dispersal": _kernel, "events": _event}
    if path[0] in wording:
        return wording[str(path[0])](experiment, path[1:])
    return OTHERS.get(path, "")


def _parameter(experiment: Experiment, path: KeyPath) -> str:
    name, entry = str(path[0]), path[1:]
    about, over = experiment.model.declaration.params[name].about, experiment.model.over(name)
    classes = [
        each.label(part) if isinstance(part, int) else part
        for each, part in zip(filter(None, over), entry, strict=False)
    ]
    if not classes or "classes" in entry:  # the value of a land-cover code
        return about
    which = f"from {classes[1]} to {classes[0]}" if classes[1:] else f"of {classes[0]}"
    return f"{about or name}, {which}"


def _start(experiment: Experiment, path: KeyPath) -> str:
    variable, rest = str(path[0]), path[1:]
    classes = experiment.model.over(variable).classes
    if classes and rest and rest[0] not in OF_A_START:
        variable += f"[{classes.label(rest[0]) if isinstance(rest[0], int) else rest[0]}]"
        rest = rest[1:]
    key, direction = _with_direction(rest or ("value",))
    return OF_A_START.get(key, "").format(variable) + direction


def _kernel(experiment: Experiment, path: KeyPath) -> str:
    key, direction = _with_direction(path)
    part = f", part {int(path[2]) + 1}" if path[1] == "parts" else ""
    return f"dispersal of {path[0]}{part}: {OF_A_KERNEL.get(key, key)}{direction}"


def _event(experiment: Experiment, path: KeyPath) -> str:
    number, key = int(path[0]) + 1, str(path[1])
    if key == "at":
        return f"step of event {number}"
    return OF_AN_EVENT[key].format(path[2], number) if key in OF_AN_EVENT else ""


def _with_direction(path: KeyPath) -> tuple[str, str]:
    """The last key; and words for the axis, if its value is a pair [x, y]."""
    if isinstance(path[-1], int) and path[1:]:
        return str(path[-2]), DIRECTIONS.get(path[-1], "")
    return str(path[-1]), ""
