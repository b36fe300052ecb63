"""What the Numba kernels share: compile options, raw pointers and SciPy's BLAS."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import llvmlite.binding
import numba
from numba import types
from numba.core.compiler import Compiler
from numba.extending import get_cython_function_address, intrinsic, overload

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile on first use, release the GIL, and keep the machine code on disk where that is possible."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        return numba.njit(**options)(function)


class _DisjointOutputs(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


def disjoint_kernel(function: _Function) -> _Function:
    """A kernel in which no array that is written overlaps another. LLVM cannot vectorise many arrays otherwise."""
    return kernel(function, pipeline_class=_DisjointOutputs)


def vector_kernel(function: _Function) -> _Function:
    """A kernel whose sums may be reordered, which lets them use SIMD. NaN and infinity still work."""
    return kernel(function, fastmath={"reassoc", "contract"})


@intrinsic
def _pointer(_context: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.gep(data, [context.cast(builder, arguments[1], offset, types.intp)])

    return types.CPointer(array.dtype)(array, offset), generate


# pointer(array, offset) is C's `array + offset`. Indexing it skips the test for negative
# indices, which would keep inner loops from vectorising.
pointer: Any = _pointer


@intrinsic
def _select(_context: Any, condition: Any, yes: Any, no: Any) -> Any:
    return yes(condition, yes, no), lambda _context, builder, _signature, values: builder.select(*values)


# select(condition, a, b) for two values of one type. With no branch, it compiles and runs faster than `if`.
select: Any = _select


@intrinsic
def _add_in_any_order(_context: Any, total: Any, term: Any) -> Any:
    return total(total, term), lambda _context, builder, _signature, values: builder.fadd(*values, flags=("reassoc",))


def _reordered(builder: Any, bits: Any) -> Any:
    """Flip all but the sign of a negative number's bits. Integers then compare as the floats do."""
    return builder.xor(bits, builder.lshr(builder.ashr(bits, bits.type(63)), bits.type(1)))


@intrinsic
def _to_rank(_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], context.get_value_type(types.int64))
        return builder.select(
            builder.fcmp_unordered("uno", *values * 2), bits.type(2**63 - 1), _reordered(builder, bits)
        )

    return types.int64(value), generate


@intrinsic
def _from_rank(_context: Any, rank: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.bitcast(_reordered(builder, values[0]), context.get_value_type(types.float64))

    return types.float64(rank), generate


# These let a reduction use SIMD while all other arithmetic stays strict. A float's rank is an integer
# in the same order, with NaN the highest, and LLVM vectorises the maximum of integers but not of floats.
add_in_any_order: Any = _add_in_any_order
to_rank: Any = _to_rank
from_rank: Any = _from_rank


def _blas(routine: str, arguments: str) -> Any:
    """SciPy's BLAS routine, in the precision of its arguments: "r" marks those that are real."""
    versions = {}
    for prefix, real in (("s", types.float32), ("d", types.float64)):
        # Calling by symbol name, not by address, keeps the callers cacheable.
        symbol, kinds = f"galahad_xp_{prefix}{routine}", {"c": types.uint8, "i": types.int32, "r": real}
        llvmlite.binding.add_symbol(symbol, get_cython_function_address("scipy.linalg.cython_blas", prefix + routine))
        versions[real] = types.ExternalFunction(
            symbol, types.void(*(types.CPointer(kinds[kind]) for kind in arguments))
        )

    def call(*_: Any) -> None:
        raise TypeError("only a kernel can call this")

    @overload(call, strict=False)
    def choose(*given: Any) -> Any:
        version = versions[given[arguments.index("r")].dtype]
        return lambda *given: version(*given)

    return call


gemm = _blas("gemm", "cciiirririrri")
trsm = _blas("trsm", "cccciirriri")
