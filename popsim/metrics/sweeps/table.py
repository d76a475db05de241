"""A sweep's outcomes, together with the axes that they lie on."""

import json
import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from popsim.formats.text import excerpt
from popsim.metrics.outcomes import Outcomes

POINT, REPLICATE = "point", "replicate"
LABELS = "labels."  # begins the key of a column that only names the points


@dataclass(frozen=True)
class Dimension:
    """A key of a grid; or `point`, with all the keys of a list or sample; or `replicate`."""

    name: str
    size: int
    coordinates: Mapping[str, str]  # each swept key's and label's name in the result file

    @property
    def swept_keys(self) -> list[str]:
        return [key for key in self.coordinates if not key.startswith(LABELS)]


@dataclass(frozen=True)
class SweepTable:
    """Runs fill the dimensions in order, the last fastest."""

    whole: tuple[Dimension, ...]  # of the sweep
    outcomes: Outcomes
    is_shard: bool = False
    first: int = 0  # the number of a shard's first run

    @cached_property
    def dimensions(self) -> tuple[Dimension, ...]:
        """A shard is laid out like a list of points, with one entry a run."""
        keys = {key: name for axis in self.whole for key, name in axis.coordinates.items()}
        return (Dimension(POINT, len(self.outcomes), keys),) if self.is_shard else self.whole

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(dimension.size for dimension in self.dimensions)

    @property
    def replicates(self) -> int:
        return next((d.size for d in self.dimensions if d.name == REPLICATE), 1)

    @property
    def drawn(self) -> list[str]:
        """The keys that take a draw of a fit's estimates in each replicate."""
        return [key for d in self.dimensions if d.name == REPLICATE for key in d.coordinates]

    def stride(self, axis: int) -> int:
        return math.prod(self.shape[axis + 1 :])

    def along(self, axis: int, key: str) -> np.ndarray:
        """The values that a swept key takes along its axis."""
        return self.outcomes.points[key][:: self.stride(axis)][: self.shape[axis]]

    def point(self, run: int) -> dict[str, Any]:
        return {k: column[run : run + 1].tolist()[0] for k, column in self.outcomes.points.items()}


def coordinate_names(keys: Sequence[str], taken: Collection[str]) -> dict[str, str]:
    """Each key's last part; or more of it, where that is a number or would clash."""
    parts = {key: [re.sub(r"\W", "_", part) for part in _parts(key)] for key in keys}
    lengths = dict.fromkeys(keys, 1)
    while True:
        # A key that is too short even whole is padded, as in swept_steps.
        names = {k: "_".join((["swept"] * n + parts[k])[-n:]) for k, n in lengths.items()}
        counts = Counter(names.values())
        unfit = [k for k, n in names.items() if counts[n] > 1 or n in taken or n[0].isdigit()]
        if not unfit:
            return names
        longer = [key for key in unfit if lengths[key] < len(parts[key])]
        for key in longer or unfit[-1:]:
            lengths[key] += 1


def _parts(key: str) -> list[str]:
    return key.split(".", 1 if key.startswith(LABELS) else -1)


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def described(point: Mapping[str, Any]) -> str:
    """A point in a message, as in "r = 2, space.dx = 0.1"."""
    return ", ".join(
        f"{key.removeprefix('params.').removeprefix(LABELS)} = "
        + (f"{value:.10g}" if isinstance(value, float) else excerpt(as_text(value)))
        for key, value in point.items()
    )
