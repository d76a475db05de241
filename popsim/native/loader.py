"""Load compiled routines, without importing Numba when the cache has them.

A routine is a function in a module that is written for Numba (see `compiler`). Such modules are
only ever executed on a cache miss, so they are named by string and never imported. Each routine
has a plain NumPy version, which its caller uses if it meets `CannotCompile`.
"""

import ctypes
import functools
import hashlib
import json
import os
import re
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from popsim.errors import log
from popsim.native.records import Field
from popsim.system import cache, machine

SWITCH = "POPSIM_COMPILE"
COMPILERS = ("numba", "llvmlite")
ROOT = Path(__file__).parents[2]
C_TYPES: dict[str, Any] = {"int": ctypes.c_int64, "float": ctypes.c_double}  # all else is a pointer
IS_COMPILED = re.compile(r"(?m)^from popsim\.native\.(primitives|portable|programs) import")
ON_NUMPY = "popsim runs on its NumPy reference, which is slower and agrees to round-off."

_LOADING = threading.Lock()
failures: list[Exception] = []  # after the first, this process tries no more


class CannotCompile(Exception):
    """Machine code is switched off, or cannot be made or loaded. The user has been told."""


class MachineCode(NamedTuple):
    record: list[Field]
    parameters: list[Field]  # after the record
    address: int
    call: Any
    owner: object  # of the memory that the code lies in


def compiles() -> bool:
    return not failures and os.environ.get(SWITCH) != "0"


@functools.cache
def source_of(module: str, **constants: int) -> str:
    """One of popsim's modules, with any `constants` in front."""
    preamble = "".join(f"{name} = {int(value)}\n" for name, value in constants.items())
    return preamble + ROOT.joinpath(*module.split(".")).with_suffix(".py").read_text("utf-8")


def load(source: str, function: str) -> MachineCode:
    # If two threads each loaded it, the cache would drop one copy while that was still running.
    with _LOADING:
        if compiles():
            try:
                return _loaded(source, function)
            except MemoryError:
                raise
            except Exception as error:
                failures.append(error)
                log.warning("warning: %s", _explained(error))
        elif not failures:
            _say_once(f"{SWITCH} is 0. {ON_NUMPY}")
    raise CannotCompile


@functools.cache
def _loaded(source: str, function: str) -> MachineCode:
    from popsim.native.linker import link

    digest = hashlib.sha256("".join([_toolchain(), source, *_imported(source)]).encode())
    name = digest.hexdigest()[:24]
    entry = cache.read(f"{name}.{function}.bin")
    if entry is None:
        _say_once("Compiling; this takes a few seconds, once for each model.")
        from popsim.native.compiler import compile_routine

        cache.write_plain(f"{name}.py", source.encode())
        signature, code = compile_routine(source, cache.folder() / f"{name}.py", function)
        entry = json.dumps(signature).encode() + b"\n" + code
        cache.write(f"{name}.{function}.bin", entry)
    header, _, code = entry.partition(b"\n")
    record, parameters = ([Field(*field) for field in part] for part in json.loads(header))
    address, owner = link(code)
    kinds = (C_TYPES.get(field.kind, ctypes.c_void_p) for field in parameters)
    call = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, *kinds)(address)
    return MachineCode(record, parameters, address, call, owner)


def _imported(source: str) -> list[str]:
    """The text of the modules that it imports from, and so on for those that are compiled too."""
    found, waiting = dict[str, None](), [source]
    while waiting:
        new = [text for text in _imported_directly(waiting.pop()) if text not in found]
        found |= dict.fromkeys(new)
        waiting += filter(IS_COMPILED.search, new)
    return list(found)


def _imported_directly(source: str) -> Iterator[str]:
    """For a package, all the modules that are in it."""
    for module in re.findall(r"(?m)^from (popsim\S+) import", source):
        if (folder := ROOT.joinpath(*module.split("."))).is_dir():
            yield from (source_of(f"{module}.{path.stem}") for path in sorted(folder.glob("*.py")))
        else:
            yield source_of(module)


def _explained(error: Exception) -> str:
    reason = f"{type(error).__name__}: {error}".splitlines()[0]
    versions = " and ".join(map(" ".join, machine.versions(*COMPILERS).items())) or "no compiler"
    return (
        f"Machine code cannot be made or loaded with {versions} ({reason}). {ON_NUMPY} "
        "For the tested versions, run in a clone of popsim: pip install -c constraints.txt ."
    )


@functools.cache
def _say_once(message: str) -> None:
    log.info(message)


@functools.cache
def _toolchain() -> str:
    """All that decides the machine code, but for the routine's source and what that imports."""
    from popsim.native.linker import processor

    settings = sorted(f"{key}={value}" for key, value in os.environ.items() if "NUMBA_" in key)
    sources = (path.read_text("utf-8") for path in sorted(Path(__file__).parent.glob("*.py")))
    return "\n".join([*machine.versions(*COMPILERS).values(), *processor(), *settings, *sources])
