"""Kernels as a spec writes them. The analytic ones take their keys from `space.kernels`."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Union

from pydantic import Field, ValidationInfo, create_model

from popsim.errors import InputError, KeyPath, placed
from popsim.formats.names import fold, suggestion
from popsim.space.kernels import KERNELS, Kernel, Mixture, Shifted
from popsim.spec.inputs import Inputs
from popsim.spec.places import PerAxis, per_axis
from popsim.validation import FilePath, Quantity, Section, choice, read_by, to_choice

Written = float | str


class KernelSection(Section):
    kernel: str
    weight: Quantity | None = None  # only in a mixture


class Shiftable(KernelSection):
    shift: PerAxis | None = None


class Neighbours(KernelSection):
    """A share of each site's population moves, in equal parts, to the sites next to it."""

    kernel: Annotated[str, choice("neighbours")]
    fraction: Quantity


class Measured(Shiftable):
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
        section = SECTIONS[to_choice(named[0], SECTIONS)]
    return section.model_validate(value, context=info.context)


SECTIONS: dict[str, type[KernelSection]] = {"table": Measured, "neighbours": Neighbours}
for _name, _kind in KERNELS.items():
    _keys: dict[str, Any] = {field.name: (Quantity, ...) for field in dataclasses.fields(_kind)}
    SECTIONS[_name] = create_model(
        _kind.__name__, __base__=Shiftable, kernel=(Annotated[str, choice(_name)], ...), **_keys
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


def sizes(section: KernelSection) -> dict[str, Written]:
    """The positive numbers that an analytic kernel takes."""
    if section.kernel not in KERNELS:
        return {}
    return {f.name: getattr(section, f.name) for f in dataclasses.fields(KERNELS[section.kernel])}


def build_kernel(
    section: KernelSection, value: Callable[[Any], float], dimensions: int, inputs: Inputs
) -> Kernel:
    kernel: Kernel
    if isinstance(section, Mixed):
        weights = [value(part.weight) for part in section.parts]
        built = [build_kernel(part, value, dimensions, inputs) for part in section.parts]
        kernel = Mixture(tuple((w / sum(weights), k) for w, k in zip(weights, built, strict=True)))
    elif isinstance(section, Measured):
        kernel = inputs.kernel_table(section.file)
    else:
        kernel = KERNELS[section.kernel](**{k: value(v) for k, v in sizes(section).items()})
    assert isinstance(section, Shiftable)
    if section.shift is None:
        return kernel
    return Shifted(kernel, tuple(map(value, per_axis(section.shift, dimensions, rest=0))))
