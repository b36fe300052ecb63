"""Analyse a pattern once, and then factorise any values on it. The work is done in `kernels/host/ldl/`."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...._native import kernels
from ....model.memory import require_memory
from ....model.types import Vector
from ..patterns import LowerTriangle
from .ordering import choose_order

# Row indices, and the zeros in supernodes, make the factor this much larger than its values.
_OVERHEAD = 1.25


class HostLDL:
    def __init__(self, lower: LowerTriangle, real: type[np.floating] = np.float64) -> None:
        tree, entries, self.flops = choose_order(lower)
        in_float32 = real is np.float32
        size = _OVERHEAD * (4 if in_float32 else 8) * entries
        require_memory(size, "The sparse factor", "Try linear_solver='iterative'")
        self._layout, self.entries = kernels.lay_out_factor(lower, tree)
        self._storage, self._pivots = kernels.allocate_factor(self._layout, in_float32)
        self.solves_per_factorization = self.flops / (4 * max(entries, 1))
        self.solve = partial(kernels.solve_ldl, self._layout, self._storage, self._pivots)

    def factorize(self, values: Vector, diagonal: Vector | None = None) -> bool:
        self._negative = kernels.factorize_ldl(self._layout, self._storage, self._pivots, values, diagonal)
        return self._negative >= 0

    def negative_pivots(self) -> int | None:
        return self._negative

    def pivots(self) -> Vector:
        """D, in the order of the matrix."""
        pivots = np.empty(self._pivots.shape[1])
        pivots[kernels.elimination_order(self._layout)] = self._pivots[0]
        return pivots
