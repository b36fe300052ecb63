"""Host-side work on the sparsity pattern of a saddle-point matrix [H A'; A 0]. It is done once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._native import kernels
from ...model.arrays import HostMatrix, is_scipy_sparse
from ...model.resident import Resident
from ...model.types import Vector

# A column with this many times the average entries would fill the Schur complement; it stays out.
_DENSE_COLUMN = 10
# Elimination may create this many products for each entry of A.
_PRODUCTS_PER_ENTRY = 12
# The Schur form pays for its set-up when it removes this many variables for each unknown that stays.
_ELIMINATED_PER_KEPT = 4
# Patterns, and the factorisations that read them, count their entries in 32 bits.
_MOST_ENTRIES = 2**31 - 1


class LowerTriangle:
    """Compressed rows that each end with their diagonal entry. SciPy's class is slow to make."""

    format = "csr"

    def __init__(self, indptr: Vector, indices: Vector, data: Vector) -> None:
        self.indptr, self.indices, self.data = indptr, indices, data
        self.shape = (indptr.size - 1, indptr.size - 1)
        self.nnz = data.size

    def to_scipy(self) -> sp.csr_array:
        return sp.csr_array((self.data, self.indices, self.indptr), shape=self.shape)


class Separable(NamedTuple):
    """The variables that a Schur form would eliminate."""

    marks: Vector
    exist: bool
    worth_eliminating: bool


class SchurPattern(NamedTuple):
    """The saddle-point matrix on the `kept` unknowns once the `eliminated` variables are gone.

    Its lower triangle has the values lower.data - products @ (1 / pivots of the eliminated).
    """

    kept: Vector
    eliminated: Vector
    coupling: sp.csc_array  # kept by eliminated
    lower: LowerTriangle
    products: sp.csc_array


def _readable(matrix: HostMatrix) -> HostMatrix:
    """The matrix as a kernel takes it: an array on the host, or compressed rows."""
    if isinstance(matrix, np.ndarray) or getattr(matrix, "format", None) == "csr":
        return matrix
    return sp.csr_array(matrix)


def lower_triangle(H: HostMatrix, A: HostMatrix | None = None) -> LowerTriangle:
    """The lower triangle of [H A'; A 0], or of H alone."""
    rows = np.empty((0, H.shape[0])) if A is None else _readable(A)
    return LowerTriangle(*kernels.lower_triangle(_readable(H), rows, _MOST_ENTRIES))


def diagonal_slots(lower: LowerTriangle) -> Vector:
    return lower.indptr[1:].astype(np.int64) - 1


def diagonal_and_rest(H: HostMatrix) -> tuple[Vector, Vector]:
    """Each row's diagonal entry, and the sum of the sizes of its others."""
    if isinstance(H, Resident):
        diagonal = H.diagonal()
        return diagonal, abs(H.with_diagonal(0 * diagonal)) @ np.ones(diagonal.size)
    return kernels.diagonal_and_rest(_readable(H))


def zero_matrix(order: int) -> sp.csr_array:
    return sp.csr_array((order, order))


def band(H: HostMatrix, width: int) -> sp.csr_array:
    """The entries within `width` of the diagonal."""
    if isinstance(H, Resident):
        offsets = range(-min(width, H.shape[0] - 1), min(width, H.shape[0] - 1) + 1)
        H = sp.diags_array([H.diagonal(offset) for offset in offsets], offsets=offsets, format="csr")
    return sp.csr_array(sp.tril(sp.triu(sp.coo_array(H), -width), width)).sorted_indices()


def with_diagonal(H: HostMatrix, diagonal: Vector) -> HostMatrix:
    if isinstance(H, Resident):
        return H.with_diagonal(diagonal)
    change = diagonal - H.diagonal()
    return sp.csr_array(H + sp.diags_array(change)).sorted_indices() if is_scipy_sparse(H) else H + np.diag(change)


def whole_matrix(H: HostMatrix, A: HostMatrix) -> tuple[sp.csr_array, Vector, Vector]:
    """[H A'; A 0] with its whole diagonal stored, and the row and the column of each entry."""
    lower = lower_triangle(H, A).to_scipy().tocoo()
    below = lower.row > lower.col
    places = np.concatenate([lower.row, lower.col[below]]), np.concatenate([lower.col, lower.row[below]])
    whole = sp.csr_array((np.concatenate([lower.data, lower.data[below]]), places), shape=lower.shape)
    return whole, np.repeat(np.arange(whole.shape[0]), np.diff(whole.indptr)), whole.indices.astype(np.int64)


def separable_variables(H: HostMatrix, A: HostMatrix, max_column: int | None = None) -> Separable:
    """The variables that H couples to no other, and whose columns in A are not dense."""
    rows = _readable(A)
    entries = rows.nnz if is_scipy_sparse(rows) else int(np.count_nonzero(np.asarray(rows)))
    longest = _DENSE_COLUMN * max(1.0, entries / A.shape[1]) if max_column is None else max_column
    marks, count, squares = kernels.separable_variables(_readable(H), rows, longest)
    removes_enough = count >= _ELIMINATED_PER_KEPT * (sum(A.shape) - count)
    return Separable(marks, count > 0, removes_enough and squares <= 2 * _PRODUCTS_PER_ENTRY * entries)


def schur_pattern(H: HostMatrix, A: HostMatrix, separable: Vector) -> SchurPattern:
    kept, eliminated, coupling, lower, products = kernels.schur_pattern(
        _readable(H), _readable(A), separable, _MOST_ENTRIES
    )
    triangle = LowerTriangle(*lower)
    return SchurPattern(kept, eliminated, _columns(*coupling, kept.size), triangle, _columns(*products, triangle.nnz))


def _columns(indptr: Vector, indices: Vector, data: Vector, rows: int) -> sp.csc_array:
    starts = indptr.astype(np.int32) if data.size <= _MOST_ENTRIES else indptr
    return sp.csc_array((data, indices, starts), shape=(rows, indptr.size - 1))
