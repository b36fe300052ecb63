"""Launch the dual active-set kernel in kernels/dense_active_set.cu."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..twins.dual_active_set import MOST_TERMS, DenseAnswers, DenseBatch
from .launcher import Kernel, launch, read_source, threads_for

# Blocks take members in turn. This many fill a GPU, and their work space is kept to this many numbers.
_MOST_BLOCKS, _MOST_WORK = 1024, 2**24


def dense_kernel() -> Kernel:
    return Kernel(read_source("dense_active_set.cu"), "dense_active_set")


def dense_active_set(cupy: Any, batch: DenseBatch) -> DenseAnswers:
    (members, n), size = batch.g.shape, batch.lower.shape[1]
    if size > MOST_TERMS:
        raise ValueError(f"the dense kernel holds at most {MOST_TERMS} terms")
    room = batch.capacity * (size + n + 1)
    blocks = max(1, min(members, _MOST_BLOCKS, _MOST_WORK // room))
    answers = DenseAnswers(cupy.empty((members, n)), cupy.empty((members, size)), cupy.empty(members, dtype=np.int32))
    H, A, gram, *vectors = (cupy.ascontiguousarray(batch.g if part is None else part) for part in batch)
    matrices = H, n * n * (H.shape[0] > 1), A, (size - n) * n * (A.shape[0] > 1), gram, batch.gram is not None
    sizes = members, n, size, batch.capacity
    launch(
        cupy,
        dense_kernel(),
        blocks,
        threads_for(size),
        *matrices,
        *vectors,
        *sizes,
        cupy.empty(blocks * room),
        *answers,
    )
    return answers
