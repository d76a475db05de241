"""A spec laid over its model's defaults, and overrides laid over both."""

import copy
import difflib
import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from popsim.errors import InputError, KeyPath, dotted, placed
from popsim.formats.names import fold, match_name, suggestion
from popsim.formats.yaml.document import Document, parse_document
from popsim.models.library import builtin_names, builtin_text, zoo_names
from popsim.models.model import Model, build_model
from popsim.models.schema import TABLE_KEYS, Declaration
from popsim.space.classes import ClassSet
from popsim.spec.metrics import Metrics, metric_names
from popsim.spec.settings import Record, Settings, Space
from popsim.spec.source import Source
from popsim.validation import entries, plain, respelled, shown, validate

# Giving one of these keys of `space` drops the inherited keys that it contradicts.
EXCLUDES = {
    "shape": ("extent", "dx", "cells"),
    "extent": ("shape", "neighbourhood"),
    "crs": ("shape",),
    "dx": ("cells",),
    "cells": ("dx",),
}
SECTION_KEYS = {"space": Space.keys(), "record": Record.keys(), "metrics": Metrics.keys()}
NAMES_FOR_LENGTH = {"duration", "times", "t_end", "t_max", "tmax", "days", "years", "generations"}
MODEL_SUFFIXES = (".yaml", ".yml", ".json")


@dataclass(frozen=True)
class Merged:
    model: Model
    settings: Settings
    given: frozenset[KeyPath]  # the keys, two deep, that the user wrote rather than inherited


def merge(source: Source) -> Merged:
    try:
        return _merged(source)
    except InputError as error:
        raise _better_advised(error) from None


def _better_advised(error: InputError) -> InputError:
    """A key that is unknown where it stands may be right at another depth, or by another name."""
    fault, _, advice = error.cause.partition(". ")
    if not (error.at and fault.startswith("is not a")):
        return error
    if len(error.at) == 1 and fold(str(error.at[0])) in NAMES_FOR_LENGTH:
        advice = "A run's length is `steps`, and in continuous time `steps` times `dt`."
    elif advice.startswith("Choose from") and (homes := _homes(error.at)):
        advice = f"It belongs {' or '.join(homes)}: check its indent."
    else:
        return error
    return InputError(f"{fault}. {advice}", error.at, error.where)


def _homes(misplaced: KeyPath) -> list[str]:
    key, sections = misplaced[-1], {"model": Declaration.keys(), **SECTION_KEYS}
    if misplaced[1:]:
        return ["at the top of a spec"] * (key in Settings.keys())  # noqa: SIM118
    return [f"under `{section}`" for section, keys in sections.items() if key in keys]


def _merged(source: Source) -> Merged:
    if not isinstance(source.document.data, dict):
        raise InputError("A spec is a mapping that names a model, such as `model: ide_allee`.")
    if "model" not in map(str.lower, source.document.data) and _is_declaration(source.document):
        raise InputError("This is a model, not a spec. Write a spec with `model: PATH_TO_IT`.")
    written = respelled(source.document.data, Settings.keys(), "a known key")
    reference, folder = written.pop("model", None), source.folder
    overrides = []
    for override in source.overrides:
        if match_name(override.key, ["model"]):
            reference, folder = override.value, override.folder
        else:
            overrides.append(override)
    model, defaults = source.inputs.remembered(
        "model", repr((reference, folder)), lambda: load_model(reference, folder, source)
    )

    def laid_over_defaults() -> tuple[dict[str, Any], frozenset[KeyPath]]:
        data, own = copy.deepcopy(defaults), _checked(written, model, source.folder)
        return data, frozenset().union(*(_assign(data, (key,), own[key]) for key in own))

    # Once for all the points of a sweep.
    identity = repr((reference, folder, written, source.folder))
    data, given = source.inputs.remembered("spec", identity, laid_over_defaults)
    data = copy.deepcopy(data)
    for override in overrides:
        with placed(where=override.where):
            given |= _assign(data, key_path(override.key, data, model), override.value)
        if override.folder:
            data = _checked(data, model, override.folder)
    return Merged(model, validate(Settings, data, model=model, folder=""), given)


