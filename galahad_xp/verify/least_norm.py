"""Least-norm solutions of equations that may be dependent or inconsistent, on the host."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from .._native import kernels
from ..backends.host import patterns
from ..backends.host.ldl.numeric import HostLDL
from ..backends.host.ldl.ordering import by_minimum_degree
from ..model.types import Vector

# A matrix is treated as dense if that takes no more than about this many flops, or it is this full.
_DENSE_FLOPS = 1e7
_DENSE_SHARE = 0.1
# Pivoting can fill the factors in, so it is kept to systems of this order.
_LARGEST_PIVOTED = 8000
# A larger one is shifted by this much, so that it needs no pivoting. Refinement takes the shift out again.
_SHIFT = 1e-12
_REFINEMENTS = 4
# Factors that cost more than the first two allow give way to an iteration. If that fails, they may cost the third.
_CHEAP_FLOPS, _FLOPS_PER_ENTRY, _MOST_FLOPS = 1e9, 1e4, 2e11
_ACCURACY, _MOST_STEPS = 1e-6, 2000


def least_norm_solution(matrix: sp.csr_array, rhs: Vector, cutoff: float) -> Vector:
    """The shortest x that minimises |matrix @ x - rhs|, or 0 if the matrix cannot be factorised.

    The largest entry of each row should be about 1. Singular values below the cutoff count as 0.
    """
    rows, columns = matrix.shape
    is_small = rows * columns * min(rows, columns) <= _DENSE_FLOPS
    if is_small or matrix.nnz >= _DENSE_SHARE * rows * columns:
        return scipy.linalg.lstsq(matrix.toarray(), rhs, cutoff, check_finite=False, lapack_driver="gelsy")[0]

    lower = patterns.lower_triangle(sp.eye_array(columns), matrix.sorted_indices())
    if by_minimum_degree(lower, _CHEAP_FLOPS + _FLOPS_PER_ENTRY * lower.nnz) is None:
        solution, converged = _by_products(matrix, rhs)
        if converged or by_minimum_degree(lower, _MOST_FLOPS) is None:
            return solution

    is_pivoted = rows + columns <= _LARGEST_PIVOTED
    solve = _pivoted_factors(matrix, cutoff) if is_pivoted else _shifted_factors(lower, columns)
    solution = np.zeros(columns)
    if solve is None:
        return solution
    for _ in range(_REFINEMENTS):
        residual = np.concatenate([np.zeros(columns), rhs - matrix @ solution])
        solution += solve(residual)[:columns]
    return solution


def _by_products(matrix: sp.csr_array, rhs: Vector) -> tuple[Vector, bool]:
    """By LSMR, and whether that converged."""
    from scipy.sparse.linalg import LinearOperator, lsmr

    steps = itertools.count()

    def multiply(vector: Vector) -> Vector:
        kernels.pulse("refining a certificate", next(steps) / _MOST_STEPS)
        return matrix @ vector

    operator = LinearOperator(matrix.shape, multiply, matrix.T.__matmul__, dtype=np.float64)
    solution, _, taken, *_ = lsmr(operator, rhs, atol=_ACCURACY, btol=_ACCURACY, conlim=0, maxiter=_MOST_STEPS)
    return solution, taken < _MOST_STEPS


def _pivoted_factors(matrix: sp.csr_array, cutoff: float) -> Callable[[Vector], Vector] | None:
    """Of [cutoff B'; B -cutoff], for the matrix B."""
    from scipy.sparse.linalg import splu  # late, since few solves need it

    rows, columns = matrix.shape
    blocks = [[cutoff * sp.eye_array(columns), matrix.T], [matrix, -cutoff * sp.eye_array(rows)]]
    try:
        return splu(sp.block_array(blocks, format="csc")).solve
    except (RuntimeError, MemoryError):
        return None


def _shifted_factors(lower: patterns.LowerTriangle, columns: int) -> Callable[[Vector], Vector] | None:
    """Of [I B'; B -shift], for the matrix B. They do not resolve singular values below the root of the shift."""
    lower.data[patterns.diagonal_slots(lower)[columns:]] = -_SHIFT
    try:
        factors = HostLDL(lower)
    except MemoryError:
        return None
    return factors.solve if factors.factorize(lower.data) else None
