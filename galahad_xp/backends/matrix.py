"""A problem's matrices on a device, and the products with them."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._native import kernels
from ..model.arrays import HostMatrix, is_scipy_sparse
from ..model.lazy import lazy
from ..model.operator import Operator
from ..model.resident import Resident, row_counts
from ..model.types import Array
from .fusion import Vec

if TYPE_CHECKING:
    from .base import Backend, Products


class Sums(NamedTuple):
    """The products with u = (x, w), and the sizes of the terms that each entry sums, which bound its rounding."""

    direct: Vec  # (Hx, Ax)
    adjoint: Vec  # (A'w, 0)
    direct_size: Vec  # (|H||x|, |A||x|)
    adjoint_size: Vec  # (|A'||w|, 0)


class Stack(NamedTuple):
    """One matrix for each member, or a single one that all share."""

    array: Array  # (members or 1, rows, columns)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def T(self) -> Stack:
        return Stack(self.array.mT)

    def __matmul__(self, vectors: Array) -> Array:
        if self.array.shape[0] == 1:
            return vectors @ self.array[0, ...].T
        return (self.array @ vectors[..., None])[..., 0]


class Matrix:
    """A matrix as the host sees it, for patterns, and on a device, for products."""

    def __init__(self, host: HostMatrix, backend: Backend, *, symmetric: bool = False) -> None:
        self.host = backend.reachable(host) if isinstance(host, Resident) else host
        self.backend = backend
        self.shape: tuple[int, ...] = host.shape
        self.is_operator = isinstance(host, Operator)
        self.is_sparse = not isinstance(host, (np.ndarray, Resident, Operator))
        self._symmetric = symmetric
        self.factor_flops_exceed = 0.0  # as far as an ordering has found

    def __matmul__(self, vector: Array) -> Array:
        return self._product(vector)

    @lazy
    def _product(self) -> Callable[[Array], Array]:
        if isinstance(self.host, Operator):
            return self.backend.operator_product(self.host)
        if self.is_sparse:
            return self.backend.sparse_product(self.host)
        return self.backend.dense_product(self.dense, self._symmetric)

    def __abs__(self) -> Matrix:
        """The sizes of the entries. Of an operator, only the diagonal is known."""
        if self.is_operator:
            return Matrix(sp.diags_array(np.abs(self.host.diagonal()), format="csr"), self.backend)
        return Matrix(abs(self.host), self.backend, symmetric=self._symmetric)

    def in_float32(self) -> Matrix:
        """The same matrix, on a backend that factorises in float32."""
        twin = copy.copy(self)
        twin.backend = copy.copy(self.backend)
        twin.backend.factor_type = np.float32
        return twin

    @lazy
    def held(self) -> object:
        """As the host's kernels take it."""
        return kernels.hold_matrix(self.host)

    @lazy
    def dense(self) -> Array:
        return self.backend.dense(self.host)

    @lazy
    def T(self) -> Matrix:
        transposed = Matrix(self.host.T, self.backend)
        if not self.is_sparse:
            transposed.dense = self.dense.T
        return transposed

    @lazy
    def diagonal(self) -> Array:
        return self.backend.upload(self.host.diagonal().copy())

    @lazy
    def nnz(self) -> int:
        return self.host.nnz if is_scipy_sparse(self.host) else int(row_counts(self.host).sum())

    @lazy
    def is_diagonal(self) -> bool:
        return not self.is_operator and self.nnz <= self.shape[0] and self.nnz == np.count_nonzero(self.host.diagonal())


class Matrices:
    """H and A, with all that depends on them alone. `reused` says that they will serve many solves."""

    def __init__(self, H: HostMatrix, A: HostMatrix, backend: Backend, *, reused: bool = False) -> None:
        self.H = Matrix(H, backend, symmetric=True)
        self.A = Matrix(A, backend)
        self.reused = reused
        self.kept: object = None  # by a method, for the next problem with these matrices
        self._backend = backend
        m, n = self.A.shape
        self.row = backend.upload(kernels.row_mask(n, m))

    @lazy
    def products(self) -> Products:
        return self._backend.saddle_products(self.H, self.A)

    @lazy
    def sums(self) -> Callable[[Vec], Sums]:
        return self._backend.saddle_sums(self)

    @lazy
    def kernel_operands(self) -> tuple[Array, Array]:
        """H and A for the dense kernel, which would expand a sparse matrix for each solve."""
        if self.reused:
            return self.H.dense, self.A.dense
        return self._backend.kernel_operand(self.H), self._backend.kernel_operand(self.A)

    @lazy
    def gram(self) -> Array | None:
        """[I; A] H^-1 [I; A]', or None if H is not positive definite. For small problems only."""
        return self._backend.gram_of_terms(self.H.dense, self.A.dense)
