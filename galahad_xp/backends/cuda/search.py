"""Launch the breakpoint search in kernels/cuda/breakpoints.cu."""

from __future__ import annotations

import math
from types import ModuleType

import numpy as np

from ...model.types import Array, Namespace, Vector
from ..twins.search import Ray, first_stop
from .card import multiprocessors
from .launcher import Kernel, launch, read_source, threads_for

LONGEST_RAY = 2**30 - 2**10  # breakpoint ids are 32-bit
_KEEP = 256  # as in the kernel
# A ray is split among blocks of at least this many terms, up to this many blocks for each multiprocessor.
_TERMS_PER_BLOCK, _BLOCKS_AT_ONCE = 4096, 2
_UNFINISHED = -2  # as in the kernel


def search_kernels(real: str) -> tuple[Kernel, ...]:
    source = read_source("breakpoints.cu")
    return tuple(Kernel(source, f"{name}<{real}>") for name in ("shortlist", "search", "list_breakpoints"))


def search(cupy: ModuleType, xp: Namespace, ray: Ray, slope: Array, curvature: Array) -> Vector:
    """Most searches end among the first few breakpoints. One that does not has them all sorted, by the whole card."""
    *batch, size = ray.value.shape
    if any(vector.shape != ray.value.shape for vector in ray) or {slope.shape, curvature.shape} != {(*batch, 1)}:
        raise ValueError("the arrays of a breakpoint search must agree in shape")
    members, threads = math.prod(batch), threads_for(size)
    shortlist, merge, list_all = search_kernels("float" if ray.value.dtype == np.float32 else "double")
    most_blocks = _BLOCKS_AT_ONCE * multiprocessors(cupy)
    blocks = min(size // _TERMS_PER_BLOCK, most_blocks // members)
    blocks = blocks if blocks > 1 else 0
    *terms, weight = map(cupy.ascontiguousarray, ray)
    lists = [cupy.empty(members * blocks * _KEEP, dtype=kind) for kind in (np.float64, np.int32)]
    arguments = (*terms, cupy.ascontiguousarray(slope), cupy.ascontiguousarray(curvature), size, blocks, *lists)
    if blocks:
        launch(cupy, shortlist, members * blocks, threads, *arguments)
    on_device = cupy.empty((*batch, 4))
    launch(cupy, merge, members, threads, *arguments, weight, on_device)
    found = on_device.get()
    if (found[..., 1] != _UNFINISHED).all():
        return found

    times, jumps = cupy.empty((2, *batch, 2 * size + 1))
    blocks = min(-(-members * size // threads), most_blocks)
    launch(cupy, list_all, blocks, threads, *terms, weight, size, members, times, jumps)
    return cupy.asarray(first_stop(xp, times, jumps, slope, curvature)).get()
