"""The spec and the experiment at one point of a result, from the spec that its file holds."""

from __future__ import annotations

import copy
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from popsim.errors import log
from popsim.spec.fingerprints import with_paths_moved

if TYPE_CHECKING:
    from popsim.spec.experiment import Experiment


def spec_at(path: str, stored: Mapping[str, Any], point: Mapping[str, Any]) -> Mapping[str, Any]:
    """Numbers are put in their places, which needs none of the spec's input files."""
    unresolved = "defaults" in stored["model"] or "metrics" not in stored or "model" in point
    if unresolved or any(not isinstance(v, int | float) and "." not in k for k, v in point.items()):
        return experiment_at(path, point).resolved()
    spec = copy.deepcopy(dict(stored)) if point else stored
    for key, value in point.items():
        *parents, last = key.split(".")
        section: Any = spec
        try:
            for parent in parents:
                section = section[int(parent) if isinstance(section, list) else parent]
            section[int(last) if isinstance(section, list) else last] = value
        except (KeyError, TypeError, ValueError):  # the key brings a section with it
            return experiment_at(path, point).resolved()
    return spec


def experiment_at(path: str, point: Mapping[str, Any]) -> Experiment:
    """Refuses if a map or table has changed since the run."""
    from popsim.loading import load_source, read_source
    from popsim.spec.vary import find_key, vary

    level = log.level
    log.setLevel(max(level, logging.WARNING))  # what the run itself has said of its inputs
    try:
        experiment = load_source(read_source(Path(path)))
    finally:
        log.setLevel(level)
    point = with_paths_moved(point, experiment.source.inputs.moves)
    changes = {find_key(experiment, key): value for key, value in point.items()}
    # Results know a swept model by its name, and only the spec has its declaration.
    for model in experiment.settings.sweep.get("model", ()):
        if isinstance(model, dict) and model.get("name") == point.get("model"):
            changes["model",] = model
    return vary(experiment, changes) if changes else experiment
