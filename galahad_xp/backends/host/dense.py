"""Dense algebra on the CPU: by our own kernels where it is small, and by LAPACK and BLAS where it is large."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import blas, lapack

from ..._native import kernels
from ...model.memory import require_memory
from ...model.types import Array, Vector
from ..base import Backend, Factorize, Solve
from ..matrix import Matrix
from ..twins.dual_active_set import DenseAnswers, DenseBatch
from .threads import blas_threads

# BLAS keeps a smaller product than this to one thread.
_THREADED = 100_000
# Up to these orders our own kernels are faster than LAPACK, and they wake none of its threads.
_MOST_LU, _MOST_CHOLESKY = 150, 200
# A Schur form with more entries in A than this gains from the threads of BLAS.
_MOST_COUPLING = 200_000
# From this order, Cholesky goes by panels. A rough factor may then leave out couplings of this relative size.
_BY_PANELS_FROM, _ROUGHNESS = 1000, 1.0


class DenseHostBackend(Backend):
    """The dense half of `HostBackend`."""

    def cholesky_members(self, matrices: Array) -> Array:
        return kernels.cholesky_members(matrices)

    def solve_members(self, factors: Array, vectors: Array) -> Array:
        return kernels.solve_members(factors, vectors)

    def kernel_operand(self, matrix: Matrix) -> Array:
        """Our kernels read compressed rows wherever they take a dense H or A."""
        return matrix.host if matrix.is_sparse else matrix.dense  # type: ignore[return-value]

    def dense_active_set(self, batch: DenseBatch) -> DenseAnswers:
        H, A, gram, g, lower, upper, _, sides, follows, shift = batch
        return kernels.dense_active_set(
            DenseAnswers, H, A, gram, g, lower, upper, batch.most_steps, sides, follows, shift
        )

    def gram_of_terms(self, H: Array, A: Array, shift: float = 0.0) -> Array | None:
        return kernels.gram_of_terms(H, A, shift)

    def whole_dense(self, H: Matrix, A: Matrix) -> Array:
        return kernels.whole_dense(self.kernel_operand(H), self.kernel_operand(A))

    def schur_kernel(self, H: Matrix, A: Matrix, *, keep_variables: bool) -> Factorize | None:
        m, n = A.shape
        kept, eliminated = (n, m) if keep_variables else (m, n)
        if not self._is_small(kept, _MOST_CHOLESKY) or kept * eliminated > _MOST_COUPLING:
            return None
        system = kernels.dense_schur(self.kernel_operand(H), self.kernel_operand(A), keep_variables)

        def factorize(diagonal: Array) -> Solve | None:
            factors = kernels.factorize_dense_schur(system, diagonal)
            return None if factors is None else partial(kernels.solve_dense_schur, factors)

        return factorize

    def _is_small(self, order: int, most: int) -> bool:
        """Whether our own kernel is to factorise, and not LAPACK."""
        return order <= most and self.factor_type is np.float64

    def _is_large(self, order: int) -> bool:
        return order >= _BY_PANELS_FROM and self.factor_type is np.float64

    def dense_product(self, matrix: Array, symmetric: bool) -> Callable[[Array], Array]:
        # NumPy and SciPy each have a BLAS, and the idle threads of one spin while the other factorises.
        if matrix.size < _THREADED:
            return matrix.__matmul__
        in_column_order = self.download(matrix).flags.f_contiguous
        by_columns = matrix if in_column_order else matrix.T
        if symmetric:
            return partial(blas.dsymv, 1.0, by_columns)
        return partial(blas.dgemv, 1.0, by_columns, trans=int(not in_column_order))

    def _product_in_float32(self, matrix: Array) -> Callable[[Array], Array]:
        rounded = self.download(matrix).astype(np.float32)
        in_column_order = rounded.flags.f_contiguous
        by_columns = rounded if in_column_order else rounded.T
        return lambda vector: blas.sgemv(1.0, by_columns, vector, trans=int(not in_column_order)).astype(np.float64)

    def solve_upper(self, triangle: Array, rhs: Array) -> Array:
        return blas.dtrsv(triangle, rhs)

    def cholesky(self, matrix: Array, diagonal: Array) -> Solve | None:
        if self._is_large(diagonal.size):
            room = _room_for(diagonal.size, np.float64)
            return _large_cholesky(matrix, np.empty((0, diagonal.size)), diagonal, room, rough=False)
        if not self._is_small(diagonal.size, _MOST_CHOLESKY):
            return _factorized(self._shifted(matrix, diagonal))
        factor = kernels.dense_cholesky(matrix, diagonal)
        return None if factor is None else partial(kernels.solve_dense_cholesky, factor)

    def cholesky_with_gram(
        self, matrix: Array, root: Array, weights: Array, diagonal: Array, room: list[Array], *, rough: bool
    ) -> Solve | None:
        if not room:
            room.append(_room_for(diagonal.size, self.factor_type))
        scaled_root = root * self.xp.sqrt(weights)[:, None]
        if self._is_large(diagonal.size):
            return _large_cholesky(matrix, scaled_root, diagonal, room[0], rough=rough)
        work = self.download(room[0]).T
        work[...] = matrix.T
        work.T.reshape(-1)[:: diagonal.size + 1] += diagonal
        if weights.size:
            syrk = blas.get_blas_funcs("syrk", [work])
            with blas_threads(None, sum(root.shape)):
                syrk(1.0, scaled_root.T, 1.0, work, lower=True, overwrite_c=True)
        return _factorized(work)

    def lu(self, matrix: Array, diagonal: Array) -> Solve | None:
        if self._is_small(diagonal.size, _MOST_LU):
            return _small_lu(matrix, diagonal, None)
        work = self._shifted(matrix, diagonal)
        factorize, solve = (
            (lapack.dgetrf, lapack.dgetrs) if work.dtype == np.float64 else (lapack.sgetrf, lapack.sgetrs)
        )
        with blas_threads(None, len(work)):
            factor, pivots, failed = factorize(work, overwrite_a=True)
        return None if failed else lambda rhs: solve(factor, pivots, rhs)[0].astype(np.float64, copy=False)

    def _shifted(self, symmetric: Array, diagonal: Array) -> Vector:
        """A copy with the diagonal added, in the column order that LAPACK can overwrite."""
        shifted = self.download(symmetric).astype(self.factor_type, order="C")
        shifted.reshape(-1)[:: diagonal.size + 1] += diagonal
        return shifted.T

    def masked_lu(self, matrix: Array, diagonal: Array, free: Array) -> Solve | None:
        if diagonal.size <= _MOST_LU or np.count_nonzero(self.download(free)) <= _MOST_LU:
            return _small_lu(matrix, diagonal, free)
        kept = np.flatnonzero(self.download(free))
        inner = self.lu(matrix[np.ix_(kept, kept)], diagonal[kept])
        if inner is None:
            return None

        def solve(rhs: Array) -> Array:
            solution = self.download(rhs).copy()
            solution[kept] = inner(rhs[kept])
            return solution

        return solve

    def gram(self, matrix: Array, weights: Array) -> Array:
        root = matrix * self.xp.sqrt(weights)
        with blas_threads(None, sum(root.shape)):
            return root @ root.T  # NumPy sees the symmetry, and does half the work


def _room_for(order: int, real: type[np.floating]) -> Vector:
    require_memory(np.dtype(real).itemsize * order**2, "The dense factor", "Try method='first_order'")
    return np.empty((order, order), real)


def _large_cholesky(matrix: Array, root: Array, diagonal: Array, room: Array, *, rough: bool) -> Solve | None:
    order = np.arange(diagonal.size)
    if rough:
        coupling = np.asarray(matrix).diagonal() + (np.asarray(root) ** 2).sum(axis=0)
        order = np.argsort(-coupling / diagonal, kind="stable")
        root = np.asarray(root).take(order, axis=1)
    factor = kernels.large_cholesky(matrix, root, diagonal, order, _ROUGHNESS if rough else 0.0, room)
    return None if factor is None else partial(kernels.solve_large_cholesky, factor)


def _small_lu(matrix: Array, diagonal: Array, free: Array | None) -> Solve | None:
    factors = kernels.dense_lu(matrix, diagonal, free)
    return None if factors is None else partial(kernels.solve_dense_lu, factors)


def _factorized(work: Vector) -> Solve | None:
    factorize, solve = (lapack.dpotrf, blas.dtrsv) if work.dtype == np.float64 else (lapack.spotrf, blas.strsv)
    with blas_threads(None, len(work)):
        factor, failed = factorize(work, lower=True, clean=False, overwrite_a=True)
    if failed or not np.isfinite(factor[-1, -1]):
        return None
    return lambda rhs: solve(factor, solve(factor, rhs, lower=1), lower=1, trans=1).astype(np.float64, copy=False)
