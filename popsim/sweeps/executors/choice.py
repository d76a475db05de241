"""Where a sweep runs."""

from collections.abc import Callable, Generator
from functools import partial
from typing import Any

from popsim.errors import InputError
from popsim.spec.experiment import Experiment
from popsim.store.journal import RunBlock
from popsim.sweeps.executors.cluster import read_cluster
from popsim.sweeps.executors.local import run_locally
from popsim.sweeps.executors.task_queue import TaskQueue
from popsim.system import machine

Executor = Callable[[TaskQueue], Generator[RunBlock, None, None]]


def choose_executor(
    experiment: Experiment, jobs: int | None, scheduler: Any = None, shard: bool = False
) -> Executor:
    """A Dask scheduler if one is named; else the spec's cluster, unless this is to be one job."""
    if jobs is not None and scheduler is not None:
        raise InputError("--jobs is for local processes, and --scheduler for Dask. Give just one.")
    if jobs is not None and (isinstance(jobs, bool) or not isinstance(jobs, int) or jobs < 1):
        raise InputError(f"must be a whole number from 1, not {jobs!r}.", ("jobs",))
    cluster = None if jobs or shard else read_cluster(experiment)
    if scheduler is None and cluster is None:
        return partial(run_locally, jobs=jobs or machine.cores())
    from popsim.sweeps.executors.distributed import run_on_dask

    return partial(run_on_dask, where=cluster if scheduler is None else scheduler)
