"""The size of the current card, and what work costs on one. No rate here has been measured on a GPU."""

from __future__ import annotations

import functools
from types import ModuleType

# The waits and launches of one more solve take as long as this many flops of a factorisation: 0.2 ms at 1 Tflop/s.
_FLOPS_OF_WAITING = 2e8


@functools.cache
def _multiprocessors(cupy: ModuleType, index: int) -> int:
    return cupy.cuda.runtime.getDeviceProperties(index)["multiProcessorCount"]


def multiprocessors(cupy: ModuleType) -> int:
    return _multiprocessors(cupy, cupy.cuda.Device().id)


def free_memory(cupy: ModuleType) -> int:
    """In bytes, with what CuPy has cached."""
    return cupy.cuda.Device().mem_info[0] + cupy.get_default_memory_pool().free_bytes()


def solves_per_factorization(flops: float, solve_flops: float) -> float:
    return flops / (solve_flops + _FLOPS_OF_WAITING)
