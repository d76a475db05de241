"""Running a sweep on Dask. Tasks carry all that they need, so workers need no shared disk."""

import contextlib
import functools
import importlib
import pickle
import queue
import threading
from collections.abc import Generator, Iterator
from typing import Any

from popsim.errors import InputError, PopsimError, log
from popsim.store.journal import RunBlock
from popsim.sweeps.executors.cluster import KINDS, Cluster
from popsim.sweeps.executors.jobqueue import job_options
from popsim.sweeps.executors.task_queue import TaskQueue
from popsim.sweeps.work import Task, Work, perform
from popsim.version import VERSION

CONNECT_SECONDS = 10
TASKS_A_WORKER = 2  # one running and one waiting, so that no worker waits for the network


def run_on_dask(tasks: TaskQueue, where: Cluster | str | Any) -> Generator[RunBlock, None, None]:
    """`where` is a cluster to start, a scheduler's address, or a `distributed.Client`."""
    dask = _imported("distributed")
    with _client(dask, where) as client:
        # A task rather than scattered data, so that Dask can make it again if its holders die.
        shipped = client.submit(_unpack, pickle.dumps(tasks.plan.work), VERSION, pure=False)
        running: dict[Any, Task] = {}
        say, news = functools.cache(log.info), threading.Event()  # each message once
        try:
            while tasks.waiting or running:
                threads = list(client.nthreads().values())
                workers = len(threads)
                if not workers:
                    say("Waiting for Dask workers.")
                elif max(threads) > 1:
                    say("Each worker uses one core. Start them with --nworkers N --nthreads 1.")
                while len(running) < TASKS_A_WORKER * workers and (task := tasks.take(workers)):
                    future = client.submit(perform, shipped, task, pure=False, priority=-task.start)
                    future.add_done_callback(lambda future: news.set())
                    running[future] = task
                news.wait(timeout=1)  # or more workers may have come
                news.clear()
                for future in [future for future in running if future.done()]:
                    yield from _blocks(dask, tasks, future, running.pop(future))
        except (OSError, dask.client.ClosedClientError) as error:
            raise PopsimError(f"Lost the Dask scheduler ({error}).") from None
        finally:
            for future in (*running, shipped):
                future.release()


def _blocks(dask: Any, tasks: TaskQueue, future: Any, task: Task) -> list[RunBlock]:
    if future.cancelled():
        raise PopsimError("Lost the Dask scheduler, or it cancelled the sweep.")
    try:
        return [tasks.finished(task, future.result())]
    except dask.KilledWorker:
        return tasks.lost(task)
    except Exception as error:
        cause = f"Dask could not run the sweep ({type(error).__name__}: {error})."
        raise PopsimError(
            f"{cause} It needs a scheduler, and popsim {VERSION} everywhere."
        ) from None


def _unpack(work: bytes, version: str) -> Work:
    if version != VERSION:
        raise PopsimError(f"a worker has popsim {VERSION}")
    return pickle.loads(work)


@contextlib.contextmanager
def _client(dask: Any, where: Cluster | str | Any) -> Iterator[Any]:
    if isinstance(where, dask.Client):
        yield where
        return
    with contextlib.ExitStack() as stack:
        if isinstance(where, Cluster):
            where = stack.enter_context(_started(where))
        try:
            client = dask.Client(where, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            advice = "Give the address that `dask scheduler` prints."
            raise PopsimError(f"{where}: no Dask scheduler answers ({error}). {advice}") from None
        yield stack.enter_context(client)


@contextlib.contextmanager
def _started(cluster: Cluster) -> Iterator[Any]:
    """Whatever else a site needs goes in Dask's own configuration, which dask-jobqueue reads."""
    kind = getattr(_imported("dask_jobqueue"), KINDS[cluster.kind])
    configured = _imported("dask").config.get
    answers: queue.SimpleQueue[str] = queue.SimpleQueue()
    try:
        options = job_options(
            cluster, lambda key: configured(f"jobqueue.{cluster.kind}.{key}", None)
        )
        started = kind(job_cls=_answering(kind.job_cls, answers), **options)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise PopsimError(f"The cluster could not be started: {error}") from None
    with started:
        started.scale(jobs=cluster.jobs)
        refusals = [answer for _ in range(cluster.jobs) if (answer := answers.get())]
        if len(refusals) == cluster.jobs:
            advice = "Check `cluster` in the spec, or run here with --jobs."
            raise PopsimError(f"The jobs could not be submitted: {refusals[0]}\n{advice}")
        if refusals:
            log.warning("%d of the jobs were refused: %s", len(refusals), refusals[0])
        yield started


def _answering(job_class: Any, answers: queue.SimpleQueue[str]) -> type:
    """Jobs that say why they were refused, or "". dask-jobqueue would log that, and wait."""

    class Job(job_class):
        async def start(self) -> None:
            try:
                await super().start()
                answers.put("")
            except Exception as error:
                answers.put(str(error).rpartition("stderr:")[2].strip() or repr(error))
                await _imported("distributed.deploy.spec").ProcessInterface.start(self)

    return Job


def _imported(module: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        advice = 'In a clone of popsim, run: pip install ".[cluster]"'
        raise InputError(f"Running on Dask needs the `cluster` extra. {advice}") from None
