"""Units that cost one product, for a problem whose H is positive definite. Any array may have a batch axis."""

from __future__ import annotations

from collections.abc import Callable

from ...model.types import Array, Mask, Namespace

# A diagonal entry below this share of the largest may be rounding dust, which says nothing of its variable's size.
DIAGONAL_DUST = 1e-15


def has_rough_units(xp: Namespace, diagonal: Array) -> Mask:
    """Whether H's diagonal is positive, and can set the units."""
    return xp.min(diagonal, axis=-1) > DIAGONAL_DUST * xp.max(diagonal, axis=-1)


def rough_units(xp: Namespace, diagonal: Array, times_squares: Callable[[Array], Array]) -> Array:
    """Stacked units that give H a unit diagonal, and then each row of A a unit length.

    `times_squares` multiplies a vector by the squares of A's entries.
    """
    inverse = 1 / xp.where(diagonal > 0, diagonal, 1.0)
    rows = times_squares(inverse)
    columns = xp.broadcast_to(inverse, (*rows.shape[:-1], inverse.shape[-1])) if rows.ndim > 1 else inverse
    return xp.sqrt(xp.concat([columns, xp.where(rows > 0, rows, 1.0)], axis=-1))
