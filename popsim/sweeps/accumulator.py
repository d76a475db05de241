"""The table of a sweep as it fills, from wherever its runs are run."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from popsim.errors import PopsimError, log
from popsim.metrics.sweeps.table import SweepTable, described
from popsim.store.journal import RunBlock
from popsim.sweeps.designs.plan import SweepPlan
from popsim.sweeps.executors.choice import Executor
from popsim.sweeps.executors.task_queue import TaskQueue
from popsim.sweeps.shards import Shard
from popsim.system.crash_report import Crash

MOST_REPORTED = 20  # failures, one by one


@dataclass(frozen=True)
class SweepOptions:
    execute: Executor
    force: bool = False
    resume: bool = False
    fail_fast: bool = False
    shard: Shard | None = None
    # Told of the table, how many of its runs are done, and how many from the first without a gap.
    report: Callable[[SweepTable, int, int], object] = lambda table, done, leading: None

    def runs(self, plan: SweepPlan) -> range:
        return self.shard.runs(plan.design.runs) if self.shard else range(plan.design.runs)


class Accumulator:
    def __init__(self, plan: SweepPlan, options: SweepOptions) -> None:
        self.plan, self.options, self.runs = plan, options, options.runs(plan)
        outcomes = plan.blank(self.runs)
        self.table = SweepTable(plan.dimensions, outcomes, bool(options.shard), self.runs.start)
        self.done = np.zeros(len(self.runs), bool)
        self.count = self.leading = self.failures = 0

    def recall(self, block: RunBlock) -> None:
        """Runs that failed get another try: unlike a divergence, that may have been bad luck."""
        outcomes = block.outcomes
        if outcomes.metrics.keys() != self.table.outcomes.metrics.keys():
            return  # from a release that measured other things
        failed = outcomes.status == "failed"
        warnings = {run: notices for run, notices in outcomes.warnings.items() if not failed[run]}
        rows = self._put(replace(block, outcomes=replace(outcomes, warnings=warnings)))
        self.done[rows] = ~failed
        self.count -= int(failed.sum())

    def keep_only(self, runs: np.ndarray) -> None:
        """Any other that was recalled is made again."""
        self.done &= runs
        self.count = int(np.count_nonzero(self.done))
        for run in [run for run in self.table.outcomes.warnings if not self.done[run]]:
            del self.table.outcomes.warnings[run]

    def complete(self, keep: Callable[[RunBlock], None]) -> None:
        self._report()
        if self.done.all():
            return
        tasks = TaskQueue(self.plan, self.runs.start, self.done)
        with contextlib.closing(self.options.execute(tasks)) as blocks:
            for block in blocks:
                _report_crashes(block)
                keep(block)
                rows = self._put(block)
                failures = rows.start + np.flatnonzero(block.outcomes.status != "ok")
                self._announce(failures[:1] if self.options.fail_fast else failures)
                self._report()
                if len(failures) and self.options.fail_fast:
                    raise PopsimError("Stopped at the first failure.")

    def advice(self) -> str:
        return f"{self.count:,} of {len(self.runs):,} runs are saved; go on with --resume."

    def _put(self, block: RunBlock) -> slice:
        start = block.start - self.runs.start
        rows = slice(start, start + len(block.outcomes))
        self.table.outcomes.put(rows, block.outcomes)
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


def _report_crashes(block: RunBlock) -> None:
    """Here and not where they happened, since a worker's disk may be out of the user's reach."""
    warnings = block.outcomes.warnings
    for run in np.flatnonzero(block.outcomes.status == "failed").tolist():
        warnings[run] = [n.reported() if isinstance(n, Crash) else n for n in warnings[run]]
