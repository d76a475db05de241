"""Cut a model's equations into loops over the cells.

Most operations need one cell, and fuse into a single loop. Three kinds need a whole field first:
`disperse` and `draw`, which routines of their own compute between two loops, and `neighbours` (the
sum over the adjacent sites), which the next loop reads straight from the stored field.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from popsim.equations.tree import Node, name, walk

WHOLE_FIELD = ("disperse", "draw", "neighbours")


@dataclass(frozen=True)
class Stage:
    prepares: tuple[Node, ...]  # the whole-field nodes that are ready when the loop starts
    stores: tuple[Node, ...]  # what the loop leaves in slots for later stages


@dataclass(frozen=True, eq=False)
class StepPlan:
    """The last stage also computes the `outputs`: a new value for each ring, then any others."""

    stages: tuple[Stage, ...]
    outputs: tuple[Node, ...]
    slots: Mapping[Node, int]  # where each stored node is
    rings: Mapping[str, tuple[int, ...]]  # each variable's slots: next, present, 1 step back, ...
    numbers: tuple[Any, ...]  # the names that have one value for all cells
    slot_count: int


def plan(outputs: tuple[Node, ...], delays: Mapping[str, int], fields: Collection[Any]) -> StepPlan:
    """`delays` has each variable; `fields` are the other names that have a value in each cell."""
    slots: dict[Node, int] = {}
    rings: dict[str, tuple[int, ...]] = {}
    count = 0
    for variable, delay in delays.items():
        ring = rings[variable] = tuple(range(count, count + delay + 2))
        slots[name(variable)] = ring[1]
        slots |= {Node("lag", (), (variable, k)): ring[k + 1] for k in range(1, delay + 1)}
        count += len(ring)

    nodes = walk(outputs)
    names = [node for node in nodes if node.kind == "name" and node not in slots]
    given = [node for node in names if node.label in fields]
    stored = {*slots, *given}
    ready: dict[Node, int] = {}  # the first stage whose loop can use each node
    for node in nodes:
        waits = node.kind in WHOLE_FIELD
        ready[node] = max(
            (ready[o] + (waits and o not in stored) for o in node.operands), default=0
        )
        if waits and node.kind != "neighbours":
            stored.add(node)

    whole = [node for node in nodes if node.kind in WHOLE_FIELD]
    operands = [*dict.fromkeys(o for node in whole for o in node.operands if o not in stored)]
    for node in [*given, *(node for node in whole if node in stored), *operands]:
        slots[node] = count
        count += 1
    stages = tuple(
        Stage(
            tuple(node for node in whole if ready[node] == stage),
            tuple(node for node in operands if ready[node] == stage),
        )
        for stage in range(max(ready.values()) + 1)
    )
    # A number that is an operand also has a slot, which a loop fills with it.
    numbers = tuple(node.label for node in names if node not in given and node.label != "t")
    return StepPlan(stages, outputs, slots, rings, numbers, count)
