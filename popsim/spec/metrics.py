"""The options of each metric. `metrics.catalogue` pairs them with the functions that measure."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from popsim.errors import InputError
from popsim.formats.names import fold
from popsim.validation import Flag, Number, Section, Whole, read_by, shown, to_quantity

PRESENT = 0.01  # the density from which a population counts as present; it suits a peak near 1


def _rising(pair: list[float]) -> list[float]:
    if not pair[0] < pair[1]:
        raise InputError(f"must run from low to high, not from {pair[0]:g} to {pair[1]:g}.")
    return pair


Bounds = Annotated[list[Number], Field(min_length=2, max_length=2), AfterValidator(_rising)]


class NoOptions(Section):
    pass


def _read_level(value: Any) -> float | str:
    written = to_quantity(value)
    is_share = isinstance(written, str) and written.endswith("%")
    number = to_quantity(str(written).removesuffix("%").strip()) if is_share else written
    if isinstance(number, str):
        raise InputError(f"must be a density, or a share of the peak as in 1%, not {shown(value)}.")
    if number < 0:
        raise InputError(f"must be at least 0, not {shown(value)}.")
    if is_share and number >= 100:
        raise InputError(f"must be below 100%, since nothing exceeds its peak, not {written}.")
    return f"{number:.15g}%" if is_share else float(number)


class Level(Section):
    level: Annotated[float | str, read_by(_read_level, float | str)] = PRESENT
    """The density that counts as present; or a share of the peak, such as `1%`."""

    @property
    def density(self) -> float:
        """0 if the level is a share."""
        return 0.0 if isinstance(self.level, str) else self.level

    @property
    def share(self) -> float:
        """0 if the level is a density."""
        return float(self.level[:-1]) / 100 if isinstance(self.level, str) else 0.0

    def at(self, peak: Any) -> Any:
        return self.share * peak if self.share else self.density

    def __str__(self) -> str:
        return f"{self.level} of its peak" if self.share else f"{self.density:g}"


class Regime(Section):
    max_period: Whole = Field(64, ge=1, le=1024)
    """The longest cycle to look for."""


class Front(Level):
    variable: str | None = None
    """Whose front to follow. By default the first variable's."""

    @model_validator(mode="after")
    def _above_zero(self) -> Front:
        if not self.density and not self.share:
            raise InputError(f"must be above 0, not {self}.", ("level",))
        return self


class Occupancy(Section):
    level: Annotated[Number, Field(gt=0)] | None = None
    """The least that occupies a cell. By default 1 for counts, and else 0.01."""


class Lyapunov(Section):
    steps: Whole = Field(2000, ge=100, le=10**9)
    """How much further to run, to measure it."""


class Bifurcations(Section):
    vary: str
    """A parameter or a `define` name. With `spatial`, also a kernel's size or a length."""
    range: Bounds
    """`[low, high]`, within the parameter's bounds."""
    spatial: Flag = False
    """Analyse the model on its grid, and not in one place."""
    max_period: Whole = Field(8, ge=1, le=256)
    """The longest cycle to follow; 1 for equilibria only."""
    slices: Whole | None = Field(None, ge=1, le=1000)
    """At how many values to seek equilibria. By default 24, and in uneven habitat 3."""


class Growth(Section):
    variable: str | None = None
    """The invader, among residents. By default all variables are rare."""
    spatial: Flag = False
    """Measure it on the grid, with its kernels, edges and rasters."""
    steps: Annotated[Whole, Field(ge=1000, le=10**9)] | None = None
    """How long to simulate, if need be. By default 50,000; on a grid or under `rate` 2,000."""


class Sensitivity(Section):
    of: str
    """Any numeric metric."""
    to: Annotated[
        list[str] | None,
        BeforeValidator(
            lambda value: [value] if isinstance(value, str) else value,
            json_schema_input_type=str | list[str],
        ),
    ] = Field(None, min_length=1)
    """Parameters or other numeric keys. By default each fixed number, list and matrix."""


