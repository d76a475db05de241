"""Running a sweep on this machine.

A thread of this process starts on the tasks at once. Workers are started only if the work proves
long enough to pay for them, and take over when they are ready.

Each worker is a plain subprocess with pipes of its own, behind one of the standard library's
futures. docs/architecture.md says why it is not one of a process pool's.
"""

from __future__ import annotations

import contextlib
import math
import pickle
import sys
import time
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any

from popsim.engine.loop import make_stepper
from popsim.errors import PopsimError, log
from popsim.native.loader import SWITCH, compiles
from popsim.store.journal import RunBlock
from popsim.sweeps.executors.task_queue import TaskQueue
from popsim.sweeps.work import Task, Work, perform
from popsim.system.machine import ONE_THREAD
from popsim.system.processes import start_worker
from popsim.system.signals import CancellableThread

HEAD_START = 0.1  # seconds of working alone, by when the pace is known or the runs are slow
COLD_HEAD_START = 10.0
COMPILER = "popsim.native.compiler"  # imported only when the cache lacks something
WORTHWHILE = 1.0  # seconds of work left
MOST_FALSE_STARTS = 3
GRACE = 5.0  # seconds for which a cancelled thread is waited for
WORKER = "popsim.sweeps.executors.worker"
START = f"import sys; sys.path[:] = sys.argv[1:]; from {WORKER} import main; main()"


def run_locally(tasks: TaskQueue, jobs: int) -> Generator[RunBlock, None, None]:
    if jobs == 1 or tasks.waiting <= tasks.size:
        while task := tasks.take():
            yield tasks.finished(task, perform(tasks.plan.work, task))
        return
    with contextlib.ExitStack() as closing:
        yield from _Pool(tasks, jobs, closing).blocks()


class _Pool:
    def __init__(self, tasks: TaskQueue, jobs: int, closing: contextlib.ExitStack) -> None:
        self.tasks, self.jobs, self.closing = tasks, jobs, closing
        self.had_compiler = COMPILER in sys.modules
        # Compiled before there are workers, which then find it in the cache. If that fails, the
        # runs will say why.
        with contextlib.suppress(Exception):
            make_stepper(tasks.plan.recorded.example)
        self.work = pickle.dumps(tasks.plan.work)  # before the thread adds to its caches
        self.thread = closing.enter_context(contextlib.closing(_OwnThread(tasks.plan.work)))
        self.idle: list[_Process | _OwnThread] = [self.thread]
        self.busy: dict[Future[RunBlock], tuple[_Process | _OwnThread, Task]] = {}
        self.starting: dict[Future[RunBlock], _Process] = {}
        self.began, self.processes, self.false_starts = time.monotonic(), 0, 0

    def blocks(self) -> Generator[RunBlock, None, None]:
        while self.tasks.waiting or self.busy:
            self._hire()
            self._hand_out()
            done, _ = wait([*self.busy, *self.starting], HEAD_START / 2, FIRST_COMPLETED)
            blocks = [block for future in done for block in self._collect(future)]
            self._hand_out()
            yield from blocks

    def _hire(self) -> None:
        tasks = self.tasks
        pays = tasks.waiting and tasks.waiting * tasks.seconds_a_run > WORTHWHILE
        # On a cold cache the metrics of the first run may have more to compile.
        cold = COMPILER in sys.modules and not self.had_compiler and tasks.seconds_a_run == math.inf
        if pays and time.monotonic() - self.began > (COLD_HEAD_START if cold else HEAD_START):
            working = sum(worker is not self.thread for worker, _ in self.busy.values())
            while self.processes < min(self.jobs, tasks.waiting + working):
                self._start()

    def _start(self) -> None:
        process = self.closing.enter_context(contextlib.closing(_Process()))
        self.starting[process.submit(self.work)] = process
        self.processes += 1

    def _hand_out(self) -> None:
        if self.thread in self.idle and self.processes > len(self.starting):
            self.idle.remove(self.thread)
        workers = self.jobs if self.processes else 1
        while self.idle and len(self.busy) < self.jobs and (task := self.tasks.take(workers)):
            worker = self.idle.pop()
            self.busy[worker.submit(task)] = worker, task

    def _collect(self, future: Future[RunBlock]) -> list[RunBlock]:
        worker, task = self.busy.pop(future, None) or (self.starting.pop(future), None)
        if isinstance(worker, _OwnThread) or not future.exception():
            self.idle.append(worker)
            return [self.tasks.finished(task, future.result())] if task else []
        worker.close()
        self.processes, self.false_starts = self.processes - 1, 0 if task else self.false_starts + 1
        if self.false_starts >= MOST_FALSE_STARTS * self.jobs:
            raise PopsimError("Worker processes die as they start. Try --jobs 1.")
        log.warning("A worker died (status %d). Its points go to another.", worker.child.returncode)
        blocks = self.tasks.lost(task) if task else []
        if self.tasks.waiting:
            self._start()
        return blocks


class _Process:
    def __init__(self) -> None:
        self.asking = ThreadPoolExecutor(1)
        self.child: Any = start_worker(
            [sys.executable, "-c", START, *map(str, sys.path)],
            ONE_THREAD | ({} if compiles() else {SWITCH: "0"}),
        )

    def submit(self, message: bytes | Task) -> Future[RunBlock]:
        """The future fails if the process dies, even half way through its answer."""

        def ask() -> RunBlock:
            pickle.dump(message, self.child.stdin, pickle.HIGHEST_PROTOCOL)
            self.child.stdin.flush()
            return pickle.load(self.child.stdout)

        return self.asking.submit(ask)

    def close(self) -> None:
        self.child.kill()
        self.asking.shutdown()
        with contextlib.suppress(OSError), self.child:  # which closes the pipes, and waits
            pass


class _OwnThread:
    """A daemon, unlike an executor's threads, so that a run cannot keep popsim from ending."""

    def __init__(self, work: Work) -> None:
        self.work, self.thread = work, CancellableThread()

    def submit(self, task: Task) -> Future[RunBlock]:
        future: Future[RunBlock] = Future()

        def serve() -> None:
            try:
                future.set_result(perform(self.work, task))
            except BaseException as error:
                future.set_exception(error)

        self.thread = CancellableThread(target=serve, daemon=True)
        self.thread.start()
        return future

    def close(self) -> None:
        self.thread.cancelled = True
        if self.thread.is_alive():
            self.thread.join(GRACE)
