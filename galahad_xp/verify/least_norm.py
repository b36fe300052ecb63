"""Least-norm solutions of equations that may be dependent or inconsistent, on the host."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ..model.types import Vector

# A matrix is treated as dense if that takes no more than about this many flops, or it is this full.
_DENSE_FLOPS = 1e8
_DENSE_SHARE = 0.1
# Singular values below this share of the largest are rounding.
_RANK_CUTOFF = 1e-14
# The sparse system is shifted by this much, so that it needs no pivoting. Refinement takes the shift out again.
_SHIFT = 1e-12
_REFINEMENTS = 4


def least_norm_solution(matrix: sp.csr_array, rhs: Vector) -> Vector:
    """The shortest x that minimises |matrix @ x - rhs|. The largest entry of each row should be about 1."""
    rows, columns = matrix.shape
    is_small = rows * columns * min(rows, columns) <= _DENSE_FLOPS
    if is_small or matrix.nnz >= _DENSE_SHARE * rows * columns:
        return scipy.linalg.lstsq(matrix.toarray(), rhs, _RANK_CUTOFF, check_finite=False, lapack_driver="gelsy")[0]
    return _by_sparse_factors(matrix, rhs)


def _by_sparse_factors(matrix: sp.csr_array, rhs: Vector) -> Vector:
    """Solve with [I B'; B -shift], for the matrix B. The result is 0 if that cannot be factorised."""
    from ..backends.host import patterns  # late, since they load Numba
    from ..backends.host.ldl.numeric import HostLDL

    columns = matrix.shape[1]
    solution = np.zeros(columns)
    lower = patterns.lower_triangle(sp.eye_array(columns), matrix.sorted_indices())
    lower.data[patterns.diagonal_slots(lower)[columns:]] = -_SHIFT
    try:
        factors = HostLDL(lower)
    except MemoryError:
        return solution
    if not factors.factorize(lower.data):
        return solution
    for _ in range(_REFINEMENTS):
        residual = np.concatenate([np.zeros(columns), rhs - matrix @ solution])
        solution += factors.solve(residual)[:columns]
    return solution
