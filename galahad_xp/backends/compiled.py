"""What the Numba kernels share: compile options, raw pointers and SciPy's BLAS."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import llvmlite.binding
import numba
from numba import types
from numba.extending import get_cython_function_address, intrinsic

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function, **options: Any) -> _Function:
    """Compile on first use, release the GIL, and keep the machine code on disk where that is possible."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        return numba.njit(**options)(function)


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


def _blas(name: str, arguments: str) -> Any:
    # Calling by symbol name, not by address, keeps the callers cacheable.
    symbol = f"galahad_xp_{name}"
    llvmlite.binding.add_symbol(symbol, get_cython_function_address("scipy.linalg.cython_blas", name))
    kinds = {"c": types.uint8, "i": types.int32, "d": types.float64}
    return types.ExternalFunction(symbol, types.void(*(types.CPointer(kinds[kind]) for kind in arguments)))


dgemm = _blas("dgemm", "cciiiddididdi")
dtrsm = _blas("dtrsm", "cccciiddidi")
