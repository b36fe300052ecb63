"""The sweeps that scale a matrix, as plain array-API code: the specification of the host's kernels.

An entry counts as its size times its column's unit, over its row's unit.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ...model.types import Array, Namespace

# Geometric means undo any scaling at once, but are swayed by tiny entries; sums then discount those,
# and maxima (Ruiz) leave the bounded entries that a factorisation without pivoting wants.
GEOMETRIC_SWEEPS = 8
SUM_SWEEPS = 8
RUIZ_SWEEPS = 6


class Products(NamedTuple):
    """With a matrix, and with its transpose."""

    direct: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]


def balance(xp: Namespace, sizes: Array) -> tuple[Array, Array]:
    """Units of the columns and of the rows that give the entries that are not 0 a mean of 1 both ways."""

    def products(function: Callable[[Array], Array]) -> Products:
        mapped = function(sizes)
        return Products(mapped.__matmul__, mapped.T.__matmul__)

    return balance_by_products(xp, products, xp.ones_like(sizes[0, :]))


def balance_by_products(
    xp: Namespace, products: Callable[[Callable[[Array], Array]], Products], ones: Array
) -> tuple[Array, Array]:
    """`products` are those of the sizes under a function that keeps 0. `ones` has an entry for each column."""
    sizes = products(lambda size: size)
    present = products(lambda size: xp.astype(size > 0, xp.float64))
    logs = products(lambda size: xp.log(one_if_zero(xp, size)))
    in_row = xp.maximum(present.direct(ones), 1.0)
    in_column = xp.maximum(present.adjoint(xp.ones_like(in_row)), 1.0)

    row_sums, column_sums = logs.direct(ones), logs.adjoint(xp.ones_like(in_row))
    log_columns = xp.zeros_like(in_column)
    for _ in range(GEOMETRIC_SWEEPS):
        log_rows = (row_sums + present.direct(log_columns)) / in_row
        log_columns = (present.adjoint(log_rows) - column_sums) / in_column

    columns = xp.exp(log_columns)
    for _ in range(SUM_SWEEPS):
        rows = one_if_zero(xp, sizes.direct(columns) / in_row)
        mean = sizes.adjoint(1 / rows) / in_column
        columns = xp.where(mean > 0, 1 / mean, columns)
    return columns, rows


def equilibrate(
    xp: Namespace, sizes: Array, curvature: Array, columns: Array, rows: Array, sweeps: int = RUIZ_SWEEPS
) -> tuple[Array, Array]:
    """Improve these units, so that each row and column of [diag(curvature) A'; A 0] has a largest entry near 1.

    `sizes` is |A|, and all may have a leading batch axis. The method is from Ruiz, "A scaling algorithm to
    equilibrate both rows and columns norms in matrices" (2001).
    """
    for _ in range(sweeps):
        in_column = curvature * columns * columns
        if sizes.shape[-2]:
            entries = sizes * columns[..., None, :] / rows[..., None]
            in_column = xp.maximum(in_column, xp.max(entries, axis=-2))
            rows = rows * xp.sqrt(one_if_zero(xp, xp.max(entries, axis=-1)))
        columns = columns / xp.sqrt(one_if_zero(xp, in_column))
    return columns, rows


def one_if_zero(xp: Namespace, sizes: Array) -> Array:
    return xp.where(sizes > 0, sizes, 1.0)
