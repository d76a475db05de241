"""What dask-jobqueue is told: the spec's `cluster`, laid over the user's own Dask configuration.

An argument replaces the whole of its entry in that configuration. So wherever popsim has only
something to add, it reads the entry first.
"""

import math
import re
from collections.abc import Callable
from typing import Any

from popsim.sweeps.executors.cluster import Cluster

DEFAULT_MEGABYTES = 2048  # a core
# Each Grid Engine site names these for itself. The configuration can give other names.
SGE_ENVIRONMENT, SGE_MEMORY = "smp", "mem_free"
SGE_ENVIRONMENT_REQUEST = re.compile(r"(-pe\s+\S+)\s+\S+")
SGE_MEMORY_REQUEST = re.compile(r"\b(\w*mem(?:_free|ory)?|h_rss|h_data)=[^,\s]+")

# The value of a key, such as "scheduler-options", in the section for this kind of cluster.
Configured = Callable[[str], Any]


def job_options(cluster: Cluster, configured: Configured) -> dict[str, Any]:
    megabytes = cluster.megabytes or DEFAULT_MEGABYTES * cluster.cores
    # The second of each pair is an older name, which dask-jobqueue uses if the first is empty.
    arguments = list(configured("worker-extra-args") or configured("extra") or ())
    directives = list(configured("job-extra-directives") or configured("job-extra") or ())
    if not any("dashboard" in str(argument) for argument in arguments):
        arguments.append("--no-dashboard")
    options = {
        "cores": cluster.cores,
        "processes": cluster.cores,
        "memory": f"{megabytes}MiB",
        "job_name": "popsim",
        "queue": cluster.queue,
        "walltime": cluster.walltime,
        "interface": cluster.interface,
        "account" if cluster.kind in ("slurm", "pbs") else "project": cluster.account,
        "scheduler_options": _scheduler_options(configured("scheduler-options") or {}),
        "worker_extra_args": arguments,
    }
    if cluster.kind == "lsf" and cluster.walltime:
        options["walltime"] = _hours_and_minutes(cluster.walltime)
    if cluster.kind == "sge":
        options |= _sge_requests(cluster, megabytes, configured("resource-spec") or "", directives)
    if cluster.kind == "slurm" and any("--mem-per-" in line for line in directives):
        # sbatch refuses --mem beside these.
        skipped = configured("job-directives-skip") or configured("header-skip") or ()
        options["job_directives_skip"] = [*skipped, "--mem="]
    return {key: value for key, value in options.items() if value}


def _scheduler_options(configured: dict[str, Any]) -> dict[str, Any]:
    """No dashboard unless one is configured. Dask serves HTTP even so, which stays on loopback."""
    own = {key.replace("-", "_"): value for key, value in configured.items()}
    if "dashboard_address" in own:
        return own
    return {"dashboard": False, "dashboard_address": "127.0.0.1:0", **own}


def _hours_and_minutes(walltime: str) -> str:
    """LSF takes no seconds, so they are rounded up."""
    hours, minutes, seconds = map(int, walltime.split(":"))
    return "{:02}:{:02}".format(*divmod(60 * hours + minutes + (seconds > 0), 60))


def _sge_requests(
    cluster: Cluster, megabytes: int, resources: str, directives: list[str]
) -> dict[str, Any]:
    """dask-jobqueue asks Grid Engine for neither cores nor memory. It counts memory by the core."""
    amount = f"{math.ceil(megabytes / cluster.cores)}M"
    if not any(map(SGE_MEMORY_REQUEST.search, [resources, *directives])):
        resources = ",".join(filter(None, [resources, f"{SGE_MEMORY}={amount}"]))
    elif cluster.memory:
        resources, *directives = (
            SGE_MEMORY_REQUEST.sub(rf"\1={amount}", text) for text in (resources, *directives)
        )
    if cluster.cores > 1:
        if not any(map(SGE_ENVIRONMENT_REQUEST.search, directives)):
            directives = [*directives, f"-pe {SGE_ENVIRONMENT} {cluster.cores}"]
        directives = [SGE_ENVIRONMENT_REQUEST.sub(rf"\1 {cluster.cores}", d) for d in directives]
    return {"resource_spec": resources, "job_extra_directives": directives}
