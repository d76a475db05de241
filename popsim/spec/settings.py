"""The keys of a spec. Validation takes the `model` and the spec's `folder` as its context."""

from __future__ import annotations

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from popsim.errors import InputError, placed
from popsim.formats.names import fold
from popsim.models.schema import Declaration, read_entries
from popsim.space.classes import ClassSet
from popsim.space.grid import Boundary, Neighbourhood
from popsim.spec.fit import FitSettings
from popsim.spec.kernels import AnyKernel
from popsim.spec.layers.sections import Crs, Mask
from popsim.spec.metrics import Front, Metrics, Occupancy, metric_names
from popsim.spec.places import Site
from popsim.spec.starts import (
    Amount,
    ByClass,
    Parameter,
    Start,
    Value,
    is_by_class,
    keyed,
    read_start,
)
from popsim.validation import (
    Flag,
    Number,
    Quantity,
    Section,
    Whole,
    choice,
    explained,
    not_a_list,
    read_by,
    respelled,
    shown,
    to_quantity,
    to_whole,
)

MOST_STEPS, MOST_MAXIMA = 10**10, 1000
ACTIONS = ("multiply", "add", "set")


def _read_extent(value: Any) -> Any:
    def pair(item: Any) -> Any:
        if isinstance(item, str) and fold(item) == "auto":
            return "auto"
        if not isinstance(item, list | tuple) or len(item) != 2:
            raise InputError(
                f"must be [from, to], [[x0, x1], [y0, y1]] or auto, not {shown(value)}."
            )
        return [to_quantity(end) for end in item]

    plane = isinstance(value, list | tuple) and len(value) == 2
    if plane and any(isinstance(item, list | tuple) or item == "auto" for item in value):
        return [pair(item) for item in value]
    return pair(value)


def _read_seed(value: Any) -> int | str:
    if isinstance(value, str) and fold(value) == "random":
        return "random"
    if (seed := to_whole(value)) < 0:
        raise InputError(f"must be at least 0, or the word random, not {seed}.")
    return seed


def _as_list(value: Any) -> Any:
    return [] if value is None else value if isinstance(value, list | tuple) else [value]


Count = Annotated[Whole, Field(ge=1)]
_Pair = list[float | str] | Literal["auto"]


class Space(Section):
    """Continuous space (`extent`, with `dx` or `cells`) or a lattice (`shape`)."""

    extent: Annotated[Any, read_by(_read_extent, _Pair | list[_Pair])] = None
    """`[x0, x1]` for a line, `[[x0, x1], [y0, y1]]` for a plane; `auto` in place of a pair."""
    dx: Quantity | None = None
    """The side of a cell."""
    cells: Count | None = None
    """The number of cells along x, in the place of `dx`."""
    shape: Annotated[list[Count], Field(min_length=1, max_length=2)] | None = None
    """`[rows, columns]` or `[sites]`, for a lattice."""
    boundary: Annotated[Boundary, choice("absorbing", "reflecting", "periodic")] = "absorbing"
    """What happens at the edge."""
    neighbourhood: Annotated[Neighbourhood, choice("von_neumann", "moore")] | None = None
    """On a lattice: four neighbours, which is the default, or eight."""
    mask: Mask | None = None
    """A raster that is not 0 in the habitat."""
    crs: Crs | None = None
    """The reference system to reproject all rasters to, such as `EPSG:3035`; or `auto`."""
    tails: Annotated[str, choice("auto", "exact")] | None = None
    """Whether dispersal keeps even the densities that are too faint to matter."""


def _read_space(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, str) and fold(value) == "none":
        return "none"
    if value is None:
        raise InputError("is empty. Write `space: none` for no space, or remove the key.")
    return Space.model_validate(value, context=info.context)


