"""Products with [H A'; A 0] in twice the working precision, from float64 operations alone.

Dekker, "A floating-point technique for extending the available precision", Numerische Mathematik 18, 1971.
"""

from __future__ import annotations

import numpy as np

from ...model.arrays import HostMatrix
from ...model.types import Vector
from .patterns import whole_matrix

# Multiplying by this splits a number into two of 26 bits each, whose products are exact.
_SPLITTER = 2.0**27 + 1


class AccurateSaddle:
    def __init__(self, H: HostMatrix, A: HostMatrix) -> None:
        whole, self._rows, self._columns = whole_matrix(H, A)
        self._entries = whole.data
        self._halves = _halves(self._entries)

    def times_plus(self, u: Vector, offset: Vector) -> Vector:
        """[H A'; A 0] @ u + offset, rounded only at the end."""
        factors = u[self._columns]
        products = self._entries * factors
        (a_high, a_low), (u_high, u_low) = self._halves, _halves(factors)
        lost = ((a_high * u_high - products) + a_high * u_low + a_low * u_high) + a_low * u_low

        # Within a row, the leading digits of the terms lie on one grid, so they add up with no rounding.
        shift = 4 * (self._by_row(np.abs(products), u.size) + np.abs(offset))
        leading = (products + shift[self._rows]) - shift[self._rows]
        leading_offset = (offset + shift) - shift
        trailing = self._by_row(products - leading + lost, u.size) + (offset - leading_offset)
        return (self._by_row(leading, u.size) + leading_offset) + trailing

    def _by_row(self, terms: Vector, size: int) -> Vector:
        return np.bincount(self._rows, terms, size)


def _halves(values: Vector) -> tuple[Vector, Vector]:
    spread = _SPLITTER * values
    high = spread - (spread - values)
    return high, values - high
