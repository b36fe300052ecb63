"""The products with H and A, and the sizes of their terms, in one pass over each matrix."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ...model.arrays import HostMatrix, is_scipy_sparse
from ...model.types import Array, Vector
from ..matrix import Sums
from .compiled import kernel, pointer, vector_kernel

# A longer row's sum is compensated, or it would be off by more than the rounding that the measure allows. A shorter
# one's is left as a caller's own A @ x gives it.
_LONG_ROW = 1000


def of_one_problem(H: HostMatrix, A: HostMatrix) -> Callable[[Array], Sums]:
    add_hessian, add_rows = _adder(H), _adder(A)
    n = H.shape[0]

    def sums(u: Array) -> Sums:
        found = np.zeros((len(Sums._fields), u.size))
        add_hessian(0, u, found)
        add_rows(n, u, found)
        return Sums(found[0], found[1], found[2], found[3])

    return sums


def of_a_batch(H: Array, A: Array) -> Callable[[Array], Sums]:
    hessians, rows = np.ascontiguousarray(H), np.ascontiguousarray(A)

    def sums(u: Array) -> Sums:
        found = np.zeros((len(Sums._fields), *u.shape))
        _add_members(hessians, rows, np.ascontiguousarray(u), found)
        return Sums(found[0], found[1], found[2], found[3])

    return sums


def _adder(matrix: HostMatrix) -> Callable[[int, Array, Vector], None]:
    if is_scipy_sparse(matrix):
        return partial(_add_sparse, matrix.indptr, matrix.indices, matrix.data)
    return partial(_add_dense, np.ascontiguousarray(matrix), 0)


@kernel
def _add_sparse(indptr: Vector, indices: Vector, data: Vector, first: int, u: Vector, found: Vector) -> None:
    """The matrix's rows are the terms from `first` on. Unless that is 0, it is A, which also has an adjoint."""
    columns, entries, x = pointer(indices, 0), pointer(data, 0), pointer(u, 0)
    adjoint, adjoint_size = pointer(found, u.size), pointer(found, 3 * u.size)
    for row in range(indptr.size - 1):
        total = lost = size = 0.0
        for position in range(indptr[row], indptr[row + 1]):
            term = entries[position] * x[columns[position]]
            new_total = total + term
            lost += term - (new_total - total)
            total = new_total
            size += abs(term)
        found[0, first + row] = total + lost if indptr[row + 1] - indptr[row] > _LONG_ROW else total
        found[2, first + row] = size
        weight = u[first + row] if first else 0.0
        if weight != 0:
            for position in range(indptr[row], indptr[row + 1]):
                term = entries[position] * weight
                adjoint[columns[position]] += term
                adjoint_size[columns[position]] += abs(term)


@vector_kernel
def _add_dense(matrix: Vector, member: int, first: int, u: Vector, found: Vector) -> None:
    """As `_add_sparse`. `u` and `found` may hold a whole batch."""
    n, start = matrix.shape[1], member * u.shape[-1]
    x, direct, adjoint = pointer(u, start), pointer(found, start), pointer(found, u.size + start)
    direct_size, adjoint_size = pointer(found, 2 * u.size + start), pointer(found, 3 * u.size + start)
    for row in range(matrix.shape[0]):
        entries = pointer(matrix, row * n)
        total = size = 0.0
        for j in range(n):
            term = entries[j] * x[j]
            total += term
            size += abs(term)
        direct[first + row] = total
        direct_size[first + row] = size
        weight = x[first + row] if first else 0.0
        if weight != 0:
            for j in range(n):
                term = entries[j] * weight
                adjoint[j] += term
                adjoint_size[j] += abs(term)


@vector_kernel
def _add_members(H: Vector, A: Vector, u: Vector, found: Vector) -> None:
    for member in range(u.shape[0]):
        _add_dense(H[member % H.shape[0]], member, 0, u, found)
        _add_dense(A[member % A.shape[0]], member, H.shape[1], u, found)
