"""What an operator has to say about itself. `popsim.operators` has one in each file.

Arithmetic needs one value at one step. An operator is whatever needs more: other cells or classes,
earlier steps or random numbers. The parser, both steps and the analysis know it only through this
class.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from popsim.equations.tree import ZERO, Node
from popsim.errors import InputError

if TYPE_CHECKING:
    from popsim.space.axes import Axes
    from popsim.space.classes import ClassSet
    from popsim.space.digits import Allowance
    from popsim.spec.experiment import Experiment


@dataclass(frozen=True)
class Scope:
    """What an expression may refer to."""

    names: Collection[str]
    kernels: Collection[str] | None = None  # None: this is no equation, and cannot reach in space
    delayed: Collection[str] | None = None  # the variables whose past can be read
    continuous: bool = False  # whether it is a rate in continuous time
    of_state: Collection[str] = ()  # the names whose values depend on the state
    chance: bool = False  # whether random draws are allowed
    any_case: bool = True  # in a model's own equations, R and r are different symbols
    classes: Collection[ClassSet] = ()  # the model's sets of them
    distributions: Collection[str] = ()  # the draws that here stand for their distributions


class Call(NamedTuple):
    """A call as it was written. `place` is its key and column, such as "next.N:12"."""

    function: str
    arguments: list[Node]
    scope: Scope
    place: str


class Context(NamedTuple):
    """Where an operator is about to be applied."""

    experiment: Experiment
    generators: Iterable[np.random.Generator] = ()  # a draw's own, one for each batch member
    exact_tails: bool = False  # whether tiny densities must be relatively exact too
    allowance: Allowance | None = None  # if so, the error that a kernel may make all the same
    classes: int = 1  # the length of the class axis, for a draw that has no operand to show it
    cells: Axes | None = None  # if a draw is made in some of the cells only

    @property
    def axes(self) -> Axes:
        return self.cells or self.experiment.axes


class Limit(NamedTuple):
    """The values that an operand may take. `subject` leads up to them, after the equation's key."""

    tree: Node
    subject: str
    min: float | None = None
    above: float | None = None
    max: float | None = None


class Moment(NamedTuple):
    """M(s), the factor by which an operator multiplies exp(-s x). For a kernel, E exp(s X)."""

    at: Callable[[float], Any]
    limit: float  # M is finite below this s; 0 for fat tails
    length: float  # of a typical jump
    holds: Callable[[float], bool] = lambda s: True  # whether `at` is accurate at this s


@dataclass(frozen=True)
class Operator:
    """A subclass gives its `usage`, `numpy` and `local`. The other methods have defaults."""

    named: ClassVar[dict[str, type[Operator]]] = {}  # each function that a subclass offers
    usage: ClassVar[dict[str, tuple[str, ...]]] = {}  # such as {"disperse": ("density", "kernel")}
    spatial: ClassVar[bool] = True  # whether it reads other cells
    differential: ClassVar[bool] = False  # whether it is a derivative in space, and so stiff
    on_classes: ClassVar[bool] = False  # whether it reads other classes
    is_evaluated: ClassVar[bool] = False  # whether it has `evaluate`, in the place of `numpy`
    keeps_zero: ClassVar[bool] = False  # whether it gives 0 if its first operand is 0 everywhere
    optional: ClassVar[int] = 0  # how many of its last arguments may be left out
    drifts = ""  # the axis along which it carries things, at the speed in its second operand
    kernel = ""  # the name of the dispersal kernel that it applies, if any
    delay = 0  # if it is an earlier value of its operand, a variable: by how many steps

    def __init_subclass__(cls) -> None:
        Operator.named |= dict.fromkeys(vars(cls).get("usage", ()), cls)

    def __call__(self, *operands: Node) -> Node:
        return Node("operator", operands, self)

    @classmethod
    def parse(cls, call: Call) -> Node:
        """The tree of a call. Raises InputError where it is not allowed."""
        if call.scope.kernels is None:
            raise InputError(
                f"cannot {call.function}: only a model's equations can. Move it there."
            )
        return cls()(*call.arguments)

    def numpy(self, context: Context) -> Callable[..., np.ndarray]:
        """Its meaning: a function of its operands, read-only arrays of (batch, class, y, x)."""
        raise NotImplementedError

    def evaluate(self, *operands: Any) -> np.ndarray:
        """Its meaning, if that needs no `Context`. See `space.classes` for the axes."""
        raise NotImplementedError

    def pull_back(self, weights: np.ndarray, index: int, *operands: Any) -> np.ndarray:
        """With `evaluate`: the slopes in one operand of its result's sum, with these weights."""
        raise NotImplementedError

    def local(self, *operands: Node) -> Node:
        """What it comes to without space, or where all places are alike."""
        raise NotImplementedError

    def derivative(self, operands: Sequence[Node], changes: Sequence[Node]) -> Node:
        """Its change, from those of its operands. By default it is linear in the first."""
        if any(change is not ZERO for change in changes[1:]):
            raise NotImplementedError(f"{self} needs a derivative in its further operands")
        return self(changes[0], *operands[1:])

    def moment(self, experiment: Experiment) -> Moment | None:
        """Its action on exp(-s x), which gives the speed of a pulled front."""
        return None

    def scaled(self, factor: Any, *operands: Any) -> Any:
        """Its value on exp(-s x), from what its `moment` gives at that s."""
        return factor * operands[0]

    def bounds(self, *operands: tuple[Any, Any]) -> tuple[Any, Any]:
        """Its least and greatest value, from those of its operands."""
        return -np.inf, np.inf

    def is_zero(self, *are_zero: bool) -> bool:
        """Whether it is surely 0, from which of its operands are 0 in all cells and classes."""
        return self.keeps_zero and are_zero[0]

    def smooth(self) -> Operator:
        """The form that is analysed, if its own has corners that only serve the stepping."""
        return self

    def limits(self, experiment: Experiment, variable: str, *operands: Node) -> Iterator[Limit]:
        """In the equation of `variable`. Raises InputError if the experiment cannot have it."""
        return iter(())

    def on_grid(self, experiment: Experiment, *operands: Node) -> Node:
        """The same, in simpler operators if it is made of any. The first operand is masked."""
        return self(*operands)

    def compiled(self, context: Context) -> Callable[..., None] | None:
        """A faster `numpy`, such as a `Routine`. It takes fields, and overwrites the last one."""
        return None

    def inline(self, field: str) -> tuple[list[str], str] | None:
        """Faster still, code for `compiled.generate`: lines to run first, and the value at `i`."""
        return None
