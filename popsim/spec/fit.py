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
    range: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None
    """`[low, high]`. By default that of the prior, or the bounds that the model declares."""
    prior: Text | None = None
    """Such as `normal(1, 0.5)`. By default uniform on the range."""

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
    """The path of a table, or `{file, sheet}`."""
    time: Quantity | None = None
    """An expression of the columns, such as `year - 2010`. By default the column `t` or `time`."""
    x: Quantity | None = None
    """Where each row was observed, likewise. By default the column `x`."""
    y: Quantity | None = None
    """The same along y."""
    rows: Text | None = None
    """Which rows to use, such as `plot == 'north' and year > 1990`. By default all."""
    series: Text | None = None
    """A column that marks independent runs, which share the estimates."""
    set: Annotated[dict[str, Quantity], BeforeValidator(_dotted)] = {}
    """Keys that each run takes from its own rows, as in `{initial.N: founders}`."""
    observe: dict[str, Text] = {}
    """For each observed column its distribution, as in `{plants: poisson(N)}`."""
    estimate: Annotated[
        dict[str, Annotated[Unknown, short_for("range", Unknown | list[float] | None)]],
        BeforeValidator(_dotted),
    ] = Field({}, max_length=100)
    """For each unknown key `{range, prior}`, or just `[low, high]`."""
    method: Annotated[str, choice(LIKELIHOOD, POSTERIOR)] = LIKELIHOOD
    """Only `posterior` uses the priors."""
    predict: Annotated[str, choice(TRAJECTORY, ONE_STEP)] = TRAJECTORY
    """From the start, or from each row to the next."""
    starts: Annotated[Whole, Field(ge=1, le=10_000)] | None = None
    """How many searches to make. By default 8, and up to 40 until three agree."""
    iterations: Annotated[Whole, Field(ge=20, le=10**6)] | None = None
    """The most that the sampler may take. By default 10,000."""

    @property
    def words(self) -> frozenset[str]:
        """Folded: all that its distributions and treatments may refer to."""
        texts = map(str, (*self.observe.values(), *self.set.values()))
        return frozenset(fold(word) for text in texts for word in re.findall(r"\w+", text))
