"""Random draws: a number for each cell and step, or with `shared` one for the whole habitat.

Both forms of a draw test its parameters with `possible`, and get their numbers as NumPy's
generators do, so a seed gives the same draws in either.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from popsim.equations.operator import Call, Context, Operator
from popsim.equations.tree import ZERO, Node, apply, nodes_of, rewrite
from popsim.errors import InputError
from popsim.native.loader import source_of
from popsim.native.routine import Routine
from popsim.operators.samplers import ROUTINES, sampling_record, ziggurat
from popsim.space.classes import NO_CLASSES, Over

LARGEST_COUNT = 9e18  # NumPy's counts are 64-bit integers
# Of a negative binomial's mean. Beyond this size it is Poisson to 8 digits, and p would lose more.
LARGEST_SIZE = 1e8
LIKELY_SDS = 5.0  # from its mean, within which a draw is taken to stay when its size is bounded


def is_count(n: Any) -> Any:
    return (n >= 0) & (n < LARGEST_COUNT) & (n == np.floor(n))


@dataclass(frozen=True)
class Draw(Operator):
    """A subclass names a method of NumPy's `Generator`, and says which parameters are possible."""

    usage = {"shared": ("draw",)}
    spatial = False
    method: ClassVar[str]
    has_routine: ClassVar[bool] = False  # in `routines.draws`, named like the method
    counts: ClassVar[bool] = False  # whether it gives whole numbers
    hint: ClassVar[str] = ""  # on what is possible, for a run that has diverged
    possible: ClassVar[Callable[..., Any]] = staticmethod(lambda *parameters: True)

    place: str  # where it was written: two draws in two places are independent
    shared: bool = False
    over: Over = NO_CLASSES  # for each of which it is made

    @classmethod
    def parse(cls, call: Call) -> Node:
        if call.function == "shared":
            return _shared(*call.arguments)
        if not call.scope.chance:
            raise InputError(f"cannot be random. Remove {call.function}.")
        return cls(call.place)(*call.arguments)

    def derivative(self, operands: Sequence[Node], changes: Sequence[Node]) -> Node:
        return ZERO

    def mean(self, *operands: Node) -> Node | None:
        """What it comes to among many individuals, if its operands can count them."""
        return None

    def is_zero(self, *are_zero: bool) -> bool:
        """It then uses up no random number."""
        return any(are_zero[:1])

    def sample(self, generator: np.random.Generator, *parameters: np.ndarray, size: Any) -> Any:
        return getattr(generator, self.method)(*parameters, size=size)

    def numpy(self, context: Context) -> Callable[..., np.ndarray]:
        """Impossible parameters give NaN, and use up no random number."""
        cells = np.s_[..., :1, :1] if self.shared else np.s_[...]

        def draw(*fields: np.ndarray) -> np.ndarray:
            parameters = [field[cells] for field in fields]
            members, _, *places = context.axes.expand(0)[cells].shape
            values = np.full((members, context.classes, *places), np.nan)
            with np.errstate(all="ignore"):
                possible = np.broadcast_to(self.possible(*parameters), values.shape)
            for member, generator in enumerate(context.generators):
                wanted = possible[member]
                own = (parameter[member][wanted] for parameter in parameters)
                values[member][wanted] = self.sample(generator, *own, size=wanted.sum())
            return values.reshape(()) if self.shared and values.size == 1 else values

        return draw

    def compiled(self, context: Context) -> Callable[..., None] | None:
        if not self.has_routine or not (record := sampling_record(self.method, context)):
            return None
        *_, rows, columns = context.axes.full_shape
        return Routine(
            source_of(ROUTINES),
            self.method,
            **record,
            rows=rows,
            columns=columns,
            shared=self.shared,
            layers=ziggurat() if isinstance(self, Normal) else np.zeros((2, 256)),
        )


class Normal(Draw):
    """Only the standard normal is drawn, so that the mean and the sd keep their derivatives."""

    usage = {"normal": ("mean", "sd"), "lognormal": ("meanlog", "sdlog")}
    method, has_routine = "standard_normal", True

    @classmethod
    def parse(cls, call: Call) -> Node:
        mean, sd = call.arguments
        value = mean + sd * super().parse(call._replace(arguments=[]))
        return apply("exp", value) if call.function == "lognormal" else value

    def bounds(self, *operands: tuple[Any, Any]) -> tuple[Any, Any]:
        """A draw may lie further out, but not at every step of a run."""
        return -LIKELY_SDS, LIKELY_SDS


