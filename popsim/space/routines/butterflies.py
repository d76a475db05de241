"""The butterflies of an FFT, as LLVM instructions. Written for Numba: only routines import it.

Complex numbers lie in blocks: eight real parts, then eight imaginary ones. Node k splits by the
root s = cosines[k] + i sines[k] into a + s b and a - s b, which are nodes 2k and 2k + 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

from llvmlite import ir

from popsim.native.linker import processor
from popsim.native.primitives import DOUBLE, FLOATS, INT, WORD, call_llvm, instruction

# Wider than a register, the values of a butterfly of four would spill to memory.
WIDTH = 8 if "+avx512f" in processor()[2] else 4
# Each pair regroups the lanes of two blocks by fours, twos or ones. Doing so twice undoes it.
REGROUPINGS = {
    4: ((0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15)),
    2: ((0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15)),
    1: ((0, 8, 2, 10, 4, 12, 6, 14), (1, 9, 3, 11, 5, 13, 7, 15)),
}

Complex = Sequence[ir.Value]  # the real lanes and the imaginary ones


class Emitter(NamedTuple):
    builder: ir.IRBuilder
    z: ir.Value
    cosines: ir.Value
    sines: ir.Value
    node: ir.Value
    lanes: int

    def at(self, floats: ir.Value, index: ir.Value, further: int) -> ir.Value:
        first = self.builder.gep(floats, [self.builder.add(index, WORD(further))])
        return self.builder.bitcast(first, ir.VectorType(DOUBLE, self.lanes).as_pointer())

    def load(self, index: ir.Value, lane: int = 0) -> Complex:
        return [self.builder.load(self.at(self.z, index, lane + k), align=8) for k in (0, 8)]

    def store(self, value: Complex, index: ir.Value, lane: int = 0) -> None:
        for part, k in zip(value, (0, 8), strict=True):
            self.builder.store(part, self.at(self.z, index, lane + k), align=8)

    def pick(self, a: Complex, b: Complex, order: Sequence[int]) -> Complex:
        mask = ir.VectorType(ir.IntType(32), self.lanes)(list(order))
        return [self.builder.shuffle_vector(x, y, mask) for x, y in zip(a, b, strict=True)]

    def roots(self, descendants: int, first: int, repeats: int) -> Complex:
        """Of the node's descendants in one generation, from the `first` on."""
        index = self.builder.mul(self.node, WORD(descendants))
        parts = [
            self.builder.load(self.at(table, index, first), align=8)
            for table in (self.cosines, self.sines)
        ]
        for part in parts:
            part.set_metadata("invariant.load", self.builder.module.add_metadata([]))
        return self.pick(parts, parts, [lane // repeats for lane in range(self.lanes)])

    def turned(self, value: Complex, cosine: ir.Value, sine: ir.Value) -> Complex:
        builder, (x, y) = self.builder, value
        terms = (builder.fneg(sine), y, builder.fmul(cosine, x)), (sine, x, builder.fmul(cosine, y))
        return [call_llvm(builder, f"fmuladd.v{self.lanes}f64", x.type, each) for each in terms]

    def sum_and_difference(self, a: Complex, b: Complex) -> tuple[Complex, Complex]:
        return list(map(self.builder.fadd, a, b)), list(map(self.builder.fsub, a, b))

    def split(self, a: Complex, b: Complex, root: Complex) -> tuple[Complex, Complex]:
        return self.sum_and_difference(a, self.turned(b, *root))

    def merge(self, a: Complex, b: Complex, root: Complex) -> tuple[Complex, Complex]:
        """Twice the inverse of `split`."""
        low, high = self.sum_and_difference(a, b)
        return low, self.turned(high, root[0], self.builder.fneg(root[1]))


def _four(builder: ir.IRBuilder, *arguments: ir.Value, inverse: bool) -> ir.Value:
    *given, quarter = arguments
    emit = Emitter(builder, *given, WIDTH)  # type: ignore[call-arg]
    places = [builder.mul(quarter, WORD(k)) for k in range(4)]
    own, left, right = (emit.roots(*which, WIDTH) for which in ((1, 0), (2, 0), (2, 1)))
    steps = [(0, 2, own), (1, 3, own), (0, 1, left), (2, 3, right)]
    for lane in range(0, 8, WIDTH):
        values = [emit.load(place, lane) for place in places]
        for i, j, root in reversed(steps) if inverse else steps:
            butterfly = emit.merge if inverse else emit.split
            values[i], values[j] = butterfly(values[i], values[j], root)
        for value, place in zip(values, places, strict=True):
            emit.store(value, place, lane)
    return quarter


def _pair(builder: ir.IRBuilder, *arguments: ir.Value, inverse: bool) -> ir.Value:
    *given, joined = arguments
    emit = Emitter(builder, *given, 8)  # type: ignore[call-arg]
    with builder.if_else(builder.trunc(joined, ir.IntType(1))) as branches:
        for branch, halves in zip(branches, ([8, 4, 2, 1], [4, 2, 1]), strict=True):
            with branch:
                _within_pair(emit, halves, inverse)
    return joined


def _within_pair(emit: Emitter, halves: list[int], inverse: bool) -> None:
    a, b = emit.load(WORD(0)), emit.load(WORD(16))
    for half in reversed(halves) if inverse else halves:
        root = emit.roots(8 // half, 0, half)
        if inverse:
            a, b = emit.merge(a, b, root)
        if half in REGROUPINGS:
            a, b = [emit.pick(a, b, order) for order in REGROUPINGS[half]]
        if not inverse:
            a, b = emit.split(a, b, root)
    emit.store(a, WORD(0))
    emit.store(b, WORD(16))


_SIGNATURE = INT(FLOATS, FLOATS, FLOATS, INT, INT)
# (z, cosines, sines, node, quarter): one block in each quarter of a node, into its grandchildren.
split_four = instruction(_SIGNATURE, lambda *given: _four(*given, inverse=False))
merge_four = instruction(_SIGNATURE, lambda *given: _four(*given, inverse=True))
# (z, cosines, sines, node, joined): a node of two blocks into single numbers. Unless `joined`, it
# has been split once already.
split_pair = instruction(_SIGNATURE, lambda *given: _pair(*given, inverse=False))
merge_pair = instruction(_SIGNATURE, lambda *given: _pair(*given, inverse=True))
