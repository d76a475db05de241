"""`lag(V, k)`: a variable as it was k steps ago. The stepper keeps that in a history buffer."""

from dataclasses import dataclass

from popsim.equations.operator import Call, Operator
from popsim.equations.tree import Node
from popsim.errors import InputError

LONGEST_DELAY = 1000


@dataclass(frozen=True)
class Lag(Operator):
    usage = {"lag": ("variable", "steps")}
    spatial = False
    delay: int

    @classmethod
    def parse(cls, call: Call) -> Node:
        (variable, steps), delayed = call.arguments, call.scope.delayed
        if delayed is None:
            raise InputError("cannot use lag: only equations under `next` have delays.")
        if variable.kind != "name" or variable.label not in delayed:
            raise InputError(f"can only lag a state variable. Write one of {', '.join(delayed)}.")
        if steps.kind != "number" or steps.label not in range(LONGEST_DELAY + 1):
            raise InputError(f"needs a delay written as a whole number from 0 to {LONGEST_DELAY}.")
        return cls(int(steps.label))(variable) if steps.label else variable
