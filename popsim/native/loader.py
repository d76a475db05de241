"""Load compiled routines, without importing Numba when the cache has them.

A routine is a function in a module that is written for Numba (see `compiler`). Such modules are
only ever executed on a cache miss, so they are named here by string and never imported.
"""

from __future__ import annotations

import ctypes
import functools
import hashlib
import importlib.util
import logging
import os
import threading
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from popsim.errors import PopsimError
from popsim.system import cache

ENTRY = "popsim_entry"
C_TYPES = {"p": ctypes.c_void_p, "i": ctypes.c_int64, "f": ctypes.c_double, "v": None}
# A routine that asks of Numba what every other does: pointers, inlining and LLVM's instructions.
PROBE = """
from popsim.native.exponential import exp
from popsim.native.primitives import FLUSH_SUBNORMALS, floats_at, swap_float_mode

def probe(address: int) -> float:
    swap_float_mode(FLUSH_SUBNORMALS)
    return exp(floats_at(address)[0])
"""

_LOADING = threading.Lock()
log = logging.getLogger("popsim")


@dataclass(frozen=True)
class Routine:
    """Machine code. `call` takes addresses (`array.ctypes.data`) and numbers, and frees the GIL."""

    address: int
    call: Any
    engine: llvm.ExecutionEngine  # owns the memory that the code lives in


@functools.cache
def routine(module: str, function: str, **constants: int) -> Routine:
    """A routine of popsim's own, with any `constants` put in front of its module's source."""
    found = importlib.util.find_spec(module)
    assert found is not None
    assert found.origin is not None
    preamble = "".join(f"{name} = {int(value)}\n" for name, value in constants.items())
    return routine_from_source(preamble + Path(found.origin).read_text("utf-8"), function)


def routine_from_source(source: str, function: str) -> Routine:
    # If two threads each loaded it, the cache would drop one copy while that was still running.
    with _LOADING:
        return _loaded(source, function)


@functools.cache
def _loaded(source: str, function: str) -> Routine:
    name = hashlib.sha256((_toolchain() + source).encode()).hexdigest()[:24]
    entry = cache.read(f"{name}.{function}.bin")
    if entry is None:
        _announce()
        cache.write_plain(f"{name}.py", source.encode())
        try:
            entry = _compiled(source, cache.folder() / f"{name}.py", function)
        except Exception:
            _check_toolchain()
            raise
        cache.write(f"{name}.{function}.bin", entry)
    return _link(entry)


def _compiled(source: str, path: Path, function: str) -> bytes:
    from popsim.native.compiler import compile_routine

    signature, module = compile_routine(source, path, function, ENTRY)
    return signature.encode() + b"\n" + _target_machine().emit_object(module)


def _check_toolchain() -> None:
    """If not even PROBE compiles, the installation is to blame, and not the routine."""
    try:
        _compiled(PROBE, Path("probe.py"), "probe")
    except MemoryError:
        raise
    except Exception as error:
        reason = f"{type(error).__name__}: {error}".splitlines()[0]
        raise PopsimError(
            f"popsim cannot compile with Numba {_numba_version()} and llvmlite "
            f"{llvmlite.__version__} ({reason}). Install the tested versions: in a clone of "
            "popsim, run: pip install -c constraints.txt ."
        ) from error


def _numba_version() -> str:
    """Without the half second that importing Numba costs."""
    try:
        return metadata.version("numba")
    except metadata.PackageNotFoundError:
        return "(not installed)"


@functools.cache
def _announce() -> None:
    log.info("Compiling; this takes a few seconds, once for each model.")


def _link(entry: bytes) -> Routine:
    signature, _, code = entry.partition(b"\n")
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    address = engine.get_function_address(ENTRY)
    result, *arguments = (C_TYPES[letter] for letter in signature.decode())
    prototype = ctypes.CFUNCTYPE(result, *filter(None, arguments))
    return Routine(address, prototype(address), engine)


def _target_machine() -> llvm.TargetMachine:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(
        cpu=llvm.get_host_cpu_name(),
        features=llvm.get_host_cpu_features().flatten(),
        opt=3,
        reloc="static" if target.name.startswith("x86") else "default",
        codemodel="jitdefault",
        jit=True,
    )


@functools.cache
def _toolchain() -> str:
    """All that decides the machine code, but for the routine's own source."""
    sources = Path(__file__).parent.glob("*.py")
    return "\n".join(
        [
            _numba_version(),
            llvmlite.__version__,
            llvm.get_process_triple(),
            llvm.get_host_cpu_name(),
            llvm.get_host_cpu_features().flatten(),
            *sorted(f"{key}={value}" for key, value in os.environ.items() if "NUMBA_" in key),
            *(path.read_text("utf-8") for path in sorted(sources, key=lambda path: path.name)),
        ]
    )