class Poisson(Draw):
    usage = {"poisson": ("mean",)}
    method, has_routine, counts = "poisson", True, True

    @staticmethod
    def possible(mean: Any) -> Any:
        return (mean >= 0) & (mean < LARGEST_COUNT)

    def mean(self, *operands: Node) -> Node:
        return operands[0]


class Binomial(Draw):
    usage = {"binomial": ("n", "p")}
    method, has_routine, counts = "binomial", True, True
    hint = " binomial(n, p) needs a whole n, as poisson gives, and p from 0 to 1."

    @staticmethod
    def possible(n: Any, p: Any) -> Any:
        return (n >= 0) & (n < LARGEST_COUNT) & (n == np.floor(n)) & (p >= 0) & (p <= 1)

    def mean(self, *operands: Node) -> Node:
        return operands[0] * operands[1]

    def sample(self, generator: np.random.Generator, *parameters: np.ndarray, size: Any) -> Any:
        return generator.binomial(parameters[0].astype(np.int64), parameters[1], size)


class NegativeBinomial(Draw):
    """Its variance is mean + mean^2 / size."""

    usage = {"negative_binomial": ("mean", "size")}
    method, has_routine, counts = "negative_binomial", True, True
    hint = " negative_binomial(mean, size) needs a mean from 0, and a size above 0."

    @staticmethod
    def possible(mean: Any, size: Any) -> Any:
        """NumPy wants room for ten standard deviations."""
        most = mean * (1 + 10 / np.sqrt(size))
        return (mean == 0) | (mean > 0) & (size > 0) & (most < LARGEST_COUNT)

    def mean(self, *operands: Node) -> Node:
        return operands[0]

    def sample(self, generator: np.random.Generator, *parameters: np.ndarray, size: Any) -> Any:
        counts, (mean, sizes) = np.zeros(size), (p[parameters[0] > 0] for p in parameters)
        sizes = np.minimum(sizes, LARGEST_SIZE * mean)
        counts[parameters[0] > 0] = generator.negative_binomial(sizes, sizes / (sizes + mean))
        return counts


class Gamma(Draw):
    """It is drawn with a scale of 1, so that the scale keeps its derivative."""

    usage = {"gamma": ("shape", "scale")}
    method, has_routine = "standard_gamma", True
    hint = " gamma(shape, scale) needs a shape and a scale from 0."

    @classmethod
    def parse(cls, call: Call) -> Node:
        shape, scale = call.arguments
        scale = apply("where", apply("<", scale, 0), apply("log", scale), scale)  # NaN below 0
        return scale * super().parse(call._replace(arguments=[shape]))

    @staticmethod
    def possible(shape: Any) -> Any:
        return (shape >= 0) & (shape < np.inf)

    def mean(self, *operands: Node) -> Node:
        return operands[0]

    def bounds(self, *operands: tuple[Any, Any]) -> tuple[Any, Any]:
        """As rarely passed as a normal draw's."""
        [(_, shape)] = operands
        return 0.0, shape + LIKELY_SDS * np.sqrt(np.abs(shape)) + 10


class Uniform(Draw):
    usage = {"uniform": ("low", "high")}
    method, has_routine = "standard_uniform", True

    @classmethod
    def parse(cls, call: Call) -> Node:
        low, high = call.arguments
        return low + (high - low) * super().parse(call._replace(arguments=[]))

    def sample(self, generator: np.random.Generator, *parameters: np.ndarray, size: Any) -> Any:
        return generator.random(size)

    def bounds(self, *operands: tuple[Any, Any]) -> tuple[Any, Any]:
        return 0.0, 1.0


def draws_in(roots: Iterable[Node]) -> list[Draw]:
    return [n.label for n in nodes_of(tuple(roots), "operator") if isinstance(n.label, Draw)]


def _shared(inner: Node) -> Node:
    def share(node: Node) -> Node:
        is_draw = isinstance(node.label, Draw)
        return replace(node.label, shared=True)(*node.operands) if is_draw else node

    if not draws_in([inner]):
        raise InputError("has no draw inside shared. Write, say, shared(normal(0, 1)).")
    if any(draw.spatial or draw.on_classes for draw in draws_in([inner])):
        raise InputError("cannot share what each individual draws for itself. Remove shared.")
    return rewrite([inner], share)[0]