def key_path(key: str, data: dict[str, Any], model: Model) -> KeyPath:
    """The path that a dotted key or a bare name means, spelled as `data` spells it."""
    parts = _parts(key, data, model)
    if not all(parts):
        raise InputError(f"{shown(key)} is not a key. Write, say, params.r or space.dx.")
    with placed(parts[0]):
        parts[:1] = _first_part(parts[0], data)
    if parts[0] == "model" and len(parts) > 1:
        raise InputError("can only be replaced whole. Change the declaration itself.", ("model",))
    path: list[str | int] = []
    value: Any = data
    for part in parts:
        step: str | int
        if classes := _classes_under(tuple(path), value, part, model):
            with placed(*path):
                index = classes.position(part)
            part = str(index) if isinstance(value, list) else classes.key_in(value or (), index)
        if isinstance(value, list):
            if part not in map(str, range(len(value))):
                count = f"It has {len(value)}, counted from 0."
                raise InputError(f"has no item {shown(part)}. {count}", tuple(path))
            step = int(part)
            value = value[step]
        elif isinstance(value, dict) or value in (None, "none", False):
            value = value if isinstance(value, dict) else {}
            known = SECTION_KEYS.get(dotted(tuple(path)), value)
            with placed(*path, part):
                step = match_name(part, known) or part
            value = value.get(step)
        else:
            raise InputError(f"is {shown(value)}, which has no {part}. Set it whole.", tuple(path))
        path.append(step)
    return tuple(path)


def _parts(key: str, data: dict[str, Any], model: Model) -> list[str]:
    """What stands between its dots, except those within a class's name, such as St. Ives or 0.5,
    or within a key that a fit lists."""
    names = [name for classes in model.sets.values() for name in classes.names if "." in name]
    if key.startswith("fit.") and isinstance(fit := data.get("fit"), dict):
        names = [name for listed in fit.values() if isinstance(listed, dict) for name in listed]
    longest_first = sorted((name for name in names if name in key), key=len, reverse=True)
    part = "|".join([*map(re.escape, longest_first), "[^.]*"])
    return [found.strip() for found in re.findall(rf"\.({part})(?=\.|\Z)", f".{key}")]


def _classes_under(path: KeyPath, value: Any, part: str, model: Model) -> ClassSet | None:
    """The set of which `part` names a class, if `value` is given by class."""
    sets: tuple[ClassSet | None, ...] = ()
    if path[:1] == ("events",):
        sets = model.over(str(path[3]))[:1] if len(path) == 4 else ()
    elif len(path) > 1 and path[0] in ("params", "initial", "history"):
        sets = model.over(str(path[1]))[len(path) - 2 :]
    is_key = fold(part) in TABLE_KEYS or (isinstance(value, dict) and "shape" in value)
    by_class = sets and (value is None or isinstance(value, list | dict))
    return sets[0] if by_class and not is_key else None


def _first_part(written: str, data: dict[str, Any]) -> list[str]:
    meanings = {key: [key] for key in Settings.keys()}  # noqa: SIM118
    if "fit" not in data and "fit" in map(fold, [*data.get("params", {}), *data.get("define", {})]):
        del meanings["fit"]  # the newer name gives way
    for section in ("params", "define"):
        for name in data.get(section, {}):
            if name == written and name in meanings and name != section:
                raise InputError(f"is also a key of every spec. Write {section}.{name}.")
            meanings.setdefault(name, [section, name])
    found = match_name(written, meanings)
    if found is None:
        settings = {key: value for key, value in data.items() if key not in ("fit", "sweep")}
        deeper = [dotted(path) for path, _ in entries(settings) if path[-1:] == (written,)]
        advice = f"Did you mean {deeper[0]}?" if deeper else suggestion(written, meanings)
        raise InputError(f"is not a parameter or a key. {advice}")
    return meanings[found]


