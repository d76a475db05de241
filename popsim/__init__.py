"""Spatial population dynamics, from a short YAML spec to HDF5.

The names in `__all__` are the whole public interface; every module beneath is internal.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from popsim.errors import InputError, PopsimError
from popsim.version import VERSION as __version__

if TYPE_CHECKING:
    from popsim.api import Result, Sweep, load, open_result, run, sweep

__all__ = [
    "InputError",
    "PopsimError",
    "Result",
    "Sweep",
    "__version__",
    "load",
    "open_result",
    "run",
    "sweep",
]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `popsim --help` loads no numerical library.
    if name in __all__:
        from popsim import api

        return getattr(api, name)
    raise AttributeError(f"module 'popsim' has no attribute {name!r}")
