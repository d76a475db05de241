"""The runs that are still to do, handed out in order, in tasks of a useful size."""

import heapq
import math
from collections import Counter

import numpy as np

from popsim.store.journal import RunBlock
from popsim.sweeps.designs.plan import SweepPlan
from popsim.sweeps.work import Task, failed_block

TASK_SECONDS = 0.25
TASK_BYTES = 32_000_000
FIRST_MEMBERS, MOST_MEMBERS = 256, 1024
# Runs of a map without space that are this brief cost less than a task does, unless it has so many.
BRIEF_STEPS, BRIEF_MEMBERS = 128, 5000
FIRST_UPDATES = 10_000_000  # members times steps, that such a map gets through within TASK_SECONDS
MOST_DEATHS = 3
SLOW_METRICS = (
    "linear_speed",
    "equilibria",
    "bifurcations",
    "threshold",
    "convergence",
    "sensitivity",
)


class TaskQueue:
    """No result depends on how runs are grouped, so tasks can be sized by how long they take."""

    def __init__(self, plan: SweepPlan, first: int, done: np.ndarray) -> None:
        self.plan, self.waiting = plan, int(np.count_nonzero(~done))
        edges = first + np.flatnonzero(np.diff(np.r_[True, done, True]))
        self.spans = [(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
        self.deaths: Counter[int] = Counter()
        self.seconds_a_run = math.inf

        example = plan.recorded.example
        is_vector = plan.work.batched and example.batchable
        is_map = is_vector and example.model.form == "map"
        most = BRIEF_MEMBERS if is_map and example.steps <= BRIEF_STEPS else MOST_MEMBERS
        first = max(FIRST_MEMBERS, is_map * FIRST_UPDATES // max(example.steps, 1))
        size = (
            plan.recorded_bytes
            + sum(a.nbytes for a in plan.ensemble.values()) // plan.design.replicates
        )
        self.most = max(min(TASK_BYTES // size, most, example.most_members), 1)
        slow = any(getattr(example.settings.metrics, name) for name in SLOW_METRICS)
        # A few members cost no more than one.
        self.least = min(16 if is_vector and not slow else 1, self.most)
        quick = self.least > 1 and example.steps <= 100_000
        self.size = min(first if quick else self.least, self.most)

    def take(self, workers: int = 1) -> Task | None:
        if not self.spans:
            return None
        start, stop = heapq.heappop(self.spans)
        # Smaller towards the end, so that the workers finish together.
        share = self.waiting if workers == 1 else max(self.waiting // (2 * workers), self.least)
        end = min(stop, start + min(self.size, share))
        if end < stop:
            heapq.heappush(self.spans, (end, stop))
        self.waiting -= end - start
        return self.plan.task(start, end)

    def finished(self, task: Task, block: RunBlock) -> RunBlock:
        count = len(block.outcomes)
        self.give_back(task.start + count, task.start + len(task))
        self.seconds_a_run = max(block.seconds, 1e-9) / count
        self.size = int(
            min(max(TASK_SECONDS / self.seconds_a_run, self.least), 8 * self.size, self.most)
        )
        return block

    def lost(self, task: Task) -> list[RunBlock]:
        """Its worker died. Halve the task until the run to blame, if any, is known and given up."""
        start, middle = task.start, task.start + len(task) // 2
        if len(task) == 1:
            self.deaths[start] += 1
            if self.deaths[start] >= MOST_DEATHS:
                cause = f"Its worker died {MOST_DEATHS} times, most likely for want of memory."
                return [failed_block(self.plan.work, task, f"{cause} Use fewer cells or jobs.")]
        self.give_back(start, middle)
        self.give_back(middle, start + len(task))
        return []

    def give_back(self, start: int, stop: int) -> None:
        if start < stop:
            heapq.heappush(self.spans, (start, stop))
            self.waiting += stop - start
