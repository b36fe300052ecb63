"""Launch the dual active-set kernel in kernels/cuda/dense_active_set.cu."""

from __future__ import annotations

from types import ModuleType

import numpy as np

from ..twins.dual_active_set import MOST_TERMS, DenseAnswers, DenseBatch
from .card import free_memory, multiprocessors
from .launcher import Kernel, launch, read_source, threads_for

# Blocks take members in turn. This many fill a multiprocessor, and their work space may have this share of free memory.
_BLOCKS_AT_ONCE, _WORK_SHARE = 8, 0.25


def dense_kernel() -> Kernel:
    return Kernel(read_source("dense_active_set.cu"), "dense_active_set")


def dense_active_set(cupy: ModuleType, batch: DenseBatch) -> DenseAnswers:
    """Members are solved at once, so none follows another."""
    members, n = batch.g.shape
    size = batch.lower.shape[1]
    if size > MOST_TERMS:
        raise ValueError(f"the dense kernel holds at most {MOST_TERMS} terms")
    room = max(1, batch.capacity * (size + n + 2))
    blocks = min(members, _BLOCKS_AT_ONCE * multiprocessors(cupy))
    if blocks > 1:
        blocks = max(1, min(blocks, int(_WORK_SHARE * free_memory(cupy)) // (8 * room)))
    answers = DenseAnswers(cupy.empty((members, n)), cupy.empty((members, size)), cupy.empty(members, dtype=np.int32))
    H, A, g, lower, upper = map(cupy.ascontiguousarray, (batch.H, batch.A, batch.g, batch.lower, batch.upper))
    # A matrix that all the members share has no step between them.
    H_step = n * n if H.shape[0] > 1 else 0
    A_step = (size - n) * n if A.shape[0] > 1 else 0
    shared = batch.gram is not None
    gram = cupy.ascontiguousarray(batch.gram) if shared else g  # the kernel wants some array
    sides = g if batch.sides is None else cupy.ascontiguousarray(cupy.asarray(batch.sides, dtype=np.float64))
    data = H, H_step, A, A_step, gram, shared, g, lower, upper, sides, batch.sides is not None, batch.shift
    sizes = members, n, size, batch.most_steps, batch.capacity
    launch(cupy, dense_kernel(), blocks, threads_for(size), *data, *sizes, cupy.empty(blocks * room), *answers)
    return answers
