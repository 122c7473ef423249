"""A weighted sum of 4-vectors in the processor's vector registers, for compiled code.

Numba vectorises long loops alone, and would take the four entries one by one, at a third of the
speed. In plain Python, ``mixed_vectors(weights, w, vectors, first, stride, count)`` is

    sum(weights.flat[w + n] * vectors.reshape(-1, 4)[first + n * stride] for n in range(count))
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_FUSED = ("contract",)


def _mixed_vectors(
    typing: Any, weights: Any, w: Any, vectors: Any, first: Any, stride: Any, count: Any
) -> Any:
    """Return the signature and the code. Both arrays must be contiguous, and hold floats."""
    result = types.UniTuple(types.float64, 4)
    signature = result(weights, types.intp, vectors, types.intp, types.intp, types.intp)

    def code(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        own_weights, own_w, own_vectors, own_first, own_stride, own_count = arguments
        numbers = context.make_array(weights)(context, builder, own_weights).data
        rows = context.make_array(vectors)(context, builder, own_vectors).data
        rows = builder.bitcast(rows, _VECTOR.as_pointer())
        total = cgutils.alloca_once_value(builder, _VECTOR([0.0] * 4))
        with cgutils.for_range(builder, own_count) as loop:
            weight = builder.load(builder.gep(numbers, [builder.add(own_w, loop.index)]))
            place = builder.add(own_first, builder.mul(loop.index, own_stride))
            row = builder.load(builder.gep(rows, [place]), align=8)
            spread = _VECTOR(ir.Undefined)
            for entry in range(4):
                spread = builder.insert_element(spread, weight, ir.IntType(32)(entry))
            term = builder.fmul(spread, row, flags=_FUSED)
            builder.store(builder.fadd(builder.load(total), term, flags=_FUSED), total)
        summed = builder.load(total)
        entries = [builder.extract_element(summed, ir.IntType(32)(n)) for n in range(4)]
        return context.make_tuple(builder, result, entries)

    return signature, code


mixed_vectors: Any = intrinsic(_mixed_vectors)
