"""`lag(V, delay)`: a variable as it was so many steps, or so much time, ago."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from popsim.equations.operator import Call, Limit, Operator
from popsim.equations.tree import Node, uses_any
from popsim.errors import InputError

if TYPE_CHECKING:
    from popsim.spec.experiment import Experiment

LONGEST_DELAY = 1000


@dataclass(frozen=True)
class Lag(Operator):
    usage = {"lag": ("variable", "delay")}
    spatial = False
    delay: int

    @classmethod
    def parse(cls, call: Call) -> Node:
        (variable, steps), delayed = call.arguments, call.scope.delayed
        if delayed is None:
            raise InputError("cannot use lag: only equations under `next` and `rate` have delays.")
        if variable.kind != "name" or variable.label not in delayed:
            raise InputError(f"can only lag a state variable. Write one of {', '.join(delayed)}.")
        if call.scope.continuous:
            return Delay()(variable, steps)
        if steps.kind != "number" or steps.label not in range(LONGEST_DELAY + 1):
            raise InputError(f"needs a delay written as a whole number from 0 to {LONGEST_DELAY}.")
        return cls(int(steps.label))(variable) if steps.label else variable


@dataclass(frozen=True)
class Delay(Operator):
    """In continuous time. Its second operand is the delay."""

    spatial = False
    delay = True

    def limits(self, experiment: Experiment, variable: str, *operands: Node) -> Iterator[Limit]:
        delay = operands[1]
        reads_state = uses_any(delay, experiment.model.variables)
        if reads_state or experiment.quantities.variation(delay) or experiment.over(delay):
            raise InputError(
                "has a delay that changes with t, place, class or the state. Give lag a number or "
                "a fixed parameter."
            )
        yield Limit(delay, "must have a delay that is", above=0)
