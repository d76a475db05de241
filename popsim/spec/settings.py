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
    dx: Quantity | None = None
    cells: Count | None = None
    shape: Annotated[list[Count], Field(min_length=1, max_length=2)] | None = None
    boundary: Annotated[Boundary, choice("absorbing", "reflecting", "periodic")] = "absorbing"
    neighbourhood: Annotated[Neighbourhood, choice("von_neumann", "moore")] | None = None
    mask: Mask | None = None
    crs: Crs | None = None
    tails: Annotated[str, choice("auto", "exact")] | None = None


def _read_space(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, str) and fold(value) == "none":
        return "none"
    if value is None:
        raise InputError("is empty. Write `space: none` for no space, or remove the key.")
    return Space.model_validate(value, context=info.context)


class Event(Section):
    """A change made after step `at`, before that step is recorded; and again `every` so many."""

    at: Whole = Field(ge=0)
    every: Count | None = None
    until: Annotated[Whole, Field(ge=0)] | None = None
    multiply: dict[str, Amount] | None = None
    add: dict[str, Amount] | None = None
    set: dict[str, Amount] | None = None
    where: Value | None = None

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
    tail: Count = 100
    fields: Flag | None = None
    probes: Annotated[list[Site], BeforeValidator(_as_list)] = Field([], max_length=1000)
    arrival_time: Annotated[
        Front | None,
        BeforeValidator(
            lambda value: {} if value is True else None if value is False else value,
            json_schema_input_type=Front | bool,
        ),
    ] = None
    ensemble: Annotated[
        Occupancy | None,
        BeforeValidator(
            lambda value: (
                {} if value is True or value is None else None if value is False else value
            ),
            json_schema_input_type=Occupancy | bool,
        ),
    ] = None

    @property
    def most_maxima(self) -> int:
        return min(self.tail, MOST_MAXIMA)


class Settings(Section):
    """A popsim spec. Only `model` is needed; the rest defaults to the model's own experiment."""

    model: Annotated[Any, read_by(lambda value: value, str | Declaration)] = None
    define: dict[str, Value] = Field({}, max_length=1000)
    params: dict[str, Parameter] = {}
    space: Annotated[Space | Literal["none"], read_by(_read_space, Space | Literal["none"])] = (
        "none"
    )
    dispersal: dict[str, AnyKernel] = {}
    initial: dict[str, Start] = {}
    history: dict[str, Start] = {}
    steps: Whole = Field(100, ge=0, le=MOST_STEPS)
    dt: Annotated[Number, Field(gt=0)] | None = None
    seed: Annotated[int | Literal["random"], read_by(_read_seed, int | Literal["random"])] = 0
    floor: Number = Field(0.0, ge=0)
    events: Annotated[list[Event], BeforeValidator(_as_list)] = []
    record: Record = Field(default_factory=Record)
    metrics: Annotated[
        Metrics, BeforeValidator(metric_names, json_schema_input_type=Metrics | list[str])
    ] = Field(default_factory=Metrics)
    fit: FitSettings | None = None
    replicates: Count = 1
    # These two are checked by `popsim.sweep`, which gives them their meaning.
    sweep: dict[str, Any] = {}
    cluster: dict[str, Any] = {}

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
