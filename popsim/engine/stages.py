"""Cut a model's step into loops over the cells.

Arithmetic needs one cell, and fuses into a single loop. An operator needs its operands as whole
fields, so it runs between two loops; or, if it is inline, the next loop reads its stored operand.
With classes, a stage has a loop for each layout of the values that it stores.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from popsim.engine.layouts import PLAIN, ClassAxes, FieldLayout
from popsim.equations.functions import OPERATIONS
from popsim.equations.tree import Node, name, nodes_of, walk


@dataclass(frozen=True)
class Stage:
    operators: tuple[Node, ...]  # those that are applied before the loop starts
    stores: tuple[Node, ...]  # what the loop leaves for the operators of later stages
    folds: tuple[Node, ...] = ()  # the next stage's operators that the loop works out in passing


@dataclass(frozen=True, eq=False)
class StepPlan:
    """The last stage also computes all that is `new` or `logged`."""

    new: Mapping[str, Node]  # each variable's next value, or its rate
    delays: Mapping[str, int]  # how many steps back each variable is needed
    logged: tuple[Node, ...]
    habitat: Node | None  # the extremes of what is logged count only where this is not 0
    stages: tuple[Stage, ...]
    state: tuple[Node, ...]  # what is read from the history buffers
    given: tuple[Node, ...]  # the other names that have a value in each cell
    scratch: tuple[Node, ...]  # what else needs a field of its own
    numbers: tuple[Node, ...]  # the names that have one value for all cells
    layouts: Mapping[Node | str, FieldLayout] = field(default_factory=dict)  # of what has classes
    in_place: Mapping[Node, str] = field(default_factory=dict)  # kept in that variable's result

    @cached_property
    def columns(self) -> list[Any]:
        """Of numbers, in which its loops look up entries."""
        entries = nodes_of((*self.new.values(), *self.logged), "entry")
        return list(dict.fromkeys(node.label.column for node in entries))

    @property
    def column_record(self) -> dict[str, Any]:
        """Those columns, as fields of a generated `StepJob`."""
        record = {f"series{index}": column.values for index, column in enumerate(self.columns)}
        return record | {f"{key}_length": len(values) for key, values in record.items()}

    def layout(self, key: Node | str) -> FieldLayout:
        """Of a stored node, or of a variable."""
        return self.layouts.get(key, PLAIN)

    @cached_property
    def groups(self) -> list[FieldLayout]:
        return list(dict.fromkeys(self.layouts.values()))

    @property
    def reads_ghosts(self) -> bool:
        return any(map(is_inline, self.operators))

    @property
    def operators(self) -> list[Node]:
        """In the order of their stages, by which checkpoints number the draws among them."""
        return [node for stage in self.stages for node in stage.operators]

    @cached_property
    def folded(self) -> list[Node]:
        return [node for stage in self.stages for node in stage.folds]

    @cached_property
    def called(self) -> list[Node]:
        return [node for node in self.operators if not is_inline(node) and node not in self.folded]


def is_inline(node: Node) -> bool:
    return node.kind == "operator" and node.label.inline("") is not None


def plan_step(
    new: Mapping[str, Node],
    delays: Mapping[str, int],
    logged: Sequence[Node],
    fields: Collection[Any],
    habitat: Node | None,
    classes: ClassAxes | None = None,
) -> StepPlan:
    """`fields` are the names, apart from the variables, that have a value in each cell."""
    nodes = walk([*new.values(), *logged])
    names = [node for node in nodes if node.kind == "name" and node.label not in delays]
    state = [node for node in nodes if node.reading[0] in delays]
    given = [node for node in names if node.label in fields]
    operators = [node for node in nodes if node.kind == "operator" and not node.label.delay]
    results = [node for node in operators if not is_inline(node)]
    stored = {*state, *given, *results}
    ready: dict[Node, int] = {}  # the first stage whose loop can use each node
    for node in nodes:
        waits = node.kind == "operator"
        stages = (ready[operand] + (waits and operand not in stored) for operand in node.operands)
        ready[node] = max(stages, default=0)
    operands = [*dict.fromkeys(o for node in operators for o in node.operands if o not in stored)]
    plan = StepPlan(
        new,
        delays,
        tuple(logged),
        habitat,
        tuple(
            Stage(
                *(tuple(n for n in group if ready[n] == stage) for group in (operators, operands))
            )
            for stage in range(max(ready.values()) + 1)
        ),
        tuple(state),
        tuple(given),
        (*results, *operands),
        tuple(node for node in names if node.label not in fields and node is not name("t")),
    )
    return _with_classes(plan, classes, ready) if classes and classes.named else plan


def _with_classes(plan: StepPlan, classes: ClassAxes, ready: Mapping[Node, int]) -> StepPlan:
    axes = classes.layouts(list(ready), {*plan.delays, *(node.label for node in plan.given)})
    # What has fewer axes than the arithmetic that uses it is worked out once, in a loop of its own.
    shared = [
        operand
        for node, layout in axes.items()
        for operand in node.operands * (node.kind in OPERATIONS and layout.rows > 1)
        if operand.kind in OPERATIONS and axes[operand] not in (layout, FieldLayout(1, 1, False))
    ]
    shared = [node for node in dict.fromkeys(shared) if node not in plan.scratch]
    # Other operators work on whole fields, class by class.
    whole = {n for o in plan.operators if not o.label.on_classes for n in (o, *o.operands)}
    whole = (whole | set(plan.new.values())) - set(plan.given)
    stored = {
        node: axes[node].in_every_cell(classes.has_cells) if node in whole else axes[node]
        for node in (*plan.state, *plan.given, *plan.scratch, *shared)
    }
    variables = {key: layout for key, layout in classes.named if key in plan.new}
    in_place = {
        node: variable
        for variable, node in plan.new.items()
        if node in plan.scratch and stored[node] == variables.get(variable)
    }
    folded = [
        node
        for node in plan.operators
        if node.label.on_classes and node.label.fold and stored[node] == PLAIN
        if node.operands[0] in plan.stages[ready[node] - 1].stores
        if axes[node.operands[0]].in_cells and axes[node.operands[0]].classes > 1
    ]
    needed = {o for node in plan.operators if node not in folded for o in node.operands}
    unstored = {node.operands[0] for node in folded} - needed - in_place.keys()
    stages = (
        Stage(
            stage.operators,
            (
                *(node for node in stage.stores if node not in unstored),
                *(node for node in shared if ready[node] == index),
            ),
            tuple(node for node in folded if ready[node] == index + 1),
        )
        for index, stage in enumerate(plan.stages)
    )
    return replace(
        plan,
        stages=tuple(stages),
        scratch=tuple(n for n in (*plan.scratch, *shared) if n not in {*in_place, *unstored}),
        layouts={key: each for key, each in {**variables, **stored}.items() if each.rows > 1},
        in_place=in_place,
    )
