"""The CPU, with compiled kernels in place of the plain twins."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import cast

import numpy as np
import scipy.sparse as sp

from ..._native import kernels
from ...model.arrays import is_scipy_sparse
from ...model.problem import INFINITE_BOUND
from ...model.types import Array, Mask, Namespace, Vector
from ..base import Products, SparseFactors, SparseLDL
from ..matrix import Matrices, Matrix, Stack, Sums
from ..twins.members import MemberTerms, MemberVectors, Survey
from ..twins.rough_units import DIAGONAL_DUST
from ..twins.search import Ray
from . import formulas
from .dense import DenseHostBackend
from .ldl.numeric import HostLDL
from .patterns import LowerTriangle
from .sparse_lu import PivotedLU

_LONG_LINE = 200
# From this many entries, a dense product is worth the threads of BLAS.
_BLAS_FROM = 500_000
# From this many entries, matrices that a batch shares are better multiplied by all its vectors at once.
_SHARED_BLAS_FROM = 20_000
# From this many entries, a matrix is out of the nearest caches, and is multiplied faster in float32.
_FLOAT32_FROM = 50_000
_NOT_COPIED = ("evaluate", "_ordered")


class HostBackend(DenseHostBackend):
    xp = cast("Namespace", np)
    device = "cpu"
    # The augmented factor eliminates short columns as fast, so the Schur form saves only the time to order them.
    sparse_schur_from = 20_000

    # Python's own overhead is most of a small solve, so these go straight to their kernels.
    full = staticmethod(kernels.filled)
    read_groups = staticmethod(kernels.as_floats)

    def __init__(self) -> None:
        self.evaluate = formulas.evaluator()  # type: ignore[method-assign]

    def upload(self, array: Vector) -> Array:
        return array

    def download(self, array: Array | Mask) -> Vector:
        """Every array here is NumPy's, so this only tells the type checker."""
        return array  # type: ignore[return-value]

    def put(self, array: Array, indices: Array, values: Array) -> None:
        array[indices] = values

    def __reduce__(self) -> tuple[object, ...]:
        """A copy gets a workspace of its own."""
        return type(self), (), {name: value for name, value in vars(self).items() if name not in _NOT_COPIED}

    def read(self, *scalars: Array) -> Sequence[float]:
        return super().read(*scalars) if scalars[0].ndim > 1 else kernels.as_floats(scalars)

    def saddle_products(self, H: Matrix, A: Matrix) -> Products:
        if _is_for_a_kernel(H) and _is_for_a_kernel(A):
            return partial(kernels.saddle_products, H.held, A.held)
        return super().saddle_products(H, A)

    def saddle_sums(self, matrices: Matrices) -> Callable[[Array], Sums]:
        if matrices.H.is_operator:
            return super().saddle_sums(matrices)
        return partial(kernels.saddle_sums, Sums, matrices.H.held, matrices.A.held)

    def stacked_sums(self, H: Stack, A: Stack) -> Callable[[Array], Sums]:
        if H.shape[0] == A.shape[0] == 1 and (H.shape[1] + A.shape[1]) * H.shape[1] >= _SHARED_BLAS_FROM:
            return super().stacked_sums(H, A)
        return partial(kernels.stacked_sums, Sums, np.ascontiguousarray(H.array), np.ascontiguousarray(A.array))

    def member_terms(self, given: MemberVectors, count: int, n: int, m: int) -> MemberTerms:
        return kernels.member_terms(MemberTerms, *given, count, n, m, INFINITE_BOUND)

    def survey_members(self, H: Array, A: Array) -> Survey:
        return kernels.survey_members(Survey, H, A, DIAGONAL_DUST)

    def stacked_points(self, x: Array, multipliers: Array, lower: Array, upper: Array) -> Array:
        return kernels.stacked_points(x, multipliers, lower, upper)

    def search(self, ray: Ray, slope: Array, curvature: Array) -> Vector:
        return cast("Vector", kernels.search(*ray, slope, curvature))

    def sparse_product(self, matrix: sp.csr_array | sp.csc_array) -> Callable[[Array], Array]:
        # Short lines cost a mispredicted branch each, so a long, thin matrix is read along its length.
        if matrix.nnz < _LONG_LINE * max(matrix.shape) and matrix.nnz > _LONG_LINE * min(matrix.shape):
            matrix = matrix.tocsr() if matrix.shape[0] < matrix.shape[1] else matrix.tocsc()
        if matrix.format == "csc":
            return matrix.__matmul__
        return partial(kernels.multiply, kernels.hold_matrix(matrix))

    def repeated_product(self, matrix: Matrix, *, rough: bool) -> Callable[[Array], Array]:
        if matrix.is_operator:
            return matrix.__matmul__
        in_float32 = rough and matrix.nnz >= _FLOAT32_FROM
        if is_scipy_sparse(matrix.host):
            return partial(kernels.multiply_sorted, kernels.sort_rows(matrix.host.tocsr(), in_float32))
        return self._product_in_float32(matrix.dense) if in_float32 else matrix.__matmul__

    def analyse_ldl(self, lower: LowerTriangle) -> SparseLDL:
        return cast("SparseLDL", HostLDL(lower, self.factor_type, self._known_order(lower)))

    def analyse_lu(self, symmetric: sp.csr_array) -> SparseFactors:
        return cast("SparseFactors", PivotedLU(symmetric))


def _is_for_a_kernel(matrix: Matrix) -> bool:
    return matrix.is_sparse or (not matrix.is_operator and matrix.shape[0] * matrix.shape[1] < _BLAS_FROM)
