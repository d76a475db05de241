"""The source of one loop of a generated routine: over the cells, over the classes, or both."""

from collections.abc import Iterable, Mapping

from popsim.engine.layouts import PLAIN, FieldLayout
from popsim.engine.stages import StepPlan
from popsim.equations.functions import OPERATIONS
from popsim.equations.tree import Node, walk

Slots = Mapping[Node | str, str]  # code for the field of each stored node, and of each result


def indented(lines: Iterable[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def for_each_class(plan: StepPlan, layout: FieldLayout, lines: list[str]) -> list[str]:
    """The lines, run for each `origin` and each class `c` that the layout has."""
    if layout.classes > 1:
        lines = [f"for c in range(job.classes{plan.groups.index(layout)}):", *indented(lines)]
    if layout.origins > 1:
        lines = [f"for origin in range(job.origins{plan.groups.index(layout)}):", *indented(lines)]
    return lines


def in_class(
    plan: StepPlan, layout: FieldLayout, slot: str, c: str = "c", origin: str = "origin"
) -> str:
    """Code for where one class of one origin begins."""
    if layout.rows == 1:
        return slot
    row = [f"{origin} * job.classes{plan.groups.index(layout)}"] * (layout.origins > 1)
    row += [c] * (layout.classes > 1)
    return f"floats_from({slot}, ({' + '.join(row)}){' * job.stride' * layout.in_cells})"


class Loop:
    """All loads, then the arithmetic, then all stores, at each `i`.

    That counts the cells of a block. In a `layout` without cells it counts the classes instead.
    """

    def __init__(
        self,
        plan: StepPlan,
        slots: Slots,
        known: set[Node],
        values: dict[Node, str],
        layout: FieldLayout,
    ) -> None:
        self.plan, self.slots, self.known, self.values = plan, slots, known, values
        self.layout = layout
        self.fields: dict[str, str] = {}  # the name of each pointer that is used
        self.before: list[str] = []
        self.computing: list[str] = []
        self.storing: list[str] = []
        self.after: list[str] = []

    def lines(self, blocks: str) -> list[str]:
        plan, layout = self.plan, self.layout
        count = "min(size, cells - size * block)"
        if not layout.in_cells:
            count = (
                f"job.{'classes' if layout.classes > 1 else 'origins'}{plan.groups.index(layout)}"
            )
        lines = [
            *(f"{name} = {pointer}" for pointer, name in self.fields.items()),
            *self.before,
            f"for i in range({count}):",
            *indented(self.computing + self.storing),
            *self.after,
        ]
        if layout.in_cells:
            return [
                f"for block in range({blocks}):",
                *indented(for_each_class(plan, layout, lines)),
            ]
        if layout.origins > 1 and layout.classes > 1:
            return [
                f"for origin in range(job.origins{plan.groups.index(layout)}):",
                *indented(lines),
            ]
        return lines

    def store(self, node: Node, key: Node | str) -> None:
        self.storing.append(f"put({self._field(key)}, i, {self.value(node)})")

    def fold(self, node: Node) -> None:
        """Take class `c` of an operator's operand into its result."""
        fold, index, field = node.label.fold, self.plan.folded.index(node), self._field(node)
        is_last = f"c == job.classes{self.plan.groups.index(self.layout)} - 1"
        self.before.append(f"scale{index} = select({is_last}, job.scale{index}, 1.0)")
        result = fold.code.format(held=f"held{index}", value=self.value(node.operands[0]))
        self.computing.append(f"held{index} = select(c == 0, {fold.start}, get({field}, i))")
        self.storing.append(f"put({field}, i, ({result}) * scale{index})")

    def log(self, batched: bool) -> None:
        for k, value in enumerate(map(self.value, self.plan.logged)):
            if batched:
                self.before.append(f"log{k} = floats_from(row, {k} * cells + size * block)")
                self.storing.append(f"put(log{k}, i, {value})")
                continue
            low = high = value
            if self.plan.habitat:
                inside = f"select({self.value(self.plan.habitat)} != 0, {value}, "
                low, high = f"{inside}1.7e308)", f"{inside}-1.7e308)"
            self.before.append(f"sum{k}, low{k}, high{k} = 0.0, math.inf, -math.inf")
            self.storing += [
                f"sum{k} = accumulate(sum{k}, {value})",
                f"low{k}, high{k} = smaller(low{k}, {low}), larger(high{k}, {high})",
            ]
            for index, part in enumerate(("sum", "low", "high"), 3 * k):
                self.after.append(f"job.partials[{index} * blocks + block] = {part}{k}")

    def value(self, root: Node) -> str:
        for node in walk([root], stop=lambda n: n in self.known or n.kind == "operator"):
            if node in self.values:
                continue
            if node.kind == "number" and node not in self.known:
                self.values[node] = f"({node.label!r})" if node.label < 0 else repr(node.label)
                continue
            lines = self.computing
            if node in self.known:
                index = self._index(self.plan.layout(node))
                code = f"get({self._field(node)}, {index})"
                lines = self.before if index == "0" else lines
            elif node.kind == "operator":
                code = node.label.inline(self._field(node.operands[0]))[1]
            elif node.kind == "entry":
                row = self.values[node.operands[0]]
                column = self.plan.columns.index(node.label.column)
                code = f"get(job.series{column}, int(select({row} >= 0, {row}, 0.0)))"
            else:
                code = OPERATIONS[node.kind].code.format(*(self.values[o] for o in node.operands))
            self.values[node] = f"{'v' if lines is self.computing else 'k'}{len(lines)}"
            lines.append(f"{self.values[node]} = {code}")
        return self.values[root]

    def _field(self, key: Node | str) -> str:
        """A name for the pointer to where it has the value for an `i` of 0."""
        layout, own = self.plan.layout(key), self.layout
        first = {} if own.in_cells else {"c" if own.classes > 1 else "origin": "0"}
        pointer = in_class(self.plan, layout, self.slots[key], **first)
        if own.in_cells and layout.in_cells:
            pointer = f"floats_from({pointer}, size * block)"
        return self.fields.setdefault(pointer, f"f{len(self.fields)}")

    def _index(self, layout: FieldLayout) -> str:
        if self.layout.in_cells:
            return "i" if layout.in_cells else "0"
        along = layout.classes if self.layout.classes > 1 else layout.origins
        return "0" if layout == PLAIN or along == 1 else "i" + " * job.stride" * layout.in_cells
