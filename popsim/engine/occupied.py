"""A step that works on the occupied cells alone, for individuals on a large grid.

It serves a model that crosses space only by `move`, and in which an empty cell stays empty until
someone lands there. Such a cell uses no random numbers, so the draws are those of the other steps.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from popsim.engine.layouts import rounded_up
from popsim.engine.log import Summariser
from popsim.engine.reference.operators import Applier
from popsim.engine.reference.step import ReferenceStep, flush_subnormals
from popsim.equations.evaluate import evaluate, evaluate_all
from popsim.equations.intervals import Interval, enclose
from popsim.equations.tree import Node, name, replace_nodes, spatial_in, walk
from popsim.native.loader import CannotCompile
from popsim.operators.draws import Draw
from popsim.operators.move import Move
from popsim.space.axes import Axes

FEWEST_CELLS = 20_000  # on a smaller grid the compiled step gets through every cell as quickly
NOTHING: Interval = (0.0, 0.0)


def suits(reference: ReferenceStep) -> bool:
    """Whether the grid is large, and interval arithmetic shows that empty cells stay so."""
    plan, values = reference.plan, reference.values
    crossing = spatial_in(plan.new.values())
    if reference.applier.experiment.grid.cells < FEWEST_CELLS or any(plan.delays.values()):
        return False
    if not crossing or not all(isinstance(node.label, Move) for node in crossing):
        return False

    def other(node: Node, operands: list[Interval]) -> Interval:
        if node.kind != "name":
            is_zero = node.label.is_zero(*(operand == NOTHING for operand in operands))
            return NOTHING if is_zero else node.label.bounds(*operands)
        if node.label == "t":
            return 0.0, np.inf
        low, high = (float(end.reduce(values[node.label], None)) for end in (np.fmin, np.fmax))
        return low, high

    found = enclose(plan.new.values(), dict.fromkeys(map(name, plan.new), NOTHING), other)
    in_each_cell = (n for n in plan.operators if isinstance(n.label, Draw) and not n.label.shared)
    return all(found[node] == NOTHING for node in (*plan.new.values(), *in_each_cell))


class AtCells(Mapping[Any, Any]):
    """Values at some `cells` only, which lie along x. Cells are counted through the grid's rows."""

    def __init__(self, values: Mapping[Any, Any], cells: np.ndarray, shape: tuple[int, ...]):
        self.whole, self.cells, self.shape = values, cells, (1, *shape)[-2:]
        self.own: dict[Any, Any] = {}

    def __getitem__(self, key: Any) -> Any:
        if key not in self.own:
            self.own[key] = self.picked(self.whole[key])
        return self.own[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.whole)

    def __len__(self) -> int:
        return len(self.whole)

    def picked(self, field: Any) -> Any:
        classes, places = np.shape(field)[:-2], (1, 1, *np.shape(field))[-2:]
        if places == (1, 1):
            return field if classes or not np.ndim(field) else field.item()
        along = {self.shape: lambda: self.cells, (1, self.shape[1]): lambda: self.cells % places[1]}
        indices = along.get(places, lambda: self.cells // self.shape[1])()
        rows = field.reshape(*classes, *[1] * bool(classes), -1)
        # `take` would first copy a field whose classes lie apart.
        return rows.take(indices, axis=-1) if rows.flags.c_contiguous else rows[..., indices]


class OccupiedStep:
    """Does what a `ReferenceStep` does. Call `forget` whenever anything else may change a field."""

    def __init__(self, reference: ReferenceStep) -> None:
        self.reference, self.experiment = reference, reference.applier.experiment
        plan, self.shape = reference.plan, self.experiment.grid.shape
        self.fields = {variable: reference.history.field(variable) for variable in plan.new}
        self._routines: dict[Node, tuple[int, Any]] = {}
        self._cells: np.ndarray | None = None
        self._places = np.empty(self.experiment.grid.cells, np.intp)  # of each among those cells

        # What cannot be worked out from the values at the cells gets a name, and is done in turn.
        calls = [n for n in walk(plan.new.values()) if n.kind == "operator"]
        calls = [n for n in calls if isinstance(n.label, Draw) or not n.label.on_classes]
        names = {call: name(call) for call in calls}
        self.calls = [(node, replace_nodes(node.operands, names)) for node in calls]
        self.results = replace_nodes(list(plan.new.values()), names)
        self.scatters = {node: self._scatter(node) for node in calls if node.is_spatial}

    @property
    def cells(self) -> np.ndarray:
        """Those in which any variable is not 0, in order."""
        if self._cells is None:
            size = self.experiment.grid.cells
            held = [row != 0 for f in self.fields.values() for row in f.reshape(-1, size)]
            self._cells = np.flatnonzero(np.any(held, axis=0) if held[1:] else held[0])
        return self._cells

    def forget(self) -> None:
        self._cells = None

    def advance(self, step: int, log: np.ndarray) -> int:
        for done, row in enumerate(log):
            cells, state = self._next(step + done)
            self._summarise(row, state)
            if not np.isfinite(row[: len(state)]).all():
                return done
            self.put(cells, state)
            self._find_fronts(row)
        return len(log)

    def at_cells(self, values: Mapping[Any, Any]) -> AtCells:
        """These values and the state."""
        return AtCells({**values, **self.fields}, self.cells, self.shape)

    def put(self, cells: np.ndarray, state: Mapping[str, np.ndarray]) -> None:
        """Every variable's new values, at `cells` that include all the occupied ones."""
        held = np.zeros(len(cells), bool)
        for variable, values in state.items():
            rows = self.fields[variable].reshape(-1, self.experiment.grid.cells, copy=False)
            for row, own in zip(rows, values.reshape(len(rows), -1), strict=True):
                row[cells] = own
                held |= own != 0
        self._cells = cells[held]

    def summarise(self, row: np.ndarray) -> None:
        values = self.at_cells({})
        self._summarise(row, {variable: values[variable] for variable in self.fields})
        self._find_fronts(row)

    def _next(self, t: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        values = self.at_cells({**self.reference.values, "t": float(t)})
        drawn: list[Node] = []  # at the cells, and 0 at all others
        for node, operands in self.calls:
            given = evaluate_all(operands, values)
            if node.is_spatial:
                values = self._moved(node, values, drawn, *given)
            elif not isinstance(node.label, Draw):
                values.whole[node] = node.label.evaluate(*given)  # type: ignore[index]
            elif node.label.shared:
                values.whole[node] = self.applier(1)(node, given)  # type: ignore[index]
            else:
                values.own[node] = self._drawn(node, len(values.cells), given)
                drawn.append(node)
        state = {}
        for variable, new in zip(self.fields, evaluate_all(self.results, values), strict=True):
            shape = Axes({"x": len(values.cells)}).with_classes(self._classes(variable))
            state[variable] = np.broadcast_to(flush_subnormals(new), shape)
        return values.cells, state

    def applier(self, cells: int) -> Applier:
        return Applier(self.experiment, self.reference.applier.streams, axes=Axes({"x": cells}))

    def _drawn(self, node: Node, cells: int, given: list[Any]) -> np.ndarray:
        """By its routine, on room that is made up with empty cells so that it can be kept."""
        classes = np.broadcast_shapes(node.label.over.shape, *(np.shape(g)[:-2] for g in given))
        size = math.prod(classes) * cells
        room = rounded_up(size, 2 ** max(size.bit_length() - 2, 10))
        if node.label.on_classes or not size or not (routine := self._routine(node, room)):
            return self.applier(cells)(node, given)
        fields, shape = np.zeros((len(given) + 1, room)), (*classes, *[1] * bool(classes), cells)
        for field, operand in zip(fields, given, strict=False):
            field[:size].reshape(shape)[...] = operand
        routine(*fields)
        return fields[-1, :size].reshape(shape)

    def _routine(self, node: Node, cells: int) -> Any:
        if self._routines.get(node, (0,))[0] != cells:
            self._routines[node] = cells, None
            with contextlib.suppress(CannotCompile):
                self._routines[node] = cells, node.label.compiled(self.applier(cells).context(node))
        return self._routines[node][1]

    def _moved(
        self, node: Node, values: AtCells, drawn: list[Node], counts: Any, *sizes: Any
    ) -> AtCells:
        """The values at the cells that have been reached too, with this node's among them."""
        classes, sources = node.label.over.shape or np.shape(counts)[:-2], values.cells
        by_class = np.broadcast_to(counts, (*(classes or [1]), 1, len(sources)))[:, 0]
        landings = [self.scatters[node](sources, np.array(row), *sizes) for row in by_class]
        cells = np.sort(np.concatenate([sources, *(own for own, _ in landings)]), kind="stable")
        cells = cells[np.diff(cells, prepend=-1) != 0]
        self._places[cells] = np.arange(len(cells))
        wider = AtCells(values.whole, cells, self.shape)
        landed = np.zeros((len(by_class), len(cells)))
        for row, (reached, arrivals) in zip(landed, landings, strict=True):
            row[self._places[reached]] = arrivals
        wider.own[node] = landed[:, None] if classes else landed[0]
        for earlier in drawn:
            wider.own[earlier] = np.zeros((*values[earlier].shape[:-1], len(cells)))
            wider.own[earlier][..., self._places[sources]] = values[earlier]
        drawn.append(node)
        return wider

    def _summarise(self, row: np.ndarray, state: Mapping[str, np.ndarray]) -> None:
        experiment, logged = self.experiment, self.experiment.model.logged
        count = next(iter(state.values())).shape[-1]
        empty = {v: np.zeros((*values.shape[:-1], 1)) for v, values in state.items()}
        others = experiment.habitat_cells - count
        for index, tree in enumerate(logged):
            values = np.broadcast_to(np.ravel(evaluate(tree, state)), count)
            rest = np.ravel(evaluate(tree, empty))[: others > 0]
            with np.errstate(all="ignore"):
                total = values.sum() + others * rest.sum()
            low = np.minimum(values.min(initial=np.inf), rest.min(initial=np.inf))
            high = np.maximum(values.max(initial=-np.inf), rest.max(initial=-np.inf))
            row[index : 3 * len(logged) : len(logged), 0] = total, low, high

    def _find_fronts(self, row: np.ndarray) -> None:
        if fronts := self.reference.summarise.fronts:
            density = self.experiment.density(fronts.variable, self.fields[fronts.variable])
            fronts(density, row[3 * len(self.experiment.model.logged) :, 0])

    def _classes(self, variable: str) -> tuple[int, ...]:
        return self.experiment.model.over(variable).shape

    def _scatter(self, node: Node) -> Any:
        context = self.reference.applier.context(node)
        try:
            return node.label.scatter(context, compiled=True)
        except CannotCompile:
            return node.label.scatter(context, compiled=False)


class OccupiedSummariser(Summariser):
    """Of the step's present state, whatever fields it is offered."""

    def __init__(self, step: OccupiedStep) -> None:
        self.experiment = step.experiment
        self.fronts = step.reference.summarise.fronts
        self.step = step

    def __call__(self, row: np.ndarray, field: Callable[[str], np.ndarray]) -> None:
        self.step.summarise(row)


def nonzero_cells(stepper: Any, variable: str) -> tuple[np.ndarray, np.ndarray]:
    """The cells in which a lone run's variable is not 0 over all its classes, and its values."""
    if isinstance(step := getattr(stepper, "step", None), OccupiedStep):
        density = step.experiment.model.density_of(variable, name(variable))
        values = np.broadcast_to(np.ravel(evaluate(density, step.at_cells({}))), len(step.cells))
        return step.cells[values != 0], values[values != 0]
    values = stepper.density(variable).ravel()
    return (cells := np.flatnonzero(values)), values[cells].astype(float)
