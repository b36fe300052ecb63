"""The CPU, with compiled kernels in place of the plain twins."""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

import numpy as np
import scipy.sparse as sp

from ..._native import kernels
from ...model.types import Array, Vector
from ..base import Products
from ..matrix import Matrices, Matrix, Stack, Sums
from ..twins.backend import PlainHostBackend
from ..twins.search import Ray
from . import formulas, sums
from .compiled import kernel, pointer, vector_kernel

_LONG_LINE = 200


class HostBackend(PlainHostBackend):
    evaluate = staticmethod(formulas.evaluate)  # type: ignore[assignment]

    def saddle_products(self, H: Matrix, A: Matrix) -> Products:
        n = H.shape[0]
        rows: sp.csr_array = A.host

        def products(stacked: Vector) -> tuple[Vector, Vector]:
            x, w = stacked[:n], stacked[n:]
            direct, adjoint = np.empty(stacked.size), np.zeros(stacked.size)
            direct[:n] = H @ x
            if A.is_sparse:
                _multiply_both_ways(rows.indptr, rows.indices, rows.data, x, w, direct[n:], adjoint)
            elif w.size:
                direct[n:], adjoint[:n] = A @ x, A.T @ w
            return direct, adjoint

        return cast("Products", products)

    def saddle_sums(self, matrices: Matrices) -> Callable[[Array], Sums]:
        if matrices.H.is_operator:
            return super().saddle_sums(matrices)
        return sums.of_one_problem(matrices.H.host, matrices.A.host)

    def stacked_sums(self, H: Stack, A: Stack) -> Callable[[Array], Sums]:
        if H.shape[0] == A.shape[0] == 1:  # one product of matrices then serves all the members
            return super().stacked_sums(H, A)
        return sums.of_a_batch(H.array, A.array)

    def search(self, ray: Ray, slope: Array, curvature: Array) -> Array:
        return kernels.search(*ray, slope, curvature)

    def sparse_product(self, matrix: sp.csr_array | sp.csc_array) -> Callable[[Array], Array]:
        # Short lines cost a mispredicted branch each, so a long, thin matrix is read along its length.
        if matrix.nnz < _LONG_LINE * max(matrix.shape) and matrix.nnz > _LONG_LINE * min(matrix.shape):
            matrix = matrix.tocsr() if matrix.shape[0] < matrix.shape[1] else matrix.tocsc()
        if matrix.format == "csc":
            return super().sparse_product(matrix)
        arrays, rows = (matrix.indptr, matrix.indices, matrix.data), matrix.shape[0]

        def multiply(vector: Vector) -> Vector:
            product = np.empty(rows)
            _multiply(*arrays, vector, product)
            return product

        return cast("Callable[[Array], Array]", multiply)


@vector_kernel
def _multiply(indptr: Vector, indices: Vector, data: Vector, x: Vector, product: Vector) -> None:
    columns, values, source = pointer(indices, 0), pointer(data, 0), pointer(x, 0)
    for row in range(product.size):
        total = 0.0
        for position in range(indptr[row], indptr[row + 1]):
            total += values[position] * source[columns[position]]
        product[row] = total


@kernel
def _multiply_both_ways(
    indptr: Vector, indices: Vector, data: Vector, x: Vector, w: Vector, product: Vector, transposed: Vector
) -> None:
    """Ax and A'w in one pass over A."""
    columns, values = pointer(indices, 0), pointer(data, 0)
    source, target = pointer(x, 0), pointer(transposed, 0)
    for row in range(product.size):
        total, weight = 0.0, w[row]
        for position in range(indptr[row], indptr[row + 1]):
            total += values[position] * source[columns[position]]
            target[columns[position]] += values[position] * weight
        product[row] = total
