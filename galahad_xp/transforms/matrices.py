"""What the transforms do with a matrix of any kind: by a kernel, unless it is on a GPU or an operator."""

from __future__ import annotations

import numpy as np

from .._native import kernels
from ..model.arrays import HostMatrix, compressed_rows
from ..model.operator import Operator
from ..model.resident import Resident
from ..model.types import Vector

# With this share of its entries filled, a matrix multiplies faster as a dense one.
_DENSE_SHARE = 0.3
_NOT_AT_HAND = (Operator, Resident)


def is_at_hand(matrix: HostMatrix) -> bool:
    """Whether a kernel can read its entries."""
    return not isinstance(matrix, _NOT_AT_HAND)


def _is_compressed(matrix: HostMatrix) -> bool:
    return hasattr(matrix, "indptr")


def times(matrix: HostMatrix, vector: Vector) -> Vector:
    return kernels.multiply(kernels.hold_matrix(matrix), vector) if _is_compressed(matrix) else matrix @ vector


def transpose_times(matrix: HostMatrix, vector: Vector) -> Vector:
    return kernels.transposed_product(matrix, vector) if _is_compressed(matrix) else matrix.T @ vector


def filled_rows(A: HostMatrix, columns: Vector | None = None) -> Vector:
    """Which rows have an entry, in the marked columns or in any."""
    if isinstance(A, Resident):
        return (A if columns is None else A[:, columns]).row_counts() > 0
    return kernels.filled_rows(A, columns)


def scaled(matrix: HostMatrix, rows: Vector, columns: Vector) -> HostMatrix:
    """diag(rows) @ matrix @ diag(columns)"""
    if isinstance(matrix, _NOT_AT_HAND):
        return matrix.scaled(rows, columns)
    made = kernels.scaled_matrix(matrix, rows, columns)
    return compressed_rows(*made) if isinstance(made, tuple) else made


def part_of(matrix: HostMatrix, rows: Vector | None, columns: Vector | None) -> HostMatrix:
    """The marked rows and columns, where None marks all, in the storage that suits their density."""
    if isinstance(matrix, Operator):
        return matrix if columns is None else matrix.restricted(columns)
    if isinstance(matrix, Resident):
        return _resident_part(matrix, rows, columns)
    entries, places = kernels.count_entries(matrix, rows, columns)
    dense = entries >= _DENSE_SHARE * places
    if rows is None and columns is None and dense is isinstance(matrix, np.ndarray):
        return matrix
    if dense:
        return kernels.dense_part(matrix, rows, columns)
    return compressed_rows(*kernels.sparse_part(matrix, rows, columns, entries))


def _resident_part(matrix: Resident, rows: Vector | None, columns: Vector | None) -> HostMatrix:
    if columns is not None:
        matrix = matrix[:, columns]
    if rows is not None:
        matrix = matrix[rows]
    if 0 in matrix.shape:
        return np.zeros(matrix.shape)
    dense = matrix.row_counts().sum() >= _DENSE_SHARE * matrix.shape[0] * matrix.shape[1]
    return matrix if dense else matrix.nonzeros()
