"""Cholesky factors of a stack of small matrices, and solves with them."""

from __future__ import annotations

import numpy as np

from ...model.types import Vector
from .compiled import pointer, vector_kernel


@vector_kernel
def factorize_members(factors: Vector) -> None:
    """Cholesky in place, in the lower triangles. A member that is not positive definite gets NaNs."""
    n = factors.shape[1]
    for member in range(factors.shape[0]):
        for i in range(n):
            row = pointer(factors, (member * n + i) * n)
            for j in range(i + 1):
                earlier, total = pointer(factors, (member * n + j) * n), 0.0
                for k in range(j):
                    total += row[k] * earlier[k]
                rest = row[j] - total
                row[j] = rest / earlier[j] if j < i else np.sqrt(rest) if rest > 0 else np.nan
            for j in range(i + 1, n):
                row[j] = 0.0


@vector_kernel
def solve_members(factors: Vector, vectors: Vector) -> None:
    n = factors.shape[1]
    for member in range(factors.shape[0]):
        x = pointer(vectors, member * n)
        for i in range(n):
            row, total = pointer(factors, (member * n + i) * n), 0.0
            for k in range(i):
                total += row[k] * x[k]
            x[i] = (x[i] - total) / row[i]
        for i in range(n - 1, -1, -1):
            row = pointer(factors, (member * n + i) * n)
            x[i] = value = x[i] / row[i]
            for k in range(i):
                x[k] -= row[k] * value
