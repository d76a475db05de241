"""A sweep from start to end: blocks come in from wherever they ran, and go to the file in place."""

from __future__ import annotations

import contextlib
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from popsim import machine
from popsim.errors import InputError, PopsimError
from popsim.signals import Interrupted
from popsim.spec.experiment import Experiment
from popsim.spec.resolve import resolve
from popsim.spec.source import Override
from popsim.store import layout
from popsim.store.container import Container
from popsim.store.identity import Identity
from popsim.store.opening import opened
from popsim.store.workspace import Workspace, claimed, earlier_seed, is_finished
from popsim.sweeps import sweep_file
from popsim.sweeps.backlog import Backlog
from popsim.sweeps.executors import Executor
from popsim.sweeps.journal import Journal
from popsim.sweeps.plan import Plan, plan_sweep
from popsim.sweeps.shards import Shard
from popsim.sweeps.table import Table, described
from popsim.sweeps.work import Block, put

DATA, JOURNAL = "data", "journal"
MOST_REPORTED = 20  # failures, one by one

log = logging.getLogger("popsim")


@dataclass(frozen=True)
class SweepOptions:
    execute: Executor
    force: bool = False
    resume: bool = False
    fail_fast: bool = False
    shard: Shard | None = None
    # Told of the table, how many of its runs are done, and how many from the first without a gap.
    report: Callable[[Table, int, int], object] = lambda table, done, leading: None

    def runs(self, plan: Plan) -> range:
        return self.shard.runs(plan.design.runs) if self.shard else range(plan.design.runs)


def sweep_in_memory(plan: Plan, options: SweepOptions) -> tuple[Table, dict[str, np.ndarray]]:
    """The table, and each recorded array with the table's axes in front."""
    runs = options.runs(plan)
    _check_memory(plan, len(runs) * (plan.recorded_bytes + plan.column_bytes))
    arrays = {k: np.empty((len(runs), *a.shape), a.dtype) for k, a in plan.work.arrays.items()}

    def keep(block: Block) -> None:
        for name, array in block.arrays.items():
            arrays[name][block.start - runs.start :][: len(array)] = array

    tally = _Tally(plan, options)
    tally.complete(keep)
    shape = tally.table.shape
    return tally.table, {name: a.reshape(*shape, *a.shape[1:]) for name, a in arrays.items()}


def sweep_to_file(
    experiment: Experiment, extra: Sequence[Override], output: Path, options: SweepOptions
) -> Table:
    if experiment.seed_was_drawn and options.shard:
        cause = (
            "is random, so each shard would draw its own. Give a number, or use `popsim submit`."
        )
        raise experiment.source.locate(InputError(cause, ("seed",)))
    if options.resume and experiment.seed_was_drawn and (seed := earlier_seed(output)) is not None:
        experiment = resolve(experiment.source.changed(Override("seed", seed)))
    plan = plan_sweep(experiment, extra)
    identity, runs = identify_sweep(plan, options.shard), options.runs(plan)
    if is_finished(output, identity, options.force):
        log.info("%s already holds this result. To run it again, add --force.", output)
        with opened(output) as file:
            table = sweep_file.read_table(file)
        options.report(table, len(runs), len(runs))
        return table
    with claimed(output, identity, options.force, options.resume) as workspace:
        workspace.check_room(sweep_size(plan, len(runs)), "record.tail")
        _check_memory(plan, len(runs) * plan.column_bytes)
        return _fill(plan, workspace, options)


def identify_sweep(plan: Plan, shard: Shard | None = None) -> Identity:
    hashes = plan.work.base.source.inputs.hashes | plan.frozen.hashes
    return Identity("shard" if shard else "sweep", plan.frozen.spec, hashes, str(shard or ""))


def sweep_size(plan: Plan, runs: int) -> int:
    return runs * (plan.recorded_bytes + plan.column_bytes)


def _check_memory(plan: Plan, size: int) -> None:
    if 2 * size > machine.memory():  # writing the columns out takes about as much again
        need, have = machine.size_in_words(2 * size), machine.size_in_words(machine.memory())
        cause = f"needs about {need} of memory for its results; there is {have}."
        advice = "Use fewer points, or lower `record.tail` or name an output file."
        raise plan.work.base.source.locate(InputError(f"{cause} {advice}", ("sweep",)))


