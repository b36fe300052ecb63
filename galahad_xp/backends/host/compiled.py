"""What the Numba kernels share: compile options, raw pointers and SciPy's BLAS."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import llvmlite.binding
import numba
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.compiler import Compiler
from numba.core.typing import Signature
from numba.extending import get_cython_function_address, intrinsic, overload

from ...model.types import Vector

_Function = TypeVar("_Function", bound=Callable[..., object])
# An intrinsic maps the types of its arguments to its signature, and a function that emits its code.
_Intrinsic: TypeAlias = tuple[Signature, Callable[..., ir.Value]]


def kernel(function: _Function, **options: object) -> _Function:
    """Compile on first use, release the GIL, and keep the machine code on disk where that is possible."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        return numba.njit(**options)(function)


class _DisjointOutputs(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[object]:
        self.state.flags.noalias = True
        return super().define_pipelines()


def disjoint_kernel(function: _Function) -> _Function:
    """A kernel in which no array that is written overlaps another. LLVM cannot vectorise many arrays otherwise."""
    return kernel(function, pipeline_class=_DisjointOutputs)


def vector_kernel(function: _Function) -> _Function:
    """A kernel whose sums may be reordered, which lets them use SIMD. NaN and infinity still work."""
    return kernel(function, fastmath={"reassoc", "contract"})


@intrinsic
def _pointer(_context: object, array: types.Type, offset: types.Type) -> _Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, _signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.gep(data, [context.cast(builder, arguments[1], offset, types.intp)])

    return types.CPointer(array.dtype)(array, offset), generate


# pointer(array, offset) is C's `array + offset`. Indexing it skips the test for negative
# indices, which would keep inner loops from vectorising.
pointer: Callable[[Vector, int], Vector] = _pointer


@intrinsic
def _select(_context: object, condition: types.Type, yes: types.Type, no: types.Type) -> _Intrinsic:
    return yes(condition, yes, no), lambda _context, builder, _signature, values: builder.select(*values)


# select(condition, a, b) for two values of one type. With no branch, it compiles and runs faster than `if`.
select: Callable[..., Any] = _select


@intrinsic
def _add_in_any_order(_context: object, total: types.Type, term: types.Type) -> _Intrinsic:
    return total(total, term), lambda _context, builder, _signature, values: builder.fadd(*values, flags=("reassoc",))


def _reordered(builder: ir.IRBuilder, bits: ir.Value) -> ir.Value:
    """Flip all but the sign of a negative number's bits. Integers then compare as the floats do."""
    return builder.xor(bits, builder.lshr(builder.ashr(bits, bits.type(63)), bits.type(1)))


@intrinsic
def _to_rank(_context: object, value: types.Type) -> _Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, _signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        bits = builder.bitcast(values[0], context.get_value_type(types.int64))
        return builder.select(
            builder.fcmp_unordered("uno", values[0], values[0]), bits.type(2**63 - 1), _reordered(builder, bits)
        )

    return types.int64(value), generate


@intrinsic
def _from_rank(_context: object, rank: types.Type) -> _Intrinsic:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, _signature: Signature, values: Sequence[ir.Value]
    ) -> ir.Value:
        return builder.bitcast(_reordered(builder, values[0]), context.get_value_type(types.float64))

    return types.float64(rank), generate


# These let a reduction use SIMD while all other arithmetic stays strict. A float's rank is an integer
# in the same order, with NaN the highest, and LLVM vectorises the maximum of integers but not of floats.
add_in_any_order: Callable[[float, float], float] = _add_in_any_order
to_rank: Callable[[float], int] = _to_rank
from_rank: Callable[[int], float] = _from_rank


def _blas(routine: str, arguments: str) -> Callable[..., None]:
    """SciPy's BLAS routine, in the precision of its arguments: "r" marks those that are real."""
    versions = {}
    for prefix, real in (("s", types.float32), ("d", types.float64)):
        # Calling by symbol name, not by address, keeps the callers cacheable.
        symbol = f"galahad_xp_{prefix}{routine}"
        kinds = {"c": types.uint8, "i": types.int32, "r": real}
        llvmlite.binding.add_symbol(symbol, get_cython_function_address("scipy.linalg.cython_blas", prefix + routine))
        versions[real] = types.ExternalFunction(
            symbol, types.void(*(types.CPointer(kinds[kind]) for kind in arguments))
        )

    def call(*_: object) -> None:
        raise TypeError("only a kernel can call this")

    @overload(call, strict=False)
    def choose(*given: types.Type) -> Callable[..., None]:
        version = versions[given[arguments.index("r")].dtype]
        return lambda *given: version(*given)

    return call


gemm = _blas("gemm", "cciiirririrri")
trsm = _blas("trsm", "cccciirriri")
