"""The sweeps that balance a large sparse matrix, as products on the device."""

from __future__ import annotations

from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING

from ...model.types import Array, Namespace
from ..twins.sweeps import Products, balance_by_products

if TYPE_CHECKING:
    from cupyx.scipy.sparse import csr_array


def balance_sparse(xp: Namespace, sparse: ModuleType, A: csr_array, below: Array) -> tuple[Array, Array]:
    """For |A| with some dense rows of sizes below it."""
    m, transposed = A.shape[0], A.T.tocsr()

    def products(function: Callable[[Array], Array]) -> Products:
        def mapped(matrix: csr_array) -> csr_array:
            made = sparse.csr_array((function(xp.abs(matrix.data)), matrix.indices, matrix.indptr), shape=matrix.shape)
            made.has_canonical_format = True
            return made

        by_rows, by_columns, dense = mapped(A), mapped(transposed), function(below)
        return Products(
            direct=lambda columns: xp.concat([by_rows @ columns, dense @ columns]),
            adjoint=lambda rows: by_columns @ rows[:m] + rows[m:] @ dense,
        )

    return balance_by_products(xp, products, xp.ones_like(below[0]))
