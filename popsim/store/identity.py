"""What a result is the result of, and how two such things differ."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from popsim.errors import KeyPath, dotted
from popsim.reading.text import excerpt
from popsim.spec.experiment import Experiment


@dataclass(frozen=True)
class Identity:
    kind: str  # run, sweep or shard
    spec: Mapping[str, Any]  # resolved
    input_hashes: Mapping[str, str]
    part: str = ""  # which shard

    def differences(self, earlier: Identity) -> list[str]:
        """A phrase for each, such as "params.r was 2 and is now 3"."""
        found = []
        if (self.kind, self.part) != (earlier.kind, earlier.part):
            before, now = (f"{it.kind} {it.part}".strip() for it in (earlier, self))
            found.append(f"it was a {before} and is now a {now}")
        found += _differences(earlier.spec, self.spec, ())
        hashes = earlier.input_hashes
        changed = [path for path, new in self.input_hashes.items() if hashes.get(path, new) != new]
        return found + [f"the contents of {path} have changed" for path in changed]


def identify_run(experiment: Experiment) -> Identity:
    return Identity("run", experiment.resolved(), dict(experiment.source.inputs.hashes))


def _differences(before: Any, now: Any, at: KeyPath) -> Iterator[str]:
    if isinstance(before, Mapping) and isinstance(now, Mapping):
        # These orders decide a sweep's axes, and the numbering of states and random draws.
        ordered = at in (("sweep",), ("model", "state"), ("model", "states"))
        if ordered and before.keys() == now.keys() and list(before) != list(now):
            yield f"the keys of {dotted(at)} are in another order"
        for key in {**before, **now}:
            yield from _differences(before.get(key), now.get(key), (*at, key))
    elif before != now:
        was, is_now = (
            "not set" if v is None else excerpt(json.dumps(v, ensure_ascii=False))
            for v in (before, now)
        )
        yield f"{dotted(at)} was {was} and is now {is_now}"
