"""A sweep from start to end: blocks come in from wherever they ran, and go to the file in place."""

import time
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from popsim.errors import InputError, PopsimError, log
from popsim.metrics.sweeps.table import SweepTable
from popsim.spec.experiment import Experiment
from popsim.spec.fingerprints import Fingerprint
from popsim.spec.source import Override
from popsim.store import sweep_file
from popsim.store.corrections import drop_if_corrected, drop_if_recorded_less, with_late_extremes
from popsim.store.destination import spare_inputs
from popsim.store.identity import Identity, moved_outcomes
from popsim.store.journal import Journal, RunBlock
from popsim.store.reader import opened
from popsim.store.workspace import (
    Workspace,
    claimed,
    is_finished,
    room_for,
    unfinished,
    with_earlier_seed,
)
from popsim.store.writer import publish_sweep
from popsim.sweeps.accumulator import Accumulator, SweepOptions
from popsim.sweeps.designs.plan import SweepPlan, plan_sweep
from popsim.sweeps.ensembles import EnsembleMaps, Snapshots, points_of, writing_to
from popsim.sweeps.shards import Shard
from popsim.system import machine
from popsim.system.signals import Interrupted
from popsim.version import VERSION

JOURNAL = "journal"


def sweep_in_memory(
    experiment: Experiment, extra: Sequence[Override], options: SweepOptions
) -> tuple[SweepTable, dict[str, np.ndarray], np.ndarray]:
    """The table; each recorded array, with the table's axes in front; and the steps of the tail."""
    plan = plan_sweep(experiment, extra, partial(_check_memory, experiment))
    runs = options.runs(plan)
    _check_memory(experiment, sweep_size(plan, len(runs)))
    arrays = {k: np.empty((len(runs), *a.shape), a.dtype) for k, a in plan.work.arrays.items()}
    whole = sweep_file.spread_over_points(plan.ensemble, plan.dimensions)
    maps = {name: np.empty(array.shape, array.dtype) for name, array in whole.items()}

    def write(name: str, frame: int, values: np.ndarray) -> None:
        maps[name].reshape(-1, values.size)[frame] = values

    ensembles = EnsembleMaps(plan.ensemble, runs, plan.design.replicates, write)

    def keep(block: RunBlock) -> None:
        for name, array in block.arrays.items():
            arrays[name][block.start - runs.start :][: len(array)] = array
        if maps:
            ensembles.keep(block)

    accumulator = Accumulator(plan, options)
    accumulator.complete(keep)
    ensembles.finish()
    shape = accumulator.table.shape
    arrays = {name: array.reshape(*shape, *array.shape[1:]) for name, array in arrays.items()}
    return accumulator.table, arrays | maps, plan.recorded.steps


def sweep_to_file(
    experiment: Experiment, extra: Sequence[Override], output: Path, options: SweepOptions
) -> SweepTable:
    if experiment.seed_was_drawn and options.shard:
        cause = (
            "is random, so each shard would draw its own. Give a number, or use `popsim submit`."
        )
        raise experiment.source.locate(InputError(cause, ("seed",)))
    experiment = with_earlier_seed(experiment, output) if options.resume else experiment
    shares = options.shard.count if options.shard else 1
    plan = plan_sweep(experiment, extra, room_for(output, options.force, shares))
    spare_inputs(output, experiment.source, *(axis.table for axis in plan.design.axes))
    identity, runs = identify_sweep(plan, options.shard), options.runs(plan)
    if is_finished(output, identity, options.force):
        with opened(output) as file:
            table = file.table()
        options.report(table, len(runs), len(runs))
        return table
    with claimed(output, identity, options.force, options.resume) as workspace:
        drop_if_corrected(workspace, plan.work.base)
        drop_if_recorded_less(workspace, plan.work.arrays)
        workspace.check_room(sweep_size(plan, len(runs)), "record.tail")
        _check_memory(experiment, 2 * len(runs) * plan.column_bytes)  # and once more to write them
        return _fill(plan, workspace, options)


def identify_sweep(plan: SweepPlan, shard: Shard | None = None) -> Identity:
    lists = {name: Fingerprint(digest) for name, digest in plan.frozen.hashes.items()}
    inputs = plan.work.base.source.inputs.fingerprints | lists
    return Identity.of("shard" if shard else "sweep", plan.frozen.spec, inputs, str(shard or ""))


def sweep_size(plan: SweepPlan, runs: int) -> int:
    maps = -(-runs // plan.design.replicates) * sum(
        array.nbytes for array in plan.ensemble.values()
    )
    return runs * (plan.recorded_bytes + plan.column_bytes) + maps


def _check_memory(experiment: Experiment, size: int) -> None:
    if size > machine.memory():
        need, have = machine.size_in_words(size), machine.size_in_words(machine.memory())
        cause = f"needs about {need} of memory for its results; there is {have}."
        advice = "Use fewer points. With an output file, series stay on the disk."
        raise experiment.source.locate(InputError(f"{cause} {advice}", ("sweep",)))


def _fill(plan: SweepPlan, workspace: Workspace, options: SweepOptions) -> SweepTable:
    accumulator, started = Accumulator(plan, options), time.monotonic()
    table, resumable = accumulator.table, bool(workspace.offsets)
    points = points_of(accumulator.runs, plan.design.replicates)
    maps = sweep_file.spread_over_points(
        plan.ensemble, table.dimensions, points if options.shard else None
    )
    container = workspace.open_container(
        sweep_file.spread(plan.work.arrays, table.dimensions) | maps
    )
    ensembles = EnsembleMaps(
        plan.ensemble, accumulator.runs, plan.design.replicates, writing_to(container)
    )
    with (workspace.folder / JOURNAL).open("a+b" if resumable else "w+b") as file:
        journal, earlier = Journal(file, container, len(table.dimensions), table.first), 0.0
        for block in journal.replay():
            block = with_late_extremes(
                block, plan.work.kinds, plan.steps, partial(journal.recorded, block)
            )
            outcomes = moved_outcomes(block.outcomes, workspace.moves)
            accumulator.recall(replace(block, outcomes=outcomes))
            earlier = block.seconds
        snapshots = Snapshots(ensembles, workspace, journal.sync)
        if maps and resumable:
            accumulator.keep_only(snapshots.recall(accumulator.done))
        if earlier and not accumulator.count and workspace.saved_by != VERSION:
            log.info("Its runs are made again, to measure what that release did not.")
        if resumable:
            log.info(f"Resuming: {accumulator.count:,} of {len(table.outcomes):,} runs are done.")

        def keep(block: RunBlock) -> None:
            nonlocal resumable
            journal.add(block, earlier + time.monotonic() - started)
            if not resumable:
                workspace.make_resumable()
                resumable = True
            if maps:
                ensembles.keep(block)
                snapshots.save_if_due()

        try:
            with snapshots.saved_at_a_stop() if maps else nullcontext():
                accumulator.complete(keep)
            ensembles.finish()
            sums = partial(sweep_file.write_open_ensembles, points=points, ensembles=ensembles.open)
            elapsed = earlier + time.monotonic() - started
            publish_sweep(
                workspace, elapsed, table, plan.recorded, sums if maps and options.shard else None
            )
        except Interrupted as stop:
            raise Interrupted(stop.number, accumulator.advice() * resumable) from None
        except PopsimError as error:
            kept = unfinished(workspace.folder)
            raise (PopsimError(f"{error} {accumulator.advice()}") if kept else error) from None
    return table
