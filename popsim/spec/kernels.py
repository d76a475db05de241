"""Kernels as a spec writes them. The analytic ones take their keys from `space.kernels`."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, NamedTuple, Union

from pydantic import Field, ValidationInfo, create_model, model_validator

from popsim.errors import InputError, KeyPath, placed
from popsim.formats.names import fold, suggestion
from popsim.space import distances, kernels
from popsim.space.kernels import Ellipse, Kernel, Mixture, Shifted
from popsim.spec.inputs import Inputs
from popsim.spec.places import PerAxis, per_axis
from popsim.validation import FilePath, Quantity, Section, choice, read_by, to_choice

Written = float | str
KERNELS: dict[str, Any] = {
    "gaussian": kernels.Gaussian,
    "laplace": kernels.Laplace,
    "exp_power": kernels.ExpPower,
    "cauchy": kernels.Cauchy,
    "student_t": kernels.StudentT,
    "2dt": kernels.TwoDt,
    "tophat": kernels.Tophat,
    "weibull": distances.Weibull,
    "gamma": distances.GammaDistances,
    "lognormal": distances.Lognormal,
    "wald": distances.Wald,
}
MOST_ASPECT = 20  # beyond which an ellipse is a line, and its images round a torus are not smooth
SIGNED = {"min": -200, "max": 200}  # for a logarithm
EXPONENTIAL = (
    "cannot be exponential, which has two meanings. If the density of places falls as "
    "exp(-r / scale), write laplace. If the distances are exponential, write gamma with shape: 1. "
    "On a line the two are the same."
)


class KernelSection(Section):
    kernel: str
    """Its family, such as `laplace`. Each has keys of its own for its size."""
    weight: Quantity | None = None
    """Its share, if it is one of the `parts` of a `mixture`."""


class Shiftable(KernelSection):
    shift: PerAxis | None = None
    """A drift towards higher x, or `[x, y]`."""


class Stretchable(Shiftable):
    aspect: Quantity | None = None
    """In the plane: distances are so many times as long along `angle`, from 1/20 to 20."""
    angle: Quantity | None = None
    """Degrees anticlockwise from x, which is east."""

    @model_validator(mode="after")
    def _has_a_long_axis(self) -> "Stretchable":
        if self.angle is not None and self.aspect is None:
            cause = "turns an ellipse, and this kernel is round. Add, say, `aspect: 2`."
            raise InputError(f"{cause} For a wind from one side, write `shift`.", ("angle",))
        return self


class Neighbours(KernelSection):
    """A share of each site's population moves, in equal parts, to the sites next to it."""

    kernel: Annotated[str, choice("neighbours")]
    fraction: Quantity


class Measured(Stretchable):
    """Two columns: distance, and density at that distance."""

    kernel: Annotated[str, choice("table")]
    file: FilePath


def _read(value: Any, info: ValidationInfo) -> KernelSection:
    named = [v for k, v in value.items() if fold(k) == "kernel"] if isinstance(value, dict) else []
    if not named:
        raise InputError(
            "must name its kernel, as in {kernel: laplace, scale: 1}. " + suggestion("", SECTIONS)
        )
    with placed("kernel"):
        if fold(str(named[0])).removeprefix("negative_") == "exponential":
            raise InputError(EXPONENTIAL)
        section = SECTIONS[to_choice(named[0], SECTIONS)]
    return section.model_validate(value, context=info.context)


def _keys_of(kernel: str) -> list[str]:
    return (
        [field.name for field in dataclasses.fields(KERNELS[kernel])] if kernel in KERNELS else []
    )


SECTIONS: dict[str, type[KernelSection]] = {"table": Measured, "neighbours": Neighbours}
for _name, _kind in KERNELS.items():
    _keys: dict[str, Any] = dict.fromkeys(_keys_of(_name), (Quantity, ...))
    SECTIONS[_name] = create_model(
        _kind.__name__, __base__=Stretchable, kernel=(Annotated[str, choice(_name)], ...), **_keys
    )
    globals()[_kind.__name__] = SECTIONS[_name]  # where pickle looks for it
_PARTS: Any = Union[tuple(SECTIONS.values())]  # noqa: UP007


class Mixed(Shiftable):
    """Each part is a kernel with a `weight`. The weights add up to 1."""

    kernel: Annotated[str, choice("mixture")]
    parts: list[Annotated[KernelSection, read_by(_read, _PARTS)]] = Field(
        min_length=1, max_length=50
    )


SECTIONS["mixture"] = Mixed
_ANY: Any = _PARTS | Mixed
AnyKernel = Annotated[KernelSection, read_by(_read, _ANY)]


def parts(section: KernelSection, at: KeyPath) -> Iterator[tuple[KernelSection, KeyPath]]:
    """The section itself, and every section inside it."""
    yield section, at
    if isinstance(section, Mixed):
        for index, part in enumerate(section.parts):
            yield from parts(part, (*at, "parts", index))


class Setting(NamedTuple):
    """One of a kernel's numbers as it is written, and the values that it may take."""

    written: Written
    min: float | None = None
    max: float | None = None
    above: float | None = None


def settings_of(whole: KernelSection, at: KeyPath, dimensions: int) -> dict[KeyPath, Setting]:
    """Every number of a kernel that has a shape, and of its parts, by key."""
    found = {}
    for section, own in parts(whole, at):
        if section.weight is not None:
            found[*own, "weight"] = Setting(section.weight, min=0)
        for key in _keys_of(section.kernel):
            bounds: Any = SIGNED if key in KERNELS[section.kernel].signed else {"above": 0}
            found[*own, key] = Setting(getattr(section, key), **bounds)
        if isinstance(section, Stretchable) and section.aspect is not None:
            found[*own, "aspect"] = Setting(section.aspect, 1 / MOST_ASPECT, MOST_ASPECT)
            found[*own, "angle"] = Setting(section.angle or 0)
        if isinstance(section, Shiftable) and section.shift is not None and dimensions:
            with placed(*own, "shift"):
                shifts = per_axis(section.shift, dimensions, rest=0)
            found |= {(*own, "shift", axis): Setting(shift) for axis, shift in enumerate(shifts)}
    return found


def build_kernel(
    section: KernelSection, at: KeyPath, numbers: Mapping[KeyPath, float], inputs: Inputs
) -> Kernel:
    """`numbers` has a value for each of the `settings_of`."""
    kernel: Kernel
    if isinstance(section, Mixed):
        places = [(*at, "parts", index) for index in range(len(section.parts))]
        weights = [numbers[*place, "weight"] for place in places]
        if not (total := sum(weights)):
            raise InputError("must have weights that add up to 1, not 0.", (*at, "parts"))
        built = (
            build_kernel(*pair, numbers, inputs) for pair in zip(section.parts, places, strict=True)
        )
        kernel = Mixture(tuple((w / total, k) for w, k in zip(weights, built, strict=True)))
    else:
        if isinstance(section, Measured):
            kernel = radial = inputs.kernel_table(section.file)
        else:
            sizes = {key: numbers[*at, key] for key in _keys_of(section.kernel)}
            kernel = radial = KERNELS[section.kernel](**sizes)
        if (aspect := numbers.get((*at, "aspect"), 1)) != 1:
            kernel = Ellipse(radial, aspect, numbers[*at, "angle"])
    shift = tuple(numbers[key] for axis in (0, 1) if (key := (*at, "shift", axis)) in numbers)
    return Shifted(kernel, shift) if shift else kernel
