"""Units that cost one product, for a problem whose H is positive definite."""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

import numpy as np

from .._native import kernels
from ..model.problem import QP
from ..model.types import Array, Mask, Namespace, Vector

# A diagonal entry below this share of the largest may be rounding dust, which says nothing of its variable's size.
_DUST = 1e-15


def rough_units_of(qp: QP) -> Vector | None:
    """`rough_units` for one problem, or None if it has none."""
    if not qp.is_on_a_gpu():
        return kernels.rough_units(qp.H, qp.A, _DUST)
    xp, diagonal = cast("Namespace", np), qp.H.diagonal()
    return np.asarray(rough_units(xp, diagonal, (qp.A * qp.A).__matmul__)) if has_rough_units(xp, diagonal) else None


def has_rough_units(xp: Namespace, diagonal: Array) -> Mask:
    """Whether H's diagonal is positive, and can set the units."""
    return xp.min(diagonal, axis=-1) > _DUST * xp.max(diagonal, axis=-1)


def rough_units(xp: Namespace, diagonal: Array, times_squares: Callable[[Array], Array]) -> Array:
    """Stacked units that give H a unit diagonal, and then each row of A a unit length.

    `times_squares` multiplies a vector by the squares of A's entries. Both may have a batch axis.
    """
    inverse = 1 / xp.where(diagonal > 0, diagonal, 1.0)
    rows = times_squares(inverse)
    columns = xp.broadcast_to(inverse, (*rows.shape[:-1], inverse.shape[-1])) if rows.ndim > 1 else inverse
    return xp.sqrt(xp.concat([columns, xp.where(rows > 0, rows, 1.0)], axis=-1))