class Event(Section):
    """A change made after step `at`, before that step is recorded; and again `every` so many."""

    at: Whole = Field(ge=0)
    """The step after which it happens. With `every`, by default that."""
    every: Count | None = None
    """Repeat it after so many steps."""
    until: Annotated[Whole, Field(ge=0)] | None = None
    """The last step at which it may repeat."""
    multiply: dict[str, Amount] | None = None
    """A factor for each variable that it changes."""
    add: dict[str, Amount] | None = None
    """An amount to add to each variable that it changes."""
    set: dict[str, Amount] | None = None
    """A new value for each variable that it changes."""
    where: Value | None = None
    """A condition such as `x > 0`, or a raster. By default everywhere."""

    @model_validator(mode="before")
    @classmethod
    def _first_time(cls, data: Any) -> Any:
        """One that repeats needs no `at`."""
        keys = (
            {fold(str(key)): item for key, item in data.items()} if isinstance(data, dict) else {}
        )
        return {"at": keys["every"], **data} if "every" in keys and "at" not in keys else data

    @field_validator(*ACTIONS, mode="before")
    @classmethod
    def _variables(cls, value: Any, info: ValidationInfo) -> Any:
        return _with_classes(_model_names(value, "populations", info), info)

    @model_validator(mode="after")
    def _one_action(self) -> Event:
        if sum(bool(getattr(self, action)) for action in ACTIONS) != 1:
            raise InputError(
                "needs exactly one of multiply, add and set. Write one event for each."
            )
        if self.until is not None and not self.every:
            raise InputError("ends an event that repeats. Add `every`, or remove it.", ("until",))
        if self.until is not None and self.until < self.at:
            raise InputError(f"must not be before the first time, at {self.at}.", ("until",))
        return self

    def first_after(self, step: float) -> float:
        """The next step at which it is made, however long the run is; or infinity."""
        if step < self.at or not self.every:
            return self.at if step < self.at else math.inf
        found = self.at + ((step - self.at) // self.every + 1) * self.every
        return found if self.until is None or found <= self.until else math.inf

    @property
    def is_endless(self) -> bool:
        return bool(self.every) and self.until is None

    @property
    def action(self) -> str:
        return next(action for action in ACTIONS if getattr(self, action))

    @property
    def amounts(self) -> dict[str, Any]:
        return getattr(self, self.action)


class Record(Section):
    every: Count | None = None
    """Steps between frames. By default 1, or as many as keep the file to 100 MB."""
    tail: Count = 100
    """How many of the last steps of each series a sweep keeps."""
    fields: Flag | None = None
    """Whether to keep frames of the whole grid. By default a run does, and a sweep not."""
    probes: Annotated[list[Site], BeforeValidator(_as_list)] = Field([], max_length=1000)
    """Sites to follow at every step."""
    arrival_time: Annotated[
        Front | None,
        BeforeValidator(
            lambda value: {} if value is True else None if value is False else value,
            json_schema_input_type=Front | bool,
        ),
    ] = None
    """`true`, or `{level, variable}`: note when each cell first passes the level."""
    ensemble: Annotated[
        Occupancy | None,
        BeforeValidator(
            lambda value: (
                {} if value is True or value is None else None if value is False else value
            ),
            json_schema_input_type=Occupancy | bool,
        ),
    ] = None
    """`true`, or `{level}`: in a sweep, make maps over the replicates."""

    @property
    def most_maxima(self) -> int:
        return min(self.tail, MOST_MAXIMA)


class Settings(Section):
    """A popsim spec. Only `model` is needed; the rest defaults to the model's own experiment."""

    model: Annotated[Any, read_by(lambda value: value, str | Declaration)] = None
    """A built-in model's name, the path of a model file, or a model written in place."""
    define: dict[str, Annotated[Value, BeforeValidator(not_a_list)]] = Field({}, max_length=1000)
    """Names of your own, for use in expressions."""
    params: dict[str, Parameter] = {}
    """A value for any of the model's parameters: a number, an expression or a file."""
    space: Annotated[Space | Literal["none"], read_by(_read_space, Space | Literal["none"])] = (
        "none"
    )
    """The line, plane or lattice; or `none` for one well-mixed place."""
    dispersal: dict[str, AnyKernel] = {}
    """A kernel for any of the names under the model's `dispersal`."""
    initial: dict[str, Start] = {}
    """The state at step 0, for each variable."""
    history: dict[str, Start] = {}
    """The state before step 0, for a model with a `lag`. By default as `initial`."""
    steps: Whole = Field(100, ge=0, le=MOST_STEPS)
    """How many steps to take."""
    dt: Annotated[Number, Field(gt=0)] | None = None
    """In continuous time, the time from one stored step to the next. By default 1."""
    seed: Annotated[int | Literal["random"], read_by(_read_seed, int | Literal["random"])] = 0
    """For random draws: a whole number; or `random`, which picks one and records it."""
    floor: Number = Field(0.0, ge=0)
    """Densities nearer to 0 than this become 0 after each step."""
    events: Annotated[list[Event], BeforeValidator(_as_list)] = []
    """Culls, releases and other changes at chosen steps."""
    record: Record = Field(default_factory=Record)
    """What the result file keeps."""
    metrics: Annotated[
        Metrics, BeforeValidator(metric_names, json_schema_input_type=Metrics | list[str])
    ] = Field(default_factory=Metrics)
    """What to measure: a list of names, or each name with its options."""
    fit: FitSettings | None = None
    """Data, and what `popsim fit` should estimate from them."""
    replicates: Count = 1
    """How many times `popsim sweep` runs each point, with other random numbers."""
    # The rest are checked in `popsim.sweeps`.
    sweep: dict[str, Any] = {}
    """The keys that `popsim sweep` varies, each with a list or a range; `points`; `sample`."""
    cluster: dict[str, Any] = {}
    """What to ask a batch scheduler for."""

    @field_validator("params", "dispersal", "initial", "history", mode="before")
    @classmethod
    def _names(cls, value: Any, info: ValidationInfo) -> Any:
        key = str(info.field_name)
        named = _model_names(value, key if key in ("params", "dispersal") else "populations", info)
        return named if key == "dispersal" else _with_classes(named, info)

    @field_validator("define", "sweep", "cluster", mode="before")
    @classmethod
    def _maybe_empty(cls, value: Any) -> Any:
        return {} if value is None else value


def _model_names(value: Any, kind: str, info: ValidationInfo) -> dict[str, Any]:
    assert info.context is not None
    model = info.context["model"]
    if kind == "populations":
        what = "a state that can be placed in" if model.form == "automaton" else "a variable of"
        return respelled(value, model.populations, f"{what} {model.name}")
    what = "a parameter" if kind == "params" else "a kernel"
    return respelled(value, getattr(model.declaration, kind), f"{what} of {model.name}")


def _with_classes(named: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
    """Reads the lists and mappings that are given for names with classes."""
    assert info.context is not None
    for key, value in named.items():
        over = info.context["model"].over(key)
        if not over or not isinstance(value, list | tuple | dict):
            continue
        value = _numbered_by_name(value, [classes for classes in over if classes])
        with placed(key):
            if info.field_name == "params":
                named[key] = ByClass(read_entries(value, info))
            elif info.field_name in ACTIONS:
                named[key] = ByClass(read_entries(value, info, depth=1))
            elif is_by_class(value, over.classes.names):
                named[key] = ByClass(_starts_by_class(value, info))
    return named


def _numbered_by_name(value: Any, sets: list[ClassSet]) -> Any:
    """Lists over classes such as [1, 2, 3] become mappings, so that a key's 1 is always a name."""
    if not sets or not isinstance(value, list | tuple | dict):
        return value
    if isinstance(value, dict):
        return {key: _numbered_by_name(item, sets[1:]) for key, item in value.items()}
    items = [_numbered_by_name(item, sets[1:]) for item in value]
    is_named = sets[0].is_numbered and len(items) == sets[0].count
    return dict(zip(sets[0].names, items, strict=True)) if is_named else items


def _starts_by_class(value: Any, info: ValidationInfo) -> Any:
    starts = {}
    for key, start in keyed(value):
        with placed(key), explained():
            starts[str(key)] = read_start(start, info)
    return starts if isinstance(value, dict) else list(starts.values())
