"""The standard form: no fixed variables, no free or empty rows, and storage that suits the density."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ..model.arrays import HostMatrix, is_scipy_sparse
from ..model.operator import Operator
from ..model.problem import QP, Point
from ..model.resident import Resident, row_counts

# With this share of its entries filled, a matrix multiplies faster as a dense one.
_DENSE_SHARE = 0.3


class StandardForm:
    """An empty row is dropped even if it excludes 0; `shortfall` is how far each such row must rise."""

    def __init__(self, original: QP) -> None:
        self._original = original
        H, g, A, lower, upper, f, _ = original
        n = original.n
        fixed = lower[:n] == upper[:n]
        self._fixed, self._x = fixed, np.where(fixed, lower[:n], 0.0)
        if fixed.any():
            Hx = H @ self._x
            f = f + float((g + Hx / 2) @ self._x)
            g = (g + Hx)[~fixed]
            shift = original.values(self._x)
            lower, upper = lower - shift, upper - shift
            H = H.restricted(~fixed) if isinstance(H, Operator) else H[~fixed][:, ~fixed]
            A = A[:, ~fixed]
        rows = (np.isfinite(lower[n:]) | np.isfinite(upper[n:])) & (row_counts(A) > 0)
        self.shortfall = np.where(rows, 0.0, np.maximum(lower[n:], 0) + np.minimum(upper[n:], 0))
        self.kept = np.concatenate([~fixed, rows])
        A = A if rows.all() else A[rows]
        self.qp = QP(_stored_well(H), g, _stored_well(A), lower[self.kept], upper[self.kept], float(f))

    def reduce(self, point: Point) -> Point:
        return Point(point.x[~self._fixed], point.multipliers[self.kept])

    def restore(self, point: Point, *, homogeneous: bool = False) -> Point:
        """With `homogeneous`, x is a ray and the multipliers are a Farkas vector."""
        if self.kept.size == point.multipliers.size:
            return point
        original, fixed = self._original, self._fixed
        x = np.zeros(original.n) if homogeneous else self._x.copy()
        multipliers = np.zeros(self.kept.size)
        x[~fixed], multipliers[self.kept] = point
        if fixed.any():
            gradient = 0.0 if homogeneous else original.H @ x + original.g
            multipliers[: original.n][fixed] = (gradient - original.A.T @ multipliers[original.n :])[fixed]
        return Point(x, multipliers)


def _stored_well(matrix: HostMatrix) -> HostMatrix:
    if isinstance(matrix, Operator):
        return matrix
    dense = row_counts(matrix).sum() >= _DENSE_SHARE * matrix.shape[0] * matrix.shape[1]
    if is_scipy_sparse(matrix):
        return matrix.toarray() if dense else matrix
    if isinstance(matrix, Resident):
        if 0 in matrix.shape:
            return np.zeros(matrix.shape)
        return matrix if dense else matrix.nonzeros()
    return matrix if dense else sp.csr_array(matrix)
