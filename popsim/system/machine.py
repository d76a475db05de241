"""What this process may use: its allocation, which on a cluster is less than the node."""

import contextlib
import functools
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

CGROUPS, OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# For every process of popsim's own, before it loads NumPy. A BLAS that splits a sum over threads
# rounds it differently, and Apple's (VECLIB) can be limited in no other way.
ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"], "1"
)


def cores() -> int:
    """The least of the affinity mask, the cgroup quota and SLURM_CPUS_PER_TASK."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    if (allotted := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdigit():
        limits.append(int(allotted))
    return max(1, min(limits + _cpu_quotas()))


@functools.cache
def _cpu_quotas() -> list[int]:
    quotas = []
    for group in _control_groups("cpu"):
        words = _words(group / "cpu.max")
        words = words or _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        if len(words) == 2 and all(map(str.isdigit, words)):  # no limit is "max", or -1
            quotas.append(int(words[0]) // int(words[1]))
    return quotas


@functools.cache
def memory() -> int:
    """Bytes: the least of physical memory, the cgroup limit and the address-space limit."""
    limits = [2**62, _physical_memory()]
    for group in _control_groups("memory"):
        words = _words(group / "memory.max") + _words(group / "memory.limit_in_bytes")
        limits += [int(word) for word in words if word.isdigit()]
    if sys.platform != "win32":
        with contextlib.suppress(ImportError):
            import resource

            limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def _physical_memory() -> int:
    if hasattr(os, "sysconf"):  # which spares each command the import of psutil
        with contextlib.suppress(ValueError, OSError):
            return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    import psutil

    return psutil.virtual_memory().total


def one_blas_thread() -> contextlib.AbstractContextManager[object]:
    """For long sums in BLAS. Split over threads they round differently, and here are no faster."""
    return _blas_libraries().limit(limits=1, user_api="blas")


@functools.cache
def _blas_libraries() -> Any:
    import scipy.linalg  # noqa: F401 (it brings a BLAS of its own, which must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def c_library() -> Any:
    """What machine code may call in any process, whatever else that has loaded."""
    import ctypes

    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)


def processor() -> str:
    import platform

    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.machine()


@functools.cache
def versions(*libraries: str) -> dict[str, str]:
    """Of those that are installed, without the time that importing them takes."""
    from importlib import metadata

    found = {}
    for name in libraries:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def size_in_words(size: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= scale:
            return f"{size / scale:,.1f} {unit}"
    return f"{max(size / 1e3, 1):.0f} kB"


def _control_groups(controller: str) -> Iterator[Path]:
    """The folder of this process's control group, and of each group above it.

    Each line of OWN_CGROUPS is `number:controllers:path`. Version 2 has one tree, and names no
    controllers. Version 1 has a tree for each, in which a process may have a different path.
    """
    trees = {CGROUPS: "/", CGROUPS / controller: "/"}
    with contextlib.suppress(OSError, ValueError):
        for line in OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers:
                trees[CGROUPS] = trees[CGROUPS / "unified"] = path
            elif controller in controllers.split(","):
                trees[CGROUPS / controller] = trees[CGROUPS / controllers] = path
    for root, path in trees.items():
        own = Path(path.lstrip("/"))
        yield from (root / group for group in (own, *own.parents))


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []
