"""What routines are written with: pointers, and single instructions that Python cannot spell.

Arithmetic is strict IEEE unless one of these says otherwise, so a cell's value does not depend on
whether it falls in a vectorised loop or in its scalar remainder.
"""

import platform
from collections.abc import Callable, Sequence
from inspect import Parameter, Signature
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, compiler
from numba.extending import intrinsic


class _Pipeline(compiler.Compiler):
    """Without two passes that no routine needs, and whose time grows faster than its length."""

    def define_pipelines(self) -> Any:
        self.state.flags.enable_ssa, self.state.flags.no_rewrites = False, True
        return super().define_pipelines()


OPTIONS: dict[str, Any] = {"error_model": "numpy", "pipeline_class": _Pipeline}


def inlined(function: Callable[..., Any]) -> Any:
    """Mark a function that routines call."""
    unwrapped = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}  # quicker to compile
    return numba.njit(function, forceinline=True, **OPTIONS, **unwrapped)


def instruction(signature: Any, emit: Callable[..., ir.Value]) -> Any:
    """A function for routines whose whole body is `emit(builder, *arguments)`."""

    def lower(context: Any, builder: ir.IRBuilder, _: Any, arguments: Any) -> ir.Value:
        return emit(builder, *arguments)

    def typed(*_: Any) -> Any:
        return signature, lower

    # Numba counts the parameters: its own context, and then the arguments.
    each = (Parameter(f"a{i}", Parameter.POSITIONAL_ONLY) for i in range(len(signature.args) + 1))
    vars(typed)["__signature__"] = Signature(list(each))
    return intrinsic(typed)


def call_llvm(
    builder: ir.IRBuilder,
    name: str,
    result: ir.Type,
    arguments: Sequence[ir.Value],
    flags: Sequence[str] = (),
) -> ir.Value:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    callee = builder.module.declare_intrinsic(f"llvm.{name}", fnty=kind)
    return builder.call(callee, arguments, fastmath=flags)


def _llvm(name: str, *flags: str) -> Callable[..., ir.Value]:
    return lambda builder, *arguments: call_llvm(builder, f"{name}.f64", DOUBLE, arguments, flags)


def _pointer_at(pointer: Any) -> Any:
    return instruction(pointer(INT), lambda b, address: b.inttoptr(address, STORED[pointer]))


def _pointer_from(pointer: Any) -> Any:
    return instruction(pointer(pointer, INT), lambda b, start, index: b.gep(start, [index]))


def foreign(result: Any, *arguments: Any) -> Any:
    """`call(address, ...)` for C functions of one signature."""
    kind = ir.FunctionType(STORED[result], [STORED[argument] for argument in arguments])
    return instruction(
        result(INT, *arguments),
        lambda b, address, *values: b.call(b.inttoptr(address, kind.as_pointer()), values),
    )


def caller(*arguments: Any) -> Any:
    """`call(callee, ...)` for other routines, whose records begin with their code's address."""
    code = ir.FunctionType(WORD, [WORD, *(STORED[argument] for argument in arguments)]).as_pointer()

    def emit(builder: ir.IRBuilder, callee: ir.Value, *values: ir.Value) -> ir.Value:
        address = builder.load(builder.inttoptr(callee, WORD.as_pointer()))
        return builder.call(builder.inttoptr(address, code), [callee, *values])

    return instruction(INT(INT, *arguments), emit)


def table(values: Sequence[float]) -> Any:
    """`entry(index)`, in constants. A loop over them vectorises if it uses `get` and `put`."""
    kind = ir.ArrayType(DOUBLE, len(values))

    def emit(builder: ir.IRBuilder, index: ir.Value) -> ir.Value:
        constants = cgutils.global_constant(builder, "table", kind(list(values)))
        return _tagged(builder.load(builder.gep(constants, [WORD(0), index])), "table")

    return instruction(REAL(INT), emit)


def _get(builder: ir.IRBuilder, array: ir.Value, index: ir.Value) -> ir.Value:
    return _tagged(builder.load(builder.gep(array, [index], inbounds=True)), "field")


def _put(builder: ir.IRBuilder, floats: ir.Value, index: ir.Value, value: ir.Value) -> ir.Value:
    _tagged(builder.store(value, builder.gep(floats, [index], inbounds=True)), "field")
    return index


def _tagged(access: Any, kind: str) -> ir.Value:
    """LLVM takes loads and stores with different tags to be of different memory."""
    add = access.module.add_metadata
    tag = add([kind, add(["popsim"]), WORD(0)])
    access.set_metadata("tbaa", add([tag, tag, WORD(0)]))
    return access


