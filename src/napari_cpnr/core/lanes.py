"""Write a formula for one pixel in plain Python, and have it compiled for many at once.

The formula runs once, while compiling, on `Lanes`, whose operators emit LLVM's portable vector
instructions. Its loops are thus unrolled and its constants folded. numba's own vectoriser gives up
on a body of a thousand operations.
"""

from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic

_GIVEN = getattr(config, "CPU_FEATURES", None)
FEATURES = (codegen.get_host_cpu_features() if _GIVEN is None else _GIVEN).split(",")
WIDTH = 16 if "+avx2" in FEATURES and "+avx512f" in FEATURES else 8
"""Pixels at a time. Where the CPU's vectors are shorter, LLVM splits ours."""

_INTEGER = ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(_INTEGER, WIDTH)


class Lanes:
    """WIDTH float32 values, or as many truths. Every comparison with NaN is false."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def __add__(self, other: "Operand") -> "Lanes":
        return self._arithmetic("fadd", self, other)

    def __sub__(self, other: "Operand") -> "Lanes":
        return self._arithmetic("fsub", self, other)

    def __mul__(self, other: "Operand") -> "Lanes":
        return self._arithmetic("fmul", self, other)

    def __truediv__(self, other: "Operand") -> "Lanes":
        return self._arithmetic("fdiv", self, other)

    def __rtruediv__(self, other: float) -> "Lanes":
        return self._arithmetic("fdiv", other, self)

    def __neg__(self) -> "Lanes":
        return Lanes(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> "Lanes":
        signature = ir.FunctionType(_FLOATS, [_FLOATS])
        name = f"llvm.fabs.v{WIDTH}f32"
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return Lanes(self.builder, self.builder.call(function, [self.value]))

    def __lt__(self, other: "Operand") -> "Lanes":
        return self._compare("<", other)

    def __le__(self, other: "Operand") -> "Lanes":
        return self._compare("<=", other)

    def __gt__(self, other: "Operand") -> "Lanes":
        return self._compare(">", other)

    def is_number(self) -> "Lanes":
        return self._compare("ord", self)

    def choose(self, if_true: "Operand", if_false: "Operand") -> "Lanes":
        chosen = self.builder.select(self.value, _vector(if_true), _vector(if_false))
        return Lanes(self.builder, chosen)

    def at_least(self, bound: "Operand") -> "Lanes":
        """NaN becomes the bound."""
        return (self > bound).choose(self, bound)

    def at_most(self, bound: "Operand") -> "Lanes":
        """NaN becomes the bound."""
        return (self < bound).choose(self, bound)

    def _arithmetic(self, name: str, first: "Operand", second: "Operand") -> "Lanes":
        emit = getattr(self.builder, name)
        return Lanes(self.builder, emit(_vector(first), _vector(second), flags=("contract",)))

    def _compare(self, how: str, other: "Operand") -> "Lanes":
        return Lanes(self.builder, self.builder.fcmp_ordered(how, self.value, _vector(other)))


Operand = Lanes | float


def total(terms: Iterable[Lanes]) -> Lanes:
    """Added in order, so that sums which start alike share their first additions."""
    first, *others = terms
    for term in others:
        first += term
    return first


def count(truths: Iterable[Lanes]) -> Lanes:
    """How many hold. A truth is −1 as an integer, so each costs one subtraction."""
    number = ir.Constant(_INTEGERS, None)
    for truth in truths:
        builder = truth.builder
        number = builder.sub(number, builder.sext(truth.value, _INTEGERS))
    return Lanes(builder, builder.sitofp(number, _FLOATS))


class Memory:
    """A place in a float32 array. Nothing checks its bounds."""

    def __init__(self, builder: Any, pointer: Any) -> None:
        self._builder, self._pointer = builder, pointer

    def run(self, offset: int = 0) -> Lanes:
        """The WIDTH values from `offset` on."""
        return Lanes(self._builder, self._builder.load(self._run_at(offset), align=4))

    def one(self, offset: int) -> Lanes:
        """The value at `offset`, in every lane."""
        builder, blank = self._builder, ir.Constant(_FLOATS, ir.Undefined)
        value = builder.load(builder.gep(self._pointer, [_INTEGER(offset)]))
        first = builder.insert_element(blank, value, _INTEGER(0))
        return Lanes(builder, builder.shuffle_vector(first, blank, ir.Constant(_INTEGERS, None)))

    def store(self, values: Lanes, offset: int = 0) -> None:
        self._builder.store(values.value, self._run_at(offset), align=4)

    def _run_at(self, offset: int) -> Any:
        start = self._builder.gep(self._pointer, [_INTEGER(offset)])
        return self._builder.bitcast(start, _FLOATS.as_pointer())


def in_lanes(formula: Callable[..., None]) -> Any:
    """For kernels: ``f(arrays, places)`` runs `formula` with a `Memory` at each array's place."""

    @intrinsic
    def call(_: Any, arrays: Any, places: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
            given = zip(arrays, *(cgutils.unpack_tuple(builder, v) for v in values), strict=True)
            starts = (
                builder.gep(context.make_array(kind)(context, builder, array).data, [place])
                for kind, array, place in given
            )
            formula(*(Memory(builder, start) for start in starts))

        return types.void(arrays, places), generate

    return call


def _vector(operand: Operand) -> Any:
    if isinstance(operand, Lanes):
        return operand.value
    return ir.Constant(_FLOATS, [float(operand)] * WIDTH)
