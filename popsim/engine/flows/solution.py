"""The continuous solution of one experiment: the integrator's memory, and the calls into it."""

import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from functools import cache, cached_property
from typing import Any

import numpy as np

from popsim.engine.flows.equations import lower_flow
from popsim.engine.flows.integrator import job as names
from popsim.engine.flows.integrator import stepping
from popsim.engine.flows.rates import Rates
from popsim.engine.flows.settings import integrator_settings
from popsim.engine.layouts import rounded_up
from popsim.engine.reference.operators import Applier
from popsim.equations.evaluate import evaluate
from popsim.native.alignment import LINE, aligned_zeros
from popsim.native.loader import CannotCompile, source_of
from popsim.native.portable import flattened
from popsim.native.records import allocate
from popsim.native.routine import Routine
from popsim.operators.adjacent import reach_of
from popsim.space.colouring import Colouring
from popsim.spec.experiment import Experiment
from popsim.system import background

ROUTINES = "popsim.engine.flows.integrator.routines"
FUNCTIONS = "step_explicitly", "step_implicitly"
LANES = 32
FIRST_CAPACITY = 16  # pieces of the past
FULL_MATRIX = 400  # unknowns up to which a stiff model's Jacobian holds all of a kernel
CALL_SECONDS = 0.02  # that one call into the integrator should take
LONG_AGO = -1e300
# The arrays with a row for each member that no later step depends on.
PASSING = ("parameters", "phase_parameters", "delays", "taken", "hints", "crossings", "steps_left")
AT_FIRST = {
    "lows": np.inf,
    "highs": -np.inf,
    "turning": np.inf,
    "patience": stepping.FIRST_PATIENCE,
}
AT_FIRST |= dict.fromkeys(["section", "last_present", "underflowed", "left_range"], -1)
OF_THE_PAST = ("past", "past_starts", "past_lengths")

_prepared: set[str] = set()  # the FUNCTIONS whose machine code this process has loaded


