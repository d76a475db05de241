"""Running a sweep on this machine.

A thread of this process starts on the tasks at once, which also compiles the model. Workers are
started only if the work proves long enough to pay for them, and take over when they are ready.
They are plain subprocesses: unlike multiprocessing's, they do not run the user's script again.
"""

from __future__ import annotations

import contextlib
import ctypes
import logging
import math
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Generator
from typing import Any

from popsim.errors import PopsimError
from popsim.metrics.measure import Trial
from popsim.sweeps.executors.task_queue import TaskQueue
from popsim.sweeps.work import RunBlock, Task, Work, perform
from popsim.system.machine import ONE_THREAD

HEAD_START = 0.1  # seconds of working alone, by when the pace is known or the runs are slow
COLD_HEAD_START = 10.0
COMPILER = "popsim.native.compiler"  # imported only when the cache lacks something
WORTHWHILE = 1.0  # seconds of work left
MOST_FALSE_STARTS = 3
WORKER = "popsim.sweeps.executors.worker"
START = f"import sys; sys.path[:] = sys.argv[1:]; from {WORKER} import main; main()"

log = logging.getLogger("popsim")

# Who says what: a block, "ready" for more, or None on dying.
Inbox = queue.SimpleQueue[tuple["_Process | _Thread", Any]]


def run_locally(tasks: TaskQueue, jobs: int) -> Generator[RunBlock, None, None]:
    work = tasks.plan.work
    if jobs == 1 or tasks.waiting <= tasks.size:
        while task := tasks.take():
            yield tasks.finished(task, perform(work, task))
        return
    pool = _Pool(tasks, jobs)
    try:
        while tasks.waiting or pool.busy:
            pool.hire()
            pool.hand_out()
            for block in pool.collect():
                pool.hand_out()
                yield block
    finally:
        pool.close()


class _Pool:
    def __init__(self, tasks: TaskQueue, jobs: int) -> None:
        self.tasks, self.jobs, self.inbox = tasks, jobs, Inbox()
        self.had_compiler = COMPILER in sys.modules
        # Compiled before there are workers, which then find it in the cache. If it cannot be, the
        # runs will say why.
        with contextlib.suppress(Exception):
            Trial(tasks.plan.example)
        self.work = pickle.dumps(tasks.plan.work)  # before the thread adds to its caches
        self.thread = _Thread(tasks.plan.work, self.inbox)
        self.processes: list[_Process] = []
        self.idle: list[_Process | _Thread] = [self.thread]
        self.busy: dict[_Process | _Thread, Task] = {}
        self.began, self.false_starts = time.monotonic(), 0

    def hire(self) -> None:
        tasks = self.tasks
        pays = tasks.waiting and tasks.waiting * tasks.seconds_a_run > WORTHWHILE
        # On a cold cache the metrics of the first run may have more to compile.
        cold = COMPILER in sys.modules and not self.had_compiler and tasks.seconds_a_run == math.inf
        if pays and time.monotonic() - self.began > (COLD_HEAD_START if cold else HEAD_START):
            wanted = min(self.jobs, tasks.waiting + len(self.busy.keys() - {self.thread}))
            while len(self.processes) < wanted:
                self.processes.append(_Process(self.work, self.inbox))

    def hand_out(self) -> None:
        workers = self.jobs if self.processes else 1
        while self.idle and len(self.busy) < self.jobs and (task := self.tasks.take(workers)):
            self.busy[worker := self.idle.pop()] = task
            worker.send(task)

    def collect(self) -> list[RunBlock]:
        try:
            worker, message = self.inbox.get(timeout=HEAD_START / 2)
        except queue.Empty:
            return []
        task = self.busy.pop(worker, None)
        if message is None:
            return self._bury(worker, task)
        self.idle.append(worker)
        if self.thread in self.idle and any(process.ready for process in self.processes):
            self.idle.remove(self.thread)
        return [self.tasks.finished(task, message)] if task else []

    def close(self) -> None:
        for process in self.processes:
            process.close()
        self.thread.close()

    def _bury(self, worker: _Process | _Thread, task: Task | None) -> list[RunBlock]:
        if isinstance(worker, _Thread):
            raise worker.error
        worker.close()
        self.processes.remove(worker)
        self.idle = [other for other in self.idle if other is not worker]
        self.false_starts = 0 if worker.ready else self.false_starts + 1
        if self.false_starts >= MOST_FALSE_STARTS * self.jobs:
            raise PopsimError("Worker processes die as they start. Try --jobs 1.")
        log.warning("A worker died (status %d). Its points go to another.", worker.child.returncode)
        blocks = self.tasks.lost(task) if task else []
        if self.tasks.waiting:
            self.processes.append(_Process(self.work, self.inbox))
        return blocks


class _Process:
    def __init__(self, work: bytes, inbox: Inbox) -> None:
        self.ready = False
        self.child = subprocess.Popen(
            [sys.executable, "-c", START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
            start_new_session=True,  # out of the reach of Ctrl-C
        )
        self.listener = threading.Thread(target=self._listen, args=(work, inbox), daemon=True)
        self.listener.start()

    def send(self, message: bytes | Task) -> None:
        assert self.child.stdin
        with contextlib.suppress(OSError):  # the listener reports a death
            pickle.dump(message, self.child.stdin, pickle.HIGHEST_PROTOCOL)
            self.child.stdin.flush()

    def close(self) -> None:
        self.child.kill()
        self.listener.join()
        with contextlib.suppress(OSError):
            self.child.__exit__(None, None, None)
        self.child.wait()

    def _listen(self, work: bytes, inbox: Inbox) -> None:
        assert self.child.stdout
        try:
            self.send(work)
            while True:
                message = pickle.load(self.child.stdout)
                self.ready = True
                inbox.put((self, message))
        except (EOFError, pickle.UnpicklingError):
            pass
        finally:
            inbox.put((self, None))


class _Thread:
    error: BaseException

    def __init__(self, work: Work, inbox: Inbox) -> None:
        self.tasks: queue.SimpleQueue[Task | None] = queue.SimpleQueue()
        self.thread = threading.Thread(target=self._serve, args=(work, inbox), daemon=True)
        self.thread.start()

    def send(self, task: Task) -> None:
        self.tasks.put(task)

    def close(self) -> None:
        """Python has no public way to stop a thread, and its run may have hours to go."""
        if self.thread.is_alive():
            identity = ctypes.c_ulong(self.thread.ident or 0)
            ctypes.pythonapi.PyThreadState_SetAsyncExc(identity, ctypes.py_object(SystemExit))
            self.tasks.put(None)
            self.thread.join(timeout=5)

    def _serve(self, work: Work, inbox: Inbox) -> None:
        try:
            while task := self.tasks.get():
                inbox.put((self, perform(work, task)))
        except BaseException as error:  # `close` included
            self.error = error
            inbox.put((self, None))
