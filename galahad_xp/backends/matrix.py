"""A matrix as the host sees it, for patterns, and on a device, for products."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from ..model.arrays import HostMatrix
from ..model.operator import Operator
from ..model.resident import row_counts
from ..model.types import Array

if TYPE_CHECKING:
    from .base import Backend


class Matrix:
    """A matrix as the host sees it, for patterns, and on a device, for products."""

    def __init__(self, host: HostMatrix, backend: Backend, *, symmetric: bool = False) -> None:
        self.host, self.backend, self._symmetric = backend.reachable(host), backend, symmetric
        self.shape: tuple[int, int] = host.shape
        self.is_sparse, self.is_operator = sp.issparse(host), isinstance(host, Operator)

    def __matmul__(self, vector: Array) -> Array:
        return self._product(vector)

    @cached_property
    def _product(self) -> Callable[[Array], Array]:
        if self.is_operator:
            return self.backend.operator_product(self.host)
        if self.is_sparse:
            return self.backend.sparse_product(self.host)
        return self.backend.dense_product(self.dense, self._symmetric)

    def in_float32(self) -> Matrix:
        """The same matrix, on a backend that factorises in float32."""
        twin = copy.copy(self)
        twin.backend = copy.copy(self.backend)
        twin.backend.factor_type = np.float32
        return twin

    @cached_property
    def dense(self) -> Array:
        return self.backend.dense(self.host)

    @cached_property
    def T(self) -> Matrix:
        transposed = Matrix(self.host.T, self.backend)
        if not self.is_sparse:
            transposed.dense = self.dense.T
        return transposed

    @cached_property
    def diagonal(self) -> Array:
        return self.backend.upload(self.host.diagonal().copy())

    @cached_property
    def nnz(self) -> int:
        return self.host.nnz if self.is_sparse else int(row_counts(self.host).sum())

    @cached_property
    def is_diagonal(self) -> bool:
        return not self.is_operator and self.nnz <= self.shape[0] and self.nnz == np.count_nonzero(self.host.diagonal())
