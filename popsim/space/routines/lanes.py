"""Eight floats as one value, for routines. Written for Numba: only routines import it.

The compiler does not find these SIMD loops by itself. It makes each operation one instruction
where registers hold eight floats, and two or four elsewhere.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from popsim.native.primitives import DOUBLE, FLOATS, INT, REAL, call_llvm, instruction

VECTOR = ir.VectorType(DOUBLE, 8)


class Lanes(types.Type):
    """Numba's type for VECTOR."""


@register_model(Lanes)
class LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, VECTOR)


def _at(builder: ir.IRBuilder, floats: ir.Value, index: ir.Value) -> ir.Value:
    return builder.bitcast(builder.gep(floats, [index]), VECTOR.as_pointer())


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, *values: ir.Value) -> ir.Value:
    return call_llvm(
        builder, f"{name}.v8f64", result, values, ("nnan",) if result == DOUBLE else ()
    )


def _spread(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    first = builder.insert_element(VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), 8)(None))


def _store(builder: ir.IRBuilder, floats: ir.Value, index: ir.Value, value: ir.Value) -> ir.Value:
    builder.store(value, _at(builder, floats, index), align=8)
    return index


def _greater(builder: ir.IRBuilder, x: ir.Value, y: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered(">", y, x), y, x)


def _kept(builder: ir.IRBuilder, value: ir.Value, cut: ir.Value, lowest: ir.Value) -> ir.Value:
    small = builder.fcmp_ordered("<", _call(builder, "fabs", VECTOR, value), cut)
    return builder.select(small, VECTOR(None), _greater(builder, value, lowest))


def _nearest_zero(builder: ir.IRBuilder, *values: ir.Value) -> ir.Value:
    least, *others = (_call(builder, "fabs", VECTOR, value) for value in values)
    for other in others:
        least = builder.select(builder.fcmp_ordered("<", other, least), other, least)
    return _call(builder, "vector.reduce.fmin", DOUBLE, least)


LANES = Lanes("Lanes")

load = instruction(LANES(FLOATS, INT), lambda b, floats, i: b.load(_at(b, floats, i), align=8))
store = instruction(INT(FLOATS, INT, LANES), _store)
spread = instruction(LANES(REAL), _spread)
minus = instruction(LANES(LANES, LANES), lambda b, x, y: b.fsub(x, y))
times = instruction(LANES(LANES, LANES), lambda b, x, y: b.fmul(x, y))
# total + x * y and total - x * y, with one rounding where the processor can.
plus_product = instruction(
    LANES(LANES, LANES, LANES), lambda b, total, x, y: _call(b, "fmuladd", VECTOR, x, y, total)
)
minus_product = instruction(
    LANES(LANES, LANES, LANES),
    lambda b, total, x, y: _call(b, "fmuladd", VECTOR, b.fneg(x), y, total),
)
# The least magnitude among 32 finite numbers.
nearest_zero = instruction(REAL(LANES, LANES, LANES, LANES), _nearest_zero)
rounded = instruction(LANES(LANES), lambda b, x: _call(b, "roundeven", VECTOR, x))
greater = instruction(LANES(LANES, LANES), _greater)  # the first, if either is NaN
greatest = instruction(REAL(LANES), lambda b, x: _call(b, "vector.reduce.fmax", DOUBLE, x))
# (value, cut, lowest): 0 if the value is smaller than the cut, and otherwise at least the lowest.
kept = instruction(LANES(LANES, LANES, LANES), _kept)
