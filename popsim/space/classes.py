"""Sets of classes, such as stages, sizes or patches, and which of them a value runs over.

In NumPy a value over classes has the axes (class, y, x), and a matrix (origin, class, y, x). The
last two are always there, if only with length 1, so values of every kind broadcast together.
Without a grid, the members of a batch take the place of x.
"""

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from popsim.errors import InputError
from popsim.formats.names import match_name, suggestion
from popsim.formats.text import excerpt


@dataclass(frozen=True)
class ClassSet:
    """Named or counted classes; or, with `ends`, the equal cells of a continuous trait."""

    name: str
    count: int
    names: tuple[str, ...] = field(default=(), hash=False)
    ends: tuple[float, float] | None = None
    columns: Mapping[str, np.ndarray] = field(default_factory=dict, compare=False)  # from its file
    flaws: Mapping[str, str] = field(default_factory=dict, compare=False)  # of its other columns

    @property
    def width(self) -> float:
        """What a class counts for in a sum, which on a trait is an integral."""
        return (self.ends[1] - self.ends[0]) / self.count if self.ends else 1.0

    def values(self) -> np.ndarray:
        """What the set's name stands for: the trait's midpoints, or the positions from 0."""
        positions = np.arange(float(self.count))
        return self.ends[0] + (positions + 0.5) * self.width if self.ends else positions

    def label(self, index: int) -> str:
        return self.names[index] if self.names else str(index)

    def position(self, written: str) -> int:
        """Of the class so named or numbered. Where names are numbers, a number is a name."""
        if written in self._positions:
            return self._positions[written]
        if (found := match_name(written, self.names)) is not None:
            return self._positions[found]
        if written.isdecimal() and not self.is_numbered and int(written[:30]) < self.count:
            return int(written)
        advice = f"They are numbered from 0 to {self.count - 1}."
        advice = suggestion(written, self.names) if self.names else advice
        raise InputError(f"names {excerpt(written)}, which is no class of {self.name}. {advice}")

    def key_in(self, given: Iterable[str], index: int) -> str:
        """The key that a mapping already has for a class, or else its name."""
        for key in given:
            with contextlib.suppress(InputError):
                if self.position(key) == index:
                    return key
        return self.label(index)

    @cached_property
    def is_numbered(self) -> bool:
        return any(name.isdecimal() for name in self.names)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}


class Over(NamedTuple):
    """The classes for which a value is given. With those of `origin` too, it is a matrix."""

    classes: ClassSet | None = None
    origin: ClassSet | None = None

    def __bool__(self) -> bool:
        return bool(self.classes or self.origin)

    @property
    def is_vector(self) -> bool:
        return bool(self.classes and not self.origin)

    @property
    def lengths(self) -> tuple[int, int]:
        """Of the axes (origin, class)."""
        return self.origin.count if self.origin else 1, self.classes.count if self.classes else 1

    @property
    def shape(self) -> tuple[int, ...]:
        """The axes that come before y and x."""
        return self.lengths[0 if self.origin else 1 if self.classes else 2 :]

    def shaped(self, value: np.ndarray) -> np.ndarray:
        """From (origin, class, y, x), without the axes that such a value lacks."""
        if self:
            return value if self.origin else value[0]
        return value[0, 0] if value.shape[-2] != 1 else value[0, 0, 0]

    def __str__(self) -> str:
        if self.classes and self.origin:
            return f"a matrix from {self.origin.name} to {self.classes.name}"
        if self.origin:
            return f"a value for each {self.origin.name} of origin"
        return f"a value for each {self.classes.name}" if self.classes else "a single value"


NO_CLASSES, NO_SET = Over(), ClassSet("", 1)


def with_all_axes(value: Any) -> np.ndarray:
    """As (origin, class, y, x)."""
    return np.reshape(value, (1,) * (4 - np.ndim(value)) + np.shape(value))


def by_class(value: Any, count: int) -> np.ndarray:
    """With all four axes, and that of the classes in full."""
    origins, _, *cells = (value := with_all_axes(value)).shape
    return np.broadcast_to(value, (origins, count, *cells))