class Solution:
    """`record` holds the fields of the integrator's `Job`. Its arrays are shaped as that says."""

    def __init__(self, experiment: Experiment, with_tangent: bool, exact_tails: bool) -> None:
        self.experiment, (self.plan, values) = experiment, lower_flow(experiment, with_tangent)
        # To the integrator each class is a variable, and a variable's last class has its totals.
        rates = self.plan.rates
        self.variables = [v for v in rates.new for _ in range(rates.layout(v).rows)]
        self.rows = {
            v: range(i := self.variables.index(v), i + rates.layout(v).rows) for v in rates.new
        }
        self.totals = np.array([self.rows[v][-1] for v in experiment.model.variables])
        self.lagged = [(row, delay) for v, delay in self.plan.lags for row in self.rows[v]]
        self.remembered = sorted({row for row, _ in self.lagged})
        self.record = integrator_settings(experiment, len(self.variables), exact_tails)
        self.record |= self._work_space()
        self._bind_equations(values, Applier(experiment, exact_tails=exact_tails))
        self.record |= allocate(names.Job, self.record)
        for key, value in AT_FIRST.items():
            self[key][...] = value
        for column, (_, delay) in zip(self["delays"].T, self.lagged, strict=True):
            column[...] = evaluate(delay, values)
        self._steppers: dict[str, Future[Callable[..., Any]]] = {}
        self._rounds = dict.fromkeys(FUNCTIONS, 1 if experiment.grid.shape else 256)

    def __getitem__(self, key: str) -> np.ndarray:
        return self.record[key]

    def of_totals(self, key: str) -> np.ndarray:
        """What has been watched, as (..., variable, member), for the model's own variables."""
        own = self.totals if self.experiment.model.sets else slice(len(self.totals))
        return self[key][:, own].T

    def remember_history(self, variable: str, values: np.ndarray) -> None:
        """What a variable was at all times before the start, for each member, class and cell."""
        if (rows := self.rows[variable])[0] in self.remembered:
            first = self.remembered.index(rows[0])
            self["past"][:, 0, first : first + len(rows), 0] = values
            self["past_starts"][:, 0], self["past_lengths"][:, 0] = LONG_AGO, np.inf
            self["past_count"][...] = 1

    def restart(self, members: np.ndarray, now: float, state: np.ndarray) -> None:
        """These members go on from `state`, which is all members'. One that has failed stays so."""
        members = members & (self["outcome"] == names.RUNNING)
        self["state"][members] = state[members]
        self["sizes"][members] = sizes = np.abs(state[members]).max(axis=2)
        self["peaks"][members] = np.fmax(self["peaks"][members], sizes)
        self["time"][members] = now
        for key in ("time_lost", "length", "pressure", "stiff", "streak"):
            self[key][members] = 0
        self["stale"][members] = self["fresh"][members] = 1

    def sampling(self, times: np.ndarray, samples: np.ndarray, stop: float) -> Iterator[None]:
        """Fill `samples` (member, time, variable, cell), as far as each member gets.

        Yields many times a second. The record's `taken` says how far that is.
        """
        self["taken"][...] = 0
        while (going := self._going(len(times))).any():
            is_stiff = self["stiff"][going] != 0
            for function, needed in zip(FUNCTIONS, (~is_stiff, is_stiff), strict=True):
                if needed.any():
                    self._call(function, times, samples, len(times), stop)
            if (self["outcome"] == names.NEEDS_ROOM).any():
                self._enlarge_past()
            yield

    def watch_section(self, variables: np.ndarray, levels: np.ndarray, count: int) -> None:
        """From now on each member stops when that total has risen through its level so often."""
        self["section"][...], self["section_level"][...] = self.totals[variables], levels
        self["crossing_count"][...] = self["integrals"][...] = 0
        crossings = np.full((len(levels), count, 1 + 2 * len(self.variables)), np.nan)
        self._change(most_crossings=count, crossings=crossings)

    def snapshot(self) -> dict[str, np.ndarray]:
        return {key: self[key] for key in _kept_fields()}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        past = {key: np.array(saved[key]) for key in OF_THE_PAST}
        self._change(capacity=past["past"].shape[1], **past)
        for key, array in self.snapshot().items():
            array[...] = saved[key]

    def take_past(self, other: "Solution") -> None:
        """For the variables that the other has too."""
        shape = other["past"].shape[:2] + self["past"].shape[2:]
        starts = {key: other[key].copy() for key in OF_THE_PAST[1:]}
        self._change(capacity=shape[1], past=np.zeros(shape), **starts)
        self["past"][:, :, : len(other.remembered)] = other["past"]
        for key in ("past_count", "past_first"):
            self[key][...] = other[key]

    def _going(self, count: int) -> np.ndarray:
        unfinished = (self["taken"] < count) & (self["crossing_count"] < self["most_crossings"])
        return unfinished & (self["outcome"] == names.RUNNING)

    def _work_space(self) -> dict[str, Any]:
        grid, lags = self.experiment.grid, self.lagged
        lanes = min(self.experiment.members, LANES)
        row = grid.shape[1] if len(grid.shape) == 2 else 0
        # On a grid each variable is followed by room for its ghost cells, and for the next one's.
        room = 2 * row + 2
        span = rounded_up(grid.cells + room, LINE) if grid.shape else lanes
        size = rounded_up(len(self.variables) * span, names.CHUNK)
        slots = np.searchsorted(self.remembered, [row for row, _ in lags])
        return {
            "row": row,
            "lanes": lanes,
            "span": span,
            "size": size,
            "vectors": aligned_zeros(names.VECTORS, size, padding=room),
            "dense_size": 0 if grid.shape else len(self.variables),
            "timed": self.plan.timed,
            "lags": len(lags),
            "lagged": aligned_zeros(len(lags), span, padding=room),
            "lag_slots": np.array(slots, np.int64),
            "kept": len(self.remembered),
            "remembered": np.array(self.remembered, np.int64),
            "capacity": FIRST_CAPACITY if lags else 0,
            "most_crossings": 1,
        }

    def _bind_equations(self, values: Mapping[Any, Any], applier: Applier) -> None:
        record, members = self.record, self.experiment.members
        shape = () if self.experiment.batchable else self.experiment.shape
        lanes, span, none = record["lanes"], record["span"], np.zeros((0, 1))
        self.rates = Rates(
            self.plan.rates, values, applier, self["vectors"], self["lagged"], shape, lanes, span
        )
        self.phase = self.plan.phase and Rates(
            self.plan.phase, values, applier, none, none, (), 1, 1
        )
        for key, function in (("parameter", self.rates), ("phase_parameter", self.phase)):
            record[f"{key}s"] = function.parameters(members) if function else np.zeros((members, 0))
            record[f"{key}_count"] = record[f"{key}s"].shape[1]

    def _call(self, function: str, *arguments: Any) -> None:
        """Nothing happens while the function is still being compiled."""
        if function not in self._steppers:
            start = background.finished if function in _prepared else background.start
            self._steppers[function] = start(self._stepper, function)
        if not background.finishes_soon(self._steppers[function]):
            return
        rounds, started = self._rounds[function], time.monotonic()
        self._steppers[function].result()(*arguments, rounds)
        share = (time.monotonic() - started) / CALL_SECONDS
        self._rounds[function] = int(min(max(rounds / max(share, 0.25), 1), 2**14))

    def _stepper(self, function: str) -> Callable[..., Any]:
        """Sparse solvers are SciPy's, so on a grid the implicit steps are taken from Python."""
        is_explicit = function == "step_explicitly"
        if self.rates.routine and (is_explicit or not self.experiment.grid.shape):
            with contextlib.suppress(CannotCompile):
                return self._compiled(function)
        linear = None if is_explicit else self._linear_systems
        job = names.Job(**flattened(self.record), rates=self.rates, phase=self.phase, linear=linear)  # type: ignore[arg-type]
        method: Any = linear.step if linear else stepping.step_explicitly

        def step(times: np.ndarray, samples: np.ndarray, *numbers: Any) -> None:
            with np.errstate(all="ignore"):
                method(job, times, samples.reshape(-1, copy=False), *numbers)

        return step

    def _compiled(self, function: str) -> Callable[..., None]:
        callees = {"rates": self.rates.routine, "phase": self.phase and self.phase.routine}
        routine = Routine(source_of(ROUTINES), function, **self.record, **callees, linear=None)
        _prepared.add(function)

        def step(*arguments: Any) -> None:
            routine(*arguments)
            self.rates.confirm()

        return step

    @cached_property
    def _linear_systems(self) -> Any:
        from popsim.engine.flows.stiff import SparseSystems

        grid, count = self.experiment.grid, len(self.variables)
        reach = reach_of(self.plan.rates.new.values())
        if self.experiment.convolved and grid.cells * count <= FULL_MATRIX:
            reach = grid.cells
        return SparseSystems(Colouring(grid, count, reach))

    def _enlarge_past(self) -> None:
        """Piece i lies at i modulo the capacity, so two copies side by side have all in place."""
        past = {key: np.concatenate([self[key]] * 2, axis=1) for key in OF_THE_PAST}
        self._change(capacity=2 * self.record["capacity"], **past)
        self["outcome"][self["outcome"] == names.NEEDS_ROOM] = names.RUNNING

    def _change(self, **fields: Any) -> None:
        self.record |= fields
        self._steppers.clear()


@cache
def _kept_fields() -> list[str]:
    shapes = {
        key: getattr(hint, "__metadata__", [""])[0]
        for key, hint in names.Job.__annotations__.items()
    }
    return [
        key for key, shape in shapes.items() if shape.startswith("members") and key not in PASSING
    ]
