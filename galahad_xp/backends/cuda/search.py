"""Launch the breakpoint search in kernels/cuda/breakpoints.cu."""

from __future__ import annotations

import math
from types import ModuleType

import numpy as np

from ...model.types import Array
from ..twins.search import Ray
from .launcher import Kernel, launch, read_source, threads_for

LONGEST_RAY = 2**30 - 2**10  # breakpoint ids are 32-bit
_KEEP = 256  # as in the kernel
# A ray is split among blocks of at least this many terms, up to about as many blocks as a GPU runs at once.
_TERMS_PER_BLOCK, _MOST_BLOCKS = 4096, 256


def search_kernels(real: str) -> tuple[Kernel, Kernel]:
    source = read_source("breakpoints.cu")
    return Kernel(source, f"shortlist<{real}>"), Kernel(source, f"search<{real}>")


def search(cupy: ModuleType, ray: Ray, slope: Array, curvature: Array) -> Array:
    *batch, size = ray.value.shape
    if any(vector.shape != ray.value.shape for vector in ray) or {slope.shape, curvature.shape} != {(*batch, 1)}:
        raise ValueError("the arrays of a breakpoint search must agree in shape")
    members, threads = math.prod(batch), threads_for(size)
    shortlist, merge = search_kernels("float" if ray.value.dtype == np.float32 else "double")
    blocks = min(size // _TERMS_PER_BLOCK, _MOST_BLOCKS // members)
    blocks = blocks if blocks > 1 else 0
    *terms, weight = map(cupy.ascontiguousarray, ray)
    lists = [cupy.empty(members * blocks * _KEEP, dtype=kind) for kind in (np.float64, np.int32)]
    arguments = (*terms, cupy.ascontiguousarray(slope), cupy.ascontiguousarray(curvature), size, blocks, *lists)
    if blocks:
        launch(cupy, shortlist, members * blocks, threads, *arguments)
    found = cupy.empty((*batch, 4))
    launch(cupy, merge, members, threads, *arguments, weight, found)
    return found
