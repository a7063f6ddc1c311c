"""The inner loops of RLS as explicit vector instructions.

Numba unrolls a short loop into scalar code and leaves it so. These are written in LLVM's vector
types instead, which it maps to whatever the processor has. `lanes` is a tuple whose length is the
number of values taken at once; a tuple's length is part of its type, and so a constant.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

Generated = tuple[Any, Callable[..., Any]]
FUSED = ("contract",)
REORDERED = ("contract", "reassoc")


class Vectors:
    """Loads and stores `lanes` doubles of an array, from any index."""

    def __init__(self, context: Any, builder: Any, array_type: Any, lanes: int) -> None:
        self._context = context
        self._builder = builder
        self._array_type = array_type
        self.type = ir.VectorType(ir.DoubleType(), lanes)

    def load(self, array: Any, index: Any) -> Any:
        return self._builder.load(self._pointer(array, index, self.type), align=8)

    def store(self, value: Any, array: Any, index: Any) -> None:
        self._builder.store(value, self._pointer(array, index, self.type), align=8)

    def spread(self, value: Any) -> Any:
        """The same number in every lane."""
        first = self._builder.insert_element(self.type(None), value, ir.IntType(32)(0))
        everywhere = ir.VectorType(ir.IntType(32), self.type.count)(None)
        return self._builder.shuffle_vector(first, self.type(None), everywhere)

    def element(self, array: Any, index: Any) -> Any:
        return self.spread(self._builder.load(self._pointer(array, index, ir.DoubleType())))

    def _pointer(self, array: Any, index: Any, kind: Any) -> Any:
        data = self._context.make_array(self._array_type)(self._context, self._builder, array).data
        return self._builder.bitcast(self._builder.gep(data, [index]), kind.as_pointer())


@intrinsic
def dot(_: Any, x: Any, x_at: Any, y: Any, y_at: Any, lanes: Any) -> Generated:
    """x[x_at:][:lanes] @ y[y_at:][:lanes]"""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        vectors = Vectors(context, builder, x, lanes.count)
        products = builder.fmul(vectors.load(*given[:2]), vectors.load(*given[2:4]))
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), vectors.type])
        name = f"llvm.vector.reduce.fadd.v{lanes.count}f64"
        total = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(total, [ir.DoubleType()(-0.0), products], fastmath=REORDERED)

    return types.float64(x, types.intp, y, types.intp, lanes), generate


@intrinsic
def combine(_: Any, y: Any, keep: Any, x: Any, share: Any, at: Any, lanes: Any) -> Generated:
    """y = keep * y + share * x, for the lanes from `at`."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        vectors = Vectors(context, builder, y, lanes.count)
        (target, kept, source, added, index, _) = given
        old = builder.fmul(vectors.spread(kept), vectors.load(target, index))
        new = builder.fmul(vectors.spread(added), vectors.load(source, index), flags=FUSED)
        vectors.store(builder.fadd(old, new, flags=FUSED), target, index)

    return types.void(y, types.float64, x, types.float64, types.intp, lanes), generate


@intrinsic
def downdate_and_multiply(
    _: Any, p: Any, growth: Any, a: Any, r: Any, r_at: Any, out: Any, shape: Any, lanes: Any
) -> Generated:
    """P = growth * P - a a', and then out = P r; for the lanes from one column on.

    `shape` is the rows, the length of a row, and that column. Both halves of P get the very same
    roundings, which matters since RLS diverges once P is asymmetric.
    """

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> None:
        matrix, grown, lost, regressor, first, result, sizes, _ = given
        vectors = Vectors(context, builder, p, lanes.count)
        (rows, stride, column) = cgutils.unpack_tuple(builder, sizes)
        across = vectors.load(lost, column)
        total = cgutils.alloca_once_value(builder, vectors.type(None))
        with cgutils.for_range(builder, rows) as loop:
            place = builder.add(builder.mul(loop.index, stride), column)
            row = builder.fmul(vectors.spread(grown), vectors.load(matrix, place))
            outer = builder.fmul(vectors.element(lost, loop.index), across, flags=FUSED)
            vectors.store(row := builder.fsub(row, outer, flags=FUSED), matrix, place)
            term = builder.fmul(
                row, vectors.element(regressor, builder.add(first, loop.index)), flags=FUSED
            )
            builder.store(builder.fadd(builder.load(total), term, flags=FUSED), total)
        vectors.store(builder.load(total), result, column)

    return types.void(p, types.float64, a, r, types.intp, out, shape, lanes), generate


@intrinsic
def count_at_most(_: Any, x: Any, at: Any, limit: Any, lanes: Any) -> Generated:
    """How many of the lanes from `at` are no larger than `limit`."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        vectors = Vectors(context, builder, x, lanes.count)
        below = builder.fcmp_ordered("<=", vectors.load(*given[:2]), vectors.spread(given[2]))
        bits = builder.zext(builder.bitcast(below, ir.IntType(lanes.count)), ir.IntType(64))
        return builder.ctpop(bits)

    return types.int64(x, types.intp, types.float64, lanes), generate
