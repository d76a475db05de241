"""On PYTHONPATH, this takes away what Windows lacks or forbids. It needs Linux's /proc."""

import errno
import os
import signal
import sys
from pathlib import Path

# On Linux these need some of the names to be imported.
import platformdirs  # noqa: F401
import psutil  # noqa: F401

from_os = ["pread", "pwrite", "sysconf", "getuid", "posix_fadvise", "sched_getaffinity", "killpg"]
for module, names in ((os, from_os), (signal, ["SIGUSR1", "SIGPIPE", "SIGHUP", "SIGALRM"])):
    for name in names:
        delattr(module, name)
sys.modules.update(fcntl=None, resource=None)
os.supports_fd = set()


def refusing_open_files(action):
    def guarded(*paths, **options):
        in_use = {os.path.realpath(handle) for handle in Path("/proc/self/fd").iterdir()}
        in_use |= {line.split()[-1] for line in Path("/proc/self/maps").read_text().splitlines()}
        for path in in_use.intersection(map(os.path.realpath, paths)):
            print(f"{action.__name__} of an open file: {path}", file=sys.stderr)
            raise PermissionError(errno.EACCES, "in use", path)
        return action(*paths, **options)

    return guarded


for name in ("replace", "rename", "unlink", "remove"):
    setattr(os, name, refusing_open_files(getattr(os, name)))
