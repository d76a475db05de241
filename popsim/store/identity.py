"""What a result is the result of, and how two such things differ."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import Any

import numpy as np

from popsim.errors import KeyPath, dotted
from popsim.formats.text import excerpt
from popsim.metrics.outcomes import Outcomes, objects
from popsim.spec.experiment import Experiment
from popsim.spec.fingerprints import Fingerprint, with_paths_moved
from popsim.system.files import path_from_any_system


@dataclass(frozen=True)
class Identity:
    """Input files count by their contents, and not by where they lie."""

    kind: str  # run, fit, sweep or shard
    spec: Mapping[str, Any]  # resolved
    input_hashes: Mapping[str, str]
    part: str = ""  # which shard
    sidecar_hashes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, kind: str, spec: Mapping[str, Any], inputs: Mapping[str, Fingerprint], part: str = ""
    ) -> Identity:
        hashes = {path: it.digest for path, it in inputs.items()}
        sidecars = {path: it.sidecars for path, it in inputs.items() if it.sidecars is not None}
        return cls(kind, spec, hashes, part, sidecars)

    @property
    def inputs(self) -> dict[str, Fingerprint]:
        return {
            path: Fingerprint(digest, self.sidecar_hashes.get(path))
            for path, digest in self.input_hashes.items()
        }

    def differences(self, earlier: Identity) -> list[str]:
        """A phrase for each, such as "params.r was 2 and is now 3"."""
        found, moves, inputs = [], self.moves_since(earlier), self.inputs
        if (self.kind, self.part) != (earlier.kind, earlier.part):
            before, now = (f"{it.kind} {it.part}".strip() for it in (earlier, self))
            found.append(f"it was a {before} and is now a {now}")
        changes = list(_differences(with_paths_moved(earlier.spec, moves), self.spec, ()))
        found += _once_each(changes)
        for old, was in earlier.inputs.items():
            if (path := moves.get(old, old)) in inputs:
                found += inputs[path].changes(was, path)
        return found

    def moves_since(self, earlier: Identity) -> dict[str, str]:
        """The path now of each input that had another: one with its contents, or else its name."""
        by_digest, by_name = defaultdict(list), defaultdict(list)
        for path, digest in self.input_hashes.items():
            if path not in earlier.input_hashes:
                by_digest[digest].append(path)
                by_name[path_from_any_system(path).name].append(path)
        moves = {}
        for old, digest in earlier.input_hashes.items():
            paths = by_digest[digest] or by_name[path_from_any_system(old).name]
            if paths and old not in self.input_hashes:
                moves[old] = max(paths, key=lambda path: _shared_ending(old, path))
        return moves

    def whole(self) -> Identity:
        """The sweep of which this is a shard."""
        return replace(self, kind="sweep", part="")

    def moved(self, moves: Mapping[str, str]) -> Identity:
        inputs = {moves.get(path, path): it for path, it in self.inputs.items()}
        return Identity.of(self.kind, with_paths_moved(self.spec, moves), inputs, self.part)


def identify_run(experiment: Experiment) -> Identity:
    return Identity.of("run", experiment.resolved(), experiment.source.inputs.fingerprints)


def moved_outcomes(outcomes: Outcomes, moves: Mapping[str, str]) -> Outcomes:
    """Runs that were made elsewhere, naming their input files as the runs made here do."""
    params, points = (moved_columns(it, moves) for it in (outcomes.params, outcomes.points))
    return replace(outcomes, params=params, points=points)


def moved_columns(
    columns: Mapping[str, np.ndarray], moves: Mapping[str, str]
) -> dict[str, np.ndarray]:
    texts = {key: c.tolist() for key, c in columns.items() if moves and c.dtype == object}
    return {**columns, **{key: objects(with_paths_moved(c, moves)) for key, c in texts.items()}}


def _shared_ending(first: str, second: str) -> int:
    """How many of their last parts two paths have in common."""
    pairs = zip(*(reversed(path_from_any_system(it).parts) for it in (first, second)), strict=False)
    return sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


def _once_each(changes: list[str]) -> Iterator[str]:
    """A changed default of the model changes the value in use too, which is enough to name."""
    for change in changes:
        in_use = change.removeprefix("model.").replace(".default was ", " was ", 1)
        if in_use == change or in_use not in changes:
            yield change


def _differences(before: Any, now: Any, at: KeyPath) -> Iterator[str]:
    if isinstance(before, Mapping) and isinstance(now, Mapping):
        # These orders decide a sweep's axes, and the numbering of states and random draws.
        ordered = at in (("sweep",), ("model", "state"), ("model", "states"))
        if ordered and before.keys() == now.keys() and list(before) != list(now):
            yield f"the keys of {dotted(at)} are in another order"
        for key in {**before, **now}:
            yield from _differences(before.get(key), now.get(key), (*at, key))
    elif before != now:
        texts = (excerpt(json.dumps(value, ensure_ascii=False)) for value in (before, now))
        was, is_now = ("not set" if text == "null" else text for text in texts)
        yield f"{dotted(at)} was {was} and is now {is_now}"
