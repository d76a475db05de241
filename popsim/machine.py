"""What this process may use: its allocation, which on a cluster is less than the node."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

CGROUPS = Path("/sys/fs/cgroup")


def cores() -> int:
    """The least of the affinity mask, the cgroup quota and SLURM_CPUS_PER_TASK."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    if (allotted := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdigit():
        limits.append(int(allotted))
    return max(1, min(limits + _cpu_quotas()))


@functools.cache
def _cpu_quotas() -> list[int]:
    quotas = [text.split() for text in _cgroup_values("cpu.max")]
    quotas += map(
        list,
        zip(
            _cgroup_values("cpu/cpu.cfs_quota_us"),
            _cgroup_values("cpu/cpu.cfs_period_us"),
            strict=False,
        ),
    )
    return [int(quota) // int(period) for quota, period in quotas if quota.isdigit()]


@functools.cache
def memory() -> int:
    """Bytes: the least of physical memory, the cgroup limit and the address-space limit."""
    limits = [2**62]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        limits += [int(text) for text in _cgroup_values(name) if text.isdigit()]
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def one_blas_thread() -> contextlib.AbstractContextManager[object]:
    """For long sums in BLAS. Split over threads they round differently, and here are no faster."""
    return _blas_libraries().limit(limits=1, user_api="blas")


@functools.cache
def _blas_libraries() -> Any:
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def processor() -> str:
    import platform

    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.machine()


def size_in_words(size: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= scale:
            return f"{size / scale:,.1f} {unit}"
    return f"{max(size / 1e3, 1):.0f} kB"


def _cgroup_values(name: str) -> Iterator[str]:
    """A setting of this process's control group and of each group above it."""
    own = Path()
    with contextlib.suppress(OSError):
        own = Path(Path("/proc/self/cgroup").read_text().rpartition("::/")[2].strip())
    for group in (own, *own.parents):
        try:
            yield (CGROUPS / group / name).read_text().strip()
        except OSError:
            continue
