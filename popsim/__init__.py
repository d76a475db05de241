"""Spatial population dynamics, from a short YAML spec to HDF5.

The names in `__all__` are the whole public interface; every module beneath is internal.
"""

from popsim.version import VERSION as __version__

TYPE_CHECKING = False  # not from `typing`: Ctrl-C gives a traceback until this file has been read
if TYPE_CHECKING:
    from typing import Any

    from popsim.api import Fit, Result, Sweep, fit, load, open_result, run, sweep
    from popsim.errors import InputError, PopsimError

__all__ = [
    "Fit",
    "InputError",
    "PopsimError",
    "Result",
    "Sweep",
    "__version__",
    "fit",
    "load",
    "open_result",
    "run",
    "sweep",
]


def __getattr__(name: str) -> "Any":
    # Imported on first use, so that `popsim --help` loads no numerical library.
    if name in ("InputError", "PopsimError"):
        from popsim import errors

        return getattr(errors, name)
    if name in __all__:
        from popsim import api

        return getattr(api, name)
    raise AttributeError(f"module 'popsim' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
