"""What routines are written with: pointers, and single instructions that Python cannot spell.

Arithmetic is strict IEEE unless one of these says otherwise, so a cell's value does not depend on
whether it falls in a vectorised loop or in its scalar remainder.
"""

from __future__ import annotations

import platform
from collections.abc import Callable
from typing import Any, Protocol

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


class Floats(Protocol):
    """A C pointer to float64. Nothing is checked, and a negative index looks backwards."""

    def __getitem__(self, index: int) -> float: ...
    def __setitem__(self, index: int, value: float) -> None: ...


class Integers(Protocol):
    """A C pointer to int64."""

    def __getitem__(self, index: int) -> int: ...
    def __setitem__(self, index: int, value: int) -> None: ...


class Bytes(Protocol):
    """A C pointer to uint8."""

    def __getitem__(self, index: int) -> int: ...
    def __setitem__(self, index: int, value: int) -> None: ...


def inlined(function: Callable[..., Any]) -> Any:
    """Mark a function that routines call."""
    return numba.njit(
        function,
        error_model="numpy",
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=False,
    )


def instruction(signature: Any, emit: Callable[..., ir.Value]) -> Any:
    """A function for routines whose whole body is `emit(builder, *arguments)`."""

    def lower(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
        return emit(builder, *arguments)

    typed = signature, lower
    by_count = [
        lambda context: typed,
        lambda context, a: typed,
        lambda context, a, b: typed,
        lambda context, a, b, c: typed,
        lambda context, a, b, c, d: typed,
        lambda context, a, b, c, d, e: typed,
    ]
    return intrinsic(by_count[len(signature.args)])


def _llvm(name: str, *flags: str) -> Callable[..., ir.Value]:
    def emit(builder: ir.IRBuilder, *arguments: ir.Value) -> ir.Value:
        kind = ir.FunctionType(DOUBLE, [DOUBLE] * len(arguments))
        callee = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.f64")
        return builder.call(callee, arguments, fastmath=flags)

    return emit


def _pointer_to(element: Any, stored: ir.Type) -> Any:
    return instruction(
        types.CPointer(element)(INT), lambda b, address: b.inttoptr(address, stored.as_pointer())
    )


def foreign(result: Any, *arguments: Any) -> Any:
    """`call(address, ...)` for C functions of one signature; pointers pass as integers."""
    stored = {INT: WORD, REAL: DOUBLE}
    kind = ir.FunctionType(stored[result], [stored[argument] for argument in arguments])
    return instruction(
        result(INT, *arguments),
        lambda b, address, *values: b.call(b.inttoptr(address, kind.as_pointer()), values),
    )


def _swap_float_mode(builder: ir.IRBuilder, mode: ir.Value) -> ir.Value:
    if platform.machine() not in ("x86_64", "AMD64"):
        return mode
    slot = cgutils.alloca_once(builder, ir.IntType(32))
    kind = ir.FunctionType(ir.VoidType(), [slot.type])
    read, write = (
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}")
        for name in ("stmxcsr", "ldmxcsr")
    )
    builder.call(read, [slot])
    before = builder.zext(builder.load(slot), WORD)
    builder.store(builder.trunc(mode, ir.IntType(32)), slot)
    builder.call(write, [slot])
    return before


def _multiply_high(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    wide = ir.IntType(128)
    product = builder.mul(builder.zext(a, wide), builder.zext(b, wide))
    return builder.trunc(builder.lshr(product, wide(64)), WORD)


INT, REAL = types.int64, types.float64
WORD, DOUBLE = ir.IntType(64), ir.DoubleType()

floats_at = _pointer_to(REAL, DOUBLE)
integers_at = _pointer_to(INT, WORD)
bytes_at = _pointer_to(types.uint8, ir.IntType(8))

bits_of = instruction(INT(REAL), lambda b, value: b.bitcast(value, WORD))
from_bits = instruction(REAL(INT), lambda b, bits: b.bitcast(bits, DOUBLE))
# The upper 64 bits of a product.
multiply_high = instruction(INT(types.uint64, types.uint64), _multiply_high)

# Both values are computed first, so there is no branch to stop a loop from vectorising.
select = instruction(REAL(types.boolean, REAL, REAL), lambda b, test, x, y: b.select(test, x, y))
# a * b + c, with one rounding where the processor can.
multiply_add = instruction(REAL(REAL, REAL, REAL), _llvm("fmuladd"))
round_down = instruction(REAL(REAL), _llvm("floor"))
round_up = instruction(REAL(REAL), _llvm("ceil"))
round_even = instruction(REAL(REAL), _llvm("roundeven"))

# Reductions that the compiler may reorder into SIMD lanes. The order is fixed by the machine code
# and the loop's length, so it repeats exactly. `larger` and `smaller` may lose a NaN.
accumulate = instruction(REAL(REAL, REAL), lambda b, x, y: b.fadd(x, y, flags=("reassoc",)))
larger = instruction(REAL(REAL, REAL), _llvm("maxnum", "nnan", "nsz"))
smaller = instruction(REAL(REAL, REAL), _llvm("minnum", "nnan", "nsz"))

# Sets the x86 floating-point mode and returns the old one. Subnormal numbers (below 2e-308) are
# up to a hundred times slower there, and FLUSH_SUBNORMALS makes them zero.
swap_float_mode = instruction(INT(INT), _swap_float_mode)
FLUSH_SUBNORMALS = 0x9FC0