def _assign(data: dict[str, Any], path: KeyPath, value: Any) -> set[KeyPath]:
    """Sections merge, and so do a metric's options. Anything deeper is replaced whole."""
    if path == ("metrics",):
        value = metric_names(value)
    parent: Any = data
    for step in path[:-1]:
        if isinstance(parent, dict) and not isinstance(parent.get(step), dict | list):
            parent[step] = {}
        parent = parent[step]
    last = path[-1]
    old = parent.get(last) if isinstance(parent, dict) else None
    merges = (len(path) == 1 and last != "sweep") or (len(path) == 2 and path[0] == "metrics")
    if merges and isinstance(value, dict):
        if not isinstance(old, dict):
            old = parent[last] = {}
        known: Collection[str] = SECTION_KEYS.get(dotted(path), () if last == "define" else old)
        keys = [(match_name(key, known) or key) for key in value]
        if path == ("space",):
            for dropped in {d for key in keys for d in EXCLUDES.get(key, ())}:
                old.pop(dropped, None)
            old.update(zip(keys, value.values(), strict=True))
        else:
            for key, item in zip(keys, value.values(), strict=True):
                _assign(data, (*path, key), item)
        return {path[:1], *((*path, key)[:2] for key in keys)}
    if path[:-1] == ("space",):
        for dropped in EXCLUDES.get(str(last), ()):
            parent.pop(dropped, None)
    parent[last] = copy.deepcopy(value)
    return {path[:1], path[:2]}


def _checked(data: Any, model: Model, folder: str) -> dict[str, Any]:
    """The same keys in their proper spelling, with short forms and paths written out."""
    checked = plain(validate(Settings, data, model=model, folder=folder), only_given=True)
    if "metrics" in checked:
        checked["metrics"] = {k: False if v is None else v for k, v in checked["metrics"].items()}
    return checked


def _is_declaration(document: Document) -> bool:
    return any(key in document.data for key in ("next", "rate", "rules"))


def load_model(reference: Any, folder: str, source: Source) -> tuple[Model, dict[str, Any]]:
    """The model that a spec names or declares, and the experiment that it defaults to."""
    if isinstance(reference, dict):
        try:
            return _with_defaults(reference, "model", folder, source)
        except InputError as error:
            cause = error.cause if error.at else f"is incomplete. {error.cause}"
            raise InputError(cause, ("model", *error.at)) from None
    if not isinstance(reference, str) or not reference.strip():
        names = ", ".join(builtin_names())
        raise InputError(f"must be a model file, a declaration or one of {names}.", ("model",))
    if name := match_name(reference, builtin_names()):
        document = parse_document(builtin_text(name), name)
    elif reference.lower().endswith(MODEL_SUFFIXES) or any(sign in reference for sign in "/\\"):
        path = os.path.join(folder, os.path.expanduser(reference))
        try:
            document = source.inputs.document(path)
        except InputError as error:
            if os.path.isfile(path):
                raise
            raise InputError(f"cannot be read. {error}", ("model",)) from None
        name, folder = os.path.splitext(os.path.basename(path))[0], os.path.dirname(path)
    elif name := match_name(reference, zoo_names()):
        cause = f"cannot be {name}, which is a whole spec in the zoo. Start from it: popsim init"
        raise InputError(f"{cause} {name} > {name}.yaml", ("model",))
    else:
        in_zoo = difflib.get_close_matches(reference[:100], zoo_names(), 1, cutoff=0.8)
        advice = suggestion(reference, [*builtin_names(), *in_zoo])
        cause = f"cannot be {shown(reference)}: it is not built in, nor a .yaml file. {advice}"
        raise InputError(cause, ("model",))
    try:
        return _with_defaults(document.data, name, folder, source)
    except InputError as error:
        raise document.locate(error) from None


def _with_defaults(
    declaration: Any, name: str, folder: str, source: Source
) -> tuple[Model, dict[str, Any]]:
    model = build_model(declaration, name, folder, source.inputs.columns)
    declared = model.declaration
    params = {name: parameter.default for name, parameter in declared.params.items()}
    defaults = _checked({"params": params, "dispersal": declared.dispersal}, model, folder)
    with placed("defaults"):
        for key, value in _checked(declared.defaults, model, folder).items():
            _assign(defaults, (key,), value)
    return model, defaults
