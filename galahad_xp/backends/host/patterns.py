"""Host-side work on the sparsity pattern of a saddle-point matrix [H A'; A 0]. It is done once."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
import scipy.sparse as sp

from ...model.arrays import HostMatrix, is_scipy_sparse
from ...model.resident import Resident
from ...model.types import Vector
from .compiled import kernel

# A column with this many times the average entries would fill the Schur complement; it stays out.
_DENSE_COLUMN = 10
# Elimination may create this many products for each entry of A.
_PRODUCTS_PER_ENTRY = 12
# The Schur form pays for its set-up when it removes this many variables for each unknown that stays.
_ELIMINATED_PER_KEPT = 4
# Patterns, and the factorisations that read them, count their entries in 32 bits.
_MOST_ENTRIES = 2**31 - 1


class CompressedRows(Protocol):
    """A sparse matrix on the host, for the layers that do not import SciPy."""

    indptr: Vector
    indices: Vector
    data: Vector


class SchurPattern(NamedTuple):
    """The saddle-point matrix on the `kept` unknowns once the `eliminated` variables are gone.

    Its lower triangle has the values lower.data - products @ (1 / pivots of the eliminated).
    """

    kept: Vector
    eliminated: Vector
    coupling: sp.csc_array  # kept by eliminated
    lower: sp.csr_array
    products: sp.csc_array


def as_csr(matrix: HostMatrix) -> sp.csr_array:
    return matrix if type(matrix) is sp.csr_array else sp.csr_array(matrix)


def dense_block(H: sp.csr_array, chosen: Vector) -> Vector:
    """H on the chosen variables, which must be coupled to no others."""
    rows = np.repeat(np.arange(chosen.size), np.diff(H.indptr))
    place = np.cumsum(chosen) - 1
    order = place[-1] + 1
    block = np.zeros((order, order))
    inside = chosen[rows]
    block[place[rows[inside]], place[H.indices[inside]]] = H.data[inside]
    return block


def _require_indexable(entries: int) -> None:
    """It is a MemoryError because the remedy is the same: callers that can do without factors then do so."""
    if entries > _MOST_ENTRIES:
        raise MemoryError(
            f"The matrix to factorise has {entries:,} entries, but its 32-bit indices can count only "
            f"{_MOST_ENTRIES:,}. Try linear_solver='iterative'."
        )


def lower_triangle(H: HostMatrix, A: HostMatrix) -> sp.csr_array:
    """The lower triangle of [H A'; A 0], with the whole diagonal stored, each entry last in its row."""
    hessian, rows = as_csr(H), as_csr(A)
    size = sum(A.shape)
    room = hessian.nnz // 2 + rows.nnz + size
    _require_indexable(room)
    indptr, indices, data = np.zeros(size + 1, np.int32), np.empty(room, np.int32), np.empty(room)
    for matrix, first_row in ((hessian, 0), (rows, A.shape[1])):
        _append_rows(matrix.indptr, matrix.indices, matrix.data, first_row, indptr, indices, data)
    return sp.csr_array((data[: indptr[-1]], indices[: indptr[-1]], indptr), shape=(size, size))


@kernel
def _append_rows(
    starts: Vector, columns: Vector, values: Vector, first_row: int, indptr: Vector, indices: Vector, data: Vector
) -> None:
    for k in range(starts.size - 1):
        row, diagonal = first_row + k, 0.0
        end = indptr[row]
        for position in range(starts[k], starts[k + 1]):
            if columns[position] < row:
                indices[end], data[end] = columns[position], values[position]
                end += 1
            elif columns[position] == row:
                diagonal = values[position]
        indices[end], data[end] = row, diagonal
        indptr[row + 1] = end + 1


def diagonal_slots(lower: sp.csr_array) -> Vector:
    return lower.indptr[1:].astype(np.int64) - 1


def diagonal_and_rest(H: HostMatrix) -> tuple[Vector, Vector]:
    """Each row's diagonal entry, and the sum of the sizes of its others."""
    diagonal = H.diagonal()
    if is_scipy_sparse(H):
        rows = np.repeat(np.arange(diagonal.size), np.diff(H.indptr))
        return diagonal, np.bincount(rows, np.abs(H.data) * (H.indices != rows), diagonal.size)
    if isinstance(H, Resident):
        return diagonal, abs(H.with_diagonal(0 * diagonal)) @ np.ones(diagonal.size)
    sizes = np.abs(np.asarray(H))
    np.fill_diagonal(sizes, 0.0)
    return diagonal, sizes.sum(axis=1)


def zero_matrix(order: int) -> sp.csr_array:
    return sp.csr_array((order, order))


def band(H: HostMatrix, width: int) -> sp.csr_array:
    """The entries within `width` of the diagonal."""
    if isinstance(H, Resident):
        offsets = range(-min(width, H.shape[0] - 1), min(width, H.shape[0] - 1) + 1)
        H = sp.diags_array([H.diagonal(offset) for offset in offsets], offsets=offsets, format="csr")
    return sp.csr_array(sp.tril(sp.triu(H, -width), width)).sorted_indices()


def with_diagonal(H: HostMatrix, diagonal: Vector) -> HostMatrix:
    if isinstance(H, Resident):
        return H.with_diagonal(diagonal)
    change = diagonal - H.diagonal()
    return sp.csr_array(H + sp.diags_array(change)).sorted_indices() if is_scipy_sparse(H) else H + np.diag(change)


def whole_matrix(H: HostMatrix, A: HostMatrix) -> tuple[sp.csr_array, Vector, Vector]:
    """[H A'; A 0] with its whole diagonal stored, and the row and the column of each entry."""
    lower = lower_triangle(H, A).tocoo()
    below = lower.row > lower.col
    places = np.concatenate([lower.row, lower.col[below]]), np.concatenate([lower.col, lower.row[below]])
    whole = sp.csr_array((np.concatenate([lower.data, lower.data[below]]), places), shape=lower.shape)
    return whole, np.repeat(np.arange(whole.shape[0]), np.diff(whole.indptr)), whole.indices.astype(np.int64)


def uncoupled_variables(H: HostMatrix) -> Vector:
    """Mark the variables that H couples to no other."""
    sparse = as_csr(H)
    return np.diff(sparse.indptr) == (sparse.diagonal() != 0)


def separable_variables(H: HostMatrix, A: HostMatrix, max_column: int | None = None) -> Vector:
    """Mark the variables that H couples to no other, and whose columns in A are not dense."""
    entries = np.bincount(as_csr(A).indices, minlength=A.shape[1])
    limit = _DENSE_COLUMN * max(1.0, entries.mean()) if max_column is None else max_column
    return uncoupled_variables(H) & (entries <= limit)


def schur_form_pays(A: HostMatrix, separable: Vector) -> bool:
    rows = as_csr(A)
    entries = np.bincount(rows.indices, minlength=A.shape[1])[separable]
    kept = sum(A.shape) - entries.size
    removes_enough = entries.size >= _ELIMINATED_PER_KEPT * kept
    return bool(removes_enough and entries @ entries <= 2 * _PRODUCTS_PER_ENTRY * rows.nnz)


def schur_pattern(H: HostMatrix, A: HostMatrix, separable: Vector) -> SchurPattern:
    H, A = sp.csr_array(H), sp.csc_array(A)
    staying, eliminated = np.flatnonzero(~separable), np.flatnonzero(separable)
    kept = np.concatenate([staying, np.arange(A.shape[1], sum(A.shape))])
    block: sp.csc_array = A[:, eliminated]
    coupling = sp.csc_array(
        (block.data, block.indices + staying.size, block.indptr), shape=(kept.size, eliminated.size)
    )
    own = lower_triangle(H[staying][:, staying], A[:, staying])
    touched = sp.csc_array((np.ones(block.nnz, dtype=bool), coupling.indices, coupling.indptr), coupling.shape)
    own_pattern = sp.csr_array((np.ones(own.nnz, dtype=bool), own.indices, own.indptr), own.shape)
    lower = sp.csr_array(sp.tril(touched @ touched.T) + own_pattern).astype(float)
    _require_indexable(lower.nnz)
    lower.sort_indices()
    lower.data[:] = 0
    lower.data[np.searchsorted(_keys(lower), _keys(own))] = own.data

    entries = np.diff(coupling.indptr).astype(np.int64)
    starts = np.append(0, np.cumsum(entries * (entries + 1) // 2))
    slots, values = np.empty(starts[-1], np.int32), np.empty(starts[-1])
    _list_products(coupling.indptr, coupling.indices, coupling.data, lower.indptr, lower.indices, slots, values)
    products = sp.csc_array((values, slots, starts), shape=(lower.nnz, eliminated.size))
    return SchurPattern(kept, eliminated, coupling, lower, products)


def _keys(matrix: sp.csr_array) -> Vector:
    size = matrix.shape[0]
    return np.repeat(np.arange(size) * size, np.diff(matrix.indptr)) + matrix.indices


@kernel
def _list_products(
    starts: Vector, rows: Vector, entries: Vector, indptr: Vector, indices: Vector, slots: Vector, values: Vector
) -> None:
    count = 0
    for column in range(starts.size - 1):
        for p in range(starts[column], starts[column + 1]):
            first, last = indptr[rows[p]], indptr[rows[p] + 1] - 1
            for q in range(starts[column], p + 1):
                # The entry is no further from the diagonal in its row than it is in the matrix.
                low, high = max(first, last - (rows[p] - rows[q])), last
                while indices[low] != rows[q]:
                    middle = (low + high + 1) // 2
                    low, high = (middle, high) if indices[middle] <= rows[q] else (low + 1, middle - 1)
                slots[count], values[count] = low, entries[p] * entries[q]
                count += 1
