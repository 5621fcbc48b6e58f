"""The innermost loop of back-projection, in vector instructions.

A column of voxels falls between two detector columns, at evenly spaced rows. The compiler would
fetch those rows one by one. This loads them as whole vectors and shuffles them into place.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from napari_cpnr.core.lanes import FEATURES, WIDTH

CAN_SHUFFLE = "+avx2" in FEATURES
LANES = WIDTH
_SHUFFLE = "llvm.x86.avx512.permvar.sf.512" if LANES == 16 else "llvm.x86.avx2.permps"

_LOADS = (1, 2, 3, 4, 6, 8)
"""How many vectors hold the rows of LANES slices. Each count gets a loop of its own."""
MAX_STEP = 7.5
"""In detector rows per slice: what the most loads can span."""
OVERREAD = LANES * _LOADS[-1]
"""How far past the last row that is needed the loads may run."""

_INTEGER = ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), LANES), ir.VectorType(_INTEGER, LANES)


@intrinsic
def add_lanes(_: Any, *arguments: Any) -> Any:
    """Takes what `_back_kernel._add_singly` takes, and does the same, for steps up to MAX_STEP.

    The count is rounded up to whole vectors, and the spare lanes add rubbish.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        if not CAN_SHUFFLE:
            return
        given = cgutils.unpack_tuple(builder, values[0])
        sums, views = (
            context.make_array(signature.args[0][index])(context, builder, given[index]).data
            for index in (0, 1)
        )
        at, count, start, rows, row, step, *weights = given[2:]
        near = builder.gep(views, [start])
        lines = (near, builder.gep(near, [rows]))
        end = builder.append_basic_block()
        for loads in _LOADS:
            # The first lane may lie almost a row in, and the last also needs the row after it.
            widest = step.type((loads * LANES - 2.01) / (LANES - 1))
            with builder.if_then(builder.fcmp_ordered("<=", step, widest)):
                _Loop(builder, lines, weights, loads).emit(
                    builder.gep(sums, [at]), count, row, step
                )
                builder.branch(end)
        builder.branch(end)
        builder.position_at_end(end)

    return types.void(types.StarArgTuple.from_types(arguments)), generate


class _Loop:
    def __init__(self, builder: Any, lines: Sequence[Any], weights: Sequence[Any], loads: int):
        self._builder, self._lines, self._loads = builder, lines, loads
        self._weights = [self._spread(weight) for weight in weights]

    def emit(self, sums: Any, count: Any, row: Any, step: Any) -> None:
        b = self._builder
        steps, first = self._spread(step), self._spread(row)
        lanes = cgutils.alloca_once_value(b, _FLOATS([*map(float, range(LANES))]))
        with cgutils.for_range_slice(b, count.type(0), count, count.type(LANES)) as (done, _):
            places = self._plus_product(first, steps, b.load(lanes))
            b.store(b.fadd(b.load(lanes), _FLOATS([float(LANES)] * LANES)), lanes)
            below = b.fptosi(places, _INTEGERS)
            low, high = self._neighbours(below)
            share = b.fsub(places, b.sitofp(below, _FLOATS))
            target = self._vector_at(sums, done)
            total = b.fadd(b.load(target, align=4, typ=_FLOATS), low)
            b.store(self._plus_product(total, share, b.fsub(high, low)), target, align=4)

    def _neighbours(self, below: Any) -> list[Any]:
        """The values at rows `below` and at the rows after them."""
        b = self._builder
        shuffle = cgutils.get_or_insert_function(
            b.module, ir.FunctionType(_FLOATS, [_FLOATS, _INTEGERS]), _SHUFFLE
        )
        start = b.extract_element(below, _INTEGER(0))
        within = b.sub(below, self._spread(start))
        sources = [self._between_lines(start, load * LANES) for load in range(self._loads)]
        picks = []
        for indices in (within, b.add(within, _INTEGERS([1] * LANES))):
            pick = b.call(shuffle, [sources[0], indices])  # it takes them modulo LANES
            for load, source in enumerate(sources[1:], start=1):
                is_here = b.icmp_signed(">=", indices, _INTEGERS([load * LANES] * LANES))
                pick = b.select(is_here, b.call(shuffle, [source, indices]), pick)
            picks.append(pick)
        return picks

    def _between_lines(self, start: Any, skipped: int) -> Any:
        b = self._builder
        near, far = (
            b.load(self._vector_at(b.gep(line, [start]), _INTEGER(skipped)), align=4, typ=_FLOATS)
            for line in self._lines
        )
        return self._plus_product(b.fmul(near, self._weights[0]), far, self._weights[1])

    def _vector_at(self, pointer: Any, index: Any) -> Any:
        return self._builder.bitcast(self._builder.gep(pointer, [index]), _FLOATS.as_pointer())

    def _spread(self, value: Any) -> Any:
        empty = ir.VectorType(value.type, LANES)(ir.Undefined)
        first = self._builder.insert_element(empty, value, _INTEGER(0))
        return self._builder.shuffle_vector(first, first, _INTEGERS([0] * LANES))

    def _plus_product(self, total: Any, first: Any, second: Any) -> Any:
        product = self._builder.fmul(first, second, flags=["contract"])
        return self._builder.fadd(total, product, flags=["contract"])
