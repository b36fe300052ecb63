"""Pick linearly independent rows. Sparse ones are tested on the host, since cuDSS does not reveal rank."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...model.arrays import HostMatrix
from ...model.resident import Resident
from ...model.types import Vector
from . import patterns
from .ldl.numeric import HostLDL

# Added to the unit diagonal of AA', so that a dependent row has a tiny pivot and not a zero one.
_SHIFT = 1e-14
# The longest columns are left out while AA' would have more than this many products.
_MOST_PRODUCTS = 5e7


def pivots(A: HostMatrix) -> Vector:
    """For each row, about the squared sine of its angle to those before it in some order; 0 if it is empty.

    Leaving out dense columns can only make an independent row look dependent, never the reverse.
    """
    if isinstance(A, Resident):
        return _resident_pivots(A) if all(A.shape) else np.zeros(A.shape[0])
    return _sparse_pivots(sp.csr_array(A))


def _sparse_pivots(A: sp.csr_array) -> Vector:
    if not A.nnz:
        return np.zeros(A.shape[0])
    lengths = np.sqrt((A * A).sum(axis=1))
    A = sp.csc_array(sp.diags_array(1 / np.where(lengths > 0, lengths, 1)) @ A)
    if A.shape[0] ** 2 > _MOST_PRODUCTS / 10:
        entries = np.diff(A.indptr).astype(float)
        shortest = np.argsort(entries, kind="stable")
        A = A[:, shortest[np.cumsum(entries[shortest] ** 2) <= _MOST_PRODUCTS + A.nnz]]
    rows = A.toarray() if A.nnz > A.shape[0] * A.shape[1] / 10 else A
    gram = sp.csr_array(rows @ rows.T).sorted_indices()
    lower = patterns.lower_triangle(gram)
    lower.data[patterns.diagonal_slots(lower)] += _SHIFT
    factors = HostLDL(lower)
    return factors.pivots() if factors.factorize(lower.data) else np.zeros(A.shape[0])


def _resident_pivots(A: Resident) -> Vector:
    """R, from the QR factors of [A'; sqrt(shift) I], is the Cholesky factor of AA' + shift I, and cannot break down."""
    xp = A.xp
    with A.array.device:
        lengths = xp.sqrt(xp.sum(A.array * A.array, axis=1))
        stacked = xp.concat([A.array.T / xp.where(lengths > 0, lengths, 1.0), _SHIFT**0.5 * xp.eye(A.shape[0])])
        return xp.linalg.diagonal(xp.linalg.qr(stacked).R).get() ** 2


def independent_sides(A: HostMatrix, sides: Vector, least_pivot: float) -> Vector:
    """The stacked sides, less the rows that depend on other rows and on the bounds among them."""
    n = A.shape[1]
    rows, kept = np.flatnonzero(sides[n:]), sides.copy()
    kept[n + rows[pivots(A[rows][:, sides[:n] == 0]) < least_pivot]] = 0
    return kept