class Threshold(Section):
    vary: str
    """Any numeric key."""
    range: Bounds
    """`[low, high]`, within which to search."""
    test: str = "persists"
    """A condition on the spec's metrics, such as `wave_speed > 0` or `regime == chaotic`."""
    tol: Number | None = Field(None, gt=0)
    """The width of the last bracket. By default 1e-6 of the range; 1e-3 if the model is random."""
    replicates: Annotated[Whole, Field(ge=6, le=100_000)] | None = None
    """Runs at each value of a random model. By default the spec's if at least 6, or else 20."""


def _switch(value: Any) -> Any:
    """`true`, or nothing at all, asks for a metric with its default options."""
    return {} if value is True or value is None else value


def _optional(section: type[Section]) -> Any:
    """Options, or None where `false` turns the metric off."""
    return Annotated[
        section | None,
        BeforeValidator(
            lambda value: None if value is False else _switch(value),
            json_schema_input_type=section | Literal[True, False] | None,
        ),
    ]


class Metrics(Section):
    persists: Annotated[Level, BeforeValidator(_switch)] = Field(default_factory=Level)
    """Whether the population is still there at the end. Always measured."""
    regime: Annotated[Regime, BeforeValidator(_switch)] = Field(default_factory=Regime)
    """Whether it settles, cycles or is chaotic. Always measured."""
    wave_speed: _optional(Front) = None  # type: ignore[valid-type]
    """How fast the front moves in the run."""
    linear_speed: _optional(NoOptions) = None  # type: ignore[valid-type]
    """How fast a front should move, by the theory of its leading edge."""
    growth_rate: _optional(Growth) = None  # type: ignore[valid-type]
    """How fast a rare population grows, and its stable structure."""
    lyapunov: _optional(Lyapunov) = None  # type: ignore[valid-type]
    """The largest Lyapunov exponent."""
    equilibria: _optional(NoOptions) = None  # type: ignore[valid-type]
    """The steady states, and whether each is stable."""
    bifurcations: _optional(Bifurcations) = None  # type: ignore[valid-type]
    """Where steady states and cycles change, along a parameter."""
    threshold: _optional(Threshold) = None  # type: ignore[valid-type]
    """The value of a key at which the outcome of the run changes."""
    sensitivity: _optional(Sensitivity) = None  # type: ignore[valid-type]
    """How much another metric depends on each parameter."""
    convergence: _optional(NoOptions) = None  # type: ignore[valid-type]
    """How much each metric depends on the grid."""
    occupied_area: _optional(Occupancy) = None  # type: ignore[valid-type]
    """The area that the population holds."""
    clustering: _optional(NoOptions) = None  # type: ignore[valid-type]
    """How clumped an automaton's states are."""


# Results that are measured together: asking for one asks for the metric that gives it.
GIVEN_BY = {
    "wave_speed_left": "wave_speed",
    "wave_speed_up": "wave_speed",
    "wave_speed_down": "wave_speed",
    "wave_speed_error": "wave_speed",
    "radial_speed": "wave_speed",
    "front_regime": "wave_speed",
    "growth_rate_error": "growth_rate",
    "stable_structure": "growth_rate",
    "reproductive_value": "growth_rate",
    "period": "regime",
    "pattern": "regime",
    "clustering": "clustering",
    "final_occupied_area": "occupied_area",
    "occupied_area": "occupied_area",
    "extinction_step": "persists",
    "final_total": "persists",
    "final_mean": "persists",
    "late_mean": "persists",
    "late_min": "persists",
    "late_max": "persists",
}


def metric_names(value: Any) -> Any:
    """Accept a list of names, and the name of any result for the metric that gives it."""
    value = [value] if isinstance(value, str) else value
    if isinstance(value, list):
        items = [item if isinstance(item, dict) else {str(item): {}} for item in value]
        pairs = [pair for item in items for pair in item.items()]
    elif isinstance(value, dict):
        pairs = list(value.items())
    else:
        return value
    named: dict[str, Any] = {}
    for written, options in pairs:
        folded = f"{fold(written)}_"
        name = next((GIVEN_BY[r] for r in GIVEN_BY if folded.startswith(f"{r}_")), written)
        options, earlier = _switch(options), named.get(name, {})
        if {} not in (options, earlier) and options != earlier:
            raise InputError(f"gives options for {name} a second time. Keep one.", (written,))
        named[name] = earlier if options == {} else options
    return named
