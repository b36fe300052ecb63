"""Sparse LU with pivoting on the CPU."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...model.types import Vector


class PivotedLU:
    """SuperLU on the values that are not 0. It orders afresh each time, since those change."""

    def __init__(self, symmetric: sp.csr_array) -> None:
        self._pattern, self.entries = symmetric, 0

    def factorize(self, values: Vector) -> bool:
        from scipy.sparse.linalg import splu

        matrix = sp.csc_array((values, self._pattern.indices, self._pattern.indptr), self._pattern.shape, copy=True)
        matrix.eliminate_zeros()
        # Masked entries are alone in their columns, and would each cost SuperLU a supernode in every solve.
        self._diagonal = matrix.diagonal()
        self._coupled = np.flatnonzero((np.diff(matrix.indptr) > 1) | (self._diagonal == 0))
        self._diagonal[self._coupled] = 1.0
        try:
            self._factors = splu(matrix[self._coupled][:, self._coupled]) if self._coupled.size else None
        except RuntimeError:  # exactly singular
            return False
        self.entries = self._diagonal.size + (self._factors.nnz if self._factors else 0)
        return True

    def solve(self, rhs: Vector) -> Vector:
        solution = rhs / self._diagonal
        if self._factors:
            solution[self._coupled] = self._factors.solve(rhs[self._coupled])
        return solution
