"""The keys under `fit`. `popsim.fitting` reads the data, and gives the rest its meaning."""

import re
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from popsim.errors import InputError
from popsim.formats.names import fold
from popsim.spec.layers.sections import Text
from popsim.validation import (
    FilePath,
    Number,
    Quantity,
    Section,
    Whole,
    choice,
    short_for,
)

LIKELIHOOD, POSTERIOR = "likelihood", "posterior"
TRAJECTORY, ONE_STEP = "trajectory", "one_step"
# Those of a spec that hold the numbers which a fit can change.
SECTIONS = ("params", "define", "initial", "history", "dispersal", "events")


class DataFile(Section):
    file: FilePath
    sheet: Text | None = None


class Unknown(Section):
    """Without a `range`, it is that of the prior, or else the bounds that the model declares."""

    range: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None
    prior: Text | None = None

    @model_validator(mode="after")
    def _rises(self) -> "Unknown":
        if self.range and not self.range[0] < self.range[1]:
            low, high = self.range
            raise InputError(
                f"must run from low to high, not from {low:g} to {high:g}.", ("range",)
            )
        return self


def _dotted(section: Any) -> Any:
    """`initial: {N: ...}` means the same as `initial.N: ...`."""

    def flattened(value: Any, key: str) -> Iterator[tuple[str, Any]]:
        is_nested = isinstance(value, dict) and fold(key.partition(".")[0]) in SECTIONS
        if is_nested and value and set(map(fold, value)).isdisjoint(Unknown.keys()):
            for inner, item in value.items():
                yield from flattened(item, f"{key}.{inner}")
        else:
            yield key, value

    if not isinstance(section, dict):
        return section
    return dict(pair for key, value in section.items() for pair in flattened(value, key))


class FitSettings(Section):
    """Nothing is required here, since `--set` and `popsim.fit` may supply any of it."""

    data: Annotated[DataFile, short_for("file", DataFile | str)] | None = None
    time: Quantity | None = None
    x: Quantity | None = None
    y: Quantity | None = None
    rows: Text | None = None
    series: Text | None = None
    set: Annotated[dict[str, Quantity], BeforeValidator(_dotted)] = {}
    observe: dict[str, Text] = {}
    estimate: Annotated[
        dict[str, Annotated[Unknown, short_for("range", Unknown | list[float] | None)]],
        BeforeValidator(_dotted),
    ] = Field({}, max_length=100)
    method: Annotated[str, choice(LIKELIHOOD, POSTERIOR)] = LIKELIHOOD
    predict: Annotated[str, choice(TRAJECTORY, ONE_STEP)] = TRAJECTORY
    starts: Annotated[Whole, Field(ge=1, le=10_000)] | None = None
    iterations: Annotated[Whole, Field(ge=20, le=10**6)] | None = None

    @property
    def words(self) -> frozenset[str]:
        """Folded: all that its distributions and treatments may refer to."""
        texts = map(str, (*self.observe.values(), *self.set.values()))
        return frozenset(fold(word) for text in texts for word in re.findall(r"\w+", text))