def _swap_mxcsr(builder: ir.IRBuilder, mode: ir.Value) -> ir.Value:
    """x86 reads and writes its control register through memory."""
    with builder.goto_entry_block():
        slot = builder.alloca(ir.IntType(32))
    call_llvm(builder, "x86.sse.stmxcsr", VOID, [slot])
    before = builder.zext(builder.load(slot), WORD)
    builder.store(builder.trunc(mode, ir.IntType(32)), slot)
    call_llvm(builder, "x86.sse.ldmxcsr", VOID, [slot])
    return before


def _swap_fpcr(builder: ir.IRBuilder, mode: ir.Value) -> ir.Value:
    before = call_llvm(builder, "aarch64.get.fpcr", WORD, [])
    call_llvm(builder, "aarch64.set.fpcr", VOID, [mode])
    return before


def _multiply_high(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    wide = ir.IntType(128)
    product = builder.mul(builder.zext(a, wide), builder.zext(b, wide))
    return builder.trunc(builder.lshr(product, wide(64)), WORD)


INT, REAL = types.int64, types.float64
WORD, DOUBLE, VOID = ir.IntType(64), ir.DoubleType(), ir.VoidType()
FLOATS, INTEGERS, BYTES = map(types.CPointer, (REAL, INT, types.uint8))
STORED = {INT: WORD, REAL: DOUBLE, BYTES: ir.IntType(8).as_pointer()}
STORED |= {FLOATS: DOUBLE.as_pointer(), INTEGERS: WORD.as_pointer()}

floats_at, integers_at, bytes_at = map(_pointer_at, (FLOATS, INTEGERS, BYTES))
# The rest of an array, from an index on.
floats_from, bytes_from = map(_pointer_from, (FLOATS, BYTES))
# array[index], for loops that also read a `table`.
get, get_byte = instruction(REAL(FLOATS, INT), _get), instruction(types.uint8(BYTES, INT), _get)
put = instruction(INT(FLOATS, INT, REAL), _put)
bits_of = instruction(INT(REAL), lambda b, value: b.bitcast(value, WORD))
from_bits = instruction(REAL(INT), lambda b, bits: b.bitcast(bits, DOUBLE))
# The upper 64 bits of a product.
multiply_high = instruction(INT(types.uint64, types.uint64), _multiply_high)

# Both values are computed first, so there is no branch to stop a loop from vectorising.
select = instruction(REAL(types.boolean, REAL, REAL), lambda b, test, x, y: b.select(test, x, y))
# a * b + c, with one rounding where the processor can.
multiply_add = instruction(REAL(REAL, REAL, REAL), _llvm("fmuladd"))
# The same with one rounding everywhere, which without the instruction is slow.
fused = instruction(REAL(REAL, REAL, REAL), _llvm("fma"))
with_sign = instruction(REAL(REAL, REAL), _llvm("copysign"))  # the first's size, the second's sign
round_down = instruction(REAL(REAL), _llvm("floor"))
round_up = instruction(REAL(REAL), _llvm("ceil"))
round_even = instruction(REAL(REAL), _llvm("roundeven"))

# Reductions that the compiler may reorder into SIMD lanes. The order is fixed by the machine code
# and the loop's length, so it repeats exactly. `larger` and `smaller` may lose a NaN.
accumulate = instruction(REAL(REAL, REAL), lambda b, x, y: b.fadd(x, y, flags=("reassoc",)))
larger = instruction(REAL(REAL, REAL), _llvm("maxnum", "nnan", "nsz"))
smaller = instruction(REAL(REAL, REAL), _llvm("minnum", "nnan", "nsz"))

# For each kind of processor: how to set its floating-point mode, and the mode in which subnormal
# numbers (below 2e-308) are zero. They are up to a hundred times slower on x86. ARM flushes them
# too, so that a population that underflows has the same fate on both.
_X86 = _swap_mxcsr, 0x9FC0  # flush to zero, denormals are zero, and no exception traps
_ARM = _swap_fpcr, 1 << 24  # the FZ bit, which covers both operands and results
_OTHER = (lambda builder, mode: mode), 0
_FLOAT_MODES = {"x86_64": _X86, "amd64": _X86, "aarch64": _ARM, "arm64": _ARM}
_swap, FLUSH_SUBNORMALS = _FLOAT_MODES.get(platform.machine().lower(), _OTHER)
# Sets the mode, and returns the old one.
swap_float_mode = instruction(INT(INT), _swap)