def _fill(plan: Plan, workspace: Workspace, options: SweepOptions) -> Table:
    tally, started = _Tally(plan, options), time.monotonic()
    table, first = tally.table, tally.runs.start
    arrays = sweep_file.spread(plan.work.arrays, table.dimensions)
    data = workspace.folder / DATA
    offsets = workspace.saved["offsets"] if workspace.saved and data.exists() else None
    if offsets and offsets.keys() != arrays.keys():
        cause = "records other series than this popsim does. Start afresh with --force."
        raise InputError(cause, where=str(workspace.folder))
    with (
        Container(data, arrays, offsets) as container,
        (workspace.folder / JOURNAL).open("a+b" if offsets else "w+b") as file,
    ):
        journal, earlier = Journal(file, container, len(table.dimensions), first), 0.0
        for block in journal.replay():
            tally.recall(block)
            earlier = block.seconds
        if offsets:
            log.info(
                "Resuming: %s of %s runs are done.", f"{tally.count:,}", f"{len(tally.runs):,}"
            )
        resumable = bool(offsets)

        def keep(block: Block) -> None:
            nonlocal resumable
            journal.add(block, earlier + time.monotonic() - started)
            if not resumable:
                workspace.make_resumable(offsets=container.offsets)
                resumable = True

        def describe(file: h5py.File) -> None:
            status, elapsed = sweep_file.overall_status(table), earlier + time.monotonic() - started
            layout.describe_root(file, workspace.identity, status, elapsed)
            sweep_file.write_table(file, table, tally.whole, first)
            sweep_file.describe_recording(file, plan, arrays)
            sweep_file.write_lists(file, {} if first else plan.frozen.lists)

        try:
            tally.complete(keep)
            finished = container.finish(describe)
        except Interrupted as stop:
            raise Interrupted(stop.number, tally.advice() * resumable) from None
        except PopsimError as error:
            raise (PopsimError(f"{error} {tally.advice()}") if resumable else error) from None
    workspace.publish(finished)
    return table


class _Tally:
    """The table as it fills."""

    def __init__(self, plan: Plan, options: SweepOptions) -> None:
        self.plan, self.options, self.runs = plan, options, options.runs(plan)
        self.whole = dimensions = sweep_file.sweep_dimensions(plan)
        if options.shard:
            dimensions = sweep_file.shard_dimensions(self.whole, len(self.runs))
        self.table = Table(dimensions, plan.blank(self.runs))
        self.done = np.zeros(len(self.runs), bool)
        self.count = self.leading = self.failures = 0

    def recall(self, block: Block) -> None:
        """Runs that failed get another try: unlike a divergence, that may have been bad luck."""
        outcomes = block.outcomes
        failed = outcomes.status == "failed"
        warnings = {run: notices for run, notices in outcomes.warnings.items() if not failed[run]}
        rows = self._put(replace(block, outcomes=replace(outcomes, warnings=warnings)))
        self.done[rows] = ~failed
        self.count -= int(failed.sum())

    def complete(self, keep: Callable[[Block], None]) -> None:
        self._report()
        if self.done.all():
            return
        backlog = Backlog(self.plan, self.runs.start, self.done)
        with contextlib.closing(self.options.execute(backlog)) as blocks:
            for block in blocks:
                keep(block)
                rows = self._put(block)
                failures = rows.start + np.flatnonzero(block.outcomes.status != "ok")
                self._announce(failures[:1] if self.options.fail_fast else failures)
                self._report()
                if len(failures) and self.options.fail_fast:
                    raise PopsimError("Stopped at the first failure.")

    def advice(self) -> str:
        return f"{self.count:,} of {len(self.runs):,} runs are saved; go on with --resume."

    def _put(self, block: Block) -> slice:
        start = block.start - self.runs.start
        rows = slice(start, start + len(block.outcomes))
        put(self.table.outcomes, rows, block.outcomes)
        self.count += int(np.count_nonzero(~self.done[rows]))
        self.done[rows] = True
        return rows

    def _report(self) -> None:
        if len(rest := self.done[self.leading :]):
            gap = int(rest.argmin())
            self.leading += len(rest) if rest[gap] else gap
        self.options.report(self.table, self.count, self.leading)

    def _announce(self, failures: np.ndarray) -> None:
        outcomes = self.table.outcomes
        assert outcomes.replicates is not None
        for run in failures[: max(MOST_REPORTED - self.failures, 0)].tolist():
            point = self.table.point(run)
            if self.plan.design.replicates > 1 or not point:
                point["replicate"] = int(outcomes.replicates[run])
            reasons = [n.message for n in outcomes.warnings[run] if n.code == outcomes.status[run]]
            log.error("error: at %s: %s", described(point), " ".join(reasons))
        if self.failures <= MOST_REPORTED < self.failures + len(failures):
            log.error("More runs have failed. The result lists them all.")
        self.failures += len(failures)
