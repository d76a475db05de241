"""The `cluster` section of a spec: what to ask a batch scheduler for.

These values end up in job scripts, some of which dask-jobqueue writes without quoting. So each is
held to a few harmless characters, and there is no key for free text or for commands.
"""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from popsim.errors import InputError
from popsim.spec.experiment import Experiment
from popsim.validation import Section, Whole, choice, shown, validate

# The classes of dask-jobqueue.
KINDS = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
}
MEMORY = r"([0-9]{1,7}(?:\.[0-9]{1,3})?) ?([MGT])i?B?"


def _matching(pattern: str, wanted: str) -> BeforeValidator:
    def read(value: Any) -> str:
        if isinstance(value, bool) or not re.fullmatch(pattern, str(value), re.ASCII | re.I):
            raise InputError(f"must be {wanted}, not {shown(value)}.")
        return str(value)

    return BeforeValidator(read)


Name = Annotated[str, _matching(r"\w[\w.,@:+-]{0,199}", "a name of letters, digits and _.,@:+-")]
Memory = Annotated[str, _matching(MEMORY, "an amount such as 500MB or 4GB")]
Walltime = Annotated[str, _matching(r"\d{1,4}:[0-5]\d:[0-5]\d", "a time such as 02:00:00")]


class Cluster(Section):
    kind: Annotated[str, choice(*KINDS)] = "slurm"
    """The scheduler. Only SLURM has been tried."""
    jobs: Whole = Field(1, ge=1, le=10_000)
    """How many jobs Dask asks for."""
    cores: Whole = Field(1, ge=1, le=10_000)
    """Of each job."""
    memory: Memory | None = None
    """Of each job, such as `8GB`. By default the site's, or for Dask 2GB a core."""
    walltime: Walltime | None = None
    """Of each job, such as `02:00:00`. For LSF it is rounded up to minutes."""
    queue: Name | None = None
    """The queue or partition."""
    account: Name | None = None
    """The account to charge."""
    interface: Name | None = None
    """The network that Dask listens on, such as `ib0`."""

    @property
    def megabytes(self) -> int | None:
        """In the units of schedulers, for which a gigabyte is 1024 of these."""
        found = re.fullmatch(MEMORY, (self.memory or "").upper().replace("I", ""))
        return found and max(round(float(found[1]) * 1024 ** "MGT".index(found[2])), 1)


def read_cluster(experiment: Experiment) -> Cluster | None:
    with experiment.blaming("cluster"):
        written = experiment.settings.cluster
        return validate(Cluster, written) if written else None
