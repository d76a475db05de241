"""Compile `portable` functions one by one, and link them. Written for Numba.

Left to itself, Numba would optimise each function again inside every one that calls it, which for
the integrator takes four times as long. So each sees the others as foreign functions, by the types
in their annotations: int, bool, float, a kind of array from `records`, or a record.
"""

import contextlib
import functools
import inspect
import re
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
from numba import types
from numba.core.typing.templates import infer_global

from popsim.native.portable import MARKED, Function
from popsim.native.record_types import KINDS, address_type

# For each symbol: the function, and whether its loops are long enough to be worth vectorising.
_DEFINITIONS: dict[str, tuple[Callable[..., Any], bool]] = {}


def compiled_form(reference: Callable[..., Any]) -> Callable[[Function], Function]:
    """Mark the function that machine code calls in the place of `reference`."""
    return lambda function: _declare(reference, function, vectorised=True)


def declare_portable() -> None:
    """Let routines call the functions that `portable` has marked so far."""
    while MARKED:
        function = MARKED.pop()
        _declare(function, function, vectorised=False)


def link_callees(module: llvm.ModuleRef) -> bool:
    """Add each of these functions that the module calls. Says whether there were any."""
    linked = False
    while needed := [
        f.name for f in module.functions if f.is_declaration and f.name in _DEFINITIONS
    ]:
        for symbol in needed:
            module.link_in(_compiled(symbol), preserve=True)
        linked = True
    return linked


def _declare(called: Callable[..., Any], function: Function, vectorised: bool) -> Function:
    symbol = f"{called.__module__}.{called.__name__}".replace(".", "_")
    _DEFINITIONS[symbol] = function, vectorised
    infer_global(called, types.ExternalFunction(symbol, _signature(function)))
    llvm.add_symbol(symbol, 1)  # Numba links its own copy of each caller, which is never run
    return function


def _signature(function: Callable[..., Any]) -> Any:
    def kind(hint: Any) -> Any:
        if hint is None:
            return types.void
        name = "int" if hint is bool else hint.__name__
        return KINDS[name][0] if name in KINDS else address_type(hint)

    *parameters, result = map(kind, inspect.get_annotations(function).values())
    return result(*parameters)


@functools.cache
def _compiled(symbol: str) -> llvm.ModuleRef:
    function, vectorised = _DEFINITIONS[symbol]
    with contextlib.nullcontext() if vectorised else _lightly():
        compiled = numba.cfunc(_signature(function), error_model="numpy")(function)
    # Numba forbids inlining a function into its C wrapper, and so into any of our callers.
    module = llvm.parse_assembly(re.sub(r"\bnoinline\b", "nounwind", compiled.inspect_llvm()))
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != compiled.native_name:
            value.linkage = "internal"
    module.get_function(compiled.native_name).name = symbol
    return module


@contextlib.contextmanager
def _lightly() -> Iterator[None]:
    config: Any = numba.config
    before = config.OPT, config.LOOP_VECTORIZE
    config.OPT, config.LOOP_VECTORIZE = type(config.OPT)(1), 0
    try:
        yield
    finally:
        config.OPT, config.LOOP_VECTORIZE = before
